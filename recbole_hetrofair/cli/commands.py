"""A function for each command. Each imports what it uses only as it runs."""

import io
import json
import shlex
import sys
from typing import Any

import recbole_hetrofair as api
from recbole_hetrofair.cli import printing
from recbole_hetrofair.errors import HetroFairError, unknown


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
    steps = api.convert(**arguments)
    print(printing.conversion(steps.to_dict("records"), steps.attrs))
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
            printing.table(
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


def recommend(output: str | None = None, raw: bool = False, **arguments: Any) -> None:
    from recbole_hetrofair.workflows import recommend as recommending

    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        recommending.write_csv(recommending.recommend_in_batches(**arguments), sys.stdout, raw)
        return
    recommending.check_output(output)
    recommending.write_recommendations(recommending.recommend_in_batches(**arguments), output, raw)
    print(f"Wrote {output}")


def export(**arguments: Any) -> None:
    vectors = api.export(**arguments)
    counts = vectors["kind"].value_counts()
    print(
        f"Wrote {arguments['output']}: {counts['user']} users, {counts['item']} items, {vectors.shape[1] - 2} features"
    )


def audit(**arguments: Any) -> None:
    values = api.audit(**arguments)
    print("{model} on the test data of {dataset}, protocol {protocol}".format(**values.attrs))
    print(printing.table(values.reset_index().to_dict("records")))


def import_checkpoint(**arguments: Any) -> None:
    print(f"Wrote {api.import_checkpoint(**arguments)}")
