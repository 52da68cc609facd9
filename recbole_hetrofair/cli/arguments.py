"""The command line's grammar."""

import argparse
import csv
import pkgutil
import re
import sys
from collections.abc import Sequence
from typing import Any, Literal, get_args, get_origin

from recbole_hetrofair.common.errors import HetroFairError, unknown
from recbole_hetrofair.version import __version__

# These pass every other --key=value on as a setting.
_TAKE_SETTINGS = ("fit", "run", "tune", "study", "audit", "stats")
# Flags that come from a class are added only for the command that runs, since pydantic is slow to import.
_OPTION_CLASSES = {
    **dict.fromkeys(("convert", "fit"), "data.options:ConvertOptions"),
    "tune": "search.options:SearchOptions",
}
_SETTINGS_NOTE = "Any other --key=value is a setting, ours or RecBole's: see docs/settings.md."


def _comma_list(text: str) -> list[str]:
    """Quoted as in CSV where an entry holds a comma."""
    try:
        return next(csv.reader([text]), [])
    except csv.Error:
        return text.split(",")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.strip("[]").split(",")]


def _seeds(text: str) -> list[int]:
    return [int(seed) for seed in _names(text)]


def _add_fields(parser: argparse.ArgumentParser, options: str) -> None:
    for name, field in pkgutil.resolve_name(f"recbole_hetrofair.{options}").model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        choices = next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), None)
        switch: dict[str, Any] = {"nargs": "?", "const": "true"} if bool in kinds else {}
        default = f" (default {field.default})" if field.default else ""
        parser.add_argument(f"--{name}", choices=choices, help=f"{field.description}{default}", **switch)


def _add_switch(parser: argparse.ArgumentParser, flag: str, text: str) -> None:
    def boolean(word: str) -> bool:
        if word.lower() not in ("true", "false"):
            raise ValueError(word)
        return word.lower() == "true"

    parser.add_argument(flag, nargs="?", const=True, type=boolean, metavar="BOOL", help=text)


def _add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--model", "-m", help="HetroFair (default), LocalRidge, r-AdjNorm, APDA, PopGo, Reg, PC, or RecBole's"
    )
    parser.add_argument("--dataset", "-d", help="ml-100k, one of the paper's six, or a converted one")
    parser.add_argument("--config_files", help="YAML files, separated by spaces or commas")
    parser.add_argument("--protocol", help="holdout (the default), or paper, which selects on test data")
    parser.add_argument("--preset", help="fast, fair or frontier")
    parser.add_argument("--result_file", help="write the result as JSON")


def build_parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    root = argparse.ArgumentParser("hetrofair", description="Recommendation that is fair to long-tail items.")
    root.add_argument("--version", action="version", version=__version__)
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, reads_data: bool = True) -> argparse.ArgumentParser:
        note = _SETTINGS_NOTE if name in _TAKE_SETTINGS else None
        parser = commands.add_parser(
            name,
            help=text,
            description=text,
            epilog=note,
            allow_abbrev=False,
            conflict_handler="resolve",
            argument_default=argparse.SUPPRESS,
        )
        if reads_data:
            parser.add_argument("--data_path", help="the folder that holds the datasets' folders")
        return parser

    fit = command("fit", "from a log to one model file that has learned from all of it")
    fit.add_argument("source", nargs="*", default=[], metavar="LOG", help="files, as for convert; or give --dataset")
    fit.add_argument("--output", required=True, help="the model file")
    fit.add_argument("--test", metavar="FILE", help="test rows, instead of a split")
    fit.add_argument("--meta", metavar="FILE", help="item categories")
    fit.add_argument("--name", help="also keep the converted dataset, under this name")
    _add_run_arguments(fit)

    run = command("run", "train a model and test it")
    _add_run_arguments(run)
    run.add_argument("--resume", metavar="CHECKPOINT", help="go on from a checkpoint, with its settings")

    prepare = command("prepare", "write the paper's datasets as atomic files")
    prepare.add_argument("names", nargs="*", default=[], metavar="NAME")
    _add_switch(prepare, "--all", "all six")
    prepare.add_argument("--data_source", help="an address or folder in place of the paper's repository")

    convert = command("convert", "make a dataset from your own interaction log")
    convert.add_argument("source", nargs="+", metavar="FILE", help="files, folders or archives; - is standard input")
    convert.add_argument("--name", required=True, help="the dataset's name")
    convert.add_argument("--test", metavar="FILE", help="test rows, instead of a split")
    convert.add_argument("--meta", metavar="FILE", help="item categories")

    stats = command("stats", "users, items, interactions, density and homophily")
    stats.add_argument("--dataset", "-d", help="by default, the paper's six")
    _add_switch(stats, "--json", "print JSON")

    tune = command("tune", "search settings with Ray Tune; the same command resumes")
    _add_run_arguments(tune)
    tune.add_argument("--params_file", help="a YAML space or a RecBole hyper.test file; by default the model's own")
    tune.add_argument("--objective", help="a validation metric, or several with commas for a Pareto front")
    tune.add_argument("--output", help="the search's folder")

    study = command("study", "run a grid of models x datasets x settings x seeds")
    study.add_argument("name_or_file", metavar="NAME_OR_FILE")
    study.add_argument("--output", help="the folder for result files (default results/NAME)")
    study.add_argument("--datasets", type=_names, help="instead of the study's own")
    study.add_argument("--seeds", type=_seeds, help="instead of the study's own")
    study.add_argument("--models", type=_names, help="only these of the study's models")
    study.add_argument("--ray_address", help="run the cells on Ray: local, or a cluster's address")
    study.add_argument("--config_files", help="YAML files with settings for every cell")

    report = command("report", "tables and figures from result files", reads_data=False)
    report.add_argument("folder", metavar="FOLDER")
    report.add_argument("--output", help="default FOLDER/report")
    report.add_argument("--figures", type=_names, help="write only these, named as their files are, without .png")
    report.add_argument("--baseline", help="the row that paired tests compare with (default LightGCN)")

    recommend = command("recommend", "top-k lists with the original ids")
    recommend.add_argument("--model_file", help="from `fit`")
    recommend.add_argument("--checkpoint", help="from `run`, instead of a model file")
    recommend.add_argument("--users", type=_comma_list, help='ids with commas between, quoted as in CSV: a,"b,c"')
    recommend.add_argument("--history", metavar="LOG", help="of new or known users; convert's flags describe it")
    recommend.add_argument("--k", type=int, help="items for each user (default 10; from a checkpoint, 20)")
    _add_switch(recommend, "--explain", "add the items of the history that contributed most")

    similar = command("similar", "the items most like each item", reads_data=False)
    similar.add_argument("--model_file", required=True)
    similar.add_argument("--items", type=_comma_list, help="ids with commas between; by default all")
    similar.add_argument("--k", type=int, help="for each item (default 10)")
    for parser in (recommend, similar):
        parser.add_argument("--allow", metavar="FILE", help="list only these items, given one a line")
        parser.add_argument("--deny", metavar="FILE", help="never list these items")
        parser.add_argument("--output", help="a .csv, .jsonl or .parquet file; by default CSV is printed")
        parser.add_argument("--encoding", help="of files that are neither Unicode nor Western")
        _add_switch(parser, "--raw", "in CSV, do not guard text that a spreadsheet would run as a formula")

    serve = command("serve", "answer over HTTP, and follow the model file as it is replaced", reads_data=False)
    serve.add_argument("--model_file", required=True)
    serve.add_argument("--host", help="default 127.0.0.1; any other than loopback needs HETROFAIR_TOKEN")
    serve.add_argument("--port", type=int, help="default 8000")
    serve.add_argument("--workers", type=int, help="processes (default 1)")
    _add_switch(serve, "--allow_unauthenticated", "listen beyond loopback without a token")

    export = command("export", "write user and item vectors for a vector index")
    export.add_argument("--checkpoint", required=True)
    export.add_argument("--output", required=True, help="a .npz file")
    _add_switch(export, "--model_only", "leave out the blend and the compensation")

    audit = command("audit", "accuracy and fairness of a checkpoint, or of any library's embeddings")
    audit.add_argument("--checkpoint")
    audit.add_argument("--embeddings", help="a .npz file with user_ids, item_ids, user_vectors and item_vectors")
    audit.add_argument("--dataset", "-d")
    audit.add_argument("--result_file", help="write the result as JSON")
    _add_switch(audit, "--allow_missing", "go on where ids have no vector")

    importing = command("import-checkpoint", "unpickle a checkpoint of RecBole alone, and write it in our format")
    importing.add_argument("checkpoint", metavar="FILE")
    importing.add_argument("--output", required=True)
    _add_switch(importing, "--allow_pickle", "required: unpickling runs any code that the file holds")
    for parser in (fit, audit):
        parser.add_argument("--page", metavar="FILE", help="also write one HTML page with the figures and sample lists")
    for parser in (fit, audit, recommend, similar):
        parser.add_argument(
            "--items_file", metavar="FILE", help="a table of items, with titles or other columns to show"
        )
        parser.add_argument("--items_column", help="the column of that table that holds the ids")
    for parser in (recommend, export):
        parser.add_argument("--threads", type=int, help="by default, all cores")
    return root, dict(commands.choices)


def _settings(words: Sequence[str]) -> dict[str, str]:
    """`--key=value` and `--key value`; a key alone means true."""
    settings: dict[str, str] = {}
    pending = list(words)
    while pending:
        word = pending.pop(0)
        if not re.match(r"--\w", word):
            raise HetroFairError(f"Unexpected {word!r}. Settings are written --key=value; quote a value with spaces.")
        key, has_value, value = word[2:].partition("=")
        if not has_value:
            value = pending.pop(0) if pending and not pending[0].startswith("--") else "true"
        if settings.setdefault(key, value) != value:
            raise HetroFairError(f"--{key} is given twice, with different values. Keep one.")
    return settings


def _joined(argv: Sequence[str], commands: dict[str, argparse.ArgumentParser]) -> list[str]:
    """In `fit`, the value of `--setting value` must not be taken for a log."""
    words = list(argv)
    if words[:1] == ["fit"]:
        flags = {"--help", *re.findall(r"--\w+", commands["fit"].format_usage())}
        for place in reversed(range(len(words) - 1)):
            if (
                re.fullmatch(r"--\w+", words[place])
                and words[place] not in flags
                and not words[place + 1].startswith("--")
            ):
                words[place : place + 2] = ["=".join(words[place : place + 2])]
    return words


def parse(argv: Sequence[str] | None) -> tuple[str, dict[str, Any]]:
    """The command, and its arguments by name."""
    root, commands = build_parser()
    argv = sys.argv[1:] if argv is None else argv
    if argv and argv[0] in _OPTION_CLASSES:
        _add_fields(commands[argv[0]], _OPTION_CLASSES[argv[0]])
    elif argv and argv[0] == "recommend" and any(word.partition("=")[0] == "--history" for word in argv):
        _add_fields(commands["recommend"], "data.readers.options:ReadOptions")
    known, rest = root.parse_known_args(_joined(argv, commands))
    arguments, settings = vars(known), _settings(rest)
    command = arguments.pop("command")
    if settings and command not in _TAKE_SETTINGS:
        flags = re.findall(r"--\w+", commands[command].format_usage())
        raise unknown("option", f"--{next(iter(settings))}", flags, f"`hetrofair {command} --help` lists them.")
    return command, settings | arguments
