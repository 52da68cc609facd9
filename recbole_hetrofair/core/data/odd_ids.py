"""Ids that merge several users or items into one, or that split one in two."""

import re
import shlex
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.common.errors import some
from recbole_hetrofair.core.data.readers import columns

# These search all ids at once, joined by NULs, which is far quicker than a look at each. No id holds a NUL.
_ROUNDED = re.compile(r"\0(\d[.,]\d+[Ee]\+\d+)(?=\0)")
_ANY_PLACEHOLDER = "|".join(map(re.escape, sorted(columns.PLACEHOLDERS - {""})))
_PLACEHOLDER = re.compile(rf"(?i)\0(\s*(?:{_ANY_PLACEHOLDER})\s*|\s+)(?=\0)")
_WITH_A_POINT = re.compile(r"\0(\d+\.0)(?=\0)")
_GUEST = re.compile(r"(?i)[0-]+|-1|guest|anon(ymous)?")

# NA or None may be somebody's id. It stands for missing values if it has this many rows, and so many times the median.
_LEAST_PLACEHOLDER_ROWS = 20
_PLACEHOLDER_FACTOR = 3
# The id 0 is often an ordinary one. It stands for guests if it has so many times the median, and the next user's rows.
_GUEST_FACTOR = 20
_GUEST_LEAD = 3
_LEAST_SPLIT_IDS = 3


class MergedIds(NamedTuple):
    ids: list[str]
    cause: str
    remedy: str


def _joined(ids: Sequence[str]) -> str:
    return "\0" + "\0".join(ids) + "\0"


def placeholders_among(ids: Sequence[str]) -> list[str]:
    return _PLACEHOLDER.findall(_joined(ids))


def _is_for_guests(ids: Sequence[str], rows: np.ndarray) -> bool:
    """Of the id with the most rows."""
    if len(rows) < 2 or not _GUEST.fullmatch(ids[int(rows.argmax())]):
        return False
    second, first = np.partition(rows, -2)[-2:]
    return bool(first > _GUEST_FACTOR * np.median(rows) and first > _GUEST_LEAD * second)


def merged_ids(ids: Sequence[str], codes: np.ndarray, role: str) -> Iterator[MergedIds]:
    """Yield the ids that each stand for several users or items. `codes` has each row's place among the ids."""
    if rounded := _ROUNDED.findall(_joined(ids)):
        cause = f"The {role} ids {some(rounded, 3)} were rounded by a spreadsheet, which merges different {role}s."
        yield MergedIds(rounded, cause, "Export the log again with the ids as text")
    rows = np.bincount(codes, minlength=len(ids))
    least_rows = max(_LEAST_PLACEHOLDER_ROWS, _PLACEHOLDER_FACTOR * float(np.median(rows)))
    crowds = [text for text in placeholders_among(ids) if rows[ids.index(text)] > least_rows]
    if role == "user" and _is_for_guests(ids, rows):
        crowds.append(ids[int(rows.argmax())])
    for text in crowds:
        share = rows[ids.index(text)] / len(codes)
        cause = f"The {role} id {text!r} has {share:.0%} of the rows, and seems to stand for all {role}s without an id."
        remedy = f"Add --exclude_users={shlex.quote(text)}" if role == "user" else "Repair those rows"
        yield MergedIds([text], cause, remedy)


def split_ids(ids: Sequence[str]) -> list[tuple[str, str]]:
    """Return the pairs that are one id in two spellings, such as 12.0 and 12, unless they are few enough for chance."""
    joined = _joined(ids)
    pairs = [(text, text.removesuffix(".0")) for text in _WITH_A_POINT.findall(joined)]
    if not unicodedata.is_normalized("NFC", joined):
        pairs += [(text, whole) for text in ids if (whole := unicodedata.normalize("NFC", text)) != text]
    known = set(ids) if pairs else set()
    pairs = [pair for pair in pairs if pair[1] in known]
    return pairs if len(pairs) >= _LEAST_SPLIT_IDS else []
