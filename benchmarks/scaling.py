"""Time and memory per edge of a default step, on generated graphs of amazon-cds's size and ten times that."""

import numpy as np
import torch

from benchmarks.measuring import Call, in_new_process, median_seconds, peak_gb, repeated
from recbole_hetrofair import HetroFair
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.training.batches import Batches

_USERS, _ITEMS, _EDGES = 15_592, 16_184, 356_643


class _Generated:
    """As much of a RecBole dataset as a model reads. Degrees are log-normal, and there are no communities."""

    uid_field, iid_field = "user_id", "item_id"

    def __init__(self, scale: float) -> None:
        generator = np.random.default_rng(0)
        self.inter_feat: dict[str, np.ndarray] = {}
        self.user_num, self.item_num = int(scale * _USERS), int(scale * _ITEMS)
        for field in (self.uid_field, self.iid_field):
            weights = generator.lognormal(0, 0.9, self.num(field) - 1)
            self.inter_feat[field] = 1 + generator.choice(len(weights), int(scale * _EDGES), p=weights / weights.sum())

    def num(self, field: str) -> int:
        return self.user_num if field == self.uid_field else self.item_num


def _training(scale: float) -> tuple[Call, int]:
    """A step, and the number of distinct edges."""
    config, dataset = build_config("HetroFair", "amazon-cds"), _Generated(scale)
    model = HetroFair(config, dataset)
    optimizer, batches = torch.optim.Adam(model.parameters(), fused=True), iter(Batches(config, model, dataset))

    def step() -> None:
        optimizer.zero_grad()
        model.calculate_loss(next(batches)).backward()
        optimizer.step()

    return step, model.graph.n_edges


def _bytes_per_edge(scale: float) -> float:
    torch.set_num_threads(2)
    _training(0.05)[0]()  # loads the kernels, whose memory does not grow with the graph
    before = peak_gb()
    step, edges = _training(scale)
    repeated(step, 3)()
    return (peak_gb() - before) * 1e9 / edges


def _nanoseconds_per_edge() -> tuple[float, float]:
    """Ten small steps take turns with one large step: the same work, and warm caches for the small graph."""
    torch.set_num_threads(2)
    (small, small_edges), (large, large_edges) = _training(1), _training(10)
    seconds = median_seconds({"small": repeated(small, 10), "large": large}, 7)
    return seconds["small"] * 1e9 / (10 * small_edges), seconds["large"] * 1e9 / large_edges


def main() -> None:
    memory = [in_new_process(_bytes_per_edge, scale) for scale in (1, 10)]
    for name, (one, ten) in (("ns per edge", _nanoseconds_per_edge()), ("bytes per edge", memory)):
        print(f"{name}: {one:.0f} at 1x, {ten:.0f} at 10x; ratio {ten / one:.2f}")


if __name__ == "__main__":
    main()
