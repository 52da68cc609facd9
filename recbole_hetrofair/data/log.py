"""A user's interaction log, streamed into integer columns."""

import logging
import re
import unicodedata
from array import array
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from recbole_hetrofair.data.readers import cells, encodings
from recbole_hetrofair.data.readers.detect import read_records
from recbole_hetrofair.data.readers.frames import read_frame
from recbole_hetrofair.data.readers.options import ReadOptions
from recbole_hetrofair.data.readers.source import Origin, Records, Source
from recbole_hetrofair.data.readers.table import QuotesAreText
from recbole_hetrofair.errors import HetroFairError
from recbole_hetrofair.files import PathLike

logger = logging.getLogger(__name__)

Table: TypeAlias = PathLike | pd.DataFrame
Content = TypeVar("Content")


@dataclass
class Log:
    """`users` and `items` are positions in the id lists."""

    user_ids: list[str]
    item_ids: list[str]
    users: np.ndarray
    items: np.ndarray
    ratings: np.ndarray | None
    times: np.ndarray | None
    skipped: int


class _Texts:
    """Numbers for distinct texts, noting the first that did not decode."""

    def __init__(self, origin: Origin) -> None:
        self.numbers: dict[str, int] = {}
        self.undecoded: tuple[int, str] | None = None
        self._trim = origin.options.id_spaces == "trim"

    def clean(self, value: Any, role: str, line: int) -> str:
        text = cells.id_text(value.strip() if self._trim and isinstance(value, str) else value, role)
        if self.undecoded is None and encodings.is_undecoded(text):
            self.undecoded = line, text
        return text

    def number(self, text: str) -> int:
        return self.numbers.setdefault(text, len(self.numbers))


def _read(
    table: Table,
    roles: Sequence[str],
    options: ReadOptions,
    collect: Callable[[Origin, Records], tuple[Content, list[_Texts]]],
) -> Content:
    """Read a table, and again if its end shows that the guess about its quotes or its encoding was wrong."""
    quoted, encoding = options.quoting != "none", options.encoding
    while True:
        origin = Origin("The DataFrame", options) if isinstance(table, pd.DataFrame) else Source(Path(table), options)
        try:
            if isinstance(origin, Source):
                origin.encoding = encoding if encoding and origin.encoding == "utf-8" else origin.encoding
                content, columns = collect(origin, read_records(origin, roles, quoted))
            else:
                content, columns = collect(origin, read_frame(origin, table, roles))
        except QuotesAreText:
            quoted = False
            continue
        first = min((column.undecoded for column in columns if column.undecoded), default=None)
        if first is None:
            return content
        texts, current = [text for column in columns for text in column.numbers], getattr(origin, "encoding", "Unicode")
        if encoding or current != "utf-8" or not encodings.is_western(texts):
            raise origin.error(
                first[0],
                f"{first[1][:40]!a} is not valid {current}. Save the file as UTF-8, or name its code page with "
                f"--encoding (perhaps {encodings.guess(texts)}).",
            )
        logger.warning("%s is not UTF-8, and is read as Windows-1252. --encoding names another code page.", origin.name)
        encoding = "cp1252"


def _check_spellings(origin: Origin, ids: Collection[str], role: str) -> None:
    """Ids stay as typed, so say when two of them are probably one."""
    for text in sorted(origin.padded_ids) if origin.options.id_spaces is None else ():
        if text in ids and text.strip() in ids:
            raise HetroFairError(
                f"{origin.name} has the {role} ids {text!r} and {text.strip()!r}, which may be one. "
                "Add --id_spaces=trim or --id_spaces=keep."
            )
    unusual = [text for text in ids if not text.isascii() or text.endswith(".0") or text in origin.padded_ids]
    notes = {
        "spaces around it (--id_spaces=trim drops them)": lambda text: (
            text in origin.padded_ids and not origin.options.id_spaces
        ),
        "a decimal point, as if a spreadsheet took it for a number": lambda text: re.fullmatch(r"\d+\.0", text),
        "accents as separate characters": lambda text: not unicodedata.is_normalized("NFC", text),
    }
    for note, applies in notes.items():
        if example := next(filter(applies, unusual), None):
            logger.warning("%s: the %s id %r has %s. It is kept as typed.", origin.name, role, example, note)


def read_log(table: Table, options: ReadOptions, with_ratings: bool = False, with_times: bool = False) -> Log:
    roles = ["user", "item", *["rating"] * with_ratings, *["time"] * with_times]

    def collect(origin: Origin, records: Records) -> tuple[Log, list[_Texts]]:
        user_ids, item_ids, times = _Texts(origin), _Texts(origin), cells.Times(origin)
        users, items, ratings = array("i"), array("i"), array("d")
        known_user, known_item = user_ids.numbers.get, item_ids.numbers.get
        for line, row in records:
            # Most rows repeat ids that have been checked.
            user = known_user(row[0]) if type(row[0]) is str else None
            item = known_item(row[1]) if type(row[1]) is str else None
            try:
                new_user = user_ids.clean(row[0], "user", line) if user is None else ""
                new_item = item_ids.clean(row[1], "item", line) if item is None else ""
                rating = cells.number(row[2], "rating", origin, line) if with_ratings else 0.0
                if with_times:
                    times.append(row[-1], line)
            except cells.BadCell as problem:
                origin.broken(line, str(problem))
                continue
            users.append(user_ids.number(new_user) if user is None else user)
            items.append(item_ids.number(new_item) if item is None else item)
            if with_ratings:
                ratings.append(rating)
        if not users:
            raise HetroFairError(f"{origin.name} has no usable rows. Check the export, and the --format.")
        if not (user_ids.undecoded or item_ids.undecoded):
            _check_spellings(origin, user_ids.numbers, "user")
            _check_spellings(origin, item_ids.numbers, "item")
        codes = np.asarray(users), np.asarray(items)
        extras = np.asarray(ratings) if with_ratings else None, times.values() if with_times else None
        return Log(list(user_ids.numbers), list(item_ids.numbers), *codes, *extras, origin.skipped), [
            user_ids,
            item_ids,
        ]

    return _read(table, roles, options, collect)


def _category(value: Any) -> Any:
    """The last element of the first path."""
    sequences = (list, tuple, np.ndarray)
    path = value[0] if isinstance(value, sequences) and len(value) and isinstance(value[0], sequences) else value
    return (path[-1] if len(path) else None) if isinstance(path, sequences) else path


def read_categories(table: Table, options: ReadOptions, item_ids: Collection[str]) -> dict[str, str]:
    """The category of each of these items that has one. An item's first row counts."""

    def collect(origin: Origin, records: Records) -> tuple[dict[str, str], list[_Texts]]:
        texts, categories = _Texts(origin), dict[str, str]()
        for line, (item, value) in records:
            try:
                item, category = texts.clean(item, "item", line), _category(value)
                if not item.isascii():
                    texts.number(item)
                if item in item_ids and item not in categories and not cells.is_empty(category):
                    categories[item] = texts.clean(category, "category", line).strip()
                    texts.number(categories[item])
            except cells.BadCell as problem:
                origin.broken(line, str(problem))
        return categories, [texts]

    return _read(table, ["item", "category"], options, collect)
