"""RecBole's Dataset: finding our data, reading ids as typed, and splitting by protocol."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from recbole.data.dataset import Dataset, SequentialDataset
from recbole.data.dataset import dataset as dataset_module
from recbole.utils import FeatureSource, FeatureType, ModelType, init_seed

from recbole_hetrofair.config.checks import needed_columns
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Batch, Original
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.locate import locate_dataset
from recbole_hetrofair.core.data.resplitting import split_anew
from recbole_hetrofair.models.registry import is_ours
from recbole_hetrofair.plugin.patching import wraps_method
from recbole_hetrofair.training import protocols

_PATCHING_PANDAS = threading.RLock()
_MISSING_NUMBERS = ["", "nan", "NaN", "NA", "N/A", "null", "NULL", "None"]


class _LiteralPandas:
    """Stands in for pandas inside RecBole's dataset module.

    RecBole's reading drops the ids NA, null, None, nan and N/A, and merges rows after a leading quote.
    """

    def __getattr__(self, name: str) -> Any:
        return getattr(pd, name)

    def read_csv(self, path: str, *, delimiter: str, dtype: dict[str, type], **options: Any) -> pd.DataFrame:
        options |= atomic.LITERAL_CELLS
        options["na_values"] = {column: [""] if kind is str else _MISSING_NUMBERS for column, kind in dtype.items()}
        if delimiter != "\t":
            del options["quoting"]  # a comma-separated file needs its quotes
        if len(delimiter) == 1:
            options |= {"engine": "c", "index_col": False}
        table = pd.read_csv(path, delimiter=delimiter, dtype=dtype, **options)
        ours = atomic.read_manifest(Path(path).parent) is not None
        for column in table:
            if dtype[column] is str:
                # RecBole expects numpy arrays of objects, and its fillna(inplace=True) is void in pandas 3.
                # Each distinct text is made once: ten million strings would take a gigabyte.
                codes, found = pd.factorize(table[column])
                distinct = found.to_series()
                texts = (atomic.unescape(distinct) if ours else distinct).to_numpy(object)
                table[column] = pd.Series(np.append(texts, [None])[codes], dtype=object)
                table.loc[codes < 0, column] = "" if column.endswith("_seq") else np.nan
        return table


def _fill_nan(self: Dataset) -> None:
    for feat in (getattr(self, name) for name in self.feat_name_list):
        for field in feat:
            kind = self.field2type[field]
            if kind in (FeatureType.TOKEN, FeatureType.FLOAT):
                feat[field] = feat[field].fillna(0 if kind == FeatureType.TOKEN else feat[field].mean())
            else:
                empty = np.array([], np.int64 if kind == FeatureType.TOKEN_SEQ else np.float64)
                feat[field] = [empty if isinstance(cell, float) else cell for cell in feat[field]]


def _count_by_cell(original: Original, self: Dataset) -> None:
    """Sequence fields are measured with Series.agg(len), which counted each cell's length before pandas 3."""
    with _PATCHING_PANDAS:
        whole, thread = pd.Series.agg, threading.get_ident()
        pd.Series.agg = lambda cells, func=None, *args, **kwargs: (
            cells.map(len) if func is len and threading.get_ident() == thread else whole(cells, func, *args, **kwargs)
        )
        try:
            original(self)
        finally:
            pd.Series.agg = whole


def _install_reading() -> None:
    dataset_module.pd = _LiteralPandas()
    # Under pandas 3 the original method fills nothing, and a missing token becomes a huge negative id.
    Dataset._fill_nan = _fill_nan

    for owner, name in ((Dataset, "_data_processing"), (SequentialDataset, "_benchmark_presets")):
        wraps_method(owner, name)(_count_by_cell)

    # A missing folder starts RecBole's own download, which has other files under two of our names.
    @wraps_method(Dataset, "_load_data")
    def find_data(original: Original, self: Dataset, token: str, dataset_path: str) -> None:
        if not self.config["protocol"]:
            original(self, token, dataset_path)
            return
        locate_dataset(Path(dataset_path), self.config["data_source"])
        try:
            original(self, token, dataset_path)
        except HetroFairError:
            raise
        except (ValueError, TypeError) as error:
            raise HetroFairError(
                f"Cannot read the atomic files in {dataset_path}: {error} Make them with `hetrofair convert`."
            ) from error
        columns = () if self.inter_feat is None else self.inter_feat
        for field in (self.uid_field, self.iid_field):
            if field not in columns:
                raise HetroFairError(
                    f"The interactions in {dataset_path} have no column {field}:token. "
                    "Set --USER_ID_FIELD, --ITEM_ID_FIELD and --load_col."
                )
        for field, setting in needed_columns(self.config).items():
            if field not in self.field2type:
                raise HetroFairError(
                    f"{setting} needs the column {field}, which {dataset_path} lacks. Drop the setting."
                )
        if self.benchmark_filename_list and self.inter_feat[[self.uid_field, self.iid_field]].isna().any(axis=None):
            raise HetroFairError(f"A row in {dataset_path} lacks its user or its item. Repair or remove it.")
        if self.benchmark_filename_list and self.config["split_seed"] is not None:
            self.inter_feat, self.redrawn_tests = split_anew(
                Path(dataset_path), self.inter_feat, self.uid_field, self.iid_field, self.config["split_seed"]
            )

    # RecBole loads only the ids by default, and an interaction that is labelled as not liked would count as liked.
    @wraps_method(Dataset, "_get_load_and_unload_col")
    def load_labels(original: Original, self: Dataset, source: FeatureSource | str) -> tuple[Any, Any]:
        loaded, unloaded = original(self, source)
        if self.config["protocol"] and source == FeatureSource.INTERACTION and loaded:
            loaded = loaded | {self.config["LABEL_FIELD"]}
        return loaded, unloaded

    # In float32, events seconds apart tie. The field is exact until the data is split.
    @wraps_method(Dataset, "_dataframe_to_interaction")
    def keep_times_exact(original: Original, self: Dataset, data: pd.DataFrame) -> Batch:
        interaction, field = original(self, data), self.time_field
        if (
            self.config["MODEL_TYPE"] in (ModelType.GENERAL, ModelType.TRADITIONAL)
            and field in data
            and self.field2type[field] == FeatureType.FLOAT
            and self.field2source[field] == FeatureSource.INTERACTION
            and field not in self.config["numerical_features"]
        ):
            interaction[field] = torch.tensor(data[field].to_numpy(np.float64))
        return interaction


def _install_splitting() -> None:
    # RecBole expects three files, and lets repeated pairs and overlap between them pass.
    @wraps_method(Dataset, "build")
    def split_by_protocol(original: Original, self: Dataset) -> list[Dataset]:
        if self.config["protocol"] and self.config["split_seed"] is not None:
            init_seed(self.config["split_seed"], self.config["reproducibility"])
        splits = original(self)
        if self.config["protocol"]:
            splits = protocols.apply_protocol(splits, self.config)
        if not is_ours(self.config.model_class):  # others may feed it to their layers
            for rows in (part.inter_feat for part in (self, *splits)):
                if self.time_field in rows and rows[self.time_field].dtype == torch.float64:
                    rows[self.time_field] = rows[self.time_field].float()
        if self.uid_field is not None:
            self.config["data_fingerprint"] = protocols.fingerprint(splits)
            if self.config["protocol"] and self.config["benchmark_filename"]:
                self.config.training_fingerprint = protocols.training_fingerprint(splits, self.config)
            for split in splits:
                # Evaluation needs the training data's popularity even when `fit` is never called.
                split.training_split = splits[0]
        return splits


def install() -> None:
    _install_reading()
    _install_splitting()
