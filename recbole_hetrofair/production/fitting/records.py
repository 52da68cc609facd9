"""What a fit gives: its model, and the record of what it found beyond what a run does."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from recbole_hetrofair.core.common.interfaces import Metrics
from recbole_hetrofair.production.backtest.metrics import Comparison
from recbole_hetrofair.production.backtest.windows import Method
from recbole_hetrofair.production.fitting.builder import BuiltModel
from recbole_hetrofair.production.fitting.components import Components
from recbole_hetrofair.production.fitting.log_summary import LogSummary
from recbole_hetrofair.runs.records import ResultRecord


@dataclass(frozen=True)
class Conversion:
    """How the lines of a log became interactions."""

    lines_read: int
    lines: dict[str, int]  # those that gave no interaction, by reason
    columns: dict[str, str]  # the column that was used for each role, in the first file
    has_times: bool
    repeat_share: float  # the share of the interactions that count which repeat an earlier pair of user and item


@dataclass(frozen=True)
class Judged:
    """Which interactions a fit was tested on."""

    method: Method
    why_not_replayed: str | None
    test_rows: int = 0
    rows_on_new_users: int = 0
    rows_on_new_items: int = 0
    repeats: bool = False


@dataclass(frozen=True)
class WindowScores:
    """One test window: the model beside the strongest simple baseline."""

    times: tuple[float, float] | None  # of its first and its last interaction
    users_judged: int
    ndcg: float
    baseline_ndcg: float


@dataclass(frozen=True)
class Replay:
    """The lists against the strongest simple baseline, on the test windows. Intervals are of 95%."""

    validation_windows: int
    windows: list[WindowScores]
    window_days: float | None  # None where the times are no dates
    users_sampled: bool
    weights: dict[str, float]
    baseline: str  # own_items with repeats; otherwise trending, or most_popular where time does not count
    half_life: float | None
    ndcg_interval: tuple[float, float]
    difference: float
    difference_interval: tuple[float, float]
    # What larger budgets would have bought, on the validation windows.
    budgets: list[dict[str, float]]
    # What a catalogue's new items add to the NDCG, and their share of the exposure.
    with_new_items: Metrics | None
    share_costs: dict[str, float]  # by guarantee: the share of the validation NDCG that it costs
    comparisons: dict[str, Comparison]  # with each baseline


@dataclass(frozen=True)
class Visitors:
    """The list for someone with no history, on the test windows."""

    are_new_users: bool  # otherwise too few were new, and all who came stand in for them
    users_judged: int
    test_result: Metrics
    baseline: str  # trending, or most_popular where time does not count
    baseline_result: Metrics
    comparison: Comparison
    weights: dict[str, float]
    rotation: float
    items_shown_and_hit: dict[str, tuple[float, float]]  # by contender: the distinct ones in a window


@dataclass(frozen=True)
class ItemLists:
    """The lists for a basket, or one kind of those beside an item, on the test windows."""

    lists_judged: int
    ndcg: dict[str, float]  # by contender
    same_category: dict[str, float]  # by the column of categories: the share of the listed items in the item's own


@dataclass
class FitRecord(ResultRecord):
    conversion: Conversion | None = None
    judged: Judged | None = None
    replay: Replay | None = None
    visitors: Visitors | None = None
    item_lists: dict[str, ItemLists] = field(default_factory=dict)  # by kind: basket, alike and next
    exposure: dict[str, Any] | None = None  # beside the demand, by popularity, by item and by provider
    trending: Metrics | None = None
    own_items: Metrics | None = None  # each user's most frequent items, with --repeats

    def as_dict(self) -> dict[str, Any]:
        records = {
            "conversion": self.conversion,
            "judged": self.judged,
            "replay": self.replay,
            "visitors": self.visitors,
        }
        entries = {key: asdict(record) for key, record in records.items() if record is not None}
        if self.item_lists:
            entries["item_lists"] = {kind: asdict(record) for kind, record in self.item_lists.items()}
        plain = {"exposure": self.exposure, "trending": self.trending, "own_items": self.own_items}
        return super().as_dict() | entries | {key: value for key, value in plain.items() if value is not None}


class FitOutcome(NamedTuple):
    """What either way of fitting returns: the replay, or a split."""

    model: BuiltModel  # built from all interactions
    components: Components  # what the model was built from
    record: FitRecord  # from interactions that were held out
    log_summary: LogSummary | None = None  # None for a fit on a dataset
