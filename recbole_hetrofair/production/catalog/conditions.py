"""Conditions, caps and shares on a catalogue's columns, as flags write them. Nothing in them is evaluated as code."""

import operator
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from recbole_hetrofair.core.common.errors import HetroFairError

# The keys of a column's condition in a `where`, as in {"price": {"min": 5, "max": 20}, "seller": {"not": ["Acme"]}}.
IN = "in"
NOT = "not"
BOUNDS = {"min": operator.ge, "max": operator.le, "above": operator.gt, "below": operator.lt}

_KEY_BY_SIGN = {"=": IN, "!=": NOT, ">=": "min", "<=": "max", ">": "above", "<": "below"}
# A value may hold < and >, as in category=Home > Mugs, so a sign with = is looked for first.
_SIGNS = re.compile("[!<>]?="), re.compile("[<>]")
# It joins conditions. A single ampersand is common in values, such as "Home & Garden".
_AND = "&&"


class Arguments(list[str]):
    """What a command line gives for one column. Each text may list several values, with bars or commas."""


def _parse_condition(condition: str, flag: str) -> tuple[str, str, str]:
    """Return the column, the key of the sign, and the text after it."""
    sign = _SIGNS[0].search(condition) or _SIGNS[1].search(condition)
    if sign is None or sign.end() == len(condition):
        raise HetroFairError(
            f"The condition {condition!r} lacks a value. Write it in --{flag} as COLUMN=VALUE, or in quotes "
            "with !=, <=, >=, < or >."
        )
    column = condition[: sign.start()]
    return column.strip(), _KEY_BY_SIGN[sign[0]], condition[sign.end() :]


def parse_conditions(conditions: Iterable[str], flag: str = "where") -> dict[str, Any]:
    """Return conditions such as brand=Acme or price<=20 as a `where`. Several values of one column are alternatives."""
    where: dict[str, dict[str, Any]] = {}
    for condition in conditions:
        column, key, text = _parse_condition(condition, flag)
        of_column = where.setdefault(column, {})
        if key not in BOUNDS:
            of_column.setdefault(key, Arguments()).append(text)
        elif of_column.setdefault(key, text) != text:
            raise HetroFairError(f"--{flag} bounds {column} twice on the same side. Keep one.")
    return where


def parse_caps(entries: Iterable[str]) -> dict[str, int]:
    """Return entries such as brand:2 as a `most_per`. Empty entries are passed over."""
    caps = {}
    for entry in filter(None, entries):
        column, _, count = entry.rpartition(":")
        if not column or not count.isdecimal() or not int(count):
            raise HetroFairError(f"--most_per={entry} is no cap. Write a column and a count of 1 or more: brand:2.")
        caps[column] = int(count)
    return caps


class Share(NamedTuple):
    """A guarantee that the items which pass a filter get at least some share of the exposure."""

    condition: str  # as --where takes it, or several joined by &&
    share: float

    @classmethod
    def parse(cls, text: str) -> "Share":
        condition, _, number = text.rpartition(":")
        try:
            share = cls(condition, float(number))
        except ValueError:
            raise HetroFairError(f"--share={text} lacks a share. Write it as in promoted=yes:0.1.") from None
        if not 0 < share.share < 1:
            raise HetroFairError(f"--share={text} is refused: a share lies between 0 and 1, as 0.1 for a tenth.")
        share.where()  # a malformed condition must fail before the training
        return share

    def where(self) -> dict[str, Any]:
        return parse_conditions((condition.strip() for condition in self.condition.split(_AND)), flag="share")


def share_texts(given: Any) -> list[str]:
    """Return shares as the flag writes them, from such a text, a list of them, or a dict of shares by condition."""
    if isinstance(given, Mapping):
        texts = [f"{condition}:{share}" for condition, share in given.items()]
    else:
        texts = list(map(str, given)) if isinstance(given, list | tuple) else [str(given)]
    texts = [text for text in texts if text]
    conditions = [Share.parse(text).condition for text in texts]
    for condition in conditions:
        if conditions.count(condition) > 1:
            raise HetroFairError(f"--share names {condition} twice. Keep one.")
    return texts
