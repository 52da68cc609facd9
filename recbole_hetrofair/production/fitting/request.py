"""The arguments of `fit`, checked and sorted into flags for the log, flags for the catalogue and settings of a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from recbole_hetrofair.config.build import ConfigFiles, build_config
from recbole_hetrofair.config.own_models import ModelChoice
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, slug
from recbole_hetrofair.core.common.flags import split_side_options
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.common.permissions import ReadLimits, read_limits
from recbole_hetrofair.core.common.progress import stage
from recbole_hetrofair.core.data import atomic, convert
from recbole_hetrofair.core.data.options import ConvertOptions, HistoryOptions
from recbole_hetrofair.core.data.paper import built_in_datasets
from recbole_hetrofair.core.data.readers.reading import Table, files_of
from recbole_hetrofair.core.data.readers.times import parse_duration
from recbole_hetrofair.core.data.side_tables import SideTable
from recbole_hetrofair.production.backtest.snapshot import InteractionRules
from recbole_hetrofair.production.catalog import encoder
from recbole_hetrofair.production.catalog.catalog import CatalogOptions, check_ids, read_catalog
from recbole_hetrofair.production.catalog.item_texts import ItemTexts
from recbole_hetrofair.production.fitting.exclusions import Exclusions
from recbole_hetrofair.production.fitting.fit_config import check_reads_no_labels, check_servable, why_not_on_windows
from recbole_hetrofair.production.fitting.targets import check_guarantees
from recbole_hetrofair.production.serving import model_file

_DEFAULTS = {"preset": "fair", "tensorboard": False, "metrics": ["NDCG", "Recall", "PRU", "PRI"]}
LIFTS = (0.0, 0.5, 0.75, 1.0)  # that a fit tries, where a run tries none
_SPLIT_FLAGS = ("split", "split_at", "test_ratio")
_SPLIT_SETTINGS = ("valid_ratio", "valid_split", "split_seed", "valid_seed")
# Of the flags for a log, these have a use with a dataset too: they seed the run, or describe the tables beside it.
_FLAGS_FOR_A_DATASET_TOO = ("seed", "encoding", "id_spaces", "skip_bad_rows", "max_unpacked_gb")


def _dataset_name(source: Table) -> str:
    """Name a log after its first file, without the suffixes. A built-in dataset's name is avoided."""
    first = source[0] if isinstance(source, list | tuple) and source else source
    if isinstance(first, pd.DataFrame):
        name = "log"
    else:
        file_name = slug(Path(str(first)).name)
        name = file_name.partition(".")[0]
    return f"{name}-log" if name in (*built_in_datasets(), "ml-100k") else name


def _pop_keys(settings: dict[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """Remove the entries with these keys from `settings`, and return them."""
    return {key: settings.pop(key) for key in list(settings) if key in keys}


def _refuse_log_only_flags(flags: Mapping[str, Any], named_arguments: Mapping[str, object]) -> None:
    """For a fit on a dataset. All of `flags` were given; a named argument was given if it is truthy."""
    log_only_flags = [flag for flag in flags if flag not in _FLAGS_FOR_A_DATASET_TOO]
    log_only_flags += [flag for flag, value in named_arguments.items() if value]
    if log_only_flags:
        raise HetroFairError(f"--{log_only_flags[0]} is for a log, and a dataset is converted already. Drop it.")


@dataclass(frozen=True)
class FitRequest:
    source: Table | None  # the log; None for a fit on a dataset
    test: Table | None
    name: str | None
    options: ConvertOptions  # how the log is read, filtered and split
    meta: SideTable | None
    catalog: SideTable | None
    catalog_options: CatalogOptions
    catalog_reading: dict[str, Any]  # how the catalogue's file is read, such as its sheet
    horizon: float | None  # in seconds
    repeats: bool
    exclusions: Exclusions
    force: bool
    limits: ReadLimits  # of the log's files, which may be gone by the end of the fit
    settings: dict[str, Any]  # all other arguments, which go into the config

    @classmethod
    def of(
        cls,
        source: Table | None,
        test: Table | None,
        meta: Table | None,
        name: str | None,
        catalog: Table | None,
        horizon: object,
        repeats: bool,
        output: PathLike | None,
        arguments: Mapping[str, Any],
    ) -> "FitRequest":
        settings = dict(arguments)
        force = settings.pop("force", False)
        include_users = settings.pop("include_users", None)
        catalog_reading = split_side_options("catalog", settings)
        meta_reading = split_side_options("meta", settings)
        catalog_options = CatalogOptions.read(_pop_keys(settings, CatalogOptions.model_fields))
        flags = _pop_keys(settings, ConvertOptions.model_fields)
        if "seed" in flags:
            settings["seed"] = flags["seed"]
        if source is None:
            if "encoding" in flags:
                settings["encoding"] = flags["encoding"]
                catalog_reading.setdefault("encoding", flags["encoding"])  # there is no log to remember it with
            named_arguments = {"test": test is not None, "name": name, "horizon": horizon, "repeats": repeats}
            _refuse_log_only_flags(flags, named_arguments)
        if name is not None:
            atomic.check_name(name)
        if catalog is not None and catalog_options.text_model is not None:
            encoder.check_installed()
        exclusions = Exclusions.of(model_file.excluded_users(output), flags.get("exclude_users"), include_users)
        options = convert.checked_options(flags | exclusions.as_reading(), given_test=test is not None)
        if options.split == "balanced":
            raise HetroFairError(
                "fit does not split by item. Use `convert --split=balanced`, and then `fit --dataset`."
            )
        return cls(
            source=source,
            test=test,
            name=name,
            options=options,
            meta=convert.meta_table(meta, options, meta_reading),
            catalog=None if catalog is None else SideTable.of("catalog", catalog, options, catalog_reading),
            catalog_options=catalog_options,
            catalog_reading=catalog_reading,
            horizon=None if horizon is None else parse_duration(horizon, "--horizon"),
            repeats=repeats,
            exclusions=exclusions,
            force=force,
            limits=read_limits([*files_of(source, options.member), *files_of(test, options.member)]),
            settings=settings,
        )

    @property
    def rules(self) -> InteractionRules:
        return InteractionRules(self.options.min_rating, self.options.k_core, self.repeats)

    @property
    def reading(self) -> dict[str, Any]:
        """The given flags that say how the log is read. The model file remembers them for a refresh."""
        return self.options.model_dump(include=set(HistoryOptions.model_fields), exclude_defaults=True)

    def read_catalog(self, config: RunConfig, logged_ids: list[str] | None = None) -> ItemTexts | None:
        """Read the catalogue, if there is one, and check its ids against those of the log's items."""
        if self.catalog is None:
            return None
        stage("Reading the catalogue")
        catalog = read_catalog(self.catalog, self.catalog_options)
        if logged_ids is not None:
            check_ids(catalog, logged_ids)  # ids that do not match must fail before the training
        texts = ItemTexts.read(catalog, self.catalog_options)
        check_guarantees(texts, logged_ids or (), config["price_places"])
        return texts

    def build_config(
        self,
        model: ModelChoice | None,
        dataset: str | None,
        config_files: ConfigFiles,
        in_files: Mapping[str, Any],
        work: Path,
    ) -> RunConfig:
        """Build the config before the log is read, so that a bad setting fails at once.

        `in_files` has the settings of the config files, which override the defaults of `fit`. What depends on a
        dataset's files is set later, by `follow_dataset`.
        """
        defaults = _DEFAULTS | {"checkpoint_dir": str(work)}
        if (dict(in_files) | self.settings).get("preset", "fair") == "fair":
            defaults["fair_lifts"] = list(LIFTS)
        settings = dict(self.settings)
        if self.source is not None:
            dataset = self.name or _dataset_name(self.source)
            defaults["benchmark_filename"] = ["train", "test"]
            if self.name is None:
                settings["data_path"] = str(work)
            # The flags for the log decide the test interactions, so a split's seed is left only the validation set.
            if (split_seed := (dict(in_files) | settings).get("split_seed")) is not None:
                settings = {"valid_seed": split_seed} | settings | {"split_seed": None}
        settings = {key: value for key, value in defaults.items() if key not in in_files} | settings
        config = build_config(model, dataset, config_files, settings)
        check_servable(config)
        if self.source is not None:
            check_reads_no_labels(config)
        return config

    def why_split(self, config: RunConfig) -> str | None:
        """Return which flag or setting asks for a split in place of the replay, or None."""
        if self.test is not None:
            return "the test rows are given"
        for flag in _SPLIT_FLAGS:
            if flag in self.options.model_fields_set and getattr(self.options, flag) is not None:
                return f"{flag} is set"
        for key in _SPLIT_SETTINGS:
            if key in config.external_config_dict:
                return f"{key} is set"
        return why_not_on_windows(config)
