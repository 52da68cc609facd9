"""A fit on windows: choose on the first, test on the others, and then learn from all rows."""

import logging
import time
from typing import NamedTuple

import numpy as np
import torch

from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.common.progress import stage
from recbole_hetrofair.data.log import Log
from recbole_hetrofair.data.snapshot import RowRules
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.workflows import choosing as presets
from recbole_hetrofair.workflows import results
from recbole_hetrofair.workflows.draft import Draft, steps_to
from recbole_hetrofair.workflows.item_texts import ItemTexts
from recbole_hetrofair.workflows.records import Baseline, Figures, Judged, ListDetails, Loop, Run, Training
from recbole_hetrofair.workflows.replay import choosing
from recbole_hetrofair.workflows.replay.stages import Stages
from recbole_hetrofair.workflows.replay.testing import TestedWindow, TestFigures, test_window
from recbole_hetrofair.workflows.replay.windows import Plan

logger = logging.getLogger(__name__)

_USERS_THAT_CHOOSE = 6000


class Outcome(NamedTuple):
    draft: Draft  # of all rows, weighed and priced
    figures: Figures
    windows: list[TestedWindow]


def _choose(stages: Stages, plan: Plan) -> choosing.Choice:
    config, windows = stages.config, []
    most_users = max(1, min(config["valid_users"] or _USERS_THAT_CHOOSE, _USERS_THAT_CHOOSE) // len(plan.validation))
    stage(f"Learning from the rows before each of {len(plan.validation)} validation windows")
    for number, window in enumerate(plan.validation, 1):
        logger.info("Validation window %d of %d", number, len(plan.validation))
        windows.append(stages.at(window, most_users))
    stage("Choosing the weights and the prices")
    return choosing.choose(config, windows, stages.constraints)


def _test(stages: Stages, plan: Plan, choice: choosing.Choice) -> list[TestedWindow]:
    stage(f"Testing on {len(plan.test)} later windows")
    tested = []
    for number, window in enumerate(plan.test, 1):
        logger.info("Test window %d of %d", number, len(plan.test))
        tested.append(test_window(stages.config, stages.at(window), choice, stages.texts))
    return tested


def _judged(plan: Plan, why_not_replayed: str | None, windows: list[TestedWindow], repeats: bool) -> Judged:
    return Judged(
        plan.method,
        why_not_replayed,
        test_rows=sum(window.taken.rows for window in windows),
        rows_on_new_users=sum(window.taken.rows_on_new_users for window in windows),
        rows_on_new_items=sum(window.taken.rows_on_new_items for window in windows),
        repeats=repeats,
    )


def fit_on_windows(
    config: RunConfig,
    log: Log,
    order: np.ndarray,
    plan: Plan,
    rules: RowRules,
    texts: ItemTexts | None = None,
    why_not_replayed: str | None = None,
) -> Outcome:
    """`order` has all of the log's rows, in order of time. A plan without windows gives an untested model."""
    started = time.perf_counter()
    stages = Stages(config, log, rules, texts, plan.follows_time)
    selection = "weights and prices chosen on validation windows" if plan.test else "untested, with default weights"
    figures = Figures(results.header("run", config, selection), data_digest=results.log_digest(log))
    windows: list[TestedWindow] = []
    choice, chosen_at = None, started
    if plan.test:
        with one_warning_each():
            choice = _choose(stages, plan)
            chosen_at = time.perf_counter()
            windows = _test(stages, plan, choice)
            TestFigures(config, windows).write_into(figures, plan, choice, log.user_ids)
        figures.search = presets.account(config, choice.points, choice.chosen, True, chosen_at - started)
        figures.search.refit_seconds = round(time.perf_counter() - chosen_at, 2)
    else:
        figures.details = ListDetails({}, users_judged=0, held_out_tail_share=None, profile={}, per_user=None)
        figures.baseline = Baseline({}, {})
    stage("Training on all rows")
    draft = stages.draft_of(order)
    if choice is None:
        draft = draft.weighed(choosing.unlearned_weights(draft, stages.constraints)).priced(
            steps_to(config["price_strength"])
        )
    else:
        draft = choice.applied_to(draft)
    graph = stages.graph_training
    epochs = graph.epochs_run if graph else 1
    timings = {"train_seconds": graph.seconds if graph else 0.0, "valid_seconds": chosen_at - started}
    unpriced = None if choice is None else {f"ndcg@{max(config['topk'])}": choice.points[0].ndcg}
    figures.training = Training(None, True, unpriced, max(epochs - 1, 0), Loop(epochs, False), timings)
    new_users = sum(window.taken.new_users for window in windows)
    figures.run = Run(None, new_users, graph.backend if graph else "fused", torch.get_num_threads())
    figures.judged = _judged(plan, why_not_replayed, windows, rules.repeats)
    figures.total_seconds = time.perf_counter() - started
    return Outcome(draft, figures, windows)
