import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import ROOT, build, flags, read_part

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.common.errors import Diverged
from recbole_hetrofair.evaluation.collector import pairs_of
from recbole_hetrofair.training.batches import Batches
from recbole_hetrofair.training.checkpoints import read_checkpoint
from recbole_hetrofair.training.trainer import ResumableTrainer


def pairs(loader):
    return set(zip(*pairs_of(loader.dataset), strict=True))


def assert_same_run(resumed, unbroken):
    for key in ("test_result", "best_valid_result", "best_epoch", "epochs_run"):
        assert resumed[key] == unbroken[key]
    first, second = (read_checkpoint(result["checkpoint"]) for result in (resumed, unbroken))
    torch.testing.assert_close(first["state_dict"], second["state_dict"], rtol=0, atol=0)
    torch.testing.assert_close(first["optimizer"]["state"], second["optimizer"]["state"], rtol=0, atol=0)


def test_holdout_moves_a_seeded_tenth_of_each_users_items(quick):
    data, again, other = (build("HetroFair", **quick, seed=seed)[1] for seed in (1, 1, 2))
    assert sorted(user for user, _ in pairs(data.valid)) == sorted([*range(1, 81)] * 2)
    assert len(pairs(data.train) | pairs(data.valid) | pairs(data.test)) == 80 * 19
    assert pairs(data.valid) == pairs(again.valid) != pairs(other.valid)
    assert pairs(data.test) == pairs(other.test)
    for user, item in pairs(data.train) | pairs(data.valid):
        assert item in data.test.uid2history_item[user]


def test_holdout_trains_and_selects_the_same_whatever_the_test_rows_are(quick):
    train, test = (read_part("planted", part, quick["data_path"]) for part in ("train", "test"))
    results = []
    for name, rows in (("all", test), ("some", test[::2])):
        for part, content in (("train", train), ("test", rows)):
            Path(f"{part}.csv").write_text("user,item\n" + "".join(f"{u},{i}\n" for u, i in content))
        hetrofair.convert("train.csv", name, test="test.csv")
        results.append(hetrofair.run(**quick | {"dataset": name, "data_path": "datasets", "epochs": 8}))
    assert results[0]["best_valid_result"] == results[1]["best_valid_result"]
    assert results[0]["test_result"] != results[1]["test_result"]


def test_the_paper_protocol_selects_on_test_data_and_says_so(quick, cli):
    printed = cli("run", *flags(quick), "--protocol=paper", "--result_file=result.json")
    result = json.loads(Path("result.json").read_text())
    assert result["best_valid_result"] == result["test_result"]
    assert result["selection"] == "epoch chosen on test data"
    assert result["selection"] in printed


@pytest.mark.parametrize(("protocol", "rows"), [("holdout", "validation"), ("paper", "test")])
def test_an_undefined_valid_metric_names_the_rows_that_choose(protocol, rows, refusal):
    pd.DataFrame({"user": list("aabbcc"), "item": list("xyyzzx")}).to_csv("train.csv", index=False)
    pd.DataFrame({"user": list("abc"), "item": list("zxy")}).to_csv("test.csv", index=False)
    hetrofair.convert("train.csv", "ring", test="test.csv")
    options = ["--dataset=ring", "--topk=[1]", "--valid_metric=PRU", "--embedding_size=8", f"--protocol={protocol}"]
    assert f"undefined on the {rows} data" in refusal("run", *options)


def test_training_stops_after_stopping_step_epochs_without_gain(quick):
    result = hetrofair.run(**quick | {"epochs": 200}, model="BPR", stopping_step=3)
    assert result["stopped_early"]
    assert result["epochs_run"] == result["best_epoch"] + 1 + 3


def test_the_script_prints_progress_and_writes_a_result_and_tensorboard(quick):
    arguments = [*flags(quick | {"tensorboard": True}), "--model", "hetrofair", "--result_file=out/r.json"]
    done = subprocess.run([sys.executable, ROOT / "run_recbole.py", *arguments], capture_output=True, text=True)
    result = json.loads(Path("out/r.json").read_text())
    assert list(result["test_result"]) == ["ndcg@20", "mrr@20", "trecmap@20", "pru", "pri", "recall@20"]
    assert {"checkpoint", "protocol", "best_epoch", "settings", "versions", "timings"} <= result.keys()
    assert f"{result['test_result']['ndcg@20']:.4f}" in done.stdout
    assert "fused back end" in done.stderr
    assert "epoch   2" in done.stderr
    assert "Warning" not in done.stderr
    assert list(Path("log_tensorboard").rglob("events.*"))


@pytest.mark.parametrize(
    ("settings", "broken_at"),
    [
        ({"model": "HetroFair"}, 4),
        ({"model": "HetroFair", "preset": "fast"}, 4),
        ({"model": "APDA"}, 4),
        ({"model": "PopGo"}, 3),
        ({"model": "PopGo"}, 7),
        ({"model": "LightGCN"}, 4),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(quick, monkeypatch, settings, broken_at):
    settings, stock = quick | settings | {"epochs": 10}, ResumableTrainer._seed_epoch

    def interrupt(self, epoch, data):
        if epoch == broken_at:
            raise KeyboardInterrupt
        stock(self, epoch, data)

    with monkeypatch.context() as patch:
        patch.setattr(ResumableTrainer, "_seed_epoch", interrupt)
        with pytest.raises(KeyboardInterrupt):
            hetrofair.run(**settings)
    (checkpoint,) = Path("saved").iterdir()
    assert_same_run(hetrofair.run(resume=checkpoint), hetrofair.run(**settings))


def test_a_killed_process_resumes_to_the_same_result(quick):
    settings = quick | {"epochs": 60, "stopping_step": 60, "learning_rate": 0.001, "threads": 1}
    arguments = [sys.executable, ROOT / "run_recbole.py", *flags(settings)]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("epoch   5"))
        process.send_signal(signal.SIGKILL)
    (checkpoint,) = Path("saved").glob("*.pth")
    assert not read_checkpoint(checkpoint)["finished"]
    assert_same_run(hetrofair.run(resume=checkpoint), hetrofair.run(**settings))


def test_training_longer_leaves_a_finished_checkpoint_as_it_is(quick):
    checkpoint = Path(hetrofair.run(**quick)["checkpoint"])
    before = checkpoint.read_bytes()
    assert_same_run(hetrofair.run(resume=checkpoint, epochs=6), hetrofair.run(**quick | {"epochs": 6}))
    assert checkpoint.read_bytes() == before


def test_resuming_with_other_settings_is_refused(quick, refusal):
    checkpoint = hetrofair.run(**quick)["checkpoint"]
    assert "trained with delta=0.6" in refusal("run", f"--resume={checkpoint}", "--delta=0.3")


def test_a_diverging_loss_leaves_the_best_checkpoint(quick, monkeypatch):
    stock = ResumableTrainer._seed_epoch

    def blow_up(self, epoch, data):
        stock(self, epoch, data)
        self.optimizer.param_groups[0]["lr"] = 1e30 if epoch == 2 else 0.02

    monkeypatch.setattr(ResumableTrainer, "_seed_epoch", blow_up)
    with pytest.raises(Diverged, match=r"Lower --learning_rate.*intact"):
        hetrofair.run(**quick)
    assert hetrofair.audit(next(Path("saved").iterdir()))["value"]["ndcg@20"] > 0.3


def test_a_failed_write_leaves_the_checkpoint_before_it(quick, monkeypatch, refusal):
    stock, calls = torch.save, []

    def fill_the_disk(content, file):
        calls.append(file)
        if len(calls) > 1:
            file.write(b"half")
            raise OSError("No space left on device")
        stock(content, file)

    monkeypatch.setattr(torch, "save", fill_the_disk)
    assert "No space" in refusal("run", *flags(quick))
    (checkpoint,) = Path("saved").iterdir()
    assert read_checkpoint(checkpoint)["epoch"] == 0


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:9000] + b"xxxx" + b[9004:], lambda b: b""])
def test_a_corrupt_checkpoint_is_refused(quick, refusal, damage):
    Path("bad.pth").write_bytes(damage(Path(hetrofair.run(**quick)["checkpoint"]).read_bytes()))
    assert "corrupt" in refusal("run", "--resume=bad.pth")


def test_loading_a_checkpoint_runs_no_code(refusal):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    torch.save({"config": MakesAFolder()}, "pickled.pth")
    assert "never loaded" in refusal("recommend", "--checkpoint=pickled.pth")
    assert not Path("ran").exists()


def test_an_epoch_by_users_draws_light_and_heavy_users_alike():
    rows = [("heavy", item) for item in range(900)] + [("light", item) for item in range(900, 1000)]
    hetrofair.convert(pd.DataFrame(rows, columns=["user", "item"]), "uneven")
    config, data, model = build("HetroFair", dataset="uneven", epoch_sampling="users")
    (batch,) = Batches(config, model, data.train.dataset)
    assert (batch["user_id"] == 1).float().mean() == pytest.approx(0.5, abs=0.06)
    assert set(zip(batch["user_id"].tolist(), batch["item_id"].tolist(), strict=True)) <= pairs(data.train)


def test_an_epoch_has_every_row_once_with_a_true_negative(quick):
    config, data, model = build("HetroFair", **quick, max_steps_per_epoch=2, epoch_sampling="interactions")
    batches = list(Batches(config, model, data.train.dataset))
    users, items, negatives = (np.concatenate([b[key] for b in batches]) for key in batches[0].columns)
    assert len(batches) == 2
    assert sorted(zip(users, items, strict=True)) == sorted(pairs(data.train))
    assert not set(zip(users, negatives, strict=True)) & pairs(data.train)
    assert negatives.min() == 1


def test_a_run_whose_loss_blows_up_says_that_it_diverged(quick, cli, caplog, monkeypatch):
    assert hetrofair.run(**quick)["diverged_at_epoch"] is None
    losses = iter([0.7, 0.01, 6000.0])
    monkeypatch.setattr(
        "recbole_hetrofair.training.trainer.ResumableTrainer._train_epoch", lambda *_, **__: next(losses)
    )
    assert "training diverged in epoch 2" in cli("run", *flags(quick))
    assert "Training diverged in epoch 2" in caplog.text


def test_checkpoints_follow_the_clock_and_not_the_best_epochs(quick, monkeypatch):
    now, written, stock = [0.0], [], ResumableTrainer._seed_epoch

    def take_a_second(self, epoch, data):
        now[0] += 1
        stock(self, epoch, data)

    def note(path, config, content):
        written.append((content["progress"]["epochs_run"], content["finished"]))

    clock = SimpleNamespace(monotonic=lambda: now[0])
    monkeypatch.setattr(ResumableTrainer, "_seed_epoch", take_a_second)
    monkeypatch.setattr("recbole_hetrofair.training.trainer.time", clock)
    monkeypatch.setattr("recbole_hetrofair.training.checkpoints.write_checkpoint", note)
    hetrofair.run(**quick | {"epochs": 13, "learning_rate": 0.001})
    assert written == [(1, False), (6, False), (11, False), (13, True)]


@pytest.mark.parametrize("way_out", [KeyboardInterrupt, Diverged, SystemExit])
def test_a_best_epoch_that_was_not_yet_written_survives_a_break_within_the_next(quick, monkeypatch, way_out):
    settings, stock = quick | {"epochs": 5}, ResumableTrainer._train_epoch

    def break_off(self, batches, epoch, **options):
        loss = stock(self, batches, epoch, **options)
        if epoch == 3:
            raise way_out
        return loss

    monkeypatch.setattr(ResumableTrainer, "_validate", lambda self, data: {"ndcg@20": self.progress.epochs_run / 10})
    with monkeypatch.context() as patch:
        patch.setattr("recbole_hetrofair.training.trainer._SECONDS_BETWEEN_SAVES", 1e6)
        patch.setattr(ResumableTrainer, "_train_epoch", break_off)
        with pytest.raises(way_out):
            hetrofair.run(**settings)
    (checkpoint,) = Path("saved").iterdir()
    assert read_checkpoint(checkpoint)["epoch"] == 2
    assert_same_run(hetrofair.run(resume=checkpoint), hetrofair.run(**settings))
