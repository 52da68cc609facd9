"""Settings that would be misread, ignored or too large."""

import tomllib
from pathlib import Path

import pytest
from helpers import FAULTS, ROOT, flags, shop_log
from packaging.requirements import Requirement

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config

OWN_LOSS = """
from recbole_hetrofair import GraphRecommender


class Mine(GraphRecommender):
    def calculate_loss(self, interaction):
        return {}
"""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--train_neg_sample_args={'uniform':4}"], "Unknown key of train_neg_sample_args 'uniform'"),
        (["--eval_args={'oder':'TO'}"], "Did you mean 'order'?"),
        (["--eval_args={'mode':{'tset':'uni100'}}"], "Did you mean 'test'?"),
        (["--eval_args={'order':'TO','order':'RO'}"], "order is set twice"),
        ([f"--config_files={FAULTS / 'repeated-key.yaml'}"], "line 5 is refused: learning_rate is set twice"),
        ([f"--config_files={FAULTS / 'holds-itself.yaml'}"], "holds itself"),
        (["--eval_args={'mode':'labeled'}", "--metrics=NDCG"], "NDCG needs a ranking"),
        (["--threshold={'rating':3}"], "threshold needs the column rating"),
        (["--train_neg_sample_args={'dynamic':True}"], "candidate_num"),
        (["--n_layers=100000"], "n_layers=100000 is refused"),
        (["--model=BPR", "--embedding_size=10000000000"], "embedding_size=10000000000 is refused"),
        (["--model=PopGo", "--epochs=6", "--softmax_temperature=0.5"], "the loss is popgo"),
        (["--n_negatives=7"], "the loss is BPR"),
        (["--ridge=3"], "LocalRidge is neither"),
        (["--beta=0.5"], "no popularity compensation"),
        (["--feature_weighting=false", "--gate=identity"], "feature_weighting is false"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_is_refused_with_its_cause(quick, refusal, options, message):
    typed = {option[2:].partition("=")[0] for option in options}
    assert message in refusal("run", *flags({key: quick[key] for key in quick.keys() - typed}), *options)
    assert not list(Path().glob("saved/*"))


def test_aliases_that_stand_for_too_much_are_refused(quick, refusal):
    Path("many.yaml").write_text((FAULTS / "aliases.yaml").read_text().partition(", &a6")[0] + "]")
    assert "aliases written out" in refusal("run", "--dataset=ml-100k", "--config_files=many.yaml")


def test_a_grid_past_the_limit_is_refused(write_study, refusal):
    grid = {"delta": [0] * 101, "n_layers": [1] * 100}
    assert "10,100 cells" in refusal("study", write_study(grid=grid))


def test_anchors_and_merges_are_read(quick):
    Path("mine.yaml").write_text("<<: &base {delta: 0.3, n_layers: 1}\nn_layers: 2\n")
    config = build_config(None, None, "mine.yaml", quick)
    assert (config["delta"], config["n_layers"]) == (0.3, 2)


def test_recboles_own_config_may_repeat_a_key():
    from recbole.config import Config

    Path("stock.yaml").write_text("epochs: 1\nepochs: 2\n")
    assert Config("BPR", "ml-100k", ["stock.yaml"])["epochs"] == 2


def test_gamma_needs_a_loss_that_uses_it(quick, refusal):
    Path("ignores.py").write_text(OWN_LOSS.format("self.embedding.square().sum()"))
    assert "gamma would have no effect" in refusal("run", *flags(quick), "--model=ignores.py:Mine", "--gamma=5")
    Path("adds.py").write_text(OWN_LOSS.format("2 * super().calculate_loss(interaction)"))
    assert build_config("adds.py:Mine", settings=quick | {"gamma": 5})["gamma"] == 5


def test_a_config_file_may_hold_what_another_model_uses(quick, caplog):
    Path("shared.yaml").write_text("softmax_temperature: 0.5")
    build_config("PopGo", None, "shared.yaml", quick)
    assert "no effect" in caplog.text


@pytest.mark.parametrize(("setting", "why"), [("blend_lambda", "would have no effect"), ("delta", "None of the")])
def test_compare_refuses_a_setting_that_none_of_its_models_uses(setting, why):
    with pytest.raises(hetrofair.HetroFairError, match=f"{setting}.*{why}"):
        hetrofair.compare(shop_log(rows=4000), ["PopGo"], default_fit=False, epochs=1, **{setting: 0.5})


def test_an_audit_of_exported_vectors_warns_of_nothing(quick, caplog):
    hetrofair.export(hetrofair.run(**quick)["checkpoint"], "vectors.npz")
    hetrofair.audit(embeddings="vectors.npz", data_path=quick["data_path"])
    assert "no effect" not in caplog.text


def test_no_torch_is_allowed_whose_checkpoints_can_run_code():
    needed = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    (torch,) = (requirement for requirement in needed if requirement.name == "torch")
    assert "2.9.1" not in torch.specifier
