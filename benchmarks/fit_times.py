"""The CPU time and the NDCG of `fit` on one thread, for this checkout and others in turns.

python -m benchmarks.fit_times LOG... --against ../release [--flags=--model=LocalRidge] [--limit=600] [--rounds=1]

Each checkout first fits the first log once, uncounted, so that its kernels are compiled.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path


def _cpu_seconds_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _fit(tree: Path, log: str, flags: list[str], limit: float) -> str:
    environment = os.environ | {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        outputs = f"--output={folder}/m.model", f"--result_file={folder}/result.json"
        command = [sys.executable, "-Pm", "recbole_hetrofair", "fit", log, "--threads=1", *outputs, *flags]
        before = _cpu_seconds_of_children()
        try:
            subprocess.run(command, check=True, capture_output=True, env=environment, timeout=limit)
        except subprocess.TimeoutExpired:
            return f"stopped after {limit:.0f} s"
        seconds = _cpu_seconds_of_children() - before
        ndcg = json.loads(Path(folder, "result.json").read_text())["test_result"]["ndcg@20"]
    return f"{seconds:6.1f} s, NDCG {ndcg:.4f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="+")
    parser.add_argument("--against", nargs="*", type=Path, default=[], help="other checkouts")
    parser.add_argument("--flags", default="--model=LocalRidge")
    parser.add_argument("--limit", type=float, default=600, help="seconds after which a fit is stopped")
    parser.add_argument("--rounds", type=int, default=1, help="how often the checkouts take turns on each log")
    arguments = parser.parse_args()
    trees = [Path(__file__).parents[1], *(tree.absolute() for tree in arguments.against)]
    for tree in trees:
        _fit(tree, arguments.logs[0], arguments.flags.split(), arguments.limit)
    for log in arguments.logs:
        print(log)
        for tree in trees * arguments.rounds:
            print(f"  {tree.name:20}{_fit(tree, log, arguments.flags.split(), arguments.limit)}", flush=True)


if __name__ == "__main__":
    main()
