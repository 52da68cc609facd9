"""Which columns hold lists and paths: "red, gift" is two tags, and "Acme, Inc." is one name."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from recbole_hetrofair.core.data.nested_cells import Cell
from recbole_hetrofair.production.catalog.cells import Separator, is_date, is_path_separator, members, split

NO_SEPARATOR = "none"

# A column with one name for each item, which may well hold a comma.
PARTY_NAME = re.compile(
    r"(?i).*(brand|vendor|provider|publisher|manufacturer|maker|developer|studio|seller|store|supplier|company|author|"
    r"artist|designer|director|city|location|address)[\W_]?(name)?"
)
_LIST_NAME = re.compile(
    r"(?i).*(tags?|keywords?|genres?|topics?|labels|categories|collections|colou?rs|sizes|[\W_]ids)"
)
# A number with a decimal comma or with commas between thousands, and perhaps a currency or a unit: $1,299.00, 9,90 €.
_AMOUNT = re.compile(r"[^\d,]{0,4}(\d[\d. ]*,\d\d?|\d{1,3}(,\d{3})+(\.\d+)?)[^\d,]{0,4}")
_CATEGORY_NAME = re.compile(r"(?i).*(categor|taxonom|breadcrumb|path).*")
_CONJUNCTION = re.compile(r" (&|and) ")
_LETTER = re.compile(r"[^\W\d_]")
_SAMPLE_CELLS = 20_000
_SHARE_OF_AMOUNTS = 0.9


def _are_amounts_or_dates(texts: Collection[str]) -> bool:
    """Whether the commas are those of 1,299 or of Jan 15, 2024. A few odd cells do not change that."""
    with_commas = [text for text in texts if "," in text]
    amounts_and_dates = [text for text in with_commas if _AMOUNT.fullmatch(text) or is_date(text)]
    return len(amounts_and_dates) >= _SHARE_OF_AMOUNTS * len(with_commas)


def _holds_lists(name: str, texts: Collection[str], separator: Separator) -> bool:
    """The entries of a list turn up in other cells too. The parts of a name seldom do."""
    all_parts = [parts for text in texts if (parts := split(text, separator))]
    candidates = [parts for parts in all_parts if len(parts) > 1]
    is_named_as_list = bool(_LIST_NAME.fullmatch(name))
    if separator is Separator.COMMA and not is_named_as_list and _are_amounts_or_dates(texts):
        return False
    cells_with = Counter(part for parts in all_parts for part in set(parts))

    def is_list(parts: list[str]) -> bool:
        recurring = sum(cells_with[part] > 1 for part in parts)
        if recurring == len(parts) or all(">" in part for part in parts):
            return True
        if separator is Separator.COMMA and _CONJUNCTION.search(parts[-1]):  # Creams, Gels & Lotions
            return False
        return is_named_as_list or recurring > 1 or any(part in texts for part in parts)

    return 2 * sum(map(is_list, candidates)) > len(candidates)


def _list_separator(name: str, texts: Collection[str], is_asked_for: bool) -> Separator | None:
    with_bars = sum("|" in text for text in texts)
    for separator in (Separator.SEMICOLON, Separator.COMMA):
        with_separator = sum(len(split(text, separator)) > 1 for text in texts if "|" not in text)
        if is_asked_for and with_separator:
            return separator
        # Where bars are the usual separator, a comma belongs to a name.
        if with_separator > with_bars and _holds_lists(name, texts, separator):
            return separator
    return None


def _path_separator(name: str, texts: Collection[str], is_asked_for: bool) -> Separator | None:
    def count_paths(separator: Separator) -> int:
        all_levels = (split(text, separator) for text in texts if "://" not in text)
        # "Age > 3" is a comparison.
        return sum(len(levels) > 1 and bool(_LETTER.match(levels[1])) for levels in all_levels)

    if count_paths(Separator.ARROW):
        return Separator.ARROW
    may_have_slashes = is_asked_for or _CATEGORY_NAME.fullmatch(name)
    if may_have_slashes and 2 * count_paths(Separator.SLASH) > len(texts):
        return Separator.SLASH
    return None


def detect_separators(name: str, cells: Sequence[Cell], is_asked_for: bool = False) -> list[Separator]:
    """Return what a column's cells are split at. If the user asked for a split, a separator need only occur."""
    if PARTY_NAME.fullmatch(name) and not is_asked_for:
        return []
    distinct = list(dict.fromkeys(cell for cell in cells if isinstance(cell, str)))[:_SAMPLE_CELLS]
    plain_texts = {text for cell in distinct for text in members(cell)}
    # The entries of a real list are whole, but they may be paths.
    entries = {text for cell in cells[:_SAMPLE_CELLS] if not isinstance(cell, str) for text in members(cell)}
    found = (
        _list_separator(name, plain_texts, is_asked_for),
        _path_separator(name, plain_texts | entries, is_asked_for),
    )
    return [separator for separator in found if separator is not None]


def read_split_flag(entries: Sequence[str]) -> dict[str, list[Separator] | None]:
    """Read entries such as Tags:comma, brand:none and Tags. The last leaves the separators open, and gives None."""
    asked: dict[str, list[Separator] | None] = {}
    for entry in entries:
        column, _, word = entry.rpartition(":")
        if column and word == NO_SEPARATOR:
            asked[column] = []
        elif column and word in list(Separator):
            asked[column] = [*(asked.get(column) or []), Separator(word)]
        else:
            asked[entry] = None
    return asked


def merge_split_flags(earlier: Sequence[str], later: Sequence[str]) -> list[str]:
    """The later entries, and the earlier ones for all columns that the later do not name."""
    named = {column.casefold() for column in read_split_flag(later)}
    kept = [entry for entry in earlier if named.isdisjoint(map(str.casefold, read_split_flag([entry])))]
    return [*kept, *later]


def write_split_flag(separators: Mapping[str, Sequence[str]]) -> list[str]:
    return [f"{column}:{word}" for column, words in separators.items() for word in words or [NO_SEPARATOR]]


def whole_paths(values: Sequence[str], separators: Collection[str]) -> list[str]:
    """Of an item's values, those that are no mere part of a longer path: Home > Mugs, and neither Home nor Mugs."""
    for separator in filter(is_path_separator, map(Separator, separators)):
        levels = {value: split(value, separator) for value in values}
        longer_paths = [names for names in levels.values() if len(names) > 1]
        parts = {tuple(names[:depth]) for names in longer_paths for depth in range(len(names))}
        parts |= {(name,) for names in longer_paths for name in names}
        values = [value for value in values if tuple(levels[value]) not in parts]
    return list(values)
