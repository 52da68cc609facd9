"""A function for each command. Each imports what it uses only as it runs."""

import json
import shlex
from collections import Counter
from typing import TYPE_CHECKING, Any

import recbole_hetrofair as api
from recbole_hetrofair.cli import printing, serving_commands
from recbole_hetrofair.cli.console import clear_progress
from recbole_hetrofair.cli.grammar import PLAIN_FILE_FLAGS
from recbole_hetrofair.cli.item_tables import ItemTables, titles_of, warn_if_unmatched
from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.flags import LAYOUT_OPTIONS
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.common.text_tables import table
from recbole_hetrofair.production.pages import account
from recbole_hetrofair.runs import blends

if TYPE_CHECKING:
    from recbole_hetrofair.core.data.side_tables import ItemTable

_LABEL_COLUMNS = 2  # an exported vector's kind and id


def run(**arguments: Any) -> None:
    print(printing.run_summary(api.run(**arguments)))


def tune(**arguments: Any) -> None:
    print(printing.tune_summary(api.tune(**arguments)))


def prepare(names: list[str], all: bool = False, **arguments: Any) -> None:
    from recbole_hetrofair.core.data.paper import built_in_datasets, paper_datasets

    if not names and not all:
        raise HetroFairError(f"Name a dataset ({', '.join(built_in_datasets())}), or add --all for the paper's six.")
    unknown_names = set(names) - set(built_in_datasets())
    if unknown_names:
        raise unknown("dataset", next(iter(unknown_names)), built_in_datasets())
    for name in paper_datasets() if all else names:
        print(api.prepare(name, **arguments))


def convert(**arguments: Any) -> None:
    from recbole_hetrofair.core.data.convert import describe

    steps = api.convert(**arguments)
    print(describe(steps))
    facts = steps.attrs
    validation = f", {facts['valid']} validation" if "valid" in facts else ""
    parts = f"{facts['train']} training{validation} and {facts['test']} test rows"
    print(f"Wrote {facts['folder']}: {facts['users']} users, {facts['items']} items, {parts}.")
    if named_tests := [key.removeprefix("test_") for key in facts if key.startswith("test_")]:
        print("Named tests:", ", ".join(named_tests))
    flags = [f"--dataset={arguments['name']}"]
    if "data_path" in arguments:
        flags.append(f"--data_path={arguments['data_path']}")
    print("Next: hetrofair run", shlex.join(flags))


def _printable_stats(row: dict[str, Any]) -> dict[str, Any]:
    return row | {"density": f"{row['density']:.5f}", "homophily": row["homophily"] or "no categories"}


def stats(dataset: str | None = None, **arguments: Any) -> None:
    from recbole_hetrofair.core.data.paper import paper_datasets

    as_json = arguments.pop("json", False)
    names = [dataset] if dataset else paper_datasets()
    rows = [api.stats(name, **arguments) for name in names]
    if as_json:
        print(json.dumps(rows[0] if dataset else rows, indent=1))
    else:
        print(table([_printable_stats(row) for row in rows]))


def study(list: bool = False, **arguments: Any) -> None:
    outcome = api.study(**arguments, list_only=list)
    if list:
        print(*(f"{number}\t{cell}" for number, cell in outcome.cells.items()), sep="\n")
        return
    measured = f" ({len(outcome.measured)} from their checkpoints, with no training)" if outcome.measured else ""
    print(f"{len(outcome.ran)} cells run{measured}, {len(outcome.skipped)} already finished.")
    for lacking, count in Counter(outcome.not_run.values()).items():
        print(f"Not run for {count} cells, whose checkpoints are gone: {lacking}. --rerun trains them again.")
    print("Next: hetrofair report", shlex.quote(str(outcome.folder)))
    if outcome.failed:
        reasons = "".join(f"\n  {cell}: {reason}" for cell, reason in outcome.failed.items())
        raise HetroFairError(f"{len(outcome.failed)} cells failed; the same command tries them again.{reasons}")


def report(**arguments: Any) -> None:
    folder = api.report(**arguments)
    print(f"Wrote report.html, tables.md, tables.tex, tables.csv, figures.tex and figures/ in {folder}")


def _write_page(subject: Any, page: str, titles: "ItemTable | None") -> None:
    api.write_page(subject, page, titles_of(titles))
    print(f"Wrote {page}")


def fit(output: str, page: str | None = None, verbose: bool = False, **arguments: Any) -> None:
    source = arguments.pop("source") or None
    titles = ItemTables(arguments, has_log=source is not None).items()
    if source is None and titles is not None:
        # Without a log, these flags only described the table of titles. --encoding is a setting of the dataset too.
        arguments = {key: value for key, value in arguments.items() if key not in LAYOUT_OPTIONS}
    model = api.fit(source, output=output, **arguments)
    clear_progress()
    if verbose and account.is_tested(model.figures):
        print(printing.metrics_text(model.figures))
    print(printing.fit_summary(model.figures, model.identity, output))
    if page:
        warn_if_unmatched(titles, model.item_ids)
        _write_page(model, page, titles)
    print("Next: hetrofair serve", shlex.quote(f"--model_file={output}"))


def _describe_change(kind: str, old_ids: list[str], new_ids: list[str]) -> str:
    added = set(new_ids) - set(old_ids)
    gone = set(old_ids) - set(new_ids)
    return f"{len(new_ids)} {kind} ({len(added)} added, {len(gone)} gone)"


def refresh(log: list[str], model_file: str, verbose: bool = False, **arguments: Any) -> None:
    from recbole_hetrofair.production.fitting.log_summary import LogSummary

    before = api.load(model_file)
    output = arguments.pop("output", model_file)
    model = api.refresh(log, before, output, **arguments)
    clear_progress()
    users = _describe_change("users", before.user_ids, model.user_ids)
    items = _describe_change("items", before.item_ids, model.item_ids)
    assert model.log_summary is not None
    print(LogSummary(**model.log_summary).described())
    print(
        *account.catalog(model.figures),
        *account.shares(model.figures),
        f"Wrote {output}: {users} and {items}.",
        sep="\n",
    )


def compare(verbose: bool = False, **arguments: Any) -> None:
    from recbole_hetrofair.production.pages.comparison_page import comparison_text

    table_of_contenders = api.compare(**arguments)
    clear_progress()
    print(comparison_text(table_of_contenders))


recommend = serving_commands.recommend
similar = serving_commands.similar


def serve(**arguments: Any) -> None:
    api.serve(**arguments)


def export(**arguments: Any) -> None:
    vectors = api.export(**arguments)
    counts = vectors["kind"].value_counts()
    n_features = vectors.shape[1] - _LABEL_COLUMNS
    print(f"Wrote {arguments['output']}: {counts['user']} users, {counts['item']} items, {n_features} features")


def audit(page: str | None = None, **arguments: Any) -> None:
    tables = ItemTables(arguments, has_log=False)
    titles = tables.items()
    if "encoding" not in arguments:  # which is a setting of the dataset too
        tables.warn_if_idle()
    settings = {key: value for key, value in arguments.items() if key not in PLAIN_FILE_FLAGS or key == "encoding"}
    metrics = api.audit(**settings)
    details = metrics.attrs
    check_outputs({"page": page}, details["inputs"])
    print("{model} on the test data of {dataset}, protocol {protocol} ({selection})".format(**details))
    rows = metrics.reset_index().to_dict("records")
    print(table(rows), *blends.sentences(details["figures"]), sep="\n")
    tail_share = details["held_out_tail_share"]
    print(f"{details['users_judged']} users judged; {tail_share:.1%} of their test rows are in the long tail")
    if named_tests := details["named_tests"]:
        print(printing.named_tests_text(named_tests))
    if page:
        _write_page(metrics, page, titles)


def import_checkpoint(**arguments: Any) -> None:
    path = api.import_checkpoint(**arguments)
    print(f"Wrote {path}")
