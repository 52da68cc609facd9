"""What a run, an audit or a fit found. `Figures.as_dict` is what callers get and what a result file holds."""

from dataclasses import asdict, dataclass, field
from typing import Any

from recbole_hetrofair.backtest.figures import Comparison
from recbole_hetrofair.backtest.windows import Method
from recbole_hetrofair.common.interfaces import Metrics


@dataclass(frozen=True)
class Header:
    """What was run, with which settings and versions."""

    format: str
    format_version: int
    kind: str
    model: str
    dataset: str
    protocol: str
    selection: str
    seed: int
    settings: dict[str, Any]
    versions: dict[str, str]
    smaller_is_better: dict[str, bool] = field(default_factory=dict)  # for each metric of the user's own


@dataclass(frozen=True)
class Loop:
    """How the loop over the epochs ended."""

    epochs_run: int
    stopped_early: bool
    diverged_at_epoch: int | None = None


@dataclass(frozen=True)
class Training:
    """The best epoch with its validation figures, and the time taken."""

    best_valid_score: float | None
    valid_score_bigger: bool
    best_valid_result: Metrics | None
    best_epoch: int
    loop: Loop | None  # None under one of RecBole's own trainers
    timings: dict[str, float]


@dataclass
class Search:
    """Which re-rankings a preset tried on the validation rows, and which it chose."""

    preset: str
    valid_result: Metrics  # of the chosen point
    accuracy_budget: float
    refit: bool
    chosen: dict[str, float]
    curve: list[dict[str, float]]
    search_seconds: float
    refit_seconds: float | None = None
    parts: dict[str, Any] | None = None

    def as_dict(self) -> dict[str, Any]:
        values = asdict(self)
        del values["preset"], values["valid_result"]
        return {key: value for key, value in values.items() if value is not None}


@dataclass(frozen=True)
class Run:
    """Where a model is saved, and how it was computed."""

    checkpoint: str | None
    users_without_training: int
    backend: str
    device: str
    threads: int
    test_rows_on_untrained_items: int | None = None


@dataclass(frozen=True)
class ListDetails:
    """What a report needs besides the metrics."""

    groups: Metrics
    users_judged: int
    held_out_tail_share: float | None
    profile: dict[str, list[float]]
    per_user: dict[str, Any] | None


@dataclass(frozen=True)
class Baseline:
    """The most popular items on the same test rows, and the Lorenz curves of exposure by contender."""

    most_popular: Metrics
    lorenz: dict[str, list[float]]


@dataclass(frozen=True)
class ModelAlone:
    """What the named model contributes to a blend, which may be accurate through its other terms alone."""

    weight: float  # its share of the blend, from 0 to 1
    test_result: Metrics  # of its own scores, without other terms or prices; with the metrics of the lists


@dataclass(frozen=True)
class Conversion:
    """How the lines of a log became rows."""

    lines_read: int
    lines: dict[str, int]  # those that gave no row, by reason
    columns: dict[str, str]  # the column that was taken for each role, in the first file
    has_times: bool
    repeat_share: float  # the share of the rows that count which repeat an earlier pair of user and item


@dataclass(frozen=True)
class Judged:
    """Which rows a fit was tested on."""

    method: Method
    why_not_replayed: str | None
    test_rows: int = 0
    rows_on_new_users: int = 0
    rows_on_new_items: int = 0
    repeats: bool = False


@dataclass(frozen=True)
class WindowFigures:
    """One test window: the model beside the strongest simple baseline."""

    times: tuple[float, float] | None  # of its first and its last row
    users_judged: int
    ndcg: float
    baseline_ndcg: float


@dataclass(frozen=True)
class Replay:
    """The lists against the strongest simple baseline, on the test windows. Intervals are of 95%."""

    validation_windows: int
    windows: list[WindowFigures]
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
    share_costs: dict[str, float]  # by promise: the share of the validation NDCG that it costs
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
class Figures:
    """All records of one result. Each is filled in by the step that finds it, and may be missing."""

    header: Header
    training: Training | None = None
    search: Search | None = None
    test_result: Metrics = field(default_factory=dict)
    run: Run | None = None
    details: ListDetails | None = None
    baseline: Baseline | None = None
    total_seconds: float = 0.0
    model_alone: ModelAlone | None = None  # wherever `test_result` is that of a blend
    data_digest: str | None = None  # tells datasets or logs of one name apart
    # The rest comes from `fit` alone.
    conversion: Conversion | None = None
    judged: Judged | None = None
    replay: Replay | None = None
    visitors: Visitors | None = None
    item_lists: dict[str, ItemLists] = field(default_factory=dict)  # by kind: basket, alike and next
    exposure: dict[str, Any] | None = None  # beside the demand, by popularity, by item and by provider
    trending: Metrics | None = None
    own_items: Metrics | None = None  # each user's most frequent items, with --repeats

    def _training_entries(self) -> dict[str, Any]:
        if self.training is None:
            return {}
        entries = asdict(self.training)
        entries |= entries.pop("loop") or {}
        timings = self.training.timings | {"total_seconds": self.total_seconds}
        entries["timings"] = {name: round(seconds, 2) for name, seconds in timings.items()}
        if self.search is not None:
            entries["model_valid_result"] = self.training.best_valid_result
            entries["best_valid_result"] = self.search.valid_result
            entries["best_valid_score"] = self.search.chosen["ndcg"]
            entries["valid_score_bigger"] = True
            entries[self.search.preset] = self.search.as_dict()
        return entries

    def as_dict(self) -> dict[str, Any]:
        entries = asdict(self.header) | self._training_entries() | {"test_result": self.test_result}
        # The fields of these records become entries of the result itself. The others keep a key of their own.
        for flattened in (self.run, self.details, self.baseline):
            if flattened is not None:
                entries |= asdict(flattened)
        nested = {
            "model_alone": self.model_alone,
            "conversion": self.conversion,
            "judged": self.judged,
            "replay": self.replay,
            "visitors": self.visitors,
        }
        entries |= {key: asdict(record) for key, record in nested.items() if record is not None}
        plain = {
            "item_lists": {kind: asdict(record) for kind, record in self.item_lists.items()} or None,
            "exposure": self.exposure,
            "trending": self.trending,
            "own_items": self.own_items,
            "data_digest": self.data_digest,
        }
        return entries | {key: value for key, value in plain.items() if value is not None}
