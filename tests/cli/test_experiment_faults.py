"""Experiments that once misled, through the public interface alone."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import pytest
from helpers import QUICK, ROOT, flags, planted_log, shop_log

import recbole_hetrofair as hetrofair

BLEND = {"blend_term": "LocalRidge", "blend_weight": 0.75, "price_strength": 0.05}
SHORT_SEARCH = {"fair_popularities": [0.0], "fair_prices": [0.05]}


def read_json(path):
    return json.loads(Path(path).read_text())


def write_file(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def report_of(folder, **options):
    """The Markdown, and the CSV's lines. No figure is drawn."""
    written = hetrofair.report(folder, figures=[], **options)
    with (written / "tables.csv").open(encoding="utf-8") as file:
        return (written / "tables.md").read_text(encoding="utf-8"), list(csv.DictReader(file))


def means(lines, metric):
    return {line["model"]: float(line["mean"]) for line in lines if line["metric"] == metric and line["mean"]}


def copy_results(pattern):
    """Committed result files, into results/."""
    Path("results").mkdir(exist_ok=True)
    return [read_json(shutil.copy(path, "results")) for path in sorted((ROOT / "results").glob(pattern))]


@pytest.fixture
def stock_config(quick):
    from recbole.config import Config

    return lambda model, **settings: Config(model, "planted", config_dict={"data_path": quick["data_path"]} | settings)


# Studies


@pytest.mark.parametrize(
    "content",
    [
        {"models": [{"model": "HetroFair", "settings": {"config_files": "best.yaml"}}]},
        {"models": [{"model": "HetroFair", "config_files": ["best.yaml"]}]},
        {"settings": {"config_files": "best.yaml"}},
        {"config_files": "best.yaml"},
        {"grid": {"config_files": ["best.yaml"]}},
    ],
    ids=["a model's settings", "a model", "the study's settings", "the study", "the grid"],
)
def test_a_config_file_beside_a_study_counts_and_a_change_in_it_reopens_the_cell(write_study, content):
    write_file("plans/best.yaml", "model: HetroFair\ndataset: planted\ndelta: 0.25\n")
    study = shutil.move(write_study(**content), "plans")
    (first,) = hetrofair.study(study, epochs=1).ran
    assert read_json(first)["settings"]["delta"] == 0.25
    assert hetrofair.study(study, epochs=1).skipped == [first]
    write_file("plans/best.yaml", "delta: 0.35\n")
    (second,) = hetrofair.study(study, epochs=1).ran
    assert read_json(second)["settings"]["delta"] == 0.35


def test_a_models_file_overrides_the_study_and_may_hold_keys_of_other_models(write_study):
    write_file("best.yaml", "delta: 0.25\nn_layers: 1\nr: 0.5\nseed: 7\n")
    model = {"model": "HetroFair", "settings": {"config_files": "best.yaml", "n_layers": 3}}
    (path,) = hetrofair.study(write_study(models=[model], settings={"delta": 0.9})).ran
    settings = read_json(path)["settings"]
    assert [settings[key] for key in ("delta", "n_layers", "seed")] == [0.25, 3, 2020]


def test_a_missing_config_file_stops_a_study(write_study, refusal):
    assert "Cannot read absent.yaml" in refusal("study", write_study(settings={"config_files": "absent.yaml"}))


def test_config_files_count_in_a_dict_and_in_another_file(quick, refusal):
    write_file("plans/base.yaml", "delta: 0.25\nn_layers: 3\n")
    write_file("plans/top.yaml", "config_files: base.yaml\nn_layers: 1\n")
    settings = hetrofair.run(config_dict={"config_files": "plans/top.yaml"}, **quick)["settings"]
    assert (settings["delta"], settings["n_layers"]) == (0.25, 1)
    write_file("plans/base.yaml", "config_files: top.yaml\n")
    assert "includes itself" in refusal("run", *flags(quick), "--config_files=plans/top.yaml")


def test_a_study_names_what_it_does_not_follow(write_study, caplog):
    models = [{"model": "HetroFair", "settings": {"delta": 0.1}, "datasets": ["planted", "plnted"]}]
    settings = {"result_file": "r.json", "replay_epochs": 2}
    hetrofair.study(write_study(models=models, settings=settings, grid={"delta": [0.3]}))
    assert [name for name in ("result_file", "replay_epochs", "'delta'", "'plnted'") if name not in caplog.text] == []


# The model within its blend


def test_a_search_that_drops_the_model_says_so(quick, cli):
    data = {key: quick[key] for key in ("dataset", "data_path")}
    printed = cli("run", "--model=Random", "--preset=fair", "--result_file=r.json", *flags(data | SHORT_SEARCH))
    result = read_json("r.json")
    alone = result["model_alone"]
    assert alone["weight"] == pytest.approx(1 - result["fair"]["chosen"]["blend_weight"])
    assert alone["test_result"]["ndcg@20"] < result["test_result"]["ndcg@20"] / 2
    assert f"Random has a weight of {alone['weight']:.2f}" in printed
    assert f"{alone['test_result']['ndcg@20']:.4f}" in printed


def test_a_blends_model_alone_is_the_plain_run_in_the_result_the_audit_and_the_report(quick, cli):
    plain = hetrofair.run(**quick)
    blend = hetrofair.run(**quick, **BLEND, result_file="results/blend.json")
    assert "model_alone" not in plain
    assert blend["model_alone"] == {"weight": 0.25, "test_result": plain["test_result"] | plain["groups"]}
    audit = hetrofair.audit(blend["checkpoint"])
    assert audit["model_alone"].to_dict() == hetrofair.audit(plain["checkpoint"])["value"].to_dict()
    assert audit.attrs["model_alone"]["weight"] == 0.25
    assert audit["value"]["gini@20"] == blend["groups"]["gini@20"]
    assert "HetroFair has a weight of 0.25" in cli("audit", f"--checkpoint={blend['checkpoint']}")
    markdown, lines = report_of("results")
    assert f"| 0.25 | {plain['test_result']['ndcg@20']:.4f} |" in markdown
    assert means(lines, "model_weight") == {"HetroFair": 0.25}


def test_pc_alone_keeps_its_own_compensation(quick):
    plain = hetrofair.run("PC", **quick, alpha=0.5)
    blend = hetrofair.run("PC", **quick, **BLEND, alpha=0.5)
    assert "model_alone" not in plain
    assert blend["model_alone"]["test_result"] == plain["test_result"] | plain["groups"]


def test_a_fits_summary_and_page_show_the_model_alone(cli):
    planted_log().to_csv("log.csv", index=False)
    printed = cli("fit", "log.csv", "--output=m.model", "--page=m.html", *flags(QUICK | BLEND | SHORT_SEARCH))
    own = hetrofair.load("m.model").figures["model_alone"]["test_result"]["ndcg@20"]
    for text in (printed, Path("m.html").read_text(encoding="utf-8")):
        assert f"HetroFair has a weight of 0.25 in the blend. Alone, its test ndcg@20 is {own:.4f}" in text


def test_an_older_result_shows_the_models_weight_and_its_validation_figure():
    (result,) = copy_results("presets/epinions_fair_seed-2020_*")
    markdown, lines = report_of("results")
    weight = 1 - result["fair"]["chosen"]["blend_weight"]
    assert f"| {weight:.2f} | validation {result['model_valid_result']['ndcg@20']:.4f}" in markdown
    assert means(lines, "model_alone_ndcg@20") == {}


# RecBole's own models and calls


def test_run_recbole_says_that_it_writes_no_result_file(quick, quick_start, caplog):
    quick_start.run_recbole("HetroFair", config_dict=quick | {"result_file": "r.json", "show_progress": False})
    assert "writes no result (recbole_hetrofair.run does): result_file." in caplog.text


@pytest.mark.parametrize(
    ("model", "setting"),
    [
        ("BPR", {"resume": "old.pth"}),
        ("BPR", {"threads": 1}),
        ("BPR", {"valid_users": 10}),
        ("BPR", {"tensorboard": False}),
        ("HetroFair", {"config_files": "best.yaml"}),
        ("HetroFair", {"replay_epochs": 2}),
        ("GRU4Rec", {"price_strength": 0.1}),
    ],
    ids=str,
)
def test_a_stock_call_names_a_setting_that_it_ignores(stock_config, caplog, model, setting):
    stock_config(model, train_neg_sample_args=None if model == "GRU4Rec" else {"sample_num": 1}, **setting)
    (warning,) = (message for message in caplog.messages if "no effect" in message)
    assert warning.endswith(f": {next(iter(setting))}.")


def test_a_stock_call_without_our_defaults_names_our_settings_only(caplog):
    from recbole.config import Config

    Config("BPR", "ml-100k", config_dict={"valid_ratio": 0.2, "epochs": 1, "encoding": "utf-8", "my_own": 1})
    (warning,) = (message for message in caplog.messages if "no effect" in message)
    assert warning.endswith(": valid_ratio.")


def timed_log():
    """Seconds apart, which float32 cannot tell apart, and not in the order of time."""
    log = planted_log(users=12)
    return log.assign(timestamp=1_700_000_000 + log.index).sample(frac=1, random_state=0)


@pytest.mark.parametrize("model", ["SASRec", "DIN", "FM"])
def test_a_model_that_is_no_general_recommender_runs_on_a_converted_log(quick_start, model):
    hetrofair.convert(timed_log(), "timed", split="temporal")
    settings = {"epochs": 1, "MAX_ITEM_LIST_LENGTH": 5, "show_progress": False}
    result = quick_start.run_recbole(model, "timed", config_dict=settings)
    assert 0 < result["test_result"]["ndcg@20"] <= 1


def test_sequences_hold_the_earlier_items_in_order_and_keep_the_datasets_split():
    from recbole.config import Config
    from recbole.data import create_dataset

    log = timed_log()
    counts = hetrofair.convert(log, "timed", split="temporal").attrs
    dataset = create_dataset(Config("GRU4Rec", "timed", config_dict={"train_neg_sample_args": None}))
    train, valid, test = dataset.build()
    assert (len(train) + len(valid), len(test)) == (counts["train"] - counts["users"], counts["test"])
    histories = log.sort_values("timestamp").groupby("user_id")["item_id"].agg(list)
    for row in range(len(test)):
        sequence = test[row]
        items = [*sequence["item_id_list"][: sequence["item_length"]].tolist(), int(sequence["item_id"])]
        history = histories[dataset.id2token("user_id", int(sequence["user_id"]))]
        assert dataset.id2token("item_id", items).tolist() == history[: len(items)]
        assert len(items) > 15


@pytest.mark.parametrize(
    ("model", "log", "split", "message"),
    [
        ("SASRec", timed_log, "random", "--split=temporal"),
        ("SASRec", planted_log, "random", "has no times"),
        ("SASRecF", timed_log, "temporal", "needs the item column"),
    ],
)
def test_a_sequential_model_says_what_the_dataset_lacks(quick_start, model, log, split, message):
    hetrofair.convert(log(), "timed", split=split)
    with pytest.raises(hetrofair.HetroFairError, match=message):
        quick_start.run_recbole(model, "timed", config_dict={"train_neg_sample_args": None})


# Reports


def test_fits_of_two_logs_of_one_name_are_both_reported_with_their_baselines():
    fits = []
    for seed, shop in enumerate(["north", "south"]):
        Path(shop).mkdir()
        shop_log(items=150, seed=seed).to_csv(f"{shop}/log.csv.gz", index=False)
        hetrofair.fit(f"{shop}/log.csv.gz", "LocalRidge", result_file=f"results/{shop}.json", replay_prices=[0.1])
        fits.append(read_json(f"results/{shop}.json"))
    _, lines = report_of("results")
    for shop, fit in zip(["north", "south"], fits, strict=True):
        assert means([line for line in lines if shop in line["dataset"]], "ndcg@20") == {
            "LocalRidge (fair)": fit["test_result"]["ndcg@20"],
            "Trending": fit["trending"]["ndcg@20"],
            "Most popular": fit["most_popular"]["ndcg@20"],
        }


def test_runs_on_two_datasets_of_one_name_are_not_averaged_as_seeds():
    for seed in (1, 2):
        hetrofair.convert(planted_log(seed=seed), "shop", data_path=f"data{seed}")
        hetrofair.run("LocalRidge", "shop", data_path=f"data{seed}", seed=seed, result_file=f"results/{seed}.json")
    assert [line["seeds"] for line in report_of("results")[1] if line["metric"] == "ndcg@20"] == ["1", "2"]


def test_files_that_disagree_are_both_shown_and_a_copy_is_shown_once():
    (result,) = copy_results("main/amazon-beauty_Reg_seed-2020_*")
    write_file("results/copy.json", json.dumps(result))
    write_file("results/other.json", json.dumps(result | {"test_result": result["test_result"] | {"ndcg@20": 0.5}}))
    shown = means(report_of("results")[1], "ndcg@20")
    assert sorted(shown.values()) == [result["test_result"]["ndcg@20"], 0.5]
    assert shown["Reg (other.json)"] == 0.5


def test_a_baseline_with_a_remark_in_its_label_gives_p():
    copy_results("main/epinions_LightGCN*")
    copy_results("main/epinions_HetroFair_*")
    markdown, lines = report_of("results")
    assert "against LightGCN (our kernel)" in markdown
    assert [line["model"] for line in lines if line["p_value"]] == ["HetroFair"]


def test_a_figure_that_another_study_stores_for_the_same_run_is_shown():
    (stored,) = copy_results("main/amazon-beauty_HetroFair-w-o-Hetro_seed-2020_*")
    copy_results("without_hetro/amazon-beauty_*delta-0.2_*")
    shown = means(report_of("results")[1], "tailshare@20")
    assert shown["w/o Hetro, delta=0.2"] == stored["groups"]["tailshare@20"]


def test_a_figure_that_only_some_seeds_or_only_the_lists_hold_is_shown():
    (result,) = copy_results("main/amazon-beauty_Reg_seed-2020_*")
    later = result | {"seed": 1, "test_result": result["test_result"] | {"coverage@20": 0.5, "hit@20": 0.25}}
    write_file("results/later.json", json.dumps(later))
    markdown, lines = report_of("results")
    assert "not run" not in markdown
    assert "0.2500 (1 of 2 seeds)" in markdown
    assert means(lines, "coverage@20") == {"Reg": pytest.approx((0.5 + result["groups"]["coverage@20"]) / 2)}


# Libraries


def test_fastapi_must_be_new_enough_to_make_our_schema():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert "fastapi>=0.133" in extras["serve"]
