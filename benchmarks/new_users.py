"""What a history is worth: NDCG@20 of a fifth of the users when they are trained on, and when they are left out."""

import argparse
import itertools
from typing import Any

import numpy as np
import pandas as pd

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.data.atomic import read_table

# The held-out figures of a fit are of no use here, so it need not refit.
_BLENDED: dict[str, Any] = {"refit": False}
_ALONE = _BLENDED | {"fair_weights": [0.0], "fair_popularities": [0.0], "fair_prices": []}


def _ndcg(lists: pd.DataFrame, test: pd.DataFrame) -> float:
    hits = lists.merge(test)
    ideal = test.groupby("user_id").size().map(lambda count: (1 / np.log2(np.arange(min(count, 20)) + 2)).sum())
    return float(((1 / np.log2(hits["rank"] + 1)).groupby(hits["user_id"]).sum() / ideal).fillna(0).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="*", default=["amazon-beauty", "amazon-health", "epinions"])
    parser.add_argument("--alone", action="store_true", help="HetroFair's vectors without the blend or prices")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="each draws another fifth")
    arguments = parser.parse_args()
    for name, seed in itertools.product(arguments.datasets, arguments.seeds):
        folder = hetrofair.prepare(name)
        train, test = (read_table(folder / f"{name}.{part}.inter") for part in ("train", "test"))
        fifth = test["user_id"].drop_duplicates().sample(frac=0.2, random_state=seed)
        left_out, test = train["user_id"].isin(fifth), test[test["user_id"].isin(fifth)]
        settings = _ALONE if arguments.alone else _BLENDED
        with_them, without = (hetrofair.fit(rows, **settings) for rows in (train, train[~left_out]))
        trained = _ndcg(with_them.recommend(fifth, k=20), test)
        new, popular = (_ndcg(without.recommend(fifth, given, k=20), test) for given in (train[left_out], None))
        print(f"{name}, {seed}: trained on {trained:.4f}, from a history {new:.4f} ({new / trained:.1%}), ", end="")
        print(f"popular items {popular:.4f}; blend {without.figures['fair']['chosen']['blend_weight']}", flush=True)


if __name__ == "__main__":
    main()
