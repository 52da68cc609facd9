"""Our models by name. A new one needs a class, a line here, and properties/model/NAME.yaml."""

from recbole_hetrofair.models.apda import APDA
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.hetrofair import HetroFair
from recbole_hetrofair.models.lightgcn import LightGCN
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.models.methods.bc import BC
from recbole_hetrofair.models.methods.dice import DICE
from recbole_hetrofair.models.methods.directau import DirectAU
from recbole_hetrofair.models.methods.ips import IPS
from recbole_hetrofair.models.methods.macr import MACR
from recbole_hetrofair.models.methods.multbiw import MultBiW
from recbole_hetrofair.models.methods.paac import PAAC
from recbole_hetrofair.models.methods.pc import PC
from recbole_hetrofair.models.methods.pd import PD
from recbole_hetrofair.models.methods.popgo import PopGo
from recbole_hetrofair.models.methods.reg import Reg
from recbole_hetrofair.models.methods.simgcl import SimGCL
from recbole_hetrofair.models.methods.tten import TTEN
from recbole_hetrofair.models.methods.xsimgcl import XSimGCL
from recbole_hetrofair.models.mf import MF
from recbole_hetrofair.models.radjnorm import RAdjNorm

MODELS: dict[str, type[GraphRecommender | LocalRidge]] = {
    "HetroFair": HetroFair,
    "MF": MF,
    "r-AdjNorm": RAdjNorm,
    "APDA": APDA,
    "PopGo": PopGo,
    "Reg": Reg,
    "PC": PC,
    "IPS-CN": IPS,
    "MACR": MACR,
    "PD": PD,
    "DICE": DICE,
    "BC": BC,
    "DirectAU": DirectAU,
    "MultBiW": MultBiW,
    "SimGCL": SimGCL,
    "XSimGCL": XSimGCL,
    "PAAC": PAAC,
    "TTEN": TTEN,
    "LocalRidge": LocalRidge,
}
DEFAULT_MODEL = "HetroFair"
# RecBole's models for which ours stand in when a run asks for a part, such as a loss.
STAND_INS: dict[str, type[GraphRecommender]] = {"LightGCN": LightGCN}
# A subclass of GraphRecommender itself starts from this model's property file.
BASE_PROPERTIES = "LightGCN"


def is_ours(model_class: type) -> bool:
    """Subclasses count; another class of the same name does not."""
    return issubclass(model_class, GraphRecommender | LocalRidge)
