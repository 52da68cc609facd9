"""Finding the user, item, rating, time and category among a file's column names."""

import re
from collections.abc import Sequence

from recbole_hetrofair.common.errors import HetroFairError, some
from recbole_hetrofair.data.readers.options import Column
from recbole_hetrofair.data.readers.source import Origin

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
# Not taken for ratings unless a flag says so, but worth a word when they go unused.
_VERDICTS = {"click", "clicked", "isclick", "label", "like", "liked", "vote"}
_DATE = re.compile(r"\s*(\d{4}([/-])\d\d?\2\d\d?|\d\d?([/.-])\d\d?\3\d{4})([ T]\d\d?:.*)?\s*")
# A time that is kept if the table clearly has one.
OPTIONAL_TIME = "time, if any"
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


def _finest_times(names: Sequence[object], places: list[int]) -> list[int]:
    """Beside an event's timestamp, its date says the same more coarsely, and other stamps are about something else."""
    stamps = [place for place in places if "timestamp" in _plain(names[place])]
    of_the_event = [place for place in stamps if _plain(names[place]) == "eventtimestamp"]
    return of_the_event or stamps or places


def _optional_time(origin: Origin, names: Sequence[object], taken: Sequence[int]) -> list[int]:
    """Its place, if one column clearly holds the times."""
    times = _finest_times(names, [place for place in matches(names, "time", None) if place not in taken])
    if len(times) > 1:
        origin.warnings.append(
            f"{origin.name} has several columns of times, {some(names[place] for place in times)}, so none is kept. "
            "Choose one with --time_column."
        )
        return []
    return times


def _note_other_columns(origin: Origin, names: Sequence[object], roles: Sequence[str], taken: Sequence[int]) -> None:
    others = [str(name) for place, name in enumerate(names) if place not in taken]
    for role in ("rating", "event"):
        found = [others[place] for place in matches(others, role, None)]
        if role == "rating":
            found += [name for name in others if _plain(name) in _VERDICTS]
        if found and role not in roles and origin.options.column(role) is None:
            origin.account.unused[role] = found[0][:40]
    for role in ("item", "user"):
        if found := [others[place] for place in matches(others, role, None)]:
            origin.account.other_ids = f"If the {role} ids are in {found[0]!r}, add --{role}_column={found[0]}"


def find_all(origin: Origin, names: Sequence[object], roles: Sequence[str], named: bool = True) -> list[int]:
    """A place for each role, except for an optional time that no single column fits."""
    if OTHERS in roles:
        try:
            item = find(origin, names, "item")
        except HetroFairError as error:
            raise NoItemColumn(str(error)) from error
        others = [place for place, name in enumerate(names) if place != item and str(name).strip()]
        origin.other_names = [str(names[place]) for place in others]
        return [item, *others]
    places = [find(origin, names, role) for role in roles if role != OPTIONAL_TIME]
    if len(set(places)) < len(places):
        flags = ", ".join(f"--{role}_column" for role in roles if role != OPTIONAL_TIME)
        raise HetroFairError(f"{origin.name}: one column cannot serve twice. Check {flags}.")
    if OPTIONAL_TIME in roles:
        places += _optional_time(origin, names, places)
    if roles[0] == "user":
        _note_other_columns(origin, names, roles, places)
    shown = [f"column {place + 1}" + f" ({str(names[place])[:40]!r})" * named for place in places]
    origin.take([role.removesuffix(", if any") for role in roles], shown)
    return places
