"""The rules that all commands share: outputs spare inputs, no flag is dropped in silence, and advice works."""

import ast
import itertools
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import FAULTS, QUICK, ROOT, flags, planted_log, shop_catalog

import recbole_hetrofair as hetrofair
from recbole_hetrofair.cli import grammar
from recbole_hetrofair.cli.main import main
from recbole_hetrofair.config.build import build_config
from recbole_hetrofair.config.keys import known_keys

FIT = "fit --model=LocalRidge --output=new.model"
REC = "recommend --model_file=m.model --users=u1"


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    planted_log().to_csv(folder / "log.csv", index=False)
    hetrofair.fit(planted_log(), "LocalRidge", output=folder / "m.model", name="d", data_path=folder / "datasets")
    result = hetrofair.run(dataset="d", data_path=folder / "datasets", checkpoint_dir=folder, **QUICK)
    Path(result["checkpoint"]).rename(folder / "c.pth")
    hetrofair.export(folder / "c.pth", folder / "e.npz")
    for name in ("test", "history"):
        planted_log()[::7].to_csv(folder / f"{name}.csv", index=False)
    for name in ("items", "allow", "deny", "meta", "catalog"):
        shop_catalog().to_csv(folder / f"{name}.csv", index=False)
    (folder / "config.yaml").write_text("seed: 1\n")
    (folder / "space.yaml").write_text("delta: [0.3]\n")
    return folder


@pytest.fixture(autouse=True)
def in_shop(shop, isolated):
    shutil.copytree(shop, ".", dirs_exist_ok=True)


TABLES = "--items_file=items.csv --allow=allow.csv --deny=deny.csv"
DATASET = ["datasets/d/d.train.inter", "datasets/d/hetrofair.json"]
# A command with all of its inputs; inputs that it does not name; and its outputs.
COMMANDS = [
    (
        f"{FIT} log.csv --test=test.csv --meta=meta.csv --catalog=catalog.csv --items_file=items.csv "
        "--config_files=config.yaml",
        [],
        ["output", "page", "result_file"],
    ),
    (f"{FIT} --dataset=d", DATASET, ["output", "page", "result_file"]),
    ("refresh log.csv --catalog=catalog.csv --model_file=./m.model", [], ["output"]),
    (f"recommend --model_file=m.model --history=history.csv {TABLES}", [], ["output"]),
    ("recommend --checkpoint=c.pth --items_file=items.csv", [], ["output"]),
    (f"similar --model_file=m.model {TABLES}", [], ["output"]),
    ("run --dataset=d --config_files=config.yaml --resume=c.pth", DATASET, ["result_file"]),
    ("tune --dataset=d --config_files=config.yaml --params_file=space.yaml", DATASET, ["result_file"]),
    ("export --checkpoint=c.pth --data_path=datasets", DATASET, ["output"]),
    ("audit --checkpoint=c.pth --items_file=items.csv --data_path=datasets", DATASET, ["page", "result_file"]),
    ("audit --embeddings=e.npz --dataset=d", DATASET, ["page", "result_file"]),
    ("import-checkpoint c.pth --allow_pickle", [], ["output"]),
]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(("command", "implied", "outputs"), COMMANDS, ids=[row[0][:28] for row in COMMANDS])
def test_no_output_replaces_an_input_or_another_output(refusal, command, implied, outputs):
    named = [name for name in re.findall(r"[ =](\w+\.\w+)", command) if Path(name).exists()]
    for number, name in enumerate([*named, *implied]):
        Path(f"soft{number}.csv").symlink_to(name)
        Path(f"hard{number}.csv").hardlink_to(name)
    before = contents()
    for (number, name), output in itertools.product(enumerate([*named, *implied]), outputs):
        for spelling in (name, f"datasets/../{name}", f"soft{number}.csv", f"hard{number}.csv"):
            assert "also an input" in refusal(*command.split(), f"--{output}={spelling}")
    for first, second in itertools.combinations(outputs, 2):
        assert "would replace" in refusal(*command.split(), f"--{first}=twice", f"--{second}=./twice")
    assert contents() == before


def test_inputs_in_folders_and_outputs_that_are_folders(refusal):
    Path("parts").mkdir()
    shutil.copy("log.csv", "parts/a.csv")
    assert "also an input" in refusal(*FIT.split(), "parts", "--result_file=parts/a.csv")
    assert "also an input" in refusal("convert", "datasets/d/d.train.inter", "--name=d", "--overwrite")
    shutil.copy("config.yaml", "parts/best.yaml")
    assert "also an input" in refusal("tune", "-d", "d", "--config_files=parts/best.yaml", "--output=parts")
    Path("config.yaml").write_text("result_file: log.csv\n")
    assert "also an input" in refusal(*FIT.split(), "log.csv", "--config_files=config.yaml")
    with pytest.raises(hetrofair.HetroFairError, match="also an input"):
        hetrofair.fit("log.csv", result_file="log.csv")


def test_a_repeated_flag_adds_up_or_is_warned_of(cli, caplog, refusal):
    assert len(cli(*REC.split(), "--users=u2", "--k=9", "--k=2").splitlines()) == 1 + 2 * 2
    assert "--k is given twice" in caplog.text
    assert "given twice" in refusal("run", "-d", "d", "--epochs=1", "--epochs=2")
    cli("convert", "test.csv", "--name=e", "--test=log.csv", "--test=log.csv")


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        (f"{REC} --items_column=id", "items_column"),
        (f"{REC} --raw --output=top.jsonl", "raw"),
        (f"{REC} --encoding=cp1251", "encoding"),
        (f"{REC} --deny_sheet=x", "deny_sheet"),
        ("convert log.csv --name=e --sheet=x", "sheet"),
        ("convert log.csv --name=e --member=x", "member"),
        ("convert test.csv --name=e --test=log.csv --test_ratio=0.5", "test_ratio"),
        ("convert log.csv --name=e --category_column=x", "category_column"),
        (f"{FIT} log.csv --horizon=1d", "horizon"),
        (f"{FIT} log.csv --new_item_share=0.1", "new_item_share"),
        (f"{FIT} log.csv --items_file=items.csv", "items_file"),
        ("audit --checkpoint=c.pth --allow_missing", "allow_missing"),
    ],
)
def test_an_idle_flag_is_warned_of(cli, caplog, command, flag):
    cli(*command.split())
    assert f"--{flag} has no effect" in caplog.text


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{REC} --min_rating=4", "describes the log of --history"),
        ("run -d d --k_core=3", "belongs to `fit`, `compare` and `convert`"),
        (f"{FIT} log.csv --users=u1", "belongs to `recommend`"),
        ("serve --model_file=m.model --k=3", "belongs to `recommend` and `similar`"),
    ],
)
def test_a_misplaced_flag_says_where_it_belongs(refusal, command, message):
    assert message in refusal(*command.split())


def test_a_log_may_follow_a_switch_and_stand_among_flags(cli):
    assert "Read 1740 lines" in cli(*FIT.split(), "--skip_bad_rows", "log.csv", "--ridge", "20", "test.csv")


def write_awkward_files():
    log, items = planted_log().assign(rating=5), shop_catalog()
    for name, table in (("log", log), ("items", items)):
        text = table.to_csv(index=False)
        header, first, rest = text.split("\n", 2)
        Path(f"{name}-short-row.csv").write_text(f"{text}x\n")
        Path(f"{name}-above.csv").write_text(f"{first}\n{header}\n{rest}")
        Path(f"{name}-open-quote.csv").write_text(f'{header}\n"{first}\n{rest}')
        Path(f"{name}-cyrillic.csv").write_bytes((text + "Иван" + first).encode("cp1251"))
        table.rename(columns={"item_id": "thing"}).to_csv(f"{name}-thing.csv", index=False)
        with pd.ExcelWriter(f"{name}-sheets.xlsx") as book:
            for sheet in ("Data", "More"):
                table.to_excel(book, sheet_name=sheet, index=False)
        Path(name).mkdir()
        for file in ("a.csv", "b.csv"):
            Path(name, file).write_text(text)
        shutil.make_archive(f"{name}-two", "zip", name)


AWKWARD = ("short-row.csv", "above.csv", "open-quote.csv", "cyrillic.csv", "thing.csv", "sheets.xlsx", "two.zip")
READERS = {
    "convert {} --name=e --overwrite": "log",
    f"{FIT} {{}}": "log",
    "refresh {} --model_file=m.model --output=new.model": "log",
    "recommend --model_file=m.model --history={}": "log",
    f"{REC} --items_file={{}}": "items",
    "recommend --model_file=m.model --history=history.csv --deny={}": "items",
    "similar --model_file=m.model --items=i1 --allow={}": "items",
    f"{FIT} log.csv --page=p.html --items_file={{}}": "items",
    f"{FIT} log.csv --catalog={{}}": "items",
    "convert log.csv --name=e --overwrite --meta={}": "items",
    "audit --checkpoint=c.pth --page=p.html --items_file={}": "items",
}
# What a user would fill in where the message gives no value.
VALUES = {"sheet": "Data", "member": "a.csv", "encoding": "cp1251", "column": "thing", "rows": "true"}


def follow(command, capsys, depth=0):
    """Each flag that the message names is taken, and one of them leads to success."""
    if main(command) == 0:
        return True
    message = capsys.readouterr().err.rpartition("error: ")[2]
    advice = {}
    for flag, value in re.findall(r"(--\w+)(?:=([^\s,)']*[^\s,.)']))?", message):
        advice.setdefault(flag, value if value not in ("", "NAME") else VALUES.get(re.split("[-_]", flag)[-1]))
    assert advice, message
    assert depth < 3, message
    solved = False
    for flag, value in advice.items():
        assert value is not None, message
        if main([*command, f"{flag}={value}"]) == 0:
            solved = True
            continue
        assert capsys.readouterr().err.rpartition("error: ")[2] != message
        solved |= follow([*command, f"{flag}={value}"], capsys, depth + 1)
    return solved


@pytest.mark.parametrize("command", READERS)
@pytest.mark.slow
def test_following_any_message_about_a_file_works(command, capsys):
    write_awkward_files()
    for ending in AWKWARD:
        assert follow(command.format(f"{READERS[command]}-{ending}").split(), capsys), ending


@pytest.mark.parametrize("file", ["items-empty-id.csv", "items-two-sheets.xlsx"])
def test_following_the_advice_on_a_table_of_titles_works(file, capsys, monkeypatch):
    monkeypatch.setitem(
        VALUES, "sheet", pd.ExcelFile(FAULTS / "items-two-sheets.xlsx", engine="calamine").sheet_names[0]
    )
    assert follow([*REC.split(), f"--items_file={FAULTS / file}"], capsys)


def test_every_flag_in_a_message_exists():
    parsers = {name: grammar.command_parser(name) for name in grammar.COMMANDS}
    grammar.add_history_flags(parsers["recommend"])
    known = set().union(*map(grammar.flags_of, parsers.values()))
    known |= set(flags(dict.fromkeys(known_keys(build_config(dataset="d", settings={"preset": "fair"})), "")))
    known = {flag.rstrip("=") for flag in known} | {"--r", "--version"}
    examples = {"--key", "--setting", "--switch", "--long"}
    for path in (ROOT / "recbole_hetrofair").rglob("*.py"):
        texts = [node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant)]
        named = {flag for text in texts if isinstance(text, str) for flag in re.findall(r"(?<![\w-])--[a-z]\w*", text)}
        assert named - known - examples == set(), path
