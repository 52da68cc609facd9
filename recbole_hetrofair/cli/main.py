"""The `hetrofair` command."""

import io
import json
import logging
import os
import shlex
import sys
from collections.abc import Callable, Sequence
from typing import Any

import recbole_hetrofair as api
from recbole_hetrofair.cli import printing
from recbole_hetrofair.cli.arguments import parse
from recbole_hetrofair.data.paper import paper_datasets
from recbole_hetrofair.errors import HetroFairError, unknown
from recbole_hetrofair.experiments import recommend as recommending

_INTERRUPTED = 130


def _run(**arguments: Any) -> None:
    print(printing.run_summary(api.run(**arguments)))


def _tune(**arguments: Any) -> None:
    print(printing.tune_summary(api.tune(**arguments)))


def _prepare(names: list[str], all: bool = False, **arguments: Any) -> None:
    if not names and not all:
        raise HetroFairError(f"Name a dataset ({', '.join(paper_datasets())}), or add --all.")
    for name in set(names) - set(paper_datasets()):
        raise unknown("dataset", name, paper_datasets())
    for name in paper_datasets() if all else names:
        print(api.prepare(name, **arguments))


def _convert(**arguments: Any) -> None:
    steps = api.convert(**arguments)
    print(printing.table(steps.to_dict("records")))
    print("Wrote {folder}: {users} users, {items} items, {train} training and {test} test rows.".format(**steps.attrs))
    flags = [
        f"--dataset={arguments['name']}",
        *(f"--data_path={arguments[key]}" for key in arguments if key == "data_path"),
    ]
    print("Next: hetrofair run", shlex.join(flags))


def _stats(dataset: str | None = None, **arguments: Any) -> None:
    as_json = arguments.pop("json", False)
    rows = [api.stats(name, **arguments) for name in ([dataset] if dataset else paper_datasets())]
    if as_json:
        print(json.dumps(rows[0] if dataset else rows, indent=1))
    else:
        print(
            printing.table(
                [
                    row | {"density": f"{row['density']:.5f}", "homophily": row["homophily"] or "no categories"}
                    for row in rows
                ]
            )
        )


def _study(**arguments: Any) -> None:
    outcome = api.study(**arguments)
    print(f"{len(outcome.ran)} cells run, {len(outcome.skipped)} already finished.")
    print("Next: hetrofair report", shlex.quote(str(outcome.folder)))
    if outcome.failed:
        reasons = "".join(f"\n  {cell}: {reason}" for cell, reason in outcome.failed.items())
        raise HetroFairError(f"{len(outcome.failed)} cells failed; the same command tries them again.{reasons}")


def _report(**arguments: Any) -> None:
    print(f"Wrote report.html, tables.md, tables.tex, tables.csv and figures/ in {api.report(**arguments)}")


def _recommend(output: str | None = None, raw: bool = False, **arguments: Any) -> None:
    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        recommending.write_csv(recommending.recommend_in_batches(**arguments), sys.stdout, raw)
        return
    recommending.check_output(output)
    recommending.write_recommendations(recommending.recommend_in_batches(**arguments), output, raw)
    print(f"Wrote {output}")


def _export(**arguments: Any) -> None:
    vectors = api.export(**arguments)
    counts = vectors["kind"].value_counts()
    print(
        f"Wrote {arguments['output']}: {counts['user']} users, {counts['item']} items, {vectors.shape[1] - 2} features"
    )


def _audit(**arguments: Any) -> None:
    values = api.audit(**arguments)
    print("{model} on the test data of {dataset}, protocol {protocol}".format(**values.attrs))
    print(printing.table(values.reset_index().to_dict("records")))


_COMMANDS: dict[str, Callable[..., None]] = {
    function.__name__.lstrip("_"): function
    for function in (_run, _tune, _prepare, _convert, _stats, _study, _report, _recommend, _export, _audit)
}


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno >= logging.WARNING else "") + super().format(record)


def _log_to_stderr(state: str) -> None:
    """Our progress, and only the warnings of RecBole and other libraries."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    level = logging.getLevelNamesMapping().get(state.upper(), logging.INFO)
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler])
    logging.getLogger("recbole_hetrofair").setLevel(level)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        command, arguments = parse(argv)
        _log_to_stderr(arguments.get("state", "INFO"))
        _COMMANDS[command](**arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has what it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (HetroFairError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(
            "Interrupted. A run goes on with --resume=CHECKPOINT; a search or study with the same command.",
            file=sys.stderr,
        )
        return _INTERRUPTED
    return 0
