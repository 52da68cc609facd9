"""Recommendation that is accurate and fair to long-tail items.

Importing this package is quick. It registers its models, datasets and metrics with RecBole as soon as RecBole is
loaded, and each name below imports what it needs on first use.
"""

import importlib
import importlib.util
import threading
from typing import TYPE_CHECKING

from recbole_hetrofair.core.common import import_hooks
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.version import __version__

if TYPE_CHECKING:
    from recbole_hetrofair.core.data.convert import convert
    from recbole_hetrofair.core.data.paper import prepare
    from recbole_hetrofair.core.ray_runtime import ray_session
    from recbole_hetrofair.core.reranking.terms import HistoryTerm, ItemTerm, register
    from recbole_hetrofair.evaluation.own_metrics import register_metric
    from recbole_hetrofair.experiments.reporting.frames import load_results
    from recbole_hetrofair.experiments.reporting.report import report
    from recbole_hetrofair.experiments.search.trial import trainable
    from recbole_hetrofair.experiments.search.tune import tune
    from recbole_hetrofair.experiments.studies.study import study
    from recbole_hetrofair.models import APDA, MF, PC, GraphRecommender, HetroFair, LocalRidge, PopGo, RAdjNorm, Reg
    from recbole_hetrofair.models.losses.base import AuxLoss, Loss
    from recbole_hetrofair.models.losses.batch import TrainingBatch
    from recbole_hetrofair.models.losses.settings import LossSettings
    from recbole_hetrofair.production.cluster.lists import recommend_on_ray
    from recbole_hetrofair.production.comparing.compare import compare
    from recbole_hetrofair.production.fitting.fit import fit
    from recbole_hetrofair.production.fitting.refresh import refresh
    from recbole_hetrofair.production.pages.page import write_page
    from recbole_hetrofair.production.serving.recommender import Recommender, load
    from recbole_hetrofair.production.serving.server import serve
    from recbole_hetrofair.runs.audit import audit
    from recbole_hetrofair.runs.export import export
    from recbole_hetrofair.runs.importing import import_checkpoint
    from recbole_hetrofair.runs.recommend import recommend
    from recbole_hetrofair.runs.run import run
    from recbole_hetrofair.runs.stats import stats
    from recbole_hetrofair.runs.users_and_items import users_and_items

__all__ = [
    "APDA",
    "MF",
    "PC",
    "AuxLoss",
    "GraphRecommender",
    "HetroFair",
    "HetroFairError",
    "HistoryTerm",
    "ItemTerm",
    "LocalRidge",
    "Loss",
    "LossSettings",
    "PopGo",
    "RAdjNorm",
    "Recommender",
    "Reg",
    "TrainingBatch",
    "__version__",
    "audit",
    "compare",
    "convert",
    "export",
    "fit",
    "import_checkpoint",
    "load",
    "load_results",
    "prepare",
    "ray_session",
    "recommend",
    "recommend_on_ray",
    "refresh",
    "register",
    "register_metric",
    "report",
    "run",
    "serve",
    "stats",
    "study",
    "trainable",
    "tune",
    "users_and_items",
    "write_page",
]

_HOMES = {
    **dict.fromkeys(
        ("APDA", "MF", "PC", "GraphRecommender", "HetroFair", "LocalRidge", "PopGo", "RAdjNorm", "Reg"), "models"
    ),
    **{name: f"runs.{name}" for name in ("audit", "export", "recommend", "run", "stats", "users_and_items")},
    **{name: f"production.fitting.{name}" for name in ("fit", "refresh")},
    **dict.fromkeys(("Recommender", "load"), "production.serving.recommender"),
    **dict.fromkeys(("HistoryTerm", "ItemTerm", "register"), "core.reranking.terms"),
    **dict.fromkeys(("AuxLoss", "Loss"), "models.losses.base"),
    "LossSettings": "models.losses.settings",
    "TrainingBatch": "models.losses.batch",
    "compare": "production.comparing.compare",
    "convert": "core.data.convert",
    "import_checkpoint": "runs.importing",
    "load_results": "experiments.reporting.frames",
    "prepare": "core.data.paper",
    "ray_session": "core.ray_runtime",
    "recommend_on_ray": "production.cluster.lists",
    "register_metric": "evaluation.own_metrics",
    "report": "experiments.reporting.report",
    "serve": "production.serving.server",
    "study": "experiments.studies.study",
    "trainable": "experiments.search.trial",
    "tune": "experiments.search.tune",
    "write_page": "production.pages.page",
}
# Two threads that enter RecBole's imports by different doors could each see the other's half-run module.
_IMPORTING = threading.RLock()


def __getattr__(name: str) -> object:
    if name in _HOMES:
        with _IMPORTING:
            return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(f"{__name__}.{name}"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


import_hooks.when_imported("recbole", lambda _: importlib.import_module(f"{__name__}.plugin.installing").install())
