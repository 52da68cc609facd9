"""Whether a log and a catalogue are fit to replace those that a model has.

A refresh or a nightly fit runs unattended, and a bad export must not replace a good model. Old interactions that
leave a rolling window and users who were erased are normal. So are new interactions, in any number.
"""

import logging
from collections.abc import Sequence

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.data import histories, odd_times, splits
from recbole_hetrofair.core.data.log import DISLIKE_EVENT, LOW_RATING, Log
from recbole_hetrofair.core.data.options import HistoryOptions
from recbole_hetrofair.core.data.readers.times import time_text
from recbole_hetrofair.production.catalog.catalog import Catalog, CatalogAccount
from recbole_hetrofair.production.fitting.log_summary import LogSummary
from recbole_hetrofair.production.fitting.packing import HowFitted
from recbole_hetrofair.production.fitting.stored_pairs import StoredPairs, logged_pair_keys
from recbole_hetrofair.production.serving.model_file import ModelFileData

logger = logging.getLogger(__name__)

# The share of the model's pairs, or of the catalogue's items, that must remain. A rolling window of months keeps this
# share; a day's interactions do not.
_LEAST_KEPT = 0.5
# Shares of the model's pairs: those that may be missing anywhere, and those that may be missing at the log's end.
_MOST_LOST_WITHOUT_WARNING = 0.1
_MOST_CUT_OFF = 0.05
# A log may lack this share of the model's newer users or items, if it is also left with that much fewer. Erasures
# stay below it, and a rolling window takes the older ones.
_MOST_IDS_GONE = 1 / 3
# An export that was sorted by id and cut off lacks the last ids. Erasing so many of just those is no chance.
_LEAST_LAST_IDS_GONE = 10
# The share of neighbouring items in histories whose order may change. Random times reverse half of them.
_MOST_REVERSED = 0.3
# How far these shares of all rows may grow: the recent rows that have one and the same time, and the dropped rows.
_MOST_GROWTH_OF_A_TIE = 0.25
_MOST_GROWTH_OF_DROPPED_ROWS = 0.05


def _refuse(problem: str | None, force: bool) -> None:
    """Raise an error if there is a problem. With `force`, only warn of it."""
    if problem is None:
        return
    if not force:
        raise HetroFairError(f"{problem} If you mean it, add --force.")
    logger.warning("%s", problem)


def _count_pairs(log: Log, rows: np.ndarray) -> int:
    return int(np.count_nonzero(splits.first_occurrences(logged_pair_keys(log, rows))))


def _is_the_same_log(stored: StoredPairs) -> bool:
    return stored.n_lost <= (1 - _LEAST_KEPT) * len(stored.keys)


def _far_shorter(stored: StoredPairs, log: Log, rows: np.ndarray) -> str | None:
    n_stored = len(stored.keys)
    if _is_the_same_log(stored) or (n_logged := _count_pairs(log, rows)) >= _LEAST_KEPT * n_stored:
        return None
    return (
        f"The log is far shorter than the one that the model file has: {n_logged} pairs of user and item count, "
        f"against {n_stored}, of which it shares {n_stored - stored.n_lost}. Give the whole current log."
    )


def _another_log(stored: StoredPairs) -> str | None:
    if _is_the_same_log(stored):
        return None
    return (
        f"This is not the log that the model was fitted on: it has {len(stored.keys) - stored.n_lost} of the model's "
        f"{len(stored.keys)} pairs of user and item. Check the file, or fit a new model."
    )


def _cut_off(stored: StoredPairs, log: Log) -> str | None:
    """Describe the problem if the log lacks the model's newest pairs."""
    n_cut_off = stored.count_cut_off()
    if log.times is None or n_cut_off <= _MOST_CUT_OFF * len(stored.keys):
        return None
    remedy = "Export it again."
    if log.other_events:
        remedy = f"Export it again, or name those of {some(log.other_events)} that count in --events too."
    return (
        f"The log is cut off, or older than the model's: it ends at {time_text(log.times.max())}, and lacks the "
        f"newest {n_cut_off / len(stored.keys):.0%} of the model's pairs of user and item. {remedy}"
    )


def _count_last_ids_gone(gone_ids: Sequence[str], logged_ids: Sequence[str]) -> int:
    """Count those that come after all of the log's ids, in the order of text or in that of numbers."""
    last_text = max(logged_ids)
    last_number = max((len(text), text) for text in logged_ids)
    return max(sum(text > last_text for text in gone_ids), sum((len(text), text) > last_number for text in gone_ids))


def _ids_gone(role: str, stored_ids: Sequence[str], logged_ids: Sequence[str]) -> str | None:
    """Describe the problem if many users or items have left, as when an export sorted by them is cut off.

    `stored_ids` are in the order of their first interactions.
    """
    logged = set(logged_ids)
    gone_ids = [text for text in stored_ids if text not in logged]
    if not gone_ids:
        return None
    newer_ids = stored_ids[len(stored_ids) // 2 :]
    newer_are_gone = sum(text not in logged for text in newer_ids) > _MOST_IDS_GONE * len(newer_ids)
    has_shrunk = len(logged) < (1 - _MOST_IDS_GONE) * len(stored_ids)
    most_last_ids = max(_LEAST_LAST_IDS_GONE, _MOST_CUT_OFF * len(stored_ids))
    if not (newer_are_gone and has_shrunk) and _count_last_ids_gone(gone_ids, logged_ids) <= most_last_ids:
        return None
    return (
        f"The log lacks {len(gone_ids)} of the model's {len(stored_ids)} {role}s, such as {some(gone_ids[-3:])}, as if "
        "it were cut off. Export it again."
    )


def _lost_part(content: ModelFileData, stored: StoredPairs, log: Log, reading: HistoryOptions) -> str | None:
    """Describe the problem if the log is the model's without its newest interactions, or many users or items."""
    if reading.events != content.reading.get("events"):  # other interactions are meant to count
        return None
    excluded = set(reading.exclude_users or ())
    user_ids = [user for user in content.ids("user_ids") if user not in excluded]
    all_item_ids = content.ids("item_ids")
    item_ids = [all_item_ids[item - 1] for item in np.flatnonzero(np.bincount(stored.items)).tolist()]
    has_times = content.scoring["settings"]["histories_have_times"]
    return (
        (_cut_off(stored, log) if has_times else None)
        or _ids_gone("user", user_ids, log.user_ids)
        or _ids_gone("item", item_ids, log.item_ids)
    )


def _lost_dislikes(before: LogSummary | None, log: Log) -> str | None:
    """Describe the problem if the log lacks a column that told dislikes before, so that they would count now."""
    if before is None or log.dislike_rule is None:
        return None
    roles = {role for account in log.accounts for role in account.columns}
    for role, reason in (("rating", LOW_RATING), ("event", DISLIKE_EVENT)):
        if role not in roles and any(earlier.startswith(reason) for earlier in before.set_aside):
            return f"The log has no {role} column, which told the model what users did not like. Export it again."
    return None


def _lost_times(stored: StoredPairs, log: Log, order: np.ndarray, before: LogSummary | None) -> str | None:
    """Describe the problem if the log's times cannot show trends: many are equal, or they are out of order."""
    assert log.times is not None
    tie = odd_times.largest_recent_tie(log.times[order])
    usual_share = 0.0 if before is None else before.recent_tie_share
    if tie.size / len(order) > usual_share + _MOST_GROWTH_OF_A_TIE:
        return (
            f"{tie.described(len(order))}, so the log's times cannot show what is trending. Export it with its times."
        )
    share_reversed = stored.share_reversed(log)
    if share_reversed > _MOST_REVERSED:
        return (
            f"The log's times put {share_reversed:.0%} of the steps in the model's histories in the opposite order. "
            "Check its time column, --time_format and --date_order."
        )
    return None


def _warn_of_dropped_rows(summary: LogSummary, at_fit: LogSummary) -> None:
    """Warn of kinds of event that the fit did not see, and of far more dropped rows."""
    dropped_kinds = summary.other_events or {}
    known_kinds = dropped_kinds if at_fit.other_events is None else at_fit.other_events
    new_kinds = {kind: rows for kind, rows in dropped_kinds.items() if kind not in known_kinds}
    if new_kinds:
        logger.warning(
            "%d rows are dropped for a kind of event that the fit did not drop: %s. If they should count, give "
            "--events with all kinds that do.",
            sum(new_kinds.values()),
            some(new_kinds),
        )
        return
    share = 1 - summary.rows / summary.rows_read
    share_at_fit = 1 - at_fit.rows / at_fit.rows_read
    if share <= share_at_fit + _MOST_GROWTH_OF_DROPPED_ROWS:
        return
    kinds = f" These kinds of event do not count: {some(dropped_kinds)}." if dropped_kinds else ""
    logger.warning(
        "%.0f%% of the rows are dropped, against %.0f%% at the fit.%s", 100 * share, 100 * share_at_fit, kinds
    )


def _warn_of_losses(stored: StoredPairs, summary: LogSummary, before: LogSummary | None) -> None:
    if stored.n_lost > _MOST_LOST_WITHOUT_WARNING * len(stored.keys):
        logger.warning(
            "The log lacks %.0f%% of the model's pairs of user and item. If no old rows or users were removed on "
            "purpose, check the export.",
            100 * stored.n_lost / len(stored.keys),
        )
    if before is None or before.last_time is None or summary.last_time is None:
        return
    if summary.last_time < before.last_time:
        logger.warning(
            "The log ends at %s, and the model's ended at %s.",
            time_text(summary.last_time),
            time_text(before.last_time),
        )


def _warn_of_imports(log: Log, order: np.ndarray) -> None:
    assert log.times is not None
    for tie in odd_times.imports(log.times[order]):
        if tie.is_recent(len(order)):
            logger.warning("%s, as after an import. They all count as new.", tie.described(len(order)))


def _unchanged_min_rating(content: ModelFileData, reading: HistoryOptions) -> float | None:
    """Ratings on a new scale must show as lost pairs, and a `min_rating` that the user has changed must not."""
    min_rating_at_fit = content.fitted["rules"]["min_rating"] if content.fitted else None
    return reading.min_rating if reading.min_rating == min_rating_at_fit else None


def check_log(
    content: ModelFileData,
    fitted: HowFitted,
    reading: HistoryOptions,
    log: Log,
    order: np.ndarray,
    summary: LogSummary,
    force: bool,
) -> None:
    """Refuse a log that would give a much worse model, and warn of smaller losses.

    `fitted` is what the model remembers. `reading` has the flags that this log was read with, `order` its rows in order
    of time, and `summary` what was read of it.
    """
    last_summary = content.description["log"]  # from the fit or the latest refresh
    before = LogSummary(**last_summary) if last_summary else None
    rows = order[histories.counts_as_history(log, order, _unchanged_min_rating(content, reading))]
    stored = StoredPairs.of(content, log, rows, excluded_users=reading.exclude_users or ())
    if fitted.log is not None:
        _warn_of_dropped_rows(summary, at_fit=LogSummary(**fitted.log))
    if not len(stored.keys):
        return
    _refuse(_far_shorter(stored, log, rows) or _another_log(stored), force)
    _refuse(_lost_dislikes(before, log), force)
    if fitted.has_timeline:
        _refuse(_lost_times(stored, log, order, before), force)
        _warn_of_imports(log, order)
    _refuse(_lost_part(content, stored, log, reading), force)
    _warn_of_losses(stored, summary, before)


def check_replacement(content: ModelFileData | None, log: Log, reading: HistoryOptions, force: bool) -> None:
    """Refuse a fit whose log is far shorter than that of the model at its output, or is a part of that log."""
    if content is None:
        return
    rows = np.flatnonzero(histories.is_liked(log, np.arange(len(log.users)), _unchanged_min_rating(content, reading)))
    stored = StoredPairs.of(content, log, rows, excluded_users=reading.exclude_users or ())
    if len(stored.keys):
        problem = _far_shorter(stored, log, rows)
        if _is_the_same_log(stored):
            problem = _lost_part(content, stored, log, reading)
        _refuse(problem, force)


def _shrunken_catalog(catalog: Catalog, stored: Catalog, logged_ids: Sequence[str]) -> str | None:
    """Describe the problem if the catalogue has lost most of the log's items, or most of its texts."""
    account = CatalogAccount.of(catalog, logged_ids)
    logged_items_before = len(set(logged_ids).intersection(stored.item_ids))
    texts_before = sum(bool(text.strip()) for text in stored.texts)
    for what, count, count_before in (
        ("items of the log", account.items - account.new_items, logged_items_before),
        ("items with text", account.items - account.without_text, texts_before),
    ):
        if count < _LEAST_KEPT * count_before:
            return (
                f"The catalogue is far shorter than the one that the model has: {count} {what} against "
                f"{count_before}. Give the whole current catalogue."
            )
    return None


def _warn_of_changed_columns(catalog: Catalog, stored: Catalog) -> None:
    known = {*stored.columns, *stored.text_columns, *stored.filters, *catalog.text_columns, *catalog.filters}
    if new_columns := [name for name in catalog.columns if name not in known]:
        logger.warning(
            "The catalogue's column %s is not used. To use it, name it with the others in --filter_columns or "
            "--text_columns.",
            some(new_columns),
        )
    for column in catalog.filters.keys() & stored.filters.keys():
        count = sum(map(bool, catalog.filters[column]))
        count_before = sum(map(bool, stored.filters[column]))
        if count < _LEAST_KEPT * count_before:
            logger.warning(
                "Only %d items have a value in the column %r, against %d before.", count, column, count_before
            )


def check_catalog(catalog: Catalog, stored: Catalog, logged_ids: Sequence[str], force: bool) -> None:
    """Refuse a catalogue that is far shorter than the `stored` one, and warn of columns that have changed."""
    _refuse(_shrunken_catalog(catalog, stored, logged_ids), force)
    _warn_of_changed_columns(catalog, stored)
