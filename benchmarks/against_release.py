"""This checkout against another, in turns: whole fits, requests, and lists for all users.

git worktree add ../release COMMIT
python -m benchmarks.against_release ../release LOG... [--flags="--model=LocalRidge"] [--same]

Each side serves the file that it fitted. With --same, both must choose alike and give the same lists.
"""

import argparse
import json
import os
import statistics
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.list_times import Served, compare_list_times
from benchmarks.measuring import hetrofair_process


def _show(what: str, seconds: Mapping[str, list[float]]) -> None:
    before, now = (statistics.median(taken) for taken in seconds.values())
    print(f"  {what}: {before:.3f} -> {now:.3f} s, {now / before:.2f} times as long", flush=True)


def _compare_lists(trees: Mapping[str, Path], folder: Path) -> None:
    """Of each side's model file, or of its checkpoint."""
    results = [json.loads((folder / f"{side}.json").read_text()) for side in trees]
    lists = []
    for (side, tree), result in zip(trees.items(), results, strict=True):
        subject = (
            f"--checkpoint={result['checkpoint']}" if result["checkpoint"] else f"--model_file={folder / side}.model"
        )
        hetrofair_process("recommend", subject, "--k=10", f"--output={folder / 'lists.parquet'}", tree=tree)
        lists.append(pd.read_parquet(folder / "lists.parquet").set_index(["user_id", "rank"]).sort_index())
    before, now = ((result.get("fair") or result["frontier"])["chosen"] for result in results)
    changed = {key: (value, now[key]) for key, value in before.items() if value != now[key]}
    differs = lists[0]["item_id"] != lists[1]["item_id"]
    gap = np.abs(lists[0]["score"] - lists[1]["score"]).max()
    tested = [result["test_result"] for result in results]
    print(f"  changes in the chosen point: {changed or None}; same test figures: {tested[0] == tested[1]}")
    print(f"  {differs.sum()} of {len(differs)} places differ; scores differ by at most {gap:.1e}", flush=True)


def _fit(trees: Mapping[str, Path], folder: Path, source: str, arguments: argparse.Namespace) -> None:
    seconds: dict[str, list[float]] = {side: [] for side in trees}
    peaks = {}
    for _ in range(arguments.rounds):
        for side, tree in trees.items():
            words = [arguments.command, source, *arguments.flags.split(), f"--result_file={folder / side}.json"]
            if arguments.command == "fit":
                words.append(f"--output={folder / side}.model")
            else:
                words += [f"--checkpoint_dir={folder}", "--tensorboard=false"]
            taken, peaks[side] = hetrofair_process(*words, tree=tree)
            seconds[side].append(taken)
    _show(f"{arguments.command}, peak {peaks['release']:.2f} -> {peaks['here']:.2f} GB", seconds)


def _refresh(trees: Mapping[str, Path], folder: Path, log: str) -> None:
    seconds = {}
    for side, tree in trees.items():
        taken, _ = hetrofair_process("refresh", log, f"--model_file={folder / side}.model", tree=tree)
        seconds[side] = [taken]
    _show("refresh", seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout")
    parser.add_argument("sources", nargs="+", help="logs, or names of datasets")
    parser.add_argument("--command", choices=("fit", "run"), default="fit")
    parser.add_argument("--flags", default="")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--same", action="store_true")
    arguments = parser.parse_args()
    trees = {"release": arguments.release.absolute(), "here": Path(__file__).parents[1]}
    for source in arguments.sources:
        print(source, arguments.command, arguments.flags, flush=True)
        is_log = os.path.isfile(source)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            _fit(trees, folder, source if is_log else f"--dataset={source}", arguments)
            if arguments.same:
                _compare_lists(trees, folder)
            if arguments.command == "fit":
                compare_list_times([Served(tree, folder / f"{side}.model") for side, tree in trees.items()])
            if is_log and arguments.command == "fit":
                _refresh(trees, folder, source)


if __name__ == "__main__":
    main()
