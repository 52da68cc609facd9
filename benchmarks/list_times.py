"""Model files in turns, each served by its own checkout on one thread: a request, and lists for all users.

python -m benchmarks.list_times ../release:release.model .:small.model .:large.model [--most_users=500000]

The ratios are to the file before.
"""

import argparse
import itertools
import os
import statistics
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

_TURNS = 20
_REQUESTS_PER_TURN = 300
# It uses only what every release has. A line on its input names a task and a turn, and it prints the seconds per user.
_SERVER = """
import sys, time, numpy as np, recbole_hetrofair
path, turns, requests, most_users = sys.argv[1], *map(int, sys.argv[2:])
model = recbole_hetrofair.load(path)
shuffled = np.random.default_rng(0).permutation(np.array(model.user_ids, object))
parts = np.array_split(np.resize(shuffled, max(min(most_users, len(shuffled)), turns)), turns)
model.recommend(shuffled[:100].tolist(), threads=1)
model.recommend_one(shuffled[0])
print(len(shuffled), flush=True)
for line in sys.stdin:
    task, turn = line.split()
    users = parts[int(turn)][: requests if task == "requests" else None].tolist()
    started = time.perf_counter()
    if task == "requests":
        for user in users:
            model.recommend_one(user)
    else:
        model.recommend(users, threads=1)
    print((time.perf_counter() - started) / len(users), flush=True)
"""


class Served(NamedTuple):
    checkout: Path
    model_file: Path

    @classmethod
    def parse(cls, text: str) -> "Served":
        checkout, _, model_file = text.partition(":")
        if not Path(checkout, "recbole_hetrofair").is_dir():  # Python would take the installed package instead
            raise argparse.ArgumentTypeError(f"{checkout} is no checkout of this project")
        return cls(Path(checkout).absolute(), Path(model_file))


class _Server:
    def __init__(self, served: Served, most_users: int, stack: ExitStack) -> None:
        arguments = map(str, (served.model_file, _TURNS, _REQUESTS_PER_TURN, most_users))
        environment = os.environ | {"PYTHONPATH": str(served.checkout), "OMP_NUM_THREADS": "1"}
        pipe = subprocess.PIPE
        words = [sys.executable, "-Pc", _SERVER, *arguments]
        process = subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, bufsize=1, env=environment)
        stack.enter_context(process)
        assert process.stdin
        assert process.stdout
        self._tasks = process.stdin
        self._answers = process.stdout
        self.n_users = int(self._answers.readline())

    def seconds_per_user(self, task: str, turn: int) -> float:
        self._tasks.write(f"{task} {turn}\n")
        return float(self._answers.readline())


def _mean_seconds_per_user(servers: Sequence[_Server], task: str) -> list[float]:
    by_turn = [[server.seconds_per_user(task, turn) for server in servers] for turn in range(_TURNS)]
    return [statistics.mean(of_server) for of_server in zip(*by_turn, strict=True)]


def _show(what: str, values: Sequence[float], unit: str) -> None:
    cells = [f"{values[0]:.1f} {unit}"]
    cells += [f"{value:.1f} {unit} ({value / before:.2f})" for before, value in itertools.pairwise(values)]
    print(f"  {what}: {', '.join(cells)}", flush=True)


def compare_list_times(files: Sequence[Served], most_users: int = sys.maxsize) -> None:
    """Of a model with more than `most_users`, a sample is timed."""
    _show("file", [served.model_file.stat().st_size / 1e6 for served in files], "MB")
    with ExitStack() as stack:
        servers = [_Server(served, most_users, stack) for served in files]
        _show("one request", [1e6 * seconds for seconds in _mean_seconds_per_user(servers, "requests")], "µs")
        per_user = _mean_seconds_per_user(servers, "lists")
    _show("one of many lists", [1e6 * seconds for seconds in per_user], "µs")
    _show("all users", [seconds * server.n_users for seconds, server in zip(per_user, servers, strict=True)], "s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Served.parse, help="CHECKOUT:MODEL_FILE")
    parser.add_argument("--most_users", type=int, default=sys.maxsize)
    arguments = parser.parse_args()
    compare_list_times(arguments.files, arguments.most_users)


if __name__ == "__main__":
    main()
