"""Result files sorted into comparisons. Only runs that differ in nothing but their seeds share a row."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from recbole_hetrofair.config.build import QUESTION_KEYS
from recbole_hetrofair.core.common.files import digest
from recbole_hetrofair.experiments.reporting.comparisons import Comparison, Row, in_paper_order
from recbole_hetrofair.experiments.reporting.named_tests import joined_named_tests, on_named_tests
from recbole_hetrofair.experiments.reporting.repeated_splits import RowOverSplits, on_any_split, searched_keys
from recbole_hetrofair.experiments.reporting.setups import by_setup, is_split_anew, split_seed_of, split_seeds_of
from recbole_hetrofair.runs.blends import model_part, weight_under
from recbole_hetrofair.runs.result_files import Result, measured_metrics

_VARIES_BY_SEED = ("seed", "data_fingerprint")
_ONLY_MEASURE = (*QUESTION_KEYS, "metric_decimal_place", "provider_column")
_DIFFERENCES_SHOWN = 4
_BASELINES = {"trending": "Trending", "own_items": "Own items", "most_popular": "Most popular"}


def _data_identity(result: Result) -> str | None:
    """What tells data of one name apart, whatever the seed. An older run's file has nothing that does."""
    data = result.get("data_digest") or result.get("study", {}).get("data")
    if "conversion" not in result:
        return data
    # The flags of `fit` are no settings, and they decide which interactions count and which are tested.
    judged = result.get("judged", {})
    test_rows = [judged.get(key) for key in ("method", "test_rows", "repeats")]
    windows = [window["times"] for window in result.get("replay", {}).get("windows", [])]
    return digest([data, result["conversion"], test_rows, windows])


def _by_data(results: Mapping[str, Result]) -> list[dict[str, Result]]:
    groups: dict[str | None, dict[str, Result]] = defaultdict(dict)
    for file, result in results.items():
        groups[_data_identity(result)][file] = result
    # Files with no data identity join the one dataset of their name. A log that was fitted is not that dataset.
    datasets = [key for key, group in groups.items() if key and "conversion" not in next(iter(group.values()))]
    if None in groups and len(datasets) == 1:
        groups[datasets[0]] |= groups.pop(None)
    return list(groups.values())


def _with_list_metrics(results: Mapping[str, Result]) -> dict[str, Result]:
    """Two studies may hold the same run, of which only the later file has all metrics of the lists."""

    def same_run(result: Result) -> str:
        head_ratio = result["settings"].get("head_ratio")
        ndcg_by_user = (result.get("per_user") or {}).get("values")
        lists = [result["test_result"], ndcg_by_user, result.get("profile")]
        return digest([result["model"], result["seed"], _data_identity(result), head_ratio, lists])

    stored: dict[str, dict[str, float]] = defaultdict(dict)
    for result in results.values():
        stored[same_run(result)] |= result.get("groups", {})
    return {file: result | {"groups": stored[same_run(result)]} for file, result in results.items()}


def _identifying_settings(result: Result) -> dict[str, Any]:
    """Return the settings that tell one system from another."""
    left_out = (*_VARIES_BY_SEED, *_ONLY_MEASURE)
    # A setting that a later release adds is unset at first.
    settings = {key: value for key, value in result["settings"].items() if key not in left_out and value is not None}
    settings["command"] = "fit" if "judged" in result else result["kind"]
    if "catalog" in result:
        settings["catalog"] = digest(result["catalog"])
    return settings


def label_of(result: Result) -> str:
    preset = result["settings"].get("preset")
    suffix = " (tuned)" if result["kind"] == "tune" else f" ({preset})" if preset else ""
    return str(result.get("study", {}).get("label", result["model"] + suffix))


def _systems(result: Result) -> Iterator[tuple[Row, Result]]:
    """An empty row and a run for each system that a file holds: the parts of a frontier, its own, and baselines."""
    sweep = result.get("study", {}).get("sweep", {})
    settings = _identifying_settings(result)
    label = label_of(result)
    frontier = result.get("frontier", {})
    for name, part in frontier.get("parts", {}).items():
        yield Row(f"{label}: {name}", sweep, settings), _frontier_part(result, part)
    yield Row(label, sweep, settings), result
    for key, name in _BASELINES.items():
        if result.get(key):
            yield Row(name, {}, {}, is_baseline=True), {"test_result": result[key]}


def _frontier_part(result: Result, part: Result) -> Result:
    """Return one part of a frontier, such as EASE alone, as a run of its own."""
    run = {"test_result": part["test_result"]}
    whole = model_part(result)
    if whole is not None and part["chosen"]["blend_weight"]:
        run["model_alone"] = {"weight": weight_under(result, part["chosen"]), "test_result": whole.test_result}
    if part["chosen"] == result["frontier"]["chosen"]:  # then its lists are those of the whole run
        run["groups"] = result.get("groups", {})
    return run


@dataclass
class _Rows:
    """Collects the rows of one comparison."""

    rows: list[Row] = field(default_factory=list)
    first_files: list[str] = field(default_factory=list)

    def add(self, system: Row, run: Result, seed: int, file: str) -> None:
        alike = [row for row in self.rows if (row.name, row.settings) == (system.name, system.settings)]
        for row in (row for row in alike if seed in row.runs):
            if (joined := _as_one_run(row.runs[seed], run)) is not None:
                row.runs[seed] = joined | joined_named_tests(run, row.runs[seed])
                return
        row = next((row for row in alike if seed not in row.runs), system)
        if row is system:
            self.rows.append(row)
            self.first_files.append(file)
        if "failure" in run:
            row.failures[seed] = run["failure"]
        else:
            row.runs[seed] = run
            row.failures.pop(seed, None)

    def add_split(self, system: Row, part: Row, split: int, all_splits: Sequence[int], file: str) -> None:
        """Add one split's row to its system's row over all splits."""
        for row in self.rows:
            is_alike = (row.name, row.settings) == (system.name, system.settings)
            if is_alike and isinstance(row, RowOverSplits) and split not in row.by_split:
                row.add(split, part)
                return
        first = RowOverSplits.like(system, all_splits)
        first.add(split, part)
        self.rows.append(first)
        self.first_files.append(file)

    def told_apart(self) -> list[Row]:
        """Rows that would share a name get the settings in which they differ, or else the name of their file."""
        namesakes = defaultdict(list)
        for row in self.rows:
            namesakes[row.name].append(row)
        for group in namesakes.values():
            _name_by_settings(group)
        counts = Counter(row.name for row in self.rows)
        for row, file in zip(self.rows, self.first_files, strict=True):
            if counts[row.name] > 1:
                row.distinction += f" ({file})"
        return sorted(self.rows, key=in_paper_order)


def _as_one_run(first: Result, second: Result) -> Result | None:
    """Join two files of one system and seed if they are copies, or one repeats the other. Otherwise return None."""
    fewer, more = sorted((first, second), key=lambda run: len(run["test_result"]))
    if all(measured_metrics(more).get(key, value) == value for key, value in measured_metrics(fewer).items()):
        sections = ("test_result", "groups", "smaller_is_better")
        return more | {name: more.get(name, {}) | fewer.get(name, {}) for name in sections if name in fewer}
    # Another machine may repeat a run with other last digits.
    return more if fewer["test_result"].keys() < more["test_result"].keys() else None


def _name_by_settings(rows: list[Row]) -> None:
    keys = {key for row in rows for key in row.settings}
    differing = sorted(key for key in keys if any(row.settings.get(key) != rows[0].settings.get(key) for row in rows))
    if not differing:
        return
    for row in rows:
        shown = [f"{key}={row.settings.get(key)}" for key in differing[:_DIFFERENCES_SHOWN]]
        if len(differing) > len(shown):
            shown.append(digest(row.settings))
        row.distinction = f" ({', '.join(shown)})"


def _rows_of(results: Mapping[str, Result]) -> _Rows:
    rows = _Rows()
    for file, result in results.items():
        for system, run in _systems(result):
            rows.add(system, run, result["seed"], file)
    return rows


def _rows_over_splits(results: Mapping[str, Result], splits: Sequence[int]) -> _Rows:
    searched = searched_keys(results)
    rows = _Rows()
    for split in splits:
        parts = _rows_of({file: result for file, result in results.items() if split_seed_of(result) == split})
        for part, file in zip(parts.rows, parts.first_files, strict=True):
            rows.add_split(on_any_split(part, searched[file]), part, split, splits, file)
    return rows


def _comparison(place: tuple[str, str, str], results: Mapping[str, Result], setup: str, distinction: str) -> Comparison:
    split_seeds = split_seeds_of(results)
    splits = split_seeds if len(split_seeds) > 1 else []
    rows = _rows_over_splits(results, splits) if splits else _rows_of(results)
    anew = any(map(is_split_anew, results.values()))
    return Comparison(*place, rows.told_apart(), setup, distinction, splits=splits, is_split_anew=anew)


def compare(results: Mapping[str, Result]) -> list[Comparison]:
    """From results by the names of their files, one comparison for each protocol, study, data, split and mode.

    Repeated splits share one. Those of its named tests follow it.
    """
    places: dict[tuple[str, str, str], dict[str, Result]] = defaultdict(dict)
    for file, result in _with_list_metrics(results).items():
        study = result.get("study", {}).get("name", "runs")
        places[str(result["protocol"]), str(study), str(result["dataset"])][file] = result
    comparisons = []
    for place in sorted(places):
        by_data = _by_data(places[place])
        groups = [group for same_data in by_data for group in by_setup(same_data).items()]
        for setup, group in groups:
            distinction = f" (as in {next(iter(group))})" if len(groups) > 1 else ""
            main = _comparison(place, group, setup, distinction)
            comparisons += [main, *on_named_tests(main)]
    return comparisons
