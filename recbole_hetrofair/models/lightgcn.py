"""LightGCN (He et al., SIGIR 2020) on our kernels. The name means RecBole's class until a run asks for a part."""

from recbole_hetrofair.models.base import GraphRecommender


class LightGCN(GraphRecommender):
    """The base class's propagation, under its published name."""
