"""What a search settles before Ray starts."""

import itertools
import math
from pathlib import Path

import pytest
from helpers import flags

from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.experiments.search.objective import Objective
from recbole_hetrofair.experiments.search.space import Choice, Range, parse_space, random_points, read_space
from recbole_hetrofair.models import MODELS


@pytest.mark.parametrize("model", [*MODELS, "LightGCN"])
def test_every_model_has_a_valid_space(model):
    for key, dimension in parse_space(properties.load("search", model), model).items():
        for value in (dimension.values[0], dimension.values[-1]):
            assert build_config(model, "ml-100k", None, {key: value})[key] == value


def test_hetrofairs_space_is_the_papers():
    assert parse_space(properties.load("search", "HetroFair"), "") == {
        "delta": Choice([step / 20 for step in range(1, 20)]),
        "n_layers": Choice([1, 2, 3, 4, 5, 6]),
        "embedding_size": Choice([64, 128, 256]),
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_hyper_test_files_keep_their_meaning(encoding):
    lines = [
        "learning_rate loguniform -8, 0",
        "delta uniform 0.1,0.9",
        "n_layers quniform 1,3,1",
        "gate choice ['relu']",
    ]
    Path("hyper.test").write_bytes("\r\n".join(lines).encode(encoding))
    assert read_space("hyper.test") == {
        "learning_rate": Range(math.exp(-8), 1.0, log=True),
        "delta": Range(0.1, 0.9),
        "n_layers": Choice([1, 2, 3]),
        "gate": Choice(["relu"]),
    }


def test_random_points_are_seeded_distinct_and_even_on_a_log_scale():
    assert sorted(point["a"] for point in random_points({"a": Choice([1, 2, 3])}, 0)) == [1, 2, 3]
    first, again = (list(itertools.islice(random_points({"a": Range(1e-4, 1, True)}, 0), 400)) for _ in range(2))
    assert first == again
    assert sum(point["a"] < 1e-2 for point in first) == pytest.approx(200, abs=30)


@pytest.mark.parametrize(
    ("space", "flag", "message"),
    [
        ("delta choice [__import__('os').mkdir('ran')]", "", "line 1"),
        ("delta normal 0,1", "", "not one of choice"),
        ("detla: [0.1]", "", "Did you mean 'delta'"),
        ("delta: [0.5, -1]", "", "delta=-1 is refused"),
        ("delta: {low: 0.9, high: 0.1}", "", "low < high"),
        ("n_layers: {low: 1, high: 4}", "", "space is refused. n_layers=1.95"),
        ("protocol: [paper]", "", "cannot be searched"),
        ("", "", "is empty"),
        ("delta: {low: 0.1, high: 0.9}", "--searcher=grid", "Give it a step"),
        ("delta: [0.5]", "--objective=ndgc@20", "Did you mean 'ndcg@20'"),
    ],
)
def test_a_bad_search_is_refused_before_any_trial(quick, refusal, space, flag, message):
    Path("space").write_text(space)
    assert message in refusal("tune", *flags(quick), "--params_file=space", *flag.split())
    assert [path.name for path in Path().iterdir()] == ["space"]


RESULTS = [
    {"ndcg@20": ndcg, "pru": pru} for ndcg, pru in [(0.3, 0.5), (0.25, -0.45), (0.2, 0.1), (0.1, 0.2), (0.15, None)]
]


@pytest.mark.parametrize(
    ("keys", "caps", "front"),
    [
        (["ndcg@20"], {}, [0]),
        (["pru"], {}, [2]),
        (["ndcg@20"], {"pru": 0.4}, [2]),
        (["ndcg@20"], {"pru": 0.01}, [2]),
        (["ndcg@20", "pru"], {}, [0, 1, 2]),
    ],
)
def test_objectives(keys, caps, front):
    assert Objective(tuple(keys), caps).front(RESULTS) == front
