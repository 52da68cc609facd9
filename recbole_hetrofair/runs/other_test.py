"""A checkpoint on a dataset that has its training interactions, and another test."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.evaluation.collector import pairs_of
from recbole_hetrofair.evaluation.further_tests import FurtherTest
from recbole_hetrofair.runs.named_tests import further_test
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.protocols import check_fingerprint, known_sizes


def _trained_on(stored: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any] | None:
    """A checkpoint that does not say it can still be told from its own dataset, if that is as it was."""
    if "training_fingerprint" in stored:
        return stored["training_fingerprint"]
    config = pipeline.stored_config(stored, general_only=True, changes=changes)
    pipeline.load_data(config)
    check_fingerprint(config, stored["config"].get("data_fingerprint"))
    return vars(config).get("training_fingerprint")


def as_other_test(
    stored: Mapping[str, Any], changes: Mapping[str, Any], config: RunConfig, data: pipeline.Data
) -> FurtherTest:
    """Return the dataset's test, and give `data` the ids of the checkpoint's model in place of the test's.

    The ids that only the model's own test had are not known any more, so they get names that nothing has.
    """
    expected = _trained_on(stored, changes)
    found = vars(config).get("training_fingerprint")
    if expected is None or found is None or expected["digest"] != found["digest"]:
        raise HetroFairError(
            f"The dataset in {config['data_path']} has changed since this model was trained on "
            f"{stored['config']['dataset']}, and not only in its test. Train again, or point --dataset and --data_path "
            "at the original files."
        )
    users, items = (pd.Series(ids[codes]) for ids, codes in zip(data.ids(), pairs_of(data.test.dataset), strict=True))
    tokens = data.dataset.field2id_token  # all parts share this dict
    fields = data.dataset.uid_field, data.dataset.iid_field
    for field, n_known, size in zip(fields, known_sizes(data.known_splits(config)), expected["sizes"], strict=True):
        unnamed = [f"\t{number}" for number in range(n_known, size)]
        tokens[field] = np.array([*tokens[field][:n_known], *unnamed])
    return further_test(config, data, users, items)
