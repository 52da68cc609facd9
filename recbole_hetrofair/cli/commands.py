"""A function for each command. Each imports what it uses only as it runs."""

import json
import shlex
from pathlib import Path
from typing import Any

import recbole_hetrofair as api
from recbole_hetrofair.cli import printing, serving_commands
from recbole_hetrofair.common.errors import HetroFairError, unknown
from recbole_hetrofair.common.files import check_writable
from recbole_hetrofair.common.text_tables import table


def run(**arguments: Any) -> None:
    print(printing.run_summary(api.run(**arguments)))


def tune(**arguments: Any) -> None:
    print(printing.tune_summary(api.tune(**arguments)))


def prepare(names: list[str], all: bool = False, **arguments: Any) -> None:
    from recbole_hetrofair.data.paper import paper_datasets

    if not names and not all:
        raise HetroFairError(f"Name a dataset ({', '.join(paper_datasets())}), or add --all.")
    for name in set(names) - set(paper_datasets()):
        raise unknown("dataset", name, paper_datasets())
    for name in paper_datasets() if all else names:
        print(api.prepare(name, **arguments))


def convert(**arguments: Any) -> None:
    from recbole_hetrofair.data.describing import describe

    steps = api.convert(**arguments)
    print(describe(steps))
    print("Wrote {folder}: {users} users, {items} items, {train} training and {test} test rows.".format(**steps.attrs))
    flags = [
        f"--dataset={arguments['name']}",
        *(f"--data_path={arguments[key]}" for key in arguments if key == "data_path"),
    ]
    print("Next: hetrofair run", shlex.join(flags))


def stats(dataset: str | None = None, **arguments: Any) -> None:
    from recbole_hetrofair.data.paper import paper_datasets

    as_json = arguments.pop("json", False)
    rows = [api.stats(name, **arguments) for name in ([dataset] if dataset else paper_datasets())]
    if as_json:
        print(json.dumps(rows[0] if dataset else rows, indent=1))
    else:
        print(
            table(
                [
                    row | {"density": f"{row['density']:.5f}", "homophily": row["homophily"] or "no categories"}
                    for row in rows
                ]
            )
        )


def study(**arguments: Any) -> None:
    outcome = api.study(**arguments)
    print(f"{len(outcome.ran)} cells run, {len(outcome.skipped)} already finished.")
    print("Next: hetrofair report", shlex.quote(str(outcome.folder)))
    if outcome.failed:
        reasons = "".join(f"\n  {cell}: {reason}" for cell, reason in outcome.failed.items())
        raise HetroFairError(f"{len(outcome.failed)} cells failed; the same command tries them again.{reasons}")


def report(**arguments: Any) -> None:
    print(f"Wrote report.html, tables.md, tables.tex, tables.csv and figures/ in {api.report(**arguments)}")


def fit(output: str, page: str | None = None, **arguments: Any) -> None:
    _check_page(page, output, *arguments.get("source", ()), arguments.get("items_file"))
    titles = serving_commands.item_titles(arguments)
    model = api.fit(arguments.pop("source") or None, output=output, **arguments)
    print(printing.fit_summary(model.figures, model.identity, output))
    if page:
        api.write_page(model, page, titles)
        print(f"Wrote {page}")
    print("Next: hetrofair serve", shlex.quote(f"--model_file={output}"))


def _check_page(page: str | None, *others: str | None) -> None:
    if page and check_writable(page).absolute() in [Path(other).absolute() for other in others if other]:
        raise HetroFairError(f"The page would replace {page}, which this command needs. Choose another --page.")


recommend, similar = serving_commands.recommend, serving_commands.similar


def serve(**arguments: Any) -> None:
    api.serve(**arguments)


def export(**arguments: Any) -> None:
    vectors = api.export(**arguments)
    counts = vectors["kind"].value_counts()
    print(
        f"Wrote {arguments['output']}: {counts['user']} users, {counts['item']} items, {vectors.shape[1] - 2} features"
    )


def audit(page: str | None = None, **arguments: Any) -> None:
    _check_page(page, *map(arguments.get, ("checkpoint", "embeddings", "items_file")))
    titles = serving_commands.item_titles(arguments)
    values = api.audit(**arguments)
    print("{model} on the test data of {dataset}, protocol {protocol} ({selection})".format(**values.attrs))
    print(table(values.reset_index().to_dict("records")))
    print(
        "{users_judged} users judged; {held_out_tail_share:.1%} of their test rows are in the long tail".format(
            **values.attrs
        )
    )
    if page:
        api.write_page(values, page, titles)
        print(f"Wrote {page}")


def import_checkpoint(**arguments: Any) -> None:
    print(f"Wrote {api.import_checkpoint(**arguments)}")
