"""Read-only installs, full disks, Ctrl-C, threads and forks."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, flags, planted_log, python

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.ray_runtime import loopback_environment
from recbole_hetrofair.training.checkpoints import read_checkpoint

COMMAND = [sys.executable, "-m", "recbole_hetrofair"]


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(quick):
    for folder in ("recbole_hetrofair", "properties"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))
    Path("datasets").mkdir()
    shutil.copy(ROOT / "datasets" / "manifest.yaml", "datasets")
    # Files in place of the folders, since permissions do not bind root.
    for folder in [Path("recbole_hetrofair"), *filter(Path.is_dir, Path("recbole_hetrofair").rglob("*"))]:
        (folder / "__pycache__").touch()
    homeless = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), f"{os.devnull}/none")
    arguments = ["run", "--model=BPR", *flags(quick | {"epochs": 1})]
    done = subprocess.run([*COMMAND, *arguments], env=os.environ | homeless, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_full_disk_under_a_checkpoint_is_one_line(quick):
    """A limit on the size of files makes real writes fail part of the way through."""
    code = """
import resource, signal, sys
from recbole_hetrofair.cli.main import main
from recbole_hetrofair.training.trainer import ResumableTrainer
stock = ResumableTrainer._seed_epoch
def fill(self, epoch, data):
    if epoch == 1:
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
    stock(self, epoch, data)
ResumableTrainer._seed_epoch = fill
sys.exit(main(sys.argv[1:]))
"""
    done = subprocess.run([sys.executable, "-c", code, "run", *flags(quick)], capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert done.stderr.splitlines()[-1].startswith("error: Cannot write saved/")
    (checkpoint,) = Path("saved").iterdir()
    assert read_checkpoint(checkpoint)["epoch"] == 0


def test_tensorboard_reads_what_a_run_wrote(quick):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    result = hetrofair.run(**quick | {"tensorboard": True})
    events = EventAccumulator(str(next(Path("log_tensorboard").iterdir()))).Reload().Scalars("Valid/ndcg@20")
    assert events[result["best_epoch"]].value == pytest.approx(result["best_valid_result"]["ndcg@20"])


def test_a_run_outlives_its_tensorboard(quick, caplog):
    Path("log_tensorboard").touch()
    assert hetrofair.run(**quick | {"tensorboard": True})["epochs_run"] == 3
    assert caplog.text.count("without TensorBoard") == 1


def test_ctrl_c_during_start_up_is_one_line(quick):
    command = [sys.executable, "-X", "importtime", ROOT / "run_recbole.py", *flags(quick)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=default_interrupt) as process:
        next(line for line in process.stderr if " torch." in line)
        process.send_signal(signal.SIGINT)
        said = [line for line in process.stderr if not line.startswith("import time:")]
    assert (process.returncode, len(said)) == (130, 1)


def default_interrupt():
    """A job in the background inherits an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_ctrl_c_in_convert_gives_no_advice_on_runs(monkeypatch, capsys):
    from recbole_hetrofair.cli.main import main

    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("recbole_hetrofair.core.data.atomic._write_columns", interrupt)
    planted_log().to_csv("log.csv")
    assert main(["convert", "log.csv", "--name=d"]) == 130
    assert "--resume" not in capsys.readouterr().err
    assert not list(Path("datasets").glob("*/*"))


def test_threads_get_equal_lists_and_leave_pandas_alone():
    checkpoint, agg = hetrofair.run("Pop", "ml-100k", tensorboard=False)["checkpoint"], pd.Series.agg
    with ThreadPoolExecutor(3) as pool:
        lists = list(pool.map(hetrofair.recommend, [checkpoint] * 4))
    assert all(frame.equals(lists[0]) for frame in lists)
    assert pd.Series.agg is agg


def test_runs_in_threads_equal_a_run_alone(quick):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: hetrofair.run(**quick)["test_result"], range(3)))
    assert results == [hetrofair.run(**quick)["test_result"]] * 3


@pytest.mark.slow
def test_a_child_forked_after_a_run_gives_the_same_lists(quick, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    code = f"""
import multiprocessing
import recbole_hetrofair as hetrofair
checkpoint = hetrofair.run(**{quick})["checkpoint"]
with multiprocessing.get_context("fork").Pool(1) as pool:
    lists = pool.apply_async(hetrofair.recommend, [checkpoint]).get(200)
print(lists["item_id"].equals(hetrofair.recommend(checkpoint, threads=1)["item_id"]))
"""
    assert python(code) == "True"


def test_ray_gets_a_private_home_on_windows_too(tmp_path):
    assert loopback_environment(tmp_path)["USERPROFILE"] == str(tmp_path)
