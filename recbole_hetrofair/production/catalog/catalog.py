"""A catalogue: each item's text, and its values in the columns that lists can be filtered by."""

import logging
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import ConfigDict, Field, PositiveInt, field_validator

from recbole_hetrofair.core.common.errors import HetroFairError, some, unknown
from recbole_hetrofair.core.common.flags import warn_of_idle_flag
from recbole_hetrofair.core.common.settings import Settings, texts_of
from recbole_hetrofair.core.data.readers.columns import COLUMNS_IN_A_MESSAGE
from recbole_hetrofair.core.data.readers.table import TOTAL
from recbole_hetrofair.core.data.side_tables import ItemTable, SideTable
from recbole_hetrofair.core.data.twin_ids import describe_twins, twin_ids
from recbole_hetrofair.production.catalog.cells import Separator
from recbole_hetrofair.production.catalog.columns import Column, columns_of, find_title
from recbole_hetrofair.production.catalog.conditions import Share, parse_caps, share_texts
from recbole_hetrofair.production.catalog.splitting import detect_separators, read_split_flag, write_split_flag

logger = logging.getLogger(__name__)


class CatalogOptions(Settings):
    model_config = ConfigDict(strict=False, extra="forbid")

    text_columns: list[str] | None = Field(None, description="the catalogue's columns to read as text")
    filter_columns: list[str] | None = Field(None, description="the catalogue's columns that --where may name")
    text_model: str | None = Field(None, description="a sentence-transformers encoder, by its name or from a folder")
    new_item_share: float = Field(
        0.05, ge=0, le=0.9, description="share of the exposure for items with no interaction yet"
    )
    only_catalog: bool = Field(False, description="never list an item that the catalogue lacks")
    split_columns: list[str] | None = Field(
        None,
        description="filter columns that hold lists or paths, each as NAME or NAME:SEPARATOR, where that is comma, "
        "semicolon, space, arrow, slash or none",
    )
    title_column: str | None = Field(None, description="the catalogue's column with the titles")
    provider_column: str | None = Field(
        None, description="the catalogue's column of sellers or brands; small ones get their share of the demand"
    )
    small_provider_share: float | None = Field(
        None, ge=0, lt=1, description="another share of the exposure for small providers; 0 only reports"
    )
    share: list[str] = Field(
        [], description="at least this share of the exposure for the items that pass a filter, as in promoted=yes:0.1"
    )
    most_per: dict[str, PositiveInt] = Field(
        {}, description="by default, at most this many items of one list share a value, as in brand:2"
    )

    @field_validator("share", mode="before")
    @classmethod
    def _shares(cls, given: Any) -> list[str]:
        return [] if given is None else share_texts(given)

    @field_validator("most_per", mode="before")
    @classmethod
    def _caps(cls, given: Any) -> Any:
        return given if isinstance(given, Mapping) else parse_caps([] if given is None else texts_of(given))

    @property
    def needed_filters(self) -> dict[str, str]:
        """The columns that must be filters, each with the flag that names it."""
        flags = {column: "share" for text in self.share for column in Share.parse(text).where()}
        flags |= dict.fromkeys(self.most_per, "most_per")
        return flags if self.provider_column is None else flags | {self.provider_column: "provider_column"}

    @field_validator("text_columns", "filter_columns", "split_columns", mode="before")
    @classmethod
    def _names(cls, values: Any) -> list[str] | None:
        return None if values is None else [name.strip() for name in texts_of(values) if name.strip()]

    @field_validator("text_model", mode="before")
    @classmethod
    def _name_or_folder(cls, value: Any) -> str | None:
        if value is None:
            return None
        # A refresh may run in another folder.
        folder = os.path.expanduser(str(value))
        return os.path.abspath(folder) if os.path.isdir(folder) else str(value)


@dataclass(frozen=True)
class Catalog:
    """Each list has an entry for each of `item_ids`."""

    item_ids: list[str]
    titles: list[str]
    text_columns: list[str]
    texts: list[str]
    filters: dict[str, list[list[str]]]  # by column: each item's values
    columns: list[str]  # all that the table had
    title_column: str | None
    separators: dict[str, list[str]]  # by filter column: what its cells were split at
    # By filter column: each cell as typed, such as "red, gift", which `where` may name too; "" if it is a value.
    whole_cells: dict[str, list[str]]
    # For the provider column: each item's name as typed. Filter values have lost all that looks like markup.
    provider_names: dict[str, list[str]]

    def settled(self, options: CatalogOptions) -> CatalogOptions:
        """`options` with all that was detected here, so that a newer export is read alike whatever its cells hold."""
        detected = {
            "text_columns": self.text_columns,
            "filter_columns": list(self.filters),
            "split_columns": write_split_flag(self.separators) or options.split_columns,
            "title_column": self.title_column,
        }
        return options.model_copy(update=detected)

    def filter_column(self, name: str) -> list[list[str]]:
        """Return each item's values in a filter column, whose name may be in any case."""
        spelling = _spelled(name, self.filters)
        if spelling is None:
            raise unknown("column", name, self.filters, "The model holds no such filter. Add --catalog=FILE.")
        return self.filters[spelling]

    def rows_of(self, item_ids: Sequence[str]) -> list[int]:
        """Return each item's row in the catalogue, or -1 if it has none."""
        rows = {item: row for row, item in enumerate(self.item_ids)}
        return [rows.get(item, -1) for item in item_ids]


def _spelled(name: str, names: Collection[str]) -> str | None:
    """The column's own spelling of a name that a flag gives in any case."""
    if name in names:
        return name
    return next((known for known in names if known.casefold() == name.casefold()), None)


def _named(asked: Iterable[str], columns: Mapping[str, Column], flag: str) -> list[Column]:
    found = {}
    for name in asked:
        spelling = _spelled(name, columns)
        if spelling is None:
            remedy = f"Choose --{flag} from the catalogue's: {some(columns, COLUMNS_IN_A_MESSAGE)}."
            raise unknown("column", name, columns, remedy)
        found[spelling] = columns[spelling]
    return list(found.values())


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


def _title_column(columns: Mapping[str, Column], asked: str | None) -> Column | None:
    """Titles are only shown, so another column may stand in for one that is missing."""
    if asked is not None:
        if spelling := _spelled(asked, columns):
            return columns[spelling]
        warn_of_idle_flag("title_column", f"since the catalogue has no column {asked!r}")
    return find_title(columns.values())


def _text_columns(columns: Mapping[str, Column], asked: list[str] | None) -> list[Column]:
    if asked is not None:
        return _named(asked, columns, "text_columns")
    # A field's words are among those of its column already.
    return [column for column in columns.values() if not column.is_field and column.is_text()]


def _joined_texts(columns: Sequence[Column], title: Column | None, count: int) -> list[str]:
    """The title goes first, since an encoder cuts a long text short."""
    in_order = sorted(columns, key=lambda column: column is not title)
    by_column = [column.texts() for column in in_order]
    return [" ".join(texts[row] for texts in by_column if texts[row]) for row in range(count)]


def _separators(
    columns: Sequence[Column], entries: list[str] | None, spaced_lists: Collection[str]
) -> dict[str, list[Separator]]:
    """By column: what --split_columns says, or else what its cells suggest."""
    names = [column.name for column in columns]
    if entries == []:
        return {name: [] for name in names}
    asked = {_spelled(name, names) or name: given for name, given in read_split_flag(entries or []).items()}
    if idle := [name for name, given in asked.items() if name not in names and given != []]:
        warn_of_idle_flag("split_columns", f"on {some(idle)}: the filters are among {some(names, 20)}")
    separators = {}
    for column in columns:
        given = asked.get(column.name)
        if given is not None:
            separators[column.name] = given
        elif column.name in spaced_lists:
            separators[column.name] = [Separator.SPACE]
        else:
            separators[column.name] = detect_separators(column.name, column.cells, is_asked_for=column.name in asked)
    return separators


def _filters(
    columns: Mapping[str, Column], options: CatalogOptions, spaced_lists: Collection[str]
) -> tuple[dict[str, list[list[str]]], dict[str, list[str]]]:
    """By filter column: each item's values, and what the cells were split at."""
    if options.filter_columns is None:
        candidates = [column for column in columns.values() if column.may_be_filter()]
    else:
        candidates = _named(options.filter_columns, columns, "filter_columns")
    needed = [_named([name], columns, flag)[0] for name, flag in options.needed_filters.items()]
    candidates = list({column.name: column for column in [*candidates, *needed]}.values())
    separators = _separators(candidates, options.split_columns, spaced_lists)
    filters = {}
    for column in candidates:
        values = column.values(separators[column.name])
        if options.filter_columns is not None or any(column is each for each in needed) or column.is_filter(values):
            filters[column.name] = values
    return filters, {name: list(map(str, separators[name])) for name in filters}


def _whole_cells(column: Column, values: list[list[str]]) -> list[str]:
    return [
        cell.strip() if isinstance(cell, str) and own and "|" not in cell and cell.strip() not in own else ""
        for cell, own in zip(column.typed, values, strict=True)
    ]


def _provider_names(columns: Mapping[str, Column], name: str | None) -> dict[str, list[str]]:
    """Of several providers with bars between them, the first counts."""
    if name is None:
        return {}
    (column,) = _named([name], columns, "provider_column")
    return {name: [label.partition("|")[0].strip() for label in column.labels()]}


def _warn_of_missing_titles(catalog: Catalog) -> None:
    untitled = [item for item, title in zip(catalog.item_ids, catalog.titles, strict=True) if not title]
    if untitled and catalog.title_column in catalog.text_columns:
        logger.warning(
            "%d of the catalogue's %d rows have no title, and so little text, such as %s. If they are variants of a "
            "product, repeat its text in their rows, or name the products' ids with --catalog_column.",
            *(len(untitled), len(catalog.item_ids), some(untitled, 3)),
        )


def read_catalog(source: SideTable, options: CatalogOptions) -> Catalog:
    table = source.read_items(skip_rows_without_id=True)
    rows = _first_rows(table)
    if not rows:
        raise HetroFairError("The catalogue has no items. Export it again.")
    asked = [
        *(options.text_columns or []),
        *(options.filter_columns or []),
        options.title_column or "",
        *options.needed_filters,
    ]
    columns = columns_of(table.names, rows, asked)
    title = _title_column(columns, options.title_column)
    text_columns = _text_columns(columns, options.text_columns)
    filters, separators = _filters(columns, options, table.spaced_lists)
    whole_cells = {name: _whole_cells(columns[name], values) for name, values in filters.items()}
    catalog = Catalog(
        item_ids=[row[0] for row in rows],
        titles=[""] * len(rows) if title is None else title.labels(),
        text_columns=[column.name for column in text_columns],
        texts=_joined_texts(text_columns, title, len(rows)),
        filters=filters,
        columns=table.names,
        title_column=None if title is None else title.name,
        separators=separators,
        whole_cells={name: cells for name, cells in whole_cells.items() if any(cells)},
        provider_names=_provider_names(columns, options.provider_column),
    )
    _warn_of_missing_titles(catalog)
    return catalog


def _no_shared_ids(catalog: Catalog, logged_ids: Sequence[str]) -> HetroFairError:
    if twins := twin_ids(catalog.item_ids, logged_ids):
        remedy = describe_twins(twins)
    else:
        remedy = "Ids must match as typed. If another column holds them, set --catalog_column."
        if catalog.columns:
            remedy += f" The others are {some(catalog.columns, COLUMNS_IN_A_MESSAGE)}."
    return HetroFairError(
        f"None of the catalogue's ids, such as {some(catalog.item_ids[:3])}, is among the log's, such as "
        f"{some(logged_ids[:3])}. {remedy}"
    )


def check_ids(catalog: Catalog, logged_ids: Sequence[str]) -> None:
    """Refuse a catalogue whose ids are not the log's. One that is spelt differently would be listed as a new item."""
    if set(logged_ids).isdisjoint(catalog.item_ids):
        raise _no_shared_ids(catalog, logged_ids)
    if twins := twin_ids(catalog.item_ids, logged_ids):
        raise HetroFairError(describe_twins(twins))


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
    title_column: str | None
    separators: dict[str, list[str]]  # of the filter columns that were split

    @classmethod
    def of(cls, catalog: Catalog, logged_ids: Sequence[str]) -> "CatalogAccount":
        shared = len(set(logged_ids).intersection(catalog.item_ids))
        if not shared:
            raise _no_shared_ids(catalog, logged_ids)
        return cls(
            items=len(catalog.item_ids),
            new_items=len(catalog.item_ids) - shared,
            missing_items=len(logged_ids) - shared,
            without_text=sum(not text.strip() for text in catalog.texts),
            text_columns=catalog.text_columns,
            filter_columns=list(catalog.filters),
            without_value={name: sum(not own for own in values) for name, values in catalog.filters.items()},
            title_column=catalog.title_column,
            separators={name: words for name, words in catalog.separators.items() if words},
        )
