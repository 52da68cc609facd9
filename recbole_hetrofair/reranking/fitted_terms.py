"""The terms of one graph, each fitted on first use and again when a setting that it depends on changes."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.reranking.terms import TERMS, Evidence, HistoryTerm, Term, term_class
from recbole_hetrofair.reranking.terms.base import Arrays


def _storage_name(kind: type[Term]) -> str:
    """Terms on one matrix are fitted once."""
    return kind.matrix_name() if issubclass(kind, HistoryTerm) else kind.name


class FittedTerms:
    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        # By storage name: the settings that the arrays were fitted with, and the arrays.
        self._fitted: dict[str, tuple[dict[str, Any], Arrays]] = {}

    def change(self, **evidence: Any) -> None:
        self.evidence = replace(self.evidence, **evidence)

    def applicable(self) -> list[str]:
        return [name for name, kind in TERMS.items() if kind.applies(self.evidence)]

    def depends_on(self, name: str) -> dict[str, Any]:
        kind = term_class(name)
        return {key: self.evidence.settings[key] for key in (*kind.fitted_with, *kind.defaults)}

    def get(self, name: str) -> Term:
        kind = term_class(name)
        stored_as, settings = _storage_name(kind), self.depends_on(name)
        if stored_as not in self._fitted or self._fitted[stored_as][0] != settings:
            if not kind.applies(self.evidence):
                raise HetroFairError(
                    f"{name}_weight is set, and this run has no such term: text needs a catalogue, and the terms of "
                    "time and of repeats need `fit` on a log. Drop the setting."
                )
            self._fitted.pop(stored_as, None)  # a large matrix must not be held twice
            self._fitted[stored_as] = settings, kind.fit(self.evidence)
        return kind(self._fitted[stored_as][1], self.evidence.settings)

    def state(self, names: Collection[str]) -> dict[str, Any]:
        """Of those among these terms that are fitted, for a checkpoint."""
        wanted = {_storage_name(term_class(name)) for name in names}
        return {stored_as: fitted for stored_as, fitted in self._fitted.items() if stored_as in wanted}

    def load_state(self, state: Mapping[str, Any]) -> None:
        self._fitted.update(state)

    def release(self) -> None:
        self._fitted.clear()
