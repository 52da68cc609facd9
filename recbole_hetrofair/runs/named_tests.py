"""A dataset's named tests. They are read only once a model is final, so nothing can be chosen on them."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.locate import named_tests_digest
from recbole_hetrofair.evaluation.batches import measure
from recbole_hetrofair.evaluation.collector import pairs_of
from recbole_hetrofair.evaluation.further_tests import FurtherTest
from recbole_hetrofair.runs import results
from recbole_hetrofair.runs.records import ResultRecord
from recbole_hetrofair.training.pipeline import Data

_METRICS = ("NDCG", "Recall", "MRR", "TrecMAP", "PRU", "PRI")


def further_test(config: RunConfig, data: Data, users: pd.Series, items: pd.Series) -> FurtherTest:
    known_users, known_items = np.concatenate([pairs_of(split) for split in data.known_splits(config)], axis=1)
    return FurtherTest.of(users, items, data.ids(), pairs_of(data.train.dataset), (known_users, known_items))


def _read_named_tests(config: RunConfig) -> dict[str, pd.DataFrame]:
    fields = [config["USER_ID_FIELD"], config["ITEM_ID_FIELD"]]
    tables = {}
    for name, path in atomic.named_test_files(Path(config["data_path"])).items():
        table = atomic.read_part(path)
        if not set(fields) <= set(table) or table[fields].isna().any(axis=None):
            raise HetroFairError(f"A row of {path} lacks its user or its item. Make it with `convert --named_test`.")
        tables[name] = table
    return tables


def check_named_tests(config: RunConfig) -> None:
    """A damaged file must not cost a training."""
    _read_named_tests(config)


def named_test_tables(config: RunConfig, data: Data) -> dict[str, pd.DataFrame]:
    return _read_named_tests(config) | getattr(data.dataset, "redrawn_tests", {})


@torch.no_grad()
def add_named_tests(record: ResultRecord, config: RunConfig, data: Data, scores_of: Callable[[Tensor], Tensor]) -> None:
    record.named_tests_digest = named_tests_digest(Path(config["data_path"]))
    metrics = [*_METRICS, *results.further_metrics(config)]
    for name, table in named_test_tables(config, data).items():
        test = further_test(config, data, table[config["USER_ID_FIELD"]], table[config["ITEM_ID_FIELD"]])
        if not test.held_out.nnz:  # a new split has put all of its pairs into training
            continue
        ranking = test.rank(scores_of, max(config["topk"]))
        popularity = test.graph.item_degree
        record.named_tests[name] = measure(config, metrics, ranking, popularity)
        record.named_test_details[name] = asdict(results.ranking_details(config, ranking, test.graph, test.user_ids))
