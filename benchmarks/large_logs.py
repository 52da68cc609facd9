"""`fair` on generated logs of 1 and 10 million rows, with an item for every 50 rows and a user for every 20."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import recbole_hetrofair as hetrofair
from benchmarks.measuring import in_new_process, peak_gb
from recbole_hetrofair.data import atomic, splits

_ITEMS_PER_COMMUNITY, _SHARE_INSIDE, _POPULARITY_POWER = 500, 0.7, 0.8
_CRAWLED = 50_000
_LOGS = {"warm-up": (10**5, False), "1M": (10**6, False), "1M-crawled": (10**6, True), "10M": (10**7, False)}


def _write(folder: Path, rows: int, crawler: bool = False) -> None:
    """Popularity falls as a power of the rank, and users' degrees are log-normal. Each user favours one community."""
    generator, n_users, n_items, draws = np.random.default_rng(0), rows // 20, rows // 50, int(1.2 * rows)

    def drawn(weights: np.ndarray) -> np.ndarray:
        return generator.choice(len(weights), draws, p=weights / weights.sum())

    users, communities = drawn(generator.lognormal(0, 0.9, n_users)), n_items // _ITEMS_PER_COMMUNITY
    anywhere, inside = (drawn(np.arange(1, size + 1) ** -_POPULARITY_POWER) for size in (n_items, _ITEMS_PER_COMMUNITY))
    items = np.where(generator.random(draws) < _SHARE_INSIDE, inside * communities + users % communities, anywhere)
    kept = np.flatnonzero(splits.first_occurrences(splits.pair_keys(users, items)))[:rows]
    users, items = users[kept], items[kept]
    assert len(users) == rows
    if crawler:
        users, items = (
            np.r_[users, np.full(_CRAWLED, n_users)],
            np.r_[items, generator.permutation(max(n_items, _CRAWLED))[:_CRAWLED]],
        )
    held = splits.hold_out_last(users, generator.permutation(len(users)), 0.2)
    parts = {"train": (users[~held], items[~held]), "test": (users[held], items[held])}
    user_ids, item_ids = (list(map(str, range(codes.max() + 1))) for codes in (users, items))
    atomic.write_dataset(folder, user_ids, item_ids, parts, {}, {})


def _run(folder: Path) -> tuple[float, float]:
    started, places = time.perf_counter(), {"data_path": folder.parent, "checkpoint_dir": folder.parent}
    hetrofair.run("LocalRidge", folder.name, None, places, preset="fair", tensorboard=False)
    return time.perf_counter() - started, peak_gb()


def _one_epoch(folder: Path) -> dict[str, float]:
    from recbole_hetrofair.config.build import build_config
    from recbole_hetrofair.training import pipeline

    settings = {"preset": "fair", "epochs": 1, "data_path": folder.parent, "tensorboard": False}
    config = build_config("HetroFair", folder.name, None, settings | {"checkpoint_dir": folder.parent})
    data = pipeline.load_data(config)
    trainer = pipeline.build_trainer(config, pipeline.build_model(config, data))
    trainer.fit(data.train, data.valid, saved=False)
    return {"epoch": trainer.progress.train_seconds, "validation": trainer.progress.valid_seconds, "GB": peak_gb()}


def _local_ridge(folders: dict[str, Path]) -> None:
    seconds = {}
    for name, folder in folders.items():
        seconds[name], peak = in_new_process(_run, folder)
        print(f"LocalRidge, {name}: {seconds[name]:.1f} s, peak {peak:.2f} GB", flush=True)
    print(f"Ten times the rows: {seconds['10M'] / seconds['1M']:.1f} times the time")
    print(f"One user with {_CRAWLED} items: {seconds['1M-crawled'] / seconds['1M']:.2f} times the time", flush=True)


def _hetrofair(folders: dict[str, Path]) -> None:
    in_new_process(_one_epoch, folders["warm-up"])
    taken = in_new_process(_one_epoch, folders["10M"])
    print("HetroFair, 10M: an epoch {epoch:.1f} s, a validation {validation:.1f} s, peak {GB:.1f} GB".format(**taken))


def main() -> None:
    parts, parser = {"LocalRidge": _local_ridge, "HetroFair": _hetrofair}, argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as scratch:
        folders = {name: Path(scratch, name) for name in (("warm-up", "10M") if only == "HetroFair" else _LOGS)}
        for name, folder in folders.items():
            in_new_process(_write, folder, *_LOGS[name])
        for name in [only] if only else parts:
            parts[name](folders)


if __name__ == "__main__":
    main()
