"""Ray Tune's side of a search. Import this inside `ray_session`: it imports Ray."""

import logging
import re
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import optuna
import ray
from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search import Searcher
from ray.tune.search.optuna import OptunaSearch

from recbole_hetrofair.core.ray_runtime import environment
from recbole_hetrofair.experiments.search.ledger import Ledger
from recbole_hetrofair.experiments.search.objective import Objective
from recbole_hetrofair.experiments.search.space import Choice, Space
from recbole_hetrofair.runs.result_files import as_json

logger = logging.getLogger(__name__)

_ASHA_REDUCTION = 3
_NO_EPOCH_LIMIT = 10**6
_LEAST_ROUNDS = 5
_MOST_RANDOM_TRIALS = 10  # with which Optuna starts


class ListedPoints(Searcher):
    """Grid and random search: the points are known beforehand."""

    def __init__(self, points: Sequence[dict[str, Any]]) -> None:
        super().__init__("merit_0", "max")
        self._points = list(reversed(points))

    def suggest(self, trial_id: str) -> Any:
        return self._points.pop() if self._points else Searcher.FINISHED

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        """A result does not change the list."""


class OptunaPoints(OptunaSearch):
    """Optuna sees a choice as a position, since it stores only plain values. It starts from the ledger's trials."""

    _ot_study: Any

    def __init__(self, space: Space, objective: Objective, ledger: Ledger, seed: int, n_trials: int) -> None:
        # Trials that run side by side cannot learn from each other.
        self.most_at_once = max(1, n_trials // _LEAST_ROUNDS)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._choices = {key: dimension.values for key, dimension in space.items() if isinstance(dimension, Choice)}
        distributions: dict[str, Any] = {}
        for key, dimension in space.items():
            if not isinstance(dimension, Choice):
                distributions[key] = optuna.distributions.FloatDistribution(
                    dimension.low, dimension.high, dimension.log
                )
            elif all(type(value) in (int, float) for value in dimension.values):
                self._choices[key] = sorted(dimension.values)
                distributions[key] = optuna.distributions.IntDistribution(0, len(dimension.values) - 1)
            else:
                distributions[key] = optuna.distributions.CategoricalDistribution(range(len(dimension.values)))
        names = [f"merit_{place}" for place in range(len(objective.keys))]
        metric, mode = (names, ["max"] * len(names)) if len(names) > 1 else (names[0], "max")
        # A new seed after a resume, or the sampler would draw its first points again.
        seed = (seed + len(ledger.scored)) % 2**32
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=min(_MOST_RANDOM_TRIALS, n_trials // 2))
        super().__init__(distributions, metric, mode, sampler=sampler)
        for trial in ledger.scored:
            params = {
                k: as_json(self._choices[k]).index(v) if k in self._choices else v for k, v in trial["params"].items()
            }
            merits = objective.merits(trial["valid_result"])
            self._ot_study.add_trial(
                optuna.trial.create_trial(params=params, distributions=distributions, values=merits)
            )

    def suggest(self, trial_id: str) -> Any:
        point = super().suggest(trial_id) or {}
        return {key: self._choices[key][value] if key in self._choices else value for key, value in point.items()}


class _Record(tune.Callback):
    def __init__(self, ledger: Ledger, metric_keys: Sequence[str], total: int) -> None:
        self._ledger = ledger
        self._metric_keys = metric_keys
        self._total = total

    def _add(self, trial: Any, outcome: dict[str, Any], summary: str) -> None:
        self._ledger.add({"params": trial.config, **outcome})
        params = " ".join(
            f"{key}={value:.6g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in trial.config.items()
        )
        logger.info(
            "trial %d/%d  %s  %s: %s", len(self._ledger.trials), self._total, params, outcome["status"], summary
        )

    def on_trial_complete(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        last = trial.last_result
        metrics = {key: last[key] for key in self._metric_keys}
        outcome = {"status": "complete" if last["complete"] else "pruned", "valid_result": metrics}
        outcome |= {key: last[key] for key in ("best_epoch", "epochs_trained", "node")}
        self._add(trial, outcome, "  ".join(f"{key} {value:.4f}" for key, value in list(metrics.items())[:5]))

    def on_trial_error(self, iteration: int, trials: list[Any], trial: Any, **info: Any) -> None:
        # `get_error` looks in the storage folder, which does not have this file yet.
        last_line = Path(trial.error_file).read_text(errors="replace").strip().splitlines()[-1]
        message = re.sub(r"^recbole_hetrofair[\w.]+: ", "", last_line)
        self._add(trial, {"status": "failed", "error": message}, message)


def run_trials(
    trial: Callable[[dict[str, Any]], None],
    searcher: Searcher,
    count: int,
    resources: dict[str, float],
    grace_period: int | None,
    ledger: Ledger,
    metric_keys: Sequence[str],
) -> None:
    """Run `count` trials into the ledger. A `grace_period` turns ASHA on."""
    scheduler = grace_period and ASHAScheduler(
        "epoch", "merit_0", "max", _NO_EPOCH_LIMIT, grace_period, _ASHA_REDUCTION
    )
    # Failures are reported by _Record in one line; Ray would add a traceback for each.
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)
    # With a searcher of our own, Tune would start one worker after another, and each takes seconds to import.
    side_by_side = max(1, min(int(ray.cluster_resources().get(kind, 0) / each) for kind, each in resources.items()))
    most_at_once = searcher.most_at_once if isinstance(searcher, OptunaPoints) else None
    variables = {
        "TUNE_MAX_PENDING_TRIALS_PG": str(side_by_side),
        "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
        "RAY_AIR_NEW_OUTPUT": "0",
    }
    with (
        tempfile.TemporaryDirectory(prefix="hetrofair-tune-", ignore_cleanup_errors=True) as storage,
        warnings.catch_warnings(),
        environment(variables),
    ):
        warnings.simplefilter("ignore")
        record = _Record(ledger, metric_keys, len(ledger.trials) + count)
        tune.Tuner(
            tune.with_resources(trial, resources),
            tune_config=tune.TuneConfig(
                search_alg=searcher,
                scheduler=scheduler or None,
                num_samples=count,
                max_concurrent_trials=most_at_once,
                reuse_actors=True,
                trial_dirname_creator=lambda trial: trial.trial_id,
            ),
            run_config=tune.RunConfig(name="search", storage_path=storage, verbose=0, callbacks=[record]),
        ).fit()
