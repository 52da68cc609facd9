"""Interactions whose label says that the user did not like the item. `threshold` makes such labels from ratings."""

import logging

import torch
from recbole.utils import EvaluatorType, FeatureType, InputType

from recbole_hetrofair.config.keys import reads_labels
from recbole_hetrofair.core.common.interfaces import RunConfig, Split

logger = logging.getLogger(__name__)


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
