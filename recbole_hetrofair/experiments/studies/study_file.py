"""A study's file: its entries, and how it is found and read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, InstanceOf, ValidationError, field_validator

from recbole_hetrofair.config.names import model_name
from recbole_hetrofair.config.own_models import OwnModel, resolve_model
from recbole_hetrofair.config.user_code import located
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.settings import explain
from recbole_hetrofair.experiments.search.options import MOST_RUNS


def _refuse_empty(grid: dict[str, list[Any]]) -> dict[str, list[Any]]:
    if not all(grid.values()):
        raise ValueError("every key needs at least one value")
    return grid


Grid = Annotated[dict[str, list[Any]], AfterValidator(_refuse_empty)]
SplitSeed = Annotated[int, Field(ge=0, lt=2**32)]


class Tuning(BaseModel):
    """The `tune` entry of a study: one budget and one method for all of its models."""

    model_config = ConfigDict(extra="forbid")

    num_samples: int = Field(gt=0, le=MOST_RUNS)
    searcher: Literal["random", "optuna"] = "random"
    # ASHA would favour the settings that learn early, and its choice depends on the order in which trials end.
    scheduler: Literal["asha", "none"] = "none"
    seed: int = 2020
    space: dict[str, Any] = {}


class Variant(BaseModel):
    model_config = ConfigDict(extra="forbid")

    model: str | InstanceOf[OwnModel]
    label: str | None = None
    config_files: str | list[str] | None = None
    settings: dict[str, Any] = {}
    datasets: list[str] | None = None
    grid: Grid = {}
    space: dict[str, Any] = {}
    tune: bool = True

    @property
    def name(self) -> str:
        return self.label or model_name(str(self.model))


class StudyFile(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    models: list[Variant] = Field(min_length=1)
    datasets: list[str] = Field(min_length=1)
    seeds: list[int] = Field(default=[2020], min_length=1)
    split_seeds: list[SplitSeed] | None = Field(default=None, min_length=1)
    config_files: str | list[str] | None = None
    settings: dict[str, Any] = {}
    training: dict[str, Any] = {}  # for the models that are trained, as far as they have these settings
    grid: Grid = {}
    tune: Tuning | None = None

    @field_validator("models", mode="before")
    @classmethod
    def _expand_names(cls, models: Any) -> Any:
        return [{"model": m} if isinstance(m, str) else m for m in models] if isinstance(models, list) else models

    @property
    def splits(self) -> Sequence[int | None]:
        """Each split seed once. None leaves the split to a cell's settings."""
        return list(dict.fromkeys(self.split_seeds)) if self.split_seeds else [None]

    def grid_of(self, variant: Variant) -> Grid:
        return self.grid | variant.grid

    def tuning_of(self, variant: Variant) -> Tuning | None:
        if self.tune is None or not variant.tune:
            return None
        space = {key: entry for key, entry in (self.tune.space | variant.space).items() if entry is not None}
        return self.tune.model_copy(update={"space": space})


def study_path(name_or_file: PathLike) -> Path:
    if Path(name_or_file).is_file():
        return Path(name_or_file)
    if str(name_or_file) not in properties.names("study"):
        raise unknown("study or file", str(name_or_file), properties.names("study"))
    return properties.PROPERTIES / "study" / f"{name_or_file}.yaml"


def read_study(path: Path, **in_place_of_its_own: Sequence[object] | None) -> StudyFile:
    """Models of the user's own are loaded, also if they will not run: their files may register the study's metrics."""
    replaced = {key: list(value) for key, value in in_place_of_its_own.items() if value}
    try:
        study = StudyFile.model_validate(properties.read_yaml(path) | replaced)
    except ValidationError as error:
        raise HetroFairError(f"{path}: {explain(error)} docs/experiments.md describes the file.") from None
    for variant in study.models:
        variant.model = resolve_model(located(str(variant.model), path.parent))
    return study
