"""`convert` gives exactly the pairs of a log or refuses it, and says where every line went."""

import gzip
import io
import json
import os
import random
import re
import subprocess
import sys
import threading
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from forms import FORMATS, PACKINGS, delimited, records, workbook, zipped
from helpers import FAULTS, planted_log, read_pairs, read_part

import recbole_hetrofair as hetrofair
from recbole_hetrofair import HetroFairError
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.log_reading import read_log
from recbole_hetrofair.core.data.readers import containers
from recbole_hetrofair.core.data.readers.options import ReadOptions

HEADER = ["user_id", "item_id", "rating"]
ROWS = [[user, item, 4.5] for user in ("Zoë", "007", "a, b") for item in (1, 2, 30)]
PAIRS = sorted((user, str(item)) for user, item, _ in ROWS)
BY_POSITION = {"user_column": 1, "item_column": 2}


def convert(source, **options):
    if isinstance(source, str | bytes):
        Path("log").write_bytes(source if isinstance(source, bytes) else source.encode())
        source = "log"
    facts = hetrofair.convert(source, "d", overwrite=True, **options).attrs
    assert facts["lines_read"] + facts["further_rows"] == facts["train"] + facts["test"] + sum(facts["lines"].values())
    return facts


def sizes(facts):
    return facts["train"] + facts["test"], facts["users"], facts["items"]


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("form", FORMATS)
def test_every_format_in_every_packing(form, packing):
    convert(PACKINGS[packing](FORMATS[form](HEADER, ROWS)), min_rating=4)
    assert read_pairs("d") == PAIRS


def random_log(generator):
    """Its bytes, its flags, its pairs and its number of lines."""
    pick, count = generator.choice, generator.randint(2, 30)
    user, item = (pick(["{}", "{}", "u{}", "0{}", "{}-x"]) for _ in range(2))
    names = ["user", "item", *pick([[], ["rating"], ["rating", "time"]])]
    if generator.random() < 0.7:
        generator.shuffle(names)
    cells = {"user": user, "item": item, "rating": "{}", "time": "190000000{}"}
    rows = [[cells[name].format(generator.randint(0, 5)) for name in names] for _ in range(count)]
    header = pick([None, None, names, [f"{name[::-1]}_x" for name in names]])
    places = {f"{role}_column": names.index(role) for role in ("user", "item")}
    flags = pick(
        [{key: place + 1 for key, place in places.items()}] * 2
        + [{}] * (header is not None or names[:2] == ["user", "item"])
    )
    if header and generator.random() < 0.4:
        flags = {key: header[place] for key, place in places.items()}
    titles = pick([[], [], [["Export"]], [["Ratings of May"], []], [["Report", *[""] * (len(names) - 1)]]])
    lines = [*titles, *[header] * bool(header), *rows, *[[]] * generator.randint(0, 1)]
    content = pick(list(PACKINGS.values()))(delimited(lines, pick([",", "\t", ";", "|", " ", "::"])))
    return content, flags, [(row[names.index("user")], row[names.index("item")]) for row in rows], len(lines)


@pytest.mark.slow
def test_a_random_log_gives_exactly_its_pairs_or_a_refusal():
    refused = 0
    for seed in range(1500):
        content, flags, pairs, lines = random_log(random.Random(seed))
        Path("log").write_bytes(content)
        try:
            log = read_log("log", ReadOptions(**flags))
        except HetroFairError:
            refused += 1
            continue
        assert [(log.user_ids[u], log.item_ids[i]) for u, i in zip(log.users, log.items, strict=True)] == pairs, seed
        assert log.accounts[0].read == lines == len(pairs) + log.accounts[0].passed_over.total(), seed
    assert refused < 300


def test_a_row_that_holds_the_column_numbers_is_no_header(cli):
    printed = cli("convert", FAULTS / "no-header.csv", "--name=d", "--user_column=1", "--item_column=2")
    assert "4 users, 4 items" in printed
    assert re.search(r"lines read +10\n= rows kept +10\n", printed)
    assert "user = column 1, item = column 2\n  first row: user '7', item '10'" in printed


def test_every_line_is_counted_by_its_reason(cli):
    text = 'Export\n\nuser,item,rating\nu,a,5\nu,"b\nc",5\nuser,item,rating\nu,d,5\n,,\nu,a,4\nu,e,1\nu\nu,f,x\nu,g,y\n'
    assert convert(text, min_rating=3, skip_bad_rows=True)["lines"] == {
        "title": 1,
        "empty": 2,
        "header": 2,
        "inside a quoted cell": 1,
        "broken: 1 fields where 3 are expected": 1,
        "broken: the rating is not a number": 2,
        "filtered: rating below 3": 1,
        "filtered: repeats": 1,
    }
    assert "the rating is not a number; first at 13" in cli(
        "convert", "log", "--name=e", "--min_rating=3", "--skip_bad_rows"
    )


def test_data_above_a_header_is_refused_and_the_advice_works():
    text = "u1,i1\nu1,i2\nuser,item\nu2,i1\nu2,i2\nu2,i3\n"
    with pytest.raises(HetroFairError, match="--skip_lines=2"):
        convert(text)
    assert convert(text, skip_lines=2)["lines"]["title"] == 2


def test_a_title_that_fills_both_id_columns_is_warned_of(caplog):
    convert("Made on,2024-01-31\nuser,item\nu2,i1\nu2,i2\nu2,i3\n")
    assert "'Made on,2024-01-31' is taken for a title" in caplog.text


@pytest.mark.parametrize(
    "text", ["1 10 5\n2 11 3\n3 12 4\n", "1 10 5 1900000000\n2 11 3\n7 12 4 1900000001\n", "1 2 3 4 5\n2 3 4 5 6\n"]
)
def test_a_table_is_not_taken_for_lists(text):
    with pytest.raises(HetroFairError, match="--user_column=1"):
        convert(text)


def test_a_table_read_as_lists_on_request_is_warned_of(caplog, refusal):
    assert "lightgcn" not in refusal("convert", FAULTS / "ratings-not-lists.tsv", "--name=d")
    convert(FAULTS / "ratings-not-lists.tsv", format="lightgcn")
    assert "--user_column=1 --item_column=2" in caplog.text


@pytest.mark.parametrize("separator", ["::", "\t", " "])
def test_the_forms_of_movielens(separator):
    assert sizes(convert((FAULTS / "double-colon.dat").read_text().replace("::", separator), **BY_POSITION)) == (
        7,
        2,
        4,
    )


def test_quotation_marks_behind_backslashes():
    assert sizes(convert(FAULTS / "backslash-quotes.csv"))[:2] == (5, 2)
    assert ("12", '00000"33"') in read_pairs("d")


@pytest.mark.parametrize("header", ["userID,artistID,event_timestamp", "SessionId,ItemId,t_dat"])
def test_further_column_names(header):
    convert(f"{header}\nu,a,3\nu,b,1\nu,c,2\n", split="temporal")
    assert read_part("d", "test") == [("u", "a")]


def test_placeholders_stay_ids_with_a_warning(caplog):
    assert convert(FAULTS / "null-users.csv")["users"] == 5
    assert r"'NULL', '\\N', '(not set)', 'nan' may stand for missing" in caplog.text


def test_a_split_by_tied_times_is_warned_of(caplog):
    convert(FAULTS / "log.csv", split="temporal")
    assert "tie" not in caplog.text
    convert(FAULTS / "one-day.csv", split="temporal")
    assert "For 2 of 2 users, the times tie" in caplog.text


def test_users_without_training_rows_are_counted(caplog):
    assert convert(FAULTS / "log.csv", test=FAULTS / "late-user.csv")["users_without_training"] == 1
    assert "1 users have test rows and no training row" in caplog.text


def test_the_advice_on_short_histories_works(refusal):
    assert "--test_ratio" not in refusal("convert", FAULTS / "one-row-each.csv", "--name=d")
    Path("two").write_text("user,item\nu,a\nu,b\n")
    (ratio,) = re.findall(r"--test_ratio to ([\d.]+)", refusal("convert", "two", "--name=d"))
    assert convert(Path("two"), test_ratio=ratio)["test"] == 1


def test_several_files_and_a_partitioned_folder():
    frame = pd.DataFrame(ROWS, columns=HEADER)
    frame.to_parquet("parts", partition_cols=["user_id"])
    Path("parts/_SUCCESS").touch()
    convert(Path("parts"))
    assert read_pairs("d") == PAIRS
    frame[:4].to_csv("a.csv.gz")
    frame[4:].to_json("b.json", orient="records")
    assert len(convert([Path("a.csv.gz"), Path("b.json")])["files"]) == 2
    assert read_pairs("d") == PAIRS


def test_pipes():
    content = gzip.compress(FORMATS["csv"](HEADER, ROWS))
    command = [sys.executable, "-m", "recbole_hetrofair", "convert", "-", "--name=piped"]
    subprocess.run(command, input=content, check=True, capture_output=True)
    os.mkfifo("fifo")
    threading.Thread(target=Path("fifo").write_bytes, args=[content], daemon=True).start()
    convert(Path("fifo"))
    assert read_pairs("d") == read_pairs("piped") == PAIRS


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        (zipped(**{"ml/a.csv": delimited([HEADER, *ROWS]), "ml/b.csv": b"other"}), {"member": "a.csv"}),
        (workbook(notes=[["other"]], log=[HEADER, *ROWS]), {"sheet": "log"}),
    ],
    ids=["archive", "workbook"],
)
def test_one_of_several_tables_must_be_named(content, flag):
    with pytest.raises(HetroFairError, match=f"--{next(iter(flag))}"):
        convert(content)
    assert sizes(convert(content, **flag)) == (9, 3, 3)


@pytest.mark.parametrize("packing", [name for name in PACKINGS if name != "plain"])
def test_a_bomb_is_refused_before_a_line_is_parsed(monkeypatch, packing):
    monkeypatch.setattr(containers, "ALWAYS_ALLOWED_BYTES", 1 << 20)
    monkeypatch.setattr(
        "recbole_hetrofair.core.data.readers.reading.read_records", lambda *_: pytest.fail("it was parsed")
    )
    with pytest.raises(HetroFairError, match="--max_unpacked_gb"):
        convert(PACKINGS[packing](b"user,item\n" + b"u,i\n" * 500_000))


def test_a_sheet_with_one_far_cell_is_refused():
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "user", 1
    book.save(buffer)
    with pytest.raises(HetroFairError, match="Save it as CSV"):
        convert(buffer.getvalue())


def test_nothing_is_unpacked_to_a_path_that_an_archive_names(tmp_path):
    convert(zipped(**{"../escaped.csv": delimited([HEADER, *ROWS])}))
    assert not list(tmp_path.parent.glob("escaped.csv")) + list(tmp_path.rglob("escaped.csv"))


def test_a_long_json_array_is_read_across_chunks_and_a_cut_one_is_refused():
    text = json.dumps(records(HEADER, [[f"u{n % 50}", n, 1] for n in range(5000)]))
    assert sizes(convert(text)) == (5000, 50, 5000)
    for cut in (1, 2, 30):
        with pytest.raises(HetroFairError, match="cut off"):
            convert(text[:-cut], skip_bad_rows=True)


def test_overwrite_replaces_only_what_convert_wrote():
    convert(planted_log())
    with pytest.raises(HetroFairError, match="Lower --k_core"):
        convert(planted_log(), k_core=99)
    assert len(read_pairs("d")) == 80 * 19
    convert(delimited([HEADER, *ROWS]))
    assert read_pairs("d") == PAIRS
    Path("datasets/d/notes.txt").touch()
    with pytest.raises(HetroFairError, match="holds more than"):
        convert(planted_log())


def test_times_and_removed_pairs_are_kept():
    convert(
        "user,item,rating,time\nu,a,5,1.5\nu,b,5,2\nu,c,5,3\nu,a,1,4\nu,d,1,5\nu,d,2,6\nv,a,1,7\n",
        min_rating=3,
        split_at=3,
    )
    assert atomic.read_table(Path("datasets/d/d.train.inter"))["timestamp"].tolist() == ["1.5", "2.0"]
    assert read_part("d", "test") == [("u", "c")]
    # The later low rating of "a" takes it out of the history of "u", though its first row stays in the dataset.
    assert atomic.read_beside(Path("datasets/d"), atomic.REMOVED).to_numpy().tolist() == [
        ["u", "a"],
        ["u", "d"],
        ["v", "a"],
    ]


@pytest.mark.parametrize(("time", "flag"), [("01/02/2024", "--date_order"), ("soon", "--time_column=none")])
def test_doubtful_times_are_refused_unless_none_are_wanted(time, flag):
    log = "user,item,date\n" + "".join(f"u,{item},{time}\n" for item in "abc")
    with pytest.raises(HetroFairError, match=flag):
        convert(log)
    assert sizes(convert(log, time_column="none")) == (3, 1, 3)
    assert not atomic.read_manifest(Path("datasets/d"))["times"]
