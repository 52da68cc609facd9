"""The ways in which a researcher's subclass could give a wrong number in silence."""

import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import QUICK, build, planted_log, scores_of, shop_log
from recbole.trainer import Trainer
from torch.nn.functional import softplus

import recbole_hetrofair as hetrofair
from recbole_hetrofair import GraphRecommender, HetroFairError
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.models import GraphSettings
from recbole_hetrofair.production.fitting.warm_start import LearnedWeights, warm_start
from recbole_hetrofair.training import pipeline


class Reversed(GraphRecommender):
    def full_sort_predict(self, interaction):
        return -super().full_sort_predict(interaction)


class Negated(GraphRecommender):
    """The same scores, as vectors."""

    def vectors(self):
        users, items = super().vectors()
        return -users, items


@pytest.mark.parametrize("reranking", [{"pc_alpha": 0.5}, {"popularity_weight": 0.3, "price_strength": 0.1}], ids=str)
def test_reranking_follows_a_scoring_of_its_own_once(quick, reranking):
    found, expected = (scores_of(build(model, **quick, **reranking)[2]) for model in (Reversed, Negated))
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert not np.allclose(found, scores_of(build(Reversed, **quick)[2]))


def test_export_and_fit_refuse_a_scoring_of_its_own_and_compare_follows_it(quick):
    with pytest.raises(HetroFairError, match="does not rank by dot products"):
        hetrofair.export(hetrofair.run(Reversed, **quick)["checkpoint"], model=Reversed)
    with pytest.raises(HetroFairError, match="full_sort_predict or adjusted_scores of its own"):
        hetrofair.fit(planted_log(), Reversed, **QUICK)
    table = hetrofair.compare(shop_log(rows=6000), [Reversed, "PC"], default_fit=False, embedding_size=8, epochs=3)
    assert table.loc["Reversed", "ndcg@20"] < table.loc["PC", "ndcg@20"] / 2


class OnlyPairs(GraphRecommender):
    def predict(self, interaction):
        return -super().predict(interaction)


def test_a_scoring_that_the_evaluation_would_pass_over_is_refused(quick):
    with pytest.raises(HetroFairError, match="ranks by full_sort_predict"):
        hetrofair.run(OnlyPairs, **quick)
    with pytest.raises(HetroFairError, match="ranks by predict"):
        hetrofair.run(Reversed, **quick, eval_args={"mode": "uni20"}, metrics=["NDCG"])


class Plain(GraphRecommender):
    pass


class Greek(GraphRecommender):
    class settings_class(GraphSettings):
        alpha: float = 0.5
        gamma: float = 3.0


def test_a_name_that_it_declares_switches_nothing_on(quick):
    assert hetrofair.run(Greek, **quick)["test_result"] == hetrofair.run(Plain, **quick)["test_result"]
    fitted = hetrofair.fit(shop_log(rows=3000), Greek, embedding_size=8, replay_prices=[0.3], tail_lift=0)
    assert fitted.responder.scorer.blend.alpha == 0


class Shallow(GraphRecommender):
    class settings_class(GraphSettings):
        n_layers: int = 0


class OwnBPR(GraphRecommender):
    def calculate_loss(self, interaction):
        z = self()
        users, items = z[: self.n_users][interaction[self.USER_ID]], z[self.n_users :]
        difference = items[interaction[self.NEG_ITEM_ID]] - items[interaction[self.ITEM_ID]]
        return softplus((users * difference).sum(1)).mean()


@pytest.mark.parametrize(
    ("model", "trained_as"),
    [
        (Shallow, "softmax loss, cosines, 0 layers"),
        (OwnBPR, "its own loss, dot products, 2 layers"),
        ("PopGo", "popgo loss, cosines, 2 layers"),
        ("PC", "softmax loss, cosines, 2 layers, popularity compensation"),
    ],
)
def test_a_preset_leaves_what_defines_a_method_and_the_result_says_what_was_trained(quick, model, trained_as):
    result = hetrofair.run(model, **quick | {"epochs": 8}, preset="fast")
    assert (result["trained_as"], result["settings"]["max_steps_per_epoch"]) == (trained_as, 40)
    assert result["test_result"]["ndcg@20"] > 0.2


def test_a_preset_leaves_what_its_yaml_file_sets_but_the_schedule(quick):
    Path("mine.py").write_text("import recbole_hetrofair\nclass Mine(recbole_hetrofair.HetroFair): pass\n")
    Path("mine.yaml").write_text("n_layers: 0\nloss_type: BPR\nlearning_rate: 0.5\n")
    config = build_config("mine.py:Mine", "ml-100k", settings={"preset": "fair"})
    assert [config[key] for key in ("n_layers", "loss_type", "learning_rate")] == [0, "BPR", 0.006]


def test_its_own_bpr_trains_in_a_fit():
    fitted = hetrofair.fit(shop_log(rows=3000), OwnBPR, embedding_size=8, replay_prices=[0.3], tail_lift=0)
    assert fitted.figures["trained_as"].startswith("its own loss")


class OnVectors(GraphRecommender):
    def calculate_loss(self, interaction):
        with torch.no_grad():
            self.constant = self.vectors()[1].norm()
        return super().calculate_loss(interaction) + self.vectors()[1].square().mean()


def test_a_loss_on_the_vectors_is_told_of_the_differentiable_call(quick):
    _, data, model = build(OnVectors, **quick)
    with pytest.raises(HetroFairError, match=r"self\(nodes\)"):
        model.calculate_loss(next(iter(data.train)))
    assert model.constant > 0
    assert len(model.vectors()[0]) == model.n_users


class Biased(GraphRecommender):
    def __init__(self, config, dataset):
        super().__init__(config, dataset)
        self.bias = torch.nn.Parameter(torch.randn(self.n_items))


def test_a_warm_start_carries_each_items_bias_into_a_larger_catalogue():
    models = []
    for name, items_each in ("old", 25), ("new", 30):
        hetrofair.convert(planted_log(items_each=items_each), name)
        _, data, model = build(Biased, dataset=name, loss_type="softmax", item_bias=True, **QUICK)
        models.append((model, *(ids[1:].tolist() for ids in data.ids())))
    (old, _, old_items), (new, _, new_items) = models
    torch.nn.init.normal_(old.loss_parts[0].item_bias)
    warm_start(*models[1], LearnedWeights.of(*models[0]))
    shared = [item for item in old_items if item in new_items]
    before, after = ([1 + ids.index(item) for item in shared] for ids in (old_items, new_items))
    assert len(new_items) > len(old_items)
    assert torch.equal(new.bias[after], old.bias[before])
    assert torch.equal(new.loss_parts[0].item_bias[after], old.loss_parts[0].item_bias[before])


_WITH_NEIGHBOURS = """
import layers
import recbole_hetrofair

class Mine(recbole_hetrofair.MF):
    def found(self):
        from lab.late import LATE
        return layers.SIZE, LATE
"""


def write_with_neighbours(folder, size):
    Path(folder, "lab").mkdir(parents=True)
    Path(folder, "m.py").write_text(_WITH_NEIGHBOURS)
    Path(folder, "sizes.py").write_text(f"SIZE = {size}\n")
    Path(folder, "layers.py").write_text("from sizes import SIZE\n")
    Path(folder, "lab", "late.py").write_text(f"import sizes\nLATE = -sizes.SIZE + 0 * {size}\n")


def test_each_file_gets_its_own_neighbours_also_inside_a_method(quick):
    write_with_neighbours("a", 1)
    write_with_neighbours("b", 2)
    models = [build(f"{folder}/m.py:Mine", **quick)[2] for folder in "ab"]
    assert [model.found() for model in models] == [(1, -1), (2, -2)]
    assert not {"layers", "sizes", "lab"} & sys.modules.keys()


def test_the_digest_covers_a_neighbour_that_only_a_method_imports():
    for folder in "ab":
        write_with_neighbours(folder, 1)
    Path("b/lab/late.py").write_text("LATE = 5\n")
    assert len({build_config(f"{folder}/m.py:Mine", "ml-100k")["model_source"] for folder in "ab"}) == 2


class Trained(GraphRecommender):
    pass


class TrainedTrainer(Trainer):
    def _train_epoch(self, *args, **kwargs):
        Path("its trainer ran").touch()
        return super()._train_epoch(*args, **kwargs)


def test_its_trainer_is_used_or_refused(quick):
    assert hetrofair.run(Trained, **quick)["test_result"]["ndcg@20"] > 0.2
    assert Path("its trainer ran").exists()
    with pytest.raises(HetroFairError, match="cannot use TrainedTrainer"):
        hetrofair.fit(planted_log(), Trained, **QUICK)
    with pytest.raises(HetroFairError, match="needs a trainer of its own"):
        hetrofair.compare(shop_log(rows=6000), [Trained], default_fit=False)


@pytest.mark.parametrize("model", [Plain, Trained, "mine.py:FromFile"])
def test_recboles_own_functions_run_and_reload_it(quick, quick_start, model):
    Path("mine.py").write_text("import recbole_hetrofair\nclass FromFile(recbole_hetrofair.MF): pass\n")
    result = quick_start.run_recbole(model, config_dict=quick | {"show_progress": False})
    assert Path("its trainer ran").exists() == (model is Trained)
    (checkpoint,) = Path("saved").glob("*.pth")
    reloaded = quick_start.load_data_and_model(checkpoint)[1]
    np.testing.assert_array_equal(scores_of(reloaded), scores_of(pipeline.restore(checkpoint, model=model)[2]))
    assert hetrofair.audit(checkpoint, model=model)["value"]["ndcg@20"] == result["test_result"]["ndcg@20"]


def test_a_class_that_the_program_lacks_is_asked_for(quick, quick_start):
    stored = torch.load(hetrofair.run(Plain, **quick)["checkpoint"])
    torch.save(stored | {"config": stored["config"] | {"model": "Absent"}}, "absent.pth")
    with pytest.raises(HetroFairError, match="Import your class Absent first"):
        quick_start.load_data_and_model("absent.pth")


def test_a_subclass_with_other_outputs_inherits_no_fold_in_and_no_permuted_features(quick):
    class Scaled(hetrofair.HetroFair):
        def propagate(self, nodes=None):
            return super().propagate(nodes) * torch.arange(16)

    found = []
    for backend in ("fused", "torch"):
        _, data, model = build(Scaled, **quick, preset="fast", backend=backend)
        found.append(model.calculate_loss(next(iter(data.train))))
    torch.testing.assert_close(*found)
    assert model.valid_fold_in() is None
