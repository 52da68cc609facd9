"""A system's runs on several splits as one row, in which each split counts equally."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from recbole_hetrofair.experiments.reporting.comparisons import Row
from recbole_hetrofair.runs.result_files import Result


@dataclass
class RowOverSplits(Row):
    """Its `runs` and `failures` are those of all splits. They are numbered, since each split repeats the seeds."""

    all_splits: Sequence[int] = ()  # those of its table
    by_split: dict[int, Row] = field(default_factory=dict)

    @classmethod
    def like(cls, row: Row, all_splits: Sequence[int]) -> Self:
        """Return a row for the same system, with no runs yet."""
        return cls(
            row.label,
            row.sweep,
            row.settings,
            distinction=row.distinction,
            is_baseline=row.is_baseline,
            all_splits=all_splits,
        )

    def add(self, split: int, part: Row) -> None:
        self.by_split[split] = part
        for run in part.runs.values():
            self.runs[len(self.runs) + len(self.failures)] = run
        for failure in part.failures.values():
            self.failures[len(self.runs) + len(self.failures)] = failure

    @property
    def parts(self) -> list[Row]:
        return [self.by_split[split] for split in sorted(self.by_split)]

    @property
    def missing_splits(self) -> list[int]:
        return [split for split in self.all_splits if split not in self.by_split]

    @property
    def trouble(self) -> str:
        missing = " ".join(map(str, self.missing_splits))
        noun = "split" if len(self.missing_splits) == 1 else "splits"
        lack = f"lacks {noun} {missing}" if missing else ""
        return ", ".join(filter(None, [lack, self.failed_seeds]))

    @property
    def seeds_text(self) -> str:
        """The number of splits, times that of the seeds on each."""
        counts = [len(part.runs) for part in self.parts if part.runs]
        fewest = min(counts, default=0)
        most = max(counts, default=0)
        seeds = str(most) if fewest == most else f"{fewest} to {most}"
        return f"{len(counts)} × {seeds}" + (f" ({self.trouble})" if self.trouble else "")

    def splits_with(self, key: str) -> list[int]:
        return [split for split in sorted(self.by_split) if self.by_split[split].seeds_with(key)]

    def values(self, key: str, section: str = "test_result") -> np.ndarray:
        """Return the mean of each split that has the metric, or one NaN if none has."""
        means = [part.mean(key, section) for part in self.parts if part.seeds_with(key, section)]
        return np.array(means or [math.nan])

    def samples(self, by_seed: Callable[[Row], Iterable[float]]) -> np.ndarray:
        of_splits = [part.samples(by_seed) for part in self.parts if part.runs]
        return np.array([values.mean() for values in of_splits if len(values)])


def _label_of(result: Result) -> str:
    return str(result.get("study", {}).get("label", result["model"]))


def _searched_in(result: Result) -> set[str]:
    return {*result.get("study", {}).get("searched", ()), *result.get("best_params", ())}


def searched_keys(results: Mapping[str, Result]) -> dict[str, set[str]]:
    """For each file, the settings that a search decided for its system on any of the splits."""
    by_label: dict[str, set[str]] = defaultdict(set)
    for result in results.values():
        by_label[_label_of(result)] |= _searched_in(result)
    return {file: by_label[_label_of(result)] if _searched_in(result) else set() for file, result in results.items()}


def on_any_split(part: Row, searched: Iterable[str]) -> Row:
    """Return the system of one split's row: what is left without the split, and without what was chosen on it."""
    settings = {key: value for key, value in part.settings.items() if key != "split_seed"}
    if not part.is_baseline:
        settings |= dict.fromkeys(searched, "searched")
    return Row(part.label, part.sweep, settings, is_baseline=part.is_baseline)
