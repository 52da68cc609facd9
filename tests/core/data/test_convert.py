"""Filters, splits and what is written. tests/test_readers.py covers the spellings of files."""

import gzip
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import planted_log, read_pairs, read_part
from hypothesis import given
from hypothesis import strategies as st

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.data.filtering import k_core


def frame(*rows):
    return pd.DataFrame([row.split() for row in rows]).set_axis(
        ["user", "item", "rating", "time"][: len(rows[0].split())], axis=1
    )


@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=50), st.integers(1, 5))
def test_the_k_core_equals_removal_one_row_at_a_time(pairs, k):
    users, items = np.array(sorted(pairs)).T
    left = set(pairs)
    while weak := [p for p in left if min(sum(q[side] == p[side] for q in left) for side in (0, 1)) < k]:
        left.remove(weak[0])
    kept = k_core(users, items, k)
    assert set(zip(users[kept], items[kept], strict=True)) == left


EDITIONS = {
    "2014.json.gz": ("", lambda u, i: json.dumps({"reviewerID": u, "asin": i, "overall": 5.0, "unixReviewTime": 1})),
    "2014.csv": ("", lambda u, i: f"{u},{i},5.0,1400000000"),
    "2018.csv.gz": ("", lambda u, i: f"{i},{u},5.0,1400000000"),
    "2023.jsonl": (
        "",
        lambda u, i: json.dumps({"rating": 5, "asin": "x", "parent_asin": i, "user_id": u, "timestamp": 1}),
    ),
    "2023.csv": ("user_id,parent_asin,rating,timestamp\n", lambda u, i: f"{u},{i},5.0,1400000000000"),
}


@pytest.mark.parametrize("edition", [None, *EDITIONS])
def test_the_ten_core_of_beauty_in_every_edition(paper_source, cli, edition):
    path = paper_source / "five-core" / "Beauty.txt"
    if edition:
        (header, line), rows = EDITIONS[edition], map(str.split, path.read_text().splitlines())
        text = header + "".join(line(f"A{row[0]}", f"B{item}") + "\n" for row in rows for item in row[1:])
        path = Path(edition)
        path.write_bytes(gzip.compress(text.encode(), 1) if edition.endswith(".gz") else text.encode())
    assert "169704" in cli("convert", path, "--name=beauty", "--k_core=10")
    stats = hetrofair.stats("beauty")
    assert [stats[key] for key in ("users", "items", "interactions", "test")] == [1340, 733, 28798, 5722]


@pytest.mark.parametrize(
    "lines",
    [
        ["{'asin': 'a', 'title': \"it's\", 'categories': [['Beauty', 'Hair'], ['Other']]}", "{'asin': 'b'}"],
        ['{"category": [], "asin": "b"}', '{"category": ["Beauty", "Hair"], "asin": "a"}'],
        ['{"parent_asin": "a", "categories": ["Beauty", "Hair"]}', '{"parent_asin": "b", "categories": []}'],
        ["item_id,category", "a,Hair", "b,"],
    ],
)
def test_the_category_is_the_end_of_the_first_path(lines):
    Path("meta").write_text("\n".join(lines))
    hetrofair.convert(frame("u a", "u b", "u c"), "d", meta="meta")
    assert Path("datasets/d/d.item").read_text().splitlines()[1:] == ["a\tHair", "b\t", "c\t"]


def test_each_step_reports_the_rows_that_it_removed():
    rows = [f"{user} {item} 5" for user in "uvw" for item in "abc"]
    steps = hetrofair.convert(frame(*rows, "u a 4", "u d 1", "v d 2", "x a 5"), "d", min_rating=3, k_core=2)
    assert dict(zip(steps["step"], steps["removed"], strict=True)) == {
        "read": 0,
        "rating below 3": 2,
        "repeats": 1,
        "2-core": 1,
    }
    assert len(read_pairs("d")) == 9


def test_the_random_split_is_seeded_and_per_user():
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        hetrofair.convert(planted_log(), name, seed=seed)
    assert read_part("a", "test") == read_part("b", "test") != read_part("c", "test")
    assert set(Counter(user for user, _ in read_part("a", "test")).values()) == {round(0.2 * 19)}


def test_the_temporal_split_holds_out_the_latest_and_keeps_the_first_of_a_repeat():
    times = {"a": 4, "b": 9, "c": 1, "d": 2, "e": 3}
    rows = [f"u {item} 5 {1_700_000_000 + time}" for item, time in times.items()]
    hetrofair.convert(frame("u c 5 1800000000", *rows), "d", split="temporal")
    assert read_part("d", "test") == [("u", "b")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["log.csv", "--name=taken"], "already exists"),
        (["log.csv", "--name=epinions"], "built-in"),
        (["log.csv", "--name=../up"], "cannot name a dataset"),
        (["log.csv", "--name=new", "--k_core=99"], "Lower --k_core"),
        (["log.csv", "--name=new", "--min_rating=3"], "--rating_column"),
        (["log.csv", "--name=new", "--kcore=3"], "Did you mean '--k_core'"),
        (["log.csv", "--name=new", "--test=log.csv"], "no test rows"),
        (["cut.gz", "--name=new"], "truncated"),
        (["absent.csv", "--name=new"], "does not exist"),
    ],
)
def test_a_refusal_leaves_what_was_there(refusal, arguments, message):
    planted_log().to_csv("log.csv", index=False)
    Path("cut.gz").write_bytes(gzip.compress(Path("log.csv").read_bytes())[:-20])
    hetrofair.convert("log.csv", "taken", seed=1)

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}

    before = contents()
    assert message in refusal("convert", *arguments)
    assert contents() == before
