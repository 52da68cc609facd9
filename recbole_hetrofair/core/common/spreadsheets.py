"""CSV cells whose text stays text in a spreadsheet, and lists that are quoted as CSV is."""

import csv
import re
from collections.abc import Sequence

# Apostrophes before a formula count as part of it, so that =z and '=z are written differently.
_FORMULA = re.compile(r"'*([\t\r]|\s*[=+\-@＝＋－＠])")
_NEGATIVE_NUMBER = re.compile(r"'*-\d+(\.\d+)?")
# Some spreadsheets split at semicolons or tabs, and some readers trim spaces.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')


def _needs_guard(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NEGATIVE_NUMBER.fullmatch(text)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def csv_cell(text: str, raw: bool = False) -> str:
    """Unless `raw`, an apostrophe goes before what would run as a formula."""
    if not raw and _needs_guard(text):
        text = "'" + text
    return _quoted(text) if _NEEDS_QUOTES.search(text) else text


def unguarded(*columns: Sequence[str]) -> list[list[str]]:
    """Return these columns of one CSV file without the apostrophes that `csv_cell` has added.

    If a formula in them has none, the file was written raw, and all its apostrophes are its own.
    """
    formulas = {text for column in columns for text in set(column) if _needs_guard(text)}
    guarded = formulas if all(text.startswith("'") for text in formulas) else set()
    return [[text[1:] if text in guarded else text for text in column] for column in columns]


def comma_list(text: str) -> list[str]:
    """Spaces around an entry are dropped. One that holds a comma, or keeps such spaces, is quoted as in CSV."""
    try:
        entries = next(csv.reader([text], skipinitialspace=True), [])
    except csv.Error:
        entries = text.split(",")
    return [entry if entry == entry.strip() or _quoted(entry) in text else entry.strip() for entry in entries]
