"""From a user's files to a checked log."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.data.collecting import LogPart, collect_columns, collect_rows
from recbole_hetrofair.core.data.dislikes import DislikeRule, middle_of_scale
from recbole_hetrofair.core.data.log import DISLIKE_EVENT, LOW_RATING, Log, joined
from recbole_hetrofair.core.data.odd_rows import with_undated_rows_aside, without_odd_ids
from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.options import NO_TIMES, ReadOptions
from recbole_hetrofair.core.data.readers.reading import Table, read_tables


def _log_of(part: LogPart, options: ReadOptions) -> Log:
    counted = {kind.casefold() for kind in options.events or ()}
    return Log(
        user_ids=part.user_ids,
        item_ids=part.item_ids,
        users=part.users,
        items=part.items,
        ratings=part.ratings,
        times=part.times,
        accounts=[part.account],
        event_kinds=part.event_kinds,
        other_events=Counter({kind: rows for kind, rows in part.event_kinds.items() if kind.casefold() not in counted}),
        excluded_users=part.excluded_users,
        set_aside={DISLIKE_EVENT: part.is_dislike} if part.is_dislike is not None and part.is_dislike.any() else {},
    )


def _with_low_ratings_aside(log: Log, rule: DislikeRule) -> Log:
    """The ratings have then done their work, and are not kept."""
    if log.ratings is None:
        return replace(log, dislike_rule=rule)
    middle = middle_of_scale(log.ratings) if rule.middle_rating is None else rule.middle_rating
    set_aside = dict(log.set_aside)
    if middle is not None:
        set_aside[f"{LOW_RATING} {middle:g}"] = log.ratings < middle
    return replace(log, ratings=None, set_aside=set_aside, dislike_rule=DislikeRule(middle))


def _refuse_empty(parts: Sequence[LogPart]) -> HetroFairError:
    if not parts:
        return HetroFairError("The list of files is empty. Name at least one.")
    account = parts[0].account
    reasons = "; ".join(f"{count} {reason}" for reason, count in account.passed_over.items())
    remedy = "Check the export."
    if parts[0].event_kinds:
        remedy = f"Choose --events from {some(sorted(parts[0].event_kinds), 12)}."
    elif account.other_ids:
        remedy = account.other_ids
    return HetroFairError(f"{account.name} has no usable rows{': ' if reasons else ''}{reasons}. {remedy}")


def read_log(
    table: Table,
    options: ReadOptions,
    with_ratings: bool = False,
    with_times: bool | None = False,
    dislikes: DislikeRule | None = None,
) -> Log:
    """With `with_times=None`, times are kept if the log has them.

    With `dislikes`, low ratings are set aside unless `with_ratings` leaves them to the caller, and so are events that
    name a dislike unless --events chooses the kinds.
    """
    roles = ["user", "item"]
    for role, is_needed in (("rating", with_ratings), ("event", options.events)):
        if is_needed or dislikes is not None:
            roles.append(role if is_needed else role + columns.IF_ANY)
    if options.time_column == NO_TIMES:
        if with_times:
            raise HetroFairError(f"This needs the log's times. Drop --time_column={NO_TIMES}.")
    elif with_times is not False:
        roles.append("time" if with_times or options.time_column is not None else "time" + columns.IF_ANY)
    parts = list(read_tables(table, roles, options, collect_rows, collect_columns))
    if not any(len(part.users) for part in parts):
        raise _refuse_empty(parts)
    log = joined([_log_of(part, options) for part in parts])
    for role in () if options.keep_odd_ids else ("user", "item"):
        log = without_odd_ids(log, role, options)
    log = with_undated_rows_aside(log, options)
    if dislikes is None or with_ratings:
        return replace(log, dislike_rule=dislikes)
    return _with_low_ratings_aside(log, dislikes)
