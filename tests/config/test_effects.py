"""Each of RecBole's keys works with our models, or is refused or warned of by name. Labels say what was done."""

import logging
from pathlib import Path

import pytest
from helpers import FAULTS, QUICK, build, flags, planted_log, write_atomic
from recbole.config import Config

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config

IDLE = {
    "preload_weight": {"item_id": "vector"},
    "require_pow": True,
    "enable_scaler": True,
    "normalize_all": True,
    "numerical_features": ["price"],
    "MAX_ITEM_LIST_LENGTH": 5,
    "kg_reverse_r": True,
    "nproc": 2,
    "xgb_params": {"a": 1},
    "valid_metric_bigger": False,
    "rm_dup_inter": "last",
}


@pytest.mark.parametrize("key", IDLE)
def test_a_setting_without_effect_is_named(quick, caplog, key):
    build_config(settings=quick | {key: IDLE[key]})
    assert "no effect" in caplog.text
    assert key in caplog.text


def test_every_key_of_recboles_is_known_to_work_or_is_named(caplog):
    from recbole_hetrofair.config.effects import WORKING_KEYS, warn_about_unused_settings

    config = build_config("HetroFair", "ml-100k")
    keys = Config("Pop", "nothing").internal_config_dict.keys() - WORKING_KEYS
    for key in keys:
        caplog.clear()
        config.external_config_dict = {key: "changed"}
        warn_about_unused_settings(config)
        assert key in caplog.text
    assert len(keys) > 20


@pytest.mark.parametrize(
    "setting",
    [
        {"learner": "sgd"},
        {"learner": "adagrad"},
        {"weight_decay": 0.1},
        {"clip_grad_norm": {"max_norm": 1e-9}},
        {"enable_amp": True, "loss_type": "softmax"},
        {"shuffle": False, "epoch_sampling": "interactions"},
        {"train_neg_sample_args": {"distribution": "popularity"}, "epoch_sampling": "interactions"},
        {"train_neg_sample_args": {"dynamic": True, "candidate_num": 3}, "epoch_sampling": "interactions"},
        {"repeatable": True},
    ],
    ids=str,
)
def test_a_setting_that_works_changes_the_result_without_a_warning(quick, caplog, setting):
    plain = hetrofair.run(**quick, **dict(list(setting.items())[1:]))
    assert hetrofair.run(**quick, **setting)["test_result"] != plain["test_result"]
    assert "no effect" not in caplog.text


@pytest.mark.parametrize("flag", ["--learner=sparse_adam", "--transform=mask_itemseq", "--log_wandb", "--local_rank=0"])
def test_a_setting_that_cannot_work_is_refused_by_name(quick, refusal, flag):
    assert refusal("run", *flags(quick), flag).startswith(flag[2:].split("=")[0])


def test_quoted_numbers_and_whole_floats_are_accepted(quick):
    Path("mine.yaml").write_text('seed: "2024"\ndelta: "0.5"\ntopk: [5.0]\n')
    config = build_config(None, None, "mine.yaml", quick | {"n_layers": 2.0, "threads": 1.0})
    assert repr([config[key] for key in ("seed", "delta", "topk", "n_layers", "threads")]) == "[2024, 0.5, [5], 2, 1]"


def test_what_does_not_change_the_numbers_may_change_later(quick, cli):
    result = hetrofair.run(**quick)
    checkpoint, ndcg = result["checkpoint"], f"{result['test_result']['ndcg@20']:.4f}"
    assert ndcg in cli("run", f"--resume={checkpoint}", "--eval_batch_size=500")
    assert ndcg in cli("audit", f"--checkpoint={checkpoint}", "--eval_batch_size=500", "--threads=1")
    assert cli("recommend", f"--checkpoint={checkpoint}", "--threads=1").count("\n") == 1 + 80 * 20


def write_unsplit(with_times=True):
    rows = [f"{u}\t{i}" + f"\t{time}" * with_times for time, (u, i) in enumerate(planted_log().to_numpy())]
    write_atomic("whole", inter="\n".join(["user_id:token\titem_id:token" + "\ttimestamp:float" * with_times, *rows]))


@pytest.mark.parametrize(
    ("settings", "label"),
    [
        ({"eval_args": {"split": {"RS": [0.8, 0, 0.2]}}}, "last epoch kept, with no validation"),
        ({"eval_step": 0}, "last epoch kept, with no validation"),
        ({"eval_step": 0, "protocol": "paper"}, "last epoch kept, with no validation"),
        ({"train_on_valid": True}, "last epoch kept, trained on validation data too"),
        ({}, "epoch chosen on validation data"),
    ],
)
def test_the_label_says_what_was_done(settings, label):
    write_unsplit()
    result = hetrofair.run(dataset="whole", **QUICK, **settings, result_file="results/r.json")
    assert result["selection"] == hetrofair.audit(result["checkpoint"]).attrs["selection"] == label
    assert label in (hetrofair.report("results") / "tables.md").read_text(encoding="utf-8")


def test_an_order_by_time_loads_its_column():
    write_unsplit()
    data = build("HetroFair", dataset="whole", eval_args={"order": "TO"})[1]
    assert data.test.dataset["timestamp"][:1].tolist() == [18]


def test_an_order_by_time_without_the_column_is_refused(refusal):
    write_unsplit(with_times=False)
    assert "needs the column timestamp" in refusal("run", "--dataset=whole", "--eval_args={'order': 'TO'}")


def test_an_undefined_bias_is_warned_of_once_in_a_search(caplog):
    hetrofair.convert(planted_log(), "one", test_ratio=0.05)
    hetrofair.run(dataset="one", **QUICK, preset="frontier", valid_ratio=0.05)
    assert caplog.text.count("PRU is undefined") == 1


def test_a_user_without_training_rows_gets_the_popular_items(caplog):
    hetrofair.convert(FAULTS / "log.csv", "late", test=FAULTS / "late-user.csv")
    result = hetrofair.run(dataset="late", **QUICK)
    lists = hetrofair.recommend(result["checkpoint"], ["late"], k=100)
    counts = build("HetroFair", dataset="late")[2].graph.item_degree[1:]
    assert lists["score"].tolist() == sorted(counts, reverse=True)
    assert result["users_without_training"] == 1
    assert [record.levelno for record in caplog.records if "'late'" in record.message] == [logging.WARNING]


def test_exported_vectors_give_a_user_without_training_rows_the_popular_items():
    hetrofair.convert(FAULTS / "log.csv", "late", test=FAULTS / "late-user.csv")
    vectors = hetrofair.export(hetrofair.run(dataset="late", **QUICK)["checkpoint"]).set_index(["kind", "id"])
    scores = vectors.loc["item"] @ vectors.loc["user", "late"]
    assert scores.tolist() == build("HetroFair", dataset="late")[2].graph.item_degree[1:].tolist()


def test_ties_go_to_the_popular_item():
    hetrofair.convert(FAULTS / "no-neighbours.csv", "alone")
    checkpoint = hetrofair.run(dataset="alone", **QUICK, preset="fast", blend_weight=1)["checkpoint"]
    assert hetrofair.recommend(checkpoint, ["ann"], k=3)["item_id"][0] == "hit"
