from pathlib import Path

import pytest
from helpers import ROOT, flags

from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.config.values import parse_text
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.models import MODELS


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--model=HetroFare", "Did you mean 'HetroFair'"),
        ("--model=SASRec", "not a general recommender"),
        ("--dataset=amazon-cd", "Did you mean 'amazon-cds'"),
        ("--metrics=[NDGC]", "Did you mean 'NDCG'"),
        ("--valid_metric=ndcg@7", "choose from: ndcg@20"),
        ("--n_layer=2", "Did you mean 'n_layers'"),
        ("--tau1=0.2", "not a setting of HetroFair"),
        ("--delta=0", "delta=0 is refused"),
        ("--delta=nan", "delta='nan' is refused"),
        ("--gate=tanh", "gate='tanh' is refused"),
        ("--protocol=papr", "protocol='papr' is refused"),
        ("--preset=fats", "Did you mean 'fast'"),
        ("--accuracy_budget=0.1", "--preset=frontier"),
        ("--eval_args={'mode': 'uni100'}", "PRU and PRI rank all items"),
        ("--config_files=absent.yaml", "Cannot read absent.yaml"),
        ("--result_file=.", "is a folder"),
        ("--resume=absent.pth", "no checkpoint at absent.pth"),
        ("--learning_rate=1e30", "diverged"),
    ],
)
def test_bad_input_gets_one_line_with_its_cause(quick, refusal, flag, message):
    quick.pop(flag[2:].split("=")[0], None)
    said = refusal("run", *flags(quick), flag)
    assert message in said
    assert said.count("\n") == 1


def test_each_layer_of_settings_overrides_the_one_below():
    Path("mine.yaml").write_text("n_layers: 5\nreg_weight: 1e-3\n")
    layers = [
        build_config("HetroFair", "ml-100k", files, settings)["n_layers"]
        for files, settings in (
            (None, {}),
            (None, {"preset": "fast"}),
            ("mine.yaml", {"preset": "fast"}),
            ("mine.yaml", {"preset": "fast", "n_layers": "6"}),
        )
    ]
    assert layers == [4, 2, 5, 6]


def test_the_defaults_are_the_papers():
    config = build_config("HetroFair", "amazon-cds")
    keys = "embedding_size", "n_layers", "delta", "learning_rate", "train_batch_size", "gate", "loss_type"
    assert [config[key] for key in keys] == [128, 4, 0.6, 0.0005, 2048, "relu", "BPR"]
    assert build_config("HetroFair", "amazon-movies")["embedding_size"] == 64
    assert build_config("lightgcn", "amazon-cds")["require_pow"]


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e-4", 1e-4), ("[1, 2]", [1, 2]), ("[NDCG, PRU]", ["NDCG", "PRU"]), ("false", False), ("2024-1", "2024-1")],
)
def test_values_are_read_as_typed(text, value):
    assert parse_text(text) == value


def test_a_value_is_never_evaluated(quick, refusal):
    assert "is refused" in refusal("run", *flags(quick), "--delta=__import__('os').mkdir('ran')")
    assert not Path("ran").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_file_from_windows_is_read(encoding):
    Path("mine.yaml").write_bytes("# réglages\r\ndelta: 0.3\r\n".encode(encoding))
    assert build_config("HetroFair", "ml-100k", "mine.yaml")["delta"] == 0.3


def test_every_setting_is_in_the_docs():
    docs = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    keys = {
        *properties.load(".", "overall"),
        *properties.load("preset", "frontier"),
        *properties.load("preset", "fair"),
    }
    keys.update(*(model.settings_class.model_fields for model in MODELS.values()))
    assert [key for key in sorted(keys) if f"`{key}`" not in docs] == []
