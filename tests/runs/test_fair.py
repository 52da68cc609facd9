from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from helpers import QUICK, flags, for_model, read_part

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config, training_settings
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.runs import fair
from recbole_hetrofair.runs.fair import Point, choose
from recbole_hetrofair.training import pipeline

CHOSEN_KEYS = ("blend_weight", "popularity_weight", "price_strength")
POINTS = [
    Point({}, *row, 0)
    for row in [(1, 0.1, 0.9), (0.99, 0.2, 0.8), (0.98, 0.3, 0.7), (0.975, 0.25, 0.6), (0.9, 0.4, 0.1)]
]


@pytest.mark.parametrize(("budget", "place"), [(0, 0), (0.015, 1), (0.03, 2), (0.2, 4)])
def test_the_choice_stays_within_the_budget_and_stops_where_the_tail_does_not_gain(budget, place):
    assert choose(POINTS, budget) is POINTS[place]


@pytest.mark.parametrize(("gap_with_low_prices", "lift"), [(0.04, 0), (0.06, 1)])
def test_the_tail_is_lifted_only_where_no_affordable_price_makes_the_gap_small(gap_with_low_prices, lift):
    points = [
        Point({"tail_lift": 0}, 1.0, 0.1, 0.95, 0.9, gap_with_low_prices),
        Point({"tail_lift": 0}, 0.99, 0.1, 0.85, 0.8, 0.055),
        Point({"tail_lift": 1}, 0.99, 0.1, 0.85, 0.8, 0.045),
    ]
    assert choose(points, 0.03) is points[1 + lift]


def test_it_knows_no_dataset_by_name():
    assert all(
        properties.load("preset", "fair", name) == properties.load("preset", "fair")
        for name in ("amazon-cds", "epinions")
    )


def test_the_presets_temperature_names_the_training_and_its_price_curve_does_not(quick):
    settings = training_settings(build_config(settings=quick | {"preset": "fair"}))
    assert settings["softmax_temperature"] == "auto"
    assert "price_curve" not in settings


def test_a_checkpoint_that_names_no_curve_keeps_its_prices(quick):
    result = hetrofair.run(**quick, preset="fair", price_curve="log", price_strength=0.2)
    stored = torch.load(result["checkpoint"])
    del stored["config"]["price_curve"]
    torch.save(stored, "earlier.pth")
    assert hetrofair.audit("earlier.pth")["value"]["pri"] == result["test_result"]["pri"]


@pytest.mark.parametrize("model", ["HetroFair", "LocalRidge", "BPR", "PC"])
def test_it_chooses_refits_and_prints_the_curve(quick, cli, model):
    printed = cli("run", f"--model={model}", "--preset=fair", *flags(for_model(model, quick)))
    assert "Trade-off on validation data" in printed
    checkpoint = printed.split("Checkpoint: ")[1].strip()
    assert len(pipeline.restore(checkpoint)[1].train.dataset) == 80 * 15
    assert f"test    {hetrofair.audit(checkpoint)['value']['ndcg@20']:.4f}" in printed


@pytest.mark.parametrize("model", ["HetroFair", "LocalRidge"])
def test_the_search_measures_what_a_run_with_the_chosen_settings_does(quick, model):
    settings = for_model(model, quick) | {"preset": "fair", "refit": False, "topk": 5, "price_places": 5}
    result = hetrofair.run(model, **settings, accuracy_budget=0.1)
    chosen, (config, data, restored) = result["fair"]["chosen"], pipeline.restore(result["checkpoint"])
    assert chosen["price_strength"] > 0
    assert [config[key] for key in CHOSEN_KEYS] == [chosen[key] for key in CHOSEN_KEYS]
    valid = pipeline.build_trainer(config, restored).evaluate(data.valid, load_best_model=False)
    assert valid["ndcg@5"] == pytest.approx(chosen["ndcg"], abs=0.015)
    assert hetrofair.audit(result["checkpoint"])["value"]["pri"] == result["test_result"]["pri"]


def test_the_choice_is_the_same_whatever_the_test_rows_are(quick):
    train, test = (read_part("planted", part, quick["data_path"]) for part in ("train", "test"))
    curves = []
    for name, rows in (("all", test), ("some", test[::3])):
        for part, content in (("train", train), ("test", rows)):
            Path(f"{part}.csv").write_text("user,item\n" + "".join(f"{u},{i}\n" for u, i in content))
        hetrofair.convert("train.csv", name, test="test.csv")
        curves.append(hetrofair.run(dataset=name, **QUICK, preset="fair")["fair"]["curve"])
    assert curves[0] == curves[1]


@pytest.mark.slow
def test_under_the_papers_protocol_nothing_is_said_to_be_chosen_on_validation_data(quick, caplog, monkeypatch):
    labels = []
    monkeypatch.setattr("matplotlib.axes.Axes.set_xlabel", lambda _, xlabel: labels.append(xlabel))
    with caplog.at_level("INFO", "recbole_hetrofair"):
        hetrofair.run(**quick, preset="fair", protocol="paper", result_file="results/run.json")
    hetrofair.report("results")
    assert "The most accurate on test data" in caplog.text
    assert "Gini on test data" in labels
    assert "validation" not in " ".join([*labels, *caplog.messages])


@pytest.mark.parametrize(("ndcgs", "n_tried"), [([0.5, 0.7, 0.9, 1.1], 4), ([0.5, 0.7, 0.6, 1.1], 3)])
def test_prices_rise_from_beyond_the_budget_while_they_gain_accuracy(ndcgs, n_tried):
    search = SimpleNamespace(at=lambda strength, draw_again: Point({}, ndcgs[strength], 0.1, 0.5, 0.5))
    points = POINTS[:1]
    fair._StrengthSearch.climb(search, range(4), points, budget=0)
    assert [point.ndcg for point in points[1:]] == ndcgs[:n_tried]


@pytest.mark.slow
def test_it_finds_local_ridge_without_popularity_on_a_balanced_test(paper_source):
    settings = {"epochs": 1, "refit": False, "fair_prices": [], "accuracy_budget": 0}
    chosen = hetrofair.run(dataset="adressa", preset="fair", **settings)["fair"]["chosen"]
    assert chosen["blend_weight"] == 1
    assert chosen["popularity_weight"] <= -0.5


def test_a_setting_of_the_users_is_kept(quick):
    curve = hetrofair.run(**quick, preset="fair", blend_weight=0.25, price_strength=0.07)["fair"]["curve"]
    assert {(point["blend_weight"], point["price_strength"]) for point in curve} == {(0.25, 0.07)}


def test_validation_on_a_sample_is_seeded_and_the_test_is_whole(quick):
    first, again, whole = (hetrofair.run(**quick | {"epochs": 1}, valid_users=users) for users in (20, 20, None))
    assert first["best_valid_result"] == again["best_valid_result"] != whole["best_valid_result"]
    assert first["test_result"] == whole["test_result"]
