"""How a fit was judged, how it did and who gets the exposure, in plain words. The summary and the page say this."""

from collections.abc import Mapping, Sequence
from typing import Any

Result = Mapping[str, Any]

BASELINES = {"trending": "trending", "own_items": "own items", "most_popular": "popular"}
BUDGET_METRICS = ("ndcg", "tailndcg", "popularitygap", "gini")
_BASELINE_PHRASES = {
    "trending": "the trending items",
    "own_items": "each user's own most frequent items",
    "most_popular": "the most popular items",
}
_LISTS_WITH_ITEMS = {"basket": "for half of a basket", "next": "for next items", "alike": "for alike items"}
_NOTABLE_REPEAT_SHARE = 0.15
_SPLITS = {
    "latest": "each user's latest rows",
    "random": "a random part of each user's rows",
    "date": "the rows from one date on",
    "given": "the test rows that were given",
}
_SEPARATORS = {
    "comma": "commas",
    "semicolon": "semicolons",
    "space": "spaces",
    "arrow": "the > of its paths",
    "slash": "the / of its paths",
}
_CAN_OVERSTATE = {
    "latest": "The model learned from other users' later rows, so this can overstate real use several times over.",
    "random": "The model learned from rows later than those, so this can overstate real use several times over.",
    "date": "The blend knows no trends, and is not compared with the trending items, which may well do better.",
    "given": "Unless they are later than all other rows, this can overstate real use several times over.",
}
_HEAD = 0.2  # the share of the items, the most popular, that is no part of the long tail
_SMALL_PROVIDERS = "small providers"


def top_k(result: Result) -> int:
    return max(result["settings"]["topk"])


def is_tested(result: Result) -> bool:
    return bool(result["users_judged"])


def _window_length(days: float | None) -> str:
    if days is None:
        return ""
    return f" of {days:.3g} days" if days < 100 else f" of {days:.0f} days"


def method(result: Result) -> list[str]:
    """Return sentences on how the model was tested. There are none if the result does not say, as an audit's."""
    if "judged" not in result:
        return []
    judged = result["judged"]
    if judged["method"] == "untested":
        return ["The model is untested: users have too few rows to hold any out, so nothing was tuned or measured."]
    if judged["method"] == "replay":
        replay = result["replay"]
        count = len(replay["windows"])
        sample = ", a sample" if replay["users_sampled"] else ""
        windows = "window" if count == 1 else f"{count} windows"
        length = _window_length(replay["window_days"])
        sentences = [
            f"Replayed on the log's last {windows}{length}, each predicted from earlier rows "
            f"alone ({result['users_judged']} lists{sample})."
        ]
    else:
        sentences = [
            f"Split, since {judged['why_not_replayed']}: tested on {_SPLITS[judged['method']]} "
            f"({result['users_judged']} users)."
        ]
        if judged["method"] != "date" or "trending" not in result:
            sentences.append(_CAN_OVERSTATE[judged["method"]])
    counts = "Of {test_rows} test rows, {rows_on_new_users} are on new users and {rows_on_new_items} on new items."
    return [*sentences, counts.format_map(judged)]


def _comparison(baseline: str, difference: float, interval: Sequence[Any]) -> str:
    """Return a phrase such as "beats the trending items", with the difference in NDCG and its interval."""
    low, high = interval
    if low is None:
        return f"differs from {_BASELINE_PHRASES[baseline]} by NDCG {difference:+.4f}; one window gives no verdict"
    if low > 0:
        verb = "beats"
    elif difference > 0:
        verb = "does not clearly beat"
    else:
        verb = "does not beat"
    return f"{verb} {_BASELINE_PHRASES[baseline]}: NDCG {difference:+.4f} (95% interval {low:+.4f} to {high:+.4f})"


def verdict(result: Result) -> list[str]:
    """Return sentences on whether the model beats its baseline. After a split, only a failure is mentioned."""
    if not is_tested(result):
        return []
    replay = result.get("replay")
    if replay is None:
        key = f"ndcg@{top_k(result)}"
        model_ndcg = result["test_result"].get(key)
        is_beaten = model_ndcg is not None and model_ndcg <= result["most_popular"][key]
        return ["The model is no more accurate than the most popular items."] if is_beaten else []
    against = _comparison(replay["baseline"], replay["difference"], replay["difference_interval"])
    sentences = [f"The model {against}."]
    if visitors := result.get("visitors"):
        comparison = visitors["comparison"]
        against = _comparison(visitors["baseline"], comparison["difference"], comparison["interval"])
        sentences.append(f"A visitor's list {against}.")
    return sentences


def other_lists(result: Result) -> list[str]:
    """Return a sentence on the lists for baskets and beside one item, where the windows had queries for them."""
    by_kind = result.get("item_lists", {})
    phrases = []
    for kind, label in _LISTS_WITH_ITEMS.items():
        if kind in by_kind:
            ndcg = dict(by_kind[kind]["ndcg"])
            own = ndcg.pop("model")
            rivals = ", ".join(f"{BASELINES.get(name, 'co-occurrence')} {value:.4f}" for name, value in ndcg.items())
            phrases.append(f"{label} {own:.4f} ({rivals})")
    sentences = [f"NDCG {'; '.join(phrases)}."] if phrases else []
    for column, share in by_kind.get("alike", {}).get("same_category", {}).items():
        sentences[0] += f" {share:.0%} of the alike items share the {column}."
    return sentences


def _describe_split(column: str, separators: list[str]) -> str:
    return f"{column} at " + " and ".join(_SEPARATORS[separator] for separator in separators)


def catalog(result: Result) -> list[str]:
    """Return sentences on the catalogue's items, columns and gaps. There are none for a model without one."""
    if "catalog" not in result:
        return []
    facts = result["catalog"]
    text = ", ".join(facts["text_columns"]) or "none"
    filters = ", ".join(facts["filter_columns"]) or "none"
    new = f", {facts['new_items']} new" if facts["new_items"] else ""
    share = result.get("new_item_share")
    if share is not None:
        new += f", with {share:.1%} of the exposure"
    titles = f" Titles: {facts['title_column']}." if facts["title_column"] else ""
    sentences = [f"Catalogue: {facts['items']} items{new}. Text: {text}. Filters: {filters}.{titles}"]
    splits = [_describe_split(column, separators) for column, separators in facts["separators"].items()]
    if splits:
        sentences.append(f"Split into several values: {'; '.join(splits)}. --split_columns changes that.")
    gaps = {"items of the log are not in it": facts["missing_items"]}
    if facts["text_columns"]:
        gaps["have no text"] = facts["without_text"]
    gaps |= {f"have no {column}": count for column, count in facts["without_value"].items()}
    if any(gaps.values()):
        sentences.append("; ".join(f"{count} {what}" for what, count in gaps.items() if count) + ".")
    return sentences


def new_items(result: Result) -> list[str]:
    """Return a sentence on how new items bear on the metrics. There is none for a model without new items."""
    if not result.get("new_item_share"):
        return []
    measured = result.get("replay", {}).get("with_new_items")
    if measured is None or "visitors" not in result:  # only a replay that judged visitors counts the new items
        return ["The figures are for lists without the new items."]
    ndcg_on_other_items = measured[f"ndcg_on_other_items@{top_k(result)}"]
    return [
        f"New items had {measured['new_item_share']:.1%} of the exposure in these lists. "
        f"On the other items alone, NDCG is {ndcg_on_other_items:.4f}."
    ]


def repeats(result: Result) -> list[str]:
    """Return the advice to add --repeats, if many interactions are repeats and the flag was not given."""
    share = result.get("conversion", {}).get("repeat_share", 0)
    if share < _NOTABLE_REPEAT_SHARE or result["judged"]["repeats"]:
        return []
    return [f"{share:.0%} of the rows repeat an item that the user had. If lists should hold those, add --repeats."]


def larger_budgets(result: Result) -> list[Result]:
    """Return the validation metrics of the chosen budget and of larger ones, or nothing if none buys more."""
    rows = result.get("replay", {}).get("budgets", [])
    return rows if len(rows) > 1 else []


def _cost_of_evenness(result: Result) -> str:
    search = result.get("fair")
    if not search or not (best := max(point["ndcg"] for point in search["curve"])):
        return ""
    return f" Evening that out cost {1 - search['chosen']['ndcg'] / best:.1%} of the NDCG on the validation rows."


def long_tail(result: Result) -> list[str]:
    if "exposure" not in result:
        return []
    bands = [band for band in result["exposure"]["bands"] if band["up_to"] > _HEAD]
    exposure = sum(band["exposure"] for band in bands)
    demand = sum(band["demand"] for band in bands)
    return [
        f"The long tail, all but the most popular {_HEAD:.0%} of the items, has {demand:.0%} of the demand and gets "
        f"{exposure:.0%} of the exposure.{_cost_of_evenness(result)}"
    ]


def _cost_of_share(result: Result, name: str) -> str:
    cost = result.get("replay", {}).get("share_costs", {}).get(name)
    if cost is None:
        return ""
    return f" That cost {cost:.1%} of the NDCG on the validation rows." if cost > 0 else " That cost no accuracy."


def providers(result: Result) -> list[str]:
    facts = result.get("exposure", {}).get("providers")
    if facts is None:
        return []
    return [
        f"The {facts['small_count']} small providers of {facts['count']} have {facts['smallproviderdemand']:.0%} of "
        f"the demand and get {facts['smallproviderexposure']:.0%} of the exposure."
        f"{_cost_of_share(result, _SMALL_PROVIDERS)}"
    ]


def shares(result: Result) -> list[str]:
    """Return a sentence for each guaranteed share, as the latest fit or refresh met it."""
    sentences = [
        f"Share for {share['name']}: {share['items']} items get {share['met']:.1%} of the exposure, and were promised "
        f"{share['promised']:.1%}.{_cost_of_share(result, share['name'])}"
        for share in result.get("shares", [])
    ]
    if sentences and "replay" not in result:
        sentences.append("The test figures are for lists without those shares.")
    return sentences
