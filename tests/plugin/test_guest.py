"""A script that uses nothing of ours works as it does in RecBole alone."""

import os
import pickle
from collections import defaultdict
from pathlib import Path

import every_recbole_model
import numpy as np
import pytest
import torch
from helpers import python, slow, write_atomic
from recbole.config import Config
from recbole.data import create_dataset, data_preparation
from recbole.model.general_recommender import BPR
from recbole.trainer import Trainer
from recbole.utils import get_trainer

import recbole_hetrofair as hetrofair

SETTINGS = every_recbole_model.SETTINGS | every_recbole_model.RANKING


@pytest.fixture(autouse=True)
def tiny(isolated, quick_start):
    every_recbole_model.write_data()


def prepared(model_class=BPR, **settings):
    config = Config(model_class, "tiny", config_dict=SETTINGS | settings)
    loaders = data_preparation(config, create_dataset(config))
    return config, model_class(config, loaders[0].dataset), loaders


@pytest.mark.parametrize(
    "name",
    ["BPR", "EASE", "SASRecF", "DeepFM", "KGCN", *map(slow, ["GRU4RecF", "FDSA", "DIN", "DIEN", "S3Rec", "KSR"])],
)
def test_a_model_of_each_kind_trains_saves_and_reloads(name):
    assert every_recbole_model.check(name) or name in ("DIN", "DIEN")  # those two sample their test items


@pytest.mark.parametrize("name", ["SASRec", slow("DeepFM")])
@pytest.mark.parametrize("command", [["recommend"], ["audit"], ["export", "--output=v.npz"]])
def test_our_commands_refuse_other_kinds_of_model(refusal, name, command):
    every_recbole_model.check(name)
    assert "not a general recommender" in refusal(*command, f"--checkpoint={next(Path('saved').rglob('*.pth'))}")


def test_sequences_that_come_split_have_their_own_lengths():
    text = "user_id:token\titem_id_list:token_seq\titem_id:token\n1\ta\tb\n1\ta b c\td\n"
    write_atomic("given", train_inter=text, valid_inter=text, test_inter=text)
    settings = {"data_path": "datasets", "benchmark_filename": ["train", "valid", "test"], "load_col": None}
    settings |= {"alias_of_item_id": ["item_id_list"], "train_neg_sample_args": None}
    assert create_dataset(Config("GRU4Rec", "given", config_dict=settings)).build()[0]["item_length"].tolist() == [1, 3]


def test_a_trainer_that_saves_its_own_tensors():
    class Mine(Trainer):
        def _save_checkpoint(self, epoch, verbose=True, **kwargs):
            torch.save({"state_dict": self.model.state_dict()}, self.saved_model_file)

    config, model, (train, valid, test) = prepared()
    trainer = Mine(config, model)
    trainer.fit(train, valid)
    assert trainer.evaluate(test) == trainer.evaluate(test, load_best_model=False)


class Helper:
    def __init__(self):
        self.count = 0


class Stateful(BPR):
    def __init__(self, config, dataset):
        super().__init__(config, dataset)
        self.restore_scale, self.extra, self.helper, self.layers = 2.0, None, Helper(), {"a": torch.nn.Linear(1, 1)}
        self.seen, self.names, self.lists = set(), np.array(["x"]), defaultdict(list)
        self.other_parameter_name = ["seen", "names", "lists", "helper", "layers"]

    def get_extra_state(self):
        return self.extra

    def set_extra_state(self, state):
        self.extra = state


def test_a_models_own_state_survives_a_checkpoint():
    config, model, (train, valid, _) = prepared(Stateful)
    model.extra, model.seen, model.names, model.helper.count = (
        {"step": np.int64(3), "ids": {1}},
        {4, 5},
        np.array(["ab"]),
        7,
    )
    model.lists[1].append(2)
    trainer, fresh = Trainer(config, model), prepared(Stateful)[1]
    trainer.fit(train, valid)
    stored = torch.load(trainer.saved_model_file)
    fresh.load_state_dict(stored["state_dict"])
    fresh.load_other_parameter(stored["other_parameter"])
    assert (fresh.restore_scale, fresh.extra, fresh.seen, fresh.helper.count) == (2, {"step": 3, "ids": {1}}, {4, 5}, 7)
    assert (fresh.names.tolist(), fresh.lists[1], fresh.lists[9]) == (["ab"], [2], [])
    assert torch.equal(fresh.layers["a"].weight, model.layers["a"].weight)
    assert stored["config"]["device"] == torch.device("cpu")


def test_a_general_model_can_feed_the_time_to_a_layer():
    batch = next(iter(prepared()[2][0]))
    assert torch.nn.Linear(1, 1)(batch["timestamp"][:, None]).isfinite().all()


def test_a_class_that_shares_a_name_with_ours_gets_nothing_of_ours():
    config, model, _ = prepared(type("APDA", (BPR,), {}))
    assert type(get_trainer(config["MODEL_TYPE"], config["model"])(config, model)) is Trainer
    assert prepared(type("APDA", (BPR,), {}), protocol="holdout")[0]["residual"] is None


def test_numpys_old_aliases_come_with_a_config():
    Config("BPR", "ml-100k")
    assert (np.int, np.object, np.complex) == (np.int_, np.object_, np.complex128)


@pytest.mark.parametrize("model", ["BPR", "HetroFair"])
def test_a_config_does_not_inherit_the_devices_of_the_one_before(monkeypatch, model):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    Config("BPR", "ml-100k", config_dict={"gpu_id": ""})
    assert Config(model, "ml-100k")["gpu_id"] == os.environ["CUDA_VISIBLE_DEVICES"] == "0"


@pytest.fixture(scope="module")
def from_recbole_alone(tmp_path_factory):
    """A folder with a checkpoint and a loader cache, and that run's test result."""
    folder = tmp_path_factory.mktemp("alone")
    code = f"""
import os, sys, numpy as np
os.chdir({str(folder)!r})
np.float_, np.complex_, np.unicode_ = np.float64, np.complex128, np.str_
from recbole.config import Config
from recbole.data import create_dataset, data_preparation
from recbole.model.general_recommender import BPR
from recbole.trainer import Trainer
from recbole.utils import init_seed
config = Config("BPR", "tiny", config_dict={SETTINGS | {"save_dataloaders": True, "data_path": str(folder / "data")}})
init_seed(config["seed"], True)
train, valid, test = data_preparation(config, create_dataset(config))
trainer = Trainer(config, BPR(config, train.dataset))
trainer.fit(train, valid)
os.rename(trainer.saved_model_file, "alone.pth")
assert "recbole_hetrofair" not in sys.modules
print(float(trainer.evaluate(test, load_best_model=False)["recall@5"]))
"""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        every_recbole_model.write_data()
    return folder, float(python(code))


@pytest.mark.slow
def test_a_loader_cache_from_recbole_alone_is_used(from_recbole_alone):
    (cache,) = from_recbole_alone[0].glob("saved/*dataloader.pth")
    train = prepared(dataloaders_save_path=str(cache))[2][0]
    assert torch.equal(train.dataset["item_id"], pickle.loads(cache.read_bytes())[0][0].dataset["item_id"])
    assert "neg_item_id" in next(iter(train))


@pytest.mark.slow
def test_a_checkpoint_from_recbole_alone_comes_over_only_on_request(from_recbole_alone, cli, refusal):
    checkpoint, recall = from_recbole_alone[0] / "alone.pth", from_recbole_alone[1]
    assert "import-checkpoint" in refusal("audit", f"--checkpoint={checkpoint}")
    assert "will unpickle it" in refusal("import-checkpoint", checkpoint, "--output=new.pth")
    assert not Path("new.pth").exists()
    cli("import-checkpoint", checkpoint, "--output=new.pth", "--allow_pickle")
    assert hetrofair.audit("new.pth")["value"]["recall@5"] == recall
    assert len(hetrofair.recommend("new.pth", k=3)) == 3 * every_recbole_model.USERS
