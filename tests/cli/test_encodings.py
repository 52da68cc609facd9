"""Each table of a command has its own encoding, and none is misread for lack of a flag."""

from pathlib import Path

import pandas as pd
import pytest
from helpers import planted_log

import recbole_hetrofair as hetrofair
from recbole_hetrofair.core.data import atomic

LOG = planted_log().replace({"item_id": {"i1": "thé"}, "user_id": {"u1": "Zoë"}})
ITEMS = pd.DataFrame({"item_id": ["thé", "i2"], "title": ["Thé vert", "Café noir"], "category": ["thés", "cafés"]})


def save(table, name, encoding):
    table.to_csv(name, index=False, encoding=encoding)


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("encodings")
    save(LOG, folder / "log.csv", "cp1252")
    save(ITEMS, folder / "items.csv", "utf-16")
    flags = {"catalog": folder / "items.csv", "encoding": "cp1252", "catalog_encoding": "utf-16"}
    hetrofair.fit(folder / "log.csv", "LocalRidge", output=folder / "m.model", **flags)
    return folder / "m.model"


def titles(model):
    return model.content.catalog["titles"]


def test_a_refresh_remembers_the_encodings_of_the_fit(model_file):
    folder = model_file.parent
    model = hetrofair.refresh(folder / "log.csv", hetrofair.load(model_file), catalog=folder / "items.csv")
    assert "Zoë" in model.user_ids
    assert titles(model) == ["Thé vert", "Café noir"]


def test_a_utf8_catalogue_beside_a_log_in_a_code_page(model_file):
    save(ITEMS, "items.csv", "utf-8")
    log = model_file.with_name("log.csv")
    with pytest.raises(hetrofair.HetroFairError, match=r"items.csv is UTF-8.*--catalog_encoding=utf-8"):
        hetrofair.fit(log, "LocalRidge", catalog="items.csv", encoding="cp1252")
    model = hetrofair.refresh(log, hetrofair.load(model_file), catalog="items.csv", catalog_encoding="utf-8")
    assert titles(model) == ["Thé vert", "Café noir"]


@pytest.mark.parametrize(
    ("side_encoding", "flags"),
    [("cp1252", []), ("utf-16", ["--test_encoding=utf-16", "--meta_encoding=utf-16"])],
    ids=["inherited", "own"],
)
def test_convert_reads_the_test_file_and_the_categories(cli, side_encoding, flags):
    Path("log.csv").write_text("user,item\nZoë,i2\nbo,thé\n", encoding="cp1252")
    Path("test.csv").write_text("user,item\nZoë,thé\n", encoding=side_encoding)
    save(ITEMS, "items.csv", side_encoding)
    cli("convert", "log.csv", "--name=d", "--test=test.csv", "--meta=items.csv", "--encoding=cp1252", *flags)
    assert atomic.read_table(Path("datasets/d/d.test.inter")).to_numpy().tolist() == [["Zoë", "thé"]]
    assert atomic.read_table(Path("datasets/d/d.item")).to_numpy().tolist() == [["i2", "cafés"], ["thé", "thés"]]


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("convert log.csv --name=d --test=table.csv", "test"),
        ("convert log.csv --name=d --meta=table.csv", "meta"),
        ("fit log.csv --model=LocalRidge --output=m.model --catalog=table.csv", "catalog"),
        ("compare log.csv --since=5 --lists=table.csv", "lists"),
        ("recommend --model_file={} --history=table.csv", "history"),
        ("recommend --model_file={} --items_file=table.csv", "items"),
        ("recommend --model_file={} --allow=table.csv", "allow"),
        ("recommend --model_file={} --deny=table.csv", "deny"),
    ],
)
def test_an_error_names_the_flag_of_its_table(refusal, model_file, command, flag):
    save(LOG.assign(timestamp=range(2, len(LOG) + 2)), "log.csv", "utf-8")
    save(ITEMS.assign(user_id="Zoë"), "table.csv", "cp1252")
    message = refusal(*(word.format(model_file) for word in command.split()))
    assert "table.csv is not UTF-8" in message
    assert f"--{flag}_encoding=cp1252" in message


def test_recommend_reads_three_tables_in_three_encodings(cli, model_file):
    Path("history.csv").write_text("user,item\nИван,i2\n", encoding="cp1251")
    Path("allow.csv").write_text("thé\n", encoding="utf-16")
    save(ITEMS, "items.csv", "utf-8")
    tables = ["--history=history.csv", "--allow=allow.csv", "--items_file=items.csv"]
    encodings = ["--history_encoding=cp1251", "--allow_encoding=utf-16"]
    _, row = cli("recommend", f"--model_file={model_file}", *tables, *encodings).splitlines()
    assert {"Иван", "thé", "Thé vert"} <= set(row.split(","))


def test_compare_reads_lists_in_their_own_encoding():
    log = LOG.sample(frac=1, random_state=0).assign(timestamp=range(2, len(LOG) + 2))
    save(log, "lists.csv", "utf-16")
    flags = {"since": len(log) * 9 // 10, "default_fit": False}
    from_file = hetrofair.compare(log, lists="lists.csv", lists_encoding="utf-16", **flags)
    from_frame = hetrofair.compare(log, lists=log, **flags)
    assert from_file.loc["lists", "ndcg@20"] == from_frame.loc["lists", "ndcg@20"]
