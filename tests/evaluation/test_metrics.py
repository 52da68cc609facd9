import json
import math
import runpy

import numpy as np
import pytest
import pytrec_eval
import torch
from helpers import TESTS, build
from hypothesis import given
from hypothesis import strategies as st
from recbole.evaluator import metrics
from scipy import stats

from recbole_hetrofair.evaluation.batches import measure
from recbole_hetrofair.evaluation.metrics import merit
from recbole_hetrofair.evaluation.ranking import Ranking
from recbole_hetrofair.training import pipeline

K, USERS, ITEMS = 5, 12, 71
CONFIG = {"topk": [K], "metric_decimal_place": 10, "head_ratio": 0.2}
SEEDS = st.integers(0, 2**31)


def random_case(seed, ties):
    """Scores with the history at -inf, a mask of test items, popularities, and their ranking in two batches."""
    generator = np.random.default_rng(seed)
    scores = generator.integers(6, size=(USERS, ITEMS)) * 1.0 if ties else generator.random((USERS, ITEMS))
    held = generator.random((USERS, ITEMS)) < generator.random((USERS, 1)) * 0.3
    held[:, 0], held[:, 1] = False, True
    scores[~held & (generator.random((USERS, ITEMS)) < 0.2)] = scores[:, 0] = -np.inf
    popularity = generator.integers(8, size=ITEMS) if ties else generator.permutation(ITEMS)
    batches = [
        Ranking.of(torch.from_numpy(scores[users]), users, *np.nonzero(held[users]), K)
        for users in np.array_split(np.arange(USERS), 2)
    ]
    return scores, held, popularity, Ranking.join(batches)


@pytest.mark.filterwarnings("ignore:An input array is constant")
@given(SEEDS, st.booleans())
def test_bias_equals_scipy(seed, ties):
    scores, held, popularity, ranking = random_case(seed, ties)
    ranks, tested = stats.rankdata(-scores, axis=1), held.any(axis=0)
    by_user = [stats.spearmanr(popularity[mask], row[mask])[0] for row, mask in zip(ranks, held, strict=True)]
    mean_ranks = (ranks * held).sum(0)[tested] / held.sum(0)[tested]
    expected = {"pru": -np.nanmean(by_user), "pri": -stats.spearmanr(popularity[tested], mean_ranks)[0]}
    assert measure(CONFIG, ["PRU", "PRI"], ranking, popularity) == pytest.approx(expected, abs=1e-9)


@given(SEEDS, st.sampled_from(["", "Head", "Tail"]))
def test_accuracy_equals_trec_eval(seed, group):
    scores, held, popularity, ranking = random_case(seed, ties=False)
    head = popularity >= np.sort(popularity[1:])[-(ITEMS - 1) // 5]
    held &= {"": True, "Head": head, "Tail": ~head}[group]
    relevant = {str(u): {str(i): 1 for i in np.flatnonzero(row)} for u, row in enumerate(held) if row.any()}
    lists = {str(u): {str(i): float(row[i]) for i in np.argsort(-row)[:K]} for u, row in enumerate(scores)}
    names = {"NDCG": f"ndcg_cut_{K}", "MRR": "recip_rank", "TrecMAP": f"map_cut_{K}"}
    by_user = pytrec_eval.RelevanceEvaluator(relevant, set(names.values())).evaluate(lists).values()
    expected = {f"{group}{name}@{K}".lower(): np.mean([user[key] for user in by_user]) for name, key in names.items()}
    assert measure(CONFIG, [group + name for name in names], ranking, popularity) == pytest.approx(expected, abs=1e-9)


@given(SEEDS)
def test_coverage_and_gini_equal_their_definitions(seed):
    scores, _, popularity, ranking = random_case(seed, ties=False)
    listed = np.bincount(np.argsort(-scores)[:, :K].ravel(), minlength=ITEMS)[1:]
    gini = np.abs(listed[:, None] - listed).mean() / (2 * listed.mean())
    expected = {f"coverage@{K}": (listed > 0).mean(), f"gini@{K}": gini}
    assert measure(CONFIG, ["Coverage", "Gini"], ranking, popularity) == pytest.approx(expected, abs=1e-9)


def test_an_undefined_bias_is_said_and_is_not_zero(caplog):
    ranking = Ranking.of(torch.rand(2, 9), np.array([1, 2]), np.array([0, 1]), np.array([3, 4]), K)
    assert math.isnan(measure(CONFIG, ["PRU"], ranking, np.arange(9))["pru"])
    assert "PRU is undefined" in caplog.text


def test_a_list_longer_than_the_candidates_holds_no_masked_item():
    scores = torch.tensor([[-torch.inf, 1, -torch.inf, 2]])
    assert Ranking.of(scores, np.array([1]), np.array([0]), np.array([1]), K).top_items.tolist() == [[3, 1, 0, 0, 0]]


def test_bias_is_best_at_zero():
    assert merit("pru", 0.1) > merit("pru", -0.2) > merit("pru", 0.3)


@pytest.mark.parametrize("dataset", ["amazon-beauty", "amazon-health"])
def test_the_evaluator_equals_that_of_the_papers_authors(paper_source, dataset):
    config, data, model = build("HetroFair", dataset=dataset, protocol="paper")
    users, items = (torch.tensor([0, *map(int, ids[1:])]) for ids in data.ids())
    lines = (paper_source / "Datasets" / "amazon" / dataset[7:].title() / "train.txt").read_text().splitlines()
    popularity = torch.bincount(torch.tensor([int(item) for line in lines for item in line.split()[1:]]))

    def scores(interaction):
        u, i = users[interaction["user_id"], None], items
        return ((popularity[i] + (7919 * u + 104729 * i + u * i) % 101) * 2048 + i).double()

    model.full_sort_predict = scores
    result = pipeline.build_trainer(config, model).evaluate(data.test, load_best_model=False)
    expected = json.loads((TESTS / "expected" / "metrics.json").read_text())[dataset]
    # Their evaluator rounds each item's mean rank down.
    assert result.pop("pri") == pytest.approx(expected.pop("pri"), abs=0.0005)
    assert {key: result[key] for key in expected} == pytest.approx(expected, abs=0.00005)


def test_recboles_metrics_without_its_loops_have_its_values():
    stock = runpy.run_path(metrics.__file__)
    generator = np.random.default_rng(0)
    hits = generator.random((300, 7)) < generator.random((300, 1)) ** 2
    n_held_out = hits.sum(axis=1) + generator.integers(4, size=300)
    assert n_held_out.min() == 0
    for name, arguments in {"NDCG": (hits, n_held_out), "MRR": (hits,), "MAP": (hits, n_held_out)}.items():
        assert getattr(metrics, name).metric_info.__module__.startswith("recbole_hetrofair")
        ours, theirs = (metric.metric_info(None, *arguments) for metric in (getattr(metrics, name), stock[name]))
        np.testing.assert_allclose(ours, theirs, rtol=1e-14)
