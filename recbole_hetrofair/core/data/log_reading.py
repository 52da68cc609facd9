"""From a user's files to a checked log."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from recbole_hetrofair.core.common.errors import HetroFairError, nearest, some, unknown
from recbole_hetrofair.core.data.collecting import collect_columns, collect_rows
from recbole_hetrofair.core.data.dislikes import DislikeRule, middle_of_scale
from recbole_hetrofair.core.data.log import LOW_RATING, Log, joined
from recbole_hetrofair.core.data.odd_rows import with_undated_rows_aside, without_odd_ids
from recbole_hetrofair.core.data.readers import columns
from recbole_hetrofair.core.data.readers.options import NO_TIMES, ReadOptions
from recbole_hetrofair.core.data.readers.reading import Table, read_tables
from recbole_hetrofair.core.data.twin_ids import KnownIds

logger = logging.getLogger(__name__)

_KINDS_SHOWN = 12


def _with_low_ratings_aside(log: Log, rule: DislikeRule) -> Log:
    """The ratings have then done their work, and are not kept."""
    if log.ratings is None:
        return replace(log, dislike_rule=rule)
    middle = middle_of_scale(log.ratings) if rule.middle_rating is None else rule.middle_rating
    set_aside = dict(log.set_aside)
    if middle is not None:
        set_aside[f"{LOW_RATING} {middle:g}"] = log.ratings < middle
    return replace(log, ratings=None, set_aside=set_aside, dislike_rule=DislikeRule(middle))


def _refuse_empty(parts: Sequence[Log]) -> HetroFairError:
    if not parts:
        return HetroFairError("The list of files is empty. Name at least one.")
    account = parts[0].accounts[0]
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
    log = joined(parts)
    for role in () if options.keep_odd_ids else ("user", "item"):
        log = without_odd_ids(log, role, options)
    log = with_undated_rows_aside(log, options)
    if dislikes is None or with_ratings:
        return replace(log, dislike_rule=dislikes)
    return _with_low_ratings_aside(log, dislikes)


def check_events(log: Log, events: Sequence[str] | None, may_be_absent: bool = False) -> None:
    """Refuse a kind that no row has, since it may stand for one that was left out.

    With `may_be_absent`, as in a few users' histories, it must also look like that one.
    """
    if not log.other_events:
        return
    present = {kind.casefold() for kind in log.event_kinds}
    for kind in events or ():
        if kind.casefold() not in present and (not may_be_absent or nearest(kind, log.other_events)):
            remedy = f"Choose --events from the log's: {some(sorted(log.event_kinds), _KINDS_SHOWN)}."
            raise unknown("kind of event", kind, log.event_kinds, remedy)


def check_excluded_users(log: Log, users: Sequence[str] | None) -> None:
    """A user who has left the log may still be named. One who is there under another spelling may not."""
    if absent := [user for user in users or () if user not in log.excluded_users]:
        KnownIds(log.user_ids, "user").refuse_misspelt(absent, "--exclude_users")
        logger.info("No row has the user %s, whom --exclude_users names.", some(absent))
