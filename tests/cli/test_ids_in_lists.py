"""An id that a flag or a file names reaches its user or item, or is refused."""

import io
from pathlib import Path

import pandas as pd
import pytest
from helpers import planted_log, read_part

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.common.spreadsheets import csv_cell

ODD_USERS = ["-x", "+49 30", "@ann", "=z", "'=z", "''=z", "'plain", "-5", "'-5", " =y", "007"]
ODD_ITEMS = ["=a", "'=a", "@b", "0042"]
LOG = planted_log(users=24).replace(
    {
        "user_id": {f"u{number}": user for number, user in enumerate(ODD_USERS)},
        "item_id": {f"i{number}": item for number, item in enumerate(ODD_ITEMS, 40)},
    }
)


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("odd") / "m.model"
    hetrofair.fit(LOG, "LocalRidge", output=path, fair_prices=[0], fair_popularities=[0], fair_lifts=[0])
    return path


@pytest.fixture
def recommend(model_file):
    return "recommend", f"--model_file={model_file}"


def pairs(printed):
    return set(pd.read_csv(io.StringIO(printed), dtype=str)[["user_id", "item_id"]].itertuples(index=False))


@pytest.mark.parametrize("output", [["--output=january.csv"], ["--output=january.csv", "--raw"], ["--output=a.jsonl"]])
def test_our_own_output_denies_exactly_its_lists(cli, recommend, output):
    cli(*recommend, "--k=8", *output)
    denied = cli(*recommend, "--k=8", "--raw", output[0].replace("output", "deny"))
    assert pairs(denied) == pairs(cli(*recommend, "--k=8", "--offset=8", "--raw"))


def test_a_score_that_looks_like_a_formula_does_not_hide_the_guards(cli, recommend):
    [(_, first)] = pairs(cli(*recommend, "--k=1", "--raw", "--users==z"))
    Path("deny.csv").write_text(f"user_id,item_id,score\n'=z,{csv_cell(first)},-1.5e-05\n")
    denied = cli(*recommend, "--k=1", "--users==z", "--deny=deny.csv")
    assert pairs(denied) == pairs(cli(*recommend, "--k=1", "--users==z", "--offset=1"))


def test_our_own_output_is_read_as_a_log_with_its_ids(cli, recommend):
    cli(*recommend, "--k=200", "--output=all.csv")
    assert hetrofair.convert("all.csv", "d").attrs["users"] == 24
    listed = pairs(cli(*recommend, "--k=200", "--raw"))
    assert {pair for part in ("train", "test") for pair in read_part("d", part)} == listed


@pytest.mark.parametrize(
    ("deny", "message"),
    [
        ("user_id,item_id\n7,i1\nu20,i1\n", "'7', which is '007'"),
        ("item_id\n42\n", "'42', which is '0042'"),
        ("user_id,item_id\nann@example.org,i1\n", "none of the users"),
        ("email,item_id\nu20,i1\n", "--deny_user_column"),
    ],
)
def test_a_deny_file_that_would_miss_is_refused(refusal, recommend, deny, message):
    Path("deny.csv").write_text(deny)
    assert message in refusal(*recommend, "--deny=deny.csv")


@pytest.mark.parametrize("flag", ["--users=7", "--basket=i1,42"])
def test_a_misspelt_id_in_a_flag_is_refused(refusal, recommend, flag):
    assert "which is '00" in refusal(*recommend, flag)


def test_spaces_in_a_list_are_trimmed_unless_they_are_quoted(cli, recommend):
    assert cli(*recommend, "--basket=i1 , i2") == cli(*recommend, "--basket=i1,i2")
    assert {user for user, _ in pairs(cli(*recommend, "--raw", '--users=007, " =y"'))} == {"007", " =y"}
