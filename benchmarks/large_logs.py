"""Writes a generated log with times, with an item for every 50 rows and a user for every 20.

python -m benchmarks.large_logs large.csv 10000000
"""

import sys

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from recbole_hetrofair.data import splits

_ITEMS_PER_COMMUNITY, _SHARE_INSIDE, _POPULARITY_POWER = 500, 0.7, 0.8
_SECONDS_PER_ROW = 3


def write_log(path: str, rows: int) -> None:
    """Popularity falls as a power of the rank, and users' degrees are log-normal. Each user favours one community."""
    generator, n_users, n_items, draws = np.random.default_rng(0), rows // 20, rows // 50, int(1.2 * rows)

    def drawn(weights: np.ndarray) -> np.ndarray:
        return generator.choice(len(weights), draws, p=weights / weights.sum())

    users, communities = drawn(generator.lognormal(0, 0.9, n_users)), n_items // _ITEMS_PER_COMMUNITY
    anywhere, inside = (drawn(np.arange(1, size + 1) ** -_POPULARITY_POWER) for size in (n_items, _ITEMS_PER_COMMUNITY))
    items = np.where(generator.random(draws) < _SHARE_INSIDE, inside * communities + users % communities, anywhere)
    kept = np.flatnonzero(splits.first_occurrences(splits.pair_keys(users, items)))[:rows]
    assert len(kept) == rows
    times = 1_700_000_000 + _SECONDS_PER_ROW * np.arange(rows)
    arrow_csv.write_csv(pa.table({"user_id": users[kept], "item_id": items[kept], "timestamp": times}), path)


if __name__ == "__main__":
    write_log(sys.argv[1], int(sys.argv[2]))
