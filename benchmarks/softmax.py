"""The sampled softmax of one batch beside its three matrix products alone, on two threads."""

import argparse

import torch

from benchmarks.measuring import median_seconds
from benchmarks.training import Training
from recbole_hetrofair.core.graph.batch_vectors import BatchVectors

# The products' users go in blocks of each of these sizes, and the quickest counts.
_BLOCKS = (256, 1024, 4096)
_ROUNDS = 15


def _seconds(training: Training) -> dict[str, float]:
    model = training.model
    loss = model.loss_parts[0]
    interactions = next(iter(training.batches))
    ids = {
        "users": interactions[model.USER_ID],
        "items": interactions[model.ITEM_ID],
        "shared_negatives": loss.draw_shared_negatives(model),
    }
    size = model.settings.embedding_size
    n_users = len(ids["users"].unique())
    n_nodes = n_users + len(torch.cat([ids["items"], ids["shared_negatives"]]).unique())
    outputs = torch.randn(n_nodes, size, requires_grad=True)

    def softmax() -> None:
        vectors = BatchVectors(model.graph, ids, ids, lambda _: outputs, cosine=True, implementation="fused")
        outputs.grad = None
        vectors.sampled_softmax(loss.temperature, loss.item_bias).backward()

    users = torch.randn(n_users, size)
    negatives = torch.randn(len(ids["shared_negatives"]), size)
    logits = torch.empty(max(_BLOCKS), len(negatives))
    to_users = torch.empty_like(users)
    to_negatives = torch.zeros_like(negatives)

    def products(block_size: int) -> None:
        for block, to_block in zip(users.split(block_size), to_users.split(block_size), strict=True):
            weights = torch.mm(block, negatives.T, out=logits[: len(block)])
            torch.mm(weights, negatives, out=to_block)
            to_negatives.addmm_(weights.T, block)

    calls = {str(block_size): lambda block_size=block_size: products(block_size) for block_size in _BLOCKS}
    seconds = median_seconds({"softmax": softmax, **calls}, _ROUNDS)
    return {"softmax": seconds.pop("softmax"), "products": min(seconds.values())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", nargs="+", default=["amazon-beauty", "epinions", "amazon-cds"])
    parser.add_argument("--n_negatives", type=int, default=4096)
    parser.add_argument("--data_path", default="datasets")
    arguments = parser.parse_args()
    torch.set_num_threads(2)
    settings = {"preset": "fast", "item_bias": True, "n_negatives": arguments.n_negatives, "negative_power": 0}
    for dataset in arguments.datasets:
        seconds = _seconds(Training("HetroFair", dataset, data_path=arguments.data_path, **settings))
        times = ", ".join(f"{name} {1000 * taken:.1f} ms" for name, taken in seconds.items())
        print(f"{dataset}: {times}; ratio {seconds['softmax'] / seconds['products']:.2f}")


if __name__ == "__main__":
    main()
