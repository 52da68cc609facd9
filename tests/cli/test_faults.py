"""Faults that users met, each with its right result. The inputs are in tests/faults/."""

import csv
import gzip
import io
import json
import os
import re
import shutil
import stat
import tarfile
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from helpers import FAULTS, read_part

import recbole_hetrofair as hetrofair
from recbole_hetrofair import HetroFairError
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.log_reading import read_log
from recbole_hetrofair.core.data.readers import containers, workbooks
from recbole_hetrofair.core.data.readers.options import ReadOptions
from recbole_hetrofair.training.trainer import ResumableTrainer

FIT = "fit", "--model=LocalRidge", "--output=m.model"


@pytest.fixture(scope="module")
def base_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("base") / "base.model"
    hetrofair.fit(FAULTS / "base.csv", "LocalRidge", output=path, min_rating=1)
    return path


@pytest.fixture
def rec(cli, base_model):
    def rows(*flags, model=base_model):
        return list(csv.DictReader(io.StringIO(cli("recommend", f"--model_file={model}", "--k=3", *flags))))

    return rows


def items(rows):
    return [row["item_id"] for row in rows]


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


def times_of(*cells, **options):
    frame = pd.DataFrame({"user": "u", "item": list(map(str, range(len(cells)))), "time": cells})
    return read_log(frame, ReadOptions(**options), with_times=True).times.tolist()


@pytest.mark.parametrize("flag", ["--result_file=v.csv", "--page=sub/../v.csv", "--output=items.csv"])
def test_an_input_is_not_overwritten(refusal, flag):
    shutil.copy(FAULTS / "base.csv", "v.csv")
    shutil.copy(FAULTS / "deny-table.csv", "items.csv")
    Path("sub").mkdir()
    assert "also an input" in refusal(*FIT, "v.csv", "--items_file=items.csv", flag)
    assert Path("v.csv").read_bytes() == (FAULTS / "base.csv").read_bytes()
    assert Path("items.csv").read_bytes() == (FAULTS / "deny-table.csv").read_bytes()


def test_a_replaced_file_keeps_its_mode_and_the_work_folder_is_private(cli, monkeypatch):
    cli(*FIT, FAULTS / "base.csv", "--name=d")
    Path("m.model").chmod(0o600)
    Path("datasets/d").chmod(0o750)
    Path("datasets/d/d.train.inter").chmod(0o640)
    modes, train = [], ResumableTrainer.fit
    monkeypatch.setattr(
        ResumableTrainer, "fit", lambda *a, **k: modes.append(mode(".m.model.fitting")) or train(*a, **k)
    )
    cli(*FIT, FAULTS / "base.csv", "--name=d", "--overwrite")
    assert (mode("m.model"), mode("datasets/d"), mode("datasets/d/d.train.inter")) == (0o600, 0o750, 0o640)
    assert set(modes) == {0o700}


def test_every_deny_file_counts(rec):
    assert items(rec("--users=1")) == ["121", "118", "115"]
    found = rec("--users=1", f"--deny={FAULTS / 'deny-a.txt'}", f"--deny={FAULTS / 'deny-b.txt'}")
    assert items(found)[0] == "115"


@pytest.mark.parametrize("deny", [[(121,)], [b"121"], b"121", Path("deny.txt")], ids=repr)
def test_what_is_no_id_is_refused(base_model, deny):
    with pytest.raises(HetroFairError, match="is no id"):
        hetrofair.load(base_model).recommend(["1"], deny=deny)


def test_unknown_ids_of_a_filter_are_counted(base_model, caplog):
    assert hetrofair.load(base_model).recommend(["1"], deny="deny.txt").attrs["unknown_deny"] == 1
    assert "'deny.txt'" in caplog.text


@pytest.mark.parametrize(("log", "given"), [("_delta_log/0.json", ""), ("metadata/v1.metadata.json", "data")])
def test_a_managed_table_is_refused(refusal, log, given):
    for folder in ("data", Path(log).parent):
        Path("table", folder).mkdir(parents=True)
    Path("table", log).write_text("{}")
    pd.read_csv(FAULTS / "base.csv").to_parquet("table/data/part-0.parquet")
    assert "Export the table" in refusal(*FIT, Path("table", given))


def test_an_idle_flag_is_named(cli, caplog):
    cli("convert", FAULTS / "events.csv", "--name=d", "--rating_column=quantity")
    assert "--rating_column has no effect without --min_rating" in caplog.text


def test_the_latest_rating_counts():
    model = hetrofair.fit(FAULTS / "repeats.csv", "LocalRidge", min_rating=4, k_core=3)
    assert model.history_of("bob") == ["121", "122"]
    assert "102" not in model.recommend_one("bob", k=1000).items


@pytest.mark.parametrize("through_a_dataset", [False, True])
def test_rows_outside_the_core_are_still_a_history(through_a_dataset):
    log = pd.concat([pd.read_csv(FAULTS / "repeats.csv"), pd.read_csv(FAULTS / "repeats.csv")[:1].assign(item_id=999)])
    if through_a_dataset:
        hetrofair.convert(log, "d", min_rating=4, k_core=3, split="temporal")
        model = hetrofair.fit(dataset="d", model="LocalRidge")
    else:
        model = hetrofair.fit(log, "LocalRidge", min_rating=4, k_core=3)
    assert model.recommend_one("cy").items == model.recommend_one(history=["140", "141"]).items
    assert model.recommend_one("cy").source != "popular"
    assert (model.history_of("bob"), model.history_of("ann")) == (["121", "122"], ["120", "135", "101"])
    with pytest.raises(HetroFairError, match="k_core of 3"):
        model.similar("999")


def test_a_history_is_ordered_by_each_items_latest_row(cli, rec):
    cli(*FIT, FAULTS / "repeats.csv", "--recency_power=1")
    twin = rec(f"--history={FAULTS / 'history-twin.csv'}", model="m.model")
    assert items(rec("--users=ann", model="m.model")) == items(twin)


def test_later_rows_decide_nothing_about_earlier_ones():
    log = pd.read_csv(FAULTS / "base.csv")
    early = log[log["timestamp"] < "2024-04-01"]
    for name, rows in (("all", log), ("few", pd.concat([early, log.drop(early.index)[:1]]))):
        hetrofair.convert(rows, name, split_at="2024-04-01", k_core=5)
    assert read_part("all", "train") == read_part("few", "train")
    assert len(read_part("all", "test")) == len(log) - len(early)


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("2024-01-15 10:00:00 GMT+0900", 1705280400),
        ("2024-01-15 10:00:00 UTC-05:00", 1705330800),
        ("2024-01-15 10:00:00 JST", 1705280400),
        ("2024-01-15 10:00:00 PST", 1705341600),
        ("15/01/2024 10:00 UTC+9", 1705280400),
        ("Mon Jan 15 2024 10:00:00 GMT+0900 (Japan Standard Time)", 1705280400),
        ("Mon Jan 15 10:00:00 EST 2024", 1705330800),
    ],
)
def test_a_zone_is_honoured(cell, seconds):
    assert times_of(cell) == [seconds]


@pytest.mark.parametrize("zone", ["IST", "CST", "XYZ", "JST+9", "Asia/Tokyo"])
def test_a_doubtful_zone_is_refused(zone):
    with pytest.raises(HetroFairError, match="row 1"):
        times_of(f"2024-01-15 10:00:00 {zone}")


def test_zeros_do_not_hide_milliseconds():
    facts = hetrofair.convert(FAULTS / "ms-with-zero.csv", "d", split_at="2024-05-01", skip_bad_rows=True).attrs
    times = pd.read_csv(FAULTS / "ms-with-zero.csv")["timestamp"]
    assert facts["train"] == times.between(1, 1714521600000 - 1).sum()
    assert facts["lines"]["broken: no usable time"] == (times == 0).sum()


def test_a_year_of_two_digits_may_come_first():
    dates = "23-12-31", "24-01-15", "24-02-20"
    with pytest.raises(HetroFairError, match="--date_order=ymd"):
        times_of(*dates)
    assert times_of(*dates, date_order="ymd") == times_of("31/12/23", "15/01/24", "20/02/24")
    assert times_of(*dates, date_order="ymd")[0] == 1703980800


def test_a_linked_subfolder_is_read():
    log = pd.read_csv(FAULTS / "base.csv")
    for folder, rows in (("parts", log[:500]), ("elsewhere", log[500:])):
        Path(folder).mkdir()
        rows.to_parquet(f"{folder}/part.parquet")
    Path("parts/more").symlink_to(Path("elsewhere").absolute())
    Path("elsewhere/loop").symlink_to(Path("parts").absolute())
    assert hetrofair.convert("parts", "d").attrs["lines_read"] == len(log)


def test_titles_that_match_nothing_and_an_empty_allow_file_are_warned_of(rec, caplog):
    rec("--users=1", f"--items_file={FAULTS / 'items-id-and-sku.csv'}")
    assert "--items_column=id" in caplog.text
    Path("none").touch()
    assert rec("--users=1", "--allow=none") == []
    assert "every list is empty" in caplog.text


def test_the_search_judges_the_lists_that_are_served():
    figures = hetrofair.fit(FAULTS / "two-each.csv", "LocalRidge").figures
    assert figures["fair"]["curve"][0]["ndcg"] == pytest.approx(0.1687, abs=1e-4)


def test_an_id_for_all_guests_is_refused_and_can_be_left_out(cli, refusal):
    assert re.search("'0' has 39% of the rows.*--exclude_users=0", refusal(*FIT, FAULTS / "guest-zero.csv"))
    cli(*FIT, FAULTS / "guest-zero.csv", "--exclude_users=0")
    assert "0" not in hetrofair.load("m.model").user_ids


def test_a_flat_export_of_google_analytics(cli, refusal):
    message = refusal(*FIT, FAULTS / "ga4-flat.csv")
    assert "--user_column=user_pseudo_id" in message
    assert "--skip_bad_rows" not in message
    assert "time = 'event_timestamp'" in cli(*FIT, FAULTS / "ga4-flat.csv", "--user_column=user_pseudo_id")


def test_the_summary_says_once_how_rows_were_split(cli):
    printed = cli(*FIT, FAULTS / "base.csv", "--split_at=2024-05-01", "--min_rating=1")
    log = pd.read_csv(FAULTS / "base.csv")
    early, late = log[log["timestamp"] < "2024-05-01"], log[log["timestamp"] >= "2024-05-01"]
    new_users, new_items = ((~late[column].isin(early[column])).sum() for column in ("user_id", "item_id"))
    assert printed.count("the rows from one date on") == 1
    assert f"Of {len(late)} test rows, {new_users} are on new users and {new_items} on new items" in printed


def test_items_column_does_not_spoil_a_deny_table(rec):
    flags = f"--items_file={FAULTS / 'items-id-and-sku.csv'}", "--items_column=id"
    assert not {"121", "118", "115"} & set(items(rec("--users=1", *flags, f"--deny={FAULTS / 'deny-table.csv'}")))


def test_a_history_takes_the_least_rating(rec, base_model):
    found = rec(f"--history={FAULTS / 'history-rated.csv'}", "--min_rating=4")
    assert items(found) == hetrofair.load(base_model).recommend_one(history=["135"], k=3, deny=[101, 102, 103]).items


def test_a_history_counts_as_in_the_fit_without_a_flag(cli, rec):
    cli(*FIT, FAULTS / "base.csv", "--min_rating=4")
    history = f"--history={FAULTS / 'history-rated.csv'}"
    assert rec(history, model="m.model") == rec(history, "--min_rating=4", model="m.model")
    assert len(rec(f"--history={FAULTS / 'history-items-only.csv'}", model="m.model")) == 3


@pytest.mark.parametrize("flags", [[], ["--test_ratio=0.26"]])
def test_a_log_too_thin_to_test_gives_a_model_that_says_so(cli, flags):
    assert "The model is untested" in cli(*FIT, FAULTS / "sessions-of-two.csv", "--page=p.html", *flags)
    assert "The model is untested" in Path("p.html").read_text()
    assert len(hetrofair.load("m.model").recommend_one(history=["12"], k=3).items) == 3


def test_the_guess_at_columns_passes_over_dates(refusal, cli, caplog):
    log = FAULTS / "headless-user-date-item.csv"
    assert "--user_column=1 --item_column=3 --time_column=2" in refusal("convert", log, "--name=d")
    cli("convert", log, "--name=d", "--user_column=1", "--item_column=2")
    assert "are dates" in caplog.text


def test_one_persons_export_is_a_history(rec, base_model):
    history = pd.read_csv(FAULTS / "history-items-only.csv")["item_id"]
    found = rec(f"--history={FAULTS / 'history-items-only.csv'}")
    assert items(found) == hetrofair.load(base_model).recommend_one(history=history, k=3).items


@pytest.mark.parametrize("form", ["jsonl", "parquet"])
def test_nested_items_are_read(form):
    events = list(map(json.loads, (FAULTS / "ga4-nested.jsonl").read_text().splitlines()))
    events[0]["items"].append({"item_id": "second"})
    events[1]["items"] = []
    Path("jsonl").write_text("\n".join(map(json.dumps, events)))
    pd.DataFrame(events).to_parquet("parquet")
    log = read_log(form, ReadOptions(item_column="items.item_id"), with_times=None)
    assert [log.item_ids[item] for item in log.items] == [
        item["item_id"] for event in events for item in event["items"]
    ]
    assert log.times[0] == 1714315860
    assert (log.accounts[0].further_rows, log.accounts[0].passed_over["an empty list"]) == (1, 1)


def test_zstd_with_a_long_window_is_read():
    zstd = containers.zstd
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 28})
    Path("log.zst").write_bytes(packer.compress((FAULTS / "base.csv").read_bytes()) + packer.flush())
    assert hetrofair.convert("log.zst", "d").attrs["lines_read"] == 940


def test_a_named_fit_resumes(cli, refusal, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ResumableTrainer, "fit", lambda *_, **__: (_ for _ in ()).throw(KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            hetrofair.fit(FAULTS / "base.csv", "LocalRidge", output="m.model", name="shop")
    cli(*FIT, FAULTS / "base.csv", "--name=shop")
    assert atomic.read_manifest(Path("datasets/shop"))["times"]
    assert "already exists" in refusal(*FIT, FAULTS / "base.csv", "--name=shop")


def test_a_packed_archive_is_unpacked_once(monkeypatch):
    log = pd.read_csv(FAULTS / "base.csv")
    with tarfile.open("parts.tar.gz", "w:gz") as archive:
        for part in range(20):
            log[part::20].to_parquet(f"{part}.parquet")
            archive.add(f"{part}.parquet")
    opened, start = [], gzip.GzipFile.__init__
    monkeypatch.setattr(gzip.GzipFile, "__init__", lambda *a, **k: opened.append(1) or start(*a, **k))
    assert hetrofair.convert("parts.tar.gz", "d").attrs["lines_read"] == len(log)
    assert len(opened) == 1


def test_a_small_workbook_that_spans_millions_of_cells_is_not_loaded(monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["user", "item"])
    book.active["AW1000000"] = "far"
    book.save("far.xlsx")
    with zipfile.ZipFile("far.ods", "w") as archive:
        row = '<table:table-row table:number-rows-repeated="900000">'
        archive.writestr("content.xml", f'{row}<c table:number-columns-repeated="50" office:value-type="float"/>')
    for name in ("far.xlsx", "far.ods"):
        with pytest.raises(HetroFairError, match="holds few"):
            workbooks._check_extent(name, Path(name).read_bytes())


def test_the_work_folder_goes_where_an_open_file_cannot_be_deleted(cli, monkeypatch):
    unlink = os.unlink

    def as_on_windows(path, **options):
        held = (os.path.realpath(link) for link in Path("/proc/self/fd").iterdir())
        if any(".fitting/" in name and Path(name).name == Path(path).name for name in held):
            raise PermissionError(path)
        unlink(path, **options)

    monkeypatch.setattr(os, "unlink", as_on_windows)
    cli(*FIT, FAULTS / "base.csv")
    assert [path.name for path in Path().iterdir()] == ["m.model"]
