"""Bringing what an older model file holds into today's form, one version at a time.

Each step writes out the values that held at the time, so that no later default can change a stored model.
"""

import json
from typing import Any

import numpy as np

from recbole_hetrofair.runs.migration import migrated

Arrays = dict[str, np.ndarray]
Description = dict[str, Any]


def version_of(description: Description) -> int:
    """Return the version that a description has the form of. Only from version 4 on does it say so itself."""
    if "format_version" in description:
        return description["format_version"]
    if "recipe" in description["scoring"]:
        return 1
    return 3 if "log" in description else 2


def _from_1_to_2(arrays: Arrays, description: Description) -> None:
    """Version 2 names the terms of the blend. It also says how the log was read, which cannot be made up for."""
    scoring = description["scoring"]
    recipe = scoring["recipe"]
    weights = {"model": 1 - recipe["blend_weight"]} if "item_vectors" in arrays else {}
    if "weights.data" in arrays:
        weights["local_ridge"] = recipe["blend_weight"] if weights else 1.0
    if recipe["popularity_weight"]:
        weights["popularity"] = recipe["popularity_weight"]
    blend = {"rule": "standardised", "weights": weights}
    blend |= {key: recipe[key] for key in ("alpha", "beta", "places", "sparse")}
    settings = {key: scoring[key] for key in ("recency_power", "fold_in")}
    settings |= {"seed": 0, "histories_have_times": False}
    description["scoring"] = {"blend": blend, "settings": settings}


def _from_2_to_3(arrays: Arrays, description: Description) -> None:
    """Version 3 has lists for visitors and baskets, the tail lift, exposure guarantees and richer catalogues."""
    scoring = description["scoring"]
    scoring["blend"] |= {"visitor_weights": None, "rotation": 0.0, "basket_weights": {}}
    scoring["blend"].setdefault("sparse", False)
    scoring["settings"] |= {"tail_lift": 0.0, "tail_demand": [], "most_per": {}}
    description["log"] = None
    if "fitted" in description:
        description["fitted"] |= {"log": None, "fit_id": None}
        strength = scoring["settings"]["price_strength"]
        scoring["settings"].setdefault("price_steps", [0.0, strength / 4, strength / 2, strength, strength])
    if "catalog" in arrays:
        catalog = json.loads(arrays["catalog"].tobytes())
        catalog |= {"columns": [], "title_column": None, "separators": {}, "whole_cells": {}, "provider_names": {}}
        arrays["catalog"] = np.frombuffer(json.dumps(catalog).encode(), np.uint8)
        options = description["fitted"]["catalog_options"]
        options |= dict.fromkeys(("split_columns", "title_column", "provider_column", "small_provider_share"))
        options |= {"share": [], "most_per": {}}
        description["figures"]["catalog"] |= {"title_column": None, "separators": {}}


def _log_summary_from(conversion: dict[str, Any]) -> dict[str, Any]:
    """Return what a fit of version 2 recorded of its log. That lacks the kinds of event that were dropped."""
    lines = {reason: count for reason, count in conversion["lines"].items() if not reason.startswith("filtered: ")}
    layout = ("header", "title", "empty", "inside a quoted cell")
    return {
        "rows": conversion["lines_read"] - sum(lines.values()),
        "dropped": {reason: count for reason, count in lines.items() if reason not in layout},
        "other_events": None,
        "last_time": None,
        "recent_tie_share": 0.0,
    }


def _from_3_to_4(arrays: Arrays, description: Description) -> None:
    """Version 4 counts the dislikes that were set aside, and has a summary of any log that a fit has read."""
    fitted = description.get("fitted", {})
    # This is not in the step before, since a refresh may have turned a fit of version 2 into a file of version 3.
    if fitted and fitted["log"] is None and (conversion := description["figures"].get("conversion")):
        fitted["log"] = _log_summary_from(conversion)
    for summary in (fitted.get("log"), description["log"]):
        if summary is not None:
            summary.setdefault("set_aside", {})


_STEPS = (_from_1_to_2, _from_2_to_3, _from_3_to_4)


def migrate(arrays: Arrays, description: Description) -> None:
    """Bring both into today's form, in place. An array may be replaced, but none is written to."""
    for step in _STEPS[version_of(description) - 1 :]:
        step(arrays, description)
    description["figures"] = migrated(description["figures"])
