import csv
import io
import json
import multiprocessing
import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from helpers import COMMUNITIES, assert_same_lists, planted_log, python, reply_frame
from safetensors import safe_open

import recbole_hetrofair as hetrofair
from recbole_hetrofair.production.serving import scorer


def communities(items):
    return {int(item[1:]) % COMMUNITIES for item in items}


def test_known_new_and_unknown_users_in_one_batch(model):
    found = model.recommend(["u1", "ghost"], {"visitor": ["i2", "i6", "nothing"], "lost": ["nothing"]}, k=5)
    assert list(found) == ["user_id", "item_id", "rank", "score", "source"]
    assert found.groupby("user_id", sort=False)["source"].first().to_dict() == {
        "u1": "model",
        "ghost": "popular",
        "visitor": "history",
        "lost": "popular",
    }
    items = found.groupby("user_id")["item_id"].agg(list)
    assert (communities(items["u1"]), communities(items["visitor"])) == ({1}, {2})
    assert not {"i2", "i6"} & set(items["visitor"])
    counts = planted_log()["item_id"].value_counts()
    assert counts[items["ghost"]].tolist() == counts.tolist()[:5]
    assert found.attrs == {"unknown_users": 1, "unknown_items": 2}


def test_a_known_users_history_adds_to_the_stored_one(model):
    stored, given = model.history_of("u1"), ["i2", "i6"]
    known, new = model.recommend_one("u1", given, k=200), model.recommend_one("visitor", stored + given, k=200)
    assert known == new
    assert len(known.items) == 120 - 19 - 2


def test_a_history_as_a_log_is_ordered_by_its_times():
    log = planted_log().assign(time=range(80 * 19))
    model = hetrofair.fit(log, "LocalRidge", recency_power=1.0)
    history = pd.DataFrame({"user_id": 7, "item_id": ["i1", "i2"], "time": [2, 1]})
    assert model.recommend(history=history).equals(model.recommend(history={7: ["i2", "i1"]}))
    assert communities(model.recommend(history=history, k=3)["item_id"]) == {1}


def test_allow_and_deny_lists_filter_and_do_not_rescore(model):
    whole = model.recommend(["u1", "ghost"], k=200)
    allow, deny = [f"i{number}" for number in range(0, 120, 3)], ["i0", "i9", "unknown"]
    kept = whole[whole["item_id"].isin(allow) & ~whole["item_id"].isin(deny)].groupby("user_id").head(7)
    found = model.recommend(["u1", "ghost"], k=7, allow=allow, deny=deny)
    assert found[["item_id", "score"]].to_numpy().tolist() == kept[["item_id", "score"]].to_numpy().tolist()
    assert model.recommend(["u1"], allow=[]).empty


def test_explanations_name_the_items_that_led_there(model):
    found = model.recommend(history={"v": ["i0", "i4", "i1", "i5"]}, k=8, explain=True)
    assert all(
        communities(because[:1]) == communities([item]) for item, because in found[["item_id", "because"]].values
    )
    assert model.recommend(["ghost"], k=1, explain=True)["because"].tolist() == [[]]


def test_similar_items(model):
    found = model.similar(["i3", "i4"], k=6)
    assert list(found) == ["item_id", "similar_item_id", "rank", "score"]
    assert found.groupby("item_id")["similar_item_id"].agg(communities).to_dict() == {"i3": {3}, "i4": {0}}
    assert (found["item_id"] != found["similar_item_id"]).all()
    assert model.similar(k=1)["item_id"].nunique() == 120
    assert model.similar([]).empty
    with pytest.raises(hetrofair.HetroFairError, match="Unknown item 'nothing'"):
        model.similar("nothing")


def test_a_batch_on_threads_equals_one_user_at_a_time(model, monkeypatch):
    monkeypatch.setattr(scorer, "_CELLS_PER_PRODUCT", 121 * 16)
    monkeypatch.setattr(scorer, "_CELLS_PER_PASS", 121 * 5)
    for user, rows in model.recommend(threads=2).groupby("user_id"):
        assert_same_lists(rows, reply_frame(model.recommend_one(user), user))


def test_threads_forks_and_copies_give_equal_lists(model):
    expected = model.recommend()
    with ThreadPoolExecutor(4) as pool:
        assert all(found.equals(expected) for found in pool.map(lambda _: model.recommend(), range(12)))
    assert pickle.loads(pickle.dumps(model)).recommend().equals(expected)
    context = multiprocessing.get_context("fork")
    queue = context.SimpleQueue()
    child = context.Process(target=lambda: queue.put(model.recommend().equals(expected)))
    child.start()
    child.join(60)
    assert (child.exitcode, queue.get()) == (0, True)


def test_the_file_is_safetensors_and_is_mapped(model_files):
    with safe_open(model_files[0], "numpy") as file:
        assert file.metadata()["format_version"] == "4"
        assert file.get_tensor("item_vectors").shape == (121, 16)
    model = hetrofair.load(model_files[0])
    assert str(model_files[0]) in Path("/proc/self/maps").read_text()
    model.save("copy.model")
    assert hetrofair.load("copy.model").identity == model.identity


def test_any_damage_is_refused(model_files):
    whole, generator = model_files[0].read_bytes(), random.Random(0)
    header = int.from_bytes(whole[:8], "little")
    for _ in range(300):
        place = generator.randrange(generator.choice([header, len(whole)]))
        flipped = whole[:place] + bytes([whole[place] ^ 1 << generator.randrange(8)]) + whole[place + 1 :]
        Path("bad.model").write_bytes(generator.choice([flipped, flipped, whole[:place], whole + b"x"]))
        with pytest.raises(hetrofair.HetroFairError, match=r"damaged|Upgrade"):
            hetrofair.load("bad.model")


def test_the_command_needs_neither_recbole_nor_pytorch(model_files):
    code = (
        "import sys; from recbole_hetrofair.cli.main import main; assert main(sys.argv[1:]) == 0; print(*sys.modules)"
    )
    loaded = python(code, "recommend", f"--model_file={model_files[0]}", "--explain").split()
    assert not {"torch", "recbole", "numba"} & set(loaded)


def rows_of(printed):
    return list(csv.DictReader(io.StringIO(printed)))


@pytest.mark.parametrize(
    "listed",
    [
        "i6\ni10\n",
        "item_id\r\ni6\r\n\r\ni10",
        '\ufeff"i6"\n"i10"\n',
        "id;stock\ni6;1\ni10;2\n",
        '"item","x"\n"i6","1"\n"i10","2"',
        '{"sku":"i6"}\n{"sku":"i10"}',
    ],
)
def test_a_list_of_items_in_any_usual_form(model_files, cli, listed):
    Path("list").write_text(listed, encoding="utf-8")
    printed = cli("similar", f"--model_file={model_files[0]}", "--items=i2", "--allow=list")
    assert {row["similar_item_id"] for row in rows_of(printed)} == {"i6", "i10"}


def test_the_command_joins_titles_and_keeps_them_text(model_files, cli):
    Path("visits.csv").write_text("who,what\nv,i2\nv,i6\n")
    Path("items.csv").write_bytes('sku,title,score\ni10,"=Café, 1",5\n'.encode("cp1252"))
    Path("allow").write_text("i10\ni14\n")
    command = (
        "recommend",
        f"--model_file={model_files[1]}",
        "--history=visits.csv",
        "--user_column=who",
        "--item_column=what",
    )
    command += "--items_file=items.csv", "--items_encoding=cp1252", "--allow=allow", "--explain"
    rows = {row["item_id"]: row for row in rows_of(cli(*command))}
    assert (rows["i10"]["title"], rows["i10"]["item_score"], rows["i14"]["title"]) == ("'=Café, 1", "5", "")
    assert set(rows["i10"]["because"].split(" | ")) == {"i2", "i6"}
    cli(*command, "--output=top.jsonl")
    cli(*command, "--output=top.parquet")
    lines = list(map(json.loads, Path("top.jsonl").read_text().splitlines()))
    assert {line["title"] for line in lines} == set(pd.read_parquet("top.parquet")["title"]) == {"=Café, 1", ""}


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--k=0", "k=0 is refused"),
        ("--deny=absent", "does not exist"),
        ("--items_file=log.csv", "--items_column"),
        ("--history=top.csv", "also an input"),
        ("--checkpoint=x", "Give either"),
    ],
)
def test_bad_input_leaves_the_output_as_it_was(model_files, refusal, flag, message):
    Path("log.csv").write_text("a,b\n1,2\n")
    Path("top.csv").write_text("before")
    assert message in refusal("recommend", f"--model_file={model_files[0]}", "--output=top.csv", flag)
    assert Path("top.csv").read_text() == "before"
