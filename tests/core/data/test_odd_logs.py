"""Times, ids and flags that would spoil a log give the right rows or a refusal."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import FAULTS, read_part

import recbole_hetrofair as hetrofair
from recbole_hetrofair import HetroFairError
from recbole_hetrofair.core.data import filtering
from recbole_hetrofair.core.data.log_reading import read_log
from recbole_hetrofair.core.data.readers import containers
from recbole_hetrofair.core.data.readers.options import ReadOptions

SHOP = pd.read_csv(FAULTS / "shop.csv", dtype=str)[::4].reset_index(drop=True)
TIMES = pd.to_datetime(SHOP["timestamp"])
SECONDS = (TIMES - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
PAIRS = SHOP[["user_id", "item_id"]]
FIT = "fit", "log", "--model=LocalRidge", "--output=m.model"


def written(table):
    table.to_csv("log", index=False)
    return "log"


def times_of(source):
    return read_log(source, ReadOptions(), with_times=None).times


def test_a_fit_refuses_dates_whose_order_is_open(refusal):
    within_twelve_days = pd.Timestamp("2024-03-01") + (TIMES - TIMES.min()) / 20
    written(SHOP.assign(timestamp=within_twelve_days.dt.strftime("%d/%m/%Y %H:%M:%S")))
    assert "--date_order" in refusal(*FIT)
    assert not Path("m.model").exists()


@pytest.mark.parametrize("form", ["csv", "parquet", "jsonl", "frame"])
@pytest.mark.parametrize("cells", [SHOP["timestamp"], SECONDS], ids=["text", "seconds"])
def test_an_only_column_of_dates_is_the_time(form, cells):
    table = PAIRS.assign(bought_on=cells, signup_date="2020-01-01", version="1.2.24", order=1_700_000_000)
    writers = {"csv": table.to_csv, "parquet": table.to_parquet}
    writers.get(form, lambda path: table.to_json(path, orient="records", lines=True))("log")
    assert times_of(table if form == "frame" else "log").tolist() == SECONDS.tolist()


def test_of_a_date_and_a_clock_the_date_is_the_time():
    table = PAIRS.assign(date=SHOP["timestamp"].str[:10], time=SHOP["timestamp"].str[11:])
    assert times_of(written(table)).tolist() == (SECONDS // 86400 * 86400).tolist()


def test_two_columns_of_dates_are_refused():
    with pytest.raises(HetroFairError, match=r"'bought', 'shipped'. Choose one with --time_column"):
        times_of(written(PAIRS.assign(bought=SHOP["timestamp"], shipped=SHOP["timestamp"])))


def undated_from(row, placeholder):
    cells = SHOP["timestamp"] if isinstance(placeholder, str) else SECONDS
    return written(SHOP.assign(timestamp=cells.where(SHOP.index < row, placeholder)))


@pytest.mark.parametrize("placeholder", ["", 0, "1970-01-01 00:00:00", "0001-01-01", "2099-01-01"])
def test_many_undated_rows_are_refused(refusal, placeholder):
    undated_from(2850, placeholder)
    assert "150 of 3000 rows have no usable time" in refusal(*FIT)


def test_a_file_without_times_among_others_is_refused():
    PAIRS[2000:].to_csv("newer", index=False)
    with pytest.raises(HetroFairError, match="newer has no time column"):
        times_of([written(SHOP[:2000]), "newer"])


@pytest.mark.parametrize("placeholder", [0, "1970-01-01"])
def test_a_few_undated_rows_are_not_trained_on_in_a_split_by_time(placeholder):
    hetrofair.convert(undated_from(2990, placeholder), "d", split_at="2024-04-01")
    assert set(read_part("d", "train")) == set(PAIRS[TIMES < "2024-04-01"].itertuples(index=False))


def test_a_spreadsheets_day_numbers_are_dates():
    table = pd.read_csv(FAULTS / "serial-dates.csv")
    is_later = pd.to_datetime(table["date"], unit="D", origin="1899-12-30") >= "2024-06-01"
    hetrofair.convert(FAULTS / "serial-dates.csv", "d", split_at="2024-06-01")
    assert set(read_part("d", "test")) == set(table[is_later][["user_id", "item"]].itertuples(index=False))


def test_ids_that_a_spreadsheet_has_rounded_are_refused():
    rounded = {user: f"{5.0012e11 + number * 50_000:.5E}" for number, user in enumerate(SHOP["user_id"].unique())}
    log = written(SHOP.assign(user_id=SHOP["user_id"].map(rounded)))
    with pytest.raises(HetroFairError, match=r"rounded by a spreadsheet.*ids as text"):
        hetrofair.convert(log, "d")
    assert hetrofair.convert(log, "d", keep_odd_ids=True).attrs["users"] == len(set(rounded.values()))


@pytest.mark.parametrize(("role", "way_on"), [("user", {"exclude_users": "NULL"}), ("item", {"skip_bad_rows": True})])
def test_an_id_that_stands_for_all_missing_ones_is_refused(role, way_on):
    is_missing = SHOP.index % 12 == 0
    log = written(SHOP.assign(**{f"{role}_id": SHOP[f"{role}_id"].mask(is_missing, "NULL")}))
    with pytest.raises(HetroFairError, match=f"{role} id 'NULL' has 8% of the rows.*--{next(iter(way_on))}"):
        hetrofair.convert(log, "d")
    hetrofair.convert(log, "d", **way_on)
    assert {*read_part("d", "train"), *read_part("d", "test")} == set(PAIRS[~is_missing].itertuples(index=False))


def test_ids_in_two_spellings_are_refused():
    numbers = SHOP["user_id"].str[1:]
    with pytest.raises(HetroFairError, match="two ids each"):
        hetrofair.convert(written(SHOP.assign(user_id=numbers.where(SHOP.index < 2000, numbers + ".0"))), "d")


@pytest.mark.parametrize("command", [FIT, ("convert", "log", "--name=d"), ("compare", "log")], ids=lambda c: c[0])
@pytest.mark.parametrize(("flag", "meant"), [("--events=purchase,crat", "'cart'"), ("--exclude_users=U27", "'u27'")])
def test_a_slip_in_a_flag_is_refused(refusal, command, flag, meant):
    written(SHOP.assign(event=np.resize(["purchase", "cart", "view"], len(SHOP))))
    assert meant in refusal(*command, flag)


@pytest.mark.parametrize(("rows", "user"), [(200_000, "u"), (2000, "u" * 2000)], ids=["many", "long"])
def test_a_parquet_bomb_is_refused_from_its_footer(monkeypatch, rows, user):
    monkeypatch.setattr(containers, "ALWAYS_ALLOWED_BYTES", 1 << 20)
    pq.write_table(pa.table({"user": pa.repeat(user, rows), "item": pa.repeat("i", rows)}), "log")
    assert len(read_log("log", ReadOptions(max_unpacked_gb=1)).users) == rows
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", reading_only_a_sample(pq.ParquetFile.iter_batches))
    with pytest.raises(HetroFairError, match="--max_unpacked_gb"):
        hetrofair.convert("log", "d")


def reading_only_a_sample(iter_batches):
    def first_rows(file, batch_size=65536, **options):
        assert batch_size < 1000
        return iter_batches(file, batch_size, **options)

    return first_rows


def plain_core(pairs, k):
    while True:
        enough = pairs.groupby("user")["item"].transform("size").ge(k)
        enough &= pairs.groupby("item")["user"].transform("size").ge(k)
        if enough.all():
            return pairs.index.tolist()
        pairs = pairs[enough]


@pytest.mark.parametrize("k", [2, 3, 4])
def test_peeling_gives_the_k_core(monkeypatch, k):
    monkeypatch.setattr(filtering, "_MOST_PASSES", 1)
    pairs = pd.DataFrame(np.random.default_rng(k).integers(200, size=(280 * k, 2)), columns=["user", "item"])
    kept = filtering.k_core(pairs["user"].to_numpy(), pairs["item"].to_numpy(), k)
    assert np.flatnonzero(kept).tolist() == plain_core(pairs, k) != []


def test_a_chain_does_not_take_a_pass_for_each_link(monkeypatch):
    passes, count = [], np.bincount
    monkeypatch.setattr(np, "bincount", lambda codes: passes.append(1) or count(codes))
    users = np.arange(2000).repeat(2)
    items = users + np.tile([0, 1], 2000)
    # One more row closes a ring of the last ten users.
    kept = filtering.k_core(np.append(users, 1999), np.append(items, 1990), k=2)
    assert set(np.append(users, 1999)[kept]) == set(range(1990, 2000))
    assert len(passes) < 100
