"""PC (Zhu et al., WSDM 2021): LightGCN's scores plus a compensation that falls with an item's degree."""

from recbole_hetrofair.models.base import GraphRecommender


class PC(GraphRecommender):
    """LightGCN with popularity compensation. Every model has that as an option; PC's property file turns it on.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """
