"""Turning RecBole's splits into the training, validation and test data of a protocol."""

import hashlib
import json
import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from recbole.data.interaction import cat_interactions
from recbole.utils import EvaluatorType, FeatureType, InputType, ModelType

from recbole_hetrofair.config.keys import reads_labels
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import RunConfig, Split
from recbole_hetrofair.core.common.protocol_labels import SETTINGS_ON_TEST
from recbole_hetrofair.core.data.splits import (
    TooFewRows,
    balanced_counts,
    count_unseen_ids,
    first_occurrences,
    hold_out_last,
    hold_out_of_each_item,
    pair_keys,
)
from recbole_hetrofair.evaluation.collector import pairs_of, times_of

logger = logging.getLogger(__name__)

SELECTION = {"holdout": "epoch chosen on validation data", "paper": "epoch chosen on test data"}
# No setting of a user's: `fit` sets it for its last training, which is never tested.
ALL_ROWS = "train_on_all_rows"
# Beyond RecBole's own keys, these decide which interaction goes where.
SPLIT_KEYS = ("protocol", "seed", "split_seed", "valid_seed", "valid_ratio", "valid_split", "train_on_valid", ALL_ROWS)


def _epoch_selection(config: RunConfig, validated: bool) -> str:
    if config["MODEL_TYPE"] == ModelType.TRADITIONAL:
        return "fitted once, with no epoch to choose"
    if validated:
        return SELECTION[config["protocol"] or "holdout"]
    return "last epoch kept, " + (
        "trained on validation data too" if config["train_on_valid"] else "with no validation"
    )


def selection(config: RunConfig, validated: bool) -> str:
    """What was done to arrive at the weights, and whether test data had a part in the settings."""
    searches_on_test = config["protocol"] == "paper" and config["preset"] in ("fair", "frontier")
    remark = f"; {SETTINGS_ON_TEST}" if config["tuned_on_test"] or searches_on_test else ""
    return _epoch_selection(config, validated) + remark


def stored_selection(config: RunConfig, checkpoint: Mapping[str, Any]) -> str:
    if "progress" in checkpoint:
        return selection(config, checkpoint["progress"]["best_epoch"] is not None)
    return selection(config, math.isfinite(checkpoint.get("best_valid_score", math.nan)))


def _subset(split: Split, mask: np.ndarray) -> Split:
    return split.copy(split.inter_feat[torch.from_numpy(np.flatnonzero(mask))])


def _nothing(split: Split) -> Split:
    return _subset(split, np.zeros(0, bool))


def _joined(first: Split, second: Split) -> Split:
    return first.copy(cat_interactions([first.inter_feat, second.inter_feat]))


def _without_repeats(splits: list[Split]) -> list[Split]:
    """A pair counts once, in the first split that has it."""
    first = first_occurrences(np.concatenate([pair_keys(*pairs_of(split)) for split in splits]))
    if first.all():
        return splits
    logger.warning(
        "Dropped %d interactions that repeat a user-item pair, within a split or across splits.", (~first).sum()
    )
    masks = np.split(first, np.cumsum([len(split) for split in splits])[:-1])
    return [_subset(split, mask) for split, mask in zip(splits, masks, strict=True)]


def _hold_out(train: Split, config: RunConfig) -> tuple[Split, Split]:
    users, times, ratio = pairs_of(train)[0], times_of(train), config["valid_ratio"]
    if times is None or config["valid_split"] in (None, "random", "balanced"):
        seed = next(config[key] for key in ("valid_seed", "split_seed", "seed") if config[key] is not None)
        order = np.random.default_rng(seed).permutation(len(users))
    else:
        order = np.argsort(times, kind="stable")
    if config["valid_split"] == "balanced":
        items = pairs_of(train)[1]
        held = hold_out_of_each_item(items, order, balanced_counts(np.bincount(items), ratio * len(items)))
    else:
        held = hold_out_last(np.zeros_like(users) if config["valid_split"] == "date" else users, order, ratio)
    # Every history may be too short for the ratio to reach one item, or every late interaction may be a new user's.
    if count_unseen_ids(users[held], users[~held]) == len(np.unique(users[held])):
        held = hold_out_last(users, order, ratio, at_least=1)
    if not held.any():
        raise TooFewRows("No user has two training items, so none can go to validation. Use more data.")
    return _subset(train, ~held), _subset(train, held)


def _learns_from_labels(config: RunConfig) -> bool:
    """With sampled negatives, RecBole labels every interaction as liked."""
    draws_negatives = config["train_neg_sample_args"]["distribution"] != "none"
    return config["MODEL_INPUT_TYPE"] == InputType.POINTWISE and not draws_negatives and reads_labels(config)


def without_dislikes(splits: list[Split], config: RunConfig) -> list[Split]:
    """The training, validation and test data, without dislikes wherever they would count as liked."""
    field, train = config["LABEL_FIELD"], splits[0]
    if field not in train.inter_feat or train.field2type[field] != FeatureType.FLOAT:
        return splits
    judges_labels = config["eval_type"] == EvaluatorType.VALUE
    kept = []
    for split, uses_labels in zip(splits, (_learns_from_labels(config), judges_labels, judges_labels), strict=True):
        liked = torch.nonzero(split.inter_feat[field] > 0).flatten()
        kept.append(split if uses_labels else split.copy(split.inter_feat[liked]))
    if n_dislikes := sum(map(len, splits)) - sum(map(len, kept)):
        logger.info("Left out %d interactions whose %s marks them as not liked.", n_dislikes, field)
    return kept


def _refuse_empty(train: Split, test: Split, config: RunConfig, remedy: str) -> None:
    for name, split in (("training", train), ("test", test)):
        if not len(split):
            raise HetroFairError(f"{config['dataset']} has no {name} interactions{remedy}")


def apply_protocol(splits: list[Split], config: RunConfig) -> list[Split]:
    """From (train, test) or (train, valid, test) to the three splits that RecBole expects."""
    if len(splits) not in (2, 3):
        raise HetroFairError(f"The data has {len(splits)} parts. Give train and test, or train, valid and test.")
    if not config["repeatable"]:
        splits = _without_repeats(splits)
    _refuse_empty(splits[0], splits[-1], config, ". Check its files and its split.")
    train, valid, test = without_dislikes(_three_splits(splits, config), config)
    if not config[ALL_ROWS]:
        _refuse_empty(train, test, config, " that are liked. Check threshold and LABEL_FIELD.")
    return [train, valid, test]


def _three_splits(splits: list[Split], config: RunConfig) -> list[Split]:
    train, test = splits[0], splits[-1]
    valid = splits[1] if len(splits) == 3 else _nothing(train)
    if config[ALL_ROWS]:
        return [_joined(_joined(train, valid), test), _nothing(train), _nothing(train)]
    if config["protocol"] == "paper":
        logger.warning("Protocol paper: the epoch is chosen on test data, so the metrics are optimistic.")
        return [_joined(train, valid), _subset(test, np.ones(len(test), bool)), test]
    if config["train_on_valid"]:
        return [_joined(train, valid), _nothing(train), test]
    if len(splits) == 2:
        train, valid = _hold_out(train, config)
    return [train, valid, test]


def fingerprint(splits: list[Split]) -> str:
    """Changes if an id's number changes, or an interaction moves between splits."""
    digest, train = hashlib.sha256(), splits[0]
    for field in (train.uid_field, train.iid_field):
        digest.update(json.dumps(train.field2id_token[field].tolist()).encode())
    for split in splits:
        digest.update(np.sort(pair_keys(*pairs_of(split))).astype("<i8").tobytes() + b"|")
    return digest.hexdigest()[:16]


def training_fingerprint(splits: list[Split], config: RunConfig) -> dict[str, Any]:
    """What must be the same to judge a model on another test, and the sizes that the model was built with."""
    known = splits[:1] if config["protocol"] == "paper" else splits[:2]
    train = splits[0]
    digest = hashlib.sha256()
    for field, n_known in zip((train.uid_field, train.iid_field), known_sizes(known), strict=True):
        digest.update(json.dumps(train.field2id_token[field][:n_known].tolist()).encode())
    for split in known:
        digest.update(np.sort(pair_keys(*pairs_of(split))).astype("<i8").tobytes() + b"|")
    return {"digest": digest.hexdigest()[:16], "sizes": [train.user_num, train.item_num]}


def known_sizes(known: list[Split]) -> list[int]:
    """In a dataset that comes split, the ids of these parts have the numbers below these."""
    return [1 + int(np.concatenate(codes).max()) for codes in zip(*map(pairs_of, known), strict=True)]


def check_fingerprint(config: RunConfig, expected: str | None) -> None:
    """Call once the data is split, which leaves its fingerprint in the config."""
    if expected is not None and config["data_fingerprint"] != expected:
        raise HetroFairError(
            f"The dataset in {config['data_path']} has changed since this model was trained. "
            "Train again, or point --data_path at the original files."
        )
