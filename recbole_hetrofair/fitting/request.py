"""What `fit` was asked for: its flags sorted out and checked, and its one config."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from recbole.evaluator.register import metric_information

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.common.files import slug
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.config.build import ConfigFiles, build_config
from recbole_hetrofair.config.checks import load_needed_columns
from recbole_hetrofair.config.defaults import dataset_defaults
from recbole_hetrofair.config.effects import draws_own_batches
from recbole_hetrofair.data import atomic, convert, encoder
from recbole_hetrofair.data.catalog import CatalogOptions
from recbole_hetrofair.data.options import ConvertOptions, HistoryOptions
from recbole_hetrofair.data.paper import paper_datasets
from recbole_hetrofair.data.readers.reading import Table
from recbole_hetrofair.data.readers.times import parse_duration
from recbole_hetrofair.data.side_tables import SideTable, split_side_options
from recbole_hetrofair.data.snapshot import RowRules
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.registry import MODELS, is_ours

_DEFAULTS = {"preset": "fair", "tensorboard": False, "metrics": ["NDCG", "Recall", "PRU", "PRI"]}
_SPLIT_FLAGS = ("split", "split_at", "test_ratio")
_SPLIT_SETTINGS = ("valid_ratio", "valid_split")
# With a dataset, these describe only the tables beside it.
_OF_ANY_FILE = ("encoding", "id_spaces", "skip_bad_rows", "max_unpacked_gb")


def _dataset_name(source: Table) -> str:
    first = source[0] if isinstance(source, list | tuple) and source else source
    name = "log" if isinstance(first, pd.DataFrame) else re.sub(r"\..*", "", slug(Path(str(first)).name))
    return f"{name}-log" if name in (*paper_datasets(), "ml-100k") else name


def _take(settings: dict[str, Any], names: Mapping[str, Any]) -> dict[str, Any]:
    return {key: settings.pop(key) for key in list(settings) if key in names}


@dataclass(frozen=True)
class FitRequest:
    source: Table | None
    test: Table | None
    name: str | None
    options: ConvertOptions
    meta: SideTable | None
    catalog: SideTable | None
    catalog_options: CatalogOptions
    catalog_reading: dict[str, Any]
    horizon: float | None  # in seconds
    repeats: bool
    settings: dict[str, Any]  # those of a run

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
        arguments: Mapping[str, Any],
    ) -> "FitRequest":
        settings = dict(arguments)
        catalog_reading = split_side_options("catalog", settings)
        meta_reading = split_side_options("meta", settings)
        catalog_options = CatalogOptions.read(_take(settings, CatalogOptions.model_fields))
        flags = _take(settings, ConvertOptions.model_fields)
        if "seed" in flags:
            settings["seed"] = flags["seed"]
        if source is None:
            if "encoding" in flags:
                settings["encoding"] = flags["encoding"]
            own = {"test": test is not None, "name": name, "horizon": horizon, "repeats": repeats}
            for flag in [*(flags.keys() - {"seed", *_OF_ANY_FILE}), *filter(own.get, own)]:
                raise HetroFairError(f"--{flag} is for a log, and a dataset is converted already. Drop it.")
        if name is not None:
            atomic.check_name(name)
        if catalog is not None and catalog_options.text_model is not None:
            encoder.check_installed()
        options = convert.checked_options(flags, test is not None)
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
            settings=settings,
        )

    @property
    def rules(self) -> RowRules:
        return RowRules(self.options.min_rating, self.options.k_core, self.repeats)

    @property
    def reading(self) -> dict[str, Any]:
        return self.options.model_dump(include=set(HistoryOptions.model_fields), exclude_defaults=True)

    def build_config(
        self, model: str | None, dataset: str | None, config_files: ConfigFiles, in_files: Mapping[str, Any], work: Path
    ) -> RunConfig:
        """Before the log is read, so that a bad setting fails at once. `follow_dataset` completes it."""
        defaults = _DEFAULTS | {"checkpoint_dir": str(work)}
        settings = dict(self.settings)
        if self.source is not None:
            dataset = self.name or _dataset_name(self.source)
            defaults["benchmark_filename"] = ["train", "test"]
            if self.name is None:
                settings["data_path"] = str(work)
        settings = {key: value for key, value in defaults.items() if key not in in_files} | settings
        config = build_config(model, dataset, config_files, settings)
        _check_servable(config)
        return config

    def why_split(self, config: RunConfig) -> str | None:
        """What, among the flags and settings, asks for a split in place of the replay."""
        if self.test is not None:
            return "the test rows are given"
        for flag in _SPLIT_FLAGS:
            if flag in self.options.model_fields_set and getattr(self.options, flag) is not None:
                return f"{flag} is set"
        for key in _SPLIT_SETTINGS:
            if key in config.external_config_dict:
                return f"{key} is set"
        return why_not_on_windows(config)


def why_not_on_windows(config: RunConfig) -> str | None:
    """Settings that only RecBole's own pipeline can follow."""
    if config["preset"] != "fair" or config["accuracy_budget"] is None:
        return "only the preset fair learns weights on windows"
    if issubclass(config.model_class, GraphRecommender) and not draws_own_batches(config):
        return "train_neg_sample_args needs RecBole's loader"
    for metric in config["metrics"]:
        if {"rec.meanrank", "rec.score", "data.label"} & set(metric_information[metric.lower()]):
            return f"the metric {metric} needs RecBole's evaluation"
    return None


def _check_servable(config: RunConfig) -> None:
    if not is_ours(config.model_class):
        raise HetroFairError(f"A model file cannot hold {config['model']}. Choose from: {', '.join(MODELS)}.")
    if config["blend_term"] == "EASE" and (config["blend_weight"] or config["accuracy_budget"] is not None):
        raise HetroFairError("A model file cannot hold EASE. Use --preset=fair, which blends with LocalRidge.")
    if set(config["eval_args"]["mode"].values()) != {"full"}:
        raise HetroFairError("fit ranks all items, and eval_args asks for sampled evaluation. Use mode: full.")
    refused = [key for key in ("resume", "repeatable", "train_on_valid") if config[key]]
    if config["protocol"] == "paper":
        refused.append("protocol")
    if refused:
        raise HetroFairError(
            f"fit tests on held-out rows and resumes by itself, so it takes no {refused[0]}. Remove it."
        )


def _has_times(config: RunConfig, whole: Path) -> bool:
    with whole.open("rb") as file:
        return f"{config['TIME_FIELD']}:float".encode() in file.readline()


def follow_dataset(config: RunConfig, folder: Path) -> None:
    """Set what depends on the dataset's files, unless the user has: a split goes by times, if there are any."""
    given, whole = config.external_config_dict, folder / f"{folder.name}.inter"
    if atomic.read_manifest(folder) is not None:
        config.final_config_dict |= {key: value for key, value in dataset_defaults(folder).items() if key not in given}
    elif (
        not config["benchmark_filename"] and "eval_args" not in given and whole.is_file() and _has_times(config, whole)
    ):
        config["eval_args"]["order"] = "TO"
    load_needed_columns(config.final_config_dict)
