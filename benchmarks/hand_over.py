"""A new item's exposure over its first rows.

python -m benchmarks.hand_over LOG_FOLDER [--model=LocalRidge] [--items=5]
The log's first 97% is fitted with its catalogue. Some new items, from the most shown down, then get five rows each, one
for each refresh, by users drawn at random. The last lines judge the lists with and without a hand-over on real rows.
"""

import argparse
import logging
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import recbole_hetrofair as hetrofair
from benchmarks import next_rows
from recbole_hetrofair.production.fitting import builder

_ROWS = 5


def _exposure(model: hetrofair.Recommender) -> pd.Series:
    """By item, in units of one first place."""
    lists = model.recommend(k=next_rows.K, threads=1)
    return (1 / np.log2(lists["rank"] + 1)).groupby(lists["item_id"]).sum()


def first_rows(model: hetrofair.Recommender, log: pd.DataFrame, n_items: int) -> None:
    exposure = _exposure(model)
    shown = exposure[exposure.index.isin(model.new_item_ids)].sort_values(ascending=False).index
    items = shown[np.unique(np.geomspace(1, min(len(shown), 30), n_items).astype(int) - 1)].tolist()
    steps = [exposure[items]]
    first_for_visitors = []
    generator = np.random.default_rng(0)
    for _ in range(_ROWS):
        users = generator.choice(model.user_ids, len(items))
        log = pd.concat([log, pd.DataFrame({"user_id": users, "item_id": items, "timestamp": log["timestamp"].max()})])
        model = hetrofair.refresh(log, model)
        steps.append(_exposure(model).reindex(items, fill_value=0))
        first_for_visitors.append(model.recommend_one().items[0] in items)
    table = pd.concat(steps, axis=1, keys=range(_ROWS + 1))
    factors = np.exp(np.abs(np.diff(np.log(table.clip(lower=1e-9)))))
    print(table.round(1).assign(largest_factor=factors.max(axis=1).round(2)))
    print("One of them is first for visitors, after each row:", first_for_visitors)


def on_real_rows(model: hetrofair.Recommender, log: pd.DataFrame) -> None:
    past, later = next_rows.cut(log, 0.985, 1)
    wanted = next_rows.first_time_items(past, later)
    with_hand_over = hetrofair.refresh(past, model)
    with mock.patch.object(builder, "exposure_while_new", return_value={}):
        without = hetrofair.refresh(past, model)
    for label, each in (("with the hand-over", with_hand_over), ("without", without)):
        lists = each.recommend(list(wanted), k=next_rows.K).groupby("user_id")["item_id"].agg(list).to_dict()
        ndcg, tail_ndcg, _ = next_rows.means([next_rows.judge(lists, past, wanted)])
        print(f"{label:20} NDCG {ndcg:.4f}   TailNDCG {tail_ndcg:.4f}   ({len(wanted)} users)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="HetroFair")
    parser.add_argument("--model_file", help="fitted on the first 97%% already")
    parser.add_argument("--items", type=int, default=5)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    log = next_rows.read(arguments.folder)
    past, _ = next_rows.cut(log, 0.97, 1)
    if arguments.model_file:
        model = hetrofair.load(arguments.model_file)
    else:
        model = hetrofair.fit(past, arguments.model, catalog=arguments.folder / "items.csv", threads=1)
    first_rows(model, past, arguments.items)
    on_real_rows(model, log)


if __name__ == "__main__":
    main()
