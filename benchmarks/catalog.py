"""The cost of a catalogue: text neighbours for generated titles, and a request with a filter.

python -m benchmarks.catalog [MODEL_FILE COLUMN=VALUE[|VALUE]...]
"""

import sys
import time
from functools import partial

import numpy as np

import recbole_hetrofair as hetrofair
from benchmarks.measuring import Call, in_new_process, median_seconds, peak_gb
from recbole_hetrofair.core.graph.text_neighbours import TextVectors
from recbole_hetrofair.production.catalog.item_texts import tf_idf

_WORDS_PER_TITLE, _VOCABULARY, _REQUESTS = 8, 100_000, 300


def _titles(count: int) -> list[str]:
    """Words follow Zipf's law, so that the commonest is in about half of all titles."""
    chances = 1 / np.arange(1, _VOCABULARY + 1)
    words = np.random.default_rng(0).choice(_VOCABULARY, (count, _WORDS_PER_TITLE), p=chances / chances.sum())
    return [" ".join(f"w{word}" for word in title) for title in words.tolist()]


def _neighbours(count: int) -> tuple[float, float]:
    TextVectors(tf_idf(_titles(100))).nearest_others(100)
    titles, started = _titles(count), time.perf_counter()
    TextVectors(tf_idf(titles)).nearest_others(100)
    return time.perf_counter() - started, peak_gb()


def _requests(model: hetrofair.Recommender, conditions: list[str]) -> None:
    users = np.random.default_rng(0).choice(model.user_ids, _REQUESTS).tolist()

    def ask(where: dict[str, list[str]] | None) -> None:
        for user in users:
            model.recommend_one(user, where=where)

    calls: dict[str, Call] = {"no filter": partial(ask, None)}
    for condition in conditions:
        column, _, values = condition.partition("=")
        calls[condition] = partial(ask, {column: values.split("|")})
    seconds = median_seconds(calls, 7)
    for name, taken in seconds.items():
        print(f"{name}: {1000 * taken / _REQUESTS:.3f} ms, {taken / seconds['no filter']:.2f} times as long")


def main() -> None:
    if sys.argv[1:]:
        _requests(hetrofair.load(sys.argv[1]), sys.argv[2:])
        return
    (small, _), (large, peak) = (in_new_process(_neighbours, count) for count in (20_000, 200_000))
    print(
        f"20,000 titles: {small:.2f} s; 200,000: {large:.2f} s, {large / small:.1f} times as long, peak {peak:.2f} GB"
    )


if __name__ == "__main__":
    main()
