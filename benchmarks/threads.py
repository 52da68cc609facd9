"""A default step on one thread and on two. Dense products show what the machine gives a second thread meanwhile."""

import numpy as np
import torch

from benchmarks.measuring import repeated, seconds_in_turns
from benchmarks.training import Training, on_threads


def main() -> None:
    square = torch.randn(1500, 1500)
    work = {"step": Training("HetroFair", "amazon-cds").step, "dense product": lambda: square @ square}
    calls = {f"{name}, {threads}": on_threads(threads, repeated(work[name], 3)) for name in work for threads in (1, 2)}
    seconds = seconds_in_turns(calls, 25)
    for name in work:
        one, two = (np.array(seconds[f"{name}, {threads}"]) / 3 for threads in (1, 2))
        print(f"{name}: {1000 * np.median(one):.0f} ms on one thread, {1000 * np.median(two):.0f} ms on two")
        low, high = np.percentile(one / two, [25, 75])
        print(
            f"  speed-up {np.median(one) / np.median(two):.2f}; the middle half of the rounds {low:.2f} to {high:.2f}"
        )


if __name__ == "__main__":
    main()
