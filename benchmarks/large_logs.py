"""Writes a generated log with times, as skewed as the real ones: in its items' popularity and in its users' activity.

python -m benchmarks.large_logs large.csv 1000000
"""

import argparse
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from recbole_hetrofair.core.data import splits

_ROWS_PER_USER = 20
_ITEMS_PER_COMMUNITY = 500
_SECONDS_PER_ROW = 3


class Shape(NamedTuple):
    rows_per_item: int
    share_inside: float  # of a user's rows, those in the user's own community
    popularity_power: float
    activity_spread: float  # the deviation of the logarithm of a user's rows
    draws_per_row: float  # repeated pairs are dropped


# The top 1% of the items have a third of the rows, and the top 1% of the users a fifth, as on MovieTweetings and Food.
SKEWED = Shape(rows_per_item=15, share_inside=0.3, popularity_power=0.9, activity_spread=1.5, draws_per_row=1.6)
# Far easier than real logs, since few items are neighbours of many others and no history is long.
EVEN = Shape(rows_per_item=50, share_inside=0.7, popularity_power=0.8, activity_spread=0.9, draws_per_row=1.2)


def write_log(path: str, rows: int, shape: Shape = SKEWED) -> None:
    """Popularity falls as a power of the rank, and users' degrees are log-normal. Each user favours one community."""
    generator = np.random.default_rng(0)
    n_items = rows // shape.rows_per_item
    n_communities = n_items // _ITEMS_PER_COMMUNITY
    n_draws = int(shape.draws_per_row * rows)

    def drawn(weights: np.ndarray) -> np.ndarray:
        return generator.choice(len(weights), n_draws, p=weights / weights.sum())

    users = drawn(generator.lognormal(0, shape.activity_spread, rows // _ROWS_PER_USER))
    anywhere = drawn(np.arange(1, n_items + 1) ** -shape.popularity_power)
    inside = drawn(np.arange(1, _ITEMS_PER_COMMUNITY + 1) ** -shape.popularity_power)
    is_inside = generator.random(n_draws) < shape.share_inside
    items = np.where(is_inside, inside * n_communities + users % n_communities, anywhere)
    kept = np.flatnonzero(splits.first_occurrences(splits.pair_keys(users, items)))[:rows]
    assert len(kept) == rows
    times = 1_700_000_000 + _SECONDS_PER_ROW * np.arange(rows)
    arrow_csv.write_csv(pa.table({"user_id": users[kept], "item_id": items[kept], "timestamp": times}), path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("rows", type=int)
    parser.add_argument("--even", action="store_true", help="a log that is far less skewed than real ones")
    arguments = parser.parse_args()
    write_log(arguments.file, arguments.rows, EVEN if arguments.even else SKEWED)


if __name__ == "__main__":
    main()
