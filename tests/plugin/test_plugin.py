"""Stock RecBole calls after `import recbole_hetrofair`, and a test for each patch."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import build, python, write_atomic
from recbole.config import Config
from recbole.data import create_dataset, data_preparation
from recbole.trainer import Trainer
from recbole.utils import calculate_valid_score, get_model
from recbole.utils.case_study import full_sort_topk

import recbole_hetrofair as hetrofair
from recbole_hetrofair.evaluation.collector import pairs_of
from recbole_hetrofair.models import MODELS

HEADER = "user_id:token\titem_id:token\n"


def stock_dataset(name, **settings):
    return create_dataset(Config("BPR", name, config_dict={"data_path": "datasets", **settings}))


@pytest.mark.parametrize("model", [*MODELS, "BPR", "LightGCN"])
def test_stock_run_recbole_reports_our_metrics_and_reloads(quick, quick_start, model):
    result = quick_start.run_recbole(model, config_dict=quick | {"epochs": 6, "show_progress": False})
    assert {"pru", "pri", "trecmap@20"} <= result["test_result"].keys()
    config, loaded, _, _, _, test = quick_start.load_data_and_model(next(Path("saved").iterdir()))
    assert Trainer(config, loaded).evaluate(test, load_best_model=False) == result["test_result"]


def test_stock_and_our_run_agree(quick, quick_start):
    assert (
        quick_start.run_recbole("HetroFair", config_dict=quick)["test_result"] == hetrofair.run(**quick)["test_result"]
    )


def test_recboles_own_data_and_defaults_stay_and_can_have_our_metrics(quick_start):
    settings = {"epochs": 1, "metrics": ["Recall", "PRU", "PRI"], "valid_metric": "Recall@10", "show_progress": False}
    result = quick_start.run_recbole("BPR", "ml-100k", config_dict=settings)
    assert list(result["test_result"]) == ["recall@10", "pru", "pri"]
    assert Config("LightGCN", "ml-100k")["n_layers"] == 2


@pytest.mark.parametrize("model", ["NGCF", "EASE", "ItemKNN", "Pop", "NeuMF", "MultiVAE"])
def test_recboles_own_models_run_and_reload_through_our_commands(quick, model):
    settings = {key: quick[key] for key in ("dataset", "data_path", "tensorboard")}
    result = hetrofair.run(model, epochs=1, **settings)
    assert -1 <= result["test_result"]["pru"] <= 1
    assert len(hetrofair.recommend(result["checkpoint"], ["u1"], k=3)) == 3


def test_our_collector_gives_recboles_metrics_their_stock_values(quick):
    metrics = ["Recall", "MAP", "NDCG", "Hit", "GiniIndex", "ItemCoverage", "AveragePopularity", "GAUC"]
    config, data, model = build("BPR", **quick, metrics=metrics)
    ours = Trainer(config, model).evaluate(data.test, load_best_model=False)
    config["protocol"] = None
    assert Trainer(config, model).evaluate(data.test, load_best_model=False) == ours


def test_files_dicts_and_the_command_line_override_in_recboles_order(monkeypatch):
    Path("mine.yaml").write_text("delta: 0.1\nn_layers: 1\nembedding_size: 8\n")
    monkeypatch.setattr(sys, "argv", ["script", "--delta=0.3"])
    config = Config("hetrofair", "ml-100k", ["mine.yaml"], {"delta": 0.2, "n_layers": 2})
    assert [config[key] for key in ("model", "delta", "n_layers", "embedding_size")] == ["HetroFair", 0.3, 2, 8]


def test_our_functions_ignore_the_programs_command_line(quick, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["script", "--delta=0.3"])
    assert build("HetroFair", **quick)[0]["delta"] == 0.6


def test_stock_values_are_not_evaluated():
    assert Config("BPR", "ml-100k", config_dict={"my_tag": "2024-1"})["my_tag"] == "2024-1"


def test_a_stock_call_with_a_misspelt_key_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'delta'"):
        Config("HetroFair", "ml-100k", config_dict={"detla": 0.3})


def test_model_names():
    assert get_model("r-adjnorm") is get_model("RAdjNorm") is hetrofair.RAdjNorm
    assert get_model("lightgcn").__module__.startswith("recbole.")
    with pytest.raises(ValueError, match="Unknown model 'Nothing'"):
        get_model("Nothing")


def test_a_users_subclass_gets_its_parents_settings():
    class Mine(hetrofair.HetroFair):
        pass

    assert Config(Mine, "ml-100k")["delta"] == 0.6


def test_selecting_on_bias_uses_its_absolute_value():
    assert calculate_valid_score({"pru": -0.4}, "pru") == 0.4
    assert not Config("HetroFair", "ml-100k", config_dict={"valid_metric": "PRU"})["valid_metric_bigger"]


def test_objective_function_works_outside_a_search(quick, quick_start):
    assert quick_start.objective_function(quick | {"model": "HetroFair"})["best_valid_score"] > 0.3


def test_ids_that_pandas_would_drop_or_merge_are_kept():
    ids = ["NA", "null", "None", "nan", "N/A", '"open', "007", "7"]
    write_atomic("odd", inter=HEADER + "".join(f"{text}\t{text}\n" for text in ids))
    assert list(stock_dataset("odd").field2id_token["user_id"][1:]) == ids


def test_a_missing_token_becomes_padding():
    items = "item_id:token\tbrand:token\ttags:token_seq\tprice:float\na\tx\tp q\t2\nb\t\t\t\n"
    write_atomic("gaps", inter=HEADER + "1\ta\n1\tb\n", item=items)
    features = stock_dataset("gaps", load_col=None).item_feat
    assert features["brand"].tolist() == [0, 1, 0]
    assert features["price"].tolist() == [2, 2, 2]
    assert [len(tags) for tags in features["tags"]] == [0, 2, 0]


def test_events_seconds_apart_keep_their_order():
    rows = "".join(f"1\t{item}\t{1_700_000_009 - item}\n" for item in range(10))
    write_atomic("timed", inter="user_id:token\titem_id:token\ttimestamp:float\n" + rows)
    columns = {"inter": ["user_id", "item_id", "timestamp"]}
    test = stock_dataset("timed", load_col=columns, eval_args={"order": "TO"}).build()[2]
    assert test.id2token("item_id", test["item_id"].tolist()).tolist() == ["0"]


def test_two_given_files_lose_their_repeats_and_overlap():
    train = HEADER + "1\ta\n1\ta\n1\tb\n2\tc\n2\td\n"
    write_atomic("given", train_inter=train, test_inter=HEADER + "1\ta\n1\tc\n")
    data = build("HetroFair", dataset="given", benchmark_filename=["train", "test"], protocol="paper")[1]
    assert (len(data.train.dataset), len(data.test.dataset)) == (4, 1)


def test_top_k_for_a_user_who_is_absent_from_the_test_set():
    write_atomic("given", train_inter=HEADER + "1\ta\n1\tb\n2\tc\n2\td\n", test_inter=HEADER + "1\tc\n")
    _, data, model = build("BPR", dataset="given", benchmark_filename=["train", "test"])
    items = full_sort_topk([2], model, data.test, 2, "cpu")[1][0]
    assert sorted(data.dataset.id2token("item_id", items)) == ["a", "b"]


def test_a_user_who_has_every_item_does_not_stop_a_run():
    write_atomic("full", train_inter=HEADER + "1\ta\n1\tb\n2\ta\n2\tc\n", test_inter=HEADER + "1\tc\n")
    result = hetrofair.run(dataset="full", benchmark_filename=["train", "test"], epochs=1, protocol="paper")
    assert result["test_result"]["ndcg@20"] == 1


def test_popularity_comes_from_training_rows_alone(quick):
    config, data, model = build("BPR", **quick)
    trainer = Trainer(config, model)
    trainer.evaluate(data.test, load_best_model=False)
    expected = np.bincount(pairs_of(data.train.dataset)[1], minlength=model.n_items)
    assert np.array_equal(trainer.eval_collector.get_data_struct().get("data.popularity"), expected)
    assert data.test.step > 1000


def test_trainers_made_in_one_second_have_checkpoints_of_their_own(quick):
    config, _, model = build("BPR", **quick)
    assert Trainer(config, model).saved_model_file != Trainer(config, model).saved_model_file


def test_the_stock_trainer_does_not_overwrite_a_finished_run(quick):
    config, data, model = build("BPR", **quick | {"epochs": 1})
    first, second = Trainer(config, model), Trainer(config, model)
    first.fit(data.train, data.valid)
    before = Path(first.saved_model_file).read_bytes()
    second.resume_checkpoint(first.saved_model_file)
    second.fit(data.train, data.valid)
    assert Path(first.saved_model_file).read_bytes() == before


@pytest.mark.parametrize("name", ["LightGCN", "HetroFair"])
def test_loading_weights_drops_cached_outputs(quick, name):
    model, users = build(name, **quick)[2].eval(), {"user_id": torch.tensor([1])}
    assert model.full_sort_predict(users).any()
    model.load_state_dict({key: 0 * value for key, value in model.state_dict().items()})
    assert not model.full_sort_predict(users).any()


def test_assigned_devices_are_left_alone(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3")
    Config("HetroFair", "ml-100k")
    assert os.environ["CUDA_VISIBLE_DEVICES"] == "3"


def test_ml_100k_respects_data_path():
    write_atomic("ml-100k", inter=HEADER + "1\ta\n1\tb\n")
    assert len(stock_dataset("ml-100k", load_col={"inter": ["user_id", "item_id"]})) == 2


@pytest.mark.parametrize("name", ["epinions", "amazon-beauty"])
def test_our_names_never_reach_recboles_download(monkeypatch, name):
    monkeypatch.setattr("recbole.data.dataset.Dataset._download", lambda self: pytest.fail("RecBole's download ran"))
    with pytest.raises(hetrofair.HetroFairError, match="--data_source"):
        stock_dataset(name, data_source="empty")


def test_sampled_evaluation_works_without_the_bias_metrics(quick):
    config = Config("HetroFair", config_dict=quick | {"metrics": ["NDCG"], "eval_args": {"mode": "uni20"}})
    train, _, test = data_preparation(config, create_dataset(config))
    assert Trainer(config, hetrofair.HetroFair(config, train.dataset)).evaluate(test, False)["ndcg@20"] > 0


def test_importing_the_package_imports_neither_ray_nor_matplotlib():
    code = "import json, sys, recbole_hetrofair; print(json.dumps(list(sys.modules)))"
    assert not {"ray", "matplotlib"} & set(json.loads(python(code)))


def test_a_sequential_model_leaves_anomaly_detection_off():
    Config("SASRec", "ml-100k", config_dict={"train_neg_sample_args": None})
    assert not torch.is_anomaly_enabled()
