"""Which GPU a run or a job on Ray takes, on a machine whose GPUs are mocked."""

import os
from pathlib import Path

import pytest
import torch
from helpers import flags
from recbole.config import Config

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.config.devices import visible_gpus_for
from recbole_hetrofair.experiments.search.resources import job_device
from recbole_hetrofair.training import pipeline

VISIBLE = "CUDA_VISIBLE_DEVICES"


@pytest.fixture
def with_gpus(monkeypatch):
    def pretend(count, visible=None):
        monkeypatch.setenv(VISIBLE, visible or "")  # so that it is put back after the test
        if visible is None:
            monkeypatch.delenv(VISIBLE)
        monkeypatch.setattr(torch.cuda, "is_available", lambda: count > 0)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: count)

    return pretend


@pytest.mark.parametrize(
    ("settings", "device"),
    [
        *(({"gpu_id": value}, "cuda:0") for value in (None, "~", "cuda", 0, "0,1", "[0,1]")),
        *(({"gpu_id": value}, "cuda:3") for value in (3, "3", "cuda:3", [3, 1], "3, 1")),
        *(({"gpu_id": value}, "cpu") for value in ("", -1, "cpu")),
        ({"use_gpu": False, "gpu_id": 7}, "cpu"),
    ],
    ids=str,
)
def test_a_command_understands_gpu_id_and_leaves_the_environment_alone(quick, with_gpus, settings, device):
    with_gpus(4)
    assert build_config(settings=quick | settings)["device"] == torch.device(device)
    assert VISIBLE not in os.environ


@pytest.mark.parametrize(("value", "written"), [([0, 1], "0,1"), ("cuda:1", "1"), (None, "0")])
def test_recboles_own_config_writes_a_valid_value(with_gpus, value, written):
    with_gpus(4)
    Config("HetroFair", "ml-100k", config_dict={"gpu_id": value})
    assert os.environ[VISIBLE] == written


@pytest.mark.parametrize(
    ("value", "cause"), [("first", "GPU's number"), ("1.5", "GPU's number"), ("0,2", "sees 2 GPUs")]
)
def test_a_gpu_that_is_not_there_is_refused(quick, with_gpus, refusal, value, cause):
    with_gpus(2)
    assert cause in refusal("run", *flags(quick), f"--gpu_id={value}")


def test_a_checkpoint_from_another_gpu_takes_the_one_that_is_there(quick, with_gpus, monkeypatch, caplog):
    with_gpus(0)
    checkpoint = hetrofair.run(**quick, gpu_id=3)["checkpoint"]
    assert "PyTorch sees no GPU: gpu_id" in caplog.text

    def stop_with_device(config):
        raise LookupError(config["device"])

    with_gpus(1)
    monkeypatch.setattr(pipeline, "load_data", stop_with_device)
    for command in (hetrofair.audit, hetrofair.recommend, hetrofair.export, lambda path: hetrofair.run(resume=path)):
        with pytest.raises(LookupError, match="cuda:0"):
            command(checkpoint)


@pytest.mark.parametrize(
    ("visible", "gpu_id", "for_ray"), [(None, None, {}), (None, "1,2", {VISIBLE: "1,2"}), ("5,6,7", 1, {VISIBLE: "6"})]
)
def test_a_local_ray_sees_all_gpus_or_those_that_are_named(quick, with_gpus, visible, gpu_id, for_ray):
    with_gpus(3, visible)
    assert visible_gpus_for(build_config(settings=quick | {"gpu_id": gpu_id})) == for_ray


@pytest.mark.parametrize(("reserved", "device"), [(0, "cpu"), (0.5, "cuda:0"), (1, "cuda:0")])
def test_a_job_on_ray_takes_only_the_gpu_that_it_was_given(quick, with_gpus, reserved, device):
    with_gpus(1, visible="2")
    with job_device(reserved) as settings:
        assert build_config(settings=quick | {"gpu_id": "0,1,2,3"} | settings)["device"] == torch.device(device)
    assert os.environ[VISIBLE] == "2"


WITNESS = """
import os, time
from pathlib import Path
import recbole_hetrofair

class Witness(recbole_hetrofair.HetroFair):
    def __init__(self, config, dataset):
        super().__init__(config, dataset)
        folder = Path({folder!r})
        (folder / f"{{os.environ.get('CUDA_VISIBLE_DEVICES')}} {{os.getpid()}}").touch()
        for _ in range(600):  # until a second job runs beside this one
            if len(list(folder.iterdir())) > 1:
                break
            time.sleep(0.1)
"""


@pytest.mark.slow
@pytest.mark.parametrize("command", ["tune", "study"])
def test_jobs_spread_over_the_gpus_that_the_user_named(quick, quick_start, write_study, monkeypatch, command):
    """A real Ray hands out GPUs that are not there, so its jobs compute on the CPU."""
    from ray._private.accelerators import NvidiaGPUAcceleratorManager

    monkeypatch.setenv(VISIBLE, "4,5,6,7")
    monkeypatch.setattr(NvidiaGPUAcceleratorManager, "get_current_node_num_accelerators", lambda: 8)
    monkeypatch.setattr("recbole_hetrofair.core.ray_runtime.available_cores", lambda: 4)
    monkeypatch.setattr("recbole_hetrofair.config.devices.usable_gpus", lambda settings: [1, 3])
    monkeypatch.setattr("recbole_hetrofair.experiments.studies.study.usable_gpus", lambda settings: [1, 3])
    monkeypatch.setattr("recbole_hetrofair.plugin.devices.chosen_device", lambda settings: torch.device("cpu"))
    seen = Path("seen").absolute()
    seen.mkdir()
    Path("witness.py").write_text(WITNESS.format(folder=str(seen)))
    if command == "tune":
        space = {"delta": [0.4, 0.5, 0.6]}
        hetrofair.tune("witness.py:Witness", params_file=space, searcher="grid", gpu_id="1,3", **quick)
    else:
        outcome = hetrofair.study(write_study(models=["witness.py:Witness"], seeds=[1, 2, 3]), gpu_id="1,3")
        assert (len(outcome.ran), outcome.failed) == (3, {})
    jobs = [path.name.split() for path in seen.iterdir() if not path.name.endswith(f" {os.getpid()}")]
    assert {gpu for gpu, _ in jobs} == {"5", "7"}
    assert command == "tune" or len({process for _, process in jobs}) == 3
