"""HetroFair alone, three of RecBole's models, trending and the default fit on one log, untuned.

python -m benchmarks.peers LOG
"""

import sys
from typing import Any

import pandas as pd

import recbole_hetrofair as hetrofair

# Small, so that it trains in minutes on one core.
_SASREC: dict[str, Any] = {
    "MAX_ITEM_LIST_LENGTH": 10,
    "n_layers": 1,
    "inner_size": 128,
    "hidden_dropout_prob": 0.2,
    "attn_dropout_prob": 0.0,
    "train_batch_size": 512,
    "learning_rate": 0.003,
    "epochs": 30,
    "stopping_step": 5,
}
_GENERAL: dict[str, Any] = {"learning_rate": 0.005, "epochs": 100}
_COLUMNS = ["ndcg@20", "ndcg_low", "ndcg_high", "tailndcg@20", "popularitygap@20", "gini@20", "cpu_seconds"]

if __name__ == "__main__":
    log = sys.argv[1]
    tables = [
        hetrofair.compare(log, ["HetroFair"], threads=1),
        hetrofair.compare(log, ["LightGCN", "BPR"], default_fit=False, threads=1, **_GENERAL),
        hetrofair.compare(log, ["SASRec"], default_fit=False, threads=1, **_SASREC),
    ]
    table = pd.concat(tables)
    print(table.loc[~table.index.duplicated(), _COLUMNS].to_string())
