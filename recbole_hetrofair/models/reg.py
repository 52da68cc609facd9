"""Reg (Zhu et al., WSDM 2021): LightGCN, with the auxiliary loss in losses/reg.py."""

from recbole_hetrofair.models.base import GraphRecommender


class Reg(GraphRecommender):
    """LightGCN with a penalty on popularity bias. Every model has that as an option; Reg's property file turns it on.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """
