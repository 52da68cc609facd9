"""The page's samples of each kind of list. Every text may come from a user's file, and is escaped."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from recbole_hetrofair.production.pages import markup
from recbole_hetrofair.production.serving.recommender import Recommender
from recbole_hetrofair.production.serving.rotation import made_up_visitors
from recbole_hetrofair.production.serving.similarities import ALIKE, NEXT

Sample = tuple[str, Sequence[str], Sequence[str]]  # a user, the history, and the recommended items

_USERS_DRAWN = 100  # the users that are shown are picked among these
_SAMPLE_USERS = 5
_SAMPLES_WITH_NEW_ITEMS = 2
_LIST_LENGTH = 20  # longer than what is shown, so that a new item further down is found
_SAMPLE_ITEMS = 5
_SAMPLES_OF_OTHER_LISTS = 3
_BASKET_SIZE = 3


def users_section(samples: Sequence[Sample], titles: Mapping[str, str], new_items: Collection[str] = ()) -> str:
    def entry(item: str, place: int | None = None) -> str:
        name = markup.name(titles.get(item) or item)
        number = "" if place is None else f' value="{place}"'
        badge = " <strong>new</strong>" if item in new_items else ""
        return f"<li{number}>{name}{badge}</li>"

    rows = []
    for number, (_, history, recommended) in enumerate(samples, 1):
        history_entries = "".join(entry(item) for item in history[-_SAMPLE_ITEMS:])
        list_entries = ""
        for place, item in enumerate(recommended, 1):
            if place <= _SAMPLE_ITEMS or item in new_items:  # a new item is shown wherever it stands
                list_entries += entry(item, place)
        rows.append(f'<td class="id">{number}</td><td><ul>{history_entries}</ul></td><td><ol>{list_entries}</ol></td>')
    chosen = "Users drawn at random, some among those who get a new item." if new_items else "Users drawn at random."
    about = markup.paragraph(f"{chosen} They are numbered here, but their histories are real.")
    return "<h2>Sample lists</h2>" + about + markup.table(["User", "Has, among others", "Gets"], rows)


def _users_of_model(model: Recommender, titles: Mapping[str, str]) -> str:
    """Return the section of sample lists, for random users who have a history. A few who get a new item come first."""
    users = model.user_ids
    new_items = set(model.new_item_ids)
    shuffled = np.random.default_rng(0).permutation(len(users))
    with_new_items: list[Sample] = []
    others: list[Sample] = []
    for place in shuffled[:_USERS_DRAWN]:
        user = users[place]
        history = model.history_of(user)
        if not history:
            continue
        recommended = model.recommend_one(user, k=_LIST_LENGTH).items
        sample = (user, history, recommended)
        if new_items.intersection(recommended) and len(with_new_items) < _SAMPLES_WITH_NEW_ITEMS:
            with_new_items.append(sample)
        else:
            others.append(sample)
    shown = (with_new_items + others)[:_SAMPLE_USERS]
    return users_section(shown, titles, new_items)


def _cells(lists: Sequence[Sequence[str]], titles: Mapping[str, str]) -> str:
    entries = ("".join(f"<li>{markup.name(titles.get(item) or item)}</li>" for item in items) for items in lists)
    return "".join(f"<td><ol>{of_list}</ol></td>" for of_list in entries)


def _visitors(model: Recommender, titles: Mapping[str, str]) -> str:
    headings = ["Without an id"]
    lists = [model.recommend_one(k=_SAMPLE_ITEMS).items]
    if model.responder.scorer.rotation:
        headings += ["With one id", "With another"]
        lists += [model.recommend_one(visitor, k=_SAMPLE_ITEMS).items for visitor in made_up_visitors(2)]
    return "<h3>For a visitor</h3>" + markup.table(headings, [_cells(lists, titles)])


def _beside_items(model: Recommender, items: Sequence[str], titles: Mapping[str, str]) -> str:
    rows = []
    for item in items:
        lists = [
            model.similar([item], k=_SAMPLE_ITEMS, kind=kind)["similar_item_id"].tolist() for kind in (ALIKE, NEXT)
        ]
        rows.append(f"<td>{markup.name(titles.get(item) or item)}</td>{_cells(lists, titles)}")
    return "<h3>Beside one item</h3>" + markup.table(["Item", "Alike", "Next"], rows)


def _baskets(model: Recommender, baskets: Sequence[Sequence[str]], titles: Mapping[str, str]) -> str:
    rows = [_cells([basket, model.recommend_one(basket=basket, k=_SAMPLE_ITEMS).items], titles) for basket in baskets]
    return "<h3>For a basket</h3>" + markup.table(["Basket", "Goes with it"], rows)


def sample_lists(model: Recommender, titles: Mapping[str, str]) -> str:
    """Return the section with a model's lists of each kind. Random users' latest items stand for baskets."""
    users = model.user_ids
    drawn = np.random.default_rng(1).permutation(len(users))[:_USERS_DRAWN]
    histories = filter(None, (model.history_of(users[place]) for place in drawn))
    baskets = [history[-_BASKET_SIZE:] for history in histories][:_SAMPLES_OF_OTHER_LISTS]
    return "".join(
        [
            _users_of_model(model, titles),
            _visitors(model, titles),
            _beside_items(model, [basket[-1] for basket in baskets], titles),
            _baskets(model, baskets, titles),
        ]
    )
