"""The backbones, a file for each. A method of methods/ is a backbone with losses, which losses/ defines."""

import recbole  # noqa: F401  # installs the plugin, which must not find a module of this package half-run

from recbole_hetrofair.models.base import GraphSettings
from recbole_hetrofair.models.registry import (
    APDA,
    BC,
    DICE,
    IPS,
    MACR,
    MF,
    MODELS,
    PAAC,
    PC,
    PD,
    TTEN,
    DirectAU,
    GraphRecommender,
    HetroFair,
    LocalRidge,
    MultBiW,
    PopGo,
    RAdjNorm,
    Reg,
    SimGCL,
    XSimGCL,
)

__all__ = [
    "APDA",
    "BC",
    "DICE",
    "IPS",
    "MACR",
    "MF",
    "MODELS",
    "PAAC",
    "PC",
    "PD",
    "TTEN",
    "DirectAU",
    "GraphRecommender",
    "GraphSettings",
    "HetroFair",
    "LocalRidge",
    "MultBiW",
    "PopGo",
    "RAdjNorm",
    "Reg",
    "SimGCL",
    "XSimGCL",
]
