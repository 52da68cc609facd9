"""Lists with the original ids, from a model file."""

from __future__ import annotations

import functools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError, check_count, some
from recbole_hetrofair.common.files import PathLike
from recbole_hetrofair.runtime.processes import available_cores
from recbole_hetrofair.serving import model_file
from recbole_hetrofair.serving.filters import Filter, Filters, Where
from recbole_hetrofair.serving.ids import Ids, id_text, id_texts
from recbole_hetrofair.serving.lists import Answer, Lists
from recbole_hetrofair.serving.scorer import POPULAR, Question

if TYPE_CHECKING:
    import pandas as pd

    from recbole_hetrofair.data.side_tables import GivenHistories

    Histories: TypeAlias = Mapping[Any, Ids] | pd.DataFrame | GivenHistories

logger = logging.getLogger(__name__)

Columns = dict[str, Any]

_USERS_PER_BATCH = 1 << 14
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


class Recommender:
    """A fitted model, which gives lists with the original ids. `fit`, `refresh` and `load` return one.

    It is safe in threads and after a fork, and can be sent to another process.

    Args:
        content: What a model file holds.
    """

    def __init__(self, content: model_file.Content) -> None:
        self._content = content
        self._lists = Lists(content)
        # By number, where 0 is padding.
        self._user_ids = np.array(["", *content.ids("user_ids")], object)
        self._item_ids = np.array(["", *content.ids("item_ids"), *content.ids("new_item_ids")], object)
        self._user_number = _numbers_by_id(self._user_ids)
        self._item_number = _numbers_by_id(self._item_ids)
        self._filters = Filters(content, self._item_number)

    def __reduce__(self) -> tuple[type[Recommender], tuple[model_file.Content]]:
        return type(self), (self._content,)

    def __repr__(self) -> str:
        return "<Recommender: {model}, {users} users, {items} items, made {created}>".format(**self.identity)

    @property
    def user_ids(self) -> list[str]:
        """The users whom it knows."""
        return self._user_ids[1:].tolist()

    @property
    def item_ids(self) -> list[str]:
        """The items that it knows, with the new ones last."""
        return self._item_ids[1:].tolist()

    @property
    def new_item_ids(self) -> list[str]:
        """The items of its catalogue that have no row in the log."""
        return self._content.ids("new_item_ids")

    @property
    def filter_values(self) -> dict[str, list[str]]:
        """The columns that `where` may name, each with the values that occur in it."""
        return self._filters.values()

    @property
    def figures(self) -> dict[str, Any]:
        """What `fit` measured on rows that it had not yet learned from, with the keys of a result file."""
        return self._content.description["figures"]

    @property
    def log_summary(self) -> dict[str, Any] | None:
        """What its latest fit or refresh read: `rows`, `dropped` by reason, `other_events` by kind and `last_time`.

        None for a model that was fitted on a dataset, or with an earlier release.
        """
        return self._content.description.get("log")

    @property
    def identity(self) -> dict[str, Any]:
        """Its model's and dataset's names, when it was made, its checksum, and its numbers of users and items."""
        made = {key: self._content.description[key] for key in ("model", "dataset", "created")}
        sizes = {"users": len(self._user_number), "items": len(self._item_number)}
        return made | {"checksum": self._content.checksum} | sizes

    @functools.cached_property
    def history_note(self) -> str | None:
        """What happens to a history, where not all of the model can score one; otherwise None."""
        if self._lists.scorer.folds_in:
            return None
        instead = "its LocalRidge term does" if self._lists.scorer.has_item_weights else "new users get popular items"
        return f"{self.identity['model']} cannot score a new history, so {instead}."

    def save(self, path: PathLike) -> None:
        """Write the model file, whole or not at all.

        Args:
            path: Where. A file that is there is replaced, and its permissions are kept.
        """
        model_file.write(path, self._content)

    def history_of(self, user: object) -> list[str]:
        """The items that the model knows of a user.

        Args:
            user: The user's id.

        Returns:
            Their ids, oldest first; none for an unknown user.
        """
        return self._item_ids[self._lists.scorer.stored_history(self._user_number.get(id_text(user), 0))].tolist()

    def _numbers(self, ids: Sequence[str]) -> list[int]:
        return list(filter(None, map(self._item_number.get, ids)))

    def _filter(self, allow: Ids | None, deny: Ids | None, where: Where | None) -> Filter:
        passing = self._filters.of(allow, deny, where)
        passing.warn_of_unknown()
        return passing

    def _because(self, question: Question, answer: Answer) -> list[list[str]]:
        if answer.source == POPULAR:
            return [[] for _ in answer.items]
        reasons = []
        for added in self._lists.scorer.contributions(question, answer.items).T:
            strongest = np.argsort(-added, kind="stable")[:_REASONS]
            reasons.append(self._item_ids[question.history[strongest[added[strongest] > 0]]].tolist())
        return reasons

    def _reply(self, user: object, history: Ids, k: int, passing: Filter, explain: bool) -> Reply:
        given = id_texts(history, "item_id")
        known = self._numbers(given)
        number = 0 if user is None else self._user_number.get(id_text(user), 0)
        question = self._lists.scorer.question(number, known)
        answer = self._lists.answer(question, k, passing)
        because = self._because(question, answer) if explain else None
        items = self._item_ids[answer.items].tolist()
        return Reply(items, answer.scores.tolist(), answer.source, len(given) - len(known), because)

    def recommend_one(
        self,
        user: object = None,
        history: Ids = (),
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        explain: bool = False,
        where: Where | None = None,
    ) -> Reply:
        """One list as plain values, which is quicker than a DataFrame.

        Args:
            user: A user's id. With None or an unknown one, the list rests on the history alone.
            history: Item ids, oldest first. They come after a known user's stored ones.
            k: The list's length.
            allow: Only these items may be listed.
            deny: These items are never listed.
            explain: Also find the items of the history that contributed most to each entry.
            where: Only items with one of these values in each of these columns, as in {"genre": ["Crime", "War"]}.

        Returns:
            A named tuple of `items`, `scores`, `source`, `unknown_items` and `because`.
        """
        check_count("k", k)
        return self._reply(user, history, k, self._filter(allow, deny, where), explain)

    def _columns(self, users: list[str], questions: list[Question], answers: list[Answer], explain: bool) -> Columns:
        lengths = [len(answer.items) for answer in answers]
        columns = {
            "user_id": np.array(users, object).repeat(lengths),
            "item_id": self._item_ids[np.concatenate([_NO_NUMBERS, *(answer.items for answer in answers)])],
            "rank": np.concatenate([_NO_NUMBERS, *(np.arange(1, length + 1) for length in lengths)]),
            "score": np.concatenate([np.zeros(0), *(answer.scores for answer in answers)]),
            "source": np.array([answer.source for answer in answers], object).repeat(lengths),
        }
        if explain:
            by_list = map(self._because, questions, answers)
            columns["because"] = np.fromiter((reasons for of_list in by_list for reasons in of_list), object)
        return columns

    def _count_unknown(self, users: list[str], given: Mapping[str, list[str]]) -> dict[str, int]:
        """Warns of them too."""
        strangers = [user for user in users if user not in self._user_number and user not in given]
        unknown_items = sum(item not in self._item_number for items in given.values() for item in items)
        if strangers:
            logger.warning("%d users are unknown, and get popular items: %s.", len(strangers), some(strangers))
        if unknown_items:
            logger.warning("%d items of the histories are unknown, and are ignored.", unknown_items)
        if given and self.history_note:
            logger.warning("%s", self.history_note)
        return {"unknown_users": len(strangers), "unknown_items": unknown_items}

    def recommend_in_batches(
        self,
        users: Ids | None = None,
        history: Histories | None = None,
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        explain: bool = False,
        threads: int | None = None,
        where: Where | None = None,
    ) -> tuple[Iterator[Columns], dict[str, int]]:
        """`recommend`, some thousands of users at a time, for more lists than memory holds.

        `users`, `history`, `k`, `allow`, `deny`, `explain`, `threads` and `where` are as in `recommend`.

        Returns:
            The batches, each a dict of arrays by column; and the counts of unknown ids.
        """
        check_count("k", k)
        if threads is not None:
            check_count("threads", threads)
        given, barred = self._given_histories(history)
        if users is None and history is None:
            wanted = self.user_ids
        else:
            named = [] if users is None else id_texts(users, "user_id")
            wanted = list(dict.fromkeys([*named, *given]))
        passing = self._filter(allow, deny, where)

        def question(user: str) -> Question:
            number = self._user_number.get(user, 0)
            if user not in given:
                return self._lists.scorer.question(number)
            return self._lists.scorer.question(number, self._numbers(given[user]), self._numbers(barred.get(user, [])))

        def batch(start: int) -> Columns:
            batch_users = wanted[start : start + _USERS_PER_BATCH]
            questions = list(map(question, batch_users))
            answers = self._lists.answers(questions, k, passing, threads or available_cores())
            return self._columns(batch_users, questions, answers, explain)

        counts = self._count_unknown(wanted, given) | passing.unknown_counts()
        return map(batch, range(0, max(len(wanted), 1), _USERS_PER_BATCH)), counts

    def _given_histories(self, history: Histories | None) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
        """By user: the items that count, oldest first, and those that are only barred."""
        if history is None:
            return {}, {}
        if isinstance(history, Mapping):
            return {id_text(user): id_texts(items, "item_id") for user, items in history.items()}, {}
        from recbole_hetrofair.data.side_tables import GivenHistories, read_as_fitted

        if isinstance(history, GivenHistories):
            return history
        if not hasattr(history, "columns"):
            raise HetroFairError(
                'history is a dict such as {"visitor": ["a", "b"]}, or a DataFrame of user_id and item_id.'
            )
        return read_as_fitted(history, {}, self._content.reading) if len(history) else ({}, {})

    def recommend(
        self,
        users: Ids | None = None,
        history: Histories | None = None,
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        explain: bool = False,
        threads: int | None = None,
        where: Where | None = None,
    ) -> pd.DataFrame:
        """Lists for some users, for some histories, or for all known users.

        Args:
            users: User ids, or a DataFrame with the column user_id. An unknown one gets what a visitor gets.
            history: By user, new or known, item ids with the oldest first; or a DataFrame of rows as in a log, which
                count by the rule that the model was fitted with.
            k: The length of each list.
            allow: Only these items may be listed.
            deny: These items are never listed.
            explain: Add the column because, with the items of the history that contributed most.
            threads: How many to compute on; by default all cores.
            where: Only items with one of these values in each of these columns, as in {"genre": ["Crime", "War"]}.

        Returns:
            The columns user_id, item_id, rank, score and source. `attrs` counts the ids that are unknown.
        """
        batches, counts = self.recommend_in_batches(users, history, k, allow, deny, explain, threads, where)
        frame = _frame(batches)
        frame.attrs = counts
        return frame

    def _refuse_unknown_items(self, items: list[str]) -> None:
        missing = [item for item in items if item not in self._item_number]
        if not missing:
            return
        if dropped := sorted(set(missing).intersection(self._content.ids("dropped_item_ids"))):
            cause = self._content.description["dropped_by"]
            raise UnknownItem(f"The item {some(dropped)} is in the log, but {cause} left it out of the model.")
        raise UnknownItem(f"Unknown item {some(item[:80] for item in missing)}. Ids must match as typed.")

    def _similar(self, items: list[str], k: int, passing: Filter) -> Iterator[Columns]:
        self._refuse_unknown_items(items)
        numbers = np.array(self._numbers(items), np.intp)
        step = max(1, _SIMILAR_CELLS // len(self._item_ids))

        def batch(start: int) -> Columns:
            asked = numbers[start : start + step]
            found, values = self._lists.best(self._lists.scorer.similarities(asked), k, passing)
            rows, places = np.nonzero(values > -np.inf)
            return {
                "item_id": self._item_ids[asked[rows]],
                "similar_item_id": self._item_ids[found[rows, places]],
                "rank": places + 1,
                "score": values[rows, places].astype(float),
            }

        return map(batch, range(0, max(len(numbers), 1), step))

    def similar_in_batches(
        self,
        items: Ids | None = None,
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        where: Where | None = None,
    ) -> Iterator[Columns]:
        """`similar`, some items at a time. `items`, `k`, `allow`, `deny` and `where` are as there.

        Returns:
            The batches, each a dict of arrays by column.
        """
        check_count("k", k)
        wanted = self.item_ids if items is None else list(dict.fromkeys(id_texts(items, "item_id")))
        return self._similar(wanted, k, self._filter(allow, deny, where))

    def similar(
        self,
        items: Ids | None = None,
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        where: Where | None = None,
    ) -> pd.DataFrame:
        """The items most like each item.

        Args:
            items: Item ids; by default all. An unknown one is an error.
            k: How many for each. There are fewer where the model has evidence for fewer.
            allow: Only these items may be listed.
            deny: These items are never listed.
            where: Only items with one of these values in each of these columns.

        Returns:
            The columns item_id, similar_item_id, rank and score.
        """
        return _frame(self.similar_in_batches(items, k, allow, deny, where))


def _frame(batches: Iterable[Columns]) -> pd.DataFrame:
    from recbole_hetrofair.serving.frames import frame_of  # pandas is slow to import, and the commands do without

    return frame_of(batches)


def load(path: PathLike) -> Recommender:
    """Open a model file. That needs neither RecBole nor PyTorch.

    Args:
        path: The file. It is mapped, not read, so replace it only by renaming another over it, as `save` does.

    Returns:
        The model.
    """
    return Recommender(model_file.read(path))
