import pytest
from helpers import flags

import recbole_hetrofair as hetrofair
from recbole_hetrofair.runs.choosing import curve, least_bias
from recbole_hetrofair.runs.frontier import Point, Reranking
from recbole_hetrofair.training import pipeline

POINTS = [
    Point(Reranking(0, 1, 0, 0), *row) for row in [(1, 0.5, 0.5), (0.96, 0.3, 0.1), (0.97, 0.3, -0.4), (0.9, 0.4, 0.4)]
]


@pytest.mark.parametrize(("budget", "place"), [(0, 0), (0.035, 2), (0.05, 1), (0.5, 1)])
def test_the_choice_is_the_least_absolute_bias_within_the_budget(budget, place):
    assert least_bias(POINTS, budget) is POINTS[place]


def test_the_curve_leaves_out_beaten_points():
    assert curve(POINTS) == [POINTS[0], POINTS[2], POINTS[1]]


def test_the_search_measures_what_a_run_with_the_chosen_settings_does(quick):
    result = hetrofair.run(**quick, preset="frontier", refit=False, accuracy_budget=0.1)
    chosen = result["frontier"]["chosen"]
    plain = hetrofair.run(**quick, preset="fast", **{key: chosen[key] for key in Reranking._fields})
    assert chosen["pc_alpha"] > 0
    assert [plain["best_valid_result"][key] for key in ("ndcg@20", "pru", "pri")] == [*chosen.values()][-3:]
    assert plain["test_result"] == result["test_result"]
    assert hetrofair.audit(result["checkpoint"])["value"]["pri"] == result["test_result"]["pri"]


def test_the_refit_trains_on_the_validation_data_too(quick):
    result = hetrofair.run(**quick, preset="frontier", frontier_ablation=True)
    config, data, _ = pipeline.restore(result["checkpoint"])
    assert (len(data.train.dataset), len(data.test.dataset)) == (80 * 15, 80 * 4)
    assert config["epochs"] == result["best_epoch"] + 1
    assert list(result["frontier"]["parts"]) == ["model", "model + PC", "EASE", "EASE + PC", "blend"]
    assert hetrofair.audit(result["checkpoint"])["value"]["pru"] == result["test_result"]["pru"]


def test_it_works_on_recboles_own_models_and_prints_the_curve(quick, cli):
    printed = cli("run", "--model=BPR", "--preset=frontier", *flags(quick))
    assert "Trade-off on validation data" in printed
    assert len(hetrofair.recommend(printed.split("Checkpoint: ")[1].strip(), "u1")) == 20
