"""The metrics of the lists against direct calculations."""

import numpy as np
import pytest
import torch
from helpers import build, flags

import recbole_hetrofair as hetrofair
from recbole_hetrofair.evaluation.batches import held_out_batches, measure
from recbole_hetrofair.evaluation.ranking import Ranking

K, USERS, ITEMS = 4, 30, 41
CONFIG = {"topk": [K], "metric_decimal_place": 10, "head_ratio": 0.25}
METRICS = ["TailShare", "ExposureGini", "ItemRecall", "TailNDCG", "Gini"]


def case(seed):
    generator = np.random.default_rng(seed)
    scores, held = generator.random((USERS, ITEMS)), generator.random((USERS, ITEMS)) < 0.15
    scores[:, 0], held[:, 0], held[:, 1] = -np.inf, False, True
    return scores, held, generator.permutation(ITEMS)


def measured(scores, held, popularity, metrics=METRICS):
    ranking = Ranking.of(torch.from_numpy(scores), np.arange(USERS), *np.nonzero(held), K)
    return measure(CONFIG, metrics, ranking, popularity)


@pytest.mark.parametrize("seed", range(5))
def test_they_equal_a_direct_calculation(seed):
    scores, held, popularity = case(seed)
    lists, head, exposure = np.argsort(-scores)[:, :K], 1 + np.argsort(-popularity[1:])[:10], np.zeros(ITEMS)
    for items in lists:
        exposure[items] += 1 / np.log2(np.arange(1, K + 1) + 1)
    recalls = [np.mean([i in lists[u] for u in np.flatnonzero(held[:, i])]) for i in range(ITEMS) if held[:, i].any()]
    gini = np.abs(exposure[1:, None] - exposure[1:]).mean() / (2 * exposure[1:].mean())
    expected = {
        "tailshare@4": 1 - np.isin(lists, head).mean(),
        "exposuregini@4": gini,
        "itemrecall@4": np.mean(recalls),
    }
    assert measured(scores, held, popularity, METRICS[:3]) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_ips_recall_equals_a_direct_calculation_and_recall_where_items_are_equally_popular(seed):
    scores, held, popularity = case(seed)
    propensity = np.sqrt(np.maximum(popularity, 1) / popularity.max())
    recalls = []
    for user in range(USERS):
        listed = np.argsort(-scores[user])[:K]
        wanted = np.flatnonzero(held[user])
        found = sum(1 / propensity[item] for item in wanted if item in listed)
        recalls.append(found / sum(1 / propensity[item] for item in wanted))
    assert measured(scores, held, popularity, ["IPSRecall"]) == pytest.approx({"ipsrecall@4": np.mean(recalls)})
    even = measured(scores, held, np.full(ITEMS, 7), ["IPSRecall", "Recall"])
    assert even["ipsrecall@4"] == pytest.approx(even["recall@4"])


def test_the_order_below_rank_k_moves_pru_and_none_of_them():
    scores, held, popularity = case(0)
    reordered = np.where(scores < np.sort(scores)[:, -K, None], -1.0 - popularity, scores)
    reordered[:, 0] = -np.inf
    assert measured(reordered, held, popularity) == measured(scores, held, popularity)
    assert (
        measured(reordered, held, popularity, ["PRU"])["pru"] < measured(scores, held, popularity, ["PRU"])["pru"] - 0.3
    )


def test_one_of_them_can_choose_the_epoch_and_every_table_shows_the_lists(quick, cli):
    printed = cli(
        "run", *flags(quick), "--metrics=ItemRecall,ExposureGini,TailShare,PRU", "--valid_metric=ExposureGini@20"
    )
    assert {"itemrecall@20", "tailshare@20", "pru", "tailndcg@20", "gini@20"} <= set(printed.split())


def test_the_audit_has_a_most_popular_baseline(quick):
    audited = hetrofair.audit(hetrofair.run(**quick)["checkpoint"])
    config, data, model = build("HetroFair", **quick)
    popularity = torch.from_numpy(model.graph.item_degree).float()
    ranking = Ranking.join([b.rank(popularity.repeat(len(b.users), 1), 20) for b in held_out_batches(data.test, 9)])
    expected = measure(config, ["NDCG", "PRU", "PRI", *METRICS], ranking, model.graph.item_degree)
    assert audited["most_popular"][list(expected)].to_dict() == expected
    assert audited.attrs["users_judged"] == 80
