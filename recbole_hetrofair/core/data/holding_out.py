"""Which part of a new dataset each interaction goes to."""

import logging
import math
from typing import Any

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.data import atomic, splits
from recbole_hetrofair.core.data.filtering import Filtered, GivenParts
from recbole_hetrofair.core.data.options import ConvertOptions
from recbole_hetrofair.core.data.readers.times import are_dates, time_text

logger = logging.getLogger(__name__)

_TIES_WORTH_A_WORD = 0.1


def _times_at_the_cut(users: np.ndarray, times: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each user's last time that is kept, and first that is held out."""
    last_kept, first_held = np.full(users.max() + 1, -np.inf), np.full(users.max() + 1, np.inf)
    np.maximum.at(last_kept, users[~held], times[~held])
    np.minimum.at(first_held, users[held], times[held])
    return last_kept, first_held


def _warn_of_tied_times(users: np.ndarray, times: np.ndarray, held: np.ndarray) -> None:
    last_kept, first_held = _times_at_the_cut(users, times, held)
    tied, judged = np.count_nonzero(last_kept == first_held), np.count_nonzero(np.isfinite(first_held))
    if tied > _TIES_WORTH_A_WORD * judged:
        logger.warning(
            "For %d of %d users, the times tie across the split, so the order of the file decides it. "
            "Use finer times, or --split=random.",
            *(tied, judged),
        )


def _hold_out_for_each_user(kept: Filtered, options: ConvertOptions) -> np.ndarray:
    users, times = kept.pairs()[0], kept.times()
    order = np.arange(len(users)) if options.by_time else np.random.default_rng(options.seed).permutation(len(users))
    held = splits.hold_out_last(users, order, options.test_ratio)
    if not held.any():
        most = np.bincount(users).max()
        remedy = f"Users have too few rows: raise --test_ratio to {math.ceil(50 / most + 1e-9) / 100} or more."
        if most == 1:
            remedy = "No user has two different items, so nothing can be held out. Check the columns, or add data."
        raise splits.TooFewRows(f"The split leaves no test rows. {remedy}")
    if times is not None and options.by_time:
        _warn_of_tied_times(users, times, held)
    return held


def _balanced_masks(kept: Filtered, options: ConvertOptions) -> dict[str, np.ndarray]:
    """The ordinary test is drawn first, so that it has the log's own popularity. The two tests share `test_ratio`."""
    ratio = options.test_ratio / 2
    users, items = kept.pairs()
    order = np.random.default_rng(options.seed).permutation(len(users))
    is_ordinary = splits.hold_out_last(users, order, ratio)
    rest = np.flatnonzero(~is_ordinary)
    masks = {part: np.zeros(len(users), bool) for part in ("valid", "test")}
    # A new order: in the first, the interactions that are left come late for users with few.
    order = np.random.default_rng([options.seed, 1]).permutation(len(rest))
    masks["valid"][rest], masks["test"][rest] = splits.balanced_parts(items[rest], order, ratio * len(users))
    if not is_ordinary.any():
        raise splits.TooFewRows("Users have too few interactions for an ordinary test. Raise --test_ratio.")
    is_training = ~(is_ordinary | masks["valid"] | masks["test"])
    return {"train": is_training, **masks, atomic.NAMED_TEST + atomic.ORDINARY: is_ordinary}


def _refuse_empty_part(kept: Filtered, part: str, options: ConvertOptions) -> HetroFairError:
    times = kept.times()
    remedy = (
        f"Check that the log and --{'test' if part == 'train' else part} hold different rows that pass the filters."
    )
    if times is not None and options.split_at is not None:
        remedy = f"Choose a --split_at between {time_text(times[0])} and {time_text(times[-1])}."
        if not are_dates(times):
            remedy += " The log's times were read as plain numbers. If they are dates, give their --time_format."
    name = {"train": "training", "valid": "validation"}.get(part, part)
    return HetroFairError(f"The split leaves no {name} rows. {remedy}")


def part_masks(kept: Filtered, given: GivenParts | None, options: ConvertOptions) -> dict[str, np.ndarray]:
    """Return a mask of the kept interactions for each part."""
    if given is None and options.split == "balanced":
        return _balanced_masks(kept, options)
    if given is None:
        is_test = _hold_out_for_each_user(kept, options)
        return {"train": ~is_test, "test": is_test}
    places = given.places[kept.rows]
    masks = {part: places == place for place, part in enumerate(given.names)}
    for part, mask in masks.items():
        if not mask.any():
            raise _refuse_empty_part(kept, part, options)
    return masks


def origin_of(kept: Filtered, masks: dict[str, np.ndarray], is_given: bool, options: ConvertOptions) -> dict[str, Any]:
    """How the data was made, for its manifest."""
    origin = options.model_dump(mode="json", include={"min_rating", "k_core", "test_ratio", "seed", "split_at"})
    if options.split_at is not None:
        return origin | {"split": "date"}
    if not is_given:
        return origin | {"split": options.split or "random"}
    users, items = kept.pairs()
    origin["split"] = "given"
    if splits.is_balanced(items[masks["train"]], items[masks["test"]]):
        origin["balanced"] = True
    if (times := kept.times()) is not None and times.min() < times.max():
        last_kept, first_held = _times_at_the_cut(users, times, ~masks["train"])
        origin["test_is_later"] = bool((last_kept <= first_held).all())
    return origin
