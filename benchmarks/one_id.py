"""How far one id can move other people's lists, on the public logs.

python -m benchmarks.one_id FOLDER [--logs=NAME,...] [--model=LocalRidge] [--model_files=PATTERN]
Each log is fitted, and refreshed with and without the rows of one more id at its last time. PATTERN names model files
that were fitted on the whole logs already, with {} for a log's name.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd

import recbole_hetrofair as hetrofair
from benchmarks import next_rows

_K = 10
_SAMPLED_USERS = 2000
_VISITOR = "a visitor"


def _entries(model: hetrofair.Recommender, users: list[str]) -> pd.DataFrame:
    return model.recommend([*users, _VISITOR], k=_K)[["user_id", "item_id"]]


def _with_rows_of_one_id(log: pd.DataFrame, items: list[str]) -> pd.DataFrame:
    rows = pd.DataFrame({"user_id": "one id", "item_id": items, "timestamp": log["timestamp"].max()})
    return pd.concat([log, rows], ignore_index=True)


def _shares(entries: pd.DataFrame, is_counted: np.ndarray) -> str:
    is_visitor = (entries["user_id"] == _VISITOR).to_numpy()
    return f"users {is_counted[~is_visitor].mean():6.1%}   visitor {is_counted[is_visitor].mean():4.0%}"


def _kept(before: pd.DataFrame, after: pd.DataFrame) -> str:
    return _shares(before, pd.MultiIndex.from_frame(before).isin(pd.MultiIndex.from_frame(after)))


def measure(name: str, log: pd.DataFrame, model: hetrofair.Recommender) -> None:
    generator = np.random.default_rng(0)
    users = generator.permutation(model.user_ids)[:_SAMPLED_USERS].tolist()
    before = _entries(hetrofair.refresh(log, model), users)

    def after(changed_log: pd.DataFrame) -> pd.DataFrame:
        return _entries(hetrofair.refresh(changed_log, model), users)

    for count in (1, 10):
        new_items = [f"new item {number}" for number in range(count)]
        entries = after(_with_rows_of_one_id(log, new_items))
        places = _shares(entries, entries["item_id"].isin(new_items).to_numpy())
        print(f"{name:15} {f'places of {count} new items':32} {places}", flush=True)
    old_items = log["item_id"].unique()
    for label, items in (("random", generator.permutation(old_items)[:500]), ("oldest", old_items[:500])):
        kept = _kept(before, after(_with_rows_of_one_id(log, items.tolist())))
        print(f"{name:15} {f'kept after the 500 {label} items':32} {kept}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--logs", default=",".join(next_rows.LOGS))
    parser.add_argument("--model", default="HetroFair")
    parser.add_argument("--model_files")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.logs.split(","):
        log = next_rows.read(arguments.folder / name)
        if arguments.model_files:
            measure(name, log, hetrofair.load(arguments.model_files.format(name)))
        else:
            measure(name, log, hetrofair.fit(log, arguments.model))


if __name__ == "__main__":
    main()
