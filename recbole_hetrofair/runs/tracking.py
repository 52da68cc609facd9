"""Showing a run as it goes: in Weights & Biases, and in a notebook."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from recbole_hetrofair.core.common.interfaces import Metrics, RunConfig
from recbole_hetrofair.runs.results import computed_settings


@contextmanager
def wandb_run(
    config: RunConfig, name: str | None = None, group: str | None = None
) -> Iterator[Callable[[Metrics], None]]:
    """Yield a function that takes the test metrics. RecBole's logger would add to the last run, and never end one.

    Without a name, a run that the calling program has opened is used, and stays open.
    """
    if not config["log_wandb"]:
        yield lambda _: None
        return
    import wandb

    is_callers = wandb.run is not None and name is None
    if not is_callers:
        wandb.finish()
        wandb.init(project=config["wandb_project"], name=name, group=group, config=computed_settings(config))
    exit_code = 1
    try:
        yield lambda metrics: wandb.run.summary.update({f"test/{key}": value for key, value in metrics.items()})
        exit_code = 0
    finally:
        if not is_callers:
            wandb.finish(exit_code=exit_code)


@contextmanager
def printed_progress() -> Iterator[None]:
    """Print what the command would, unless the calling program shows our log already."""
    logger = logging.getLogger("recbole_hetrofair")
    if logger.isEnabledFor(logging.INFO) and logger.hasHandlers():
        yield
        return
    handler = logging.StreamHandler(sys.stdout)
    level, propagates = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagates
