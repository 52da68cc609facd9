"""Finding the user, item, rating, time and category among a file's column names."""

import re
from collections.abc import Sequence

from recbole_hetrofair.data.readers.options import Column
from recbole_hetrofair.data.readers.source import Origin
from recbole_hetrofair.errors import HetroFairError, some

_USERS = ["user", "customer", "reviewer", "visitor", "member", "client", "account", "shopper"]
_ITEMS = ["item", "product", "movie", "book", "song", "track", "article", "business", "game", "anime", "video"]
# An earlier group wins over a later one; two names of one group are ambiguous.
_USUAL_NAMES: dict[str, list[set[str]]] = {
    "user": [{f"{word}id" for word in _USERS} | {"uid"}, set(_USERS), {"username"}],
    "item": [
        {"parentasin"},
        {f"{word}id" for word in _ITEMS} | {"iid", "asin", "sku", "isbn", "stockcode"},
        set(_ITEMS),
    ],
    "rating": [{"rating", "overall"}, {"ratings", "stars", "starrating", "score", "bookrating"}],
    "time": [
        {"timestamp", "unixreviewtime"},
        {
            "time",
            "date",
            "datetime",
            "ts",
            "unixtime",
            "createdat",
            "eventtime",
            "reviewdate",
            "orderdate",
            "invoicedate",
        },
    ],
    "category": [{"categories", "category"}, {"categoryid", "categoryname", "genre", "genres", "class"}],
}


def _plain(name: object) -> str:
    """Without case, spaces, punctuation or a RecBole type."""
    return re.sub(r"[\W_]+", "", re.sub(r":(token|float)\s*$", "", str(name)).casefold())


def position(flag: Column) -> int | None:
    return int(flag) - 1 if flag is not None and re.fullmatch(r"[0-9]{1,6}", str(flag)) else None


def matches(names: Sequence[object], role: str, flag: Column) -> list[int]:
    """The columns whose name fits this role."""
    if flag is not None and (exact := [place for place, name in enumerate(names) if str(name) == str(flag)]):
        return exact
    groups = _USUAL_NAMES[role] if flag is None or position(flag) is not None else [{_plain(flag)}]
    plain = [_plain(name) for name in names]
    return next((found for group in groups if (found := [p for p, name in enumerate(plain) if name in group])), [])


def find(origin: Origin, names: Sequence[object], role: str) -> int:
    flag = origin.options.column(role)
    place = position(flag)
    if place is not None:
        if not 0 <= place < len(names):
            raise HetroFairError(f"{origin.name} has {len(names)} columns, so --{role}_column={flag} is out of range.")
        return place
    found = matches(names, role, flag)
    if len(found) == 1:
        return found[0]
    shown = [str(name)[:40] for name in names]
    if found:
        problem = f"several columns that could be the {role}: {some(shown[place] for place in found)}"
    else:
        problem = f"no {role} column" + (f" named {flag!r}" if flag else "") + f" among {some(shown, 12)}"
    raise HetroFairError(f"{origin.name} has {problem}. Choose one with --{role}_column.")


def find_all(origin: Origin, names: Sequence[object], roles: Sequence[str]) -> list[int]:
    places = [find(origin, names, role) for role in roles]
    if len(set(places)) < len(places):
        flags = ", ".join(f"--{role}_column" for role in roles)
        raise HetroFairError(f"{origin.name}: one column cannot serve twice. Check {flags}.")
    return places
