"""What a run or an audit found. `ResultRecord.as_dict` is what callers get and what a result file holds."""

from dataclasses import asdict, dataclass, field
from typing import Any

from recbole_hetrofair.core.common.interfaces import Metrics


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
    trained_as: str | None = None  # a graph model's loss, similarity and depth, in words
    smaller_is_better: dict[str, bool] = field(default_factory=dict)  # for each metric of the user's own


@dataclass(frozen=True)
class Loop:
    """How the loop over the epochs ended."""

    epochs_run: int
    stopped_early: bool
    diverged_at_epoch: int | None = None
    history: list[dict[str, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Training:
    """The best epoch with its validation metrics, and the time taken."""

    best_valid_score: float | None
    valid_score_bigger: bool
    best_valid_result: Metrics | None
    best_epoch: int
    loop: Loop | None  # None under one of RecBole's own trainers
    timings: dict[str, float]


@dataclass
class Search:
    """Which re-rankings a preset tried on the validation interactions, and which it chose."""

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
    processor: str | None = None


@dataclass
class PeakMemory:
    """The most that the process held during a run."""

    peak_memory_gb: float = 0.0
    peak_gpu_memory_gb: float | None = None


@dataclass(frozen=True)
class Breakdown:
    """Each table has a list for each column, with a value for each group from the lowest on."""

    item_groups: dict[str, list[float]]  # by popularity
    user_groups: dict[str, dict[str, list[float]]]  # by activity, and by taste for popular items
    norms: dict[str, list[float]] | None  # of the items' outputs, by degree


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
    """The most popular items on the same test interactions, and the Lorenz curves of exposure by contender."""

    most_popular: Metrics
    lorenz: dict[str, list[float]]


@dataclass(frozen=True)
class ModelAlone:
    """What the named model contributes to a blend, which may be accurate through its other terms alone."""

    weight: float  # its share of the blend, from 0 to 1
    test_result: Metrics  # of its own scores, without other terms or prices; with the metrics of the lists


@dataclass(frozen=True)
class SweptPoint:
    """The trained model with one weight of the popularity term."""

    popularity_weight: float
    best_valid_score: float
    test_result: Metrics


@dataclass
class ResultRecord:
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
    named_tests: dict[str, Metrics] = field(default_factory=dict)
    named_test_details: dict[str, dict[str, Any]] = field(default_factory=dict)  # each as `details`
    named_tests_digest: str | None = None
    breakdown: Breakdown | None = None
    popularity_sweep: list[SweptPoint] | None = None
    memory: PeakMemory | None = None

    def _training_entries(self) -> dict[str, Any]:
        if self.training is None:
            return {}
        entries = asdict(self.training)
        entries |= entries.pop("loop") or {}
        timings = self.training.timings | {"total_seconds": self.total_seconds}
        entries["timings"] = {name: round(seconds, 3) for name, seconds in timings.items()}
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
        for flattened in (self.run, self.memory, self.details, self.breakdown, self.baseline):
            if flattened is not None:
                entries |= asdict(flattened)
        if self.model_alone is not None:
            entries["model_alone"] = asdict(self.model_alone)
        if self.popularity_sweep is not None:
            entries["popularity_sweep"] = list(map(asdict, self.popularity_sweep))
        if self.named_tests:
            entries |= {"named_tests": self.named_tests, "named_test_details": self.named_test_details}
        if self.named_tests_digest is not None:
            entries["named_tests_digest"] = self.named_tests_digest
        if self.data_digest is not None:
            entries["data_digest"] = self.data_digest
        return entries
