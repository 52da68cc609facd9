"""A fit on windows: choose a recipe on the first, test it on the others, and then build it from all interactions."""

import logging
import time
from dataclasses import replace

import numpy as np
import torch

from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.common.progress import stage
from recbole_hetrofair.core.runtime.devices import device_name
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.production.backtest.baselines import (
    CO_OCCURRENCE,
    CoOccurrence,
    MostPopular,
    Trending,
    baselines,
    best_half_life,
    mean_ndcg,
)
from recbole_hetrofair.production.backtest.contenders import Audience, Contender
from recbole_hetrofair.production.backtest.folds import Judging, folds
from recbole_hetrofair.production.backtest.judging import JudgedWindow, backtest
from recbole_hetrofair.production.backtest.snapshot import Snapshot
from recbole_hetrofair.production.backtest.windows import Plan
from recbole_hetrofair.production.catalog.item_texts import ItemTexts
from recbole_hetrofair.production.fitting import replay_metrics
from recbole_hetrofair.production.fitting.builder import build
from recbole_hetrofair.production.fitting.choosing import Selection, choose, default_weights
from recbole_hetrofair.production.fitting.components import Components
from recbole_hetrofair.production.fitting.contender import ModelContender
from recbole_hetrofair.production.fitting.exposure_metrics import JudgedLists, exposure_metrics
from recbole_hetrofair.production.fitting.learner import Learner
from recbole_hetrofair.production.fitting.price_trials import ValidationWindow
from recbole_hetrofair.production.fitting.recipe import Recipe, steps_to
from recbole_hetrofair.production.fitting.records import FitOutcome, FitRecord, Judged
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.runs import choosing as presets
from recbole_hetrofair.runs import results
from recbole_hetrofair.runs.records import Baseline, ListDetails, Loop, Run, Training

logger = logging.getLogger(__name__)

_MOST_VALIDATION_USERS = 6000  # in all validation windows together


def judging_of(config: RunConfig, catalog: ItemTexts | None) -> Judging:
    listable_ids = None if catalog is None else catalog.listable_ids
    return Judging(k=max(config["topk"]), seed=config["seed"], listable_ids=listable_ids)


def choose_on_validation_windows(learner: Learner, plan: Plan) -> tuple[Selection, float | None]:
    """Choose a recipe. Also return the half-life of the best trending list, or None where time does not count."""
    config = learner.config
    n_windows = len(plan.validation)
    n_users = min(config["valid_users"] or _MOST_VALIDATION_USERS, _MOST_VALIDATION_USERS)
    judging = replace(judging_of(config, learner.catalog), most_users=max(1, n_users // n_windows))
    stage(f"Learning from the rows before each of {n_windows} validation windows")
    windows = []
    for number, fold in enumerate(folds(plan, plan.validation, judging), start=1):
        logger.info("Validation window %d of %d", number, n_windows)
        windows.append(ValidationWindow(fold, learner.learn(fold.past.snapshot)))
    stage("Choosing the weights and the prices")
    validation_folds = [window.fold for window in windows]
    half_life = best_half_life(config, validation_folds, judging) if plan.follows_time else None
    rival = MostPopular(judging.listable_ids) if half_life is None else Trending(half_life, judging.listable_ids)
    visitors_rival_ndcg = mean_ndcg(config, rival, validation_folds, Audience.VISITORS)
    return choose(learner, windows, visitors_rival_ndcg), half_life


def _backtest(learner: Learner, plan: Plan, selection: Selection, half_life: float | None) -> list[JudgedWindow]:
    """Judge the chosen recipe, the named model alone and the baselines on the test windows."""
    stage(f"Testing on {len(plan.test)} later windows")
    judging = judging_of(learner.config, learner.catalog)
    contenders: dict[str, Contender] = {replay_metrics.MODEL: ModelContender(learner, selection.recipe)}
    if own_term := learner.constraints.term_of_the_model_alone:
        alone = selection.recipe.of_one_term(own_term)
        contenders[replay_metrics.MODEL_ALONE] = ModelContender(learner, alone, with_catalog=False)
    contenders |= baselines(plan, judging, half_life)
    contenders[CO_OCCURRENCE] = CoOccurrence(judging.listable_ids)
    audiences = {replay_metrics.MODEL_ALONE: [Audience.RETURNING_USERS], CO_OCCURRENCE: [Audience.BASKETS]}
    return backtest(contenders, plan, replace(judging, audiences=audiences))


def _choose_and_test(learner: Learner, plan: Plan, why_not_replayed: str | None) -> tuple[Selection, FitRecord]:
    config = learner.config
    record = FitRecord(results.header("run", config, selection="weights and prices chosen on validation windows"))
    started = time.perf_counter()
    with one_warning_each():
        selection, half_life = choose_on_validation_windows(learner, plan)
        chosen_at = time.perf_counter()
        learner.release()
        windows = _backtest(learner, plan, selection, half_life)
        learner.release()
        catalog = None if learner.catalog is None else learner.catalog.catalog
        replay_metrics.add_test_metrics(
            record, config, plan, windows, selection=selection, half_life=half_life, catalog=catalog
        )
    judged_lists = [
        JudgedLists(window.rankings[Audience.RETURNING_USERS][replay_metrics.MODEL], window.popularity, window.item_ids)
        for window in windows
    ]
    record.exposure = exposure_metrics(judged_lists, learner.catalog)
    record.judged = replay_metrics.describe_test(plan, windows, why_not_replayed)
    record.search = presets.account(config, selection.points, selection.chosen, refit=True, seconds=chosen_at - started)
    record.search.refit_seconds = round(time.perf_counter() - chosen_at, 2)
    new_users = sum(window.events.newcomers.n_users for window in windows)
    record.run = _run_record(learner, new_users=new_users)
    return selection, record


def _untested_record(learner: Learner, plan: Plan, why_not_replayed: str | None) -> FitRecord:
    return FitRecord(
        results.header("run", learner.config, selection="untested, with default weights"),
        run=_run_record(learner, new_users=0),
        details=ListDetails(groups={}, users_judged=0, held_out_tail_share=None, profile={}, per_user=None),
        baseline=Baseline(most_popular={}, lorenz={}),
        judged=Judged(method=plan.method, why_not_replayed=why_not_replayed, repeats=plan.rules.repeats),
    )


def _run_record(learner: Learner, new_users: int) -> Run:
    graph_training = learner.graph_training
    return Run(
        checkpoint=None,
        users_without_training=new_users,
        backend=graph_training.backend if graph_training else "fused",
        device=device_name(learner.config["device"]) if graph_training else "CPU",
        threads=torch.get_num_threads(),
    )


def _training_record(learner: Learner, selection: Selection | None, record: FitRecord) -> Training:
    graph_training = learner.graph_training
    epochs = graph_training.epochs_run if graph_training else 1
    k = max(learner.config["topk"])
    return Training(
        best_valid_score=None,
        valid_score_bigger=True,
        best_valid_result=None if selection is None else {f"ndcg@{k}": selection.points[0].ndcg},
        best_epoch=max(epochs - 1, 0),
        loop=Loop(epochs_run=epochs, stopped_early=False),
        timings={
            "train_seconds": graph_training.seconds if graph_training else 0.0,
            "valid_seconds": record.search.search_seconds if record.search else 0.0,
        },
    )


def _default_recipe(learner: Learner, components: Components) -> Recipe:
    """The recipe of an untested model, for which nothing could be chosen."""
    recipe = learner.starting_recipe(components)
    recipe = recipe.with_weights(default_weights(recipe, learner.constraints))
    recipe = recipe.with_price_steps(steps_to(learner.config["price_strength"]))
    return recipe.with_tail_lift(learner.config["tail_lift"] or 0.0, demand=())


def fit_on_windows(
    config: RunConfig,
    plan: Plan,
    order: np.ndarray,
    catalog: ItemTexts | None,
    why_not_replayed: str | None,
    earlier: ModelFileData | None = None,
) -> FitOutcome:
    """Choose and test a recipe on the plan's windows, and build it from all interactions.

    `order` has all of the log's row numbers, in order of time. A plan without windows gives an untested model.
    """
    started = time.perf_counter()
    learner = Learner(config, catalog, plan.follows_time)
    if plan.test:
        selection, record = _choose_and_test(learner, plan, why_not_replayed)
    else:
        selection = None
        record = _untested_record(learner, plan, why_not_replayed)

    stage("Training on all rows")
    components = learner.learn(Snapshot.of(plan.log, order, plan.rules))
    recipe = _default_recipe(learner, components) if selection is None else selection.recipe
    model = build(components, recipe, earlier=earlier)

    record.training = _training_record(learner, selection, record)
    record.data_digest = results.log_digest(plan.log)
    record.total_seconds = time.perf_counter() - started
    return FitOutcome(model, components, record)
