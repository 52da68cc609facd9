"""The formulas as one would first write them: tensors of edges x features, left to autograd."""

import torch
from torch import Tensor
from torch.nn.functional import dropout, normalize, softplus

from recbole_hetrofair import APDA, HetroFair
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.plain import layer_mean


def _directed_edges(graph: BipartiteGraph, device: torch.device) -> tuple[Tensor, ...]:
    """Receivers, senders and 1 / sqrt(d d), with each edge in both directions."""

    def build() -> tuple[Tensor, ...]:
        users, items = map(torch.from_numpy, graph.edges())
        receivers, senders = torch.cat([users, items]), torch.cat([items, users])
        scale = torch.from_numpy(graph.degree_power(-0.5)).float()
        norm = (scale[receivers] * scale[senders])[:, None]
        return receivers.to(device), senders.to(device), norm.to(device)

    return graph.derived(("directed edges", device), build)


def hetrofair(model: HetroFair, nodes: Tensor | None = None) -> Tensor:
    receivers, senders, norm = _directed_edges(model.graph, model.device)

    def layer(k: int, h: Tensor) -> Tensor:
        sent = h.index_select(0, senders)
        s = (h.index_select(0, receivers) * sent).sum(1, keepdim=True)
        w = model.settings.delta * torch.sigmoid(torch.relu(s * model.weight_halves.sum(0)[k]))
        return torch.zeros_like(h).index_add(0, receivers, norm * sent / w)

    return layer_mean(model.embedding, layer, model.settings.n_layers, nodes)


def apda(model: APDA, nodes: Tensor | None = None) -> Tensor:
    receivers, senders, norm = _directed_edges(model.graph, model.device)
    settings, e = model.settings, normalize(model.embedding)

    def layer(_: int, h: Tensor) -> Tensor:
        x = normalize(h + settings.residual * e)
        y = x + settings.noise * x.sign() * normalize(torch.rand_like(x))
        sent = y.index_select(0, senders)
        t = (2 - 2 * (y.detach().index_select(0, receivers) * sent).mean(1, keepdim=True)) / settings.temperature
        messages = norm * 0.5 * torch.exp(t) * softplus(t) * dropout(sent, settings.dropout)
        return torch.zeros_like(h).index_add(0, receivers, messages) + settings.residual * (x - e)

    return layer_mean(model.embedding, layer, settings.n_layers, nodes)
