"""Check the training on this machine's GPU, time it, and write one result file. It needs no Ray.

It exits with an error if a kernel is wrong, a run does not repeat or a step is not captured. A slow step is no error.
"""

import argparse
import itertools
import json
import logging
import statistics
import tempfile
import time
import traceback
from collections.abc import Callable
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import torch

from benchmarks import plain_autograd
from benchmarks.measuring import seconds_of
from benchmarks.training import Training
from recbole_hetrofair import __version__
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.common.files import slug, write_text
from recbole_hetrofair.core.runtime import devices
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.checkpoints import CACHED_OUTPUTS, read_checkpoint

# What one check found. It has failed if "passed" is false.
Finding = dict[str, Any]

MODELS: dict[str, dict[str, Any]] = {
    "HetroFair": {"model": "HetroFair"},
    "HetroFair without feature weights": {"model": "HetroFair", "feature_weighting": False, "n_layers": 2},
    "HetroFair, fast": {"model": "HetroFair", "preset": "fast"},
    "MF, softmax with an item bias": {"model": "MF", "preset": "fast", "item_bias": True},
    "APDA": {"model": "APDA"},
    "r-AdjNorm": {"model": "r-AdjNorm"},
    "Reg": {"model": "Reg"},
    "PC": {"model": "PC"},
    "PopGo": {"model": "PopGo", "shortcut_epochs": 1},
    **{name: {"model": name} for name in ("IPS-CN", "MACR", "PD", "DirectAU", "MultBiW")},
    **{name: {"model": name} for name in ("SimGCL", "XSimGCL", "PAAC", "TTEN")},
    "BC": {"model": "BC", "bc_epochs": 1},
    "DICE": {"model": "DICE", "train_batch_size": 1024},
}
KERNEL_SIZES = (24, 128)
KERNEL_GRAPH = {"n_items": 2000, "n_random_edges": 30_000}
PEER = "RecBole's LightGCN, HetroFair's size and depth"
_EPOCHS = 3
_WARM_UP_ROUNDS = 2  # the first epoch of PopGo and BC trains only their vectors of degrees
_TIMED_ROUNDS = 3
_PLAIN_AUTOGRAD_STEPS = 8


def _kernel_errors(rule_name: str, device: torch.device) -> Finding:
    from recbole_hetrofair.core.graph.gpu import comparison

    rule, graph = comparison.ALL_RULES[rule_name], comparison.awkward_graph(**KERNEL_GRAPH)
    cases = itertools.product(KERNEL_SIZES, (False, True))
    error = max(comparison.largest_error(rule, graph, device, size, 2, at_all_nodes) for size, at_all_nodes in cases)
    return {"passed": error <= comparison.TOLERANCE, "largest_relative_error": float(f"{error:.1e}")}


def _repeats(start: Callable[..., Training]) -> Finding:
    """Whether a second, a resumed and an uncaptured run end with the first one's weights, to the last bit."""

    def train(**settings: Any) -> Any:
        training = start(**{"epochs": _EPOCHS} | settings)
        training.trainer.fit(training.data.train, training.data.valid, verbose=False)
        return training.trainer

    def last_weights(trainer: Any) -> list[torch.Tensor]:
        stored = read_checkpoint(trainer.saved_model_file)
        return list((stored["latest"] or stored)["state_dict"].values())

    first = train()
    others = {
        "second": train(),
        "resumed": train(resume=train(epochs=_EPOCHS - 1).saved_model_file),
        "uncaptured": train(capture_steps=False),
    }
    finding = {name: all(map(torch.equal, last_weights(first), last_weights(other))) for name, other in others.items()}
    finding["captured"] = first.captured_steps is not None and first.captured_steps.replays > 0
    return {"passed": all(finding.values()), **finding}


def _timing(call: Callable[[], object], device: torch.device, steps: int = 1) -> Finding:
    """The call must end by waiting for the device, as an epoch and a validation do."""
    devices.release_gpu_memory()  # of the checks before
    for _ in range(_WARM_UP_ROUNDS):
        call()
    torch.cuda.reset_peak_memory_stats(device)
    milliseconds = [1000 * seconds_of(call) / steps for _ in range(_TIMED_ROUNDS)]
    return {
        "ms": round(statistics.median(milliseconds), 3),
        "spread_ms": round(max(milliseconds) - min(milliseconds), 3),
        "peak_gb": round(torch.cuda.max_memory_allocated(device) / 1e9, 3),
    }


def _step_time(start: Callable[[], Training]) -> Finding:
    """Of whole epochs, with the drawing of our models' batches."""
    training = start()
    epoch = partial(training.trainer._train_epoch, training.batches, 0)
    return _timing(epoch, training.config["device"], len(training.batches))


def _validation_time(start: Callable[[], Training]) -> Finding:
    """Propagation, ranking and the five default metrics."""
    training = start()
    training.trainer.eval_collector.data_collect(training.data.train)

    def validate() -> None:
        for name in vars(training.model).keys() & CACHED_OUTPUTS:  # so that the propagation is timed too
            setattr(training.model, name, None)
        training.trainer.evaluate(training.data.valid, load_best_model=False)

    return _timing(validate, training.config["device"])


def _with_plain_autograd(start: Callable[..., Training]) -> Training:
    training = start(model="HetroFair", backend="torch")
    training.model.propagate = partial(plain_autograd.hetrofair, training.model)
    batches = itertools.islice(training.batches, _PLAIN_AUTOGRAD_STEPS)
    training.batches = [batch.to(training.config["device"]) for batch in batches]
    return training


def _trainings_on(dataset: str, settings: dict[str, Any]) -> Callable[..., Training]:
    """They share the loaded data."""
    data = pipeline.load_data(build_config("HetroFair", dataset, None, settings))
    return lambda **own_settings: Training(dataset=dataset, data=data, **settings | own_settings)


def _checks(small_dataset: str, dataset: str, settings: dict[str, Any]) -> dict[str, Callable[[], Finding]]:
    from recbole_hetrofair.core.graph.gpu.comparison import ALL_RULES

    config = build_config("HetroFair", dataset, None, settings)
    same_size = {key: config[key] for key in ("embedding_size", "n_layers", "train_batch_size")}
    small, large = _trainings_on(small_dataset, settings), _trainings_on(dataset, settings)
    timed = {name: partial(large, **own) for name, own in MODELS.items()} | {
        "HetroFair, not captured": partial(large, model="HetroFair", capture_steps=False),
        PEER: partial(large, model="LightGCN", **same_size),
        "RecBole's LightGCN": partial(large, model="LightGCN"),
        "HetroFair by plain autograd": partial(_with_plain_autograd, large),
    }
    return {
        **{f"kernels: {name}": partial(_kernel_errors, name, config["device"]) for name in ALL_RULES},
        **{f"repeats: {name}": partial(_repeats, partial(small, **own)) for name, own in MODELS.items()},
        **{f"step: {name}": partial(_step_time, start) for name, start in timed.items()},
        **{f"validation: {name}": partial(_validation_time, timed[name]) for name in ("HetroFair", PEER)},
    }


def _attempt(check: Callable[[], Finding]) -> Finding:
    try:
        return check()
    except Exception as error:  # one fault must not hide what the other checks find
        traceback.print_exc()
        return {"passed": False, "error": f"{type(error).__name__}: {error}"}


def check_gpu(small_dataset: str, dataset: str, **settings: Any) -> dict[str, Any]:
    """Runs are repeated on the small dataset, and timed on the other."""
    started = time.perf_counter()
    device = build_config("HetroFair", dataset, None, settings)["device"]
    if not devices.is_gpu(device):
        raise SystemExit("PyTorch sees no GPU. Run this on a machine that has one, with a CUDA build of torch.")
    findings = {}
    with tempfile.TemporaryDirectory() as folder:
        settings = {"use_gpu": True, "protocol": "paper", "checkpoint_dir": folder, "tensorboard": False} | settings
        for name, check in _checks(small_dataset, dataset, settings).items():
            findings[name] = _attempt(check)
            print(f"{name:60}{findings[name]}", flush=True)
    libraries = {name: metadata.version(name) for name in ("recbole", "torch", "triton")}
    ours, peer = (findings[f"step: {name}"].get("ms") for name in ("HetroFair", PEER))
    return {
        "format": "hetrofair-gpu-check",
        "format_version": 1,
        "device": devices.device_name(device),
        "versions": {"recbole-hetrofair": __version__, **libraries},
        "dataset": dataset,
        "failed": [name for name, finding in findings.items() if finding.get("passed") is False],
        "times_as_quick_as_lightgcn": round(peer / ours, 2) if ours and peer else None,
        "seconds": round(time.perf_counter() - started),
        "findings": findings,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", default="amazon-cds", help="the one to time on")
    parser.add_argument("--output", help="default results/gpu/DEVICE.json")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    result = check_gpu("ml-100k", arguments.dataset)
    output = arguments.output or Path("results", "gpu", f"{slug(result['device'])}.json")
    write_text(output, json.dumps(result, indent=1) + "\n")
    print(f"HetroFair's step is {result['times_as_quick_as_lightgcn']} times as quick as that of {PEER}.")
    print(f"Wrote {output}")
    if result["failed"]:
        raise SystemExit(f"Failed: {'; '.join(result['failed'])}")


if __name__ == "__main__":
    main()
