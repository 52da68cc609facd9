"""Ranking items that have no row from their titles, on CiteULike-a, and the share of the exposure that they get.

python -m benchmarks.new_items FOLDER [--text_model=NAME]
FOLDER has train.csv, valid.csv, test.csv and items.csv.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd

import recbole_hetrofair as hetrofair
from benchmarks.next_rows import K, ndcg


def ndcg_among_new(model: hetrofair.Recommender, held_out: pd.DataFrame) -> float:
    wanted = held_out.groupby("user_id")["item_id"].agg(set)
    lists = model.recommend(wanted.index, k=K, allow=held_out["item_id"]).groupby("user_id")["item_id"].agg(list)
    return float(np.mean([ndcg(lists[user], items) for user, items in wanted.items()]))


def _shares(model: hetrofair.Recommender, k: int) -> str:
    lists = model.recommend(k=k)
    exposure = (1 / np.log2(lists["rank"] + 1)).groupby(lists["item_id"]).sum()
    new = exposure.reindex(model.new_item_ids, fill_value=0)
    return f"at {k}: {new.sum() / exposure.sum():.4f}, of which ten items have {new.nlargest(10).sum() / new.sum():.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--text_model")
    parser.add_argument("--shares", action="store_true")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    tables = {
        name: pd.read_csv(arguments.folder / f"{name}.csv", dtype=str) for name in ("train", "valid", "test", "items")
    }
    train, items = tables["train"], tables["items"]

    def catalog_with(part: str) -> pd.DataFrame:
        return items[items["item_id"].isin([*train["item_id"], *tables[part]["item_id"]])]

    # Only the order among new items counts here, so the other items' blend is not searched.
    model = hetrofair.fit(
        train, "LocalRidge", catalog=catalog_with("valid"), preset=None, text_model=arguments.text_model
    )
    print(f"validation items: NDCG@{K} {ndcg_among_new(model, tables['valid']):.4f}", flush=True)
    model = hetrofair.refresh(train, model, catalog=catalog_with("test"))
    print(f"test items: NDCG@{K} {ndcg_among_new(model, tables['test']):.4f}", flush=True)
    for share in (0.02, 0.05, 0.2) if arguments.shares else ():
        model = hetrofair.refresh(train, model, new_item_share=share)
        print(f"share {share}: {_shares(model, 20)}; {_shares(model, 10)}", flush=True)


if __name__ == "__main__":
    main()
