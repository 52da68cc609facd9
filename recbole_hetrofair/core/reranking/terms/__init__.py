"""The terms of a score, one to a file. docs/development.md shows how to add one."""

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.reranking.terms.age import Age
from recbole_hetrofair.core.reranking.terms.base import HistoryTerm, ItemTerm, Term, TermInputs
from recbole_hetrofair.core.reranking.terms.lately import Lately
from recbole_hetrofair.core.reranking.terms.local_ridge import LocalRidgeTerm, RecentRidge
from recbole_hetrofair.core.reranking.terms.next_items import NextItems
from recbole_hetrofair.core.reranking.terms.popularity import Popularity
from recbole_hetrofair.core.reranking.terms.repeats import HadBefore, HadOften
from recbole_hetrofair.core.reranking.terms.same_basket import SameBasket
from recbole_hetrofair.core.reranking.terms.text import Text
from recbole_hetrofair.core.reranking.terms.trained_model import TrainedModel
from recbole_hetrofair.core.reranking.terms.trends import LatestTrend, LongTrend, MediumTrend, ShortTrend

__all__ = ["TERMS", "HistoryTerm", "ItemTerm", "Term", "TermInputs", "register", "term_class"]

TERMS: dict[str, type[Term]] = {}


def register(*terms: type[Term]) -> None:
    """Add terms to the table that settings, searches, checkpoints, model files and explanations all use.

    Args:
        *terms: Subclasses of `HistoryTerm` or `ItemTerm`.
    """
    TERMS.update({term.name: term for term in terms})


def term_class(name: str) -> type[Term]:
    if name == SameBasket.name:  # it is not in the table, since it has no weight in a user's list
        return SameBasket
    if name not in TERMS:
        raise HetroFairError(f"This model has the term {name!r}, which is not registered. Import its module first.")
    return TERMS[name]


register(TrainedModel)
register(LocalRidgeTerm, RecentRidge)
register(Popularity)
register(LatestTrend, ShortTrend, MediumTrend, LongTrend)
register(Age)
register(NextItems)
register(Lately)
register(HadBefore, HadOften)
register(Text)
