"""Files as people save them give the rows of the clean file, or a message with the flag that settles them."""

import contextlib
import csv
import gzip
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recbole_hetrofair import HetroFairError
from recbole_hetrofair.core.data.log_reading import read_log
from recbole_hetrofair.core.data.readers.options import ReadOptions
from recbole_hetrofair.core.data.readers.source import MAX_LINE

COLUMNS = ["user_id", "item_id", "rating", "timestamp"]
ROWS = [
    ["Zoë", "007", 4.5, "2024-01-15"],
    ["NA", "7", 3.0, "2024-02-01"],
    ["a, b", 'the "best"', 5.0, "2024-01-02"],
]


def table(rows=ROWS, header=COLUMNS, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows([header, *rows])
    return text.getvalue()


def with_column(place, values):
    return [[*row[:place], value, *row[place + 1 :]] for row, value in zip(ROWS, values, strict=True)]


def read(content, everything=True, **options):
    Path("log").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log("log", ReadOptions(**options), everything, everything)


def pairs(log):
    return [[log.user_ids[u], log.item_ids[i]] for u, i in zip(log.users, log.items, strict=True)]


CSV = table()
JSON_LINES = "".join(json.dumps(dict(zip(COLUMNS, row, strict=True)), ensure_ascii=False) + "\n" for row in ROWS)
PARQUET = pd.DataFrame(ROWS, columns=COLUMNS).astype({"timestamp": "datetime64[s]"}).to_parquet()
SAVED = {
    **{
        f"{name} in {encoding}": text.encode(encoding)
        for name, text in (("csv", CSV), ("tsv", table(delimiter="\t")), ("jsonl", JSON_LINES))
        for encoding in ("utf-8", "utf-8-sig")
    },
    "gzip": gzip.compress(CSV.encode("utf-8-sig")),
    "parquet": PARQUET,
    "gzipped parquet": gzip.compress(PARQUET),
    "semicolons and decimal commas": table(with_column(2, ["4,5", "3", "5,0"]), delimiter=";"),
    "windows line ends": table(lineterminator="\r\n"),
    "old mac line ends": table(lineterminator="\r"),
    "no last line end": CSV.rstrip(),
    "all quoted": table(quoting=csv.QUOTE_ALL),
    "header case and spaces": table(header=[" User ID", "ITEM-ID ", "Rating", "Time Stamp"]),
    "title rows": "Export of ratings,,,\nMade on Monday\n\n" + CSV,
    "separator hint": "sep=;\n" + table(delimiter=";"),
    "empty rows": CSV.replace("\n", "\n,,,\n\n"),
    "trailing separators": CSV.replace("\n", ",\n"),
    "an index and another order": pd.DataFrame(ROWS, columns=COLUMNS).iloc[:, ::-1].to_csv(),
    "repeated header": table([ROWS[0], COLUMNS, *ROWS[1:]]),
    "tsv without quoting": "".join("\t".join(map(str, row)) + '\t"5 inch\n' for row in [COLUMNS, *ROWS]),
    "day first": table(with_column(3, ["15/01/2024", "01/02/2024", "02/01/2024"])),
    "month first": table(with_column(3, ["1/15/24 9:00 AM", "2/1/24 1:00 PM", "1/2/24 9:00 AM"])),
    "month names": table(with_column(3, ["15 Jan 2024", "February 1, 2024", "02-Jan-24"])),
    "zones": table(with_column(3, ["2024-01-15T10:00Z", "2024-01-15T09:00-05:00", "2024-01-15T11:00+02:00"])),
    "seconds and milliseconds": table(with_column(3, [1700000002, 1700000003, 1700000001000])),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_file_reads_as_the_clean_one(name):
    log = read(SAVED[name])
    assert pairs(log) == [row[:2] for row in ROWS]
    assert log.ratings.tolist() == [4.5, 3, 5]
    assert np.argsort(log.times).tolist() == [2, 0, 1]


@pytest.mark.parametrize(
    ("content", "options", "user"),
    [
        (table(with_column(0, ["Иван", "Пётр", "Анна"])).encode("cp1251"), {"encoding": "cp1251"}, "Иван"),
        (table(with_column(3, ["01/02/2024", "03/04/2024", "05/06/2024"])), {"date_order": "dmy"}, "Zoë"),
        (table(with_column(3, ["2024_15", "2024_16", "2024_17"])), {"time_format": "%Y_%j"}, "Zoë"),
        (table(with_column(2, ["1,234", "3", "5"])), {"decimal": ","}, "Zoë"),
        (table(with_column(0, ["ann ", "ann", "bo"])), {"id_spaces": "trim"}, "ann"),
        (table(header=["who", "item", "rating", "time"]), {"user_column": "who"}, "Zoë"),
        (table([[*row, "x"] for row in ROWS], [*COLUMNS, "customer_id"]), {"user_column": "customer_id"}, "x"),
        (CSV + "Total,,12.5,\n", {"skip_bad_rows": True}, "Zoë"),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(content, options, user):
    with pytest.raises(HetroFairError, match=f"--{next(iter(options))}"):
        read(content)
    assert read(content, **options).user_ids[0] == user


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (CSV + "u,i\n", 5),
        (CSV + "u,i,4,2024-01-01,extra\n", 5),
        (CSV + '"two\nlines",i,4,2024-01-01\nu,,4,2024-01-01\n', 7),
        (CSV + "u,i,4_5,2024-01-01\n", 5),
        (CSV + "u,i,4,2024-02-30\n", 5),
        (JSON_LINES + '{"user_id": "u", "item_\n', 4),
        (JSON_LINES + '{"user_id": 1.5, "item_id": 1, "rating": 1, "timestamp": "2024-01-01"}\n', 4),
        (JSON_LINES + '{"a":' + "[" * 100_000 + "\n", 4),
    ],
    ids=range(8),
)
def test_a_broken_row_is_named_by_its_line_or_skipped_on_request(content, line):
    with pytest.raises(HetroFairError, match=f"line {line}:"):
        read(content)
    assert read(content, skip_bad_rows=True).skipped == 1


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("text", [CSV, JSON_LINES], ids=["csv", "jsonl"])
def test_text_that_is_not_utf8_needs_its_encoding(text, encoding):
    with pytest.raises(HetroFairError, match=r"log is not UTF-8 text.*--encoding=cp1252"):
        read(text.encode(encoding), skip_bad_rows=True)
    assert pairs(read(gzip.compress(text.encode(encoding)), encoding=encoding)) == [row[:2] for row in ROWS]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_that_would_decode_as_utf8_is_refused(encoding):
    with pytest.raises(HetroFairError, match=r"NUL.*--encoding"):
        read("user,item\nann,tea\n".encode(encoding), everything=False)


@pytest.mark.parametrize("title", [b"", b"Export\n"], ids=["by column", "by row"])
def test_a_late_byte_in_an_unused_column_is_refused(title):
    content = title + b"user,item,note\n" + b"ann,tea,good\n" * 5000 + b"bo,tea,caf\xe9\n"
    with pytest.raises(HetroFairError, match=r"xe9.*--encoding"):
        read(content, everything=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_a_byte_order_mark_is_no_part_of_the_first_id(encoding):
    flags = {"user_column": 1, "item_column": 2, "header": False, "encoding": encoding}
    assert pairs(read("\ufeffann,tea\n".encode(encoding), everything=False, **flags)) == [["ann", "tea"]]


@pytest.mark.parametrize(("text", "encoding"), [(CSV, "cp1252"), ("user,item\nann,tea\n", "utf-16-le")])
def test_utf8_is_not_garbled_by_another_encoding(text, encoding):
    with pytest.raises(HetroFairError, match="--encoding=utf-8"):
        read(text, everything=False, encoding=encoding)


def test_half_of_a_surrogate_pair_breaks_its_row():
    with pytest.raises(HetroFairError, match=r"line 1: .*not valid Unicode"):
        read('{"user": "\\ud83d", "item": "tea"}\n', everything=False)


def test_an_endless_line_is_refused():
    with pytest.raises(HetroFairError, match="line 2: longer than"):
        read(gzip.compress(b"user,item\n" + b"x" * 2 * MAX_LINE, 1))


def test_a_python_literal_runs_no_code():
    with pytest.raises(HetroFairError, match="line 1"):
        read("{'user': __import__('os').mkdir('ran'), 'item': 'a'}\n", everything=False)
    assert not Path("ran").exists()


def test_the_lightgcn_format_is_told_from_a_table_of_numbers():
    assert pairs(read("0 5 6 7\n1 5\n2\n", everything=False)) == [["0", "5"], ["0", "6"], ["0", "7"], ["1", "5"]]
    ratings = "196\t242\t3\t881250949\n186\t302\t3\t891717742\n"
    with pytest.raises(HetroFairError, match="--user_column"):
        read(ratings, everything=False)
    assert pairs(read(ratings, everything=False, user_column=1, item_column=2)) == [["196", "242"], ["186", "302"]]


STARTS = st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b", b"PAR1", CSV.encode(), JSON_LINES.encode(), b"0 1 2\n"])
PIECES = st.sampled_from([*(bytes([byte]) for byte in b'\n\r\t,;"{}[]:\0\xe9 01/-.'), b"user", b"item", b"{'"])


@settings(max_examples=500)
@given(STARTS, st.binary(max_size=60) | st.lists(PIECES, max_size=40).map(b"".join), st.booleans())
def test_any_bytes_give_rows_or_our_own_error(start, rest, everything):
    with contextlib.suppress(HetroFairError):
        log = read(start + rest, everything)
        assert all(user.encode() and item.encode() for user, item in pairs(log))
