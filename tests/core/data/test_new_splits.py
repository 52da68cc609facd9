"""Balanced splits, and splitting a dataset anew."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import QUICK, build, planted_log, read_part

import recbole_hetrofair as hetrofair
from recbole_hetrofair.evaluation.collector import pairs_of
from recbole_hetrofair.runs.named_tests import named_test_tables


def skewed_log(seed):
    generator = np.random.default_rng(seed)
    n_users, n_items = generator.integers(40, 150), generator.integers(20, 120)
    weights = 1 / np.arange(1, n_items + 1) ** generator.uniform(0.3, 1.2)
    size = n_users * generator.integers(10, 25)
    pairs = {
        "user_id": generator.integers(n_users, size=size),
        "item_id": generator.choice(n_items, size, p=weights / weights.sum()),
    }
    return pd.DataFrame(pairs).drop_duplicates().astype(str)


def parts_seen_by(model, dataset, **settings):
    config, data, _ = build(model, dataset=dataset, **settings)
    user_ids, item_ids = data.ids()
    parts = {}
    for part in ("train", "valid", "test"):
        users, items = pairs_of(getattr(data, part).dataset)
        parts[part] = sorted(zip(user_ids[users].tolist(), item_ids[items].tolist(), strict=True))
    for name, table in named_test_tables(config, data).items():
        parts[name] = sorted(zip(table["user_id"], table["item_id"], strict=True))
    return parts


def assert_shares_out(parts, log):
    """The parts are disjoint, and nothing is lost."""
    assert sorted(pair for pairs in parts.values() for pair in pairs) == sorted(map(tuple, log.to_numpy()))


@pytest.mark.parametrize("seed", range(8))
def test_a_balanced_split_and_its_repeats(seed):
    log = skewed_log(seed)
    hetrofair.convert(log, "mine", split="balanced", seed=seed)
    splits = [parts_seen_by("MF", "mine", split_seed=split_seed) for split_seed in (None, 1, 2)]
    assert splits[0]["test"] == sorted(read_part("mine", "test"))
    assert len({tuple(parts["test"]) for parts in splits}) == 3
    for parts in splits:
        assert list(parts) == ["train", "valid", "test", "ordinary"]
        assert_shares_out(parts, log)
        counts = {part: Counter(item for _, item in pairs) for part, pairs in parts.items()}
        assert len(set(counts["test"].values())) == len(set(counts["valid"].values())) == 1
        assert counts["test"].keys() <= counts["train"].keys()
        assert len(counts["test"]) >= len(counts["train"]) / 2
        assert max(counts["ordinary"].values()) > 2 * np.median(list(counts["ordinary"].values()))


@pytest.mark.parametrize("seed", range(4))
def test_repeats_of_a_random_split_give_each_user_as_many_test_items(seed):
    log = skewed_log(seed)
    hetrofair.convert(log, "mine")
    splits = [parts_seen_by("MF", "mine", split_seed=split_seed) for split_seed in (None, 1, 2)]
    assert len({tuple(parts["test"]) for parts in splits}) == 3
    for parts in splits:
        assert_shares_out(parts, log)
        assert Counter(user for user, _ in parts["test"]) == Counter(user for user, _ in splits[0]["test"])


@pytest.mark.parametrize("dataset", ["mine", "ml-100k"])
def test_two_models_with_one_split_seed_see_the_same_split(dataset):
    hetrofair.convert(planted_log(), "mine")
    one, other = (
        parts_seen_by(model, dataset, split_seed=5, seed=seed) for model, seed in (("HetroFair", 1), ("BPR", 2))
    )
    assert one == other


def test_a_cached_dataset_is_not_taken_for_another_split():
    hetrofair.convert(planted_log(), "mine")
    cached = [parts_seen_by("MF", "mine", split_seed=seed, save_dataset=True) for seed in (1, 2)]
    assert cached[1] == parts_seen_by("MF", "mine", split_seed=2) != cached[0]


def test_valid_seed_leaves_the_test_as_it_came():
    hetrofair.convert(planted_log(), "mine")
    one, other = (parts_seen_by("MF", "mine", valid_seed=seed) for seed in (1, 2))
    assert one["test"] == other["test"] == sorted(read_part("mine", "test"))
    assert one["valid"] == parts_seen_by("MF", "mine", seed=1)["valid"] != other["valid"]


def test_a_split_by_time_cannot_be_drawn_anew(refusal):
    hetrofair.convert(planted_log().assign(timestamp=lambda log: 1e9 + log.index), "mine", split="temporal")
    assert "only one split" in refusal("run", "--dataset=mine", "--split_seed=1")


def test_a_run_on_a_new_split_is_audited_on_it(quick):
    result = hetrofair.run(**quick, split_seed=3)
    hetrofair.export(result["checkpoint"], "vectors.npz")
    for subject in (
        {"checkpoint": result["checkpoint"]},
        {"embeddings": "vectors.npz", "data_path": quick["data_path"]},
    ):
        assert hetrofair.audit(**subject)["value"]["ndcg@20"] == result["test_result"]["ndcg@20"]


def test_in_earlier_files_a_split_seed_drew_only_the_validation_set(quick):
    result = hetrofair.run(**quick, valid_seed=3)
    stored = torch.load(result["checkpoint"])
    stored["config"]["split_seed"] = stored["config"].pop("valid_seed")
    torch.save(stored, "earlier.pth")
    assert hetrofair.audit("earlier.pth")["value"]["ndcg@20"] == result["test_result"]["ndcg@20"]


def test_a_fit_never_lists_the_pairs_of_a_named_test():
    log = planted_log()
    hetrofair.convert(log, "mine", split="balanced")
    lists = hetrofair.fit(dataset="mine", model="LocalRidge").recommend(k=20)
    assert lists.merge(log).empty


def test_a_fit_of_a_log_keeps_its_test_under_a_split_seed():
    log = planted_log().assign(timestamp=lambda log: 1e9 + log.index)
    log.to_csv("log.csv", index=False)
    settings = hetrofair.fit(Path("log.csv"), model="MF", split_seed=4, **QUICK).figures["settings"]
    assert (settings["split_seed"], settings["valid_seed"]) == (None, 4)
