"""One self-contained page about one model. Every text may come from a user's file, and is escaped."""

import html
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from recbole_hetrofair.core.common.files import PathLike, write_text
from recbole_hetrofair.core.common.permissions import read_limits
from recbole_hetrofair.core.common.protocol_labels import chosen_on
from recbole_hetrofair.production.pages import account, markup
from recbole_hetrofair.production.pages.account import Result
from recbole_hetrofair.production.pages.markup import Line, chart
from recbole_hetrofair.production.pages.sample_lists import sample_lists, users_section
from recbole_hetrofair.production.serving.recommender import Recommender
from recbole_hetrofair.runs import blends

_MEANINGS = {
    "ndcg": ("NDCG", "Accuracy: are the held-out items near the top? Higher is better."),
    "recall": ("Recall", "The share of a user's held-out items that are listed."),
    "tailndcg": ("TailNDCG", "Accuracy on the long tail alone: the items outside the most popular."),
    "popularitygap": ("PopularityGap", "How far the most popular items' exposure exceeds their demand. 0 is best."),
    "itemrecall": ("ItemRecall", "How often an item reaches the users who want it, with each item counting alike."),
    "tailshare": ("TailShare", "The share of places that hold long-tail items."),
    "coverage": ("Coverage", "The share of items that are in any list."),
    "gini": ("Gini", "How unevenly items are listed. Lower is more even."),
    "exposuregini": ("ExposureGini", "The same, with early places counting more."),
}
_BASELINES = {"trending": "Trending", "own_items": "Own items", "most_popular": "Most popular"}


def _number_cell(value: float | None) -> str:
    return "<td>undefined</td>" if value is None else f"<td>{value:.4f}</td>"


def _accuracy(result: Result) -> str:
    """Return the section that compares the model's metrics with those of the baselines."""
    k = max(int(key.partition("@")[2]) for key in result["groups"])
    model_metrics = result["test_result"] | result["groups"]
    model = result["model"]
    columns = [(model, model_metrics)]
    if "model_alone" in result:
        alone_metrics = result["model_alone"]["test_result"]
        columns = [(f"{model} in its blend", model_metrics), (f"{model} alone", alone_metrics)]
    columns += [(title, result[key]) for key, title in _BASELINES.items() if key in result]
    rows = []
    for metric, (name, meaning) in _MEANINGS.items():
        key = f"{metric}@{k}"
        if key not in model_metrics:
            continue
        if metric == "tailshare":
            meaning += f" In the held-out rows it is {result['held_out_tail_share']:.2f}."
        cells = "".join(_number_cell(values[key]) if key in values else "<td></td>" for _, values in columns)
        rows.append(f'<th>{name}@{k}</th>{cells}<td class="note">{html.escape(meaning)}</td>')
    protocol = "On the held-out rows of {users_judged} users; protocol {protocol}, {selection}.".format_map(result)
    method = " ".join(account.method(result)) or protocol
    baseline = "trending" if "trending" in result else "most popular"
    column_titles = [title for title, _ in columns]
    parts = [
        f"<h2>Against the {baseline} items</h2>",
        *(f"<p><strong>{html.escape(sentence)}</strong></p>" for sentence in account.verdict(result)),
        markup.paragraph(method),
        markup.table(["", *column_titles, ""], rows),
        *map(markup.paragraph, account.other_lists(result)),
        *map(markup.paragraph, blends.sentences(result)),
        *map(markup.paragraph, account.repeats(result)),
    ]
    return "".join(parts)


def _named_tests(result: Result) -> str:
    if not (tests := result.get("named_tests")):
        return ""
    rows = [
        f"<th>{html.escape(key)}</th>" + "".join(_number_cell(metrics[key]) for metrics in tests.values())
        for key in next(iter(tests.values()))
    ]
    note = markup.paragraph("Further tests of the same model. Nothing was chosen on them.")
    return f"<h2>Named tests</h2>{note}{markup.table(['', *tests], rows)}"


def _shares_table(title: str, rows: Iterable[tuple[str, Result]]) -> str:
    cells = [
        f'<td class="id">{markup.name(name)}</td><td>{row["exposure"]:.1%}</td><td>{row["demand"]:.1%}</td>'
        for name, row in rows
    ]
    return markup.table([title, "Exposure", "Demand"], cells)


def _exposure_curves(curve: Result) -> str:
    lines = [
        Line("exposure", zip(curve["items"], curve["exposure"], strict=True), markup.MODEL_COLOUR),
        Line("demand", zip(curve["items"], curve["demand"], strict=True), markup.EVEN_COLOUR, dashed=True),
    ]
    svg = chart(lines, x_label="share of items, most popular first", y_label="cumulative share")
    return svg + markup.paragraph("PopularityGap is the most by which exposure lies above demand.")


def _bands(bands: list[Result]) -> str:
    rows = []
    start = 0.0
    for band in bands:
        name = f"{start:.0%} to {band['up_to']:.0%}" if start else f"The most popular {band['up_to']:.0%}"
        rows.append((name, band))
        start = band["up_to"]
    return _shares_table("Items by popularity", rows)


def _providers(facts: Result | None) -> str:
    if facts is None:
        return ""
    about = markup.paragraph(
        f"A provider is a value of the column {facts['column']}, and the small ones are all but the tenth with the "
        f"most rows. {facts['providercoverage']:.0%} of the providers are shown at all. The ten most shown small ones "
        f"take {facts['small_top_ten_share']:.0%} of the small ones' exposure."
    )
    return _shares_table("The largest providers", ((row["name"], row) for row in facts["largest"])) + about


def _exposure(result: Result, titles: Mapping[str, str]) -> str:
    """Return the section on exposure beside demand. It is empty for a result without those, such as an audit's."""
    if "exposure" not in result:
        return ""
    exposure = result["exposure"]
    answers = [
        *account.long_tail(result),
        *account.providers(result),
        *account.shares(result),
    ]
    most_shown = [(titles.get(row["name"]) or row["name"], row) for row in exposure["most_shown"]]
    parts = [
        "<h2>Exposure beside demand</h2>",
        *map(markup.paragraph, answers),
        markup.paragraph(
            "Exposure is the share of the places in the test lists, where an early place counts more. Demand is the "
            "share of what users then took, with each user counting alike."
        ),
        markup.side_by_side(_exposure_curves(exposure["curve"]), _bands(exposure["bands"])),
        markup.side_by_side(_shares_table("The most shown items", most_shown), _providers(exposure.get("providers"))),
    ]
    return "".join(parts)


def _budgets(result: Result) -> str:
    rows = []
    for budget in account.larger_budgets(result):
        cells = "".join(_number_cell(budget.get(key)) for key in account.BUDGET_METRICS)
        rows.append(f"<th>{budget['accuracy_budget']:.0%}</th>{cells}")
    if not rows:
        return ""
    about = markup.paragraph(
        "On the validation rows. The first line is this model's; --accuracy_budget chooses another."
    )
    return (
        "<h2>What larger budgets would buy</h2>"
        + about
        + markup.table(["Budget", "NDCG", "TailNDCG", "PopularityGap", "Gini"], rows)
    )


def _catalog(result: Result) -> str:
    sentences = account.catalog(result)
    if not sentences:
        return ""
    heading = "The catalogue and its new items" if result["catalog"]["new_items"] else "The catalogue"
    return f"<h2>{heading}</h2>" + markup.paragraph(" ".join(sentences + account.new_items(result)))


def _trade_off(search: Result | None, split: str) -> str:
    if not search:
        return "<h2>The trade-off</h2>" + markup.paragraph("No curve is known for this model. --preset=fair makes one.")

    counts_gap = "tail_lift" in search["chosen"]

    def bias_and_ndcg(point: Result) -> tuple[float, float]:
        if "exposuregini" in point:
            gap = point["popularitygap"] if counts_gap else 0
            return point["exposuregini"] + (gap or 0), point["ndcg"]
        popularity_bias = abs(point["pru"] or 0) + abs(point["pri"] or 0)
        return popularity_bias, point["ndcg"]

    bias = "ExposureGini" if "exposuregini" in search["chosen"] else "|PRU| + |PRI|"
    if counts_gap:
        bias += " + PopularityGap"
    lines = [
        Line("tried", [bias_and_ndcg(point) for point in search["curve"]], markup.MODEL_COLOUR, dot_radius=3),
        Line("chosen", [bias_and_ndcg(search["chosen"])], markup.CHOSEN_COLOUR, dot_radius=6),
    ]
    about = f"On {split} data. The choice gives up at most {search['accuracy_budget']:.0%} of the best NDCG."
    return "<h2>The trade-off</h2>" + chart(lines, f"{bias} (lower is fairer)", "NDCG") + markup.paragraph(about)


def _lorenz(curves: Mapping[str, Sequence[float]]) -> str:
    def line(label: str, exposure_shares: Sequence[float], colour: str) -> Line:
        item_shares = np.linspace(0, 1, len(exposure_shares)).tolist()
        return Line(label, zip(item_shares, exposure_shares, strict=True), colour)

    baseline = "trending" if "trending" in curves else "most_popular"
    lines = [
        line("this model", curves["model"], markup.MODEL_COLOUR),
        line(baseline.replace("_", " "), curves[baseline], markup.BASELINE_COLOUR),
        Line("even", [(0, 0), (1, 1)], markup.EVEN_COLOUR, dashed=True),
    ]
    svg = chart(lines, x_label="share of items, least shown first", y_label="share of exposure")
    about = markup.paragraph("The Lorenz curve of exposure. Nearer the diagonal is more even.")
    return "<h2>Who is shown</h2>" + svg + about


def _result_sections(result: Result, titles: Mapping[str, str]) -> list[str]:
    if not account.is_tested(result):
        return list(map(markup.paragraph, account.method(result)))
    search = result.get("fair") or result.get("frontier")
    trade_off = _trade_off(search, chosen_on(result["protocol"]))
    lorenz = _lorenz(result["lorenz"])
    return [
        _accuracy(result),
        _named_tests(result),
        _exposure(result, titles),
        _budgets(result),
        markup.side_by_side(trade_off, lorenz),
    ]


def write_page(subject: Recommender | pd.DataFrame, path: PathLike, titles: Mapping[str, str] | None = None) -> None:
    """Write one HTML page with a model's metrics and sample lists. It loads nothing else.

    Its users are numbered, and it is no more readable than the files that their histories came from.

    Args:
        subject: What `fit`, `refresh`, `load` or `audit` returned.
        path: The file to write.
        titles: By item id, what to show in its place. A model's catalogue gives its own.
    """
    titles = titles or {}
    if isinstance(subject, Recommender):
        result = subject.figures
        if catalog := subject.content.catalog:
            titles = dict(zip(catalog["item_ids"], catalog["titles"], strict=True)) | dict(titles)
        samples = sample_lists(subject, titles)
        limits = subject.content.limits
    else:
        result = subject.attrs["figures"]
        samples = users_section(result["samples"], titles)
        limits = read_limits(subject.attrs["inputs"])
    title = html.escape(f"{result['model']} on {result['dataset']}")
    body = [f"<h1>{title}</h1>"]
    if isinstance(subject, Recommender) and account.is_tested(result):
        body.append(markup.paragraph("The figures come from rows held out. The model was then trained on all rows."))
    body += [*_result_sections(result, titles), _catalog(result), samples]
    body_html = "\n".join(section for section in body if section)
    write_text(path, markup.PAGE % (title, body_html), limits)
