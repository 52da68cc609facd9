"""This checkout against another, in turns: training steps on amazon-cds, a whole run, and `convert`.

git worktree add ../release c5c2dcf
python -m benchmarks.against_release ../release
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.convert import write_log
from benchmarks.measuring import median_seconds, seconds_of

_STEPS = {"default": ("HetroFair", {}), "fast": ("HetroFair", {"preset": "fast"}), "APDA": ("APDA", {})}
_PEAK = "print(int(re.findall(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[0]) * 1024 / 1e9, flush=True)"
_STEPPER = f"""
import importlib, pathlib, re, sys, time, recbole_hetrofair
import torch
home = "training" if pathlib.Path("benchmarks/training.py").exists() else "measuring"
torch.set_num_threads(2)
training = importlib.import_module("benchmarks." + home).Training(%r, "amazon-cds", data_path=sys.argv[1], **%r)
for line in sys.stdin:
    started = time.perf_counter()
    for _ in range(3):
        training.step()
    print((time.perf_counter() - started) / 3, flush=True)
    time.sleep(0.05)
{_PEAK}
"""
_COMMAND = f"import re, sys; from recbole_hetrofair.cli.main import main; assert main(sys.argv[1:]) == 0; {_PEAK}"


def _steps(trees: dict[str, Path], data_path: str, name: str) -> None:
    with ExitStack() as stack:
        words, pipe = [sys.executable, "-c", _STEPPER % _STEPS[name], data_path], subprocess.PIPE
        steppers = {
            side: stack.enter_context(subprocess.Popen(words, cwd=tree, stdin=pipe, stdout=pipe, text=True, bufsize=1))
            for side, tree in trees.items()
        }
        seconds: dict[str, list[float]] = {side: [] for side in trees}
        for _ in range(6 if name == "APDA" else 22):
            for side, stepper in steppers.items():
                assert stepper.stdin
                assert stepper.stdout
                stepper.stdin.write("\n")
                seconds[side].append(float(stepper.stdout.readline()))
        peaks = [float(stepper.communicate()[0]) for stepper in steppers.values()]
    before, now = (statistics.median(taken[1:]) for taken in seconds.values())
    print(f"{name} step: {1000 * before:.0f} -> {1000 * now:.0f} ms, {before / now:.2f} times as fast; ", end="")
    print(f"peak {peaks[0]:.2f} -> {peaks[1]:.2f} GB", flush=True)


def _hetrofair(tree: Path, *words: object) -> float:
    """The command's peak memory."""
    command = [sys.executable, "-c", _COMMAND, *map(str, words)]
    return float(subprocess.run(command, cwd=tree, check=True, capture_output=True).stdout.split()[-1])


def _whole_run(trees: dict[str, Path], data_path: str, scratch: str) -> None:
    words = "run", "-d", "amazon-health", "--epochs=15", "--tensorboard=false", f"--checkpoint_dir={scratch}"
    calls = {
        side: lambda tree=tree: _hetrofair(tree, *words, f"--data_path={data_path}") for side, tree in trees.items()
    }
    print(
        "15 default epochs on amazon-health: {:.1f} -> {:.1f} s".format(*median_seconds(calls, 3).values()), flush=True
    )


def _convert(trees: dict[str, Path], scratch: str) -> None:
    write_log(log := Path(scratch, "log.csv"), 10_000_000)
    for side, tree in trees.items():
        words, peaks = ("convert", log, f"--name={side}", f"--data_path={scratch}", "--min_rating=2", "--k_core=5"), []
        seconds = seconds_of(lambda: peaks.append(_hetrofair(tree, *words)))  # noqa: B023
        print(f"convert, 10 million rows, {side}: {seconds:.1f} s, peak {peaks[0]:.2f} GB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout")
    parser.add_argument("parts", nargs="*", default=[*_STEPS, "run", "convert"])
    parser.add_argument(
        "--data_path", default="datasets", type=os.path.abspath, help="with datasets that both can read"
    )
    arguments = parser.parse_args()
    trees = {"release": arguments.release, "here": Path(__file__).parents[1]}
    with tempfile.TemporaryDirectory() as scratch:
        for name in (name for name in _STEPS if name in arguments.parts):
            _steps(trees, arguments.data_path, name)
        if "run" in arguments.parts:
            _whole_run(trees, arguments.data_path, scratch)
        if "convert" in arguments.parts:
            _convert(trees, scratch)


if __name__ == "__main__":
    main()
