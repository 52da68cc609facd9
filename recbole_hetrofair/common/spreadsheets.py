"""CSV cells whose text stays text in a spreadsheet, and lists that are quoted as CSV is."""

import csv
import re

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")
# Some spreadsheets split at semicolons or tabs, and some readers trim spaces.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')


def csv_cell(text: str, raw: bool = False) -> str:
    """Unless `raw`, an apostrophe goes before what would run as a formula."""
    if not raw and _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def comma_list(text: str) -> list[str]:
    """Quoted as in CSV where an entry holds a comma."""
    try:
        return next(csv.reader([text]), [])
    except csv.Error:
        return text.split(",")
