"""Whether a log and a catalogue are fit to replace those that a model has.

A refresh runs unattended, and a bad export must not replace a good model. Old rows that leave a rolling window and
users who were erased are normal. So are new rows, in any number.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError, some
from recbole_hetrofair.data import histories, odd_times, splits
from recbole_hetrofair.data.catalog import Catalog, CatalogAccount
from recbole_hetrofair.data.log import Log
from recbole_hetrofair.data.log_summary import LogSummary
from recbole_hetrofair.data.options import HistoryOptions
from recbole_hetrofair.data.readers.times import time_text
from recbole_hetrofair.fitting.packing import HowFitted
from recbole_hetrofair.fitting.stored_pairs import StoredPairs, logged_pair_keys
from recbole_hetrofair.serving.model_file import Content

logger = logging.getLogger(__name__)

# The share of the model's pairs, or of the catalogue's items, that must remain. A rolling window of months keeps this
# share; a day's rows do not.
_LEAST_KEPT = 0.5
# Shares of the model's pairs: those that may be missing anywhere, and those that may be missing at the log's end.
_MOST_LOST_WITHOUT_WARNING = 0.1
_MOST_CUT_OFF = 0.05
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


def _too_little_shared(stored: StoredPairs, log: Log, rows: np.ndarray) -> str | None:
    """Describe the problem if the log lacks most of the model's pairs."""
    n_stored = len(stored.keys)
    n_shared = n_stored - stored.n_lost
    if n_shared >= _LEAST_KEPT * n_stored:
        return None
    n_logged = int(np.count_nonzero(splits.first_occurrences(logged_pair_keys(log, rows))))
    if n_logged < _LEAST_KEPT * n_stored:
        return (
            f"The log is far shorter than the one that the model has: {n_logged} pairs of user and item count, against "
            f"{n_stored}, of which it shares {n_shared}. Give the whole current log, or fit a new model."
        )
    return (
        f"This is not the log that the model was fitted on: it has {n_shared} of the model's {n_stored} pairs of user "
        "and item. Check the file, or fit a new model."
    )


def _cut_off(stored: StoredPairs, summary: LogSummary, newly_dropped_rows: int) -> str | None:
    """Describe the problem if the log lacks the model's newest pairs.

    Rows that were read and dropped do not count as cut off. They have a warning of their own.
    """
    assert summary.last_time is not None
    n_cut_off = stored.count_cut_off()
    if n_cut_off - newly_dropped_rows <= _MOST_CUT_OFF * len(stored.keys):
        return None
    return (
        f"The log is cut off, or older than the model's: it ends at {time_text(summary.last_time)}, and lacks the "
        f"newest {n_cut_off / len(stored.keys):.0%} of the model's pairs of user and item. Export it again."
    )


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


def _summary_at_fit(content: Content, fitted: HowFitted, summary: LogSummary) -> LogSummary | None:
    """Return what the fit read of its log, or None for a fit on a dataset."""
    if fitted.log is not None:
        return LogSummary(**fitted.log)
    conversion = content.description["figures"].get("conversion")
    if conversion is None:
        return None
    # A file of version 2 has the counts of dropped rows, but not their kinds of event.
    dropped = {reason: conversion["lines"].get(reason, 0) for reason in summary.dropped}
    return replace(summary, rows=conversion["lines_read"] - sum(dropped.values()), dropped=dropped)


def _warn_of_dropped_rows(summary: LogSummary, at_fit: LogSummary | None) -> int:
    """Warn of kinds of event that the fit did not see, and of far more dropped rows. Return how many rows that is."""
    if at_fit is None:
        return 0
    new_kinds = {kind: rows for kind, rows in summary.other_events.items() if kind not in at_fit.other_events}
    if new_kinds:
        logger.warning(
            "%d rows are dropped for a kind of event that the fit did not drop: %s. If they should count, give "
            "--events with all kinds that do.",
            sum(new_kinds.values()),
            some(new_kinds),
        )
        return sum(new_kinds.values())
    share = 1 - summary.rows / summary.rows_read
    share_at_fit = 1 - at_fit.rows / at_fit.rows_read
    if share <= share_at_fit + _MOST_GROWTH_OF_DROPPED_ROWS:
        return 0
    kinds = f" These kinds of event do not count: {some(summary.other_events)}." if summary.other_events else ""
    logger.warning(
        "%.0f%% of the rows are dropped, against %.0f%% at the fit.%s", 100 * share, 100 * share_at_fit, kinds
    )
    return round((share - share_at_fit) * summary.rows_read)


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


def check_log(
    content: Content,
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
    last_summary = content.description.get("log")  # from the fit or the latest refresh
    before = LogSummary(**last_summary) if last_summary else None
    # Ratings on a new scale must show as lost pairs, and a least rating that the user has changed must not.
    is_same_rating = reading.min_rating == fitted.row_rules.min_rating
    min_rating = reading.min_rating if is_same_rating else None
    rows = order[histories.counts_as_history(log, order, min_rating)]
    stored = StoredPairs.of(content, log, rows, excluded_users=reading.exclude_users or ())
    at_fit = _summary_at_fit(content, fitted, summary)
    newly_dropped_rows = _warn_of_dropped_rows(summary, at_fit)
    if before is not None:  # rows that the last refresh dropped too cannot explain a loss since then
        newly_dropped_rows = min(newly_dropped_rows, max(summary.rows_dropped - before.rows_dropped, 0))
    if not len(stored.keys):
        return
    _refuse(_too_little_shared(stored, log, rows), force)
    if fitted.has_timeline:
        _refuse(_lost_times(stored, log, order, before), force)
        _warn_of_imports(log, order)
    if content.scoring["settings"]["histories_have_times"]:
        _refuse(_cut_off(stored, summary, newly_dropped_rows), force)
    _warn_of_losses(stored, summary, before)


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
