"""Between the original ids and a model's numbers. The Python API and the HTTP routes both answer through this."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError, some
from recbole_hetrofair.serving.filters import Filter, Filters
from recbole_hetrofair.serving.ids import Ids, id_text, id_texts
from recbole_hetrofair.serving.lists import Answer, Lists
from recbole_hetrofair.serving.model_file import Content
from recbole_hetrofair.serving.scorer import POPULAR, Query

Columns = dict[str, Any]

_SIMILARITIES_PER_BATCH = 1 << 22
_REASONS_PER_ITEM = 3
_MAX_SHOWN_CHARACTERS = 80
_NO_NUMBERS = np.zeros(0, np.intp)
_NO_SCORES = np.zeros(0)


class Reply(NamedTuple):
    """One list. `unknown_items` counts the items of the history that the model does not have."""

    items: list[str]
    scores: list[float]
    source: str
    unknown_items: int
    because: list[list[str]] | None


class UnknownItem(HetroFairError):
    pass


def _numbers_by_id(ids: np.ndarray) -> dict[str, int]:
    """Return each id's number, leaving out the padding at 0."""
    return dict(zip(ids[1:].tolist(), range(1, len(ids)), strict=True))


class Responder:
    def __init__(self, content: Content) -> None:
        self._content = content
        self.lists = Lists(content)
        self.scorer = self.lists.scorer
        # By number, where 0 is padding.
        self.user_ids = np.array(["", *content.ids("user_ids")], object)
        self.item_ids = np.array(["", *content.ids("item_ids"), *content.ids("new_item_ids")], object)
        self.user_numbers = _numbers_by_id(self.user_ids)
        self.item_numbers = _numbers_by_id(self.item_ids)
        self.filters = Filters(content.arrays, self.item_numbers, content.scoring["settings"].get("most_per"))

    def known_items(self, ids: Sequence[str]) -> list[int]:
        """Return the numbers of these items, leaving out any that the model does not have."""
        return list(filter(None, map(self.item_numbers.get, ids)))

    def history_of(self, user: str) -> list[str]:
        number = self.user_numbers.get(user, 0)
        return self.item_ids[self.scorer.stored_history(number)].tolist()

    def query(self, user: str, given: Sequence[str] = (), barred: Sequence[str] = ()) -> Query:
        number = self.user_numbers.get(user, 0)
        if not given and not barred:
            return self.scorer.query(number)
        return self.scorer.query(number, self.known_items(given), self.known_items(barred))

    def _because(self, query: Query, answer: Answer) -> list[list[str]]:
        """Return, for each listed item, the ids in the history that added most to its score."""
        if answer.source == POPULAR:
            return [[] for _ in answer.items]
        reasons = []
        for contributions in self.scorer.contributions(query, answer.items).T:
            strongest = np.argsort(-contributions, kind="stable")[:_REASONS_PER_ITEM]
            positive = strongest[contributions[strongest] > 0]
            reasons.append(self.item_ids[query.history[positive]].tolist())
        return reasons

    def reply(self, user: object, history: Ids, k: int, passing: Filter, explain: bool) -> Reply:
        given = id_texts(history, "item_id")
        known = self.known_items(given)
        number = 0 if user is None else self.user_numbers.get(id_text(user), 0)
        query = self.scorer.query(number, known)
        answer = self.lists.answer(query, k, passing)
        return Reply(
            items=self.item_ids[answer.items].tolist(),
            scores=answer.scores.tolist(),
            source=answer.source,
            unknown_items=len(given) - len(known),
            because=self._because(query, answer) if explain else None,
        )

    def columns(
        self, users: list[str], queries: list[Query], k: int, passing: Filter, explain: bool, threads: int
    ) -> Columns:
        """Return these users' lists as the columns of one table."""
        answers = self.lists.answers(queries, k, passing, threads)
        lengths = [len(answer.items) for answer in answers]
        columns = {
            "user_id": np.array(users, object).repeat(lengths),
            "item_id": self.item_ids[np.concatenate([_NO_NUMBERS, *(answer.items for answer in answers)])],
            "rank": np.concatenate([_NO_NUMBERS, *(np.arange(1, length + 1) for length in lengths)]),
            "score": np.concatenate([_NO_SCORES, *(answer.scores for answer in answers)]),
            "source": np.array([answer.source for answer in answers], object).repeat(lengths),
        }
        if explain:
            reasons_by_list = map(self._because, queries, answers)
            columns["because"] = np.fromiter(itertools.chain.from_iterable(reasons_by_list), object)
        return columns

    def _refuse_unknown_items(self, items: list[str]) -> None:
        missing = [item for item in items if item not in self.item_numbers]
        if not missing:
            return
        dropped = sorted(set(missing).intersection(self._content.ids("dropped_item_ids")))
        if dropped:
            cause = self._content.description["dropped_by"]
            raise UnknownItem(f"The item {some(dropped)} is in the log, but {cause} left it out of the model.")
        shown = some(item[:_MAX_SHOWN_CHARACTERS] for item in missing)
        raise UnknownItem(f"Unknown item {shown}. Ids must match as typed.")

    def similar(self, items: list[str], k: int, passing: Filter) -> Iterator[Columns]:
        """Return the items most like each of these, in batches. An unknown item is refused at once."""
        self._refuse_unknown_items(items)
        numbers = np.array(self.known_items(items), np.intp)
        batch_size = max(1, _SIMILARITIES_PER_BATCH // len(self.item_ids))

        def batch(start: int) -> Columns:
            batch_items = numbers[start : start + batch_size]
            neighbours, scores = self.lists.best(self.scorer.similarities(batch_items), k, passing)
            rows, places = np.nonzero(scores > -np.inf)
            return {
                "item_id": self.item_ids[batch_items[rows]],
                "similar_item_id": self.item_ids[neighbours[rows, places]],
                "rank": places + 1,
                "score": scores[rows, places].astype(float),
            }

        # Without items there is one empty batch, which still names the columns.
        starts = range(0, max(len(numbers), 1), batch_size)
        return map(batch, starts)
