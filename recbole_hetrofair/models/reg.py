"""Reg (Zhu et al., WSDM 2021): LightGCN's loss plus gamma * pearson(positive scores, item degrees) ** 2."""

from recbole_hetrofair.models.base import GraphRecommender


class Reg(GraphRecommender):
    """Every model has the penalty as an option; Reg's property file turns it on."""
