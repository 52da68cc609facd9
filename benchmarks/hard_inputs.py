"""`convert` of small files that could cost far more than their size: a chain under --k_core, and a Parquet bomb."""

import argparse
import contextlib
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import recbole_hetrofair as hetrofair
from benchmarks.measuring import in_new_process, median_seconds, peak_gb
from recbole_hetrofair.core.data.filtering import k_core

_ROWS_PER_GROUP = 1_000_000


def _chain(rows: int) -> tuple[np.ndarray, np.ndarray]:
    """User k has the items k and k + 1, so each pass over all rows drops only its ends."""
    return np.arange(rows) // 2, (np.arange(rows) + 1) // 2


def _skewed_log(rows: int) -> tuple[np.ndarray, np.ndarray]:
    draws = np.random.default_rng(0).random((2, rows))
    return (rows // 5 * draws[0] ** 2).astype(np.int32), (rows // 10 * draws[1] ** 3).astype(np.int32)


def _time_core(name: str, users: np.ndarray, items: np.ndarray, k: int) -> None:
    seconds = median_seconds({name: lambda: k_core(users, items, k)}, rounds=3)[name]
    print(f"{k}-core of {name} of {len(users)} rows: {seconds:.3f} s")


def _refusal_of(path: Path) -> tuple[str, float]:
    with contextlib.chdir(path.parent):
        try:
            hetrofair.convert(path.name, "log")
        except hetrofair.HetroFairError as error:
            return str(error), peak_gb()
    return "not refused", peak_gb()


def _time_parquet(rows: int) -> None:
    group = pa.table({"user_id": pa.repeat("u", _ROWS_PER_GROUP), "item_id": pa.repeat("i", _ROWS_PER_GROUP)})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "equal.parquet")
        with pq.ParquetWriter(path, group.schema) as writer:
            for _ in range(rows // _ROWS_PER_GROUP):
                writer.write_table(group)
        started = time.perf_counter()
        message, peak = in_new_process(_refusal_of, path)
        seconds = time.perf_counter() - started
        print(f"{rows} equal rows in {path.stat().st_size / 1e6:.1f} MB: {seconds:.1f} s, {peak:.2f} GB; {message}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chain_rows", nargs="*", type=int, default=[20_000, 200_000, 2_000_000])
    parser.add_argument("--parquet_rows", nargs="*", type=int, default=[600_000_000])
    arguments = parser.parse_args()
    for rows in arguments.chain_rows:
        _time_core("a chain", *_chain(rows), k=2)
    _time_core("a skewed log", *_skewed_log(3_000_000), k=5)
    for rows in arguments.parquet_rows:
        _time_parquet(rows)


if __name__ == "__main__":
    main()
