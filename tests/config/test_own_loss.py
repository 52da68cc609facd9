"""A user's own loss, from a file or as a class."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import QUICK, ROOT, build, flags, planted_log, scores_of, shop_log

import recbole_hetrofair as hetrofair
from recbole_hetrofair import AuxLoss, HetroFairError, Loss, LossSettings
from recbole_hetrofair.config.build import build_config, training_settings
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.checkpoints import read_checkpoint
from recbole_hetrofair.training.loop import TrainingLoop

IPS = "examples/ips_loss.py:IPSLoss"


@pytest.fixture(autouse=True)
def examples():
    shutil.copytree(ROOT / "examples", "examples")


class Hinge(Loss):
    class Settings(LossSettings):
        margin: float = 1.0

    def forward(self, batch):
        return (self.settings.margin - batch.positive_scores + batch.negative_scores).relu().mean()


class FirstFeature(AuxLoss):
    """It would notice features in another order."""

    def forward(self, batch):
        return {
            "users": batch.user_vectors[:, 0].mean(),
            "items": (batch.item_vectors[:, 1] * batch.item_degrees).mean(),
        }


def test_the_example_is_the_method_of_the_example_model(quick):
    settings = quick | {"propensity_power": 0.7, "min_propensity": 0.4}
    _, data, model = build("examples/ips_bpr.py:IPSBPR", **settings)
    ours = build("MF", **settings, loss_type=IPS, reg_weight=0.0)[2]
    ours.embedding.data = torch.cat([model.user_embedding.weight, model.item_embedding.weight]).detach()
    batch = next(iter(data.train))
    torch.testing.assert_close(ours.calculate_loss(batch), model.calculate_loss(batch))


@pytest.mark.parametrize("main", [{}, {"preset": "fast", "n_negatives": 10_000}], ids=str)
def test_auxiliary_losses_add_their_terms_and_nothing_else(quick, main):
    _, data, plain = build("HetroFair", **quick, **main, reg_weight=0.1)
    model = build("HetroFair", **quick, **main, reg_weight=0.1, aux_loss=[FirstFeature, Hinge], margin=0.5)[2]
    batch = next(iter(data.train))
    z = plain()
    users, items, negatives = (
        z[batch["user_id"]],
        *(z[plain.n_users + batch[key]] for key in ("item_id", "neg_item_id")),
    )
    expected = plain.calculate_loss(batch) + (0.5 - (users * (items - negatives)).sum(1)).relu().mean()
    expected = expected + users[:, 0].mean() + (items[:, 1] * plain.item_degrees[batch["item_id"]]).mean()
    found = model.calculate_loss(batch)
    (expected + found).backward()
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(model.embedding.grad.to_dense(), plain.embedding.grad.to_dense(), rtol=1e-3, atol=1e-4)


def test_the_batch_marks_first_occurrences_and_own_items(quick):
    class Looking(Loss):
        needs_shared_negatives = True

        def forward(self, batch):
            self.batch = batch
            return batch.shared_scores.logsumexp(1).mean()

    _, data, model = build("MF", **quick, loss_type=Looking)
    model.calculate_loss(next(iter(data.train))).backward()
    batch = model.loss_parts[0].batch
    assert batch.is_first_of_user.nonzero().flatten().tolist() == sorted(np.unique(batch.users, return_index=True)[1])
    expected = np.where(model.graph.matrix.toarray(), -np.inf, scores_of(model))[batch.users][:, batch.shared_negatives]
    np.testing.assert_allclose(batch.shared_scores.detach(), expected, atol=1e-6)
    assert model.embedding.grad.to_dense().isfinite().all()


def test_the_commands_take_it_log_its_terms_and_need_it_again(quick, cli, refusal, caplog):
    code = f"--loss_type={IPS}"
    printed = cli(
        "run", "--model=MF", code, "--aux_loss=reg", "--propensity_power=1", "--result_file=r.json", *flags(quick)
    )
    assert "Trained as: IPSLoss loss + reg, dot products, 0 layers" in printed
    assert "(IPSLoss 0." in caplog.text
    result = json.loads(Path("r.json").read_text())
    assert (result["settings"]["propensity_power"], list(result["settings"]["loss_source"])) == (1, ["IPSLoss"])
    checkpoint = result["checkpoint"]
    opening = f"--checkpoint={checkpoint}"
    for command in (
        ["audit", opening],
        ["export", opening, "--output=v.npz"],
        ["recommend", opening],
        ["run", f"--resume={checkpoint}", "--epochs=4"],
    ):
        assert "--loss_type=path/to/file.py:IPSLoss" in refusal(*command)
        assert "trained with loss_type=IPSLoss" in refusal(*command, "--loss_type=softmax")
        cli(*command, code)


@pytest.mark.parametrize("backbone", ["HetroFair", "MF"])
def test_the_losses_of_the_docs_train(quick, backbone):
    code, _ = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "own-model.md").read_text("utf-8"), re.DOTALL)
    Path("mine.py").write_text(code)
    result = hetrofair.run(backbone, **quick | {"epochs": 6}, loss_type="mine.py:Hinge", aux_loss="mine.py:Contrast")
    assert result["test_result"]["ndcg@20"] > 0.2  # chance gives 0.1


def test_a_checkpoint_cannot_make_a_file_run(quick, refusal):
    Path("planted.py").write_text("open('ran', 'w')")
    stored = torch.load(hetrofair.run(**quick)["checkpoint"])
    for key, value in ("loss_type", "planted.py:X"), ("aux_loss", ["planted.py:X"]):
        torch.save(stored | {"config": stored["config"] | {key: value}}, "planted.pth")
        assert "never import" in refusal("audit", "--checkpoint=planted.pth")
    assert not Path("ran").exists()


def test_a_study_finds_it_beside_its_file_and_trains_again_after_an_edit(quick, write_study):
    study = shutil.move(write_study(grid={"loss_type": ["BPR", "ips_loss.py:IPSLoss"]}), "examples")
    assert len(hetrofair.study(study, output="out").ran) == 2
    with open("examples/ips_loss.py", "a") as file:
        file.write("# edited\n")
    outcome = hetrofair.study(study, output="out")
    assert (len(outcome.ran), len(outcome.skipped), len(list(Path("out").glob("*.json.old")))) == (1, 1, 1)


def test_a_models_yaml_file_can_name_it(quick):
    Path("examples/mine.py").write_text("import recbole_hetrofair\nclass Mine(recbole_hetrofair.MF): pass\n")
    Path("examples/mine.yaml").write_text("loss_type: ips_loss.py:IPSLoss\npropensity_power: 0.1\n")
    result = hetrofair.run("examples/mine.py:Mine", **quick, preset="fast")
    assert result["trained_as"] == "IPSLoss loss, dot products, 0 layers"
    assert pipeline.restore(result["checkpoint"], model="examples/mine.py:Mine")[0]["propensity_power"] == 0.1


def test_fit_and_compare_train_with_it():
    settings = {"loss_type": Hinge, "margin": 0.3, "embedding_size": 8}
    figures = hetrofair.fit(planted_log(), "MF", **QUICK | settings).figures
    assert (figures["trained_as"], figures["settings"]["margin"]) == ("Hinge loss, dot products, 0 layers", 0.3)
    log = shop_log(rows=6000)
    tables = [
        hetrofair.compare(log, ["LightGCN"], default_fit=False, **settings | {"margin": margin}) for margin in (0.01, 5)
    ]
    assert tables[0].loc["LightGCN", "ndcg@20"] != tables[1].loc["LightGCN", "ndcg@20"]


EPOCHS_STARTED = []


class Stateful(Hinge):
    """It has a parameter, a number that changes, a step after each epoch and a ranking of its own."""

    def __init__(self, config, model):
        super().__init__(config, model)
        self.offsets = torch.nn.Parameter(torch.zeros(model.n_items))
        self.weight = 1.0
        self.is_on = False
        self.counts = torch.zeros(model.n_items)

    def start_epoch(self, epoch):
        self.weight *= 0.5
        EPOCHS_STARTED.append((epoch, self.weight, self.counts.sum().item()))

    def forward(self, batch):
        self.counts.index_add_(0, batch.items, torch.ones(len(batch)))
        return super().forward(batch) + self.is_on * self.weight * batch.positive_scores.square().mean()

    def end_epoch(self, model):
        self.is_on = True
        return (self.offsets - model.item_degrees).square().mean()

    def ranking_vectors(self, item_vectors):
        return item_vectors * 2

    def ranking_offsets(self, item_vectors):
        return self.offsets * (1 + self.weight)


def test_a_loss_with_state_resumes_exactly_and_ranks_in_its_way(quick):
    whole = hetrofair.run(**quick, loss_type=Stateful)
    first = hetrofair.run(**quick | {"epochs": 1}, loss_type=Stateful)
    resumed = hetrofair.run(resume=first["checkpoint"], epochs=3, loss_type=Stateful)
    checkpoints = [read_checkpoint(result["checkpoint"]) for result in (whole, resumed)]
    torch.testing.assert_close(*((each["latest"] or each)["state_dict"] for each in checkpoints), rtol=0, atol=0)
    model = pipeline.restore(whole["checkpoint"], loss_type=Stateful)[2]
    users, items = model().detach().split([model.n_users, model.n_items])
    offsets = model.loss_parts[0].offsets.detach() * (1 + 0.5 ** (whole["best_epoch"] + 1))
    assert offsets.max() > 0
    np.testing.assert_allclose(scores_of(model), 2 * users @ items.T + offsets, atol=1e-4)


def test_the_best_epoch_keeps_its_own_state(quick):
    config, data, model = build("MF", **quick, loss_type=Stateful)
    scores = iter([0.3, 0.2, 0.1])
    loop = TrainingLoop(config, model)
    loop.train(loop.batches_of(data.train), lambda: {"ndcg@20": next(scores)})
    loop.load_best_weights()
    assert (model.loss_parts[0].weight, model.loss_parts[0].counts.sum()) == (0.5, len(data.train.dataset))


def test_a_fit_carries_its_state_and_the_count_of_epochs_from_window_to_window():
    EPOCHS_STARTED.clear()
    settings = {"embedding_size": 8, "replay_prices": [0.3], "tail_lift": 0, "replay_epochs": 2}
    hetrofair.fit(shop_log(rows=6000), "MF", loss_type=Stateful, **settings)
    epochs, weights, counts = zip(*EPOCHS_STARTED, strict=True)
    assert len(epochs) > 4
    assert (epochs, weights) == (tuple(range(len(epochs))), tuple(0.5 ** (epoch + 1) for epoch in epochs))
    assert (np.diff(counts) > 0).all()


class Learned(Loss):
    needs_negatives = False
    needs_shared_negatives = True

    class Settings(LossSettings):
        reg_weight: float = 0.0

    def __init__(self, config, model):
        super().__init__(config, model)
        self.temperature = torch.nn.Parameter(torch.tensor(0.2))

    def forward(self, batch):
        return batch.sampled_softmax(self.temperature)


class Repeating(Learned):
    def draw_shared_negatives(self, model):
        return torch.tensor([1, 2, 2, 3])

    def forward(self, batch):
        return batch.sampled_softmax(0.2) + self.temperature


@pytest.mark.parametrize("loss", [Learned, Repeating])
def test_the_softmax_is_right_on_every_back_end_for_what_a_loss_gives_it(quick, loss):
    gradients = []
    for backend in ("fused", "torch"):
        _, data, model = build("HetroFair", **quick, loss_type=loss, backend=backend)
        model.calculate_loss(next(iter(data.train))).backward()
        gradients.append([model.loss_parts[0].temperature.grad, model.embedding.grad])
    torch.testing.assert_close(*gradients, rtol=1e-3, atol=1e-5)
    assert model.settings.reg_weight == 0  # not that of HetroFair's file


def test_recboles_trainer_tells_it_of_epochs_and_recbole_reloads_it(quick, quick_start):
    from recbole.trainer import Trainer

    config, data, model = build("MF", **quick, loss_type=Stateful)
    trainer = Trainer(config, model)
    trainer.fit(data.train, data.valid)
    assert model.loss_parts[0].weight == 0.5**3
    assert isinstance(quick_start.load_data_and_model(trainer.saved_model_file)[1].loss_parts[0], Stateful)


class Greek(Hinge):
    class Settings(Hinge.Settings):
        alpha: float = 0.5
        beta: float = -3.0
        gamma: float = 2.0


def test_common_names_that_it_declares_are_its_own(quick):
    assert (
        hetrofair.run(**quick, loss_type=Greek)["test_result"] == hetrofair.run(**quick, loss_type=Hinge)["test_result"]
    )
    assert training_settings(build_config(settings=quick | {"loss_type": Greek, "alpha": 0.1}))["alpha"] == 0.1


class Tempered(Hinge):
    class Settings(LossSettings):
        temperature: float = 0.2


class Unreduced(Loss):
    def forward(self, batch):
        return batch.negative_scores


class Detached(Loss):
    def forward(self, batch):
        return batch.negative_scores.detach().mean()


class Drawing(Hinge):
    def draw_negatives(self, model, users, items, uniform):
        return items.flip(0)


class OwnStep(hetrofair.MF):
    def calculate_loss(self, interaction):
        return self().sum()


class OwnGamma(hetrofair.MF):
    class settings_class(hetrofair.MF.settings_class):
        gamma: float = 5.0


class Undeclared(AuxLoss):
    def forward(self, batch):
        return batch.shared_scores.mean()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "APDA", "loss_type": Tempered}, "temperature is a setting of both Tempered and APDA"),
        ({"model": "PC", "loss_type": Greek}, "alpha is a setting of both"),
        ({"loss_type": Hinge, "aux_loss": Greek}, "margin is a setting of both Greek and Hinge"),
        ({"loss_type": Hinge, "margin": "wide"}, "margin='wide' is refused"),
        ({"loss_type": Hinge, "margn": 1}, "Did you mean 'margin'"),
        ({"aux_loss": Drawing}, "draw_negatives would not be called"),
        ({"model": OwnStep, "loss_type": IPS}, "IPSLoss would not be used"),
        ({"model": OwnGamma, "aux_loss": "reg"}, "gamma is a setting of both"),
        ({"loss_type": Unreduced}, "one number"),
        ({"aux_loss": Detached}, "no gradient"),
        ({"aux_loss": Undeclared}, "needs_shared_negatives = True"),
        ({"loss_type": "examples/ips_bpr.py:IPSBPR"}, "subclass of recbole_hetrofair.Loss"),
        ({"model": "PopGo", "aux_loss": Hinge}, "Hinge needs negatives"),
    ],
)
def test_a_mistake_is_named(quick, settings, message):
    with pytest.raises(HetroFairError, match=message):
        hetrofair.run(**quick, **settings)
