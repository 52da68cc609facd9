"""When two filter values are the same. A catalogue's cells and the values of `where` both go by these rules.

Serving imports this, so it needs only the standard library.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from decimal import Decimal

from recbole_hetrofair.production.catalog.markup import without_entities

# A leading zero makes a code, as in 007. So does an exponent other than the kind that programs print, as in 12E3.
_NUMBER = re.compile(r"-?((0|[1-9][0-9]*)(\.[0-9]+)?|\.[0-9]+|[1-9](\.[0-9]+)?[eE][-+][0-9]{2})")
_WITH_DECIMAL_COMMA = re.compile(r"-?(0|[1-9][0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+),[0-9]{1,2}")
_WITH_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}(,[0-9]{3})+\.[0-9]+")
_WITH_SPACES = re.compile(r"-?[1-9][0-9]{0,2}( [0-9]{3})+[.,][0-9]{1,2}")
_FULL_WIDTH_NUMBER = re.compile("[０-９．，－]+")
_AMBIGUOUS_COMMA = re.compile(r"-?[1-9][0-9]{0,2}(,[0-9]{3})+")
_CURRENCY = (
    "(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪₫฿]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|kr|zł|円|元)"
)
_WITH_CURRENCY = re.compile(rf"{_CURRENCY}\s?(.+)|(.+?)\s?{_CURRENCY}")
_TRUE_AND_FALSE = {"true": "1", "false": "0"}
# These may also be a language, a size or a grade.
_YES_AND_NO = {"yes": "1", "y": "1", "t": "1", "no": "0", "n": "0", "f": "0"}


def standard_spelling(text: str) -> str:
    """Spell a number or a boolean alike, whichever format it came from: 9.90 as 9.9, and TRUE as true."""
    if _NUMBER.fullmatch(text):
        digits = format(Decimal(text), "f")
        return digits.rstrip("0").removesuffix(".") if "." in digits else digits
    if text.lower() in _TRUE_AND_FALSE:
        return text.lower()
    return unicodedata.normalize("NFC", text)


def number_of(text: str) -> str | None:
    """Return the number in its standard spelling, or None for other text. 1,234 is ambiguous, and so is text."""
    if _FULL_WIDTH_NUMBER.fullmatch(text):
        text = unicodedata.normalize("NFKC", text)
    if _WITH_SPACES.fullmatch(text):
        text = text.replace(" ", "")
    if _WITH_DECIMAL_COMMA.fullmatch(text):
        text = text.replace(".", "").replace(",", ".")
    elif _WITH_THOUSANDS.fullmatch(text):
        text = text.replace(",", "")
    return standard_spelling(text) if _NUMBER.fullmatch(text) else None


def _without_currency(text: str) -> str:
    match = _WITH_CURRENCY.fullmatch(text)
    return text if match is None else match[1] or match[2]


def amounts_of(values: Sequence[str]) -> list[float]:
    """Return one column's values as numbers for a range, with NaN for other text. A currency is ignored.

    The comma in 1,234 is decimal if another value shows that the column's commas are.
    """
    texts = [_without_currency(value.strip()) for value in values]
    has_decimal_commas = any(map(_WITH_DECIMAL_COMMA.fullmatch, texts))
    amounts = []
    for text in texts:
        if _AMBIGUOUS_COMMA.fullmatch(text):
            text = text.replace(",", "." if has_decimal_commas else "")
        number = number_of(text)
        amounts.append(math.nan if number is None else float(number))
    return amounts


def is_boolean(text: str) -> bool:
    return text.lower() in _TRUE_AND_FALSE or text.lower() in _YES_AND_NO


class Matching:
    """The rules for one column: values with the same key match."""

    def __init__(self, distinct_values: Collection[str]) -> None:
        booleans = sum(is_boolean(value) or value in ("0", "1") for value in distinct_values)
        is_mostly_boolean = 2 * booleans > len(distinct_values)
        self._booleans = _TRUE_AND_FALSE | _YES_AND_NO if is_mostly_boolean else _TRUE_AND_FALSE

    def key(self, value: str) -> str:
        text = without_entities(value).replace("’", "'")
        text = " ".join(text.replace(">", " > ").split())  # Home>Mugs is Home > Mugs
        return self._booleans.get(text.lower()) or number_of(text) or standard_spelling(text)
