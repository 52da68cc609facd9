"""Ids of a catalogue and of a log that a spreadsheet has made differ."""

import re
from collections.abc import Sequence

_ADDED_OR_LOST = re.compile(r"^0+(?=.)|(?<=\d)\.0$")


def twin_ids(catalog_ids: Sequence[str], logged_ids: Sequence[str]) -> list[tuple[str, str]]:
    """Return pairs of a catalogue's id and a log's that differ only as a spreadsheet changes them: 007, 7 and 7.0."""
    listed = set(catalog_ids)
    missing = {_ADDED_OR_LOST.sub("", item): item for item in logged_ids if item not in listed}
    if not missing:
        return []
    numbers = ((item, _ADDED_OR_LOST.sub("", item)) for item in catalog_ids)
    return [(item, missing[number]) for item, number in numbers if number in missing]


def describe_twins(twins: Sequence[tuple[str, str]]) -> str:
    in_catalog, in_log = twins[0]
    return (
        f"{len(twins)} ids differ between the catalogue and the log only by leading zeros or a final .0, such as "
        f"{in_catalog!r} and {in_log!r}, and count as different items. Export both with the ids as text."
    )
