"""What RecBole would get wrong under our commands: its models, its sampler, labels and short lists."""

import collections

import numpy as np
import pytest
import torch
from helpers import FAULTS, QUICK, build, flags, planted_log, read_part, scores_of, write_atomic
from recbole.model.general_recommender import NGCF

import recbole_hetrofair as hetrofair
from recbole_hetrofair.evaluation.collector import pairs_of


@pytest.fixture
def planted(quick):
    return {"dataset": "planted", "data_path": quick["data_path"], "tensorboard": False}


def test_pop_lists_the_most_popular_items(planted):
    result = hetrofair.run("Pop", **planted)
    audit = hetrofair.audit(result["checkpoint"])
    assert result["test_result"]["ndcg@20"] == audit["value"]["ndcg@20"] == audit["most_popular"]["ndcg@20"]
    assert result["test_result"]["pru"] > 0.999


def test_random_draws_a_list_for_each_user_and_keeps_it(planted):
    result = hetrofair.run("Random", **planted)
    assert result["groups"]["gini@20"] < 0.25
    assert hetrofair.audit(result["checkpoint"])["value"]["ndcg@20"] == result["test_result"]["ndcg@20"]


@pytest.mark.parametrize("model", ["NGCF", type("Mine", (NGCF,), {})], ids=["RecBole's", "a subclass"])
def test_ngcf_drops_out_in_training_only(planted, model):
    with_dropout, without = (build(model, **planted, message_dropout=rate)[2] for rate in (0.5, 0.0))
    np.testing.assert_array_equal(scores_of(with_dropout), scores_of(without))
    assert not torch.equal(with_dropout.train().forward()[0], without.train().forward()[0])


def test_gru4reckg_drops_out_in_training_only():
    from recbole.model.sequential_recommender import GRU4RecKG

    from recbole_hetrofair.training.model_repairs import repaired

    model = torch.nn.Module.__new__(repaired(GRU4RecKG))
    torch.nn.Module.__init__(model)
    model.dropout = 0.5
    model.item_embedding = model.entity_embedding = torch.nn.Embedding(9, 8)
    model.item_gru_layers = model.entity_gru_layers = torch.nn.GRU(8, 8, batch_first=True)
    model.dense_layer = torch.nn.Identity()
    inputs = torch.arange(8).view(2, 4), torch.tensor([4, 4])
    assert torch.equal(model.eval()(*inputs), model(*inputs))
    assert not torch.equal(model.train()(*inputs), model(*inputs))


def test_recboles_own_commands_keep_its_pop(planted, quick_start):
    stock = quick_start.run_recbole("Pop", config_dict=planted | {"show_progress": False, "epochs": 1})
    assert stock["test_result"]["pru"] < 0.9


@pytest.mark.parametrize("repeatable", [False, True])
def test_negatives_by_popularity_count_training_rows_alone(planted, repeatable):
    data = build("BPR", **planted, repeatable=repeatable, train_neg_sample_args={"distribution": "popularity"})[1]
    counted = collections.Counter(data.train._sampler._get_candidates_list())
    assert counted == collections.Counter(pairs_of(data.train.dataset)[1])


def write_rated(column, liked, disliked, split):
    """Each user also has a row on the item `bad`, and dislikes it."""
    rows = [f"{user}\t{item}\t{liked}" for user, item in planted_log().to_numpy()]
    rows += [f"u{user}\tbad\t{disliked}" for user in range(80)]
    header = f"user_id:token\titem_id:token\t{column}:float"
    if not split:
        write_atomic("rated", inter="\n".join([header, *rows]))
        return {"dataset": "rated"}
    train = [row for place, row in enumerate(rows) if place % 5]
    write_atomic("rated", train_inter="\n".join([header, *train]), test_inter="\n".join([header, *rows[::5]]))
    return {"dataset": "rated", "benchmark_filename": ["train", "test"]}


@pytest.mark.parametrize("split", [False, True], ids=["one file", "split"])
@pytest.mark.parametrize(
    ("model", "column", "settings"),
    [("HetroFair", "rating", {"threshold": {"rating": 3}}), ("BPR", "label", {}), ("NeuMF", "label", {})],
)
def test_a_disliked_item_is_neither_trained_on_nor_judged_as_liked(model, column, settings, split):
    dataset = write_rated(column, *((5, 1) if column == "rating" else (1, 0)), split)
    data = build(model, **dataset, **settings)[1]
    items = np.concatenate([data.ids()[1][pairs_of(part.dataset)[1]] for part in (data.train, data.valid, data.test)])
    assert sorted(items) == sorted(planted_log()["item_id"])


def test_a_model_that_learns_from_labels_keeps_its_dislikes():
    settings = {"train_neg_sample_args": None, "metrics": ["AUC"], "eval_args": {"mode": "labeled"}}
    data = build("NeuMF", **write_rated("label", 1, 0, split=False), **settings)[1]
    assert sum(len(part.dataset) for part in (data.train, data.valid, data.test)) == 80 * 20


def test_empty_places_are_no_items():
    hetrofair.convert(
        FAULTS / "short-lists/train.txt", "short", test=FAULTS / "short-lists/test.txt", format="lightgcn"
    )
    metrics = ["NDCG", "AveragePopularity", "ItemCoverage", "ShannonEntropy"]
    result = hetrofair.run(dataset="short", **QUICK, protocol="paper", metrics=metrics, topk=[39])
    popularity = collections.Counter(item for _, item in read_part("short", "train"))
    users = sorted({user for user, _ in read_part("short", "test")})
    lists = hetrofair.recommend(result["checkpoint"], users, k=39)
    expected = lists["item_id"].map(popularity).groupby(lists["user_id"]).mean().mean()
    assert result["test_result"]["averagepopularity@39"] == pytest.approx(expected, abs=1e-4)
    shares = lists["item_id"].value_counts(normalize=True)
    assert result["test_result"]["shannonentropy@39"] == pytest.approx(-(shares * np.log(shares)).mean(), abs=1e-4)


def test_test_items_that_never_occur_in_training_are_refused(refusal):
    folder = FAULTS / "foreign-test-items"
    hetrofair.convert(folder / "train.txt", "foreign", test=folder / "test.txt", format="lightgcn")
    assert "No test item of foreign occurs" in refusal("run", "--dataset=foreign", *flags(QUICK))


def test_a_run_counts_its_test_rows_on_untrained_items():
    header, rows = "user_id:token\titem_id:token", ["\t".join(pair) for pair in planted_log().to_numpy()]
    test = [header, rows[0], "u1\tnew", "u2\tnew", "u3\tnewer"]
    write_atomic("some", train_inter="\n".join([header, *rows[1:]]), test_inter="\n".join(test))
    result = hetrofair.run("Pop", "some", benchmark_filename=["train", "test"], protocol="paper")
    assert result["test_rows_on_untrained_items"] == 3


def test_a_user_with_every_item_is_named(refusal):
    log = planted_log()
    header, rows = "user_id:token\titem_id:token", ["\t".join(pair) for pair in log.to_numpy()]
    train = [header, *rows[1:], *(f"crawler\t{item}" for item in log["item_id"].unique())]
    write_atomic("all", train_inter="\n".join(train), test_inter=f"{header}\n{rows[0]}")
    options = "--dataset=all", "--benchmark_filename=[train,test]", "--protocol=paper"
    assert "'crawler' has every item" in refusal("run", "--model=BPR", *options)
