"""What `compare` found, as text and as a page."""

import pandas as pd

from recbole_hetrofair.core.common.files import PathLike, write_text
from recbole_hetrofair.core.common.text_tables import table as text_table
from recbole_hetrofair.production.pages import markup

_WITH_INTERVALS = ("ndcg", "tailndcg", "popularitygap", "gini")


def _metrics(table: pd.DataFrame) -> list[dict[str, str]]:
    metrics = [column for column in table.columns if column.endswith(f"@{table.attrs['k']}")]
    rows = []
    for name, row in table.iterrows():
        cells = {"": str(name)} | {metric: f"{row[metric]:.4f}" for metric in metrics}
        if table["users_without_list"].any():
            cells["no list"] = f"{row['users_without_list']:.0f}"
        rows.append(cells | {"CPU s": f"{row['cpu_seconds']:.0f}"})
    return rows


def _difference(row: pd.Series, metric: str) -> str:
    difference, low, high = (row[f"{metric}_{part}"] for part in ("difference", "low", "high"))
    return f"{difference:+.4f}" if pd.isna(low) else f"{difference:+.4f} ({low:+.4f} to {high:+.4f})"


def _differences(table: pd.DataFrame) -> list[dict[str, str]]:
    return [
        {"": str(name)} | {metric: _difference(row, metric) for metric in _WITH_INTERVALS}
        for name, row in table.drop(index=table.attrs["rival"]).iterrows()
    ]


def _sections(table: pd.DataFrame) -> list[tuple[str, list[dict[str, str]]]]:
    n_windows = table.attrs["windows"]
    span = "one window" if n_windows == 1 else f"{n_windows} windows"
    about_metrics = (
        "On {users_judged} lists of returning users in {span}, predicted from earlier rows alone. "
        "Lower is better for popularitygap and gini. A user with no list counts as a miss."
    )
    if set_aside := "; ".join(f"{rows} {reason}" for reason, rows in table.attrs["set_aside"].items()):
        about_metrics += f" Neither learned from nor judged on: {set_aside}."
    about_differences = "The difference from {rival}, with its paired 95% interval:"
    if table["ndcg_low"].isna().all():
        about_differences = "The difference from {rival}. One window gives no interval; --since=DATE judges on more:"
    return [
        (about_metrics.format(span=span, **table.attrs), _metrics(table)),
        (about_differences.format_map(table.attrs), _differences(table)),
    ]


def comparison_text(table: pd.DataFrame) -> str:
    return "\n\n".join(f"{about}\n{text_table(rows)}" for about, rows in _sections(table))


def write_comparison_page(table: pd.DataFrame, path: PathLike) -> None:
    parts = ["<h1>Comparison</h1>"]
    for about, rows in _sections(table):
        cells = ["".join(f"<td>{markup.name(text)}</td>" for text in row.values()) for row in rows]
        parts += [markup.paragraph(about), markup.table(list(rows[0]), cells)]
    write_text(path, markup.PAGE % ("Comparison", "\n".join(parts)))
