"""A user's interaction log, streamed into integer columns."""

import logging
import re
import unicodedata
from array import array
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError, some
from recbole_hetrofair.data.readers import cells, columns
from recbole_hetrofair.data.readers.options import ReadOptions
from recbole_hetrofair.data.readers.reading import Table, Texts, read_tables
from recbole_hetrofair.data.readers.source import Account, Origin, Records

logger = logging.getLogger(__name__)

_ROUNDED = re.compile(r"\d[.,]\d+E\+\d+")
_MOST_REMEMBERED_RATINGS = 4096


@dataclass
class Log:
    """`users` and `items` are positions in the id lists."""

    user_ids: list[str]
    item_ids: list[str]
    users: np.ndarray
    items: np.ndarray
    ratings: np.ndarray | None
    times: np.ndarray | None
    accounts: list[Account]

    @property
    def skipped(self) -> int:
        return sum(account.passed_over[kind] for account in self.accounts for kind in account.first_broken)


def _renumbered(id_lists: Sequence[list[str]], codes: Sequence[np.ndarray]) -> tuple[list[str], np.ndarray]:
    numbers: dict[str, int] = {}
    tables = [np.array([numbers.setdefault(text, len(numbers)) for text in ids], np.int32) for ids in id_lists]
    return list(numbers), np.concatenate([table[own] for table, own in zip(tables, codes, strict=True)])


def joined(logs: Sequence[Log]) -> Log:
    if len(logs) == 1:
        return logs[0]
    user_ids, users = _renumbered([log.user_ids for log in logs], [log.users for log in logs])
    item_ids, items = _renumbered([log.item_ids for log in logs], [log.items for log in logs])
    filled, extras = [log for log in logs if len(log.users)], []
    for name in ("ratings", "times"):
        having = [column for log in filled if (column := getattr(log, name)) is not None]
        extras.append(np.concatenate(having) if having and len(having) == len(filled) else None)
        if having and extras[-1] is None:
            logger.warning("Only some of the files have %s, so none are kept.", name)
    accounts = [account for log in logs for account in log.accounts]
    return Log(user_ids, item_ids, users, items, extras[0], extras[1], accounts)


def _check_spellings(origin: Origin, ids: Collection[str], role: str) -> None:
    """Ids stay as typed, so say when two of them are probably one."""
    for text in sorted(origin.padded_ids) if origin.options.id_spaces is None else ():
        if text in ids and text.strip() in ids:
            raise HetroFairError(
                f"{origin.name} has the {role} ids {text!r} and {text.strip()!r}, which may be one. "
                "Add --id_spaces=trim or --id_spaces=keep."
            )
    unusual = [
        text for text in ids if not text.isascii() or text.endswith(".0") or "E+" in text or text in origin.padded_ids
    ]
    notes: dict[str, Callable[[str], object]] = {
        "spaces around it (--id_spaces=trim drops them)": lambda text: (
            text in origin.padded_ids and not origin.options.id_spaces
        ),
        "a decimal point, as if a spreadsheet took it for a number": lambda text: re.fullmatch(r"\d+\.0", text),
        "an exponent, as if a spreadsheet rounded it": _ROUNDED.fullmatch,
        "accents as separate characters": lambda text: not unicodedata.is_normalized("NFC", text),
    }
    for note, applies in notes.items():
        if example := next(filter(applies, unusual), None):
            logger.warning("%s: the %s id %r has %s. It is kept as typed.", origin.name, role, example, note)
    if placeholders := list(filter(columns.is_placeholder, ids)):
        logger.warning(
            "%s: the %s ids %s may stand for missing values. They are kept as typed, each as one %s: remove those "
            "rows if they are not.",
            *(origin.name, role, some(placeholders, 8), role),
        )


class _OptionalTimes:
    """Times that nothing asked for: a doubt costs the column, and not the file."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._times: cells.Times | None = cells.Times(origin)

    def _give_up(self, reason: str) -> None:
        self._times = None
        self._origin.account.columns.pop("time")
        self._origin.warnings.append(f"The times are not kept. {reason}")

    def append(self, value: object, line: int) -> None:
        try:
            if self._times:
                self._times.append(value, line)
        except cells.BadCell as problem:
            reason = problem.args[0].replace("{}", "".join(problem.args[1:]))
            self._give_up(str(self._origin.error(line, f"{reason}. With --time_column, such rows count as broken.")))
        except HetroFairError as error:
            self._give_up(str(error))

    def values(self) -> np.ndarray | None:
        try:
            return self._times.values() if self._times else None
        except HetroFairError as error:
            self._give_up(str(error))
            return None


def _collect_log(origin: Origin, records: Records, roles: Sequence[str]) -> tuple[Log, list[Texts]]:
    user_ids, item_ids, with_ratings = Texts(origin), Texts(origin), "rating" in roles
    times = cells.Times(origin) if "time" in roles else _OptionalTimes(origin)
    users, items, ratings, rating_of = array("i"), array("i"), array("d"), dict[str, float]()
    known_user, known_item, time_place = user_ids.numbers.get, item_ids.numbers.get, 2 + with_ratings
    for line, row in records:
        # Most rows repeat ids and ratings that have been checked.
        user = known_user(row[0]) if type(row[0]) is str else None
        item = known_item(row[1]) if type(row[1]) is str else None
        rating = rating_of.get(row[2]) if with_ratings and type(row[2]) is str else None
        try:
            new_user = user_ids.clean(row[0], "user", line) if user is None else ""
            new_item = item_ids.clean(row[1], "item", line) if item is None else ""
            if with_ratings and rating is None:
                rating = cells.number(row[2], "rating", origin, line)
                if type(row[2]) is str and len(rating_of) < _MOST_REMEMBERED_RATINGS:
                    rating_of[row[2]] = rating
            if len(row) > time_place:
                times.append(row[time_place], line)
        except cells.BadCell as problem:
            origin.broken(line, *problem.args)
            continue
        if not users:
            origin.account.first_row = {
                role: str(cell)[:60] for role, cell in zip(origin.account.columns, row, strict=False)
            }
        users.append(user_ids.number(new_user) if user is None else user)
        items.append(item_ids.number(new_item) if item is None else item)
        if rating is not None:
            ratings.append(rating)
    if not (user_ids.undecoded or item_ids.undecoded):
        _check_spellings(origin, user_ids.numbers, "user")
        _check_spellings(origin, item_ids.numbers, "item")
    codes = np.asarray(users), np.asarray(items)
    extras = np.asarray(ratings) if with_ratings else None, times.values() if "time" in origin.account.columns else None
    return Log(list(user_ids.numbers), list(item_ids.numbers), *codes, *extras, [origin.account]), [user_ids, item_ids]


def read_log(table: Table, options: ReadOptions, with_ratings: bool = False, with_times: bool | None = False) -> Log:
    """With `with_times=None`, times are kept if the log has them and they are beyond doubt."""
    time = [columns.OPTIONAL_TIME] if with_times is None else ["time"] * with_times
    roles = ["user", "item", *["rating"] * with_ratings, *time]
    logs = list(read_tables(table, roles, options, lambda origin, records: _collect_log(origin, records, roles)))
    if not any(len(log.users) for log in logs):
        name, passed = (logs[0].accounts[0].name, logs[0].accounts[0].passed_over) if logs else ("The list", {})
        reasons = "".join(f" {count} {reason};" for reason, count in passed.items()).rstrip(";")
        raise HetroFairError(
            f"{name} has no usable rows{':' * bool(reasons)}{reasons}. Check the export, and --format."
        )
    return joined(logs)
