"""The time of a request with a cap, against one without.

python -m benchmarks.caps MODEL_FILE COLUMN
"""

import statistics
import sys
import time

import recbole_hetrofair as hetrofair

_ROUNDS = 7
_USERS = 500


def main(model_file: str, column: str) -> None:
    model = hetrofair.load(model_file)
    users = model.user_ids[:_USERS]
    caps = {"no cap": {}, "at most 2": {column: 2}, "at most 1": {column: 1}}
    seconds: dict[str, list[float]] = {label: [] for label in caps}
    for _ in range(_ROUNDS):
        for label, most_per in caps.items():
            started = time.perf_counter()
            for user in users:
                model.recommend_one(user, most_per=most_per)
            seconds[label].append((time.perf_counter() - started) / len(users))
    for label, taken in seconds.items():
        print(f"{label}: {1000 * statistics.median(taken):.3f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
