"""Ids that were meant to match, and that a spreadsheet or a slip has made differ."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import cached_property

from recbole_hetrofair.core.common.errors import HetroFairError

_ADDED_OR_LOST = re.compile(r"^0+(?=.)|(?<=\d)\.0$")
# Twins are a mistake if there are this many times as many as chance would give.
_TIMES_CHANCE = 3


def twin_ids(catalog_ids: Sequence[str], logged_ids: Sequence[str]) -> list[tuple[str, str]]:
    """Return pairs of a catalogue's id and a log's that differ only as a spreadsheet changes them: 007, 7 and 7.0."""
    listed = set(catalog_ids)
    missing = {_ADDED_OR_LOST.sub("", item): item for item in logged_ids if item not in listed}
    if not missing:
        return []
    logged = set(logged_ids)
    numbers = ((item, _ADDED_OR_LOST.sub("", item)) for item in catalog_ids if item not in logged)
    return [(item, missing[number]) for item, number in numbers if number in missing]


def describe_twins(twins: Sequence[tuple[str, str]]) -> str:
    in_catalog, in_log = twins[0]
    return (
        f"{len(twins)} ids differ between the catalogue and the log only by leading zeros or a final .0, such as "
        f"{in_catalog!r} and {in_log!r}. Export both with the ids as text."
    )


def _plain_spelling(text: str) -> str:
    return _ADDED_OR_LOST.sub("", unicodedata.normalize("NFKC", text).strip().lstrip("'").casefold())


class KnownIds:
    """The ids of a log or a model, to check those that a flag or a file names."""

    def __init__(self, ids: Collection[str], role: str) -> None:
        self._ids = ids
        self._role = role

    @cached_property
    def _by_plain_spelling(self) -> dict[str, str]:
        return {_plain_spelling(text): text for text in self._ids}

    def refuse_misspelt(self, unknown_ids: Collection[str], named_by: str) -> None:
        """Refuse if ids that are not among these differ from them only in case, spaces, leading zeros or a final .0."""
        twins = [(text, twin) for text in unknown_ids if (twin := self._by_plain_spelling.get(_plain_spelling(text)))]
        if not twins:
            return
        # Where known ids differ from each other in such ways too, an unknown one may have a twin by chance.
        chance = 1 - len(self._by_plain_spelling) / len(self._ids)
        if len(twins) > _TIMES_CHANCE * chance * len(unknown_ids):
            given, known = twins[0]
            raise HetroFairError(
                f"{named_by} names the {self._role} {given!r}, which is {known!r} in the log. Ids must match as typed, "
                "so spell them as the log does. A spreadsheet keeps them only in a column of text."
            )
