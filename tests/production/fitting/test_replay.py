"""The replay against plain pandas."""

import json
import weakref
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import TESTS, assert_same_lists, shop_catalog, shop_log, slow
from scipy.optimize import minimize
from scipy.special import logsumexp

import recbole_hetrofair as hetrofair
from benchmarks import next_rows
from recbole_hetrofair.production.backtest import windows
from recbole_hetrofair.production.backtest.snapshot import Snapshot
from recbole_hetrofair.production.fitting import banded_scores, replay, weights
from recbole_hetrofair.production.fitting.contender import ModelContender
from recbole_hetrofair.production.fitting.examples import Examples
from recbole_hetrofair.production.serving import model_file
from recbole_hetrofair.training.loop import TrainingLoop

SMALL = {"embedding_size": 16, "replay_epochs": 3, "replay_prices": [0.3, 0.8, 1.5]}
RIDGE = {"model": "LocalRidge", "replay_prices": [0.3, 0.8, 1.5]}


@pytest.fixture(scope="module")
def log():
    return shop_log()


@pytest.fixture
def judged_lists(monkeypatch):
    """For each test window in turn: our model's lists by user."""
    by_window = []
    fit = ModelContender.fit
    lists = ModelContender.lists
    lists_and_ranks = ModelContender.lists_and_ranks

    def noting_fit(contender, past):
        fit(contender, past)
        if contender._with_catalog:
            by_window.append({})

    def note(contender, users, found):
        if contender._with_catalog:
            by_window[-1] |= dict(zip(users, found, strict=True))
        return found

    def noting_lists_and_ranks(contender, users, k, items):
        found, ranks = lists_and_ranks(contender, users, k, items)
        return note(contender, users, found), ranks

    monkeypatch.setattr(ModelContender, "fit", noting_fit)
    monkeypatch.setattr(ModelContender, "lists", lambda self, users, k: note(self, users, lists(self, users, k)))
    monkeypatch.setattr(ModelContender, "lists_and_ranks", noting_lists_and_ranks)
    return by_window


def test_the_printed_metrics_equal_a_direct_calculation(log, judged_lists):
    figures = hetrofair.fit(log, **SMALL).figures
    ours = iter(judged_lists)

    def replays_lists(past, users):
        return next(ours)

    trending = next_rows.trending(figures["replay"]["half_life"])
    for printed, lister in (
        (figures["test_result"] | figures["groups"], replays_lists),
        (figures["trending"], trending),
    ):
        expected = next_rows.means(next_rows.on_windows(log, lister, range(95, 100)))
        assert [printed[f"{name}@20"] for name in ("ndcg", "tailndcg", "gini")] == pytest.approx(expected, abs=1e-4)
    assert figures["replay"]["difference_interval"][0] > 0
    assert figures["replay"]["window_days"] == pytest.approx(90 * 1800 / 86400)
    cuts = [next_rows.cut(log, percent / 100, (percent + 1) / 100) for percent in range(95, 100)]
    new_items = sum((~rows["item_id"].isin(past["item_id"])).sum() for past, rows in cuts)
    assert (figures["judged"]["test_rows"], figures["judged"]["rows_on_new_items"]) == (450, new_items)


def test_a_visitors_metrics_equal_a_direct_calculation(log, judged_lists):
    figures = hetrofair.fit(log, **RIDGE).figures
    values = []
    for percent, lists in zip(range(95, 100), judged_lists, strict=True):
        _, rows = next_rows.cut(log, percent / 100, (percent + 1) / 100)
        for user, items in rows.groupby("user_id")["item_id"]:
            values.append(next_rows.ndcg(lists[f"\0visitor {user}"], set(items)))
    assert not figures["visitors"]["are_new_users"]
    assert figures["visitors"]["test_result"]["ndcg@20"] == pytest.approx(np.mean(values), abs=1e-4)


@pytest.mark.parametrize("first_changed", [2, 7])
@pytest.mark.parametrize("change", ["other rows", slow("deleted")])
def test_nothing_from_a_window_on_reaches_its_model(log, monkeypatch, judged_lists, first_changed, change):
    """A validation window's weights come from all of those windows, so there the components are compared."""
    log = log.assign(rating=np.random.default_rng(0).integers(2, 6, len(log)))
    starts = list(range(8100, 9000, 90))
    stop = starts[first_changed]
    seen = []

    def same_windows(rows, order, rules, *_):
        cut = [windows.Window(order[:start], order[start : start + 90]) for start in starts if start < len(order)]
        return windows.Plan(rows, rules, "replay", cut[:5], cut[5:] or cut[-1:])

    def noting_choose(learner, validation, *others, choose=replay.choose):
        for window in validation:
            seen.append(window.components.blended(learner.starting_recipe(window.components)).arrays)
        return choose(learner, validation, *others)

    def noting_fit(contender, past, fit=ModelContender.fit):
        fit(contender, past)
        if contender._with_catalog:
            seen.append(contender.lists([f"u{user}" for user in range(30)], 20))

    monkeypatch.setattr(windows, "plan_replay", same_windows)
    monkeypatch.setattr(replay, "choose", noting_choose)
    monkeypatch.setattr(ModelContender, "fit", noting_fit)
    later = shop_log(seed=1).assign(rating=lambda rows: 1 + 4 * (rows.index % 3 > 0))[stop:]
    later = later.replace({"i390": "unheard of", "u7": "stranger"})[: 20 if change == "deleted" else None]
    results = []
    for rows in (log, pd.concat([log[:stop], later])):
        hetrofair.fit(rows, min_rating=3, k_core=3, price_strength=0.5, **SMALL)
        results.append(seen[: first_changed + 1])
        seen.clear()
    np.testing.assert_equal(*results)


def test_a_file_built_from_a_windows_past_serves_the_lists_that_were_judged(log, judged_lists):
    catalog = shop_catalog().iloc[lambda rows: rows.index % 3 > 0]
    fitted = hetrofair.fit(log, catalog=catalog, only_catalog=True, price_strength=0.5, model="LocalRidge")
    past, _ = next_rows.cut(log, 0.97, 0.98)
    hetrofair.refresh(past, fitted, output="past.model", force=True)
    served = hetrofair.load("past.model")
    judged = judged_lists[2]
    assert {user: served.recommend_one(user, k=20).items for user in judged} == judged
    listed = {item for items in judged.values() for item in items}
    assert listed <= set(catalog["item_id"])
    assert listed & set(served.new_item_ids)
    assert "prices" in served.content.arrays


def test_barred_items_count_as_misses_for_the_model_and_its_baselines(log):
    settings = RIDGE | {"catalog": shop_catalog()[::2], "new_item_share": 0, "fair_prices": [0]}
    whole = hetrofair.fit(log, **settings).figures
    barred = hetrofair.fit(log, only_catalog=True, **settings).figures
    for key in ("test_result", "trending"):
        assert barred[key]["recall@20"] < 0.95 * whole[key]["recall@20"]


@pytest.mark.slow
def test_prices_on_a_large_catalogue_are_those_of_whole_rows(monkeypatch):
    """Users who are alike share their best candidates, so strong prices soon reach beyond any one pool."""
    generator = np.random.default_rng(0)
    items = (generator.pareto(0.8, 12_000) * 40).astype(int) % 900
    log = pd.DataFrame({"user_id": generator.integers(300, size=len(items)), "item_id": items, "time": range(12_000)})
    model = hetrofair.fit(log, "LocalRidge", price_strength=1.5, tail_lift=0)

    of_whole_rows = hetrofair.refresh(log, model).content.arrays["prices"]
    monkeypatch.setattr(banded_scores, "KEPT_BY_ALL_USERS", 0)
    monkeypatch.setattr(banded_scores, "LEAST_KEPT", 64)
    assert np.abs(hetrofair.refresh(log, model).content.arrays["prices"] - of_whole_rows).mean() < 0.05


def test_a_large_fit_holds_one_snapshot_at_a_time_and_none_while_it_writes(log, monkeypatch):
    monkeypatch.setattr(windows, "_WINDOWS_BY_SIZE", ((np.inf, 1),))
    monkeypatch.setattr(windows, "LEAST_RETURNING_USERS", 10)
    snapshots = []
    held_at_each_step = []
    take_snapshot = Snapshot.of

    def count_held(*_):
        held_at_each_step.append(sum(snapshot() is not None for snapshot in snapshots))

    def watched_snapshot(*arguments):
        count_held()
        snapshot = take_snapshot(*arguments)
        snapshots.append(weakref.ref(snapshot))
        return snapshot

    monkeypatch.setattr(Snapshot, "of", watched_snapshot)
    monkeypatch.setattr(model_file, "write", count_held)
    hetrofair.fit(log, model="LocalRidge", output="shop.model")
    assert held_at_each_step == [0, 0, 0, 0]  # validation, test, all interactions, writing


def test_the_file_has_what_the_replay_would_judge_and_visitors_get_trends(log):
    model = hetrofair.fit(log, **RIDGE)
    visitor = model.recommend_one(k=5)
    assert visitor.source == "popular"
    assert min(int(item[1:]) for item in visitor.items) > 300
    assert not set(model.recommend_one("u1", k=1000).items) & set(log["item_id"][log["user_id"] == "u1"])
    assert model.recommend_one("u1").items == model.recommend_one(history=model.history_of("u1")).items


def test_the_keys_of_the_figures_stay(log):
    figures = hetrofair.fit(log, result_file="results/r.json", metrics=["NDCG", "Hit", "ItemCoverage"], **SMALL).figures
    released = hetrofair.load(TESTS / "fixtures" / "model-v1" / "tiny.model").figures
    assert released.keys() <= figures.keys()
    for key in ("fair", "groups", "most_popular", "timings", "lorenz", "conversion"):
        assert {name.replace("@3", "@20") for name in released[key]} <= figures[key].keys()
    assert released["fair"]["chosen"].keys() <= figures["fair"]["chosen"].keys()
    assert list(figures["test_result"]) == ["ndcg@20", "hit@20", "itemcoverage@20"]
    assert json.loads(Path("results/r.json").read_text()).keys() - figures.keys() == {"per_user", "checkpoint"}
    assert (hetrofair.report("results") / "tables.md").exists()


@pytest.mark.slow
def test_a_larger_budget_buys_evenness_and_the_summary_and_page_show_it(log, cli):
    log.to_csv("log.csv", index=False)
    printed = cli("fit", "log.csv", "--model=LocalRidge", "--output=m.model", "--page=p.html", "--accuracy_budget=0")
    for text in (printed, Path("p.html").read_text()):
        assert "larger budgets would buy" in text
        assert "The model beats the trending items" in text
    strict, loose = hetrofair.load("m.model").figures, hetrofair.fit(log, **RIDGE, accuracy_budget=0.3).figures
    assert loose["groups"]["gini@20"] < strict["groups"]["gini@20"] - 0.05
    assert loose["fair"]["chosen"]["ndcg"] >= 0.7 * loose["fair"]["curve"][0]["ndcg"]


def test_it_says_when_it_does_not_beat_trending(log, cli):
    # Everybody draws from the same popular items, so a high price on them can only lose.
    drawn = np.random.default_rng(0).exponential(40, len(log)).astype(int)
    log.assign(item_id=[f"i{item}" for item in drawn]).to_csv("log.csv", index=False)
    printed = cli("fit", "log.csv", "--model=LocalRidge", "--output=m.model", "--page=p.html", "--price_strength=10")
    assert "does not beat the trending items" in printed
    assert "does not beat the trending items" in Path("p.html").read_text()


@pytest.mark.parametrize(
    ("settings", "chosen"),
    [
        ({"blend_weight": 0.3, "popularity_weight": -0.2}, {"blend_weight": 0.3, "popularity_weight": -0.2}),
        slow({"fair_weights": [0], "fair_prices": [0]}, {"blend_weight": 0, "price_strength": 0}),
        slow({"recency_power": 0.7, "price_strength": 0.4}, {"recency_power": 0.7, "price_strength": 0.4}),
        (
            {"blend_weight": 1, "fair_popularities": [0.1], "pc_alpha": 0.1},
            {"blend_weight": 1, "popularity_weight": 0.1},
        ),
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_settings_of_a_search_hold_in_a_replay(log, settings, chosen):
    figures = hetrofair.fit(log, **SMALL, **settings).figures
    assert chosen.items() <= figures["fair"]["chosen"].items()
    used = figures["replay"]["weights"]
    assert ("model" in used) == (chosen.get("blend_weight") != 1)
    assert "local_ridge" not in used or chosen.get("blend_weight") != 0


@pytest.mark.parametrize(
    ("change", "settings", "method", "reason"),
    [
        (lambda log: log, {"split": "temporal"}, "latest", "split is set"),
        (lambda log: log, {"test_ratio": 0.1}, "latest", "test_ratio is set"),
        (lambda log: log.drop(columns="timestamp"), {}, "random", "no times"),
        (lambda log: log.assign(timestamp=1_700_000_000), {}, "latest", "times are equal"),
        (lambda log: log[:400], {}, "latest", "too few users return"),
        (lambda log: log[:3], {}, "untested", "too few users return"),
    ],
)
def test_a_log_that_is_not_replayed_says_why(log, change, settings, method, reason):
    model = hetrofair.fit(change(log), "LocalRidge", **settings)
    assert model.figures["judged"]["method"] == method
    assert reason in model.figures["judged"]["why_not_replayed"]
    assert model.recommend_one(log["user_id"][0]).items


@pytest.mark.slow
def test_the_horizon_sets_the_windows_and_a_single_day_is_replayed(log, caplog):
    replay = hetrofair.fit(log, horizon="3d", **RIDGE).figures["replay"]
    assert replay["window_days"] == 3
    assert {last - first for first, last in (window["times"] for window in replay["windows"])} == {3 * 86400 - 1800}
    one_day = log.assign(timestamp=1_700_000_000 + 9 * log.index)
    assert hetrofair.fit(one_day, horizon="1w", **RIDGE).figures["replay"]["window_days"] == pytest.approx(810 / 86400)
    assert "do not fit" in caplog.text
    with pytest.raises(hetrofair.HetroFairError, match="12h"):
        hetrofair.fit(log, horizon="soon")


@pytest.mark.parametrize("settings", [{}, slow({"split": "random"})])
def test_repeats_are_listed_and_judged_only_on_request(cli, settings):
    log = shop_log(repeats=0.5)
    log.to_csv("log.csv", index=False)
    assert "add --repeats" in cli("fit", "log.csv", "--model=LocalRidge", "--output=m.model")
    model = hetrofair.fit(log, repeats=True, accuracy_budget=0, **RIDGE, **settings)
    favourites = log["item_id"][log["user_id"] == "u1"].value_counts().index[:2]
    assert set(favourites) <= set(model.recommend_one("u1", k=8).items)
    listed = model.recommend_one(history=["i201"] * 6 + ["i205"], k=400).items
    assert listed.index("i201") < min(5, listed.index("i205"))
    assert model.figures["replay"]["baseline"] == "own_items"
    assert model.figures["test_result"]["ndcg@20"] >= 0.95 * model.figures["own_items"]["ndcg@20"] > 0.25


def test_other_events_are_counted_and_bar_nothing(log):
    views = log[-300:].assign(user_id="u1", event="view")
    model = hetrofair.fit(pd.concat([log.assign(event="Purchase"), views]), events="purchase", **RIDGE)
    assert model.figures["conversion"]["lines"]["a kind of event that does not count"] == 300
    assert_same_lists(model.recommend(), hetrofair.fit(log, **RIDGE).recommend())
    with pytest.raises(hetrofair.HetroFairError, match="Choose --events from 'view'"):
        hetrofair.fit(views, events="purchase")


@pytest.mark.slow
def test_a_killed_replay_resumes(log, monkeypatch):
    unbroken, train, calls = hetrofair.fit(log, **SMALL), TrainingLoop.train_epochs, []

    def killed_at_the_fourth(*arguments):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        train(*arguments)

    monkeypatch.setattr(TrainingLoop, "train_epochs", killed_at_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        hetrofair.fit(log, output="m.model", **SMALL)
    assert hetrofair.fit(log, output="m.model", **SMALL).recommend().equals(unbroken.recommend())
    assert len(calls) == 11 + 1


def random_examples(users=300, candidates=30):
    generator = np.random.default_rng(0)
    features = generator.normal(size=(users, candidates, 2)).astype(np.float32)
    is_positive = np.eye(candidates, dtype=bool)[
        np.argmax(features @ [1.5, -1] + generator.gumbel(size=(users, candidates)), 1)
    ]
    sizes, ones = np.full(users, candidates), np.ones(users * candidates, np.float32)
    return Examples(["age", "lately"], features.reshape(-1, 2), sizes, np.ones(users, int), ones, is_positive.ravel())


def test_the_weights_are_the_most_likely_ones():
    examples = random_examples()
    features = examples.features.reshape(300, 30, 2)

    def loss(values):
        likelihood = (examples.features[examples.is_positive] @ values - logsumexp(features @ values, axis=1)).mean()
        return 0.005 * np.square(values * examples.spreads).sum() - likelihood

    found = weights.most_likely_weights(examples, {})
    assert list(found.values()) == pytest.approx(minimize(loss, np.zeros(2)).x, abs=0.01)


def test_the_gradient_of_the_smooth_ndcg():
    examples, at = random_examples(), np.array([1.0, -0.3])
    ndcg = weights._SmoothNdcg(examples, examples.features, at, 5)
    slopes = [
        (ndcg.value_and_gradient(at + step)[0] - ndcg.value_and_gradient(at - step)[0]) / 0.004
        for step in 0.002 * np.eye(2)
    ]
    assert ndcg.value_and_gradient(at)[1] == pytest.approx(slopes, rel=0.02)
