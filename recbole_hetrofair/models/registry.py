"""Our models by name. A new one needs a class, a line here, and properties/model/NAME.yaml."""

from recbole_hetrofair.models.apda import APDA
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.hetrofair import HetroFair
from recbole_hetrofair.models.lightgcn import LightGCN
from recbole_hetrofair.models.local_ridge import LocalRidge
from recbole_hetrofair.models.mf import MF
from recbole_hetrofair.models.pc import PC
from recbole_hetrofair.models.popgo import PopGo
from recbole_hetrofair.models.radjnorm import RAdjNorm
from recbole_hetrofair.models.reg import Reg

MODELS: dict[str, type[GraphRecommender | LocalRidge]] = {
    "HetroFair": HetroFair,
    "MF": MF,
    "r-AdjNorm": RAdjNorm,
    "APDA": APDA,
    "PopGo": PopGo,
    "Reg": Reg,
    "PC": PC,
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
