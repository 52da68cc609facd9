"""Interactions that show a dislike: a low rating, or an event such as a removal."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

# As whole words of an event's name, such as remove_from_cart or ThumbsDown.
_DISLIKE = re.compile(
    r"\b(dislike[ds]?|thumbs? ?down|down ?voted?|vote down|not interested|swipe left|remov(e|ed|al)|refund(ed)?"
    r"|un ?(like|follow|subscribe|favou?rite|save|bookmark|star|pin)(d|ed|red|ned)?)\b"
)
# These also occur in harmless names, such as return_visit and skip_intro, so they must stand alone or name the item.
_THING = "(item|product|order|purchase|cart|wishlist|song|track|video|post|article|recommendation)s?"
_DISLIKE_OF_A_THING = re.compile(
    rf"({_THING} )*(hated?|hide|hidden|skip(ped)?|return(s|ed)?|cancel(l?ed|lation)?|deleted?|reject(ed)?|block(ed)?"
    rf"|dismiss(ed)?)( from)?( {_THING})*"
)
_YES_OR_NO = {"true": 1.0, "yes": 1.0, "like": 1.0, "liked": 1.0, "up": 1.0, "false": 0.0, "no": 0.0, "down": 0.0}
# The first number in "4 stars" or "rated 4/5", but none in an age rating such as PG-13 or 18+.
_NUMBER_IN_WORDS = re.compile(r"(?<![\w/-])\d+([.,]\d+)?(?![\d+])")

_HIGHEST_TOP = 100
# The top of a scale is read off this quantile, so that a few mistyped ratings cannot move it.
_TOP_QUANTILE = 0.99
# Where a smaller share reaches the middle, the numbers are counts, such as plays, under the name of a rating.
_LEAST_SHARE_LIKED = 0.2


class DislikeRule(NamedTuple):
    """Low ratings and events that name a dislike only bar their item. A model file remembers this of its fit."""

    middle_rating: float | None = None  # None lets the log's ratings decide


def remembered(rule: DislikeRule | None) -> dict[str, Any]:
    """Return the rule as an entry beside the flags that a log was read with."""
    return {} if rule is None else {"dislikes": rule._asdict()}


def rule_in(reading: Mapping[str, Any]) -> DislikeRule | None:
    """Return the rule among such flags. Without one, every interaction counts."""
    return DislikeRule(**reading["dislikes"]) if "dislikes" in reading else None


@functools.lru_cache(1024)
def names_a_dislike(kind: str) -> bool:
    with_camel_case_split = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind[:100])
    words = " ".join(re.findall("[a-z]+", with_camel_case_split.lower()))
    return bool(_DISLIKE.search(words) or _DISLIKE_OF_A_THING.fullmatch(words))


def rating_in_words(cell: Any) -> float:
    """Return the rating of a cell that is no number, such as "4 stars" or "false". NaN is no rating."""
    text = str(cell).strip().lower()
    if number := _NUMBER_IN_WORDS.search(text):
        return float(number[0].replace(",", "."))
    return 0.0 if names_a_dislike(text) else _YES_OR_NO.get(text, math.nan)


def middle_of_scale(ratings: np.ndarray) -> float | None:
    """Return the middle of these ratings' scale, or None if none is below it or they are no ratings.

    A scale starts at 1 or lower, so fours and fives alone are all liked.
    """
    ratings = ratings[~np.isnan(ratings)]
    if not len(ratings):
        return None
    top = math.ceil(np.quantile(ratings, _TOP_QUANTILE, method="higher"))
    is_yes_or_no = ratings.max() == 1
    if is_yes_or_no:
        top = 1
    if not 0 < top <= _HIGHEST_TOP:
        return None
    bottom = ratings.min(initial=1, where=ratings >= -top)
    middle = float(bottom + top) / 2
    share_liked = np.mean(ratings >= middle)
    are_counts = share_liked < _LEAST_SHARE_LIKED and not is_yes_or_no
    return None if are_counts or share_liked == 1 else middle
