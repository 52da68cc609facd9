"""A study file, expanded into its cells."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from recbole.utils import ModelType

from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.config.files import ConfigFiles, config_file_list, read_config_files
from recbole_hetrofair.config.keys import keys_of_others
from recbole_hetrofair.config.own_losses import with_located_losses
from recbole_hetrofair.config.own_models import OwnModel
from recbole_hetrofair.core.common.errors import HetroFairError, some, unknown
from recbole_hetrofair.experiments.search.options import MOST_RUNS
from recbole_hetrofair.experiments.studies.newcomers import Newcomers
from recbole_hetrofair.experiments.studies.study_file import Grid, StudyFile, Tuning, Variant, read_study

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Layer:
    """One source of a cell's settings: the study, the model's entry, the grid or the command.

    The files stay apart from the settings, since a file may hold keys of other models.
    """

    files: tuple[Path, ...]
    settings: dict[str, Any]  # these override the files

    @classmethod
    def of(cls, settings: Mapping[str, Any], folder: Path, config_files: object = None) -> Self:
        """Files are named by `config_files`, by that key of the settings and by the losses, relative to `folder`."""
        own = with_located_losses(settings, folder)
        files = config_file_list(config_files, folder) + config_file_list(own.pop("config_files", None), folder)
        return cls(tuple(files), own)

    def in_files(self) -> dict[str, Any]:
        return read_config_files(self.files)

    def all_keys(self) -> set[str]:
        return self.in_files().keys() | self.settings.keys()

    def overridden_by(self, stronger: "Layer") -> "Layer":
        replaced = stronger.all_keys()
        kept = {key: value for key, value in self.settings.items() if key not in replaced}
        return Layer(self.files + stronger.files, kept | stronger.settings)


@dataclass(frozen=True)
class Cell:
    study: str
    label: str
    model: str | OwnModel
    dataset: str
    seed: int
    sweep: dict[str, Any]
    settings: dict[str, Any]  # these override the files
    config_files: tuple[Path, ...] = ()
    tuning: Tuning | None = None
    split_seed: int | None = None  # which of the study's `split_seeds`; the settings hold it too
    searched: tuple[str, ...] = ()  # the keys of the settings that a search chose
    search_seed: int | None = None  # of the study's searches, also where this model has none

    @property
    def data_name(self) -> str:
        return self.dataset if self.split_seed is None else f"{self.dataset}, split {self.split_seed}"

    @property
    def split_in_file_names(self) -> list[str]:
        return [] if self.split_seed is None else [f"split-{self.split_seed}"]

    def __str__(self) -> str:
        swept = "".join(f" {key}={value}" for key, value in self.sweep.items())
        return f"{self.label}{swept} on {self.data_name}, seed {self.seed}"


def _points(grid: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def _chosen_variants(study: StudyFile, path: Path, models: Sequence[str] | None) -> dict[str, Variant]:
    """Return the variants that `models` names, or all, by their labels."""
    labelled = {variant.name: variant for variant in study.models}
    if len(labelled) < len(study.models):
        raise HetroFairError(f"{path} lists a model twice. Give each entry a `label` of its own.")
    wanted = {name.lower() for name in models or labelled}
    if strangers := wanted - {label.lower() for label in labelled}:
        raise unknown("model of this study", min(strangers), labelled)
    return {label: variant for label, variant in labelled.items() if label.lower() in wanted}


def _refuse_conflicts(study: StudyFile, command: Layer) -> None:
    typed = [command.settings, study.settings, study.training]
    for variant in study.models:
        typed += [variant.settings, study.grid_of(variant)]
    for key in ("model", "dataset", "seed"):
        if any(key in settings for settings in typed):
            raise HetroFairError(f"A study takes `{key}s`, not `{key}`.")
    if study.split_seeds and any(settings.get("split_seed") is not None for settings in typed):
        raise HetroFairError("A study takes `split_seeds` or `split_seed`, not both. Drop one of them.")


def _refuse_conflicts_of_model(study: StudyFile, variant: Variant, path: Path, command: Layer) -> None:
    name = variant.label or variant.model
    tuning = study.tuning_of(variant)
    if variant.space and tuning is None:
        raise HetroFairError(f"{path}: {name} has a `space` but is not tuned. Add `tune: {{num_samples: 10}}`.")
    swept = study.grid_of(variant).keys()
    searched = set(tuning.space if tuning else ())
    if "split_seed" in searched:
        raise HetroFairError(f"{path}: {name} has split_seed in its space. List the splits under `split_seeds`.")
    if both := sorted(swept & searched):
        raise HetroFairError(f"{path}: {some(both)} of {name} is in a grid and in a space. Keep one of them.")
    if fixed := sorted(command.all_keys() & searched):
        raise HetroFairError(f"The study tunes {fixed[0]}, so --{fixed[0]} cannot fix it. Edit a copy of {path}.")


def _layer_of(study: StudyFile, variant: Variant, folder: Path) -> Layer:
    """The study's settings, under its `training`, under the model's entry."""
    layer = Layer.of(study.settings, folder, study.config_files)
    own = Layer.of(variant.settings, folder, variant.config_files)
    if study.training:
        method = layer.overridden_by(own)
        config = build_config(variant.model, study.datasets[0], method.files, method.settings, one_of_several=True)
        left_out = study.training.keys() if config["MODEL_TYPE"] == ModelType.TRADITIONAL else keys_of_others(config)
        training = {key: value for key, value in study.training.items() if key not in left_out}
        layer = layer.overridden_by(Layer.of(training, folder))
    return layer.overridden_by(own)


def _grid_under(command: Layer, grid: Grid) -> Grid:
    """A setting of the command leaves its key one value."""
    fixed = command.in_files() | command.settings
    return {key: [fixed[key]] if key in fixed else values for key, values in grid.items()}


def _refuse_too_many(study: StudyFile, path: Path, grids: Iterable[Grid]) -> None:
    points = sum(math.prod(map(len, grid.values())) for grid in grids)
    if (count := points * len(study.datasets) * len(study.splits) * len(study.seeds)) > MOST_RUNS:
        raise HetroFairError(
            f"{path} has {count:,} cells, and the limit is {MOST_RUNS:,}. Shorten its grid, or search with `tune`."
        )


def _ignored_in_file(study: StudyFile, checks_datasets: bool) -> Iterator[str]:
    """A warning for each part of the study's file that no cell follows."""
    for variant in study.models:
        name = variant.label or variant.model
        if swept := sorted(study.grid_of(variant).keys() & variant.settings.keys() - {"config_files"}):
            yield f"The grid overrides {some(swept)} in the settings of {name}."
        tuning = study.tuning_of(variant)
        if tuning and (searched := sorted(tuning.space.keys() & variant.settings.keys())):
            yield f"The search overrides {some(searched)} in the settings of {name}."
        unlisted = [dataset for dataset in variant.datasets or () if dataset not in study.datasets]
        if unlisted and checks_datasets:
            yield f"{name} does not run on {some(unlisted)}, which the study's own `datasets` lack."
    if swept := sorted(study.grid.keys() & study.settings.keys() - {"config_files"}):
        yield f"The grid overrides {some(swept)} in the study's settings."


def _ignored_in_cell(cell: Cell, layer: Layer) -> Iterator[str]:
    # The best.yaml of a search names its model and dataset, so these are no error in a file.
    in_files = layer.in_files()
    for key, used in (("model", cell.model), ("dataset", cell.dataset), ("seed", cell.seed)):
        # A model of the user's own is the same one by whichever path its file is named.
        if str(in_files.get(key, used)).rpartition(":")[2].lower() != str(used).rpartition(":")[2].lower():
            yield f"A config file of {cell.label} sets {key}={in_files[key]}. The study's `{key}s` override it."
    if cell.split_seed is not None and in_files.get("split_seed") not in (None, cell.split_seed):
        yield (
            f"A config file of {cell.label} sets split_seed={in_files['split_seed']}, and may have been tuned on that "
            "split. The study's `split_seeds` override it, and their test sets overlap its training data."
        )
    for key in sorted(layer.all_keys()):
        if key == "result_file":
            yield "result_file has no effect in a study, which names a file for each cell. --output sets their folder."
        elif key.startswith("replay_"):
            yield f"{key} has no effect in a study: only `fit` replays a log."


def plan(
    path: Path,
    overrides: Mapping[str, Any],
    datasets: Sequence[str] | None = None,
    seeds: Sequence[int] | None = None,
    models: Sequence[str] | None = None,
    config_files: ConfigFiles = None,
    newcomers: Newcomers | None = None,
    split_seeds: Sequence[int] | None = None,
) -> list[Cell]:
    """`datasets`, `seeds` and `split_seeds` replace the file's; `models` picks among its labels.

    `overrides` and `config_files` are the command's, and apply to every cell.
    """
    study = read_study(path, datasets=datasets, seeds=seeds, split_seeds=split_seeds)
    study.models += newcomers.variants(study) if newcomers else []
    variants = _chosen_variants(study, path, models)
    command = Layer.of(overrides, Path(), config_files)
    _refuse_conflicts(study, command)
    for variant in variants.values():
        _refuse_conflicts_of_model(study, variant, path, command)
    layers = {label: _layer_of(study, variant, path.parent) for label, variant in variants.items()}
    warnings = list(_ignored_in_file(study, checks_datasets=not datasets))
    cells = []
    grids = {label: _grid_under(command, study.grid_of(variant)) for label, variant in variants.items()}
    _refuse_too_many(study, path, grids.values())
    rows = [(label, point) for label, grid in grids.items() for point in _points(grid)]
    for dataset, split_seed, seed, (label, point) in itertools.product(
        dict.fromkeys(study.datasets), study.splits, dict.fromkeys(study.seeds), rows
    ):
        variant = variants[label]
        if variant.datasets and dataset not in variant.datasets:
            continue
        layer = layers[label].overridden_by(Layer.of(point, path.parent)).overridden_by(command)
        split = {} if split_seed is None else {"split_seed": split_seed}
        cell = Cell(
            study=path.stem,
            label=label,
            model=variant.model,
            dataset=dataset,
            seed=seed,
            sweep=point,
            settings=layer.settings | split,
            config_files=layer.files,
            tuning=study.tuning_of(variant),
            split_seed=split_seed,
            search_seed=None if study.tune is None else study.tune.seed,
        )
        warnings += _ignored_in_cell(cell, layer)
        cells.append(cell)
    for warning in dict.fromkeys(warnings):
        logger.warning("%s", warning)
    return cells
