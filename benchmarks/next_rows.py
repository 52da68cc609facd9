"""Judging lists on a log's next rows with plain pandas, and none of the replay's code."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

K = 20
_LEAST_LIKED_RATING = 5  # the middle of MovieTweetings' scale
LOGS = ("deskdrop", "amazon-office", "online-retail", "movietweetings", "steam", "amazon-beauty")

Lists = Mapping[str, Sequence[str]]
Lister = Callable[[pd.DataFrame, list[str]], Lists]


class Judged(NamedTuple):
    ndcg: list[float]  # of each user
    tail_ndcg: list[float]  # of each user who took an item of the tail
    gini: float


def read(folder: Path) -> pd.DataFrame:
    log = pd.read_csv(folder / "log.csv.gz", dtype={"user_id": str, "item_id": str})
    return log.filter(["user_id", "item_id", "timestamp", "rating"]).sort_values("timestamp", kind="stable")


def cut(log: pd.DataFrame, start: float, stop: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows before this share of the log, and those from there to the next. Equal times stay together."""
    times = np.append(log["timestamp"].to_numpy(), np.inf)
    first, last = (times[round(share * len(log))] for share in (start, stop))
    return log[log["timestamp"] < first], log[(log["timestamp"] >= first) & (log["timestamp"] < last)]


def first_time_items(past: pd.DataFrame, rows: pd.DataFrame) -> dict[str, set[str]]:
    """By returning user, without those that were rated low."""
    if "rating" in rows:
        rows = rows[rows["rating"] >= _LEAST_LIKED_RATING]
    had = past[past["user_id"].isin(rows["user_id"])].groupby("user_id")["item_id"].agg(set)
    taken = {user: set(items) - had[user] for user, items in rows.groupby("user_id")["item_id"] if user in had}
    return {user: items for user, items in taken.items() if items}


def ndcg(listed: Sequence[str], wanted: set[str]) -> float:
    gain = sum(1 / math.log2(place + 2) for place, item in enumerate(listed[:K]) if item in wanted)
    return gain / sum(1 / math.log2(place + 2) for place in range(min(K, len(wanted))))


def judge(lists: Lists, past: pd.DataFrame, wanted: Mapping[str, set[str]]) -> Judged:
    degrees = past.drop_duplicates(["user_id", "item_id"]).groupby("item_id", sort=False).size()
    head = set(degrees.sort_values(ascending=False, kind="stable").index[: int(0.2 * len(degrees))])
    shown = pd.Series([item for user in wanted for item in lists[user][:K]]).value_counts()
    counts = np.sort(shown.reindex(degrees.index, fill_value=0).to_numpy())
    gini = (2 * np.arange(1, len(counts) + 1) - len(counts) - 1) @ counts / (len(counts) * counts.sum())
    overall = [ndcg(lists[user], items) for user, items in wanted.items()]
    return Judged(overall, [ndcg(lists[user], items - head) for user, items in wanted.items() if items - head], gini)


def on_windows(log: pd.DataFrame, lister: Lister, percents: range) -> list[Judged]:
    judged = []
    for percent in percents:
        past, rows = cut(log, percent / 100, (percent + 1) / 100)
        wanted = first_time_items(past, rows)
        judged.append(judge(lister(past, list(wanted)), past, wanted))
    return judged


def means(windows: Sequence[Judged]) -> tuple[float, float, float]:
    """NDCG, TailNDCG and Gini."""
    overall = np.mean([value for window in windows for value in window.ndcg])
    tail = np.mean([value for window in windows for value in window.tail_ndcg])
    return float(overall), float(tail), float(np.mean([window.gini for window in windows]))


def trending(half_life: float) -> Lister:
    def lists(past: pd.DataFrame, users: list[str]) -> Lists:
        pairs = past.drop_duplicates(["user_id", "item_id"])
        weights = pd.Series(np.exp2(-np.arange(len(pairs))[::-1] / len(pairs) / half_life), pairs["item_id"])
        best = weights.groupby(level=0).sum().sort_values(ascending=False).index.tolist()
        had = pairs[pairs["user_id"].isin(users)].groupby("user_id")["item_id"].agg(set)
        return {user: [item for item in best[: K + len(had[user])] if item not in had[user]] for user in users}

    return lists
