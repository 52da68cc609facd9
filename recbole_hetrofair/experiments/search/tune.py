"""A whole search: check, run the trials that are left, then test the winner once."""

import itertools
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from recbole_hetrofair.config.build import (
    OPERATIONAL_KEYS,
    QUESTION_KEYS,
    ConfigFiles,
    build_config,
    input_files,
    reranking_keys,
)
from recbole_hetrofair.config.checks import result_keys
from recbole_hetrofair.config.method_settings import refuse_unused_settings
from recbole_hetrofair.config.own_losses import LOSS_KEYS, OwnLoss, with_each_loss
from recbole_hetrofair.config.own_models import CODE_KEYS, SOURCE_KEY, ModelChoice, OwnModel
from recbole_hetrofair.config.user_code import relative_reference
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike, digest, slug, write_text
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.ray_runtime import PackedDataset
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.experiments.search.ledger import Ledger, Trial
from recbole_hetrofair.experiments.search.objective import Objective
from recbole_hetrofair.experiments.search.options import DEFAULT_SAMPLES, MOST_RUNS, SearchOptions
from recbole_hetrofair.experiments.search.resources import gpus_for, ray_for_jobs, resources_for
from recbole_hetrofair.experiments.search.space import Space, grid_points, parse_space, random_points, read_space
from recbole_hetrofair.experiments.search.trial import (
    base_settings,
    bind_trial,
    losses_to_send,
    pack_dataset,
    seed_draws_test_set,
)
from recbole_hetrofair.models.losses.registry import LOSS_SOURCE_KEY
from recbole_hetrofair.runs.result_files import Result, as_json, read_result, write_result
from recbole_hetrofair.runs.run import execute
from recbole_hetrofair.runs.trained import resuming, train
from recbole_hetrofair.training.protocols import selection

logger = logging.getLogger(__name__)

_CHECKED_VALUES = 25
_FIXED_KEYS = OPERATIONAL_KEYS | QUESTION_KEYS | {"model", "dataset", "protocol", "valid_metric", "config_files"}


def _as_text(code: str | OwnModel | OwnLoss) -> str:
    return code if isinstance(code, str) else relative_reference(code.reference)


def config_file_text(settings: dict[str, Any]) -> str:
    settings = with_each_loss(settings, _as_text) | {"model": _as_text(settings["model"])}
    return yaml.safe_dump(as_json(settings), sort_keys=False, allow_unicode=True)


def _settings_of_winner(config: RunConfig) -> dict[str, Any]:
    """What later runs with the chosen settings must know of the search."""
    settings = {"split_seed": config["seed"]} if seed_draws_test_set(config) else {}
    return settings | ({"tuned_on_test": True} if config["protocol"] == "paper" else {})


def _check_grid(space: Space, num_samples: int | None) -> None:
    grid_points(space)
    size = math.prod(len(dimension.values) for dimension in space.values())
    if num_samples is None and size > MOST_RUNS:
        raise HetroFairError(f"The grid has {size:,} points, and the limit is {MOST_RUNS:,}. Use --searcher=random.")


def default_space(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the spaces beside the user's model and losses; without any, the built-in model's. It may be empty."""
    model = given["model"]
    own_code = [model, given.get("loss_type"), *(given.get("aux_loss") or ())]
    spaces = [code.search_space for code in own_code if isinstance(code, OwnModel | OwnLoss)]
    if any(spaces) or model not in properties.names("search"):
        return {key: entry for space in spaces for key, entry in space.items()}
    return properties.load("search", model)


def _points_of_losses(space: Space) -> list[dict[str, Any]]:
    return [{key: value} for key in LOSS_KEYS if key in space for value in space[key].values]


def checked_space(
    params: PathLike | Mapping[str, Any] | None, model: str, given: dict[str, Any], typed: Iterable[str] = ()
) -> Space:
    """`typed` are the keys on the command line. Some trial must use each, and each key of a space of the user's."""
    if params is None:
        if not (default := default_space(given)):
            remedy = "Give one with --params_file"
            if isinstance(given["model"], OwnModel):
                remedy += f", or put it beside the model as {model}.search.yaml"
            raise HetroFairError(f"There is no built-in search space for {model}. {remedy}.")
        # A setting that the user fixes leaves the built-in space.
        entries = {key: entry for key, entry in default.items() if key not in given}
        space = parse_space(entries, model)
    else:
        space = parse_space(params, "The search space") if isinstance(params, Mapping) else read_space(params)
    if not space:
        raise HetroFairError("The search space is empty. Name at least one setting to search.")
    configs = []
    for key, dimension in space.items():
        if key in _FIXED_KEYS:
            raise HetroFairError(f"{key} cannot be searched. Take it out of the space.")
        values = dimension.values
        for value in values if len(values) <= _CHECKED_VALUES else (values[0], values[1], values[-1]):
            try:
                configs.append(build_config(settings=given | {key: value}, one_of_several=True))
            except HetroFairError as error:
                raise HetroFairError(f"The search space is refused. {error}") from None
    refuse_unused_settings({*typed, *(() if params is None else space)}, configs)
    return space


def _train_once(given: dict[str, Any], folder: Path) -> str:
    """The checkpoint that every trial of a re-ranking search starts from."""
    checkpoint = folder / "trained.pth"
    config = build_config(
        settings=given | {"resume": str(checkpoint) if checkpoint.exists() else None}, one_of_several=True
    )
    with thread_limit(config["threads"]):
        return train(config, str(checkpoint)).trainer.saved_model_file


def _pending_points(space: Space, options: SearchOptions, seed: int, ledger: Ledger) -> list[dict[str, Any]]:
    if options.searcher == "grid":
        points = itertools.islice(grid_points(space), options.num_samples)
    else:
        points = itertools.islice(random_points(space, seed), options.num_samples or DEFAULT_SAMPLES)
    done = {digest(trial["params"]) for trial in ledger.scored}
    return [point for point in points if digest(point) not in done]


def _search(
    config: RunConfig,
    given: dict[str, Any],
    space: Space,
    objective: Objective,
    options: SearchOptions,
    dataset: PackedDataset,
    ledger: Ledger,
    trained: str | None,
    grace_period: int | None,
) -> None:
    points = _pending_points(space, options, config["seed"], ledger)
    count = len(points)
    if options.searcher == "optuna":
        count = (options.num_samples or DEFAULT_SAMPLES) - len(ledger.scored)
    logger.info("%d trials are finished, and %d are left.", len(ledger.scored), max(count, 0))
    if count <= 0:
        return
    with ray_for_jobs(options.ray_address, config):
        from recbole_hetrofair.experiments.search import driver

        resources = resources_for(given["threads"], gpus_for(config, options.gpus_per_trial))
        searcher: Any = driver.ListedPoints(points)
        if options.searcher == "optuna":
            searcher = driver.OptunaPoints(space, objective, ledger, config["seed"], len(ledger.scored) + count)
        losses = losses_to_send(config, _points_of_losses(space))
        trial = bind_trial(given, dataset, objective, losses, Path(trained).read_bytes() if trained else None)
        keys = result_keys(config["metrics"], config["topk"])
        before = len(ledger.trials)
        driver.run_trials(trial, searcher, count, resources, grace_period, ledger, keys)
    if len(ledger.trials) - before < count:  # Ray handles Ctrl-C itself, and returns
        raise KeyboardInterrupt


def _front(ledger: Ledger, objective: Objective) -> list[Trial]:
    if not ledger.scored:
        raise HetroFairError(f"Every trial failed. The first: {ledger.trials[0]['error']}")
    # A pruned trial's metrics are not those that its settings end with.
    trials = [trial for trial in ledger.scored if trial["status"] == "complete"] or ledger.scored
    trials = sorted(trials, key=lambda trial: digest(trial["params"]))  # ties must not depend on who finished first
    front = [trials[place] for place in objective.front([trial["valid_result"] for trial in trials])]
    if objective.excess(front[0]["valid_result"]):
        logger.warning("No trial is within the caps. The winner is the one that comes nearest.")
    return front


def _conclude(given: dict[str, Any], front: list[Trial], folder: Path, trained: str | None, data_digest: str) -> Result:
    winner = given | front[0]["params"]
    kept = {key: value for key, value in winner.items() if key not in OPERATIONAL_KEYS - {"data_path"}}
    write_text(folder / "best.yaml", config_file_text(kept))
    earlier = read_result(folder / "result.json") if (folder / "result.json").exists() else None
    config = build_config(settings=winner | {"resume": trained}, one_of_several=True)
    if earlier and earlier["best_params"] == front[0]["params"] and Path(earlier["checkpoint"]).exists():
        return earlier | {"selection": selection(config, validated=True)}
    logger.info("%s the winner: %s", "Testing" if trained else "Training and testing", front[0]["params"])
    if trained:
        return execute(config)
    # A killed training goes on, and a study's cell with this seed finds it done.
    with resuming(config, data_digest) as checkpoint:
        return execute(config, checkpoint)


def tune(
    model: ModelChoice | None = None,
    dataset: str | None = None,
    params_file: PathLike | Mapping[str, Any] | None = None,
    objective: str | Sequence[str] | None = None,
    output: PathLike | None = None,
    config_files: ConfigFiles = None,
    **settings: Any,
) -> Result:
    """Search settings on Ray Tune, choosing on validation data. The same call resumes.

    Args:
        model: As for `run`; HetroFair by default.
        dataset: ml-100k, another built-in one, or one that `convert` wrote.
        params_file: The space: a YAML or hyper.test file, or a dict. By default the model's own.
        objective: A validation metric, or several for a Pareto front.
        output: The search's folder.
        config_files: YAML files of settings.
        **settings: The flags of `hetrofair tune`, such as `searcher` and `num_samples`, and any setting of a run.
            `threads` is for each trial.

    Returns:
        The winner's result, with `best_params` and every trial.
    """
    options = SearchOptions.read(settings)
    settings = {key: value for key, value in settings.items() if key not in SearchOptions.model_fields}
    config, given = base_settings(model, dataset, config_files, settings)
    goal = Objective.of(
        config,
        objective.split(",") if isinstance(objective, str) else objective or [],
        {"pru": options.max_pru, "pri": options.max_pri},
    )
    given = {"valid_metric": goal.keys[0]} | given | {"threads": config["threads"] or 1}
    space = checked_space(params_file, config["model"], given, typed=settings)
    if options.searcher == "grid":
        _check_grid(space, options.num_samples)
    only_reranks = space.keys() <= reranking_keys(config)
    # ASHA would prune the fair end of a front, and a re-ranking trial has no epochs to save.
    prunes = options.scheduler == "asha" and len(goal.keys) == 1 and not only_reranks
    grace_period = options.grace_period if prunes else None
    packed = pack_dataset(config)
    # The user's own code counts by its source, wherever its files lie.
    named = given | {key: config[key] for key in CODE_KEYS if key in given}
    if SOURCE_KEY in config:
        named[SOURCE_KEY] = config[SOURCE_KEY]
    if losses := losses_to_send(config, _points_of_losses(space)):
        named[LOSS_SOURCE_KEY] = {loss.name: loss.digest for loss in losses.values()}
    identity = {
        "settings": {key: value for key, value in named.items() if key not in OPERATIONAL_KEYS},
        "space": {key: asdict(dimension) for key, dimension in space.items()},
        "objective": asdict(goal),
        "searcher": options.searcher,
        "data": packed.digest,
    }
    folder = Path(output or f"searches/{config['model']}-{slug(config['dataset'])}-{digest(identity)}")
    written = [folder / name for name in ("result.json", "best.yaml", "trials.json", "trained.pth")]
    also = None if config["result_file"] and Path(config["result_file"]) == written[0] else config["result_file"]
    check_outputs({"output": written, "result_file": also}, [params_file, *input_files(config, config_files)])
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0):
            ledger = Ledger(folder, identity, grace_period)
            logger.info("Search folder: %s", folder)
            given |= _settings_of_winner(config)
            if config["protocol"] == "paper":
                logger.warning("Protocol paper: the settings are chosen on test data, so the figures are optimistic.")
            trained = _train_once(given, folder) if only_reranks else None
            _search(config, given, space, goal, options, packed, ledger, trained, grace_period)
            front = _front(ledger, goal)
            result = _conclude(given, front, folder, trained, packed.digest) | {
                "kind": "tune",
                "best_params": front[0]["params"],
                "best_config": str(folder / "best.yaml"),
                "objective": asdict(goal),
                "within_caps": not goal.excess(front[0]["valid_result"]),
                "pareto_front": front if len(goal.keys) > 1 else None,
                "trials": ledger.trials,
            }
            for path in filter(None, (folder / "result.json", config["result_file"])):
                write_result(path, result)
    except Timeout:
        raise HetroFairError(f"Another process is running the search in {folder}. Wait, or stop it.") from None
    return result
