import csv
import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import recbole_hetrofair as hetrofair
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.evaluation.collector import graph_of
from recbole_hetrofair.evaluation.scoring import all_scores
from recbole_hetrofair.models import MODELS
from recbole_hetrofair.models.registry import STAND_INS
from recbole_hetrofair.training import pipeline
from recbole_hetrofair.training.checkpoints import read_checkpoint

TESTS = Path(__file__).parent
ROOT = TESTS.parent
FAULTS = TESTS / "faults"
EXPECTED_MODELS = json.loads((TESTS / "expected" / "models.json").read_text())


def slow(*values):
    """A case of a parametrised test that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


needs_interpreter = pytest.mark.skipif(
    not importlib.util.find_spec("triton") or torch.cuda.is_available(), reason="Triton's interpreter is not in use"
)

BACKBONES = ["MF", "LightGCN", "HetroFair", "r-AdjNorm", "APDA"]
# These have their own tests in models/test_methods.py, and are left out of the slower ones.
LATER_METHODS = [name for name, model in MODELS.items() if issubclass(model, STAND_INS["LightGCN"])]
FIRST_MODELS = [name for name in MODELS if name not in LATER_METHODS]

COMMUNITIES = 4
QUICK = {"embedding_size": 16, "epochs": 3, "learning_rate": 0.02, "train_batch_size": 256, "tensorboard": False}


def planted_log(users=80, items_each=30, seed=0):
    """Each user picks from one community of items, the lower numbers more often."""
    generator, rows = np.random.default_rng(seed), []
    weights = 1 / np.arange(3, items_each + 3)
    for user in range(users):
        picks = generator.choice(items_each, 19, replace=False, p=weights / weights.sum())
        rows += [(f"u{user}", f"i{pick * COMMUNITIES + user % COMMUNITIES}") for pick in picks]
    return pd.DataFrame(rows, columns=["user_id", "item_id"])


def read_part(name, part, data_path="datasets"):
    table = atomic.read_table(Path(data_path, name, f"{name}.{part}.inter"))
    return list(zip(atomic.unescape(table["user_id"]), atomic.unescape(table["item_id"]), strict=True))


def read_pairs(name, data_path="datasets"):
    return sorted(read_part(name, "train", data_path) + read_part(name, "test", data_path))


def write_atomic(name, **files):
    """`train_inter="..."` becomes datasets/NAME/NAME.train.inter, as a user of RecBole would write it."""
    folder = Path("datasets", name)
    folder.mkdir(parents=True)
    for suffix, text in files.items():
        (folder / f"{name}.{suffix.replace('_', '.')}").write_text(text, encoding="utf-8")


def build(model, **settings):
    config = build_config(model, settings=settings)
    data = pipeline.load_data(config)
    return config, data, pipeline.build_model(config, data)


def last_weights(result):
    stored = read_checkpoint(result["checkpoint"])
    return (stored["latest"] or stored)["state_dict"]


def assert_export_ranks_as_the_run(result, **code):
    exported = hetrofair.audit(embeddings=export_to_file(result, **code), data_path=read_data_path(result))["value"]
    audited = hetrofair.audit(result["checkpoint"], **code)["value"]
    assert audited[list(result["test_result"])].to_dict() == result["test_result"]
    np.testing.assert_allclose(exported, audited, atol=2e-3)


def export_to_file(result, **code):
    hetrofair.export(result["checkpoint"], "vectors.npz", **code)
    return "vectors.npz"


def read_data_path(result):
    return read_checkpoint(result["checkpoint"])["config"]["data_path"]


def flags(settings):
    return [f"--{key}={value}" for key, value in settings.items()]


def python(code, *arguments):
    """The last line that a new process prints."""
    done = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def table_rows(folder):
    with (folder / "tables.csv").open(encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if row["metric"] == "ndcg@20"]


def scores_of(model):
    return all_scores(model.eval(), torch.arange(model.n_users)).detach().double().numpy()


def interactions_of(data):
    return graph_of(data.train.dataset).matrix.toarray().astype(float)


def for_model(model, settings):
    """LocalRidge is solved, and has no setting of a training."""
    training = QUICK.keys() - {"tensorboard"} if model == "LocalRidge" else ()
    return {key: value for key, value in settings.items() if key not in training}


def assert_same_lists(found, expected, tolerance=1e-4):
    """Frames of user_id, item_id and score, in the order of rank. Only items whose scores nearly tie may swap.

    At a list's end, such an item may also change places with one that is not listed.
    """
    assert found["user_id"].tolist() == expected["user_id"].tolist()
    np.testing.assert_allclose(found["score"], expected["score"], rtol=tolerance, atol=tolerance / 10)
    score_of = expected.set_index(["user_id", "item_id"])["score"].to_dict()
    last = expected.groupby("user_id")["score"].last()
    scores = [score_of.get((user, item), last[user]) for user, item in found[["user_id", "item_id"]].to_numpy()]
    np.testing.assert_allclose(scores, expected["score"], rtol=tolerance, atol=tolerance / 10)


def reply_frame(reply, user="u"):
    return pd.DataFrame({"user_id": user, "item_id": reply.items, "score": reply.scores})


TOPICS = ("tea kettle cup leaf", "running shoe sock lace", "garden spade seed hose", "piano string note pedal")


def shop_log(rows=9000, users=150, items=400, seed=0, repeats=0.0):
    """Items come out one after another and fade. Each user keeps to one topic, mostly."""
    generator, log, had = np.random.default_rng(seed), [], {}
    for row in range(rows):
        user = int(generator.integers(users))
        newest = items // 3 + (items - items // 3) * row // rows
        item = max(newest - int(generator.exponential(60)), int(generator.integers(8)))
        if generator.random() < 0.85:
            item += user % COMMUNITIES - item % COMMUNITIES
        if user in had and generator.random() < repeats:
            item = had[user][generator.integers(min(len(had[user]), 5))]
        had.setdefault(user, []).append(item)
        log.append((f"u{user}", f"i{item}", 1_700_000_000 + 1800 * row))
    return pd.DataFrame(log, columns=["user_id", "item_id", "timestamp"])


def shop_catalog(items=520):
    """For the items of `shop_log` and `planted_log`, and further ones that have no row."""
    generator = np.random.default_rng(0)
    titles = [
        " ".join([*generator.choice(TOPICS[item % COMMUNITIES].split(), 2), f"style{generator.integers(25)}"])
        for item in range(items)
    ]
    tags = ["|".join(generator.choice(["red", "sale", "eco"], 1 + item % 2, replace=False)) for item in range(items)]
    categories = [TOPICS[item % COMMUNITIES].split()[0] for item in range(items)]
    return pd.DataFrame(
        {"item_id": [f"i{n}" for n in range(items)], "title": titles, "category": categories, "tags": tags}
    )


class ReferenceGraph:
    """As much of a RecBole dataset as a model reads, from a file of tests/expected. Ids move up past the padding."""

    uid_field = "user_id"
    iid_field = "item_id"

    def __init__(self, expected):
        self.user_num = len(expected["user_embedding"]) + 1
        self.item_num = len(expected["item_embedding"]) + 1
        self.inter_feat = dict(zip(("user_id", "item_id"), np.array(expected["edges"]).T + 1, strict=True))

    def num(self, field):
        return self.user_num if field == "user_id" else self.item_num

    def __len__(self):
        return len(self.inter_feat["user_id"])
