"""Time and peak memory of converting 1 and 10 million CSV rows, with a rating threshold, a 5-core and a split."""

import tempfile
import time
from pathlib import Path

import numpy as np

import recbole_hetrofair as hetrofair
from benchmarks.measuring import in_new_process, peak_gb

_ROWS_PER_WRITE = 100_000


def write_log(path: Path, rows: int) -> None:
    """A user for every 10 rows and an item for every 50, in no order."""
    generator = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("user_id,item_id,rating,timestamp\n")
        for _ in range(rows // _ROWS_PER_WRITE):
            block = generator.integers([0, 0, 1, 10**9], [rows // 10, rows // 50, 6, 2**31], (_ROWS_PER_WRITE, 4))
            file.writelines(f"A{u:013},B{i:09},{rating}.0,{moment}\n" for u, i, rating, moment in block.tolist())


def _convert(path: Path) -> tuple[float, float]:
    started = time.perf_counter()
    hetrofair.convert(path, "log", data_path=path.parent, min_rating=2, k_core=5)
    return time.perf_counter() - started, peak_gb()


def main() -> None:
    times = []
    for rows in (1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as folder:
            write_log(Path(folder, "log.csv"), rows)
            seconds, peak = in_new_process(_convert, Path(folder, "log.csv"))
        times.append(seconds)
        print(f"{rows} rows: {seconds:.1f} s, peak {peak:.2f} GB")
    print(f"time ratio {times[1] / times[0]:.1f}")


if __name__ == "__main__":
    main()
