"""The later methods: as parts on every backbone, by their names, and what they are built on."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stand_in_device
import torch
from helpers import (
    BACKBONES,
    COMMUNITIES,
    LATER_METHODS,
    QUICK,
    assert_export_ranks_as_the_run,
    assert_same_lists,
    build,
    interactions_of,
    last_weights,
    planted_log,
    scores_of,
    shop_log,
    slow,
)
from scipy.spatial.distance import pdist, squareform

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.graph import operators
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.graph.unseen_items import UnseenItems, distinct_places
from recbole_hetrofair.models.losses.distance_correlation import distance_correlation
from recbole_hetrofair.models.losses.registry import AUX_LOSSES, LOSSES
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.batches import Batches

PARTS = {name: {"loss_type": name} for name in LOSSES} | {name: {"aux_loss": name} for name in AUX_LOSSES}
PARTS["popgo"] |= {"shortcut_epochs": 0}
PARTS["bc"] |= {"bc_epochs": 0}
NEED_LAYERS = ("simgcl", "xsimgcl", "paac")
# What lets each learn the planted communities in a few epochs.
SOONER = {"MACR": {"macr_c": 0.5}, "BC": {"bc_epochs": 1}, "MultBiW": {"train_batch_size": 16, "multbiw_epochs": 4}}
SOONER |= {"DICE": {"dice_margin": 0.0}, "PAAC": {"paac_weight": 0.1}, "SimGCL": {"simgcl_weight": 0.1}}


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("backbone", BACKBONES)
def test_every_part_trains_every_backbone_that_it_allows(quick, backbone, part):
    settings = quick | PARTS[part] | {"reg_weight": 0.0, "learning_rate": 0.001}
    if backbone == "MF" and part in NEED_LAYERS:
        with pytest.raises(hetrofair.HetroFairError, match=f"{part} works on the backbone's layers, and MF has none"):
            build(backbone, **settings)
        return
    config, data, model = build(backbone, **settings)
    optimizer = pipeline.build_trainer(config, model).optimizer
    batch = next(iter(Batches(config, model, data.train.dataset)))
    before = model.embedding.detach().clone()
    losses = []
    for _ in range(5):
        torch.manual_seed(0)  # the same noise and negatives in each step
        optimizer.zero_grad()
        losses.append(model.calculate_loss(batch))
        losses[-1].backward()
        optimizer.step()
    assert losses[-1] < losses[0]
    assert not torch.equal(model.embedding, before)
    assert np.isfinite(scores_of(model)).all()


@pytest.mark.parametrize("name", LATER_METHODS)
def test_a_named_method_learns_and_goes_through_resume_audit_and_export(quick, name):
    settings = quick | {"learning_rate": 0.05, "eval_step": 1} | SOONER.get(name, {})
    whole = hetrofair.run(name, **settings | {"epochs": 6})
    resumed = hetrofair.run(resume=hetrofair.run(name, **settings | {"epochs": 3})["checkpoint"], epochs=6)
    torch.testing.assert_close(last_weights(resumed), last_weights(whole), rtol=0, atol=0)
    lists = hetrofair.recommend(whole["checkpoint"], k=5)
    users, items = (lists[column].str[1:].astype(int) % COMMUNITIES for column in ("user_id", "item_id"))
    assert (users == items).mean() > 0.6  # chance gives 0.14
    assert_export_ranks_as_the_run(whole)


@pytest.mark.parametrize("name", LATER_METHODS)
def test_a_last_batch_of_one_and_nodes_without_interactions_give_no_nan(name):
    test = pd.DataFrame({"user_id": ["new", "u1"], "item_id": ["i1", "unseen"]})
    hetrofair.convert(planted_log(), "cold", test=test)
    settings = {"bc_epochs": 0, "n_layers": 1} if name == "BC" else {}
    config, data, model = build(name, dataset="cold", **QUICK, **settings)
    model.calculate_loss(next(iter(Batches(config, model, data.train.dataset)))[:1]).backward()
    assert all(part.grad is None or part.grad.to_dense().isfinite().all() for part in model.parameters())
    assert np.isfinite(scores_of(model)).all()


@pytest.mark.parametrize("part", ["tten", "dice", "multbiw", "xsimgcl", "paac"])
def test_a_devices_masks_give_the_loss_and_gradient_of_the_cpus_distinct_ids(quick, part):
    def loss_and_gradient():
        _, data, model = build("LightGCN", **quick, **PARTS[part], backend="torch")
        batch = next(iter(data.train)).to(model.device)
        torch.manual_seed(0)
        (loss := model.calculate_loss(batch)).backward()
        return loss.cpu(), model.embedding.grad.cpu().to_dense()

    on_cpu = loss_and_gradient()
    with stand_in_device.in_use():
        on_device = loss_and_gradient()
    torch.testing.assert_close(on_device, on_cpu, rtol=1e-3, atol=1e-4 * on_cpu[1].abs().max().item())


@pytest.mark.parametrize("backend", ["fused", "torch"])
@pytest.mark.parametrize("backbone", BACKBONES[1:])
def test_a_backbones_layers_add_up_to_its_outputs(quick, backbone, backend):
    model = build(backbone, **quick | {"embedding_size": 20}, loss_type="BPR", backend=backend)[2].eval()
    layers = [model.embedding]
    for k in range(model.settings.n_layers):
        layers.append(model.layer(k, layers[-1]))
    weights = torch.randn_like(model.embedding)
    found, expected = (
        (z, *torch.autograd.grad((z * weights).sum(), list(model.parameters())))
        for z in (model.mean_of_layers(layers), model.propagate())
    )
    for one, other in zip(found, expected, strict=True):
        torch.testing.assert_close(one, other, rtol=0, atol=1e-4 * other.abs().max().item())


class OwnOutputs(hetrofair.GraphRecommender):
    def propagate(self, nodes=None):
        return super().propagate(nodes).tanh()


class SimGCL(hetrofair.GraphRecommender):
    """A user's own, from before ours had this name."""


def test_a_subclass_with_its_own_outputs_does_not_inherit_a_layer(quick):
    with pytest.raises(hetrofair.HetroFairError, match=r"Give it a method layer\(k, h\)"):
        build(OwnOutputs, **quick, aux_loss="simgcl")


def test_a_users_class_with_the_name_of_a_method_gets_none_of_its_settings(quick):
    config = build_config(SimGCL, settings=quick)
    assert (config["aux_loss"], config["n_layers"]) == (None, 3)


def test_pda_ranks_with_popularity_and_has_no_vectors(quick):
    result = hetrofair.run("PD", **quick, loss_type="pda")
    assert hetrofair.audit(result["checkpoint"])["value"]["ndcg@20"] == result["test_result"]["ndcg@20"]
    with pytest.raises(hetrofair.HetroFairError, match="no vectors to export"):
        hetrofair.export(result["checkpoint"])
    with pytest.raises(hetrofair.HetroFairError, match="A model file holds vectors"):
        hetrofair.fit(planted_log(), "PD", loss_type="pda")


@pytest.mark.parametrize("name", ["MACR", "DICE", "SimGCL"])
def test_a_model_file_serves_the_runs_scores_also_after_a_refresh(name):
    log = planted_log()
    served = hetrofair.fit(log, name, name="d", checkpoint_dir="saved", preset=None, n_layers=1, **QUICK)
    checkpoint = max(Path("saved").glob("*.pth"), key=lambda path: path.stat().st_mtime_ns)
    assert_same_lists(served.recommend(k=8), hetrofair.recommend(checkpoint, k=8))
    assert_same_lists(hetrofair.refresh(log, served).recommend(k=8), served.recommend(k=8))
    assert len(served.recommend([], {"new": ["i1", "i5"]}, k=3)) == 3


def test_under_macr_an_item_that_a_refresh_adds_does_not_lead_every_list():
    log = planted_log()
    served = hetrofair.fit(log, "MACR", preset=None, **QUICK)
    later = pd.concat([log, pd.DataFrame({"user_id": ["u1"], "item_id": ["new"]})])
    assert (hetrofair.refresh(later, served).recommend(k=1)["item_id"] == "new").mean() < 0.5


@pytest.mark.parametrize("part", [slow("bc"), slow("dice"), "multbiw"])
def test_a_part_goes_through_the_windows_of_a_replay(part):
    settings = {"embedding_size": 8, "replay_epochs": 1, "replay_prices": [0.5]} | (
        {"bc_epochs": 1} if part == "bc" else {}
    )
    figures = hetrofair.fit(shop_log(), "MF", loss_type=part, **settings).figures
    assert (figures["judged"]["method"], figures["settings"]["similarity"]) == ("replay", "dot")


def test_a_preset_does_not_grow_the_batch_of_a_loss_over_all_pairs(quick):
    config = build_config("HetroFair", settings=quick | {"preset": "fast", "loss_type": "macr", "aux_loss": "simgcl"})
    assert (config["max_steps_per_epoch"], config["similarity"], config["n_layers"]) == (None, "dot", 2)


@pytest.mark.parametrize("settings", [{"preset": "fast"}, {"loss_type": "tten"}], ids=str)
def test_the_l2_term_of_a_contrast_has_an_effect_under_cosines(quick, settings):
    gradients = []
    for reg_weight in (0.0, 1.0):
        _, data, model = build("LightGCN", **quick, **settings, aux_loss="simgcl", reg_weight=reg_weight)
        batch = next(iter(data.train))
        torch.manual_seed(0)
        model.calculate_loss(batch).backward()
        gradients.append(model.embedding.grad.to_dense())
    assert (gradients[1] - gradients[0]).norm() > 1e-3


def test_a_named_method_cannot_lose_its_part(quick):
    with pytest.raises(hetrofair.HetroFairError, match="needs simgcl among them"):
        build_config("SimGCL", settings=quick | {"aux_loss": "reg"})
    assert build_config("SimGCL", settings=quick | {"aux_loss": "simgcl,reg"})["aux_loss"] == ["simgcl", "reg"]


def test_multbiw_has_each_user_once_in_an_epoch_on_any_backbone(quick):
    config, data, model = build("HetroFair", **quick | {"train_batch_size": 32}, loss_type="multbiw")
    batches = Batches(config, model, data.train.dataset)
    users, items = (torch.cat([batch[field] for batch in batches]) for field in ("user_id", "item_id"))
    assert (len(batches), sorted(users.tolist()), config["reg_weight"]) == (3, list(range(1, 81)), 1e-6)
    assert len(items) == 80
    with pytest.raises(hetrofair.HetroFairError, match="needs our own batches"):
        build("MultBiW", **quick, train_neg_sample_args={"distribution": "popularity"})


def test_dice_draws_distinct_unseen_negatives_from_both_pools_and_narrows_them():
    generator = np.random.default_rng(0)
    degrees = np.arange(1, 201) // 2 + 1
    pairs = [(user, item) for item, degree in enumerate(degrees) for user in generator.choice(400, degree, False)]
    log = pd.DataFrame(pairs, columns=["user_id", "item_id"])
    hetrofair.convert(log, "graded", test=pd.DataFrame({"user_id": [999], "item_id": [0]}))
    _, data, model = build("DICE", dataset="graded", protocol="paper", dice_margin=10.0)
    loss, has = model.loss_parts.main, interactions_of(data)
    users, items = map(torch.from_numpy, has.nonzero())
    degree = model.item_degrees[items, None]
    for epoch, margin in ((0, 10), (7, 10 * 0.9**7)):
        loss.start_epoch(epoch)
        negatives = loss.draw_negatives(model, users, items, None)
        lead = model.item_degrees[negatives] - degree
        both_are_large = ((degree > 55) & (degree < 60))[:, 0]
        assert not has[users[:, None], negatives].any()
        assert (negatives.sort().values.diff()[both_are_large] > 0).all()
        assert ((lead > margin) | (lead < -degree / 2) | (degree <= 2)).all()
        assert lead[lead > 0].min() == int(margin) + 1
        assert (lead[both_are_large] > 0).float().mean() == pytest.approx(0.5, abs=0.05)


def test_bc_takes_the_batchs_other_items_with_layers_and_unseen_ones_without(quick):
    users, items = torch.tensor([1, 2, 3]), torch.tensor([4, 5, 6])
    model = build("BC", **quick, n_layers=1)[2]
    assert model.loss_parts.main.draw_negatives(model, users, items, None).tolist() == [[5, 6], [6, 4], [4, 5]]
    _, data, model = build("BC", **quick)
    negatives = model.loss_parts.main.draw_negatives(model, users, items, None)
    assert negatives.shape == (3, 128)
    assert negatives.all()
    assert not interactions_of(data)[users[:, None], negatives].any()


@pytest.mark.parametrize("seed", range(5))
def test_the_unseen_items_are_those_outside_the_history_by_degree(seed):
    generator = np.random.default_rng(seed)
    graph = BipartiteGraph(generator.integers(1, 12, 60), generator.integers(1, 15, 60), 12, 15)
    unseen, users = UnseenItems(graph, torch.device("cpu")), torch.arange(12)
    by_place = unseen.at(users, torch.arange(14).expand(12, -1))
    for user, (count, n_rare) in enumerate(
        zip(unseen.count(users), unseen.count_below(users, torch.full((12,), 3)), strict=True)
    ):
        expected = sorted(set(range(1, 15)) - set(graph.matrix[user].indices), key=lambda i: (graph.item_degree[i], i))
        assert by_place[user, :count].tolist() == expected
        assert n_rare == (graph.item_degree[expected] < 3).sum()


def test_distinct_places_are_uniform_subsets():
    torch.manual_seed(0)
    subsets = Counter(map(frozenset, distinct_places(torch.full((10_000,), 5), 3).tolist()))
    assert {len(subset) for subset in subsets} == {3}
    assert list(subsets.values()) == pytest.approx([1000] * 10, rel=0.12)


@pytest.mark.parametrize("size", [16, 20])
def test_the_fused_noise_and_dot_products_equal_plain_pytorch(size):
    graph = BipartiteGraph([1], [1], 10, 20)
    table = torch.randn(30, size, requires_grad=True)
    rows = torch.randint(30, (30, 7))
    found = []
    for backend in ("fused", "torch"):
        torch.manual_seed(0)
        noisy = operators.with_noise(graph, table, 0.3, backend)
        products = operators.dot_products_at(noisy, table, rows, backend)
        found.append((noisy, products, torch.autograd.grad(products.square().sum(), table)))
    torch.testing.assert_close(*found, rtol=1e-4, atol=1e-3)
    torch.testing.assert_close((found[0][0] - table).norm(dim=1), torch.full((30,), 0.3))


def test_the_distance_correlation_equals_its_definition_and_has_its_gradient():
    torch.manual_seed(0)
    x, y = (torch.randn(9, 3, dtype=torch.float64, requires_grad=True) for _ in range(2))
    weights = torch.tensor([1.0, 1, 0, 1, 1, 0, 1, 1, 1]).double()
    centring = np.eye(7) - 1 / 7
    a, b = (centring @ squareform(pdist(each.detach()[weights > 0])) @ centring for each in (x, y))
    expected = np.sqrt((a * b).sum() / np.linalg.norm(a) / np.linalg.norm(b))
    assert distance_correlation(x, y, weights).item() == pytest.approx(expected)
    assert torch.autograd.gradcheck(lambda x, y: distance_correlation(x, y, weights), (x, y))


@pytest.mark.parametrize("name", LATER_METHODS)
def test_a_step_works_in_mixed_precision(quick, name):
    config, data, model = build(name, **quick, **({"bc_epochs": 0} if name == "BC" else {}))
    batch = next(iter(Batches(config, model, data.train.dataset)))
    losses = []
    for is_mixed in (False, True):
        torch.manual_seed(0)
        with torch.autocast("cpu", enabled=is_mixed):
            losses.append(model.calculate_loss(batch))
        losses[-1].backward()
    assert losses[1].item() == pytest.approx(losses[0].item(), abs=0.05 * max(1, abs(losses[0].item())))
