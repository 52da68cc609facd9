"""Users of this item also had that one."""

from recbole_hetrofair.core.reranking.terms import HistoryTerm


class Together(HistoryTerm):
    name = "together"
    defaults = {"together_power": 0.5}  # noqa: RUF012

    @classmethod
    def item_to_item(cls, inputs):
        users = inputs.graph.matrix
        return (users.T @ users).power(inputs.settings["together_power"])
