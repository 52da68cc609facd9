"""What either way of fitting gives: the replay, or a split."""

from typing import NamedTuple

from recbole_hetrofair.production.fitting.builder import BuiltModel
from recbole_hetrofair.production.fitting.components import Components
from recbole_hetrofair.production.fitting.log_summary import LogSummary
from recbole_hetrofair.production.fitting.records import FitRecord


class FitOutcome(NamedTuple):
    model: BuiltModel  # built from all interactions
    components: Components  # what the model was built from
    figures: FitRecord  # from interactions that were held out
    log_summary: LogSummary | None = None  # None for a fit on a dataset
