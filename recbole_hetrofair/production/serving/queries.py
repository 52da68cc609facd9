"""What a request asks of a model, in its numbers: whose list, from which items, and how it is to be scored."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Literal, NamedTuple

import numpy as np

from recbole_hetrofair.core.reranking.terms import TrainedModel

Source = Literal["model", "history", "basket", "popular"]
MODEL: Source = "model"
HISTORY: Source = "history"
BASKET: Source = "basket"
POPULAR: Source = "popular"

NO_ITEMS = np.zeros(0, np.int32)


class ScoredBy(Enum):
    TRAINED_VECTOR = auto()  # the whole blend
    FOLDED_IN_VECTOR = auto()  # the whole blend, with a vector that is made from the history
    HISTORY = auto()  # the blend without the graph model
    BASKET = auto()  # the blend for baskets
    ITEM_TERMS = auto()  # as for a visitor


class Query(NamedTuple):
    """One user who is to get a list."""

    user: int  # 0 for a new one
    history: np.ndarray  # oldest first; or the basket
    counts: np.ndarray | None  # how often the user had each of those, where lists may repeat them
    excluded: np.ndarray  # what the user has had. New items are placed among the others.
    source: Source
    scored_by: ScoredBy
    visitor_id: str | None = None  # it decides the rotation of a visitor's list
    denied: np.ndarray = NO_ITEMS  # for this user alone. Like any filter, and unlike `excluded`, it changes no score.

    @property
    def has_vector(self) -> bool:
        return self.scored_by in (ScoredBy.TRAINED_VECTOR, ScoredBy.FOLDED_IN_VECTOR)

    @property
    def is_of_a_visitor(self) -> bool:
        return self.source == POPULAR

    @property
    def is_personal(self) -> bool:
        """Whether the list rests on a user's history. Prices, shares and the cold-start ramp are set for such lists."""
        return self.scored_by not in (ScoredBy.ITEM_TERMS, ScoredBy.BASKET)


def _changed_history(stored: np.ndarray, given: Sequence[int], barred: Sequence[int]) -> np.ndarray:
    """Return the stored items and then the given ones, without the barred. A repeated item keeps its latest place."""
    latest_first = dict.fromkeys([*reversed(given), *stored[::-1].tolist()])
    unwanted = set(barred)
    return np.array([item for item in reversed(latest_first) if item not in unwanted], np.int32)


class QueryBuilder:
    def __init__(
        self, arrays: Mapping[str, np.ndarray], model: TrainedModel | None, has_item_weights: bool, has_baskets: bool
    ) -> None:
        """`has_item_weights` and `has_baskets` say whether there are item-to-item terms, and weights for baskets."""
        self._arrays = arrays
        self._model = model
        self._has_baskets = has_baskets
        self._n_known = len(arrays["popularity"])
        self._has_new_items = "new.prices" in arrays
        self.has_item_weights = has_item_weights

    @property
    def folds_in(self) -> bool:
        """Whether all of the model can score a history."""
        return self._model is None or self._model.folds_in

    def without_new_items(self, items: np.ndarray) -> np.ndarray:
        return items[items < self._n_known] if self._has_new_items else items

    def _user_row(self, name: str, part: str, user: int) -> np.ndarray:
        starts = self._arrays[f"{name}.starts"]
        return self._arrays[f"{name}.{part}"][starts.item(user) : starts.item(user + 1)]

    def stored_history(self, user: int) -> np.ndarray:
        return self._user_row("history", "items", user)

    def _counts(self, user: int, history: np.ndarray, given: Sequence[int]) -> np.ndarray | None:
        """Return how often the user had each item of the history, or None if lists may not repeat items."""
        if "history.counts" not in self._arrays:
            return None
        stored = self._user_row("history", "counts", user)
        if not given and len(history) == len(stored):
            return stored
        items = np.concatenate([self.stored_history(user), np.array(given, np.int32)])
        distinct_items, places = np.unique(items, return_inverse=True)
        totals = np.bincount(places, np.concatenate([stored, np.ones(len(given))])).astype(np.float32)
        return totals[distinct_items.searchsorted(history)]

    def _scored_by(self, user: int, history: np.ndarray, is_as_stored: bool) -> ScoredBy:
        if not len(self.without_new_items(history)):
            return ScoredBy.ITEM_TERMS
        if self._model is None:
            return ScoredBy.HISTORY
        if self._model.is_trained(user) and (is_as_stored or not self._model.folds_in):
            return ScoredBy.TRAINED_VECTOR
        if self._model.folds_in:
            return ScoredBy.FOLDED_IN_VECTOR
        return ScoredBy.HISTORY if self.has_item_weights else ScoredBy.ITEM_TERMS

    def of_user(self, user: int, given: Sequence[int] = (), barred: Sequence[int] = ()) -> Query:
        """Return the query for a user, whose number is 0 if the user is new.

        `given` items come after the stored ones. `barred` items are left out of both the history and the list.
        """
        stored = self.stored_history(user)
        is_as_stored = not given and not barred
        history = stored if is_as_stored else _changed_history(stored, given, barred)
        counts = self._counts(user, history, given)
        excluded = self._user_row("removed", "items", user)
        if counts is None:
            excluded = np.concatenate([history, excluded]) if len(excluded) else history
        if barred:
            excluded = np.concatenate([excluded, barred])

        scored_by = self._scored_by(user, history, is_as_stored)
        can_score_a_history = self.folds_in or self.has_item_weights
        if not can_score_a_history and len(self.without_new_items(history)):
            if scored_by is ScoredBy.TRAINED_VECTOR:
                return Query(user, stored, counts, excluded, MODEL, scored_by)
            return Query(user, history=NO_ITEMS, counts=None, excluded=excluded, source=POPULAR, scored_by=scored_by)
        if scored_by is ScoredBy.ITEM_TERMS:
            source = HISTORY if len(history) else POPULAR
        elif is_as_stored and (self._model is None or scored_by is ScoredBy.TRAINED_VECTOR):
            source = MODEL
        else:
            source = HISTORY
        return Query(user, history, counts, excluded, source, scored_by)

    def beside(self, items: Sequence[int]) -> Query:
        """Return the query for a history of just these items, which are never listed."""
        return self.of_user(0, given=items)._replace(excluded=np.array(items, np.int32))

    def of_basket(self, basket: Sequence[int], owner: Query | None = None) -> Query:
        """Return the query for what goes with these items. What its owner may not get is still left out.

        In a model without weights for baskets, the basket is scored as a history.
        """
        query = self.beside(basket)
        if owner is not None:
            query = query._replace(excluded=np.concatenate([query.excluded, owner.excluded]))
        if self._has_baskets and query.scored_by is not ScoredBy.ITEM_TERMS:
            query = query._replace(scored_by=ScoredBy.BASKET, counts=None)
        return query if query.is_of_a_visitor else query._replace(source=BASKET)
