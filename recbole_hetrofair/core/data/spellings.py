"""Ids stay as typed, so say when they look damaged or like something else."""

import re
import unicodedata
from collections.abc import Callable, Collection
from itertools import islice

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.source import Origin

_IDS_THAT_SHOW_DATES = 200


def _refuse_twins(origin: Origin, ids: Collection[str], role: str) -> None:
    for text in sorted(origin.padded_ids):
        if text in ids and text.strip() in ids:
            raise HetroFairError(
                f"{origin.name} has the {role} ids {text!r} and {text.strip()!r}, which may be one. "
                "Add --id_spaces=trim or --id_spaces=keep."
            )


def check_spellings(origin: Origin, ids: Collection[str], role: str) -> None:
    padded = set[str]()
    if origin.options.id_spaces is None:
        _refuse_twins(origin, ids, role)
        padded = origin.padded_ids
    # One search of all ids together is far quicker than a look at each, and mostly finds nothing. No id holds a NUL.
    joined, unusual = "\0" + "\0".join(ids) + "\0", []
    if padded or not joined.isascii() or ".0\0" in joined:
        unusual = [text for text in ids if not text.isascii() or text.endswith(".0") or text in padded]
    notes: dict[str, Callable[[str], object]] = {
        "spaces around it (--id_spaces=trim drops them)": padded.__contains__,
        "a decimal point, as if a spreadsheet took it for a number": lambda text: re.fullmatch(r"\d+\.0", text),
        "accents as separate characters": lambda text: not unicodedata.is_normalized("NFC", text),
    }
    for note, applies in notes.items():
        if example := next(filter(applies, unusual), None):
            origin.warnings.append(f"{origin.name}: the {role} id {example!r} has {note}. It is kept as typed.")
    first = list(islice(ids, _IDS_THAT_SHOW_DATES))
    if first and all(map(columns.looks_like_date, first)):
        origin.warnings.append(
            f"{origin.name}: the {role} ids, such as {first[0]!r}, are dates. Check --{role}_column."
        )
