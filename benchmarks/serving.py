"""Model files against ALS of their own size, on two threads: start-up, one request, and lists for all users.

python -m benchmarks.serving FILE...
"""

import sys
from functools import partial

import numpy as np

import recbole_hetrofair as hetrofair
from benchmarks.als import fit_als
from benchmarks.measuring import Call, command, median_seconds
from recbole_hetrofair.core.graph.bipartite import binary_matrix

_REQUESTS = 300


def _compare(title: str, calls: dict[str, Call], rounds: int, each: int = 1) -> None:
    seconds = median_seconds(calls, rounds)
    peer = next(iter(seconds.values()))
    print(
        title,
        *(f"  {name}: {1000 * taken / each:.3f} ms, {taken / peer:.2f}" for name, taken in seconds.items()),
        sep="\n",
    )


def main() -> None:
    models = {path: hetrofair.load(path) for path in sys.argv[1:]}
    first = next(iter(models.values()))
    users, numbers = first.user_ids, {item: number for number, item in enumerate(first.item_ids)}
    pairs = np.array([(row, numbers[item]) for row, user in enumerate(users) for item in first.history_of(user)])
    matrix = binary_matrix(pairs[:, 0], pairs[:, 1], (len(users), len(numbers)))
    als = fit_als(matrix, iterations=3)  # the time of `recommend` does not depend on how well it is trained

    starts = {"import torch": command(sys.executable, "-c", "import torch")}
    for path in models:
        words = "recommend", f"--model_file={path}", f"--users={users[0]}"
        starts[f"{path}, command"] = command(sys.executable, "-m", "recbole_hetrofair", *words)
        code = f"import recbole_hetrofair as h; h.load({path!r}).recommend([{users[0]!r}])"
        starts[f"{path}, Python"] = command(sys.executable, "-c", code)
    _compare("A whole process", starts, 5)

    asked = np.random.default_rng(0).choice(len(users), _REQUESTS).tolist()
    rows = {user: matrix[user] for user in asked}
    requests: dict[str, Call] = {"ALS": lambda: [als.recommend(user, rows[user], N=10) for user in asked]}
    for path, model in models.items():
        requests[f"{path}, recommend_one"] = partial(lambda m: [m.recommend_one(users[user]) for user in asked], model)
        requests[f"{path}, a DataFrame"] = partial(lambda m: [m.recommend([users[user]]) for user in asked], model)
    _compare("One request", requests, 7, _REQUESTS)

    batches: dict[str, Call] = {"ALS": lambda: als.recommend(np.arange(len(users)), matrix, N=10)}
    _compare("All users", batches | {path: partial(model.recommend, threads=2) for path, model in models.items()}, 3)


if __name__ == "__main__":
    main()
