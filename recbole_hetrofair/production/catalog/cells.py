"""The one place that turns a catalogue's cell into filter values and into text, whatever the file's format."""

import re
from collections.abc import Collection, Iterator
from enum import StrEnum

from recbole_hetrofair.core.data.nested_cells import Cell, leaves
from recbole_hetrofair.core.data.readers.columns import is_placeholder, looks_like_date
from recbole_hetrofair.production.catalog.filter_values import standard_spelling
from recbole_hetrofair.production.catalog.markup import visible_text, without_entities


class Separator(StrEnum):
    """What a cell may be split at, besides the bar, which always separates."""

    COMMA = "comma"
    SEMICOLON = "semicolon"
    SPACE = "space"
    ARROW = "arrow"  # between the levels of a path: Home > Kitchen
    SLASH = "slash"  # likewise: Home/Kitchen


# "limited" and a bare "CO" are left out, since they are ordinary tags too.
_COMPANY_FORM = r"(?i:inc|incorporated|ltd|llc|l\.l\.c|llp|co\.|corp|gmbh|plc|pty|s\.r\.o|s\.a|s\.l|jr|sr)"
# Not in "Acme, Inc.", not within brackets, and not after a backslash, which is how WooCommerce escapes it.
_LIST_COMMA = re.compile(rf"(?<!\\),(?!\s*{_COMPANY_FORM}\.?\s*(?:$|[,(]))(?![^()]{{0,80}}\))")
_PATTERNS = {
    Separator.COMMA: _LIST_COMMA,
    Separator.SEMICOLON: re.compile(";"),
    Separator.SPACE: re.compile(" "),
    Separator.ARROW: re.compile(r"-?[>›»]+(?!=)"),
    Separator.SLASH: re.compile("/"),
}
_BETWEEN_LEVELS = {Separator.ARROW: " > ", Separator.SLASH: "/"}
# Other placeholders, such as NA and None, are no words either, but may be a region or a pattern to filter by.
_NULL = re.compile(r"(?i:null|\\n|#?n/a|<na>|undefined|\((not set|none|null)\))|nan|NaN|NaT")
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!)")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE_IN_WORDS = re.compile(rf"(?i)(\w+, )?(\d\d?[ -]{_MONTH}|{_MONTH} \d\d?),?[ -]\d{{4}}(,? \d\d?:.*)?")
_ADDRESS = re.compile(r"(?i)(https?://|\bwww\.|\bdata:image/)\S+")
_FILE = re.compile(r"(?i)/\S*|\S+\.(jpe?g|png|gif|webp|svg|mp4|pdf)(\?\S*)?")


def is_path_separator(separator: Separator) -> bool:
    return separator in _BETWEEN_LEVELS


def is_date(text: str) -> bool:
    return looks_like_date(text) or bool(_DATE_IN_WORDS.fullmatch(text))


def _is_null(text: str) -> bool:
    return not text or bool(_NULL.fullmatch(text) or _SPREADSHEET_ERROR.fullmatch(text))


def split(text: str, separator: Separator) -> list[str]:
    parts = (part.strip() for part in _PATTERNS[separator].split(text))
    return [part for part in parts if part]


def members(cell: Cell) -> list[str]:
    """Return the readable texts in a cell: one for a plain cell, several for a nested one, none for a null."""
    texts = (visible_text(leaf) for leaf in leaves(cell))
    return [text for text in texts if not _is_null(text)]


def _levels(path: str, separator: Separator) -> Iterator[str]:
    """Home > Kitchen > Mugs is in Home, in Kitchen and in Mugs, and in Home > Kitchen."""
    names = split(path, separator)
    for depth, name in enumerate(names, 1):
        yield _BETWEEN_LEVELS[separator].join(names[:depth])
        yield name


def values_of(cell: Cell, separators: Collection[Separator]) -> list[str]:
    """Return the values that `where` finds this cell's item by."""
    values = [part.strip() for member in members(cell) for part in member.split("|")]
    for separator in Separator:  # lists come first, since their entries may be paths
        if separator not in separators:
            continue
        if is_path_separator(separator):
            values = [level for value in values for level in _levels(value, separator)]
        else:
            values = [entry for value in values for entry in split(value, separator)]
    spelled = (standard_spelling(value.replace("\\,", ",")) for value in values)
    return list(dict.fromkeys(value for value in spelled if not _is_null(value)))


def text_of(cell: Cell) -> str:
    """Return what the cell says in words: no markup, addresses, placeholders or booleans."""
    texts = []
    for member in map(standard_spelling, members(cell)):
        if is_placeholder(member) or member in ("true", "false") or _FILE.fullmatch(member):
            continue
        unescaped = member.replace("\\n", " ")  # WooCommerce writes line breaks so
        texts += _ADDRESS.sub(" ", unescaped).split()
    return " ".join(texts)


def label_of(cell: Cell) -> str:
    """Return the cell as one value to show, such as a title. Nothing is split, and tags stay as typed."""
    texts = (" ".join(without_entities(leaf).split()) for leaf in leaves(cell))
    return ", ".join(text for text in texts if not _is_null(text))
