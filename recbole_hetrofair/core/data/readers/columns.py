"""Finding the user, item, rating, time and category among a file's column names."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.data.readers.cells import is_empty
from recbole_hetrofair.core.data.readers.options import Column
from recbole_hetrofair.core.data.readers.source import Origin
from recbole_hetrofair.core.data.readers.times import is_date

_USERS = ["user", "customer", "reviewer", "visitor", "member", "client", "account", "shopper"]
_ITEMS = ["item", "product", "movie", "book", "song", "track", "article", "business", "game", "anime", "video"]
# Taken only where no name above is found.
_OTHER_USERS = ["session", "cust", "buyer", "listener", "reader", "viewer", "player", "profile", "student", "person"]
_OTHER_ITEMS = [
    *("artist", "album", "film", "show", "recipe", "app", "news", "content", "listing", "venue", "location", "place"),
    *("poi", "hotel", "restaurant", "course", "job", "post", "offer", "prod", "goods", "beer", "joke", "sku"),
]
_ID_ENDING = "(unique|pseudo)?(id|key|no|number|code|uuid|idx)"
_LAST_RESORT = {
    "user": re.compile(rf"({'|'.join(_USERS + _OTHER_USERS)}){_ID_ENDING}|{'|'.join(_OTHER_USERS)}"),
    "item": re.compile(rf"({'|'.join(_ITEMS + _OTHER_ITEMS)}){_ID_ENDING}|artist|album|film"),
    "rating": re.compile(r"(user|review|movie|product|item)(rating|score|overall)"),
    "event": re.compile(r"(event|action|behaviou?r|interaction|activity)(type|name|kind)?|type"),
    "time": re.compile(
        r".*(timestamp|datetime)(ms|utc)?|tdat|(event|order|purchase|transaction|review|rating|click|view|visit|"
        r"checkin|invoice|interaction)(date|time|ts|dt)|(rated|ordered|purchased|viewed|played|clicked|occurred)at"
    ),
}
PLACEHOLDERS = {
    *("", "null", "\\n", "nan", "na", "n/a", "#n/a", "<na>", "none", "nil", "undefined", "unknown", "?", "-"),
    *("(not set)", "(none)", "(null)"),
}
# Without a column of ratings, one of these stands in if it holds only yes and no.
_VERDICTS = {"click", "clicked", "isclick", "label", "like", "liked", "vote"}
_YES_OR_NO = re.compile(r"(?i)\s*(-?[01]([.,]0+)?|true|false|yes|no|nan|none|<na>)?\s*")
_DATE = re.compile(r"\s*(\d{4}([/-])\d\d?\2\d\d?|\d\d?([/.-])\d\d?\3\d{4})([ T]\d\d?:.*)?\s*")
_RATING = re.compile(r"-?(\d|10)|-?\d*\.\d+")
_TIME = re.compile(r"\d{9,}|\d{4}-\d\d-\d\d.*")
# A column of an unusual name may still hold the times, unless its name says that they are a user's or an item's.
_ABOUT_NO_EVENT = re.compile("birth|dob$|signup|signedup|regist|joined|since|releas|publi|launch|expir")
_HINTS_AT_TIME = re.compile(r"(?i:date|time|day|when|stamp|[\W_](at|on)$)|[a-z](At|On)$")
# After a role, as in "time, if any", this lets a table do without that column.
IF_ANY = ", if any"
# How many of a table's first rows show what its columns hold.
SAMPLE_ROWS = 200
# All further columns of a table of items.
OTHERS = "others"
# A shop's export has dozens, and its ids may stand far to the right.
COLUMNS_IN_A_MESSAGE = 40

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
    "event": [{"event", "eventtype", "eventname"}],
    "category": [{"categories", "category"}, {"categoryid", "categoryname", "genre", "genres", "class"}],
}


Rows = Sequence[Sequence[Any]]


class NoItemColumn(HetroFairError):
    """In a table of items."""


class MissingColumn(HetroFairError):
    def __init__(self, message: str, role: str = "user") -> None:
        super().__init__(message)
        self.role = role


def _plain(name: object) -> str:
    """Without case, spaces, punctuation or a RecBole type."""
    return re.sub(r"[\W_]+", "", re.sub(r":(token|float)\s*$", "", str(name)).casefold())


def position(flag: Column) -> int | None:
    return int(flag) - 1 if flag is not None and re.fullmatch(r"[0-9]{1,6}", str(flag)) else None


def matches(names: Sequence[object], role: str, flag: Column) -> list[int]:
    """The columns whose name fits this role."""
    if role == OTHERS:
        return list(range(len(names)))
    by_name = flag is not None and position(flag) is None
    if by_name and (exact := [place for place, name in enumerate(names) if str(name) == str(flag)]):
        return exact
    plain = [_plain(name) for name in names]
    for group in [{_plain(flag)} - {""}] if by_name else _USUAL_NAMES[role]:
        if found := [place for place, name in enumerate(plain) if name in group]:
            return found
    pattern = None if by_name else _LAST_RESORT.get(role)
    return [place for place, name in enumerate(plain) if pattern and pattern.fullmatch(name)]


def is_placeholder(text: str) -> bool:
    """What databases and analytics write where a value is missing."""
    return len(text) < 16 and text.strip().lower() in PLACEHOLDERS


def looks_like_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def has_rating_or_time(rows: list[list[str]], kinds: Sequence[re.Pattern[str]] = (_RATING, _TIME)) -> bool:
    """Whether a column beyond the second holds values of a kind that the items do not have."""
    items = [row[1] for row in rows if len(row) > 1]
    for place in range(2, min(max(map(len, rows), default=0), 8)):
        cells = [row[place] for row in rows if len(row) > place]
        for kind in kinds if 2 * len(cells) > len(rows) else ():
            if all(map(kind.fullmatch, cells)) and not all(map(kind.fullmatch, items)):
                return True
    return False


def find(origin: Origin, names: Sequence[object], role: str) -> int:
    flag = origin.options.column(role)
    place = position(flag)
    if place is not None:
        if not 0 <= place < len(names):
            raise HetroFairError(f"{origin.name} has {len(names)} columns, so --{role}_column={flag} is out of range.")
        return place
    found = matches(names, role, flag)
    if role == "time" and flag is None:
        found = _finest_times(names, found)
    if len(found) == 1:
        return found[0]
    shown = [str(name)[:40] for name in names]
    if found:
        raise HetroFairError(
            f"{origin.name} has several columns that could be the {role}: {some(shown[place] for place in found)}. "
            f"Choose one with --{role}_column."
        )
    named = f" named {flag!r}" if flag else ""
    listed = some(shown, COLUMNS_IN_A_MESSAGE)
    message = f"{origin.name} has no {role} column{named} among {listed}. Choose one with --{role}_column."
    raise MissingColumn(message, role)


def refuse_other_roles(origin: Origin, roles: Sequence[str], held: Collection[str], what_it_is: str) -> None:
    """For a format without columns, which holds only these roles."""
    for role in roles:
        if role not in held and not role.endswith(IF_ANY):
            remedy = "Drop the option that needs one." if roles[0] == "user" else "Give a table of items."
            lacked = "further columns" if role == OTHERS else role
            raise MissingColumn(f"{origin.name} {what_it_is}, which has no {lacked}. {remedy}", role)


def _finest_times(names: Sequence[object], places: list[int]) -> list[int]:
    """Beside an event's timestamp, its date says the same more coarsely, and other stamps are about something else."""
    stamps = [place for place in places if "timestamp" in _plain(names[place])]
    of_the_event = [place for place in stamps if _plain(names[place]) == "eventtimestamp"]
    return of_the_event or stamps or places


def _holds_dates(name: object, cells: list[Any]) -> bool:
    filled = [cell for cell in cells if not is_empty(cell) and not is_placeholder(str(cell))]
    may_be_numbers = bool(_HINTS_AT_TIME.search(str(name)))
    return 2 * sum(is_date(cell, may_be_numbers) for cell in filled) > len(filled)


def _optional_time(origin: Origin, names: Sequence[object], free: list[int], sample: Rows) -> int | None:
    """A usual name decides. Where none or several have one, the cells do."""
    named = _finest_times(names, _matches_among(names, free, "time"))
    if len(named) == 1:
        return named[0]
    candidates = named or [place for place in free if not _ABOUT_NO_EVENT.search(_plain(names[place]))]
    found = [place for place in candidates if _holds_dates(names[place], _cells(sample, place))] or named
    if len(found) > 1:
        raise HetroFairError(
            f"{origin.name} has several columns of times: {some(str(names[place])[:40] for place in found)}. "
            "Choose one with --time_column, or do without by --time_column=none."
        )
    return found[0] if found else None


def _matches_among(names: Sequence[object], places: list[int], role: str) -> list[int]:
    return [places[match] for match in matches([names[place] for place in places], role, None)]


def _cells(sample: Rows, place: int) -> list[Any]:
    return [row[place] for row in sample if place < len(row)]


def _optional_rating(origin: Origin, names: Sequence[object], free: list[int], sample: Rows) -> int | None:
    if found := _matches_among(names, free, "rating"):
        return found[0] if len(found) == 1 else find(origin, names, "rating")
    for place in free:
        if _plain(names[place]) in _VERDICTS and all(_YES_OR_NO.fullmatch(str(cell)) for cell in _cells(sample, place)):
            return place
    return None


def _optional_event(origin: Origin, names: Sequence[object], free: list[int], sample: Rows) -> int | None:
    """Beside a column such as action, one that is called just type is about the item."""
    return min(_matches_among(names, free, "event"), key=lambda place: _plain(names[place]) == "type", default=None)


_FIND_OPTIONAL = {"rating": _optional_rating, "event": _optional_event, "time": _optional_time}


def _note_other_ids(origin: Origin, names: Sequence[object], free: list[int]) -> None:
    for role in ("item", "user"):
        if found := _matches_among(names, free, role):
            name = str(names[found[0]])
            origin.account.other_ids = f"If the {role} ids are in {name!r}, add --{role}_column={name}"


def find_all(
    origin: Origin, names: Sequence[object], roles: Sequence[str], sample: Rows, named: bool = True
) -> list[int]:
    """A place for each role, except for an optional one that no column fits. `sample` has the first rows."""
    origin.names = list(map(str, names))
    if OTHERS in roles:
        try:
            item = find(origin, names, "item")
        except HetroFairError as error:
            raise NoItemColumn(str(error)) from error
        others = [place for place, name in enumerate(names) if place != item and str(name).strip()]
        origin.other_names = [str(names[place]) for place in others]
        return [item, *others]
    origin.optional_roles = [role.removesuffix(IF_ANY) for role in roles if role.endswith(IF_ANY)]
    roles = [role.removesuffix(IF_ANY) for role in roles]
    needed = [role for role in roles if role not in origin.optional_roles or origin.options.column(role) is not None]
    places = {role: find(origin, names, role) for role in needed}
    if len(set(places.values())) < len(places):
        flags = ", ".join(f"--{role}_column" for role in needed)
        raise HetroFairError(f"{origin.name}: one column cannot serve twice. Check {flags}.")
    free = [place for place in range(len(names)) if place not in places.values()]
    for role in origin.optional_roles:
        if role not in places and (place := _FIND_OPTIONAL[role](origin, names, free, sample)) is not None:
            places[role] = place
            free.remove(place)
    if roles[0] == "user":
        _note_other_ids(origin, names, free)
    places = {role: places[role] for role in roles if role in places}
    shown = [f"column {place + 1}" + f" ({str(names[place])[:40]!r})" * named for place in places.values()]
    origin.take(list(places), shown)
    return list(places.values())
