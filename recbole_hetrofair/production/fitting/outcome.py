"""What either way of fitting gives: the replay, or a split."""

from typing import NamedTuple

from recbole_hetrofair.data.log_summary import LogSummary
from recbole_hetrofair.fitting.builder import BuiltModel
from recbole_hetrofair.fitting.components import Components
from recbole_hetrofair.workflows.records import Figures


class FitOutcome(NamedTuple):
    model: BuiltModel  # built from all rows
    components: Components  # what the model was built from
    figures: Figures  # from rows that were held out
    log_summary: LogSummary | None = None  # None for a fit on a dataset
