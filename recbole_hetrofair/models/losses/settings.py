"""The settings of losses. Every graph model has the common ones, so that a loss of its own can read them too."""

from typing import Annotated, Literal

from pydantic import Field

from recbole_hetrofair.core.common.settings import Settings


class LossSettings(Settings):
    """The base of a loss's `Settings`. Each typed field becomes a flag, and can be searched."""


class SampleSettings(LossSettings):
    n_negatives: int = Field(gt=0, description="Size of the sample of negatives that a batch shares.")
    negative_power: float = Field(ge=0, le=2, description="That sample is drawn by degree to this power.")


class SoftmaxSettings(LossSettings):
    softmax_temperature: Annotated[float, Field(gt=0)] | Literal["auto"] = Field(
        description="Scores are divided by this; auto follows the catalogue's size."
    )
    item_bias: bool = Field(description="Add a learned number for each item, in training and in ranking.")


class PenaltySettings(LossSettings):
    gamma: float = Field(ge=0, description="Weight of the penalty on correlating scores with popularity.")


class CommonLossSettings(SampleSettings, SoftmaxSettings, PenaltySettings):
    pass


class DotProductSettings(LossSettings):
    """For a loss whose authors rank by dot products. A preset then leaves that alone."""

    similarity: Literal["dot", "cosine"] = "dot"


class AllPairsSettings(LossSettings):
    """For a loss with a matrix over its whole batch. A preset then does not grow the batch with the data."""

    max_steps_per_epoch: int | None = None
