"""Each metric by groups of users, which tells a test how much the metric depends on who was judged."""

from collections.abc import Sequence

import numpy as np

from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.evaluation.batches import measure
from recbole_hetrofair.evaluation.bias import one_warning_each
from recbole_hetrofair.evaluation.ranking import Ranking

N_GROUPS = 20
_DECIMALS = 6
# These are no means over users, and a small group's own value says little about that of all lists.
_OF_ALL_LISTS = ("PRI", "Coverage", "Gini", "ExposureGini", "ItemRecall", "PopularityGap")


def metrics_by_group(
    config: RunConfig, metrics: Sequence[str], ranking: Ranking, popularity: np.ndarray, ids: np.ndarray
) -> dict[str, list[float]]:
    """Return a value for each metric and group. Their variance, over their number, estimates that of the metric.

    The users are dealt into groups in the order of their `ids`, so that two runs have the same groups.
    A mean over users is measured on each group. A metric of all lists gets the jackknife's pseudo-values.
    """
    if len(ids) < N_GROUPS:
        return {}
    group_of_user = np.empty(len(ids), int)
    group_of_user[np.argsort(ids, kind="stable")] = np.arange(len(ids)) % N_GROUPS
    of_users = [name for name in metrics if name not in _OF_ALL_LISTS]
    of_lists = [name for name in metrics if name in _OF_ALL_LISTS]

    def measured(names: Sequence[str], part: Ranking) -> dict[str, float]:
        return measure(config, names, part, popularity, places=10)

    by_group: dict[str, list[float]] = {}
    with one_warning_each("PRU", "PRI"):
        whole = measured(of_lists, ranking)
        for group in range(N_GROUPS):
            values = measured(of_users, ranking.of_users(group_of_user == group))
            for key, without_group in measured(of_lists, ranking.of_users(group_of_user != group)).items():
                values[key] = N_GROUPS * whole[key] - (N_GROUPS - 1) * without_group
            for key, value in values.items():
                by_group.setdefault(key, []).append(round(value, _DECIMALS))
    return {key: values for key, values in by_group.items() if np.isfinite(values).all()}
