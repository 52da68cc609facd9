"""A catalogue's columns, and which of them hold text, titles and filter values."""

import functools
import itertools
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from recbole_hetrofair.core.data.nested_cells import Cell, parsed
from recbole_hetrofair.production.catalog.cells import Separator, is_date, label_of, members, text_of, values_of
from recbole_hetrofair.production.catalog.filter_values import Matching, amounts_of, is_boolean
from recbole_hetrofair.production.catalog.splitting import PARTY_NAME

_TEXT_NAME = re.compile(r"(?i)(.*[\W_])?(title|text|description|desc|summary|abstract|body|headline)|(\w+[_ ])?name")
_FILTER_NAME = re.compile(r"(?i).*(categor|genre|brand|tag|class|type|colou?r|department|language|section|stock).*")
_MEDIA_NAME = re.compile(r"(?i)(.*[\W_])?(image|video|photo|thumbnail)s")
_CODE_NAME = re.compile(r"(?i).*(id|no|number|code|sku|ean|upc|gtin|isbn)\d*|unnamed.*|index|column \d+|")
_THING = r"((product|item|article|listing|movie|book|game|track|song|course|post|display)[\W_]?)?"
# An earlier one wins.
_TITLE_NAMES = [re.compile(rf"(?i){_THING}{word}") for word in ("title", "name", "(headline|titel|titre|nom|nombre)")]
_LETTER = re.compile(r"[^\W\d_]")
_QUOTED_START = re.compile(r"""[\[{]+["']""")
_LONGEST_FILTER_VALUE = 60
_SHARE_OF_LONG_VALUES = 0.05  # a few long names do not rule out a column of publishers
_SAMPLE_CELLS = 2000


@dataclass(frozen=True)
class Column:
    name: str
    typed: Sequence[Cell]  # as the file has them, one for each item
    is_field: bool = False  # of the records in another column, such as details.Color

    @functools.cached_property
    def cells(self) -> list[Cell]:
        return [parsed(cell) for cell in self.typed]

    def texts(self) -> list[str]:
        return [text_of(cell) for cell in self.cells]

    def labels(self) -> list[str]:
        """Return one value for each item. A title such as [REC] is no list, unlike ["REC"]."""
        return [label_of(parsed(cell) if _QUOTED_START.match(str(cell)) else cell) for cell in self.typed]

    def values(self, separators: Collection[Separator]) -> list[list[str]]:
        """Return each item's filter values. Those that match each other, such as yes and true, get one spelling."""
        of_text = functools.cache(lambda text: values_of(text, separators))  # most cells of a filter repeat
        by_item = [of_text(cell) if isinstance(cell, str) else values_of(cell, separators) for cell in self.cells]
        distinct = dict.fromkeys(itertools.chain.from_iterable(by_item))
        matching = Matching(distinct)
        first_by_key: dict[str, str] = {}
        spellings = {value: first_by_key.setdefault(matching.key(value), value) for value in distinct}
        return [list(dict.fromkeys(spellings[value] for value in values)) for values in by_item]

    def field_counts(self) -> Counter[str]:
        """Count the items that fill each key, where the cells are records."""
        records = (cell for cell in self.cells if isinstance(cell, dict))
        return Counter(key for record in records for key, value in record.items() if value)

    def field(self, key: str) -> "Column":
        cells = [cell.get(key, "") if isinstance(cell, dict) else "" for cell in self.cells]
        return Column(f"{self.name}.{key}", cells, is_field=True)

    @functools.cached_property
    def sample_texts(self) -> list[str]:
        """The texts of the first cells that are filled."""
        filled = itertools.islice(filter(members, self.cells), _SAMPLE_CELLS)
        return [text_of(cell) for cell in filled]

    def is_text(self) -> bool:
        """Words, and not numbers, dates, links or codes."""
        worded = [text for text in self.sample_texts if _LETTER.search(text) and not is_date(text)]
        if 2 * len(worded) <= len(self.sample_texts) or _MEDIA_NAME.fullmatch(self.name):
            return False
        if _TEXT_NAME.fullmatch(self.name):
            return True
        codes = [text for text in worded if text.isascii() and " " not in text and re.search(r"\d", text)]
        return not all(map(is_boolean, worded)) and 2 * len(codes) <= len(worded)

    def may_be_filter(self) -> bool:
        """Return whether the column's name allows it to be a filter."""
        if _FILTER_NAME.fullmatch(self.name) or PARTY_NAME.fullmatch(self.name):
            return True
        return not _TEXT_NAME.fullmatch(self.name) and not _MEDIA_NAME.fullmatch(self.name)

    def is_filter(self, values: list[list[str]]) -> bool:
        """Short values that many items share, or amounts such as prices."""
        counts = Counter(itertools.chain.from_iterable(values))
        if not counts or _FILTER_NAME.fullmatch(self.name):
            return bool(counts)
        sample = list(itertools.islice(counts, _SAMPLE_CELLS))
        n_texts = sum(map(math.isnan, amounts_of(sample)))
        if 2 * n_texts < len(sample) and not _CODE_NAME.fullmatch(self.name):
            return True
        too_long = sum(count for value, count in counts.items() if len(value) > _LONGEST_FILTER_VALUE)
        return too_long <= _SHARE_OF_LONG_VALUES * counts.total() and 2 * len(counts) <= counts.total()


def columns_of(names: Sequence[str], rows: Sequence[Sequence[Any]], asked: Collection[str] = ()) -> dict[str, Column]:
    """Return the columns of an ItemTable's rows, and the fields of their records that most items fill or flags name."""
    columns = {}
    wanted = {name.casefold() for name in asked}
    for name in dict.fromkeys(names):
        places = [place for place, other in enumerate(names, 1) if other == name]
        # Columns of one name, such as Tag, Tag and Tag, are a list.
        cells = [row[places[0]] if len(places) == 1 else [row[place] for place in places] for row in rows]
        column = Column(name, cells)
        columns[name] = column
        for key, count in column.field_counts().items():
            path = f"{name}.{key}"
            if path not in names and (2 * count >= len(rows) or path.casefold() in wanted):
                columns[path] = column.field(key)
    return columns


def find_title(columns: Collection[Column]) -> Column | None:
    """Choose by name; failing that, take the first column of words that tells the items apart."""
    for pattern in _TITLE_NAMES:
        for column in columns:
            if pattern.fullmatch(column.name) and column.sample_texts:
                return column
    worded = [column for column in columns if column.is_text()]
    own = [column for column in worded if not PARTY_NAME.fullmatch(column.name)]
    variety = {column.name: len(set(column.sample_texts)) for column in own}
    varied = [column for column in own if 2 * variety[column.name] >= max(variety.values())]
    named = [column for column in varied if re.search("(?i)title|name", column.name)]
    return next(iter(named or varied), None)
