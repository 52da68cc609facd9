"""Training steps and one evaluation on two threads, all sides in one run. Plain autograd needs about 12 GB."""

import argparse
from functools import partial

import scipy.sparse as sp
import torch

from benchmarks import plain_autograd
from benchmarks.measuring import median_seconds
from benchmarks.training import Training
from recbole_hetrofair.core.graph.operators import linear_mean

# On amazon-cds, APDA's plain autograd would keep dozens of tensors of 0.7 GB each.
_APDA_DATASET = "amazon-health"
_RATIOS = [
    ("HetroFair, plain autograd", "HetroFair"),
    ("HetroFair", "RecBole LightGCN, size 128, 4 layers"),
    *(("RecBole LightGCN", name) for name in ("r-AdjNorm", "Reg", "PC")),
    ("APDA, plain autograd", "APDA"),
    ("sparse product, PyTorch CSR", "sparse product, our kernel"),
    ("evaluation, five metrics", "matrix product and top 20"),
]


def _steps(hetrofair: Training, dataset: str) -> dict[str, float]:
    other = partial(Training, dataset=dataset, data=hetrofair.data)
    equal = {key: hetrofair.config[key] for key in ("embedding_size", "n_layers", "train_batch_size")}
    calls = {
        "HetroFair": hetrofair.step,
        "RecBole LightGCN, size 128, 4 layers": other("LightGCN", **equal).step,
        "RecBole LightGCN": other("LightGCN").step,
        **{name: other(name).step for name in ("r-AdjNorm", "Reg", "PC")},
        "PopGo": other("PopGo", shortcut_epochs=0).step,
        "HetroFair, fast preset": other("HetroFair", preset="fast").step,
    }
    plain = other("HetroFair")
    plain.model.propagate = partial(plain_autograd.hetrofair, plain.model)
    return median_seconds(calls, 11) | median_seconds({"HetroFair, plain autograd": plain.step}, 1)


def _apda() -> dict[str, float]:
    fused = Training("APDA", _APDA_DATASET)
    plain = Training("APDA", _APDA_DATASET, fused.data)
    plain.model.propagate = partial(plain_autograd.apda, plain.model)
    return median_seconds({"APDA": fused.step}, 11) | median_seconds({"APDA, plain autograd": plain.step}, 3)


def _sparse_product(hetrofair: Training) -> dict[str, float]:
    graph = hetrofair.model.graph
    both, h = sp.bmat([[None, graph.matrix], [graph.matrix.T, None]], format="csr"), torch.randn(graph.n_nodes, 64)
    csr = torch.sparse_csr_tensor(both.indptr, both.indices, both.data, both.shape, check_invariants=True)
    calls = {
        "sparse product, PyTorch CSR": lambda: (h + csr @ h) / 2,
        "sparse product, our kernel": lambda: linear_mean(graph, h, 1),
    }
    return median_seconds(calls, 21)


def _evaluation(hetrofair: Training) -> dict[str, float]:
    (users, items), test = hetrofair.model.vectors(), hetrofair.data.test

    def evaluate() -> None:
        hetrofair.model.train()  # so that the propagation is timed too
        hetrofair.trainer.evaluate(test, load_best_model=False)

    def bare() -> None:
        for batch in users.split(test.step):
            (batch @ items.T).topk(20)

    return median_seconds({"evaluation, five metrics": evaluate, "matrix product and top 20": bare}, 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", default="amazon-cds")
    dataset = parser.parse_args().dataset
    torch.set_num_threads(2)
    hetrofair = Training("HetroFair", dataset)
    seconds = _steps(hetrofair, dataset) | _apda()
    seconds |= _sparse_product(hetrofair) | _evaluation(hetrofair)
    print(f"On {dataset}; APDA on {_APDA_DATASET}")
    for name, taken in seconds.items():
        print(f"{name:40}{1000 * taken:10.1f} ms")
    for over, under in _RATIOS:
        print(f"{over} / {under}: {seconds[over] / seconds[under]:.2f}")


if __name__ == "__main__":
    main()
