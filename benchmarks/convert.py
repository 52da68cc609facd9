"""`convert --split=temporal` of a clean CSV with dates as text, as a whole process on one thread, against pyarrow."""

import argparse
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from benchmarks.measuring import hetrofair_process

_ROWS_PER_WRITE = 100_000


def write_log(path: Path, rows: int) -> None:
    """A user for every 10 rows and an item for every 50, in no order."""
    generator = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(b"user_id,item_id,rating,timestamp\n")
        for _ in range(rows // _ROWS_PER_WRITE):
            bounds = [0, 0, 1, 1_600_000_000], [rows // 10, rows // 50, 6, 1_700_000_000]
            users, items, ratings, times = map(pa.array, generator.integers(*bounds, (_ROWS_PER_WRITE, 4)).T.copy())
            ids = [
                pc.binary_join_element_wise(mark, codes.cast(pa.string()), "")
                for mark, codes in (("u", users), ("i", items))
            ]
            table = pa.table([*ids, ratings, times.cast(pa.timestamp("s"))], list("abcd"))
            arrow_csv.write_csv(table, file, arrow_csv.WriteOptions(include_header=False, quoting_style="none"))


def _pyarrow_seconds(path: Path) -> float:
    started = time.perf_counter()
    table = arrow_csv.read_csv(path, arrow_csv.ReadOptions(use_threads=False))
    for column in ("user_id", "item_id"):
        table[column].dictionary_encode()
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[300_000, 3_000_000, 30_000_000])
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    pa.set_cpu_count(1)
    for rows in arguments.rows:
        with tempfile.TemporaryDirectory() as folder:
            write_log(log := Path(folder, "log.csv"), rows)
            words = "convert", log, "--name=log", "--split=temporal", "--overwrite", f"--data_path={folder}"
            rounds = [(_pyarrow_seconds(log), *hetrofair_process(*words, threads=1)) for _ in range(arguments.rounds)]
        peer, ours, peak = map(statistics.median, zip(*rounds, strict=True))
        print(f"{rows} rows: {ours:.2f} s, {ours / peer:.1f} times pyarrow's {peer:.2f} s; peak {peak:.2f} GB")
        sys.stdout.flush()


if __name__ == "__main__":
    main()
