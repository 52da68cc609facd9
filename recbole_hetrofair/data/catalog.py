"""A catalogue: each item's text, and its values in the columns that lists can be filtered by."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import ConfigDict, Field, field_validator

from recbole_hetrofair.common.errors import HetroFairError, some, unknown
from recbole_hetrofair.common.settings import Settings, texts_of
from recbole_hetrofair.data.readers.table import TOTAL
from recbole_hetrofair.data.side_tables import ItemTable, SideTable, cell_text, read_item_table

logger = logging.getLogger(__name__)

_TEXT_NAME = re.compile(r"(?i)(.*[\W_])?(title|text|description|desc|summary|abstract|body|headline)|(\w+[_ ])?name")
_FILTER_NAME = re.compile(r"(?i).*(categor|genre|brand|tag|class|type|colou?r|department|language|section|stock).*")
_LINK = re.compile(r"\s*(https?://|www\.|/)\S*\s*")
_LETTER = re.compile(r"[^\W\d_]")
_LONGEST_FILTER_VALUE = 60
_CELLS_THAT_DECIDE = 2000


class CatalogOptions(Settings):
    model_config = ConfigDict(strict=False, extra="forbid")

    text_columns: list[str] | None = Field(None, description="the catalogue's columns to read as text")
    filter_columns: list[str] | None = Field(None, description="the catalogue's columns that --where may name")
    text_model: str | None = Field(None, description="a sentence-transformers encoder, by its name or from a folder")
    new_item_share: float = Field(0.05, ge=0, le=0.9, description="share of the exposure for items with no row yet")
    only_catalog: bool = Field(False, description="never list an item that the catalogue lacks")

    @field_validator("text_columns", "filter_columns", mode="before")
    @classmethod
    def _names(cls, values: Any) -> list[str] | None:
        return None if values is None else [name.strip() for name in texts_of(values) if name.strip()]

    @field_validator("text_model", mode="before")
    @classmethod
    def _name_or_folder(cls, value: Any) -> str | None:
        return None if value is None else str(value)


@dataclass(frozen=True)
class Catalog:
    """Each list has an entry for each of `item_ids`."""

    item_ids: list[str]
    titles: list[str]
    text_columns: list[str]
    texts: list[str]
    filters: dict[str, list[list[str]]]  # by column: each item's values
    columns: list[str] = field(default_factory=list)  # all that the table had; a model file of version 2 has none

    @classmethod
    def stored(cls, fields: Mapping[str, Any]) -> "Catalog":
        """From what a model file holds."""
        return cls(**fields)

    def settled(self, options: CatalogOptions) -> CatalogOptions:
        """`options` with all that was detected here, so that a newer export is read alike whatever its cells hold."""
        return options.model_copy(update={"text_columns": self.text_columns, "filter_columns": list(self.filters)})

    def rows_of(self, item_ids: Sequence[str]) -> list[int]:
        """-1 for an item that it lacks."""
        rows = {item: row for row, item in enumerate(self.item_ids)}
        return [rows.get(item, -1) for item in item_ids]


def _values(cell: str | list[str], separator: str | None) -> list[str]:
    """A cell such as Crime|Drama holds several."""
    parts = (part.strip() for text in ([cell] if isinstance(cell, str) else cell) for part in text.split(separator))
    return list(dict.fromkeys(filter(None, parts)))


def _is_text(name: str, cells: list[str]) -> bool:
    """Words, and not numbers, links or codes."""
    filled = [cell for cell in cells if cell.strip()][:_CELLS_THAT_DECIDE]
    worded = [cell for cell in filled if _LETTER.search(cell) and not _LINK.fullmatch(cell)]
    if 2 * len(worded) <= len(filled):
        return False
    if _TEXT_NAME.fullmatch(name):
        return True
    is_yes_or_no = {cell.lower() for cell in worded} <= {"true", "false", "yes", "no", "y", "n"}
    codes = [cell for cell in worded if cell.isascii() and " " not in cell and re.search(r"\d", cell)]
    return not is_yes_or_no and 2 * len(codes) <= len(worded)


def _is_filter(name: str, values: list[list[str]]) -> bool:
    """Short values that many items share."""
    counts = Counter(value for own in values for value in own)
    if not counts or _FILTER_NAME.fullmatch(name):
        return bool(counts)
    if _TEXT_NAME.fullmatch(name) or max(map(len, counts)) > _LONGEST_FILTER_VALUE:
        return False
    return 2 * len(counts) <= counts.total()


def _named(asked: list[str], names: list[str], flag: str) -> list[str]:
    spellings = {name.casefold(): name for name in names} | {name: name for name in names}
    for name in asked:
        if name not in spellings and name.casefold() not in spellings:
            raise unknown("column", name, names, f"Choose --{flag} from the catalogue's: {some(names, 20)}.")
    return list(dict.fromkeys(spellings.get(name) or spellings[name.casefold()] for name in asked))


def _first_rows(table: ItemTable) -> list[list[Any]]:
    rows: dict[str, list[Any]] = {}
    repeated = [row[0] for row in table.rows if rows.setdefault(row[0], row) is not row]
    if repeated:
        logger.warning(
            "%d rows of the catalogue repeat an id, such as %s. An item's first row counts.",
            *(len(repeated), some(dict.fromkeys(repeated), 3)),
        )
    if rows and TOTAL.fullmatch(last := table.rows[-1][0]):  # it would be listed as a new item
        logger.warning("The catalogue's last row, %r, looks like a row of totals, and is left out.", last)
        del rows[last]
    return list(rows.values())


def title_place(names: Sequence[str]) -> int:
    """The column with a title or a name, or else the first."""
    for word in ("title", "name", "text"):
        for place, name in enumerate(names):
            if word in name.lower():
                return place
    return 0


def read_catalog(source: SideTable, options: CatalogOptions) -> Catalog:
    with source.naming_its_flags():
        table = read_item_table(source.table, source.options)
    rows = _first_rows(table)
    if not rows:
        raise HetroFairError("The catalogue has no items. Export it again.")
    cells, values = {}, {}
    for place, name in enumerate(table.names, 1):
        cells[name] = [cell_text(row[place]) for row in rows]
        values[name] = [_values(row[place], None if name in table.spaced_lists else "|") for row in rows]
    if options.text_columns is None:
        text_columns = [name for name in cells if _is_text(name, cells[name])]
    else:
        text_columns = _named(options.text_columns, table.names, "text_columns")
    if options.filter_columns is None:
        filter_columns = [name for name in values if _is_filter(name, values[name])]
    else:
        filter_columns = _named(options.filter_columns, table.names, "filter_columns")
    texts = [" ".join(filter(None, (cells[name][row] for name in text_columns))) for row in range(len(rows))]
    titles = cells[table.names[title_place(table.names)]] if table.names else [""] * len(rows)
    filters = {name: values[name] for name in filter_columns}
    return Catalog([row[0] for row in rows], titles, text_columns, texts, filters, table.names)


@dataclass(frozen=True)
class CatalogAccount:
    """How a catalogue and a log fit together."""

    items: int
    new_items: int
    missing_items: int  # of the log, and not in the catalogue
    without_text: int
    text_columns: list[str]
    filter_columns: list[str]
    without_value: dict[str, int]  # by filter column

    @classmethod
    def of(cls, catalog: Catalog, logged_ids: Sequence[str]) -> "CatalogAccount":
        shared = len(set(logged_ids).intersection(catalog.item_ids))
        if not shared:
            raise HetroFairError(
                f"None of the catalogue's ids, such as {some(catalog.item_ids[:3])}, is among the log's, such as "
                f"{some(logged_ids[:3])}. Ids must match as typed. If another column holds them, set --catalog_column."
            )
        return cls(
            items=len(catalog.item_ids),
            new_items=len(catalog.item_ids) - shared,
            missing_items=len(logged_ids) - shared,
            without_text=sum(not text.strip() for text in catalog.texts),
            text_columns=catalog.text_columns,
            filter_columns=list(catalog.filters),
            without_value={name: sum(not own for own in values) for name, values in catalog.filters.items()},
        )
