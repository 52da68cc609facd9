"""The lists beside one item, on what its users took next, judged with plain pandas.

python -m benchmarks.beside_items FOLDER [--logs=NAME,...] [--kinds=alike,next] [--output=PATTERN]
Each log's first 97% is fitted with its catalogue. `--kinds=` asks for no kind, as a release without kinds needs.
PATTERN names the model files to keep, with {} for a log's name.
"""

import argparse
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import recbole_hetrofair as hetrofair
from benchmarks import next_rows

_K = 10


def _ndcg(listed: list[str], wanted: set[str]) -> float:
    gains = 1 / np.log2(np.arange(2, _K + 2))
    return gains[: len(listed)] @ [item in wanted for item in listed] / gains[: len(wanted)].sum()


def measure(folder: Path, kinds: list[str], output: str | None) -> None:
    past, later = next_rows.cut(next_rows.read(folder), 0.97, 1)
    model = hetrofair.fit(past, catalog=folder / "items.csv", threads=1, output=output)
    categories = pd.read_csv(folder / "items.csv", dtype=str).set_index("item_id").filter(like="category").squeeze()
    wanted = next_rows.first_time_items(past, later)
    last_items = past.groupby("user_id")["item_id"].last()[list(wanted)]
    for kind in kinds:
        options: dict[str, Any] = {"kind": kind} if kind else {}
        table = model.similar(last_items.unique(), k=_K, **options)
        lists = table.groupby("item_id")["similar_item_id"].agg(list)
        ndcg = np.mean([_ndcg(lists.get(item, []), wanted[user]) for user, item in last_items.items()])
        is_same = table["item_id"].map(categories) == table["similar_item_id"].map(categories)
        print(f"{folder.name:15} {kind or 'default':8} NDCG@{_K} {ndcg:.4f}   same category {is_same.mean():.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--logs", default="amazon-office,amazon-beauty")
    parser.add_argument("--kinds", default="alike,next")
    parser.add_argument("--output")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.logs.split(","):
        measure(arguments.folder / name, arguments.kinds.split(","), arguments.output and arguments.output.format(name))


if __name__ == "__main__":
    main()
