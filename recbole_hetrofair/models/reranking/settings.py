"""The settings of a re-ranking, and the one answer to whether they ask for any."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.core.common.settings import Settings
from recbole_hetrofair.core.reranking.prices import Curve
from recbole_hetrofair.core.reranking.terms import TERMS, LocalRidgeTerm, Popularity, TrainedModel

PopularityWeight = Annotated[float, Field(ge=-0.9, le=2)]


class RidgeSettings(Settings):
    n_neighbours: int = Field(gt=0, description="Items that each item is regressed on.")
    ridge: float = Field(gt=0, description="The penalty on every weight.")
    ridge_per_degree: float = Field(ge=0, description="A further penalty, in proportion to the neighbour's degree.")
    user_power: float = Field(ge=0, le=2, description="How far a user with many items counts less.")
    item_power: float = Field(ge=-1, le=1, description="How far weight flows from popular items to rare ones.")
    recency_power: float = Field(ge=0, le=4, description="The n-th latest item counts n to minus this power.")


class RerankSettings(RidgeSettings):
    tten_power: float = Field(ge=0, le=2, description="Scores are divided by their item's length to this power.")
    pc_alpha: float | None = Field(ge=0, description="Strength of the popularity compensation; overrides `alpha`.")
    pc_beta: float | None = Field(ge=0, le=1, description="How far it follows the score; overrides `beta`.")
    blend_weight: float = Field(ge=0, le=1, description="Share of the item-to-item term.")
    blend_term: Literal["EASE", "LocalRidge"] = Field(description="Which item-to-item model that is.")
    blend_lambda: float = Field(gt=0, description="EASE's regularisation.")
    blend_memory_gb: float = Field(gt=0, description="Memory that EASE's items x items matrix may take.")
    popularity_weight: PopularityWeight = Field(description="Popularity to add to the model's score, or remove.")
    price_strength: float = Field(ge=0, le=10, description="How much an item's exposure costs it.")
    tail_lift: float | None = Field(None, ge=0, le=1, description="How far less popular items move up to their demand.")
    price_curve: Curve = Field(description="How a price grows with the exposure.")
    price_places: int = Field(gt=0, le=1000, description="The length of the lists that prices are set for.")
    price_users: int = Field(gt=0, description="Prices come from a seeded sample of at most this many users.")


def weight_keys() -> dict[str, str]:
    """By term, the setting that fixes its weight. blend_weight and popularity_weight cover the three left out."""
    covered = (TrainedModel.name, LocalRidgeTerm.name, Popularity.name)
    return {name: f"{name}_weight" for name in TERMS if name not in covered}


def term_defaults() -> dict[str, Any]:
    """The settings that the registered terms add to a run. A weight of None is searched, learned or else 0."""
    own = {key: value for term in TERMS.values() for key, value in term.defaults.items()}
    return dict.fromkeys(weight_keys().values()) | own


def read_term_settings(config: Lookup) -> dict[str, Any]:
    values = {key: config[key] if key in config else default for key, default in term_defaults().items()}  # noqa: SIM401
    for key in weight_keys().values():
        is_number = isinstance(values[key], int | float) and not isinstance(values[key], bool)
        if values[key] is not None and not (is_number and abs(values[key]) <= 100):
            raise HetroFairError(f"{key}={values[key]!r} is refused: it must be a number between -100 and 100.")
    return values


def switches() -> list[str]:
    """The settings that turn re-ranking on when they are not 0."""
    steps = ["tten_power", "pc_alpha", "blend_weight", "popularity_weight", "price_strength", "tail_lift"]
    return [*steps, *weight_keys().values()]


def changes_ranking(settings: Mapping[str, Any]) -> bool:
    return any(settings.get(key) for key in switches())
