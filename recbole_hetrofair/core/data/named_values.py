"""Checking the values of --events and --exclude_users against a log. A slip in either would change what is learned."""

import logging
from collections.abc import Sequence

from recbole_hetrofair.core.common.errors import nearest, some, unknown
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.data.twin_ids import KnownIds

logger = logging.getLogger(__name__)

_KINDS_SHOWN = 12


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
