import csv
import json
import re
import shlex
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROOT, build, read_part, shop_log
from hypothesis import given
from hypothesis import strategies as st

import recbole_hetrofair as hetrofair

ODD_IDS = ["007", "7", "NA", "null", "nan", "Zoë", " a b ", "x,y", '"q', "t\tab", "new\nline", "\\n", "[PAD]", "=1+1"]


@pytest.fixture
def odd_checkpoint():
    """Each id is a user and an item. A user has five items, one of them in test."""
    rows = [(user, ODD_IDS[(place + step) % len(ODD_IDS)]) for place, user in enumerate(ODD_IDS) for step in range(5)]
    pd.DataFrame(rows, columns=["user", "item"]).to_csv("odd.csv", index=False, quoting=csv.QUOTE_ALL)
    hetrofair.convert("odd.csv", "odd")
    return hetrofair.run(dataset="odd", **QUICK)["checkpoint"]


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1), min_size=4, unique=True))
def test_any_id_survives_the_way_into_recbole(ids):
    with tempfile.TemporaryDirectory(dir=".") as folder:
        log = pd.DataFrame([(user, item) for user in ids for item in ids], columns=["user", "item"], dtype=object)
        log.to_csv(f"{folder}/log.csv", index=False, quoting=csv.QUOTE_ALL)
        hetrofair.convert(f"{folder}/log.csv", "ids", data_path=folder)
        for found in build("HetroFair", dataset="ids", data_path=folder, protocol="paper")[1].ids():
            assert sorted(found[1:]) == sorted(ids)


@pytest.mark.parametrize(
    ("output", "read"),
    [
        ("top.parquet", pd.read_parquet),
        ("top.jsonl", lambda path: pd.DataFrame(map(json.loads, Path(path).read_text().splitlines()))),
        ("top.csv", lambda path: pd.read_csv(path, dtype=str, keep_default_na=False)),
    ],
)
def test_ids_come_back_as_typed(odd_checkpoint, cli, output, read):
    cli("recommend", f"--checkpoint={odd_checkpoint}", f"--output={output}", *["--raw"] * output.endswith("csv"))
    lists = read(output)
    assert list(lists) == ["user_id", "item_id", "rank", "score"]
    assert set(lists["user_id"]) == set(lists["item_id"]) == set(ODD_IDS)


def test_a_formula_stays_text_in_csv(odd_checkpoint, cli):
    lines = cli("recommend", f"--checkpoint={odd_checkpoint}", '--users==1+1,"x,y"', "--k=1").splitlines()
    assert lines[1].startswith("'=1+1,")
    assert any(line.startswith('"x,y",') for line in lines)


def test_lists_hold_every_candidate_and_no_known_item(odd_checkpoint):
    lists = hetrofair.recommend(odd_checkpoint, k=100)
    listed = set(zip(lists["user_id"], lists["item_id"], strict=True))
    assert listed == {(user, item) for user in ODD_IDS for item in ODD_IDS} - set(read_part("odd", "train"))
    for _, rows in lists.groupby("user_id"):
        assert rows["rank"].tolist() == list(range(1, 11))
        assert rows["score"].is_monotonic_decreasing


@pytest.mark.parametrize("settings", [{}, {"protocol": "paper"}, {"preset": "frontier"}, {"model": "PC"}])
def test_ndcg_from_the_lists_equals_the_runs(quick, settings):
    result = hetrofair.run(**quick, **settings)
    test = pd.DataFrame(read_part("planted", "test", quick["data_path"]), columns=["user_id", "item_id"])
    hits = hetrofair.recommend(result["checkpoint"], test).merge(test)
    ideal = test.groupby("user_id").size().map(lambda count: (1 / np.log2(np.arange(count) + 2)).sum())
    gains = (1 / np.log2(hits["rank"] + 1)).groupby(hits["user_id"]).sum()
    assert (gains / ideal).fillna(0).mean() == pytest.approx(result["test_result"]["ndcg@20"], abs=0.00005)


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--users=007,ghost", "Unknown user 'ghost'"), ("--k=0", "k=0 is refused"), ("--output=top.xls", "Use .csv")],
)
def test_bad_input_writes_nothing(odd_checkpoint, refusal, flag, message):
    assert message in refusal("recommend", f"--checkpoint={odd_checkpoint}", "--output=top.csv", flag)
    assert not list(Path().glob("*top.*"))


def test_a_changed_dataset_is_refused_and_a_moved_one_is_found(odd_checkpoint, refusal):
    Path("datasets").rename("moved")
    assert len(hetrofair.recommend(odd_checkpoint, "7", 2, data_path="moved")) == 2
    hetrofair.convert("odd.csv", "odd", seed=1)
    assert "has changed since" in refusal("recommend", f"--checkpoint={odd_checkpoint}")


@pytest.mark.slow
def test_the_commands_of_the_guide(cli):
    shop_log(rows=3000, users=80).to_csv("orders.csv", index=False)
    guide = (ROOT / "docs" / "own-data.md").read_text(encoding="utf-8")
    commands = [shlex.split(line) for line in re.findall(r"^hetrofair (?!serve)([^#\n]*)", guide, re.MULTILINE)]
    assert [words[0] for words in commands] == ["fit", "refresh", "convert", "run", "audit"]
    checkpoint = ""
    for words in commands:
        printed = cli(*(word.replace("CHECKPOINT", checkpoint) for word in words))
        checkpoint = checkpoint or "".join(re.findall(r"Checkpoint: (.*)", printed))
    assert Path("shop.html").exists()
    assert Path("audit.html").exists()
    exec(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1], names := {})
    assert len(names["lists"]) == 80 * 10
