"""A file for each model."""

import recbole  # noqa: F401  # installs the plugin, which must not find a module of this package half-run

from recbole_hetrofair.models.base import GraphSettings
from recbole_hetrofair.models.registry import (
    APDA,
    MODELS,
    PC,
    GraphRecommender,
    HetroFair,
    LocalRidge,
    PopGo,
    RAdjNorm,
    Reg,
)

__all__ = [
    "APDA",
    "MODELS",
    "PC",
    "GraphRecommender",
    "GraphSettings",
    "HetroFair",
    "LocalRidge",
    "PopGo",
    "RAdjNorm",
    "Reg",
]
