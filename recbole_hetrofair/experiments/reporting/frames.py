"""A folder of results as DataFrames. This needs neither PyTorch nor RecBole."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.runs.result_files import Result, costs_of, measured_metrics, read_folder
from recbole_hetrofair.runs.swept_points import chosen_popularity

_OF_THE_RUN = ("kind", "model", "dataset", "protocol", "seed", "trained_as", "selection", "failure")
_OF_THE_TRAINING = ("best_epoch", "epochs_run", "diverged_at_epoch", "device", "processor", "threads", "checkpoint")
_NAMING_A_RUN = ("file", "study", "label", "model", "dataset", "protocol", "seed", "split_seed")


class Results(NamedTuple):
    """Both tables have the column `file`, which joins them."""

    runs: pd.DataFrame
    epochs: pd.DataFrame


def _prefixed(prefix: str, metrics: dict[str, Any] | None) -> dict[str, Any]:
    return {f"{prefix}_{key}": value for key, value in (metrics or {}).items()}


def _naming(file: str, result: Result) -> dict[str, Any]:
    study = result.get("study", {})
    naming = {"file": file, "study": study.get("name"), "label": study.get("label", result["model"])}
    return naming | {key: result.get(key) for key in _OF_THE_RUN} | {"split_seed": result["settings"].get("split_seed")}


def _measurements(result: Result) -> dict[str, Any]:
    row = measured_metrics(result) | _prefixed("valid", result.get("best_valid_result"))
    for name, metrics in result.get("named_tests", {}).items():
        row |= _prefixed(f"test_{name}", result.get("named_test_details", {}).get(name, {}).get("groups", {}) | metrics)
    if alone := result.get("model_alone"):
        row |= {"model_weight": alone["weight"]} | _prefixed("alone", alone["test_result"])
    if "popularity_sweep" in result:
        chosen = chosen_popularity(result)
        row |= _prefixed("chosen", {"popularity_weight": chosen["popularity_weight"], **chosen["test_result"]})
    return row


def _epochs(runs: pd.DataFrame, results: list[Result]) -> pd.DataFrame:
    histories = [result.get("history", []) for result in results]
    of_runs = runs.loc[runs.index.repeat(list(map(len, histories))), list(_NAMING_A_RUN)].reset_index(drop=True)
    epochs = pd.DataFrame([epoch for history in histories for epoch in history])
    return of_runs.join(epochs.reindex(columns=list(dict.fromkeys(["epoch", "loss", *epochs]))))


def load_results(folder: PathLike) -> Results:
    """Read every result file below a folder, of this release or an earlier one.

    Args:
        folder: A study's folder, or any other with result files.

    Returns:
        `runs` has a row for each run: what it is, its test metrics, its validation metrics as `valid_METRIC`, those of
        a named test as `test_NAME_METRIC`, its costs and its settings. `epochs` has a row for each epoch, with its
        `loss` and its validation metrics. What a file does not hold is NaN.
    """
    by_file = read_folder(Path(folder))
    results = list(by_file.values())
    runs = pd.DataFrame([_naming(file, result) for file, result in by_file.items()])
    for rows in (
        map(_measurements, results),
        map(costs_of, results),
        ({key: result.get(key) for key in _OF_THE_TRAINING} for result in results),
        (result["settings"] for result in results),
    ):
        part = pd.DataFrame(rows, index=runs.index)
        runs = runs.join(part.drop(columns=runs.columns, errors="ignore"))
    return Results(runs, _epochs(runs, results))
