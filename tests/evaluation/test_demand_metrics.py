"""The metrics of exposure and demand against plain Python."""

import itertools
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import planted_log, read_part

import recbole_hetrofair as hetrofair
from recbole_hetrofair.evaluation.demand import popularity_gap

METRICS = ["NDCG", "PopularityGap", "ProviderGini", "ProviderCoverage", "SmallProviderExposure", "SmallProviderDemand"]


def shares(counter):
    return Counter({key: value / sum(counter.values()) for key, value in counter.items()})


@pytest.fixture
def sellers():
    """By item, for a dataset with an .item file. Some items have no seller."""
    hetrofair.convert(planted_log(), "shop")
    items = sorted(set(planted_log()["item_id"]))
    sellers = {item: f"seller {int(math.sqrt(number * 5))}" for number, item in enumerate(items) if number % 7}
    lines = [f"{item}\t{sellers.get(item, '')}" for item in [*items, "never sold"]]
    Path("datasets/shop/shop.item").write_text("\n".join(["item_id:token\tseller:token", *lines]))
    return sellers


def test_a_runs_figures_equal_a_direct_calculation(sellers):
    result = hetrofair.run("LocalRidge", "shop", protocol="paper", metrics=METRICS, provider_column="seller", topk=[5])
    train, test = (pd.DataFrame(read_part("shop", part), columns=["user_id", "item_id"]) for part in ("train", "test"))
    exposure = Counter()
    for row in hetrofair.recommend(result["checkpoint"], k=5).itertuples():
        exposure[row.item_id] += 1 / math.log2(row.rank + 1)
    demand = Counter()
    for _, items in test.groupby("user_id")["item_id"]:
        demand.update(dict.fromkeys(items, 1 / len(items)))
    rows = Counter(train["item_id"])
    by_popularity = sorted(dict.fromkeys([*train["item_id"], *test["item_id"]]), key=lambda item: -rows[item])
    excess = itertools.accumulate(shares(exposure)[item] - shares(demand)[item] for item in by_popularity)

    def by_seller(amounts):
        totals = Counter(dict.fromkeys(sorted(set(sellers.values())), 0))
        for item, seller in sellers.items():
            totals[seller] += amounts[item]
        return shares(totals)

    names = [name for name, _ in by_seller(rows).most_common()]
    small = names[len(names) // 10 :]
    shown = np.array([by_seller(exposure)[name] for name in names])
    expected = {
        "popularitygap@5": max(excess),
        "providergini@5": np.abs(shown[:, None] - shown).sum() / (2 * len(shown)),
        "providercoverage@5": np.mean(shown > 0),
        "smallproviderexposure@5": sum(by_seller(exposure)[name] for name in small),
        "smallproviderdemand@5": sum(by_seller(demand)[name] for name in small),
    }
    assert {key: result["test_result"][key] for key in expected} == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("column", "message"), [(None, "Set --provider_column"), ("seler", "seller")])
def test_a_missing_column_is_named(sellers, column, message):
    with pytest.raises(hetrofair.HetroFairError, match=message):
        hetrofair.run("LocalRidge", "shop", metrics=METRICS, provider_column=column)


def test_the_curves_of_several_windows_are_averaged_first():
    assert popularity_gap([np.array([0, 0.4, 0]), np.array([0, 0.4, 0, 0, 0])]) == pytest.approx(0.3)
