"""Importing this package registers its models, datasets and metrics with RecBole."""

from recbole_hetrofair import plugin
from recbole_hetrofair.data.convert import convert
from recbole_hetrofair.data.paper import prepare
from recbole_hetrofair.errors import HetroFairError
from recbole_hetrofair.experiments.audit import audit
from recbole_hetrofair.experiments.export import export
from recbole_hetrofair.experiments.ray_runtime import ray_session
from recbole_hetrofair.experiments.recommend import recommend
from recbole_hetrofair.experiments.reporting.report import report
from recbole_hetrofair.experiments.run import run
from recbole_hetrofair.experiments.search.trial import trainable
from recbole_hetrofair.experiments.search.tune import tune
from recbole_hetrofair.experiments.stats import stats
from recbole_hetrofair.experiments.study import study
from recbole_hetrofair.models import APDA, PC, GraphRecommender, HetroFair, PopGo, RAdjNorm, Reg
from recbole_hetrofair.version import __version__

__all__ = [
    "APDA",
    "PC",
    "GraphRecommender",
    "HetroFair",
    "HetroFairError",
    "PopGo",
    "RAdjNorm",
    "Reg",
    "__version__",
    "audit",
    "convert",
    "export",
    "prepare",
    "ray_session",
    "recommend",
    "report",
    "run",
    "stats",
    "study",
    "trainable",
    "tune",
]

plugin.install()
