"""The commands and their flags."""

import argparse
import pkgutil
from collections.abc import Callable, Iterable
from typing import Any, Literal, get_args, get_origin

from recbole_hetrofair.core.common import flags
from recbole_hetrofair.core.common.spreadsheets import comma_list
from recbole_hetrofair.version import __version__

# These pass every other --key=value on as a setting.
TAKE_SETTINGS = ("fit", "compare", "run", "tune", "study", "audit", "stats")
_SETTINGS_NOTE = "Any other --key=value is a setting, ours or RecBole's: see docs/settings.md."
_SIDE_NOTE = "A table beside the log has its own flags for {options}, as in --{example}_sheet."

# Classes of options, by name, so that each is imported only for a command that needs it.
_CONVERT_OPTIONS = "core.data.options:ConvertOptions"
_HISTORY_OPTIONS = "core.data.options:HistoryOptions"
_CATALOG_OPTIONS = "production.catalog.catalog:CatalogOptions"
_SEARCH_OPTIONS = "experiments.search.options:SearchOptions"
_REFRESH_FILTER_FLAGS = ("min_rating", "events", "exclude_users")
_FILTER_FLAGS = (*_REFRESH_FILTER_FLAGS, "k_core")
_COLUMN_FLAGS = ("user_column", "item_column", "time_column", "rating_column", "event_column")
_SPLIT_FLAGS = ("split", "split_at", "test_ratio", "seed", "test_encoding")
_DATASET_FLAGS = ("overwrite", "category_column", "meta_item_column")
# For the tables of a command that reads no log.
PLAIN_FILE_FLAGS = (*flags.PARSING_OPTIONS, "id_spaces", "skip_bad_rows", "max_unpacked_gb")

Group = argparse._ActionsContainer


class _Store(argparse.Action):
    """Stores a flag's value. What a repeated flag does is decided in core/common/flags.py."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, option: str | None = None) -> None:
        is_positional = not self.option_strings
        if is_positional:
            setattr(namespace, self.dest, value)
            return
        if self.dest in flags.ADDITIVE and not isinstance(value, list):
            value = [value]
        if hasattr(namespace, self.dest):
            value = flags.repeated(self.dest, getattr(namespace, self.dest), value)
        setattr(namespace, self.dest, value)


def _parse_names(text: str) -> list[str]:
    return [name.strip() for name in text.strip("[]").split(",")]


def _parse_seeds(text: str) -> list[int]:
    return [int(seed) for seed in _parse_names(text)]


def _parse_boolean(word: str) -> bool:
    if word.lower() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"{word!r} is neither true nor false. Put a file's name before the flags")
    return word.lower() == "true"


def _add_switch(group: Group, flag: str, text: str) -> None:
    group.add_argument(flag, nargs="?", const=True, type=_parse_boolean, metavar="BOOL", help=text)


def _literal_values(types: Iterable[Any]) -> list[Any]:
    """Return the values that the Literal types among these allow."""
    literals = [annotation for annotation in types if get_origin(annotation) is Literal]
    return [value for literal in literals for value in get_args(literal)]


def _add_fields(group: Group, options: str, only: Iterable[str] | None = None, without: Iterable[str] = ()) -> None:
    """Add a flag for each field of a class of options. That class checks the values later."""
    fields = pkgutil.resolve_name(f"recbole_hetrofair.{options}").model_fields
    names = only or [name for name in fields if name not in without]
    for name in names:
        field = fields[name]
        types = (field.annotation, *get_args(field.annotation))  # with the members of a union
        details: dict[str, Any] = {"help": field.description.replace("%", "%%")}
        if field.default:
            details["help"] += f" (default {field.default})"
        if bool in types:
            details |= {"nargs": "?", "const": "true", "metavar": "BOOL"}
        elif name == "share":  # its commas separate the values of one condition
            details["metavar"] = "COLUMN=VALUE:SHARE"
        elif name in flags.ADDITIVE:
            details |= {"type": comma_list, "metavar": "A,B"}
        elif choices := _literal_values(types):
            details["choices"] = choices
        else:
            details["metavar"] = "NAME" if name.endswith("_column") else "VALUE"
        group.add_argument(f"--{name}", **details)


def _add_side_tables(parser: argparse.ArgumentParser, *sides: str) -> None:
    """Add the flags of each table beside the log, such as --items_sheet. The help has one note in their place."""
    for side in sides:
        for option in flags.FILE_OPTIONS:
            name = f"--{flags.side_flag(side, option)}"
            if name not in parser._option_string_actions:
                parser.add_argument(name, help=argparse.SUPPRESS)
    note = _SIDE_NOTE.format(options=", ".join(flags.PARSING_OPTIONS), example=sides[0])
    parser.epilog = f"{note} {parser.epilog or ''}"


def _add_data_path(group: Group) -> None:
    group.add_argument("--data_path", metavar="FOLDER", help="the folder that holds the datasets' folders")


def _add_threads(group: Group) -> None:
    group.add_argument("--threads", type=int, help="by default, all cores")


def _add_device(group: Group) -> None:
    _add_switch(group, "--use_gpu", "false computes a checkpoint's model on the CPU")
    group.add_argument("--gpu_id", metavar="N", help="the GPU for a checkpoint's model; by default the first")


def _add_items_file(group: Group) -> None:
    group.add_argument("--items_file", metavar="FILE", help="a table of items, with titles or other columns to show")
    group.add_argument("--items_column", metavar="NAME", help="the column of that table that holds the ids")


def _add_page(group: Group) -> None:
    group.add_argument("--page", metavar="FILE", help="also write one HTML page with the metrics and sample lists")


def _add_own_model(group: Group) -> None:
    group.add_argument("--model", "-m", metavar="FILE.py:CLASS", help="the checkpoint's model, if it is your own")
    group.add_argument("--loss_type", metavar="FILE.py:CLASS", help="its loss, if it is your own")
    group.add_argument("--aux_loss", metavar="FILE.py:CLASS", help="its auxiliary losses, if any is your own")


def _add_training_flags(group: Group) -> None:
    models = (
        "HetroFair (default), MF, LocalRidge, r-AdjNorm, APDA, PopGo, Reg, PC, IPS-CN, MACR, PD, DICE, BC, DirectAU, "
        "MultBiW, TTEN, SimGCL, XSimGCL, PAAC, RecBole's, or FILE.py:CLASS"
    )
    losses = "BPR, softmax, popgo, ips, macr, pd, pda, dice, bc, directau, multbiw, tten, or FILE.py:CLASS"
    group.add_argument("--model", "-m", help=models)
    group.add_argument("--loss_type", help=losses)
    group.add_argument("--aux_loss", help="to add, with commas between: reg, simgcl, xsimgcl, paac, or FILE.py:CLASS")
    group.add_argument("--dataset", "-d", help="ml-100k, another built-in one, or a converted one")
    group.add_argument("--config_files", metavar="FILES", help="YAML files, separated by spaces or commas")
    group.add_argument("--protocol", help="holdout (the default), or paper, which selects on test data")
    group.add_argument("--preset", help="fast, fair or frontier")
    group.add_argument("--result_file", metavar="FILE", help="write the result as JSON")
    _add_data_path(group)


def _add_reading_groups(parser: argparse.ArgumentParser, filter_flags: Iterable[str]) -> None:
    rows = parser.add_argument_group("which rows count")
    _add_fields(rows, _CONVERT_OPTIONS, only=filter_flags)
    columns = parser.add_argument_group("columns, where their names are unusual")
    _add_fields(columns, _CONVERT_OPTIONS, only=_COLUMN_FLAGS)
    reading = parser.add_argument_group("reading a file; an error names the flag that it needs")
    _add_fields(reading, _HISTORY_OPTIONS, without=(*_FILTER_FLAGS, *_COLUMN_FLAGS, *_DATASET_FLAGS))


def _add_include_users(group: Group) -> None:
    group.add_argument(
        "--include_users", type=comma_list, metavar="A,B", help="lift the model file's exclusion of these"
    )


def _add_catalog_group(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the catalogue")
    group.add_argument("--catalog_column", metavar="NAME", help="its column that holds the ids")
    _add_fields(group, _CATALOG_OPTIONS)


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hetrofair fit LOG... --output=FILE [flags]"
    first = parser.add_argument_group("what most fits need")
    first.add_argument("source", nargs="*", default=[], metavar="LOG", help="files with a user and an item column")
    first.add_argument("--output", required=True, metavar="FILE", help="the model file")
    first.add_argument("--model", "-m", help="HetroFair (default), or LocalRidge, which is much quicker")
    first.add_argument("--catalog", metavar="FILE", help="a table of items: their text, new items, and filters")
    first.add_argument("--accuracy_budget", metavar="SHARE", help="that may go for more even exposure (default 0.03)")
    first.add_argument("--horizon", metavar="TIME", help="how long a model is in use, such as 1d; it is judged so")
    _add_switch(first, "--repeats", "let lists hold what a user has had, for goods that are bought again")
    _add_page(first)
    _add_switch(first, "--verbose", "print every epoch, every choice and where every line went")
    _add_reading_groups(parser, _FILTER_FLAGS)
    _add_catalog_group(parser)
    split = parser.add_argument_group("a split in place of the replay")
    _add_fields(split, _CONVERT_OPTIONS, only=_SPLIT_FLAGS)
    split.add_argument("--test", metavar="FILE", help="the test rows")
    more = parser.add_argument_group("datasets, settings and further files")
    more.add_argument("--dataset", "-d", help="in place of a log: ml-100k, another built-in one, or a converted one")
    more.add_argument("--name", help="also keep the converted dataset, under this name")
    _add_data_path(more)
    more.add_argument("--meta", metavar="FILE", help="item categories for that dataset")
    _add_fields(more, _CONVERT_OPTIONS, only=_DATASET_FLAGS)
    more.add_argument("--preset", help="fair (default) or fast")
    more.add_argument("--config_files", metavar="FILES", help="YAML files, separated by spaces or commas")
    more.add_argument("--result_file", metavar="FILE", help="write the metrics as JSON")
    _add_switch(more, "--force", "replace the model file even if the log lacks much of what that has")
    _add_include_users(more)
    _add_items_file(more)
    _add_side_tables(parser, "catalog", "items", "meta")


def _refresh(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hetrofair refresh LOG... --model_file=FILE [flags]"
    parser.add_argument("log", nargs="+", metavar="LOG", help="the whole current log")
    parser.add_argument("--model_file", required=True, metavar="FILE", help="it remembers the flags of its fit")
    parser.add_argument("--output", metavar="FILE", help="by default the model file is replaced")
    parser.add_argument("--catalog", metavar="FILE", help="a newer catalogue")
    _add_switch(parser, "--force", "only warn of a log or a catalogue that would give a much worse model")
    _add_include_users(parser)
    _add_threads(parser)
    _add_switch(parser, "--verbose", "print every step")
    _add_reading_groups(parser, _REFRESH_FILTER_FLAGS)
    _add_catalog_group(parser)
    _add_side_tables(parser, "catalog")


def _compare(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hetrofair compare LOG... [--models=A,B] [--lists=FILE --since=DATE] [flags]"
    parser.add_argument("log", nargs="+", metavar="LOG", help="files with a user, an item and a time column")
    parser.add_argument("--models", type=_parse_names, help="ours, RecBole's general and sequential ones, or your own")
    parser.add_argument("--lists", metavar="FILE", help="lists in the columns that `recommend` writes; may be repeated")
    parser.add_argument("--model_file", metavar="FILE", help="from a `fit` on earlier rows")
    parser.add_argument("--since", metavar="DATE", help="judge on all rows from then on; those files were made before")
    parser.add_argument("--horizon", metavar="TIME", help="the length of the windows, such as 1d")
    _add_switch(parser, "--repeats", "let lists hold what a user has had")
    _add_switch(parser, "--default_fit", "false leaves our default fit out")
    parser.add_argument("--page", metavar="FILE", help="also write the tables as one HTML page")
    parser.add_argument("--result_file", metavar="FILE", help="write the metrics as JSON")
    parser.add_argument("--config_files", metavar="FILES", help="YAML files, for all models or the one that each names")
    _add_switch(parser, "--verbose", "print every epoch and every choice")
    _add_reading_groups(parser, _FILTER_FLAGS)
    _add_side_tables(parser, "lists")


def _run(parser: argparse.ArgumentParser) -> None:
    _add_training_flags(parser)
    parser.add_argument("--resume", metavar="CHECKPOINT", help="go on from a checkpoint, with its settings")
    _add_switch(parser, "--saved", "false keeps no checkpoint")


def _prepare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", default=[], metavar="NAME")
    _add_switch(parser, "--all", "all six")
    parser.add_argument("--data_source", help="an address or folder in place of the paper's repository")
    _add_data_path(parser)


def _convert(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="+", metavar="FILE", help="files, folders or archives; - is standard input")
    parser.add_argument("--name", required=True, help="the dataset's name")
    parser.add_argument("--test", metavar="FILE", help="test rows, instead of a split")
    parser.add_argument("--valid", metavar="FILE", help="validation rows, beside --test")
    parser.add_argument("--named_test", metavar="NAME=FILE", help="a further test; it may be repeated")
    parser.add_argument("--meta", metavar="FILE", help="item categories")
    _add_data_path(parser)
    _add_fields(parser, _CONVERT_OPTIONS, only=(*_SPLIT_FLAGS, *_DATASET_FLAGS))
    _add_reading_groups(parser, _FILTER_FLAGS)
    _add_side_tables(parser, "meta")


def _stats(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dataset", "-d", help="by default, the paper's six")
    _add_switch(parser, "--json", "print JSON")
    _add_data_path(parser)


def _tune(parser: argparse.ArgumentParser) -> None:
    _add_training_flags(parser)
    parser.add_argument("--params_file", help="a YAML space or a RecBole hyper.test file; by default the model's own")
    parser.add_argument("--objective", help="a validation metric, or several with commas for a Pareto front")
    parser.add_argument("--output", help="the search's folder")
    _add_fields(parser, _SEARCH_OPTIONS)


def _study(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name_or_file", metavar="NAME_OR_FILE")
    parser.add_argument("--output", help="the folder for result files (default results/NAME)")
    parser.add_argument("--datasets", type=_parse_names, help="instead of the study's own")
    parser.add_argument("--seeds", type=_parse_seeds, help="instead of the study's own")
    parser.add_argument("--split_seeds", type=_parse_seeds, help="each splits the data anew, for every cell")
    parser.add_argument("--models", type=_parse_names, help="only these of the study's models")
    parser.add_argument("--model", "-m", metavar="FILE.py:CLASS", help="a model of your own, beside the study's")
    parser.add_argument("--add_loss", metavar="FILE.py:CLASS", help="a loss on --backbone, beside the study's models")
    parser.add_argument("--add_aux_loss", metavar="FILE.py:CLASS", help="the same for an auxiliary loss")
    parser.add_argument("--backbone", metavar="MODEL", help="the model that those losses go on")
    _add_switch(parser, "--list", "print the cells with their numbers, and run none")
    parser.add_argument("--cell", type=int, metavar="N", help="run only this one, as a task of an array job")
    _add_switch(parser, "--rerun", "train the chosen cells again, even if they are finished")
    parser.add_argument("--ray_address", help="run the cells on Ray: local, or a cluster's address")
    parser.add_argument("--gpus_per_cell", type=float, help="on Ray; by default one, if Ray has any")
    parser.add_argument("--config_files", help="YAML files with settings for every cell")
    _add_data_path(parser)


def _report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER")
    parser.add_argument("--output", help="default FOLDER/report")
    parser.add_argument("--figures", type=_parse_names, help="write only these, named as their files are, without .png")
    parser.add_argument("--baseline", help="the row that all others are tested against (default LightGCN)")
    parser.add_argument("--metrics", type=_parse_names, help="the tables' metrics, in order, such as NDCG@20,PRU,Gini")
    parser.add_argument("--models", type=_parse_names, help="only these, by their labels")
    parser.add_argument("--datasets", type=_parse_names, help="only these")
    parser.add_argument("--gini", type=float, help="compare the sweeps of a re-ranking setting at this Gini")


def _add_plain_file_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that describe a table. Their values are left to the readers to check, which are slow to import."""
    group = parser.add_argument_group("reading the tables; as for `convert`")
    for name in PLAIN_FILE_FLAGS:
        if name == "skip_bad_rows":
            _add_switch(group, f"--{name}", "drop and count broken rows instead of stopping")
        else:
            group.add_argument(f"--{name}", metavar="VALUE")


def _add_list_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--where", metavar="COLUMN=VALUE", help="a condition on the catalogue; also 'price<=20' or 'brand!=Acme'"
    )
    parser.add_argument(
        "--most_per", type=comma_list, metavar="COLUMN:N", help="at most N items of a list share a value"
    )
    parser.add_argument("--allow", metavar="FILE", help="list only these items, given one a line")
    parser.add_argument("--deny", metavar="FILE", help="never list these items; with a user column, to that user")
    parser.add_argument("--offset", type=int, help="pass over this many items, for a later page of the same lists")
    _add_switch(parser, "--titles", "add the titles that the model file holds")
    parser.add_argument("--output", metavar="FILE", help="a .csv, .jsonl or .parquet file; by default CSV is printed")
    _add_switch(parser, "--raw", "in CSV, do not guard text that a spreadsheet would run as a formula")
    _add_items_file(parser)
    _add_plain_file_flags(parser)
    _add_side_tables(parser, "items", "allow", "deny")


def _recommend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model_file", metavar="FILE", help="from `fit`")
    parser.add_argument("--checkpoint", metavar="FILE", help="from `run`, instead of a model file")
    _add_own_model(parser)
    parser.add_argument("--users", type=comma_list, help='ids with commas between, quoted as in CSV: a,"b,c"')
    parser.add_argument("--history", metavar="LOG", help="of new or known users; convert's flags describe it")
    parser.add_argument("--deny_user_column", metavar="NAME", help="in the file of --deny, if its name is unusual")
    parser.add_argument("--basket", type=comma_list, metavar="ID,ID", help="list what goes with these items")
    parser.add_argument("--k", type=int, help="items for each user (default 10; from a checkpoint, 20)")
    _add_switch(parser, "--hits", "from a checkpoint: mark the items that the user has in the test data")
    _add_switch(parser, "--explain", "add the items of the history that contributed most")
    parser.add_argument("--ray_address", help="score on Ray, local or a cluster's, into a folder of Parquet")
    parser.add_argument("--users_per_part", type=int, help="with --ray_address (default 50000)")
    _add_threads(parser)
    _add_device(parser)
    _add_data_path(parser)
    _add_list_flags(parser)


def add_history_flags(parser: argparse.ArgumentParser) -> None:
    _add_fields(parser, _HISTORY_OPTIONS, without=(*PLAIN_FILE_FLAGS, *_DATASET_FLAGS))
    parser.add_argument("--history_encoding", metavar="VALUE", help="in place of --encoding, for --history alone")


def _similar(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model_file", required=True, metavar="FILE")
    parser.add_argument("--items", type=comma_list, help="ids with commas between; by default all")
    parser.add_argument("--k", type=int, help="for each item (default 10)")
    parser.add_argument(
        "--kind", choices=("alike", "next"), help="items like it (default), or what users interact with next"
    )
    _add_list_flags(parser)


def _serve(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model_file", required=True, metavar="FILE")
    parser.add_argument("--host", help="default 127.0.0.1; any other than loopback needs HETROFAIR_TOKEN")
    parser.add_argument("--port", type=int, help="default 8000")
    parser.add_argument("--workers", type=int, help="processes (default 1)")
    _add_switch(parser, "--allow_unauthenticated", "answer anyone, under any host name, without a token")
    parser.add_argument("--allowed_hosts", type=_parse_names, help="host names to answer to besides the local ones")
    _add_switch(parser, "--access_log", "log a line for each request, with no ids in it")


def _export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--checkpoint", required=True)
    _add_own_model(parser)
    parser.add_argument("--output", required=True, help="a .npz file")
    _add_switch(parser, "--model_only", "leave out the blend and the compensation")
    _add_threads(parser)
    _add_device(parser)
    _add_data_path(parser)


def _audit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--checkpoint")
    _add_own_model(parser)
    parser.add_argument("--embeddings", help="a .npz file with user_ids, item_ids, user_vectors and item_vectors")
    parser.add_argument("--dataset", "-d")
    parser.add_argument("--result_file", help="write the result as JSON")
    _add_switch(parser, "--allow_missing", "go on where ids have no vector")
    _add_data_path(parser)
    _add_page(parser)
    _add_items_file(parser)
    _add_plain_file_flags(parser)
    _add_side_tables(parser, "items")


def _import_checkpoint(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkpoint", metavar="FILE")
    parser.add_argument("--output", required=True)
    _add_switch(parser, "--allow_pickle", "required: unpickling runs any code that the file holds")
    _add_data_path(parser)


COMMANDS: dict[str, tuple[Callable[[argparse.ArgumentParser], None], str]] = {
    "fit": (_fit, "from a log to one model file that has learned from all of it"),
    "refresh": (_refresh, "bring a model file up to date from the current log, without training"),
    "compare": (_compare, "judge models, or lists that you made earlier, on users' later interactions"),
    "recommend": (_recommend, "top-k lists with the original ids"),
    "similar": (_similar, "a list to show beside each item"),
    "serve": (_serve, "answer over HTTP, and follow the model file as it is replaced"),
    "run": (_run, "train a model and test it"),
    "prepare": (_prepare, "write the paper's datasets as atomic files"),
    "convert": (_convert, "make a dataset from your own interaction log"),
    "stats": (_stats, "users, items, interactions, density and homophily"),
    "tune": (_tune, "search settings with Ray Tune; the same command resumes"),
    "study": (_study, "run a grid of models x datasets x settings x seeds"),
    "report": (_report, "tables and figures from result files"),
    "export": (_export, "write user and item vectors for a vector index"),
    "audit": (_audit, "accuracy and fairness of a checkpoint, or of any library's embeddings"),
    "import-checkpoint": (_import_checkpoint, "unpickle a checkpoint of RecBole alone, and write it in our format"),
}


def root_parser() -> argparse.ArgumentParser:
    """Return the parser that answers --help and --version, and refuses a command that does not exist."""
    root = argparse.ArgumentParser("hetrofair", description="Recommendation that is fair to long-tail items.")
    root.add_argument("--version", action="version", version=__version__)
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (_, text) in COMMANDS.items():
        commands.add_parser(name, help=text)
    return root


def command_parser(name: str) -> argparse.ArgumentParser:
    """Return one command's parser. Each is built on demand, since the classes of options are slow to import."""
    add_flags, text = COMMANDS[name]
    parser = argparse.ArgumentParser(
        f"hetrofair {name}",
        description=text,
        epilog=_SETTINGS_NOTE if name in TAKE_SETTINGS else None,
        allow_abbrev=False,
        argument_default=argparse.SUPPRESS,
    )
    parser.register("action", None, _Store)  # the action of every flag that names none
    add_flags(parser)
    return parser


def flags_of(parser: argparse.ArgumentParser) -> set[str]:
    return set(parser._option_string_actions)
