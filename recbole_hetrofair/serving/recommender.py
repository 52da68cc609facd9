"""Lists with the original ids, from a model file."""

from __future__ import annotations

import functools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError, check_count, some
from recbole_hetrofair.common.files import PathLike
from recbole_hetrofair.reranking.selection import top_lists
from recbole_hetrofair.runtime.processes import available_cores
from recbole_hetrofair.serving import model_file
from recbole_hetrofair.serving.lists import POPULAR, Answer, Lists, Question

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)

Ids = Iterable[object] | str | int
Columns = dict[str, Any]

_USERS_PER_BATCH = 1 << 14
_SIMILAR_CELLS = 1 << 22
_REASONS = 3
_PADDING = np.zeros(1, np.intp)


class Reply(NamedTuple):
    """One list. `unknown_items` counts those of the history that the model does not have."""

    items: list[str]
    scores: list[float]
    source: str
    unknown_items: int
    because: list[list[str]] | None


def _text(value: object) -> str:
    """As `convert` spells an id: a column with a gap holds whole numbers as floats."""
    return str(int(value)) if isinstance(value, float | np.floating) and float(value).is_integer() else str(value)


def _texts(ids: Ids, column: str) -> list[str]:
    if hasattr(ids, "columns"):
        if column not in ids.columns:
            raise HetroFairError(f"The DataFrame has no column {column}. Add it, or pass the ids themselves.")
        ids = ids[column]  # type: ignore[index]
    return list(map(_text, ids if isinstance(ids, Iterable) and not isinstance(ids, str) else [ids]))


class Recommender:
    """It is safe in threads and after a fork, and can be sent to another process."""

    def __init__(self, content: model_file.Content) -> None:
        self._content, self._lists = content, Lists(content)
        self._user_ids, self._item_ids = (
            np.array(["", *model_file.unpack_ids(content.arrays[name])], object) for name in ("user_ids", "item_ids")
        )
        self._user_number, self._item_number = (
            dict(zip(ids[1:].tolist(), range(1, len(ids)), strict=True)) for ids in (self._user_ids, self._item_ids)
        )

    def __reduce__(self) -> tuple[type[Recommender], tuple[model_file.Content]]:
        return type(self), (self._content,)

    def __repr__(self) -> str:
        return "<Recommender: {model}, {users} users, {items} items, made {created}>".format(**self.identity)

    @property
    def user_ids(self) -> list[str]:
        return self._user_ids[1:].tolist()

    @property
    def item_ids(self) -> list[str]:
        return self._item_ids[1:].tolist()

    @property
    def figures(self) -> dict[str, Any]:
        """The result of the held-out run that came before the last training."""
        return self._content.description["figures"]

    @property
    def identity(self) -> dict[str, Any]:
        made = {key: self._content.description[key] for key in ("model", "dataset", "created")}
        return made | {
            "checksum": self._content.checksum,
            "users": len(self._user_number),
            "items": len(self._item_number),
        }

    @functools.cached_property
    def history_note(self) -> str | None:
        """What happens to a history, where not all of the model can score one."""
        if self._lists.scorer.folds_in:
            return None
        instead = "its LocalRidge term does" if self._lists.scorer.has_item_weights else "new users get popular items"
        return f"{self.identity['model']} cannot score a new history, so {instead}."

    def save(self, path: PathLike) -> None:
        model_file.write(path, self._content)

    def history_of(self, user: object) -> list[str]:
        """The items that the model learned of this user, oldest first."""
        return self._item_ids[self._lists.question(self._user_number.get(_text(user), 0)).history].tolist()

    def _numbers(self, ids: Sequence[str]) -> list[int]:
        return [number for number in map(self._item_number.get, ids) if number]

    def _barred(self, allow: Ids | None, deny: Ids | None) -> np.ndarray:
        if allow is None and deny is None:
            return _PADDING
        barred = np.full(len(self._item_ids), allow is not None)
        for ids, value in ((allow, False), (deny, True)):
            barred[self._numbers(_texts(() if ids is None else ids, "item_id"))] = value
        barred[0] = True
        return np.flatnonzero(barred)

    def _because(self, question: Question, answer: Answer) -> list[list[str]]:
        if answer.source == POPULAR:
            return [[] for _ in answer.items]
        added = self._lists.scorer.contributions(question.history, answer.items).T
        best = np.argsort(-added, axis=1, kind="stable")[:, :_REASONS]
        return [
            self._item_ids[question.history[own[row[own] > 0]]].tolist() for row, own in zip(added, best, strict=True)
        ]

    def recommend_one(
        self,
        user: object = None,
        history: Ids = (),
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        explain: bool = False,
    ) -> Reply:
        """One list as plain values, which is quicker than a DataFrame. `history` lists its oldest item first."""
        check_count("k", k)
        known = self._numbers(given := _texts(history, "item_id"))
        question = self._lists.question(0 if user is None else self._user_number.get(_text(user), 0), known)
        answer = self._lists.answer(question, min(k, len(self._item_ids)), self._barred(allow, deny))
        because = self._because(question, answer) if explain else None
        items = self._item_ids[answer.items].tolist()
        return Reply(items, answer.scores.tolist(), answer.source, len(given) - len(known), because)

    def _columns(self, users: list[str], questions: list[Question], answers: list[Answer], explain: bool) -> Columns:
        lengths = [len(answer.items) for answer in answers]
        columns = {
            "user_id": np.array(users, object).repeat(lengths),
            "item_id": self._item_ids[np.concatenate([_PADDING[:0], *(answer.items for answer in answers)])],
            "rank": np.concatenate([_PADDING[:0], *(np.arange(1, length + 1) for length in lengths)]),
            "score": np.concatenate([np.zeros(0), *(answer.scores for answer in answers)]),
            "source": np.array([answer.source for answer in answers], object).repeat(lengths),
        }
        if explain:
            reasons = (own for pair in zip(questions, answers, strict=True) for own in self._because(*pair))
            columns["because"] = np.fromiter(reasons, object)
        return columns

    def recommend_in_batches(
        self,
        users: Ids | None = None,
        history: Mapping[Any, Ids] | pd.DataFrame | None = None,
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        explain: bool = False,
        threads: int | None = None,
    ) -> tuple[Iterator[Columns], dict[str, int]]:
        """`recommend` as arrays by column, some thousands of users at a time; and the counts of unknown ids."""
        check_count("k", k)
        check_count("threads", 1 if threads is None else threads)
        given = {} if history is None else _histories(history)
        known = {user: self._numbers(items) for user, items in given.items()}
        wanted = (
            self.user_ids if users is None and history is None else [] if users is None else _texts(users, "user_id")
        )
        wanted, barred = list(dict.fromkeys([*wanted, *given])), self._barred(allow, deny)
        strangers = [user for user in wanted if user not in self._user_number and user not in given]
        unknown_items = sum(map(len, given.values())) - sum(map(len, known.values()))
        if strangers:
            logger.warning("%d users are unknown, and get popular items: %s.", len(strangers), some(strangers))
        if unknown_items:
            logger.warning("%d items of the histories are unknown, and are ignored.", unknown_items)
        if given and self.history_note:
            logger.warning("%s", self.history_note)

        def batch(start: int) -> Columns:
            own = wanted[start : start + _USERS_PER_BATCH]
            questions = [self._lists.question(self._user_number.get(user, 0), known.get(user, ())) for user in own]
            answers = self._lists.answers(questions, min(k, len(self._item_ids)), barred, threads or available_cores())
            return self._columns(own, questions, answers, explain)

        counts = {"unknown_users": len(strangers), "unknown_items": unknown_items}
        return map(batch, range(0, max(len(wanted), 1), _USERS_PER_BATCH)), counts

    def recommend(
        self,
        users: Ids | None = None,
        history: Mapping[Any, Ids] | pd.DataFrame | None = None,
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        explain: bool = False,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """The columns user_id, item_id, rank, score and source: for `users`, for those of `history`, or for all.

        `history` maps users, new or known, to items, oldest first; or it is a log. `explain` adds the column because.
        `attrs` counts the unknown users and items.
        """
        batches, counts = self.recommend_in_batches(users, history, k, allow, deny, explain, threads)
        frame = _frame(batches)
        frame.attrs = dict(counts)
        return frame

    def similar_in_batches(
        self, items: Ids | None = None, k: int = 10, allow: Ids | None = None, deny: Ids | None = None
    ) -> Iterator[Columns]:
        check_count("k", k)
        wanted = self.item_ids if items is None else list(dict.fromkeys(_texts(items, "item_id")))
        if missing := [item for item in wanted if item not in self._item_number]:
            raise UnknownItem(f"Unknown item {some(item[:80] for item in missing)}. Ids must match as typed.")
        numbers, barred = np.array(self._numbers(wanted), np.intp), self._barred(allow, deny)
        scorer, step = self._lists.scorer, max(1, _SIMILAR_CELLS // len(self._item_ids))

        def batch(start: int) -> Columns:
            own = numbers[start : start + step]
            scores = scorer.similarities(own)
            scores[:, barred] = scores[np.arange(len(own)), own] = -np.inf
            found, values = top_lists(scores, min(k, len(self._item_ids)), scorer.popularity)
            rows, places = np.nonzero(values > -np.inf)
            ids = {"item_id": self._item_ids[own[rows]], "similar_item_id": self._item_ids[found[rows, places]]}
            return ids | {"rank": places + 1, "score": values[rows, places].astype(float)}

        return map(batch, range(0, max(len(numbers), 1), step))

    def similar(
        self, items: Ids | None = None, k: int = 10, allow: Ids | None = None, deny: Ids | None = None
    ) -> pd.DataFrame:
        """The columns item_id, similar_item_id, rank and score, for these items or for all."""
        return _frame(self.similar_in_batches(items, k, allow, deny))


class UnknownItem(HetroFairError):
    pass


def _histories(history: Mapping[Any, Ids] | pd.DataFrame) -> dict[str, list[str]]:
    if isinstance(history, Mapping):
        return {_text(user): _texts(items, "item_id") for user, items in history.items()}
    if not hasattr(history, "columns"):
        raise HetroFairError(
            'history is a dict such as {"visitor": ["a", "b"]}, or a DataFrame of user_id and item_id.'
        )
    from recbole_hetrofair.data.side_tables import read_histories

    return read_histories(history) if len(history) else {}


def _frame(batches: Iterable[Columns]) -> pd.DataFrame:
    from recbole_hetrofair.serving.frames import frame_of  # pandas is slow to import, and the commands do without

    return frame_of(batches)


def load(path: PathLike) -> Recommender:
    """The file is mapped, not read: replace it by renaming another over it, as `save` does."""
    return Recommender(model_file.read(path))
