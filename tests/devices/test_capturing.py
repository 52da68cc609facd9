"""The captured step, on the stand-in for a GPU, whose replays freeze Python's values as a CUDA graph's do."""

import logging
import warnings

import pandas as pd
import pytest
import stand_in_device
import torch
from helpers import ROOT, build, needs_interpreter, shop_log, slow

import recbole_hetrofair as hetrofair
from benchmarks import gpu_check
from examples.ips_bpr import IPSBPR
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.batches import Batches
from recbole_hetrofair.training.checkpoints import read_checkpoint
from recbole_hetrofair.training.steps import EpochSteps

pytestmark = needs_interpreter

METHODS = gpu_check.MODELS | {
    "an own loss": {"model": "MF", "loss_type": f"{ROOT}/examples/ips_loss.py:IPSLoss"},
    "BC's first stage, on MF": {"model": "MF", "loss_type": "bc"},
    "simgcl on APDA": {"model": "APDA", "aux_loss": "simgcl"},
    "popgo on HetroFair": {"model": "HetroFair", "loss_type": "popgo", "shortcut_epochs": 0},
}
every_model = pytest.mark.parametrize("model", METHODS.values(), ids=METHODS)


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """Eleven nodes, for the interpreter's sake. An epoch has four whole batches and a short one."""
    data_path = str(tmp_path_factory.mktemp("data"))
    train = pd.DataFrame({"user": list("aaabbbccc"), "item": list("uvwuvxuwy")})
    test = pd.DataFrame({"user": list("abc"), "item": list("xzv")})
    hetrofair.convert(train, "tiny", test=test, data_path=data_path)
    sizes = {"embedding_size": 4, "n_layers": 1, "train_batch_size": 2, "topk": [2], "epochs": 2}
    return sizes | {"dataset": "tiny", "data_path": data_path, "protocol": "paper", "tensorboard": False}


def trained(settings):
    """The last weights, and the number of replays."""
    with stand_in_device.in_use() as traffic:
        stored = read_checkpoint(hetrofair.run(**settings)["checkpoint"])
    return (stored["latest"] or stored)["state_dict"], traffic.replays


def assert_capturing_changes_nothing(settings, replays):
    captured, uncaptured = trained(settings), trained(settings | {"capture_steps": False})
    assert (captured[1], uncaptured[1]) == (replays, 0)
    torch.testing.assert_close(captured[0], uncaptured[0], rtol=0, atol=0)


@every_model
@pytest.mark.parametrize("backend", ["triton", "torch"])
def test_no_step_waits_for_the_device(tiny, model, backend):
    settings = tiny | model | {"backend": backend, "gamma": 0.1, "clip_grad_norm": {"max_norm": 1.0}, "n_layers": 1}
    if settings["model"] == "MF":
        del settings["n_layers"]
    if settings["model"] == "PopGo":
        settings["shortcut_epochs"] = 0
    if settings["model"] == "BC":
        settings["bc_epochs"] = 0
    settings["train_batch_size"] = 2
    with stand_in_device.in_use() as traffic:
        config, data, built = build(**settings)
        steps = EpochSteps(config, built.train(), pipeline.build_trainer(config, built).optimizer)
        first, second, *_ = (batch.to(config["device"]) for batch in Batches(config, built, data.train.dataset))
        steps.step(first)  # it copies the graph to the device
        traffic.waits.clear()
        steps.step(second)
    assert traffic.waits == []


# In the first epoch, the first step copies the graph to the device. PopGo does so again when its second stage begins.
@pytest.mark.parametrize(
    ("settings", "replays"),
    [
        ({"model": "HetroFair", "clip_grad_norm": {"max_norm": 0.01}}, 2 + 3),
        slow({"model": "APDA"}, 2 + 3),
        ({"model": "PopGo", "shortcut_epochs": 1, "n_negatives": 3}, 2 + 2),
        slow({"model": "DICE", "n_layers": 0}, 2 + 3),
        slow({"model": "XSimGCL"}, 2 + 3),
        slow({"model": "Reg", "learner": "rmsprop", "epochs": 1}, 2),
        slow({"model": "Reg", "epochs": 1, "train_neg_sample_args": {"distribution": "popularity"}}, 2),
    ],
    ids=str,
)
def test_a_captured_run_equals_an_uncaptured_one(tiny, settings, replays):
    assert_capturing_changes_nothing(tiny | {"backend": "triton"} | settings, replays)


@pytest.mark.parametrize(
    "settings",
    [
        {"backend": "torch"},
        {"learner": "adagrad"},
        {"enable_scaler": True},
        {"train_neg_sample_args": {"dynamic": True, "candidate_num": 2}},
    ],
    ids=str,
)
def test_what_cannot_be_captured_runs_as_it_is(tiny, settings):
    assert trained(tiny | {"backend": "triton", "n_layers": 0, "epochs": 1} | settings)[1] == 0


class Annealed(hetrofair.HetroFair):
    """Its loss depends on a number that Python changes in every step."""

    steps = 0

    def calculate_loss(self, interaction):
        self.steps += 1
        return super().calculate_loss(interaction) + self.embedding.sum() * (-1) ** self.steps


class WronglyAllowed(Annealed):
    can_be_captured = True


class ChildOfAllowed(WronglyAllowed):
    pass


class Waiting(hetrofair.HetroFair):
    can_be_captured = True

    def calculate_loss(self, interaction):
        warnings.warn("a word from the model", stacklevel=1)
        loss = super().calculate_loss(interaction)
        return loss if loss > 0 else -loss


class AllowedIPSBPR(IPSBPR):
    can_be_captured = True


def test_a_users_code_is_captured_only_if_its_own_class_allows_it(tiny):
    settings = tiny | {"backend": "triton", "n_layers": 0, "epochs": 1}
    plain, child, allowed = (trained(settings | {"model": each}) for each in (Annealed, ChildOfAllowed, WronglyAllowed))
    assert (plain[1], child[1], allowed[1]) == (0, 0, 2)
    assert torch.equal(plain[0]["embedding"], child[0]["embedding"])
    assert not torch.equal(plain[0]["embedding"], allowed[0]["embedding"])


class Decaying(hetrofair.AuxLoss):
    def forward(self, batch):
        distinct = batch.is_first_of_item * batch.item_vectors.square().sum(1)
        return {"items": distinct.mean(), "users": batch.user_vectors.square().mean()}


class VouchedFor(Decaying):
    can_be_captured = True


def test_a_users_loss_is_captured_only_if_it_allows_it(tiny):
    settings = tiny | {"backend": "triton", "n_layers": 0, "epochs": 1}
    assert trained(settings | {"aux_loss": Decaying})[1] == 0
    assert_capturing_changes_nothing(settings | {"aux_loss": VouchedFor}, replays=2)


def test_a_plain_recbole_model_is_captured_only_if_it_is_the_users_and_allows_it(tiny):
    settings = {key: value for key, value in tiny.items() if key != "n_layers"}
    assert trained(settings | {"model": "BPR", "pc_alpha": 0.1})[1] == 0
    own = {"model": AllowedIPSBPR, "config_files": str(ROOT / "examples" / "ips_bpr.yaml")}
    assert_capturing_changes_nothing(settings | own, replays=3 + 3)


def test_a_step_that_waits_is_not_captured_and_its_warnings_are_passed_on(tiny, caplog):
    settings = tiny | {"model": Waiting, "backend": "triton", "n_layers": 0}
    with caplog.at_level(logging.INFO, "recbole_hetrofair"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert trained(settings)[1] == 0
    assert caplog.text.count("so it is not captured") == 1
    assert [str(warning.message) for warning in caught] == ["a word from the model"] * 10


@pytest.mark.parametrize("learner", ["adam", "adamw", "rmsprop"])
def test_a_run_moves_between_the_device_and_a_cpu(tiny, learner):
    settings = tiny | {"backend": "triton", "n_layers": 0, "learner": learner, "epochs": 1}
    with stand_in_device.in_use():
        first = hetrofair.run(**settings)["checkpoint"]
    assert not any(group["capturable"] for group in read_checkpoint(first)["optimizer"]["param_groups"])
    second = hetrofair.run(resume=first, epochs=2, backend="auto")["checkpoint"]
    resumed, replays = trained({"resume": second, "epochs": 3, "backend": "triton"})
    assert replays == 2
    torch.testing.assert_close(resumed, trained(settings | {"epochs": 3})[0], rtol=0, atol=1e-5)


def test_fits_and_studies_are_captured(tiny, write_study):
    kernels = {"backend": "triton", "n_layers": 0, "embedding_size": 4}
    with stand_in_device.in_use() as traffic:
        hetrofair.fit(shop_log(2500, 60, 150), replay_epochs=1, replay_prices=[0.5], train_batch_size=500, **kernels)
        replays_of_fit = traffic.replays
        hetrofair.study(write_study(settings=kernels | {"epochs": 1}))
    assert 0 < replays_of_fit < traffic.replays


def test_the_gpu_check_passes_on_the_stand_in_and_notices_a_run_that_does_not_repeat(tiny, monkeypatch):
    from recbole_hetrofair.core.graph.gpu import comparison, segments

    settings = {key: tiny[key] for key in ("data_path", "embedding_size", "train_batch_size", "topk", "protocol")}
    models = {"HetroFair": {"model": "HetroFair"}, "frozen": {"model": WronglyAllowed}}
    monkeypatch.setattr(gpu_check, "MODELS", {name: own | {"backend": "triton"} for name, own in models.items()})
    monkeypatch.setattr(gpu_check, "KERNEL_GRAPH", {})
    monkeypatch.setattr(gpu_check, "KERNEL_SIZES", [3])
    monkeypatch.setattr(comparison, "ALL_RULES", {"linear": comparison.ALL_RULES["linear"]})
    monkeypatch.setattr(segments, "SEGMENT_LENGTH", 3)
    with stand_in_device.in_use():
        result = gpu_check.check_gpu("tiny", "tiny", n_layers=0, **settings)
    assert result["failed"] == ["repeats: frozen"]
    assert (result["device"], len(result["findings"])) == ("Stand-in GPU", 11)
    assert result["times_as_quick_as_lightgcn"] > 0
    with pytest.raises(SystemExit, match="no GPU"):
        gpu_check.check_gpu("tiny", "tiny", **settings)
