import html.parser
import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import (
    COMMUNITIES,
    FAULTS,
    FIRST_MODELS,
    QUICK,
    assert_same_lists,
    flags,
    for_model,
    planted_log,
    write_atomic,
)

import recbole_hetrofair as hetrofair
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.checkpoints import read_checkpoint
from recbole_hetrofair.training.protocols import ALL_ROWS
from recbole_hetrofair.training.trainer import ResumableTrainer

BLEND = {"blend_weight": 0.3, "popularity_weight": 0.1, "price_strength": 0.05}
VARIANTS = {
    **{name: {"model": name, **BLEND} for name in FIRST_MODELS},
    **{f"{name} alone": {"model": name, "preset": None} for name in FIRST_MODELS},
    "LocalRidge": {"model": "LocalRidge", "recency_power": 0.5, "popularity_weight": -0.2, "price_strength": 0.1},
    "the term alone": {"blend_weight": 1.0},
    "as chosen": {},
}


def timed_log():
    return planted_log().assign(timestamp=np.random.default_rng(0).permutation(80 * 19))


def last_checkpoint():
    return next(path for path in Path("saved").glob("*.pth") if read_checkpoint(path)["config"].get(ALL_ROWS))


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_files_lists_equal_those_of_the_trained_model(variant):
    settings = for_model(VARIANTS[variant].get("model"), QUICK | {"epochs": 7} | VARIANTS[variant])
    hetrofair.fit(timed_log(), name="d", output="shop.model", checkpoint_dir="saved", **settings)
    served, trained = hetrofair.load("shop.model").recommend(k=8), hetrofair.recommend(last_checkpoint(), k=8)
    assert_same_lists(served, trained)
    assert len(pipeline.restore(last_checkpoint())[1].train.dataset) == 80 * 19


@pytest.mark.parametrize(
    "settings",
    [
        {"n_layers": 3},
        {"gate": "identity", "similarity": "cosine"},
        {"feature_weighting": False, "n_layers": 2},
        {"model": "r-AdjNorm"},
        {"model": "Reg"},
    ],
    ids=str,
)
def test_a_history_gets_the_vector_of_a_user_who_starts_at_zero(settings):
    """The reference runs the formulas in float64, on item states from the plain PyTorch path."""
    served = hetrofair.fit(
        planted_log(), name="d", checkpoint_dir="saved", preset=None, **QUICK | {"learning_rate": 0.003} | settings
    )
    model = pipeline.restore(last_checkpoint())[2].double()
    items = torch.from_numpy(model.graph.matrix[1].indices).long()
    degrees, r = model.item_degrees[items, None].double(), getattr(model.settings, "r", 0.5)
    own, means, user, summed = model.settings, [], torch.zeros(16).double(), 0
    weights = model._gates()[0] if settings.keys().isdisjoint({"model"}) else None
    for k in range(own.n_layers):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(model, "settings", own.model_copy(update={"n_layers": k}))
            if weights is not None:
                patch.setattr(
                    model, "_gates", lambda k=k, relu=own.feature_weighting and own.gate == "relu": (weights[:k], relu)
                )
            means.append((k + 1) * model.propagate()[model.n_users + items].detach())
        states, norm = means[k] - (means[k - 1] if k else 0), len(items) ** (r - 1) * degrees**-r
        if weights is not None:
            gated = (states @ user)[:, None] * weights[k].detach()
            norm = norm / (own.delta * torch.sigmoid(gated.relu() if model._gates()[1] else gated))
        user = (norm * states).sum(0)
        summed = summed + user
    expected = summed / (summed.norm() if own.similarity == "cosine" else own.n_layers + 1)
    np.testing.assert_allclose(served.responder.scorer.vector_of(items.numpy()), expected, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(("settings", "source"), [({"preset": None}, "popular"), (BLEND, "history")])
def test_a_model_that_cannot_score_a_history_says_so_and_falls_back(caplog, settings, source):
    model = hetrofair.fit(planted_log(), "APDA", **QUICK, **settings)
    found = model.recommend(history={"v": ["i1", "i5"]}, k=5, explain=True)
    assert set(found["source"]) == {source}
    assert source == "popular" or {int(item[1:]) % COMMUNITIES for item in found["item_id"]} == {1}
    assert "APDA cannot score a new history" in caplog.text


def assert_nothing_logged_is_listed(model, log):
    pairs = log[["user_id", "item_id"]]
    for found in (
        model.recommend(pairs, k=1000),
        model.recommend(history=dict.fromkeys(pairs["user_id"], "hit"), k=1000),
    ):
        assert len(found)
        assert found.merge(pairs).empty


@pytest.mark.parametrize("model", ["HetroFair", "LocalRidge"])
@pytest.mark.parametrize("filters", [{"min_rating": 4}, {"min_rating": 4, "k_core": 3}])
def test_no_list_holds_an_item_that_the_user_has_anywhere_in_the_log(model, filters):
    log = pd.concat(
        [pd.read_csv(FAULTS / "disliked.csv"), pd.DataFrame({"user_id": ["grump"], "item_id": "hit", "rating": 1})]
    )
    assert_nothing_logged_is_listed(hetrofair.fit(log, model, **filters, **for_model(model, QUICK)), log)


def test_an_atomic_file_is_split_by_its_times_and_its_filtered_rows_stay_unlisted():
    log = timed_log().assign(rating=np.arange(80 * 19) % 5)
    header = "user_id:token\titem_id:token\ttimestamp:float\trating:float\n"
    write_atomic("whole", inter=header + log.to_csv(sep="\t", header=False, index=False))
    model = hetrofair.fit(dataset="whole", model="LocalRidge", val_interval={"rating": "[1,inf)"})
    assert model.figures["settings"]["eval_args"]["order"] == "TO"
    assert_nothing_logged_is_listed(model, log)


@pytest.mark.parametrize(
    ("options", "valid_split"), [({}, "latest"), ({"split_at": 1200}, "date"), ({"split": "random"}, None)]
)
def test_held_out_rows_are_the_latest_for_validation_too(options, valid_split):
    model = hetrofair.fit(timed_log(), "LocalRidge", name="d", **options)
    assert model.figures["settings"]["valid_split"] == valid_split
    data = pipeline.restore(hetrofair.run("LocalRidge", "d", tensorboard=False)["checkpoint"])[1]
    train, valid, test = (pd.DataFrame(part.dataset.inter_feat.numpy()) for part in (data.train, data.valid, data.test))
    for earlier, later in ((train, valid), (valid, test)):
        gaps = later.groupby("user_id")["timestamp"].min() - earlier.groupby("user_id")["timestamp"].max()
        assert (gaps.dropna() > 0).all() == (valid_split is not None)
        assert (later["timestamp"].min() > earlier["timestamp"].max()) == (valid_split == "date")


def test_the_search_finds_that_recent_items_count_more():
    rows = [(user, (user + step) % 100, step) for user in range(300) for step in range(15)]
    figures = hetrofair.fit(pd.DataFrame(rows, columns=["user", "item", "time"]), "LocalRidge").figures
    assert figures["fair"]["chosen"]["recency_power"] > 0


@pytest.mark.parametrize("trainings_before", [0, 1, 2])
def test_it_resumes_after_a_kill_in_any_of_its_trainings(monkeypatch, trainings_before):
    settings, stock, epochs = QUICK | {"epochs": 4, "stopping_step": 9}, ResumableTrainer._seed_epoch, []

    def count(self, epoch, data):
        epochs.append(epoch)
        if epochs.count(1) == trainings_before + 1 and epoch == 1 and not Path("killed").exists():
            Path("killed").touch()
            raise KeyboardInterrupt
        stock(self, epoch, data)

    unbroken = hetrofair.fit(planted_log(), **settings)
    monkeypatch.setattr(ResumableTrainer, "_seed_epoch", count)
    with pytest.raises(KeyboardInterrupt):
        hetrofair.fit(planted_log(), output="shop.model", **settings)
    assert not Path("shop.model").exists()
    resumed = hetrofair.fit(planted_log(), output="shop.model", **settings)
    assert epochs.count(0) == 3
    assert resumed.recommend().equals(unbroken.recommend())
    assert sorted(path.name for path in Path().iterdir()) == ["killed", "shop.model"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give either"),
        (["log.csv", "--dataset=ml-100k"], "Give either"),
        (["--dataset=ml-100k", "--k_core=2"], "is for a log"),
        (["log.csv", "--model=BPR"], "cannot hold BPR"),
        (["log.csv", "--preset=frontier"], "cannot hold EASE"),
        (["log.csv", "--protocol=paper"], "takes no protocol"),
        (["log.csv", "--epoks", "3"], "Did you mean 'epochs'"),
        (["log.csv", "--k_core=99"], "Lower --k_core"),
        (["log.csv", "--output=log.csv"], "also an input"),
        (["log.csv", "--page=log.csv"], "would replace"),
    ],
)
def test_a_refusal_leaves_nothing_behind(refusal, arguments, message):
    planted_log().to_csv("log.csv", index=False)
    assert message in refusal("fit", "--output=shop.model", *arguments)
    assert [path.name for path in Path().iterdir()] == ["log.csv"]


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.text += data


def test_the_command_reports_and_writes_a_page_where_text_stays_text(cli, caplog):
    caplog.set_level(logging.INFO)
    log = planted_log().map(lambda text: f"<script src=x>{text}")
    log.to_csv("log.csv", index=False)
    pd.DataFrame({"item": log["item_id"].unique(), "title": "<img onerror=x> & co"}).to_csv("items.csv", index=False)
    arguments = "--output=shop.model", "--page=fit.html", "--items_file=items.csv", "--result_file=r.json", "--name=d"
    printed, result = cli("fit", "log.csv", *arguments, *flags(QUICK)), json.loads(Path("r.json").read_text())
    assert "Training on all rows" in caplog.text
    assert f"popular   {result['most_popular']['ndcg@20']:.4f}" in printed
    checkpoint = hetrofair.run(dataset="d", **QUICK, preset="fair")["checkpoint"]
    cli("audit", f"--checkpoint={checkpoint}", "--page=audit.html")
    for page, shown, charts in (
        (Page("fit.html"), "<img onerror=x> & co", 3),
        (Page("audit.html"), "<script src=x>i", 2),
    ):
        assert not {"script", "img", "link"} & set(page.tags)
        assert not {"src", "href", "onerror"} & page.attributes
        assert page.tags.count("svg") == charts
        assert shown in page.text
        assert f"{result['test_result']['ndcg@20']:.4f}" in page.text
