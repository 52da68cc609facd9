"""A study file, expanded into its cells."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from recbole_hetrofair.common import properties
from recbole_hetrofair.common.errors import HetroFairError, unknown
from recbole_hetrofair.common.files import PathLike
from recbole_hetrofair.common.settings import explain
from recbole_hetrofair.config.names import model_name


class Variant(BaseModel):
    model_config = ConfigDict(extra="forbid")

    model: str
    label: str | None = None
    settings: dict[str, Any] = {}
    datasets: list[str] | None = None


class StudyFile(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    models: list[Variant] = Field(min_length=1)
    datasets: list[str] = Field(min_length=1)
    seeds: list[int] = Field(default=[2020], min_length=1)
    settings: dict[str, Any] = {}
    grid: dict[str, list[Any]] = {}

    @field_validator("models", mode="before")
    @classmethod
    def _expand_names(cls, models: Any) -> Any:
        return [{"model": m} if isinstance(m, str) else m for m in models] if isinstance(models, list) else models

    @field_validator("grid")
    @classmethod
    def _refuse_empty(cls, grid: dict[str, list[Any]]) -> dict[str, list[Any]]:
        if not all(grid.values()):
            raise ValueError("every key needs at least one value")
        return grid


@dataclass(frozen=True)
class Cell:
    study: str
    label: str
    model: str
    dataset: str
    seed: int
    sweep: dict[str, Any]
    settings: dict[str, Any]

    def __str__(self) -> str:
        swept = "".join(f" {key}={value}" for key, value in self.sweep.items())
        return f"{self.label}{swept} on {self.dataset}, seed {self.seed}"


def study_path(name_or_file: PathLike) -> Path:
    if Path(name_or_file).is_file():
        return Path(name_or_file)
    if str(name_or_file) not in properties.names("study"):
        raise unknown("study or file", str(name_or_file), properties.names("study"))
    return properties.PROPERTIES / "study" / f"{name_or_file}.yaml"


def _points(grid: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def plan(
    path: Path,
    overrides: Mapping[str, Any],
    datasets: Sequence[str] | None = None,
    seeds: Sequence[int] | None = None,
    models: Sequence[str] | None = None,
) -> list[Cell]:
    """`datasets` and `seeds` replace the file's; `models` picks among its labels."""
    replaced = {key: list(value) for key, value in (("datasets", datasets), ("seeds", seeds)) if value}
    try:
        study = StudyFile.model_validate(properties.read_yaml(path) | replaced)
    except ValidationError as error:
        raise HetroFairError(f"{path}: {explain(error)} docs/experiments.md describes the file.") from None
    labelled = {variant.label or model_name(variant.model): variant for variant in study.models}
    if len(labelled) < len(study.models):
        raise HetroFairError(f"{path} lists a model twice. Give each entry a `label` of its own.")
    wanted = {name.lower() for name in models or labelled}
    for name in wanted - {label.lower() for label in labelled}:
        raise unknown("model of this study", name, labelled)
    for key in ("model", "dataset", "seed"):
        if any(key in part for part in (overrides, study.settings, study.grid, *(v.settings for v in study.models))):
            raise HetroFairError(f"A study takes `{key}s`, not `{key}`.")
    for key in overrides.keys() & study.grid.keys():
        raise HetroFairError(f"The study sweeps {key}, so --{key} cannot fix it. Edit a copy of {path}.")
    return [
        Cell(
            path.stem,
            label,
            variant.model,
            dataset,
            seed,
            point,
            {**study.settings, **variant.settings, **overrides, **point},
        )
        for dataset in dict.fromkeys(study.datasets)
        for seed in dict.fromkeys(study.seeds)
        for label, variant in labelled.items()
        if label.lower() in wanted and dataset in (variant.datasets or [dataset])
        for point in _points(study.grid)
    ]
