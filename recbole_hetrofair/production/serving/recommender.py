"""Lists with the original ids, from a model file."""

from __future__ import annotations

import functools
import itertools
import logging
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from recbole_hetrofair.core.common.errors import HetroFairError, check_count, some
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.data.twin_ids import KnownIds
from recbole_hetrofair.core.runtime.processes import available_cores
from recbole_hetrofair.production.serving import model_file
from recbole_hetrofair.production.serving.filters import Filter, MostPer, Where
from recbole_hetrofair.production.serving.ids import Ids, id_text, id_texts, ids_by_user
from recbole_hetrofair.production.serving.queries import Query
from recbole_hetrofair.production.serving.responder import Columns, Reply, Responder
from recbole_hetrofair.production.serving.similarities import ALIKE, Kind

if TYPE_CHECKING:
    import pandas as pd

    from recbole_hetrofair.core.data.side_tables import GivenHistories

    Histories: TypeAlias = Mapping[Any, Ids] | pd.DataFrame | GivenHistories

logger = logging.getLogger(__name__)

_USERS_PER_BATCH = 1 << 14
_GUEST = "visitor"  # the owner of a basket that comes without a user


class Recommender:
    """A fitted model, which gives lists with the original ids. `fit`, `refresh` and `load` return one.

    It is safe in threads and after a fork, and can be sent to another process.

    Args:
        content: What a model file holds.
    """

    def __init__(self, content: model_file.ModelFileData) -> None:
        self.content = content
        self.responder = Responder(content)
        self._known_users = KnownIds(self.responder.user_numbers, "user")
        self._known_items = KnownIds(self.responder.item_numbers, "item")

    def __reduce__(self) -> tuple[type[Recommender], tuple[model_file.ModelFileData]]:
        return type(self), (self.content,)

    def __repr__(self) -> str:
        return "<Recommender: {model}, {users} users, {items} items, made {created}>".format(**self.identity)

    @property
    def user_ids(self) -> list[str]:
        """The users whom it knows."""
        return self.responder.user_ids[1:].tolist()

    @property
    def item_ids(self) -> list[str]:
        """The items that it knows, with the new ones last."""
        return self.responder.item_ids[1:].tolist()

    @property
    def new_item_ids(self) -> list[str]:
        """The items of its catalogue that have no interaction in the log."""
        return self.content.ids("new_item_ids")

    @property
    def filter_values(self) -> dict[str, list[str]]:
        """The columns that `where` may name, each with the values that occur in it."""
        return self.responder.filters.values()

    @property
    def figures(self) -> dict[str, Any]:
        """What `fit` measured on held-out interactions, with the keys of a result file."""
        return self.content.description["figures"]

    @property
    def log_summary(self) -> dict[str, Any] | None:
        """What its latest fit or refresh read: `rows`, `last_time`, and counts of the rows that do not count.

        Those are `dropped` and `set_aside` by reason, and `other_events` by kind.
        None for a model that was fitted on a dataset, or whose file is of version 1 or 2.
        """
        return self.content.description["log"]

    @property
    def identity(self) -> dict[str, Any]:
        """Its model's and dataset's names, when it was made, its checksum, and its numbers of users and items."""
        origin = {key: self.content.description[key] for key in ("model", "dataset", "created")}
        sizes = {"users": len(self.responder.user_numbers), "items": len(self.responder.item_numbers)}
        return origin | {"checksum": self.content.checksum} | sizes

    @functools.cached_property
    def history_note(self) -> str | None:
        """A sentence on what happens to a new history if part of the model cannot score one; otherwise None."""
        queries = self.responder.scorer.queries
        if queries.folds_in:
            return None
        fallback = "its LocalRidge term does" if queries.has_item_weights else "new users get popular items"
        return f"{self.identity['model']} cannot score a new history, so {fallback}."

    def save(self, path: PathLike) -> None:
        """Write the model file, whole or not at all.

        Args:
            path: The file to write. One that is there is replaced, unless it excludes a user whom this does not.
        """
        model_file.write(path, self.content)

    def history_of(self, user: object) -> list[str]:
        """Return the items that the model has stored for a user.

        Args:
            user: The user's id.

        Returns:
            Their ids, oldest first; none for an unknown user.
        """
        return self.responder.history_of(id_text(user))

    def _unknown_users(self, users: Iterable[str | None]) -> list[str]:
        return [user for user in users if user is not None and user not in self.responder.user_numbers]

    def _filter(
        self, allow: Ids | None, deny: Ids | None, where: Where | None, most_per: MostPer | None, offset: int
    ) -> Filter:
        passing = self.responder.filters.of(allow, deny, where, most_per, offset)
        for flag in ("allow", "deny"):
            self._known_items.refuse_misspelt(passing.unknown.get(flag, ()), f"--{flag}")
        self._known_users.refuse_misspelt(self._unknown_users(passing.denied_by_user), "--deny")
        passing.warn_of_unknown()
        return passing

    def recommend_one(
        self,
        user: object = None,
        history: Ids = (),
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        explain: bool = False,
        where: Where | None = None,
        most_per: MostPer | None = None,
        basket: Ids = (),
        offset: int = 0,
    ) -> Reply:
        """Return one list as plain values, which is quicker than a DataFrame.

        Args:
            user: A user's id. With None or an unknown one, the list rests on the history alone.
            history: Item ids, oldest first. They come after a known user's stored ones.
            k: The list's length.
            allow: Only these items may be listed.
            deny: These items are never listed.
            explain: Also find the items of the history that contributed most to each entry.
            where: Conditions on the catalogue's columns: values, as in {"genre": ["Crime", "War"]}; a range, as in
                {"price": {"min": 5, "max": 20}}; or values to leave out, as in {"seller": {"not": ["Acme"]}}.
            most_per: At most this many items of a list share a value, as in {"brand": 2}. {} lifts the fit's cap.
            basket: Item ids. The list is then what goes with them, and never holds them.
            offset: How many items to pass over, for a later page of the same list.

        Returns:
            A named tuple of `items`, `scores`, `source`, `unknown_items` and `because`.
        """
        check_count("k", k)
        return self.responder.reply(
            user, history, k, self._filter(allow, deny, where, most_per, offset), explain, basket
        )

    def _count_unknown(
        self, users: list[str], given: Mapping[str, list[str]], baskets: Mapping[str | None, list[str]]
    ) -> dict[str, int]:
        """Warn of unknown users and of unknown items in the given histories, and return the two counts."""
        visitors = [] if baskets.get(None) else [user for user in users if user not in given and user not in baskets]
        unknown_users = self._unknown_users(visitors)
        all_items = itertools.chain(*given.values(), *baskets.values())
        unknown_ids = [item for item in all_items if item not in self.responder.item_numbers]
        unknown_items = len(unknown_ids)
        self._known_users.refuse_misspelt(unknown_users, "--users")
        self._known_items.refuse_misspelt(set(unknown_ids), "--basket" if baskets else "--history")
        if unknown_users:
            logger.warning("%d users are unknown, and get popular items: %s.", len(unknown_users), some(unknown_users))
        if unknown_items:
            logger.warning(
                "%d items of the %s are unknown, and are ignored.", unknown_items, "baskets" if baskets else "histories"
            )
        if given and self.history_note:
            logger.warning("%s", self.history_note)
        return {"unknown_users": len(unknown_users), "unknown_items": unknown_items}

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
        most_per: MostPer | None = None,
        basket: Ids | None = None,
        offset: int = 0,
        titles: bool = False,
    ) -> tuple[Iterator[Columns], dict[str, int]]:
        """Return the lists of `recommend` some thousands of users at a time, for more lists than memory holds.

        `users`, `history`, `k`, `allow`, `deny`, `explain`, `threads`, `where`, `most_per`, `basket`, `offset` and
        `titles` are as in `recommend`.

        Returns:
            The batches, each a dict of arrays by column; and the counts of unknown ids.
        """
        check_count("k", k)
        if threads is not None:
            check_count("threads", threads)
        given, barred = self._given_histories(history)
        baskets = (
            {} if basket is None else {user: id_texts(ids, "item_id") for user, ids in ids_by_user(basket).items()}
        )
        is_for_all_users = users is None and history is None and basket is None
        if is_for_all_users:
            user_ids = self.user_ids
        else:
            named_users = [] if users is None else id_texts(users, "user_id")
            user_ids = list(dict.fromkeys([*named_users, *given, *(user for user in baskets if user is not None)]))
            if users is None and not user_ids and None in baskets:
                user_ids = [_GUEST]
        passing = self._filter(allow, deny, where, most_per, offset)
        if is_for_all_users and passing.denied_by_user and passing.denied_by_user.keys().isdisjoint(user_ids):
            raise HetroFairError(
                f"The model knows none of the users of --deny, such as {some(passing.denied_by_user, 3)}, so it "
                f"would bar nothing. Give ids as in the log, such as {some(user_ids[:3])}."
            )

        def query(user: str) -> Query:
            own_basket = baskets.get(user) or baskets.get(None, [])
            return self.responder.query(user, given.get(user, ()), barred.get(user, ()), own_basket, passing)

        def batch(start: int) -> Columns:
            batch_users = user_ids[start : start + _USERS_PER_BATCH]
            columns = self.responder.columns(
                batch_users,
                list(map(query, batch_users)),
                k=k,
                passing=passing,
                explain=explain,
                threads=threads or available_cores(),
            )
            return self.responder.with_titles(columns, "item_id") if titles else columns

        counts = self._count_unknown(user_ids, given, baskets) | passing.unknown_counts()
        # Without users there is one empty batch, which still names the columns.
        starts = range(0, max(len(user_ids), 1), _USERS_PER_BATCH)
        return map(batch, starts), counts

    def _given_histories(self, history: Histories | None) -> tuple[dict[str, list[str]], dict[str, list[str]]]:
        """Return two dicts by user: the history, oldest first, and the items that are only kept out of the list."""
        if history is None:
            return {}, {}
        if isinstance(history, Mapping):
            given = {id_text(user): id_texts(items, "item_id") for user, items in history.items()}
            return given, {}
        from recbole_hetrofair.core.data.side_tables import GivenHistories, read_as_fitted

        if isinstance(history, GivenHistories):
            return history
        if not hasattr(history, "columns"):
            raise HetroFairError(
                'history is a dict such as {"visitor": ["a", "b"]}, or a DataFrame of user_id and item_id.'
            )
        if len(history) == 0:
            return {}, {}
        return read_as_fitted(history, {}, self.content.reading)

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
        most_per: MostPer | None = None,
        basket: Ids | None = None,
        offset: int = 0,
        titles: bool = False,
    ) -> pd.DataFrame:
        """Return lists for some users, for some histories, or for all known users.

        Args:
            users: User ids, or a DataFrame with the column user_id. An unknown one gets what a visitor gets.
            history: By user, new or known, item ids with the oldest first; or a DataFrame of rows as in a log, which
                count by the rule that the model was fitted with.
            k: The length of each list.
            allow: Only these items may be listed.
            deny: These items are never listed. In a dict by user, or a DataFrame with the column user_id, each is
                barred for its user alone.
            explain: Add the column because, with the items of the history that contributed most.
            threads: How many to compute on; by default all cores.
            where: Conditions on the catalogue's columns: values, as in {"genre": ["Crime", "War"]}; a range, as in
                {"price": {"min": 5, "max": 20}}; or values to leave out, as in {"seller": {"not": ["Acme"]}}.
            most_per: At most this many items of a list share a value, as in {"brand": 2}. {} lifts the fit's cap.
            basket: Item ids, or a dict of them by user. A list is then what goes with them, and never holds them.
            offset: How many items to pass over, for a later page of the same lists.
            titles: Add the column title, from the model's catalogue.

        Returns:
            The columns user_id, item_id, rank, score and source. `attrs` counts the ids that are unknown.
        """
        batches, counts = self.recommend_in_batches(
            users,
            history,
            k=k,
            allow=allow,
            deny=deny,
            explain=explain,
            threads=threads,
            where=where,
            most_per=most_per,
            basket=basket,
            offset=offset,
            titles=titles,
        )
        frame = _frame(batches)
        frame.attrs = counts
        return frame

    def similar_in_batches(
        self,
        items: Ids | None = None,
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        where: Where | None = None,
        most_per: MostPer | None = None,
        kind: Kind = ALIKE,
        offset: int = 0,
        titles: bool = False,
    ) -> Iterator[Columns]:
        """Return the lists of `similar` some items at a time.

        `items`, `k`, `allow`, `deny`, `where`, `most_per`, `kind`, `offset` and `titles` are as in `similar`.

        Returns:
            The batches, each a dict of arrays by column.
        """
        check_count("k", k)
        item_ids = self.item_ids if items is None else list(dict.fromkeys(id_texts(items, "item_id")))
        batches = self.responder.similar(item_ids, k, self._filter(allow, deny, where, most_per, offset), kind)
        return (self.responder.with_titles(batch, "similar_item_id") for batch in batches) if titles else batches

    def similar(
        self,
        items: Ids | None = None,
        k: int = 10,
        allow: Ids | None = None,
        deny: Ids | None = None,
        where: Where | None = None,
        most_per: MostPer | None = None,
        kind: Kind = ALIKE,
        offset: int = 0,
        titles: bool = False,
    ) -> pd.DataFrame:
        """Return a list to show beside each item.

        Args:
            items: Item ids; by default all. An unknown one is an error.
            k: How many for each. There are fewer where the model has evidence for fewer.
            allow: Only these items may be listed.
            deny: These items are never listed.
            where: Conditions on the catalogue's columns, as in `recommend`.
            most_per: At most this many items of a list share a value, as in {"brand": 2}. {} lifts the fit's cap.
            kind: "alike" for items that could take its place, or "next" for what its users interact with next.
            offset: How many items to pass over, for a later page of the same lists.
            titles: Add the column title, with that of the listed item in the model's catalogue.

        Returns:
            The columns item_id, similar_item_id, rank and score.
        """
        return _frame(
            self.similar_in_batches(
                items,
                k=k,
                allow=allow,
                deny=deny,
                where=where,
                most_per=most_per,
                kind=kind,
                offset=offset,
                titles=titles,
            )
        )


def _frame(batches: Iterable[Columns]) -> pd.DataFrame:
    # pandas is slow to import, and the commands do without.
    from recbole_hetrofair.production.serving.frames import frame_of

    return frame_of(batches)


def load(path: PathLike) -> Recommender:
    """Open a model file. That needs neither RecBole nor PyTorch.

    Args:
        path: The file. It is mapped, not read, so replace it only by renaming another over it, as `save` does.

    Returns:
        The model.
    """
    return Recommender(model_file.read(path))
