"""The steps from a log's interactions to a dataset's, with a count of what each removes."""

from typing import NamedTuple

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data import histories, splits
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.data.options import ConvertOptions
from recbole_hetrofair.core.data.splits import stable_order

# Real logs settle within this many passes over all interactions. A chain would need one for every few interactions.
_MOST_PASSES = 30


def _peeled(users: np.ndarray, items: np.ndarray, k: int) -> np.ndarray:
    """The same mask, by dropping one user or item at a time, which looks at each interaction twice at most."""
    items = items.astype(np.int64) + users.max() + 1  # users and items are the nodes of one graph
    nodes = np.concatenate([users, items])
    neighbours = np.concatenate([items, users])[stable_order(nodes)]
    degrees = np.bincount(nodes)
    starts = np.concatenate([[0], np.cumsum(degrees)])
    to_drop = np.flatnonzero((degrees > 0) & (degrees < k)).tolist()
    while to_drop:
        node = to_drop.pop()
        for neighbour in neighbours[starts[node] : starts[node + 1]].tolist():
            degrees[neighbour] -= 1
            if degrees[neighbour] == k - 1:
                to_drop.append(neighbour)
    return (degrees[users] >= k) & (degrees[items] >= k)


def k_core(users: np.ndarray, items: np.ndarray, k: int) -> np.ndarray:
    """Return a mask of the interactions left once users and items with fewer than k are dropped, repeatedly."""
    kept, rows = np.zeros(len(users), bool), np.arange(len(users))
    for _ in range(_MOST_PASSES):
        enough = (np.bincount(users)[users] >= k) & (np.bincount(items)[items] >= k)
        if enough.all():
            kept[rows] = True
            return kept
        users, items, rows = users[enough], items[enough], rows[enough]
    if len(rows):
        kept[rows] = _peeled(users, items, k)
    return kept


class Step(NamedTuple):
    """What a step removed, and what is left after it."""

    step: str
    removed: int
    rows: int
    users: int
    items: int


class GivenParts(NamedTuple):
    """The part of each interaction, where files or a date give it. A pair counts in the first part that has it."""

    names: tuple[str, ...]
    places: np.ndarray  # among the names; 0 is training

    @classmethod
    def of_test(cls, is_test: np.ndarray | None) -> "GivenParts | None":
        return None if is_test is None else cls(("train", "test"), is_test.astype(np.int8))


class Filtered:
    """`rows` are the places in the log that are kept; in the order of time, if the split is by time."""

    def __init__(self, log: Log, given: GivenParts | None, options: ConvertOptions) -> None:
        self.log = log
        self._given = given
        self._options = options
        self._in_order = histories.time_order(log)
        self.rows = self._in_order if options.by_time else np.arange(len(log.users), dtype=np.int32)
        self._pairs = log.users[self.rows], log.items[self.rows]
        self.steps: list[Step] = []
        self._note("read", log.skipped)
        if options.min_rating is not None or log.set_aside:
            self._keep_liked(options.min_rating)
        is_first = splits.first_occurrences(splits.pair_keys(*self.pairs()))
        if given is not None and options.split_at is None:
            is_first = self._keep_in_first_part(given, is_first)
        self._keep("repeats", is_first)
        if options.k_core > 1:
            self._keep_core(options.k_core)

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return self._pairs

    def times(self) -> np.ndarray | None:
        return None if self.log.times is None else self.log.times[self.rows]

    def lines(self) -> dict[str, int]:
        """Every line that gave no interaction of the dataset, by reason."""
        return {**self.log.passed_over, **{f"filtered: {step.step}": step.removed for step in self.steps[1:]}}

    def _note(self, step: str, removed: int) -> None:
        if self.steps and (step == "repeats" or not removed):  # that leaves an interaction of every pair
            users, items = self.steps[-1].users, self.steps[-1].items
        else:
            users, items = (int(np.count_nonzero(np.bincount(codes))) for codes in self.pairs())
        self.steps.append(Step(step, removed, len(self.rows), users, items))

    def _keep(self, step: str, mask: np.ndarray, remedy: str = "") -> None:
        if not mask.any():
            raise HetroFairError(f"No rows are left after the step '{step}' ({len(mask)} before it). {remedy}")
        self.rows = self.rows[mask]
        self._pairs = self._pairs[0][mask], self._pairs[1][mask]
        self._note(step, len(mask) - len(self.rows))

    def _keep_in_first_part(self, given: GivenParts, is_first: np.ndarray) -> np.ndarray:
        """The parts lie in their order, so only a repeat can be in an earlier one. Returns `is_first` for the rest."""
        keys = splits.pair_keys(*self.pairs())
        places = given.places[self.rows]
        is_in_earlier = np.zeros(len(keys), bool)
        for place in np.unique(places[~is_first & (places > 0)]):
            repeats = ~is_first & (places == place)
            is_in_earlier[repeats] = splits.is_among(keys[repeats], keys[places < place])
        self._keep("held-out pairs that an earlier part has", ~is_in_earlier)
        return is_first[~is_in_earlier]

    def _keep_liked(self, min_rating: float | None) -> None:
        remedy = "Choose the rows that count with --min_rating or --events."
        for reason, is_aside in self.log.set_aside.items():
            self._keep(reason, ~is_aside[self.rows], remedy)
        if min_rating is not None:
            assert self.log.ratings is not None
            remedy = "Lower --min_rating."
            self._keep(f"rating below {min_rating:g}", self.log.ratings[self.rows] >= min_rating, remedy)
        sides = [self._in_order]
        if self._given is not None:  # a held-out interaction must not decide which training interactions stay
            places = self._given.places[self._in_order]
            sides = [self._in_order[places == place] for place in range(len(self._given.names))]
        liked = np.empty(len(self.log.users), bool)
        for rows in sides:
            liked[rows] = histories.is_liked_at_last(self.log, rows, min_rating)
        if not liked[self.rows].all():
            self._keep("rated lower later", liked[self.rows], remedy)

    def _keep_core(self, k: int) -> None:
        users, items = self.pairs()
        kept = np.zeros(len(users), bool)
        if self._given is not None and self._options.split_at is not None:
            kept = self._given.places[self.rows] > 0
        earlier = ~kept
        kept[earlier] = k_core(users[earlier], items[earlier], k)
        if earlier.any() and not kept[earlier].any():
            kept[:] = False
        self._keep(f"{k}-core", kept, "Lower --k_core.")

    def beside_the_dataset(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what lists need and the dataset lacks: interactions that only bar an item, and those of histories.

        The first are one interaction of each pair that is in no history or has no interaction in the dataset. The
        second are each pair's latest interaction that counts, where the dataset does not have that interaction.
        """
        log, rows = self.log, self._in_order
        is_kept = np.zeros(len(rows), bool)
        is_kept[self.rows] = True
        left_out = rows[~is_kept[rows]]
        # Only a pair that has lost an interaction can differ, and most have lost none.
        is_affected = np.zeros(len(log.user_ids), bool)
        is_affected[log.users[left_out]] = True
        rows = rows[is_affected[log.users[rows]]]
        keys = splits.pair_keys(log.users[rows], log.items[rows])
        counts = histories.counts_as_history(log, rows, self._options.min_rating)
        is_whole = splits.is_among(keys, keys[counts]) & splits.is_among(keys, keys[is_kept[rows]])
        removed = rows[~is_whole][splits.first_occurrences(keys[~is_whole])]
        latest = rows[counts][splits.last_occurrences(keys[counts])]
        return removed, latest[~is_kept[latest]]
