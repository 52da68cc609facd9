"""Accuracy and evenness on what happened next, on the six public logs.

python -m benchmarks.replay FOLDER [PART...] [--logs=NAME,...]
FOLDER has a folder for each log, with log.csv.gz and perhaps items.csv.
"""

import argparse
import itertools
import logging
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import scipy.sparse as sp

import recbole_hetrofair as hetrofair
from benchmarks import next_rows
from benchmarks.next_rows import K, Lister, Lists
from recbole_hetrofair.core.reranking.prices import sampled_users
from recbole_hetrofair.core.reranking.terms import TERMS
from recbole_hetrofair.production.fitting import banded_scores, targets

_VALIDATION, _TEST = range(90, 95), range(95, 100)
_DATES = (75, 81, 87, 93, 99)


class Log:
    def __init__(self, folder: Path, scratch: str) -> None:
        self.name, self.catalog = folder.name, folder / "items.csv"
        self.rows = next_rows.read(folder)
        self._scratch = scratch

    def fit(self, rows: pd.DataFrame | None = None, **settings: Any) -> hetrofair.Recommender:
        """Fits of the same rows share the graph's training."""
        return hetrofair.fit(self.rows if rows is None else rows, checkpoint_dir=self._scratch, **settings)

    def show(self, label: str, values: tuple[Any, ...] | dict[str, float], note: object = "") -> None:
        if isinstance(values, dict):
            values = tuple(
                values[f"{name}@{K}"] for name in ("ndcg", "tailndcg", "popularitygap", "gini", "itemrecall")
            )
        print(f"{self.name:15} {label:32} {' / '.join(f'{value:.4f}' for value in values)}  {note}", flush=True)

    def show_fit(self, label: str, **settings: Any) -> dict[str, Any]:
        figures = self.fit(**settings).figures
        replay, ratio = figures["replay"], figures["test_result"][f"ndcg@{K}"] / figures["trending"][f"ndcg@{K}"]
        strength = figures["fair"]["chosen"]["price_strength"]
        lift = figures["fair"]["chosen"]["tail_lift"]
        note = f"{ratio:.2f} x trending, {replay['difference_interval']}, price {strength}, lift {lift}"
        self.show(label, figures["test_result"] | figures["groups"], f"{note} {replay['with_new_items'] or ''}")
        return figures


def _served(model: hetrofair.Recommender, users: list[str]) -> Lists:
    return model.recommend(users, k=K).groupby("user_id")["item_id"].agg(list).to_dict()


def _als(factors: int, regularisation: float) -> Lister:
    def lists(past: pd.DataFrame, users: list[str]) -> Lists:
        from implicit.als import AlternatingLeastSquares

        pairs = past.drop_duplicates(["user_id", "item_id"])
        (rows, user_ids), (columns, item_ids) = pd.factorize(pairs["user_id"]), pd.factorize(pairs["item_id"])
        matrix = sp.csr_matrix((np.ones(len(pairs), np.float32), (rows, columns)))
        model = AlternatingLeastSquares(
            factors, regularisation, alpha=5.0, iterations=10, random_state=0, num_threads=1
        )
        model.fit(matrix, show_progress=False)
        numbers = user_ids.get_indexer(users)
        found, _ = model.recommend(numbers, matrix[numbers], N=K)
        return {user: item_ids[items].tolist() for user, items in zip(users, found, strict=True)}

    return lists


def headline(log: Log) -> None:
    figures = log.show_fit("HetroFair")
    log.show("HetroFair alone", (figures["model_alone"]["test_result"][f"ndcg@{K}"],))
    log.show("trending", figures["trending"], f"half-life {figures['replay']['half_life']}")
    log.show("popular", figures["most_popular"], figures["judged"] | {"days": figures["replay"]["window_days"]})
    visitors = log.show_fit("LocalRidge", model="LocalRidge")["visitors"]
    of_visitors = tuple(visitors[key][f"ndcg@{K}"] for key in ("test_result", "baseline_result"))
    log.show("visitors / trending", of_visitors, visitors["items_shown_and_hit"])


def peers(log: Log) -> None:
    """Without any term of time, and without prices. ALS takes the best of four settings on the validation windows."""
    others = {f"{name}_weight": 0 for name in TERMS if name not in ("model", "local_ridge")}
    del others["popularity_weight"]
    log.show_fit("LocalRidge alone", model="LocalRidge", fair_prices=[0], tail_lift=0, fair_popularities=[0], **others)
    tried = {
        settings: next_rows.means(next_rows.on_windows(log.rows, _als(*settings), _VALIDATION))[0]
        for settings in itertools.product((16, 64), (10.0, 100.0))
    }
    best = max(tried, key=tried.__getitem__)
    log.show("ALS", next_rows.means(next_rows.on_windows(log.rows, _als(*best), _TEST)), best)


def budgets(log: Log) -> None:
    further = {"amazon-office": [0.45], "online-retail": [0.3]}.get(log.name, [])
    for budget in sorted([0, 0.1, 0.35, *further]):
        log.show_fit(f"budget {budget}", accuracy_budget=budget)


def large_catalogue(log: Log) -> None:
    """Prices from the best scores of each band, and from whole rows."""
    if log.name != "movietweetings":
        return
    for budget in (0.03, 0.1, 0.2):
        log.show_fit(f"bands, budget {budget}", model="LocalRidge", accuracy_budget=budget)
        with mock.patch.object(banded_scores, "LEAST_KEPT", 10**6):
            log.show_fit(f"whole rows, budget {budget}", model="LocalRidge", accuracy_budget=budget)


def providers(log: Log) -> None:
    if log.name not in ("amazon-office", "steam", "amazon-beauty"):
        return
    for label, share in (("providers reported", 0), ("providers given their demand", None)):
        figures = log.show_fit(label, catalog=log.catalog, provider_column="provider", small_provider_share=share)
        print({key: value for key, value in figures["exposure"]["providers"].items() if key != "largest"}, flush=True)


def shares(log: Log) -> None:
    """A random 1% of the items is promoted. The share is measured on users whose lists it was not set on."""
    if log.name != "steam":
        return
    catalog = pd.read_csv(log.catalog, dtype=str)[["item_id"]]
    is_promoted = np.random.default_rng(0).random(len(catalog)) < 0.01
    catalog["promoted"] = np.where(is_promoted, "yes", "no")
    past, _ = next_rows.cut(log.rows, 0.98, 1)

    def share_among_other_users(model: hetrofair.Recommender) -> float:
        degrees = np.diff(model.content.arrays["history.starts"])
        used = sampled_users(degrees, targets.MOST_USERS, model.figures["seed"])
        lists = model.recommend(np.delete(model.user_ids, used - 1).tolist(), k=K)
        exposure = 1 / np.log2(lists["rank"] + 1)
        return exposure[lists["item_id"].isin(catalog["item_id"][is_promoted])].sum() / exposure.sum()

    for share in (0.02, 0.1, 0.3):
        model = log.fit(past, model="LocalRidge", catalog=catalog, share={"promoted=yes": share})
        met = share_among_other_users(model), share_among_other_users(hetrofair.refresh(log.rows, model))
        log.show(f"share {share}: fit / refresh", met, model.figures["replay"]["share_costs"])


def repeats(log: Log) -> None:
    if log.name == "online-retail":
        log.show(
            "own most frequent items", log.show_fit("repeats, budget 0", repeats=True, accuracy_budget=0)["own_items"]
        )


def text(log: Log) -> None:
    if log.catalog.exists():
        for share in (0.02, 0.05, 0.2) if log.name == "amazon-office" else (0.05,):
            log.show_fit(f"words, new items {share}", catalog=log.catalog, new_item_share=share)


def dates(log: Log) -> None:
    """A file fitted on all rows before a date, and its served lists on the next 1% of the rows."""
    for percent in _DATES:
        past, rows = next_rows.cut(log.rows, percent / 100, percent * 1.01 / 100)
        model, wanted = log.fit(past), next_rows.first_time_items(past, rows)
        replay = model.figures["replay"]
        served = next_rows.judge(_served(model, list(wanted)), past, wanted).ndcg
        trend = next_rows.judge(next_rows.trending(replay["half_life"])(past, list(wanted)), past, wanted).ndcg
        margin = 1.96 * np.std(served) / np.sqrt(len(served))
        values = model.figures["test_result"][f"ndcg@{K}"], np.mean(served), np.mean(trend)
        log.show(
            f"{percent}%: printed / served / trending",
            values,
            f"printed {replay['ndcg_interval']}, served ±{margin:.4f}",
        )


def freshness(log: Log) -> None:
    """A file that is 1% of the rows old, and the same refreshed, on the 0.2% of the rows that follow."""
    if log.name != "deskdrop":
        return
    stale_values, fresh_values = [], []
    for percent in _DATES[:-1]:
        stale = log.fit(next_rows.cut(log.rows, percent / 100, 1)[0])
        past, rows = next_rows.cut(log.rows, (percent + 1) / 100, (percent + 1.2) / 100)
        wanted = next_rows.first_time_items(past, rows)
        stale_values += next_rows.judge(_served(stale, list(wanted)), past, wanted).ndcg
        fresh_values += next_rows.judge(_served(hetrofair.refresh(past, stale), list(wanted)), past, wanted).ndcg
    log.show("stale / refreshed", (np.mean(stale_values), np.mean(fresh_values)), f"{len(stale_values)} lists")


_PARTS: dict[str, Callable[[Log], None]] = {
    part.__name__: part
    for part in (headline, peers, budgets, large_catalogue, providers, shares, repeats, text, dates, freshness)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=list(_PARTS))
    parser.add_argument("--logs", default=",".join(next_rows.LOGS))
    parser.add_argument("--scratch", help="a folder that keeps the graph's trainings between calls")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        for part, name in itertools.product(arguments.parts, arguments.logs.split(",")):
            _PARTS[part](Log(arguments.folder / name, arguments.scratch or scratch))


if __name__ == "__main__":
    main()
