"""The backbones and the named methods, a file for each. A method is a backbone with the losses of losses/."""

import recbole  # noqa: F401  # installs the plugin, which must not find a module of this package half-run

from recbole_hetrofair.models.base import GraphSettings
from recbole_hetrofair.models.registry import (
    APDA,
    MF,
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
    "MF",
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
