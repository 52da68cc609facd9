"""PC (Zhu et al., WSDM 2021): LightGCN's scores plus a compensation that falls with an item's degree."""

from recbole_hetrofair.models.base import GraphRecommender


class PC(GraphRecommender):
    """Every model has the compensation as an option; PC's property file turns it on."""
