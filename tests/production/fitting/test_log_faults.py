"""One row, one crawler or one bad export must not spoil the lists."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import TESTS, shop_log, slow

import recbole_hetrofair as hetrofair

FAULTS = TESTS / "faults"
LOG = pd.read_csv(FAULTS / "shop.csv", dtype=str)
LAST_TIME = LOG["timestamp"].max()
QUICK_FIT = {"model": "LocalRidge", "split": "temporal", "fair_prices": [0], "fair_popularities": [0]}


@pytest.fixture(scope="module")
def shop_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("shop") / "shop.model"
    hetrofair.fit(LOG, "LocalRidge", output=path)
    return path


@pytest.fixture
def shop(shop_file, isolated):
    shutil.copy(shop_file, "shop.model")
    return hetrofair.load("shop.model")


def with_rows(users, items, time=LAST_TIME, log=LOG):
    return pd.concat([log, pd.DataFrame({"user_id": users, "item_id": items, "timestamp": time})], ignore_index=True)


def entries(model, users):
    return set(model.recommend(users)[["user_id", "item_id"]].itertuples(index=False))


def share_kept(before, after):
    users = sorted(set(before.user_ids) & set(after.user_ids))
    return len(entries(before, users) & entries(after, users)) / len(entries(before, users))


def refresh_from(log, *flags):
    log.to_csv("log.csv", index=False)
    return "refresh", "log.csv", "--model_file=shop.model", *flags


@pytest.mark.parametrize("count", [slow(1), 10])
def test_one_id_cannot_put_new_items_into_other_lists(shop, count):
    planted = [f"planted{number}" for number in range(count)]
    refreshed = hetrofair.refresh(with_rows("one id", planted), shop)
    assert refreshed.recommend(shop.user_ids)["item_id"].isin(planted).mean() <= 0.01
    assert not set(planted) & set(refreshed.recommend_one().items)


def test_a_crawler_barely_changes_the_lists(shop):
    refreshed = hetrofair.refresh(with_rows("crawler", LOG["item_id"].unique()[:300]), shop)
    assert share_kept(shop, refreshed) >= 0.85
    assert len(set(shop.recommend_one().items) & set(refreshed.recommend_one().items)) >= 9


def test_the_order_of_different_users_rows_within_a_day_does_not_matter(shop):
    by_day = LOG.assign(timestamp=LOG["timestamp"].str[:10])
    # A user's own order within a day is all that says what came next, so it is kept.
    other_order = by_day.sort_values(["timestamp", "user_id"], kind="stable")
    assert share_kept(hetrofair.refresh(by_day, shop), hetrofair.refresh(other_order, shop)) >= 0.995


def test_repurchases_by_many_users_make_a_trend_and_those_by_one_do_not():
    log = shop_log(rows=4000, repeats=0.3)
    model = hetrofair.fit(log, "LocalRidge", repeats=True, fair_prices=[0])
    buyers_by_item = log.groupby("item_id")["user_id"].unique()
    item = next(
        item
        for item, buyers in buyers_by_item.items()
        if len(buyers) >= 15 and item not in model.recommend_one(k=30).items
    )
    buyers = buyers_by_item[item]

    def visitors_list(users):
        return hetrofair.refresh(with_rows(users, item, log["timestamp"].max(), log), model).recommend_one().items

    assert item in visitors_list(np.resize(buyers, 500))
    assert item not in visitors_list([buyers[0]] * 500)


def refresh_that_waits(outcomes):
    """A refresh of shop.model that has loaded it, and waits for its log. Returns a function that lets it finish."""
    os.mkfifo("pipe")

    def refresh():
        try:
            outcomes.append(hetrofair.refresh("pipe", "shop.model"))
        except hetrofair.HetroFairError as error:
            outcomes.append(error)

    thread = threading.Thread(target=refresh, daemon=True)
    thread.start()
    pipe = Path("pipe").open("w")  # noqa: SIM115 - opening waits for the reader, and closing ends its log

    def finish():
        with pipe:
            pipe.write(LOG.to_csv(index=False))
        thread.join(60)

    return finish


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_a_fit_that_ends_during_a_refresh_survives(shop):
    outcomes = []
    finish_refresh = refresh_that_waits(outcomes)
    fitted = hetrofair.fit(LOG, output="shop.model", exclude_users=["u0"], **QUICK_FIT)
    finish_refresh()
    assert hetrofair.load("shop.model").identity == fitted.identity
    assert "The newer file is kept" in str(outcomes[0])
    assert not list(Path().glob(".*"))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_a_fit_survives_a_refresh_that_ends_during_it(shop):
    os.mkfifo("pipe")
    refreshed = []

    def refresh_while_the_fit_waits():
        with Path("pipe").open("w") as pipe:
            refreshed.append(hetrofair.refresh(LOG, "shop.model"))
            pipe.write(LOG.to_csv(index=False))

    threading.Thread(target=refresh_while_the_fit_waits, daemon=True).start()
    fitted = hetrofair.fit("pipe", output="shop.model", exclude_users=["u0"], **QUICK_FIT)
    assert "u0" in refreshed[0].user_ids
    assert hetrofair.load("shop.model").identity == fitted.identity


def test_a_model_that_was_loaded_before_a_newer_fit_does_not_replace_it(shop):
    hetrofair.refresh(LOG, shop, "shop.model")
    hetrofair.refresh(LOG, shop, "shop.model")
    fitted = hetrofair.fit(LOG, output="shop.model", **QUICK_FIT)
    with pytest.raises(hetrofair.HetroFairError, match="The newer file is kept"):
        hetrofair.refresh(LOG, shop, "shop.model")
    assert hetrofair.load("shop.model").identity == fitted.identity


def test_a_loop_of_refreshes_does_not_replace_a_newer_fit():
    model = hetrofair.refresh(LOG, hetrofair.fit(LOG, output="shop.model", **QUICK_FIT), "shop.model")
    hetrofair.fit(LOG, output="shop.model", **QUICK_FIT)
    with pytest.raises(hetrofair.HetroFairError, match="The newer file is kept"):
        hetrofair.refresh(LOG, model, "shop.model")


def test_exclusions_add_up():
    model = hetrofair.fit(LOG, exclude_users=["u0"], **QUICK_FIT)
    model = hetrofair.refresh(LOG, model, exclude_users=["u1"])
    assert not {"u0", "u1"} & set(model.user_ids)
    assert not {"u0", "u1"} & set(hetrofair.refresh(LOG, model).user_ids)


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (LOG[:6600], "cut off"),
        (LOG[:11000], "cut off"),
        (pd.concat([LOG[:9000], LOG[-5:]]), "cut off"),
        (LOG.sort_values("user_id")[:6600], "405 of the model's 900 users"),
        (LOG.sort_values("user_id")[:10500], "of the model's 900 users"),
        (LOG.sort_values("user_id")[5400:], "of the model's 900 users"),
        (LOG.assign(timestamp=LAST_TIME), "share the time"),
        (LOG.assign(timestamp=np.random.default_rng(0).permutation(LOG["timestamp"])), "opposite order"),
    ],
)
def test_a_bad_export_is_refused_unless_it_is_meant(shop, shop_file, refusal, cli, log, cause):
    message = refusal(*refresh_from(log))
    assert cause in message
    assert "--force" in message
    assert Path("shop.model").read_bytes() == shop_file.read_bytes()
    assert "Wrote shop.model" in cli(*refresh_from(log, "--force"))


@pytest.mark.parametrize(
    "log",
    [
        LOG[4000:],
        LOG[LOG["user_id"].str[1:].astype(int) % 4 > 0],
        LOG[~LOG["item_id"].isin(LOG["item_id"].unique()[::30])],
        LOG[::-1],
    ],
    ids=["rolling window", "erased users", "erased items", "newest first"],
)
def test_a_log_that_a_shop_really_has_passes(shop, log):
    assert set(hetrofair.refresh(log, shop).user_ids) == set(log["user_id"])


@pytest.mark.parametrize("log", [LOG[:20], LOG.sort_values("user_id")[:6600], LOG[:9000]], ids=len)
def test_a_fit_on_a_bad_export_keeps_the_file(shop, shop_file, log):
    with pytest.raises(hetrofair.HetroFairError, match="--force"):
        hetrofair.fit(log, output="shop.model", **QUICK_FIT)
    assert Path("shop.model").read_bytes() == shop_file.read_bytes()
    assert [path.name for path in Path().iterdir()] == ["shop.model"]


def test_a_fit_on_twenty_rows_may_be_forced(shop, cli):
    LOG[:20].to_csv("log.csv", index=False)
    cli("fit", "log.csv", "--model=LocalRidge", "--output=shop.model", "--force")
    assert set(hetrofair.load("shop.model").user_ids) == set(LOG["user_id"][:20])


def test_a_log_from_which_a_wave_of_robots_was_erased_passes(shop):
    robots = np.repeat([f"robot{number}" for number in range(20)], 100)
    crawled = hetrofair.refresh(with_rows(robots, np.tile(LOG["item_id"].unique()[:100], 20)), shop)
    assert share_kept(shop, hetrofair.refresh(LOG, crawled)) == 1


def test_a_shop_that_opens_again_has_no_stray_times(shop):
    times = pd.date_range("2026-01-01", periods=80, freq="min").astype(str)
    refreshed = hetrofair.refresh(with_rows(shop.user_ids[:80], "i0001", times), shop)
    assert refreshed.log_summary["last_time"] == pd.Timestamp(times[-1]).timestamp()


def test_a_renamed_event_is_refused_and_counted(cli, refusal, caplog):
    log = LOG.assign(event="purchase")
    hetrofair.fit(log, output="shop.model", events=["purchase"], **QUICK_FIT)
    log.loc[9000:, "event"] = "order_completed"
    assert "'order_completed' that count in --events" in refusal(*refresh_from(log))
    printed = cli(*refresh_from(log, "--force"))
    assert "Read 12000 rows, and dropped 3000" in printed
    assert f"The last time is {LOG['timestamp'][8999]}" in printed
    assert "order_completed" in caplog.text


@pytest.fixture(scope="module")
def with_catalog():
    return hetrofair.fit(LOG, catalog=FAULTS / "shop-items.csv", only_catalog=True, **QUICK_FIT)


def test_a_far_shorter_catalogue_is_refused(with_catalog):
    short = pd.read_csv(FAULTS / "shop-items.csv")[:3]
    with pytest.raises(hetrofair.HetroFairError, match="catalogue is far shorter"):
        hetrofair.refresh(LOG, with_catalog, catalog=short)


def test_a_misspelt_share_is_refused_and_a_promotion_may_end(with_catalog):
    catalog = pd.read_csv(FAULTS / "shop-items.csv")
    catalog["promoted"] = np.where(catalog.index % 10 == 0, "yes", "no")
    promoting = hetrofair.refresh(LOG, with_catalog, catalog=catalog, share=["promoted=yes:0.1"])
    with pytest.raises(hetrofair.HetroFairError, match="promoted=yse"):
        hetrofair.refresh(LOG, promoting, share=["promoted=yse:0.1"])
    ended = hetrofair.refresh(LOG, promoting, catalog=catalog.assign(promoted="no"), share=["promoted=yes:0.1"])
    assert ended.filter_values["promoted"] == ["no"]


def test_columns_cannot_be_chosen_without_the_catalogue(with_catalog, shop):
    for model in (with_catalog, shop):
        with pytest.raises(hetrofair.HetroFairError, match="Add --catalog"):
            hetrofair.refresh(LOG, model, text_columns=["nope"])


def test_an_idle_flag_is_not_remembered(with_catalog):
    refreshed = hetrofair.refresh(LOG, with_catalog, catalog_column="nope")
    refreshed = hetrofair.refresh(LOG, refreshed, catalog=FAULTS / "shop-items.csv")
    assert refreshed.new_item_ids == with_catalog.new_item_ids


def test_a_new_column_of_the_catalogue_is_named(with_catalog, caplog):
    hetrofair.refresh(LOG, with_catalog, catalog=pd.read_csv(FAULTS / "shop-items.csv").assign(promoted="no"))
    assert "promoted" in caplog.text
    assert "--filter_columns" in caplog.text


def test_naming_one_column_to_split_leaves_the_others_as_they_were():
    catalog = pd.read_csv(FAULTS / "shop-items.csv").assign(tags="a, b", labels="sale, limited, CO")
    columns = {"filter_columns": ["tags", "labels"], "split_columns": ["tags:none", "labels:none"]}
    model = hetrofair.fit(LOG, catalog=catalog, **columns, **QUICK_FIT)
    refreshed = hetrofair.refresh(LOG, model, catalog=catalog, split_columns=["labels:comma"])
    assert refreshed.filter_values == {"tags": ["a, b"], "labels": ["sale", "limited", "CO"]}


def test_a_row_of_2099_is_named_and_is_not_the_newest(shop, caplog):
    log = with_rows(["u1", "u2", "u3"], "i0001", "2099-01-01 00:00:00")
    assert share_kept(shop, hetrofair.refresh(log, shop)) >= 0.95
    assert "2099-01-01" in caplog.text
    days = hetrofair.fit(log, "LocalRidge", fair_prices=[0]).figures["replay"]["window_days"]
    assert days == pytest.approx(shop.figures["replay"]["window_days"], rel=0.05)


def test_one_empty_time_costs_one_row():
    log = LOG.copy()
    log.loc[5000, "timestamp"] = ""
    log.to_csv("log.csv", index=False)
    figures = hetrofair.fit("log.csv", "LocalRidge", skip_bad_rows=True, fair_prices=[0]).figures
    assert figures["judged"]["method"] == "replay"
    assert [count for reason, count in figures["conversion"]["lines"].items() if "time" in reason] == [1]


def test_the_replay_ends_before_an_import(caplog):
    log = LOG.copy()
    log.loc[11040:, "timestamp"] = LAST_TIME
    figures = hetrofair.fit(log, "LocalRidge", fair_prices=[0]).figures
    assert "960 rows (8%) share the time" in caplog.text
    assert figures["replay"]["windows"][-1]["times"][1] == pd.Timestamp(LOG["timestamp"][11039]).timestamp()


def test_a_save_removes_what_a_killed_one_left(shop):
    killed_in_a_save = (
        "import os, recbole_hetrofair as hetrofair; os.fsync = lambda file: os._exit(9); "
        "hetrofair.load('shop.model').save('shop.model')"
    )
    assert subprocess.run([sys.executable, "-c", killed_in_a_save], check=False).returncode == 9
    assert list(Path().glob(".shop.model.*.partial"))
    shop.save("shop.model")
    assert [path.name for path in Path().iterdir()] == ["shop.model"]


def test_dates_of_eight_digits_are_dates():
    hetrofair.convert(FAULTS / "yyyymmdd.csv", "days", split_at="2024-02-20")
    test = pd.read_csv("datasets/days/days.test.inter", sep="\t")
    assert len(test) == (pd.read_csv(FAULTS / "yyyymmdd.csv")["date"] >= 20240220).sum()
