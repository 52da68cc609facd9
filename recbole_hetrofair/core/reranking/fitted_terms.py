"""The terms of one graph, each fitted on first use and again when a setting that it depends on changes."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.reranking.terms import TERMS, HistoryTerm, Term, TermInputs, term_class
from recbole_hetrofair.core.reranking.terms.base import Arrays


def _storage_name(kind: type[Term]) -> str:
    """Return the name that a term's arrays are kept under. Terms that share a matrix share it, and are fitted once."""
    return kind.matrix_name() if issubclass(kind, HistoryTerm) else kind.name


class FittedTerms:
    def __init__(self, inputs: TermInputs) -> None:
        self.inputs = inputs
        # By storage name: the settings that the arrays were fitted with, and the arrays.
        self._fitted: dict[str, tuple[dict[str, Any], Arrays]] = {}

    def change(self, **changes: Any) -> None:
        self.inputs = replace(self.inputs, **changes)

    def applicable(self) -> list[str]:
        """Return the names of the registered terms that can be fitted on its inputs."""
        return [name for name, kind in TERMS.items() if kind.applies(self.inputs)]

    def depends_on(self, name: str) -> dict[str, Any]:
        """Return the current values of the settings that this term's arrays depend on."""
        kind = term_class(name)
        return {key: self.inputs.settings[key] for key in (*kind.fitted_with, *kind.defaults)}

    def _is_fitted_with(self, stored_as: str, settings: dict[str, Any]) -> bool:
        if stored_as not in self._fitted:
            return False
        fitted_with, _ = self._fitted[stored_as]
        return fitted_with == settings

    def get(self, name: str) -> Term:
        """Return the term, after fitting it if it has no arrays for the current settings."""
        kind = term_class(name)
        stored_as = _storage_name(kind)
        settings = self.depends_on(name)
        if not self._is_fitted_with(stored_as, settings):
            if not kind.applies(self.inputs):
                raise HetroFairError(
                    f"{name}_weight is set, and this run has no such term: text needs a catalogue, and the terms of "
                    "time and of repeats need `fit` on a log. Drop the setting."
                )
            self._fitted.pop(stored_as, None)  # a large matrix must not be held twice
            self._fitted[stored_as] = settings, kind.fit(self.inputs)
        _, arrays = self._fitted[stored_as]
        return kind(arrays, self.inputs.settings)

    def state(self, names: Collection[str]) -> dict[str, Any]:
        """Return the settings and arrays of these terms, for a checkpoint. A term that is not fitted is left out."""
        wanted = {_storage_name(term_class(name)) for name in names}
        return {stored_as: fitted for stored_as, fitted in self._fitted.items() if stored_as in wanted}

    def load_state(self, state: Mapping[str, Any]) -> None:
        self._fitted.update(state)

    def release(self) -> None:
        self._fitted.clear()
