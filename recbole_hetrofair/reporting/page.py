"""One self-contained page about one model. Every text may come from a user's file, and is escaped."""

import html
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from recbole_hetrofair.common.files import PathLike, write_text
from recbole_hetrofair.common.protocol_labels import chosen_on
from recbole_hetrofair.reporting import account, blends
from recbole_hetrofair.reporting.charts import Line, chart
from recbole_hetrofair.serving.recommender import Recommender

Figures = Mapping[str, Any]
Sample = tuple[str, Sequence[str], Sequence[str]]

_MODEL, _BASELINE, _CHOSEN = "#1f63b5", "#767676", "#c8500a"
_SAMPLE_USERS, _SAMPLE_ITEMS, _LONGEST_TEXT = 5, 5, 80
_USERS_DRAWN, _LIST_LENGTH, _SAMPLES_WITH_NEW_ITEMS = 100, 20, 2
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
_BASELINES = {"trending": "Trending", "own_items": "Own items", "most_popular": "Most popular"}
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


def _number(value: float | None) -> str:
    return "<td>undefined</td>" if value is None else f"<td>{value:.4f}</td>"


def _accuracy(figures: Figures) -> str:
    k = max(int(key.partition("@")[2]) for key in figures["groups"])
    ours = figures["test_result"] | figures["groups"]
    model = figures["model"]
    columns = [(model, ours)]
    if "model_alone" in figures:
        columns = [(f"{model} in its blend", ours), (f"{model} alone", figures["model_alone"]["test_result"])]
    columns += [(title, figures[key]) for key, title in _BASELINES.items() if key in figures]
    rows = []
    for metric, (name, meaning) in _MEANINGS.items():
        key = f"{metric}@{k}"
        if key not in ours:
            continue
        if metric == "tailshare":
            meaning += f" In the held-out rows it is {figures['held_out_tail_share']:.2f}."
        cells = "".join(_number(values[key]) if key in values else "<td></td>" for _, values in columns)
        rows.append(f'<th>{name}@{k}</th>{cells}<td class="note">{html.escape(meaning)}</td>')
    plain = "On the held-out rows of {users_judged} users; protocol {protocol}, {selection}.".format_map(figures)
    parts = [
        f"<h2>Against the {'trending' if 'trending' in figures else 'most popular'} items</h2>",
        *(f"<p><strong>{html.escape(sentence)}</strong></p>" for sentence in account.verdict(figures)),
        _paragraph(" ".join(account.method(figures)) or plain),
        _table(["", *(title for title, _ in columns), ""], rows),
        *map(_paragraph, blends.sentences(figures)),
        *map(_paragraph, account.repeats(figures)),
    ]
    return "".join(parts)


def _budgets(figures: Figures) -> str:
    rows = [
        f"<th>{row['accuracy_budget']:.0%}</th>" + "".join(_number(row[key]) for key in ("ndcg", "tailndcg", "gini"))
        for row in account.larger_budgets(figures)
    ]
    if not rows:
        return ""
    about = _paragraph("On the validation rows. The first line is this model's; --accuracy_budget chooses another.")
    return "<h2>What larger budgets would buy</h2>" + about + _table(["Budget", "NDCG", "TailNDCG", "Gini"], rows)


def _catalog(figures: Figures) -> str:
    sentences = account.catalog(figures)
    if not sentences:
        return ""
    return "<h2>The catalogue and its new items</h2>" + _paragraph(" ".join(sentences + account.new_items(figures)))


def _trade_off(search: Figures | None, split: str) -> str:
    if not search:
        return "<h2>The trade-off</h2>" + _paragraph("No curve is known for this model. --preset=fair makes one.")

    def placed(point: Figures) -> tuple[float, float]:
        if "exposuregini" in point:
            return point["exposuregini"], point["ndcg"]
        return abs(point["pru"] or 0) + abs(point["pri"] or 0), point["ndcg"]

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

    baseline = "trending" if "trending" in curves else "most_popular"
    lines = [line("this model", curves["model"], _MODEL), line(baseline.replace("_", " "), curves[baseline], _BASELINE)]
    drawn = chart(
        [*lines, Line("even", [(0, 0), (1, 1)], "#2a8a4a", dashed=True)],
        "share of items, least shown first",
        "share of exposure",
    )
    return (
        "<h2>Who is shown</h2>" + drawn + _paragraph("The Lorenz curve of exposure. Nearer the diagonal is more even.")
    )


def _samples(samples: Sequence[Sample], titles: Mapping[str, str], new_items: Collection[str] = ()) -> str:
    def entry(item: str, place: int | None = None) -> str:
        name = html.escape((titles.get(item) or item)[:_LONGEST_TEXT])
        number = "" if place is None else f' value="{place}"'
        return f"<li{number}>{name}{' <strong>new</strong>' if item in new_items else ''}</li>"

    rows = []
    for user, history, top in samples:
        # A new item is shown wherever in the list it stands.
        gets = [entry(item, place) for place, item in enumerate(top, 1) if place <= _SAMPLE_ITEMS or item in new_items]
        has = map(entry, history[-_SAMPLE_ITEMS:])
        name = html.escape(user[:_LONGEST_TEXT])
        rows.append(f'<td class="id">{name}</td><td><ul>{"".join(has)}</ul></td><td><ol>{"".join(gets)}</ol></td>')
    chosen = "Users drawn at random, some among those who get a new item." if new_items else "Users drawn at random."
    about = _paragraph(f"{chosen} These are real histories: share this page as you would the log.")
    return "<h2>Sample lists</h2>" + about + _table(["User", "Has, among others", "Gets"], rows)


def _samples_of(model: Recommender, titles: Mapping[str, str]) -> str:
    users, new_items = model.user_ids, set(model.new_item_ids)
    drawn = (users[place] for place in np.random.default_rng(0).permutation(len(users))[:_USERS_DRAWN])
    samples = [(user, model.history_of(user), model.recommend_one(user, k=_LIST_LENGTH).items) for user in drawn]
    samples = [sample for sample in samples if sample[1]]
    with_new = [sample for sample in samples if new_items.intersection(sample[2])][:_SAMPLES_WITH_NEW_ITEMS]
    others = [sample for sample in samples if sample not in with_new]
    catalog = model.content.catalog or {"item_ids": [], "titles": []}
    titles = dict(zip(catalog["item_ids"], catalog["titles"], strict=True)) | dict(titles)
    return _samples((with_new + others)[:_SAMPLE_USERS], titles, new_items)


def _measured(figures: Figures) -> list[str]:
    if not account.is_tested(figures):
        return list(map(_paragraph, account.method(figures)))
    search = figures.get("fair") or figures.get("frontier")
    charts = _trade_off(search, chosen_on(figures["protocol"])), _lorenz(figures["lorenz"])
    sections = "".join(f"<section>{chart}</section>" for chart in charts)
    return [_accuracy(figures), _budgets(figures), f'<div class="charts">{sections}</div>']


def write_page(subject: Recommender | pd.DataFrame, path: PathLike, titles: Mapping[str, str] | None = None) -> None:
    """Write one HTML page with a model's figures and sample lists. It loads nothing else, and holds real histories.

    Args:
        subject: What `fit`, `refresh`, `load` or `audit` returned.
        path: The file to write.
        titles: By item id, what to show in its place. A model's catalogue gives its own.
    """
    if isinstance(subject, Recommender):
        figures, samples = subject.figures, _samples_of(subject, titles or {})
    else:
        figures = subject.attrs["figures"]
        samples = _samples(figures["samples"], titles or {})
    title = html.escape(f"{figures['model']} on {figures['dataset']}")
    body = [f"<h1>{title}</h1>"]
    if isinstance(subject, Recommender) and account.is_tested(figures):
        body.append(_paragraph("The figures come from rows held out. The model was then trained on all rows."))
    body += [*_measured(figures), _catalog(figures), samples]
    write_text(path, _PAGE % (title, "\n".join(filter(None, body))))
