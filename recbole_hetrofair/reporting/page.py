"""One self-contained page about one model. Every text may come from a user's file, and is escaped."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from recbole_hetrofair.common.files import PathLike, write_text
from recbole_hetrofair.common.protocol_labels import chosen_on
from recbole_hetrofair.reporting.charts import Line, chart
from recbole_hetrofair.serving.recommender import Recommender

Figures = Mapping[str, Any]
Sample = tuple[str, Sequence[str], Sequence[str]]

_MODEL, _BASELINE, _CHOSEN = "#1f63b5", "#767676", "#c8500a"
_SAMPLE_USERS, _SAMPLE_ITEMS, _LONGEST_TEXT = 5, 5, 80
_MEANINGS = {
    "ndcg": ("NDCG", "Accuracy: are the held-out items near the top? Higher is better."),
    "recall": ("Recall", "The share of a user's held-out items that are listed."),
    "tailndcg": ("TailNDCG", "Accuracy on long-tail items alone."),
    "itemrecall": ("ItemRecall", "How often an item reaches the users who want it, with each item counting alike."),
    "tailshare": ("TailShare", "The share of places that hold long-tail items."),
    "coverage": ("Coverage", "The share of items that are in any list."),
    "gini": ("Gini", "How unevenly items are listed. Lower is more even."),
    "exposuregini": ("ExposureGini", "The same, with early places counting more."),
}
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>%s</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
h1 { overflow-wrap: anywhere } h2 { margin-top: 2.2rem } p, td.note { color: #555 }
table { border-collapse: collapse; width: 100%%; font-variant-numeric: tabular-nums }
th, td { padding: .35rem .6rem; border-bottom: 1px solid #ddd; text-align: left; vertical-align: top }
li, td.id { overflow-wrap: anywhere } ol, ul { margin: 0; padding-left: 1.3rem }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(19rem, 1fr)); gap: 1.5rem }
svg { width: 100%%; max-width: 30rem; font-size: 12px }
</style></head><body>
%s
</body></html>
"""


def _paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _table(header: Sequence[str], rows: Iterable[str]) -> str:
    head = "".join(f"<th>{html.escape(name)}</th>" for name in header)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _accuracy(figures: Figures, k: int) -> str:
    ours, rows = figures["test_result"] | figures["groups"], []
    for key, (name, meaning) in _MEANINGS.items():
        if f"{key}@{k}" in ours:
            values = (source.get(f"{key}@{k}") for source in (ours, figures["most_popular"]))
            cells = "".join("<td>undefined</td>" if value is None else f"<td>{value:.4f}</td>" for value in values)
            share = f" In the held-out rows it is {figures['held_out_tail_share']:.2f}." * (key == "tailshare")
            rows.append(f'<th>{name}@{k}</th>{cells}<td class="note">{html.escape(meaning + share)}</td>')
    about = "On the held-out rows of {users_judged} users; protocol {protocol}, {selection}.".format_map(figures)
    return (
        "<h2>Against the most popular items</h2>"
        + _paragraph(about)
        + _table(["", figures["model"], "Most popular", ""], rows)
    )


def _trade_off(search: Figures | None, split: str) -> str:
    if not search:
        return "<h2>The trade-off</h2>" + _paragraph("No curve is known for this model. --preset=fair makes one.")

    def placed(point: Figures) -> tuple[float, float]:
        return point.get("exposuregini", abs(point.get("pru") or 0) + abs(point.get("pri") or 0)), point["ndcg"]

    bias = "ExposureGini" if "exposuregini" in search["chosen"] else "|PRU| + |PRI|"
    lines = [
        Line("tried", list(map(placed, search["curve"])), _MODEL, 3),
        Line("chosen", [placed(search["chosen"])], _CHOSEN, 6),
    ]
    about = f"On {split} data. The choice gives up at most {search['accuracy_budget']:.0%} of the best NDCG."
    return "<h2>The trade-off</h2>" + chart(lines, f"{bias} (lower is fairer)", "NDCG") + _paragraph(about)


def _lorenz(curves: Mapping[str, Sequence[float]]) -> str:
    def line(label: str, shares: Sequence[float], colour: str) -> Line:
        return Line(label, list(zip(np.linspace(0, 1, len(shares)).tolist(), shares, strict=True)), colour)

    lines = [line("this model", curves["model"], _MODEL), line("most popular", curves["most_popular"], _BASELINE)]
    drawn = chart(
        [*lines, Line("even", [(0, 0), (1, 1)], "#2a8a4a", dashed=True)],
        "share of items, least shown first",
        "share of exposure",
    )
    return (
        "<h2>Who is shown</h2>" + drawn + _paragraph("The Lorenz curve of exposure. Nearer the diagonal is more even.")
    )


def _samples(samples: Sequence[Sample], titles: Mapping[str, str]) -> str:
    def listed(tag: str, items: Sequence[str]) -> str:
        names = (html.escape((titles.get(item) or item)[:_LONGEST_TEXT]) for item in items)
        return f"<td><{tag}>{''.join(f'<li>{name}</li>' for name in names)}</{tag}></td>"

    rows = (
        f'<td class="id">{html.escape(user[:_LONGEST_TEXT])}</td>'
        + listed("ul", history[-_SAMPLE_ITEMS:])
        + listed("ol", top[:_SAMPLE_ITEMS])
        for user, history, top in samples
    )
    about = _paragraph("Users drawn at random. These are real histories: share this page as you would the log.")
    return "<h2>Sample lists</h2>" + about + _table(["User", "Has, among others", "Gets"], rows)


def _samples_of(model: Recommender) -> list[Sample]:
    users = model.user_ids
    drawn = (users[place] for place in np.random.default_rng(0).permutation(len(users))[: 20 * _SAMPLE_USERS])
    chosen = [user for user in drawn if model.history_of(user)][:_SAMPLE_USERS]
    return [(user, model.history_of(user), model.recommend_one(user, k=_SAMPLE_ITEMS).items) for user in chosen]


def write_page(subject: Recommender | pd.DataFrame, path: PathLike, titles: Mapping[str, str] | None = None) -> None:
    """For what `fit`, `load` or `audit` returned. `titles` are shown in place of item ids."""
    is_model = isinstance(subject, Recommender)
    figures = subject.figures if isinstance(subject, Recommender) else subject.attrs["figures"]
    samples = _samples_of(subject) if isinstance(subject, Recommender) else figures["samples"]
    k = max(int(key.partition("@")[2]) for key in figures["groups"])
    search = figures.get("fair") or figures.get("frontier")
    title = html.escape(f"{figures['model']} on {figures['dataset']}")
    sections = (
        _trade_off(search, chosen_on(figures["protocol"])),
        _lorenz(figures["lorenz"]),
    )
    body = [
        f"<h1>{title}</h1>",
        _paragraph("The figures come from a run with rows held out. The model was then trained on all rows.")
        * is_model,
        _accuracy(figures, k),
        f'<div class="charts">{"".join(f"<section>{section}</section>" for section in sections)}</div>',
        _samples(samples, titles or {}),
    ]
    write_text(path, _PAGE % (title, "\n".join(body)))
