"""A guarantee that the items which pass a filter get at least some share of the exposure."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.production.catalog.conditions import parse_conditions

# It joins conditions. A single ampersand is common in values, such as "Home & Garden".
_AND = "&&"


class Share(NamedTuple):
    condition: str  # as --where takes it, or several joined by &&
    share: float

    @classmethod
    def parse(cls, text: str) -> "Share":
        condition, _, number = text.rpartition(":")
        try:
            share = cls(condition, float(number))
        except ValueError:
            raise HetroFairError(f"--share={text} lacks a share. Write it as in promoted=yes:0.1.") from None
        if not 0 < share.share < 1:
            raise HetroFairError(f"--share={text} is refused: a share lies between 0 and 1, as 0.1 for a tenth.")
        share.where()  # a malformed condition must fail before the training
        return share

    def where(self) -> dict[str, Any]:
        return parse_conditions((condition.strip() for condition in self.condition.split(_AND)), flag="share")


def share_texts(given: Any) -> list[str]:
    """Return shares as the flag writes them, from such a text, a list of them, or a dict of shares by condition."""
    if isinstance(given, Mapping):
        texts = [f"{condition}:{share}" for condition, share in given.items()]
    else:
        texts = list(map(str, given)) if isinstance(given, list | tuple) else [str(given)]
    texts = [text for text in texts if text]
    conditions = [Share.parse(text).condition for text in texts]
    for condition in conditions:
        if conditions.count(condition) > 1:
            raise HetroFairError(f"--share names {condition} twice. Keep one.")
    return texts
