"""Conditions on a catalogue's columns, as a command line writes them. Nothing in them is evaluated as code."""

from collections.abc import Iterable
from typing import Any

from recbole_hetrofair.common.errors import HetroFairError


class Arguments(list[str]):
    """What a command line gives for one column. Each text may list several values, with bars or commas."""


def parse_conditions(conditions: Iterable[str], flag: str = "where") -> dict[str, Any]:
    """Return COLUMN=VALUE conditions as a `where`. Several values of one column are alternatives."""
    where: dict[str, Any] = {}
    for condition in conditions:
        column, has_value, text = condition.partition("=")
        if not has_value or not text:
            raise HetroFairError(f"The condition {condition!r} lacks a value. Write it in --{flag} as COLUMN=VALUE.")
        where.setdefault(column, Arguments()).append(text)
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
