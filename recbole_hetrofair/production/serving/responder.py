"""Between the original ids and a model's numbers. The Python API and the HTTP routes both answer through this."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.production.serving.filters import NO_FILTER, Filter, Filters
from recbole_hetrofair.production.serving.ids import Ids, id_text, id_texts
from recbole_hetrofair.production.serving.lists import Answer, Lists
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.production.serving.queries import MODEL, POPULAR, Query
from recbole_hetrofair.production.serving.similarities import ALIKE, Kind, alike_scores, check_kind

Columns = dict[str, Any]

_SIMILARITIES_PER_BATCH = 1 << 22
_ITEMS_PER_BATCH = 1 << 12
_REASONS_PER_ITEM = 3
_MAX_SHOWN_CHARACTERS = 80
_NO_NUMBERS = np.zeros(0, np.intp)
_NO_SCORES = np.zeros(0)


class Reply(NamedTuple):
    """One list. `unknown_items` counts the items of the history and the basket that the model does not have."""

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
    def __init__(self, content: ModelFileData) -> None:
        self._content = content
        self.lists = Lists(content)
        self.scorer = self.lists.scorer
        # By number, where 0 is padding.
        self.user_ids = np.array(["", *content.ids("user_ids")], object)
        self.item_ids = np.array(["", *content.ids("item_ids"), *content.ids("new_item_ids")], object)
        self.user_numbers = _numbers_by_id(self.user_ids)
        self.item_numbers = _numbers_by_id(self.item_ids)
        self.filters = Filters(content.arrays, self.item_numbers, content.scoring["settings"]["most_per"])

    def known_items(self, ids: Sequence[str]) -> list[int]:
        """Return the numbers of these items, leaving out any that the model does not have."""
        return list(filter(None, map(self.item_numbers.get, ids)))

    def history_of(self, user: str) -> list[str]:
        number = self.user_numbers.get(user, 0)
        return self.item_ids[self.scorer.queries.stored_history(number)].tolist()

    @functools.cached_property
    def titles(self) -> dict[str, str]:
        """By item id: the title in the model's catalogue."""
        catalog = self._content.catalog
        if catalog is None or not any(catalog["titles"]):
            raise HetroFairError("This model holds no titles. Fit it with a catalogue that has some.")
        return dict(zip(catalog["item_ids"], catalog["titles"], strict=True))

    def query(
        self,
        user: str | None,
        given: Sequence[str] = (),
        barred: Sequence[str] = (),
        basket: Sequence[str] = (),
        passing: Filter = NO_FILTER,
    ) -> Query:
        """Return the query for a user's id, or for None. A basket without a known item counts as none."""
        number = 0 if user is None else self.user_numbers.get(user, 0)
        if given or barred:
            query = self.scorer.queries.of_user(number, self.known_items(given), self.known_items(barred))
        else:
            query = self.scorer.queries.of_user(number)
        if basket and (items := self.known_items(basket)):
            query = self.scorer.queries.of_basket(items, owner=query)
        if query.is_of_a_visitor:
            query = query._replace(visitor_id=user)
        if user in passing.denied_by_user:
            query = query._replace(denied=passing.denied_by_user[user])
        return query

    def warm_up(self) -> None:
        """Give one list of each kind, since a large model sorts its items and loads its kernels for the first."""
        if self.lists.sparse_ranker is not None:
            item = self.item_ids[1:2].tolist()
            for query in (self.query(None), self.query(""), self.query(None, item), self.query(None, basket=item)):
                self.lists.answer(query, 1, NO_FILTER)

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

    def reply(self, user: object, history: Ids, k: int, passing: Filter, explain: bool, basket: Ids = ()) -> Reply:
        given = id_texts(history, "item_id")
        in_basket = id_texts(basket, "item_id")
        query = self.query(None if user is None else id_text(user), given, basket=in_basket, passing=passing)
        answer = self.lists.answer(query, k, passing)
        return Reply(
            items=self.item_ids[answer.items].tolist(),
            scores=answer.scores.tolist(),
            source=answer.source,
            unknown_items=sum(item not in self.item_numbers for item in (*given, *in_basket)),
            because=self._because(query, answer) if explain else None,
        )

    def _list_columns(self, answers: Sequence[Answer], item_column: str, offset: int) -> Columns:
        ranks = [np.arange(offset + 1, offset + len(answer.items) + 1) for answer in answers]
        return {
            item_column: self.item_ids[np.concatenate([_NO_NUMBERS, *(answer.items for answer in answers)])],
            "rank": np.concatenate([_NO_NUMBERS, *ranks]),
            "score": np.concatenate([_NO_SCORES, *(answer.scores for answer in answers)]),
        }

    def columns(
        self, users: list[str], queries: list[Query], k: int, passing: Filter, explain: bool, threads: int
    ) -> Columns:
        """Return these users' lists as the columns of one table."""
        answers = self.lists.answers(queries, k, passing, threads)
        lengths = [len(answer.items) for answer in answers]
        columns = {
            "user_id": np.array(users, object).repeat(lengths),
            **self._list_columns(answers, "item_id", passing.offset),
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

    def with_titles(self, columns: Columns, item_column: str) -> Columns:
        titles = [self.titles.get(item, "") for item in columns[item_column].tolist()]
        return columns | {"title": np.array(titles, object)}

    def answers_beside(self, items: np.ndarray, k: int, passing: Filter, kind: Kind) -> list[Answer]:
        """Return a list for each of these item numbers."""
        if kind != ALIKE:
            queries = [self.scorer.queries.beside([item]) for item in items.tolist()]
            return self.lists.answers(queries, k, passing, threads=1)
        answers = []
        batch_size = max(1, _SIMILARITIES_PER_BATCH // len(self.item_ids))
        for start in range(0, len(items), batch_size):
            neighbours, scores = self.lists.best(
                alike_scores(self.scorer, items[start : start + batch_size]), k, passing
            )
            for row, is_listed in enumerate(scores > -np.inf):
                answers.append(Answer(neighbours[row][is_listed], scores[row][is_listed], MODEL))
        return answers

    def similar(self, items: list[str], k: int, passing: Filter, kind: Kind = ALIKE) -> Iterator[Columns]:
        """Return the lists beside each of these items, in batches. An unknown item is refused at once."""
        check_kind(kind)
        self._refuse_unknown_items(items)
        numbers = np.array(self.known_items(items), np.intp)
        passing = passing.for_everybody()

        def batch(start: int) -> Columns:
            batch_items = numbers[start : start + _ITEMS_PER_BATCH]
            answers = self.answers_beside(batch_items, k, passing, kind)
            lengths = [len(answer.items) for answer in answers]
            listed = self._list_columns(answers, "similar_item_id", passing.offset)
            return {"item_id": self.item_ids[batch_items].repeat(lengths), **listed}

        # Without items there is one empty batch, which still names the columns.
        starts = range(0, max(len(numbers), 1), _ITEMS_PER_BATCH)
        return map(batch, starts)
