"""The flags of `convert`."""

from datetime import date
from typing import Literal

from pydantic import ConfigDict, Field

from recbole_hetrofair.core.data.readers.options import Column, Encoding, ReadOptions


class HistoryOptions(ReadOptions):
    """How a log is read, and which of its interactions count."""

    model_config = ConfigDict(strict=False, extra="forbid")

    min_rating: float | None = Field(
        None, description="the least rating that counts; by default, in a fit, the middle of the scale"
    )


class ConvertOptions(HistoryOptions):
    k_core: int = Field(0, ge=0, description="keep users and items with at least this many rows, iterated")
    split: Literal["random", "temporal", "balanced"] | None = Field(
        None, description="random by default, unless the files are a split's parts"
    )
    split_at: str | float | date | None = Field(
        None, description="a date, or a number as in the log: later rows go to test"
    )
    test_ratio: float = Field(0.2, gt=0, lt=1, description="share of each user's rows that goes to test")
    seed: int = Field(2020, ge=0, description="of the random split")
    test_encoding: Encoding = Field(None, description="of the further parts, where it differs from the log's")
    overwrite: bool = Field(False, description="replace a converted dataset of this name")
    meta_item_column: Column = Field(None, description="in the --meta file: a name, or a position from 1")

    @property
    def by_time(self) -> bool:
        return self.split == "temporal" or self.split_at is not None

    def method(self, given_test: bool, has_times: bool) -> Literal["latest", "random", "date", "given"]:
        """How `fit` splits: by time, unless the log has no times or a flag says otherwise."""
        if self.split_at is not None:
            return "date"
        if given_test:
            return "given"
        return "latest" if has_times and self.split != "random" else "random"
