"""RecBole's sequential models on a dataset that comes split by interaction, as ours do.

RecBole expects split files to hold ready-made sequences. Here they are built from interactions, and each goes to the
split of the item that it predicts.
"""

import numpy as np
from recbole.data.dataset import SequentialDataset
from recbole.model.abstract_recommender import SequentialRecommender
from recbole.utils import ModelType

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Model, Original, RunConfig
from recbole_hetrofair.plugin.patching import wraps_method

_NEED_ENTITY_VECTORS = ("GRU4RecKG", "KSR")


def drop_default_negatives(config: RunConfig) -> None:
    """RecBole refuses its own default negatives under the loss CE, which most sequential models have by default."""
    defaults = config.internal_config_dict
    loss = config.external_config_dict.get("loss_type", defaults.get("loss_type"))
    if defaults["MODEL_TYPE"] == ModelType.SEQUENTIAL and loss == "CE":
        defaults["train_neg_sample_args"] = None


def _is_split_into_rows(dataset: SequentialDataset) -> bool:
    item_lists = dataset.iid_field + dataset.config["LIST_SUFFIX"]
    return dataset.benchmark_filename_list is not None and item_lists not in dataset.inter_feat


def _order_in_time(dataset: SequentialDataset) -> tuple[np.ndarray, np.ndarray]:
    """The order of the interactions by user and time, and in that order the number of each one's split."""
    rows = dataset.inter_feat
    needs = f"{dataset.config['model']} predicts each user's next item"
    if dataset.time_field not in rows:
        raise HetroFairError(
            f"{needs}, and {dataset.dataset_name} has no times. Convert a log that has them, with --split=temporal."
        )
    users = rows[dataset.uid_field].to_numpy()
    splits = np.repeat(np.arange(len(dataset.file_size_list)), dataset.file_size_list)
    order = np.lexsort((splits, rows[dataset.time_field].to_numpy(), users))
    is_same_user = np.diff(users[order]) == 0
    if (is_same_user & (np.diff(splits[order]) < 0)).any():
        raise HetroFairError(
            f"{needs}, and {dataset.dataset_name} has test interactions before the same user's training ones. "
            "Convert the log again with --split=temporal or --split_at."
        )
    return order, splits[order]


def _refuse_missing_features(config: RunConfig, dataset: SequentialDataset) -> None:
    model = config["model"]
    if model in _NEED_ENTITY_VECTORS and not config["preload_weight"]:
        raise HetroFairError(f"{model} needs vectors from a knowledge graph. Set preload_weight, or use GRU4Rec.")
    for key in ("selected_features", "item_attribute"):
        fields = [config[key]] if isinstance(config[key], str) else config[key] or []
        for field in fields:
            if field not in dataset.field2type:
                raise HetroFairError(
                    f"{model} needs the item column {field!r}, which is not loaded from {config['dataset']}. "
                    f"Name a column of its .item file in {key} and load_col, or use a model without item features."
                )


def install() -> None:
    @wraps_method(SequentialDataset, "_benchmark_presets")
    def accept_rows(original: Original, self: SequentialDataset) -> None:
        if not _is_split_into_rows(self):
            original(self)

    @wraps_method(SequentialDataset, "_change_feat_format")
    def build_sequences(original: Original, self: SequentialDataset) -> None:
        if not _is_split_into_rows(self):
            original(self)
            return
        # The times are still exact here. RecBole's own sort is stable, so it keeps this order where float32 ties.
        order, splits = _order_in_time(self)
        self.inter_feat = self.inter_feat.iloc[order].reset_index(drop=True)
        users = self.inter_feat[self.uid_field].to_numpy()
        original(self)
        self.data_augmentation()
        # Every interaction but a user's first has become the target of one sequence.
        target_splits = splits[1:][users[1:] == users[:-1]]
        self.inter_feat = self.inter_feat[np.argsort(target_splits, kind="stable")]
        self.file_size_list = np.bincount(target_splits, minlength=len(self.file_size_list)).tolist()

    @wraps_method(SequentialRecommender, "__init__")
    def check_features(original: Original, self: Model, config: RunConfig, dataset: SequentialDataset) -> None:
        if config["protocol"] and type(self).__module__.startswith("recbole."):
            _refuse_missing_features(config, dataset)
        original(self, config, dataset)
