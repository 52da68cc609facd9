"""Several tests for one training."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import QUICK, planted_log

import recbole_hetrofair as hetrofair


@pytest.fixture
def parts():
    log = planted_log()
    place = log.groupby("user_id").cumcount()
    return {"train": log[place < 14], "test": log[place.between(14, 15)], "ood": log[place > 15]}


def direct_metrics(lists, test, k=20):
    ranks = lists.set_index(["user_id", "item_id"])["rank"]
    recalls, ndcgs = [], []
    for user, items in test.groupby("user_id")["item_id"]:
        hits = np.array([ranks[user, item] for item in items if (user, item) in ranks.index])
        recalls.append(len(hits) / len(items))
        ndcgs.append((1 / np.log2(hits + 1)).sum() / (1 / np.log2(np.arange(min(k, len(items))) + 2)).sum())
    return {f"recall@{k}": np.mean(recalls), f"ndcg@{k}": np.mean(ndcgs)}


def assert_has(metrics, expected):
    assert {key: metrics[key] for key in expected} == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("settings", [{}, {"model": "BPR"}, {"preset": "fair"}, {"protocol": "paper"}])
def test_a_named_tests_metrics_equal_a_calculation_from_the_lists(parts, settings):
    ood = pd.concat([parts["ood"], pd.DataFrame({"user_id": ["u1"], "item_id": ["never seen"]})])
    with_known = pd.concat([ood, parts["train"][:4]])
    hetrofair.convert(parts["train"], "mine", test=parts["test"], named_test={"ood": with_known})
    result = hetrofair.run(dataset="mine", **QUICK, **settings)
    expected = direct_metrics(hetrofair.recommend(result["checkpoint"], k=20), ood)
    assert_has(result["named_tests"]["ood"], expected)
    assert_has(hetrofair.audit(result["checkpoint"]).attrs["named_tests"]["ood"], expected)


def test_a_named_test_changes_nothing_else(parts):
    ood = pd.concat([parts["ood"], pd.DataFrame({"user_id": ["stranger"], "item_id": ["never seen"]})])
    hetrofair.convert(parts["train"], "with", test=parts["test"], named_test={"ood": ood})
    hetrofair.convert(parts["train"], "without", test=parts["test"])
    one, other = (hetrofair.run(dataset=name, preset="fair", **QUICK) for name in ("with", "without"))
    for key in ("test_result", "best_valid_result", "best_epoch"):
        assert one[key] == other[key]
    assert one["fair"]["chosen"] == other["fair"]["chosen"]


def test_the_commands_show_each_named_test(parts, cli):
    strangers = pd.DataFrame({"user_id": ["stranger"], "item_id": ["i0"]})
    named = {"ood": parts["ood"], "visitors": strangers}
    hetrofair.convert(parts["train"], "mine", test=parts["test"], named_test=named)
    result = hetrofair.run(dataset="mine", result_file="results/run.json", **QUICK)
    assert result["named_tests"]["visitors"]["recall@20"] == 1  # a new user gets the popular items
    hetrofair.export(result["checkpoint"], "vectors.npz")
    texts = [
        cli("audit", f"--checkpoint={result['checkpoint']}", "--page=page.html"),
        cli("audit", "--embeddings=vectors.npz"),
    ]
    texts += [Path("page.html").read_text(), (hetrofair.report("results") / "tables.md").read_text()]
    for text in texts:
        for name, metrics in result["named_tests"].items():
            assert name in text
            assert f"{metrics['ndcg@20']:.4f}" in text


def test_a_damaged_named_test_costs_no_training(parts, refusal):
    hetrofair.convert(parts["train"], "mine", test=parts["test"], named_test={"ood": parts["ood"]})
    with Path("datasets/mine/mine.test_ood.inter").open("a") as file:
        file.write("u1\t\n")
    assert "lacks its user or its item" in refusal("run", "--dataset=mine")
    assert not Path("saved").exists()


@pytest.mark.parametrize("case", ["another dataset", "a replaced test", "an earlier checkpoint"])
def test_a_checkpoint_is_judged_on_another_test_of_the_same_training(parts, case):
    def with_new_ids(test, name):
        return pd.concat([test, pd.DataFrame({"user_id": ["u1"] * len(name), "item_id": list(name)})])

    hetrofair.convert(parts["train"], "mine", test=with_new_ids(parts["test"], "ab"))
    checkpoint = hetrofair.run(dataset="mine", **QUICK)["checkpoint"]
    lists = hetrofair.recommend(checkpoint, k=20)
    if case == "an earlier checkpoint":
        stored = torch.load(checkpoint)
        del stored["training_fingerprint"]
        torch.save(stored, checkpoint)
    name = "mine" if case == "a replaced test" else "other"
    other_test = with_new_ids(parts["ood"], "xyz")
    hetrofair.convert(parts["train"], name, test=other_test, overwrite=True)
    assert_has(hetrofair.audit(checkpoint, dataset=name)["value"], direct_metrics(lists, other_test))


def test_other_training_interactions_are_refused(parts):
    hetrofair.convert(parts["train"], "mine", test=parts["test"])
    hetrofair.convert(parts["train"][:-1], "other", test=parts["test"])
    with pytest.raises(hetrofair.HetroFairError, match="not only in its test"):
        hetrofair.audit(hetrofair.run(dataset="mine", **QUICK)["checkpoint"], dataset="other")
