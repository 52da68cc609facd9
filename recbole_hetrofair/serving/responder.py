"""Between the original ids and a model's numbers. The Python API and the HTTP routes both answer through this."""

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

_SIMILAR_CELLS = 1 << 22
_REASONS = 3
_NO_NUMBERS = np.zeros(0, np.intp)


class Reply(NamedTuple):
    """One list. `unknown_items` counts those of the history that the model does not have."""

    items: list[str]
    scores: list[float]
    source: str
    unknown_items: int
    because: list[list[str]] | None


class UnknownItem(HetroFairError):
    pass


def _numbers_by_id(ids: np.ndarray) -> dict[str, int]:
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
        self.filters = Filters(content, self.item_numbers)

    def known_items(self, ids: Sequence[str]) -> list[int]:
        """The numbers of those that the model has."""
        return list(filter(None, map(self.item_numbers.get, ids)))

    def history_of(self, user: str) -> list[str]:
        return self.item_ids[self.scorer.stored_history(self.user_numbers.get(user, 0))].tolist()

    def query(self, user: str, given: Sequence[str] = (), barred: Sequence[str] = ()) -> Query:
        number = self.user_numbers.get(user, 0)
        if not given and not barred:
            return self.scorer.query(number)
        return self.scorer.query(number, self.known_items(given), self.known_items(barred))

    def _because(self, query: Query, answer: Answer) -> list[list[str]]:
        if answer.source == POPULAR:
            return [[] for _ in answer.items]
        reasons = []
        for added in self.scorer.contributions(query, answer.items).T:
            strongest = np.argsort(-added, kind="stable")[:_REASONS]
            reasons.append(self.item_ids[query.history[strongest[added[strongest] > 0]]].tolist())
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
        """These users' lists, as the columns of one table."""
        answers = self.lists.answers(queries, k, passing, threads)
        lengths = [len(answer.items) for answer in answers]
        columns = {
            "user_id": np.array(users, object).repeat(lengths),
            "item_id": self.item_ids[np.concatenate([_NO_NUMBERS, *(answer.items for answer in answers)])],
            "rank": np.concatenate([_NO_NUMBERS, *(np.arange(1, length + 1) for length in lengths)]),
            "score": np.concatenate([np.zeros(0), *(answer.scores for answer in answers)]),
            "source": np.array([answer.source for answer in answers], object).repeat(lengths),
        }
        if explain:
            by_list = map(self._because, queries, answers)
            columns["because"] = np.fromiter((reasons for of_list in by_list for reasons in of_list), object)
        return columns

    def _refuse_unknown_items(self, items: list[str]) -> None:
        missing = [item for item in items if item not in self.item_numbers]
        if not missing:
            return
        if dropped := sorted(set(missing).intersection(self._content.ids("dropped_item_ids"))):
            cause = self._content.description["dropped_by"]
            raise UnknownItem(f"The item {some(dropped)} is in the log, but {cause} left it out of the model.")
        raise UnknownItem(f"Unknown item {some(item[:80] for item in missing)}. Ids must match as typed.")

    def similar(self, items: list[str], k: int, passing: Filter) -> Iterator[Columns]:
        """The items most like each of these, in batches. An unknown item is refused at once."""
        self._refuse_unknown_items(items)
        numbers = np.array(self.known_items(items), np.intp)
        step = max(1, _SIMILAR_CELLS // len(self.item_ids))

        def batch(start: int) -> Columns:
            asked = numbers[start : start + step]
            found, values = self.lists.best(self.scorer.similarities(asked), k, passing)
            rows, places = np.nonzero(values > -np.inf)
            return {
                "item_id": self.item_ids[asked[rows]],
                "similar_item_id": self.item_ids[found[rows, places]],
                "rank": places + 1,
                "score": values[rows, places].astype(float),
            }

        return map(batch, range(0, max(len(numbers), 1), step))
