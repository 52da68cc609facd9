"""PopGo (Zhang et al., TOIS 2024): LightGCN under the loss in losses/popgo.py."""

from typing import Literal

from recbole_hetrofair.models.base import GraphRecommender, GraphSettings


class PopGoSettings(GraphSettings):
    loss_type: Literal["popgo"] = "popgo"


class PopGo(GraphRecommender):
    """A baseline that trains LightGCN through the mask of a model that sees only degrees.

    Args:
        config: RecBole's config of the run, with the settings in docs/models.md.
        dataset: RecBole's dataset of the training interactions.
    """

    settings_class = PopGoSettings
