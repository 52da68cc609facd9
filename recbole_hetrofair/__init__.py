"""Recommendation that is accurate and fair to long-tail items.

Importing this package is quick. It registers its models, datasets and metrics with RecBole as soon as RecBole is
loaded, and each name below imports what it needs on first use.
"""

import importlib
import importlib.util
import threading
from typing import TYPE_CHECKING

from recbole_hetrofair.common import import_hooks
from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.version import __version__

if TYPE_CHECKING:
    from recbole_hetrofair.cluster.lists import recommend_on_ray
    from recbole_hetrofair.comparing.compare import compare
    from recbole_hetrofair.data.convert import convert
    from recbole_hetrofair.data.paper import prepare
    from recbole_hetrofair.evaluation.own_metrics import register_metric
    from recbole_hetrofair.fitting.fit import fit
    from recbole_hetrofair.fitting.refresh import refresh
    from recbole_hetrofair.models import APDA, PC, GraphRecommender, HetroFair, LocalRidge, PopGo, RAdjNorm, Reg
    from recbole_hetrofair.reporting.page import write_page
    from recbole_hetrofair.reporting.report import report
    from recbole_hetrofair.search.ray_runtime import ray_session
    from recbole_hetrofair.search.trial import trainable
    from recbole_hetrofair.search.tune import tune
    from recbole_hetrofair.serving.recommender import Recommender, load
    from recbole_hetrofair.serving.server import serve
    from recbole_hetrofair.studies.study import study
    from recbole_hetrofair.workflows.audit import audit
    from recbole_hetrofair.workflows.export import export
    from recbole_hetrofair.workflows.importing import import_checkpoint
    from recbole_hetrofair.workflows.recommend import recommend
    from recbole_hetrofair.workflows.run import run
    from recbole_hetrofair.workflows.stats import stats

__all__ = [
    "APDA",
    "PC",
    "GraphRecommender",
    "HetroFair",
    "HetroFairError",
    "LocalRidge",
    "PopGo",
    "RAdjNorm",
    "Recommender",
    "Reg",
    "__version__",
    "audit",
    "compare",
    "convert",
    "export",
    "fit",
    "import_checkpoint",
    "load",
    "prepare",
    "ray_session",
    "recommend",
    "recommend_on_ray",
    "refresh",
    "register_metric",
    "report",
    "run",
    "serve",
    "stats",
    "study",
    "trainable",
    "tune",
    "write_page",
]

_HOMES = {
    **dict.fromkeys(
        ("APDA", "PC", "GraphRecommender", "HetroFair", "LocalRidge", "PopGo", "RAdjNorm", "Reg"), "models"
    ),
    **{name: f"workflows.{name}" for name in ("audit", "export", "recommend", "run", "stats")},
    **{name: f"fitting.{name}" for name in ("fit", "refresh")},
    **dict.fromkeys(("Recommender", "load"), "serving.recommender"),
    "compare": "comparing.compare",
    "convert": "data.convert",
    "import_checkpoint": "workflows.importing",
    "prepare": "data.paper",
    "ray_session": "search.ray_runtime",
    "recommend_on_ray": "cluster.lists",
    "register_metric": "evaluation.own_metrics",
    "report": "reporting.report",
    "serve": "serving.server",
    "study": "studies.study",
    "trainable": "search.trial",
    "tune": "search.tune",
    "write_page": "reporting.page",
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


import_hooks.keep_former_paths()
import_hooks.when_imported("recbole", lambda _: importlib.import_module(f"{__name__}.plugin.installing").install())
