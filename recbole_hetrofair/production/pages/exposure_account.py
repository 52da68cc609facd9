"""Sentences on who gets how much of the exposure, beside their demand, and at what cost."""

from recbole_hetrofair.production.pages.account import Result

_HEAD = 0.2  # the share of the items, the most popular, that is no part of the long tail
_SMALL_PROVIDERS = "small providers"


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
