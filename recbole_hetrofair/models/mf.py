"""Matrix factorisation: a user's and an item's own embeddings, with no layer between them and the score."""

from typing import Literal

from recbole_hetrofair.models.base import GraphRecommender, GraphSettings


class MFSettings(GraphSettings):
    n_layers: Literal[0] = 0


class MF(GraphRecommender):
    """The backbone without a graph.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """

    settings_class = MFSettings
