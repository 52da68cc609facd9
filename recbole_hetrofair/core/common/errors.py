"""The error that users see, and the hint that goes with a misspelt name."""

import difflib
import numbers
from collections.abc import Iterable


class HetroFairError(ValueError):
    """Bad input or a failed run. The message names the cause and the remedy."""


class Diverged(HetroFairError):
    """A loss or a score is no longer a finite number."""


class UnknownName(HetroFairError):
    kind = name = ""


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    spellings = {candidate.lower(): candidate for candidate in sorted(known)}
    matches = difflib.get_close_matches(name.lower(), spellings, n=1, cutoff=cutoff)
    return spellings[matches[0]] if matches else None


def unknown(kind: str, name: str, known: Iterable[str], remedy: str = "") -> HetroFairError:
    """An error for an unknown name, with the nearest known one."""
    known = list(known)
    match = nearest(name, known)
    hint = f" Did you mean {match!r}?" if match else ""
    error = UnknownName(f"Unknown {kind} {name!r}.{hint} {remedy or 'Choose from: ' + ', '.join(known) + '.'}")
    error.kind, error.name = kind, name
    return error


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    listed = ", ".join(map(repr, names[:most]))
    return f"{listed} and {len(names) - most} more" if len(names) > most else listed


def check_count(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise HetroFairError(f"{name}={value!r} is refused: it must be a whole number of at least 1.")
