"""What a history is worth: NDCG@20 of a fifth of the users when they are trained on, and when they are left out.

python -m benchmarks.new_users [DATASET...]
"""

import sys

import numpy as np
import pandas as pd

import recbole_hetrofair as hetrofair
from recbole_hetrofair.data.atomic import read_table

_SETTINGS: dict[str, dict[str, object]] = {
    "HetroFair with fair": {},
    "HetroFair alone": {"fair_weights": [0.0], "fair_popularities": [0.0], "fair_prices": []},
}


def _ndcg(lists: pd.DataFrame, test: pd.DataFrame) -> float:
    hits = lists.merge(test)
    ideal = test.groupby("user_id").size().map(lambda count: (1 / np.log2(np.arange(min(count, 20)) + 2)).sum())
    return float(((1 / np.log2(hits["rank"] + 1)).groupby(hits["user_id"]).sum() / ideal).fillna(0).mean())


def main() -> None:
    for name in sys.argv[1:] or ("amazon-beauty", "amazon-health", "epinions"):
        folder = hetrofair.prepare(name)
        train, test = (read_table(folder / f"{name}.{part}.inter") for part in ("train", "test"))
        fifth = test["user_id"].drop_duplicates().sample(frac=0.2, random_state=0)
        left_out, test = train["user_id"].isin(fifth), test[test["user_id"].isin(fifth)]
        for label, settings in _SETTINGS.items():
            with_them, without = (hetrofair.fit(rows, **settings) for rows in (train, train[~left_out]))  # type: ignore[arg-type]
            trained = _ndcg(with_them.recommend(fifth, k=20), test)
            new, popular = (_ndcg(without.recommend(fifth, given, k=20), test) for given in (train[left_out], None))
            print(
                f"{name}, {label}: trained on {trained:.4f}, from a history {new:.4f} ({new / trained:.1%}), ", end=""
            )
            print(f"popular items {popular:.4f}; blend {without.figures['fair']['chosen']['blend_weight']}", flush=True)


if __name__ == "__main__":
    main()
