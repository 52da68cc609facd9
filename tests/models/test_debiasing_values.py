"""The later methods against the losses, gradients and scores of their authors' own code."""

import json

import numpy as np
import pytest
import torch
from helpers import TESTS, ReferenceGraph, needs_interpreter, scores_of
from recbole.data.interaction import Interaction
from torch.nn.functional import normalize

from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.graph.unseen_items import UnseenItems
from recbole_hetrofair.models.losses import contrast
from recbole_hetrofair.models.methods.paac import alignment_pairs

EXPECTED = json.loads((TESTS / "expected" / "debiasing.json").read_text())
USERS, ITEMS = len(EXPECTED["user_embedding"]), len(EXPECTED["item_embedding"])
BACK_ENDS = {"torch": (torch.float64, 1e-6), "fused": (torch.float32, 2e-5), "triton": (torch.float32, 2e-5)}
LAYERS = {"mf": 0, "lightgcn": EXPECTED["n_layers"]}

both_backbones = pytest.mark.parametrize("backbone", LAYERS)


def padded(*tables):
    return np.concatenate([np.pad(table, [(1, 0)] + [(0, 0)] * (np.ndim(table) - 1)) for table in tables])


class Case:
    """A named method with the reference's embeddings, on one back end."""

    def __init__(self, backend):
        self.backend = backend
        self.dtype, self.tolerance = BACK_ENDS[backend]

    def build(self, name, backbone="lightgcn", **settings):
        settings |= {"embedding_size": 4, "n_layers": LAYERS[backbone], "reg_weight": 0.0, "backend": self.backend}
        config = build_config(name, "ml-100k", settings=settings)
        self.model = config.model_class(config, ReferenceGraph(EXPECTED)).to(self.dtype).train()
        self.loss = self.model.loss_parts[-1]
        self.set(self.model.embedding, padded(EXPECTED["user_embedding"], EXPECTED["item_embedding"]))
        columns = torch.tensor(EXPECTED["triples"]).T + 1
        self.interaction = Interaction(dict(zip(("user_id", "item_id", "neg_item_id"), columns, strict=True)))

    def set(self, parameter, values):
        parameter.data = torch.tensor(np.array(values), dtype=self.dtype)

    def use_several_negatives(self):
        self.loss.draw_negatives = lambda *_: torch.tensor(EXPECTED["negatives"]) + 1

    def check(self, actual, expected):
        actual = actual.detach().to_dense() if torch.is_tensor(actual) else actual
        scale = 1 if self.dtype == torch.float64 else max(1, np.abs(expected).max())
        np.testing.assert_allclose(actual, expected, rtol=0, atol=self.tolerance * scale)

    def check_gradients(self, table, expected, name="embedding"):
        self.check(table.grad, padded(expected[f"user_{name}_grad"], expected[f"item_{name}_grad"]))

    def check_loss(self, expected, **weights):
        """`weights` has each term's key in the reference, with its name here and its weight."""
        loss = self.model.calculate_loss(self.interaction)
        loss.backward()
        self.check(loss, expected["loss"])
        self.check_gradients(self.model.embedding, expected)
        for key, (name, weight) in weights.items():
            self.check(self.model.loss_parts.latest_terms[name] / weight, expected[key])
        if "l2" in expected:
            self.model.settings = self.model.settings.model_copy(update={"reg_weight": 1.0})
            self.check(self.model.calculate_loss(self.interaction) - loss, expected["l2"])

    def check_scores(self, expected):
        self.check(scores_of(self.model)[1:, 1:], expected)


@pytest.fixture(params=["torch", "fused", pytest.param("triton", marks=needs_interpreter)])
def case(request):
    return Case(request.param)


@pytest.fixture
def given_noise(monkeypatch):
    def use(n_passes):
        draws = [padded(layer[:USERS], layer[USERS:]) for each in EXPECTED["noise"][:n_passes] for layer in each] * 2

        def with_noise(graph, h, length, backend):
            return h + length * h.detach().sign() * normalize(torch.tensor(draws.pop(0), dtype=h.dtype))

        monkeypatch.setattr(contrast, "with_noise", with_noise)

    return use


def test_lightgcn(case):
    case.build("LightGCN", loss_type="BPR")
    case.check(case.model(), padded(EXPECTED["LightGCN"]["user_output"], EXPECTED["LightGCN"]["item_output"]))


@both_backbones
def test_ips(case, backbone):
    case.build("IPS-CN", backbone)
    case.check(case.loss.item_weights(case.model.item_degrees[1:]), EXPECTED["IPS-CN"]["item_weight"])
    case.check_loss(EXPECTED["IPS-CN"][backbone])


@both_backbones
@pytest.mark.parametrize("per_row", [False, True])
def test_macr(case, backbone, per_row):
    given = EXPECTED["MACR"]
    expected = given[backbone] | (given[backbone]["per_row"] if per_row else {})
    case.build("MACR", backbone, macr_per_row=per_row, **{f"macr_{key}": given[key] for key in ("alpha", "beta", "c")})
    for name in ("item_vector", "user_vector"):
        case.set(getattr(case.loss, name), given[name])
    weights = {"main_loss": ("macr.main", 1), "item_loss": ("macr.item", 0.01), "user_loss": ("macr.user", 0.001)}
    case.check_loss(expected, **weights)
    for name in ("item_vector", "user_vector"):
        case.check(getattr(case.loss, name).grad, expected[f"{name}_grad"])
    case.check_scores(expected["scores"])


def build_bc(case, backbone, bc_epochs):
    given = EXPECTED["BC"]
    case.build("BC", backbone, bc_epochs=bc_epochs)
    case.set(case.loss.degree_embedding, padded(given["user_degree_embedding"], given["item_degree_embedding"]))
    case.use_several_negatives()


def test_the_first_stage_of_bc(case):
    expected = EXPECTED["BC"]["stage1"]
    build_bc(case, "mf", bc_epochs=5)
    loss = case.model.calculate_loss(case.interaction)
    loss.backward()
    case.check(loss, expected["loss"])
    case.check_gradients(case.loss.degree_embedding, expected, "degree_embedding")
    assert case.model.embedding.grad is None
    case.model.settings = case.model.settings.model_copy(update={"reg_weight": 1.0})
    case.check(case.model.calculate_loss(case.interaction) - loss, expected["l2"])


@both_backbones
def test_the_second_stage_of_bc(case, backbone):
    build_bc(case, backbone, bc_epochs=0)
    case.check_loss(EXPECTED["BC"]["stage2"][backbone])
    case.check(case.loss.margins(case.model._batch_of(case.interaction)), EXPECTED["BC"]["margin"])
    assert case.loss.degree_embedding.grad is None


@both_backbones
def test_directau(case, backbone):
    case.build("DirectAU", backbone, directau_gamma=EXPECTED["DirectAU"]["gamma"])
    uniformities = {key: (f"directau.{key}", 0.25) for key in ("user_uniformity", "item_uniformity")}
    case.check_loss(EXPECTED["DirectAU"][backbone], alignment=("directau.alignment", 1), **uniformities)


@pytest.mark.parametrize(("name", "n_passes"), [("SimGCL", 2), ("XSimGCL", 1)])
def test_simgcl_and_xsimgcl_with_their_defaults(case, given_noise, name, n_passes):
    expected = EXPECTED[name]
    given_noise(n_passes)
    case.build(name)
    contrasts = {f"{kind}_contrast": (f"{name.lower()}.{kind}s", expected["lambda"]) for kind in ("user", "item")}
    case.check_loss(expected, bpr_loss=("BPR", 1), **contrasts)
    case.check_scores(expected["scores"])


def test_paac(case, given_noise):
    expected = EXPECTED["PAAC"]
    given_noise(2)
    case.build("PAAC", paac_gamma=expected["gamma"], paac_beta=expected["beta"])
    case.check_loss(
        expected,
        bpr_loss=("BPR", 1),
        user_contrast=("paac.users", 5),
        less_popular_contrast=("paac.less_popular", 5 * 0.3),
        more_popular_contrast=("paac.more_popular", 5 * 0.7),
    )
    case.check_scores(expected["scores"])


def test_the_alignment_of_paac(case, monkeypatch):
    expected = EXPECTED["PAAC"]["alignment"]
    case.build("PAAC")
    draws = np.zeros(USERS + 1)
    for user, item in expected["dropped"]:
        own = sorted((i for u, i in EXPECTED["edges"] if u == user), key=EXPECTED["item_degree"].__getitem__)
        draws[user + 1] = (own.index(item) + 0.5) / len(own)
    assert (alignment_pairs(case.model.graph, draws).T - 1).tolist() == expected["pairs"]
    monkeypatch.setattr(np.random, "random", lambda _: draws)
    loss = case.loss.end_epoch(case.model)
    loss.backward()
    case.check(loss, expected["loss"])
    case.check_gradients(case.model.embedding, expected)


def build_dice(case, backbone, **settings):
    given = EXPECTED["DICE"]
    case.build("DICE", backbone, dice_conformity=0.2, **settings, **{"self_loops": True} if LAYERS[backbone] else {})
    case.set(case.loss.conformity, padded(given["user_conformity"], given["item_conformity"]))
    case.use_several_negatives()


@both_backbones
def test_dice(case, backbone):
    expected = EXPECTED["DICE"][backbone]
    build_dice(case, backbone)
    case.check_loss(
        expected,
        click_loss=("dice.click", 1),
        interest_loss=("dice.interest", 0.1),
        conformity_loss=("dice.conformity", 0.2),
        distance_correlation=("dice.discrepancy", 0.01),
    )
    case.check_gradients(case.loss.conformity, expected, "conformity")
    case.check_scores(expected["scores"])


@pytest.mark.parametrize("measure", ["l1", "l2"])
def test_dice_with_a_distance(case, measure):
    build_dice(case, "mf", dice_measure=measure)
    case.check(case.model.calculate_loss(case.interaction), EXPECTED["DICE"]["mf"][f"loss_with_{measure}"])


def test_the_pools_of_dice():
    case = Case("fused")
    case.build("DICE", "mf", dice_margin=0.0)
    users, items = case.interaction["user_id"], case.interaction["item_id"]
    unseen = UnseenItems.of(case.model.graph, users.device)
    by_place = unseen.at(users, torch.arange(ITEMS).expand(len(users), -1)) - 1
    n_less, first_more = case.loss.pools(unseen, users, case.model.item_degrees[items])
    for row, end in enumerate(unseen.count(users)):
        assert sorted(by_place[row, : n_less[row]].tolist()) == EXPECTED["DICE"]["less_popular_pool"][row]
        assert sorted(by_place[row, first_more[row] : end].tolist()) == EXPECTED["DICE"]["more_popular_pool"][row]


def test_tten(case):
    case.build("TTEN")
    case.check_loss(EXPECTED["TTEN"])
    for ranking in EXPECTED["TTEN"]["ranking"]:
        case.build("TTEN", tten_power=ranking["p"])
        scores = case.model.eval().own_scores(torch.arange(1, USERS + 1))[:, 1:]
        case.check(scores * 3 ** (2 - ranking["p"]), ranking["scores"])  # the authors sum the three layers
        assert (-scores_of(case.model)[1:, 1:]).argsort(1).tolist() == ranking["order"]


@pytest.mark.parametrize(("loss_type", "key"), [("pd", "scores"), ("pda", "pda_scores")])
def test_pd_and_pda(case, loss_type, key):
    case.build("PD", "mf", loss_type=loss_type, pd_gamma=EXPECTED["PD"]["gamma"])
    case.check(case.loss.popularity[1:], EXPECTED["PD"]["popularity"])
    case.check_loss(EXPECTED["PD"])
    case.check_scores(EXPECTED["PD"][key])


def build_multbiw(case, backbone, given):
    case.build("MultBiW", backbone, **{f"multbiw_{key}": given[key] for key in ("eta", "beta", "cap")})
    case.loss.start_epoch(given["epoch"] - 1)
    case.check(case.loss.alpha, given["alpha"])
    case.check(case.loss.item_weights(case.model.item_degrees[1:]), given["item_weight"])


@both_backbones
def test_multbiw(case, backbone):
    given = EXPECTED["Mult-BiW"]
    for other in given["other_weights"]:
        build_multbiw(case, backbone, other)
    build_multbiw(case, backbone, given)
    case.set(case.loss.item_bias, padded(given["item_bias"]))
    users = torch.tensor(given["users"]) + 1
    case.interaction = Interaction({"user_id": users, "item_id": torch.ones_like(users)})
    case.check_loss(given[backbone])
    case.check(case.loss.item_bias.grad, padded(given[backbone]["item_bias_grad"]))
    case.check_scores(given[backbone]["scores"])
