"""Reading by the column gives what reading by the row gives: the same dataset, account and warnings, or refusal."""

import random
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.data.readers import columnar, reading
from recbole_hetrofair.core.data.splits import stable_order

TIMES = [
    lambda moment: f"{moment:%Y-%m-%d %H:%M:%S}",
    lambda moment: f"{moment:%Y-%m-%dT%H:%M:%S.%f}+09:00",
    lambda moment: f"{moment:%Y-%m-%d}",
    lambda moment: f"{moment:%d/%m/%Y %H:%M}",
    lambda moment: f"{moment:%y-%m-%d}",
    lambda moment: str(int(moment.timestamp())),
    lambda moment: str(int(moment.timestamp() * 1000)),
    lambda moment: str(moment.timestamp()),
]
ODD_CELLS = [
    "",
    " u1",
    "u1 ",
    "NULL",
    "Zoë",
    '"a,b"',
    '"x""y"',
    'x"y',
    '"x"y',
    '"two\nlines"',
    "0x1F",
    "1.0",
    "Total",
    "0",
]
ODD_CELLS += ["user_id", "\ufeffu1", "2024-02-30", "0000-01-01", "2024-01-15 24:00:00", "2024-01-15T10", "4,5", "\0"]
FLAGS = [
    *({"min_rating": 3}, {"split": "temporal"}, {"k_core": 2}, {"skip_bad_rows": True}, {"events": "buy"}),
    *({"exclude_users": "u1"}, {"id_spaces": "trim"}, {"split_at": "2024-02-01"}, {"date_order": "dmy"}),
]


def random_rows(generator):
    spell = generator.choice(TIMES)
    return [
        [
            f"u{generator.randrange(5)}",
            str(generator.randrange(12)),
            str(generator.randint(1, 5)),
            generator.choice(["buy", "Buy", "view"]),
            spell(datetime.fromtimestamp(1_704_000_000 + generator.randrange(6_000_000) + 0.25, UTC)),
        ]
        for _ in range(generator.randint(8, 40))
    ]


def random_table(generator):
    """A file's name or a DataFrame; about half are untidy."""
    header, rows = ["user_id", "item_id", "rating", "event", "time"], random_rows(generator)
    for _ in range(generator.choice([0, 0, 0, 1, 1, 3])):
        generator.choice(rows)[generator.randrange(5)] = generator.choice(ODD_CELLS)
    form = generator.choice(["csv", "csv", "csv", "parquet", "frame"])
    if form != "csv":
        frame = pd.DataFrame(rows, columns=header)
        for column, parse in (("item_id", pd.to_numeric), ("rating", pd.to_numeric), ("time", pd.to_datetime)):
            if generator.random() < 0.5:
                frame[column] = parse(frame[column], errors="coerce")
        frame.to_parquet("log")
        return frame if form == "frame" else "log"
    separator, end = generator.choice(",,\t;|"), generator.choice(["\n", "\n", "\r\n", "\r"])
    quote = '"{}"'.format if generator.random() < 0.2 else str
    lines = [separator.join(map(quote, row)) for row in [header, *rows]]
    for _ in range(generator.choice([0, 0, 0, 1, 2])):
        odd = generator.choice(["", " ", lines[0], "u1", separator * 4, f"{lines[-1]}{separator}x", "Export"])
        lines.insert(generator.randint(0, len(lines)), odd)
    text = generator.choice(["", "", "\ufeff"]) + end.join(lines) + generator.choice([end, end, "", end * 2])
    Path("log").write_bytes(text.encode())
    return "log"


def outcome(table, flags, caplog):
    caplog.clear()
    try:
        steps = hetrofair.convert(table, "d", overwrite=True, **flags)
    except hetrofair.HetroFairError as error:
        return str(error)
    files = {path.name: path.read_bytes() for path in Path("datasets/d").iterdir()}
    return steps.to_dict(), steps.attrs, files, caplog.messages


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_both_paths_agree(monkeypatch, caplog):
    monkeypatch.setattr(columnar, "_BLOCK_BYTES", 300)
    monkeypatch.setattr("os.fsync", lambda _: None)
    by_column, taken = reading._read_by_column, []

    def noting(*arguments):
        content = by_column(*arguments)
        taken.append(content is not None)
        return content

    for seed in range(600):
        generator = random.Random(seed)
        table = random_table(generator)
        flags = {key: value for flag in generator.sample(FLAGS, generator.randrange(4)) for key, value in flag.items()}
        monkeypatch.setattr(reading, "_read_by_column", noting)
        quick = outcome(table, flags, caplog)
        monkeypatch.setattr(reading, "_read_by_column", lambda *_: None)
        assert quick == outcome(table, flags, caplog), seed
    assert 0.3 < np.mean(taken) < 0.8


@given(st.integers(0, 10**6), st.integers(0, 300), st.sampled_from([2, 10**4, 2**62]), st.sampled_from([1, 1.0, 0.5]))
def test_stable_order_equals_numpys(seed, count, span, factor):
    keys = np.random.default_rng(seed).choice(np.random.default_rng(seed).integers(-span // 2, span // 2, 40), count)
    assert stable_order(keys * factor).tolist() == np.argsort(keys * factor, kind="stable").tolist()
