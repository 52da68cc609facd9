"""What a repeated, idle or misplaced flag does, for every command and for the functions behind them.

None is dropped in silence. A command that can still do what was meant goes on, with a warning.
"""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from recbole_hetrofair.core.common.errors import HetroFairError

logger = logging.getLogger(__name__)

# The flags that say where a table lies in its file, and how it is written.
LAYOUT_OPTIONS = ("sheet", "member", "skip_lines", "separator", "quoting", "header", "format")
PARSING_OPTIONS = (*LAYOUT_OPTIONS, "encoding")
# The flags that describe one file. A table beside the log has its own, such as --items_sheet.
FILE_OPTIONS = ("item_column", *PARSING_OPTIONS)
# Each such table's prefix, and the flag that names the file.
SIDE_TABLES = {"items": "items_file"} | {side: side for side in ("allow", "deny", "meta", "catalog", "lists")}
# Every value of these counts when they are repeated.
ADDITIVE = {
    *("allow", "deny", "history", "test", "users", "items", "where", "config_files", "events", "exclude_users"),
    *("datasets", "seeds", "models", "figures", "text_columns", "filter_columns", "split_columns", "allowed_hosts"),
    *("share", "most_per", "lists", "basket", "include_users", "valid", "named_test", "split_seeds"),
}

Given = Mapping[str, Any]


def side_flag(side: str, option: str) -> str:
    if option == "item_column" and side != "meta":
        return f"{side}_column"
    return f"{side}_{option}"


def split_side_options(side: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Remove one table's flags from `arguments`, and return them without their prefix: --deny_sheet as sheet."""
    return {name: arguments.pop(side_flag(side, name)) for name in FILE_OPTIONS if side_flag(side, name) in arguments}


@contextmanager
def naming_own_flags(side: str, options: Sequence[str] = FILE_OPTIONS) -> Iterator[None]:
    """The readers' errors advise a log's flags, such as --sheet. Make them advise this table's."""
    try:
        yield
    except HetroFairError as error:
        error.args = (re.sub(rf"--({'|'.join(options)})\b", lambda flag: f"--{side_flag(side, flag[1])}", str(error)),)
        raise


def repeated(flag: str, earlier: Any, later: Any, is_setting: bool = False) -> Any:
    """The value of a flag that is given again. The values of an additive flag are lists."""
    if is_setting and earlier != later:
        raise HetroFairError(f"--{flag} is given twice, with different values. Keep one.")
    if flag in ADDITIVE and not is_setting:
        return earlier + later
    if earlier != later:
        logger.warning("--%s is given twice. The last counts: %s, and not %s.", flag, later, earlier)
    return later


def misplaced(flag: str, command: str, homes: Sequence[str]) -> HetroFairError:
    """For a flag that other commands take."""
    *others, last = (f"`{home}`" for home in homes)
    names = f"{', '.join(others)} and {last}" if others else last
    return HetroFairError(f"`{command}` has no option {flag!r}, which belongs to {names}. Drop it.")


class _Idle(NamedTuple):
    flags: tuple[str, ...]
    applies: Callable[[Given], object]
    reason: str
    commands: tuple[str, ...] = ()  # empty for all


def _without(needed: str, *flags: str) -> _Idle:
    return _Idle(flags, lambda given: needed not in given, f"without --{needed}")


def _is_split_by_time(given: Given) -> bool:
    return given.get("split") == "temporal" or "split_at" in given or "test" in given


def _writes_no_csv(given: Given) -> bool:
    return not str(given.get("output", ".csv")).lower().endswith(".csv")


_IDLE = [
    _without("min_rating", "rating_column")._replace(commands=("convert",)),
    _without("events", "event_column")._replace(commands=("convert",)),
    _without("meta", "category_column"),
    _without("deny", "deny_user_column"),
    _Idle(("test_encoding",), lambda given: not {"test", "named_test"} & given.keys(), "without --test"),
    _Idle(
        ("small_provider_share",), lambda given: "provider_column" not in given, "without --provider_column", ("fit",)
    ),
    _Idle(("overwrite",), lambda given: "name" not in given, "without --name", ("fit",)),
    _Idle(("meta",), lambda given: "name" not in given, "without --name: only `stats` uses categories", ("fit",)),
    _Idle(("items_file",), lambda given: "page" not in given, "without --page", ("fit", "audit")),
    _Idle(
        (
            *("text_columns", "filter_columns", "split_columns", "title_column"),
            *("text_model", "new_item_share", "only_catalog", "provider_column", "share", "most_per"),
        ),
        lambda given: "catalog" not in given,
        "without --catalog",
        ("fit", "refresh"),
    ),
    _Idle(("items_column",), lambda given: not {"items_file", "allow", "deny"} & given.keys(), "without --items_file"),
    *(
        _without(flag, *{side_flag(side, option) for option in FILE_OPTIONS} - {"items_column"})
        for side, flag in SIDE_TABLES.items()
    ),
    _Idle(("test_ratio",), lambda given: {"test", "split_at"} & given.keys(), "where a file or a date gives the split"),
    _Idle(("seed",), _is_split_by_time, "since the split is not random", ("convert",)),
    _Idle(("date_order",), lambda given: "time_format" in given and "split_at" not in given, "beside --time_format"),
    _Idle(("raw",), _writes_no_csv, "since the output is not CSV"),
    _Idle(("allow_missing",), lambda given: "embeddings" not in given, "without --embeddings"),
    _Idle(("users_per_part",), lambda given: "ray_address" not in given, "without --ray_address"),
    _Idle(("all",), lambda given: given.get("names"), "but to override the names before it", ("prepare",)),
]


def warn_of_idle_flag(flag: str, reason: str) -> None:
    logger.warning("--%s has no effect %s.", flag, reason)


def warn_of_idle_flags(command: str, arguments: Given, remembered: Given | None = None) -> None:
    """Arguments of None or False count as not given. `remembered` flags hold too, but are not the user's to drop."""
    given = {key: value for key, value in arguments.items() if value is not None and value is not False}
    for rule in _IDLE:
        if (not rule.commands or command in rule.commands) and rule.applies({**(remembered or {}), **given}):
            for flag in sorted(given.keys() & rule.flags):
                warn_of_idle_flag(flag, rule.reason)
