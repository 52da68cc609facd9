"""Bringing a model up to date from the current log, with no search and no training."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from recbole_hetrofair.common.errors import HetroFairError, unknown
from recbole_hetrofair.common.files import PathLike
from recbole_hetrofair.common.flags import warn_of_idle_flags
from recbole_hetrofair.common.outputs import check_outputs
from recbole_hetrofair.common.progress import stage
from recbole_hetrofair.data import histories, splits
from recbole_hetrofair.data.catalog import Catalog, CatalogAccount, CatalogOptions, read_catalog
from recbole_hetrofair.data.log import Log, read_log
from recbole_hetrofair.data.options import HistoryOptions
from recbole_hetrofair.data.readers.reading import Table, files_of
from recbole_hetrofair.data.side_tables import SideTable, split_side_options
from recbole_hetrofair.data.snapshot import Snapshot
from recbole_hetrofair.graph.bipartite import BipartiteGraph
from recbole_hetrofair.reranking.fitted_terms import FittedTerms
from recbole_hetrofair.reranking.terms import Text, TrainedModel
from recbole_hetrofair.runtime.threads import thread_limit
from recbole_hetrofair.serving.model_file import Content
from recbole_hetrofair.serving.recommender import Recommender, load
from recbole_hetrofair.workflows.cataloguing import with_catalog
from recbole_hetrofair.workflows.draft import Draft, evidence_of, steps_to
from recbole_hetrofair.workflows.item_texts import ItemTexts
from recbole_hetrofair.workflows.packing import HowFitted, pack

# A log must have this share of the pairs that the model holds. A sliding window of months passes; a day's rows do not.
_LEAST_OVERLAP = 0.5


def _places(ids: list[str], among: list[str]) -> np.ndarray:
    """For padding and then each of `ids`: its number among those others, which count from 1; or 0."""
    return np.concatenate([[0], pd.Index(among).get_indexer(ids) + 1])


def _check_same_log(content: Content, log: Log) -> None:
    starts, items = content.arrays["history.starts"], content.arrays["history.items"]
    users = _places(content.ids("user_ids"), log.user_ids).repeat(np.diff(starts))
    held = splits.pair_keys(users, _places(content.ids("item_ids"), log.item_ids)[items])
    logged = splits.pair_keys(log.users + 1, log.items + 1)
    shared = int(np.count_nonzero(splits.is_among(np.sort(held), logged)))
    if shared >= _LEAST_OVERLAP * len(held):
        return
    n_pairs = int(np.count_nonzero(splits.first_occurrences(logged)))
    if n_pairs < _LEAST_OVERLAP * len(held):
        raise HetroFairError(
            f"The log is far shorter than the one that the model has: {n_pairs} pairs of user and item against "
            f"{len(held)}, of which it shares {shared}. Give the whole current log, or fit a new model."
        )
    raise HetroFairError(
        f"This is not the log that the model was fitted on: it has {shared} of the model's {len(held)} pairs of user "
        "and item. Check the file, or fit a new model."
    )


def _read(log: Table, options: HistoryOptions, needs_times: bool) -> Log:
    with_times = True if needs_times or options.time_column is not None else None
    return read_log(log, options, options.min_rating is not None, with_times)


def _taken(vectors: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Zeros where the place is 0 or beyond them."""
    is_held = (places > 0) & (places < vectors.shape[-2])
    return vectors[..., np.where(is_held, places, 0), :] * is_held[:, None]


def _carried_over(content: Content, snapshot: Snapshot, graph: BipartiteGraph) -> TrainedModel | None:
    """The trained vectors, renumbered. A new user's comes from the history, and a new item's from its users'."""
    if "item_vectors" not in content.arrays:
        return None
    old = content.arrays
    item_places = _places(snapshot.item_ids, content.ids("item_ids"))
    arrays = {
        "user_vectors": _taken(old["user_vectors"], _places(snapshot.user_ids, content.ids("user_ids"))),
        "item_vectors": _taken(old["item_vectors"], item_places),
    }
    if "item_states" in old:
        arrays["item_states"] = _taken(old["item_states"], item_places)
    if "layer_weights" in old:
        arrays["layer_weights"] = np.array(old["layer_weights"])
    untrained = np.flatnonzero(~arrays["item_vectors"].any(axis=1))
    directions = graph.matrix[:, untrained].T @ arrays["user_vectors"]
    typical_length = np.median(np.linalg.norm(old["item_vectors"][1:], axis=1))
    lengths = np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-12)
    arrays["item_vectors"][untrained] = directions * (typical_length / lengths)
    return TrainedModel(arrays, content.scoring["settings"])


def _item_texts(
    content: Content, fitted: HowFitted, catalog: Table | None, reading: HistoryOptions, own_flags: Mapping[str, Any]
) -> ItemTexts | None:
    options = CatalogOptions.read(fitted.catalog_options or {})
    if catalog is not None:
        return ItemTexts.read(read_catalog(SideTable.of("catalog", catalog, reading, own_flags), options), options)
    stored = content.catalog
    return None if stored is None else ItemTexts.read(Catalog.stored(stored), options)


def _refreshed(content: Content, fitted: HowFitted, log: Log, texts: ItemTexts | None) -> Content:
    snapshot = Snapshot.of(log, histories.time_order(log), fitted.row_rules)
    settings, blend = content.scoring["settings"], content.scoring["blend"]
    evidence = evidence_of(snapshot, settings, texts, fitted.has_timeline)
    if evidence.texts is None and Text.name in blend["weights"]:
        raise HetroFairError("The model scores by text, and this catalogue has none. Check it, or fit a new model.")
    draft = Draft(snapshot, FittedTerms(evidence), _carried_over(content, snapshot, evidence.graph), blend)
    draft = draft.priced(settings.get("price_steps") or steps_to(settings["price_strength"]))
    figures = dict(content.description["figures"])
    if texts is not None:
        figures["catalog"] = vars(CatalogAccount.of(texts.catalog, log.item_ids))
        draft, figures["new_item_share"] = with_catalog(draft, texts)
    return pack(draft, fitted, figures)


def _changed_options(fitted: HowFitted, flags: dict[str, Any]) -> HowFitted:
    """With the flags that are given now over those that the file remembers."""
    catalog_reading = (fitted.catalog_reading or {}) | split_side_options("catalog", flags)
    of_catalog = {key: flags.pop(key) for key in flags.keys() & CatalogOptions.model_fields.keys()}
    if strange := sorted(flags.keys() - HistoryOptions.model_fields.keys()):
        raise unknown("option", strange[0], [*HistoryOptions.model_fields, *CatalogOptions.model_fields])
    reading = HistoryOptions.read(fitted.reading | flags)
    catalog_options = CatalogOptions.read((fitted.catalog_options or {}) | of_catalog)
    return replace(
        fitted,
        reading=reading.model_dump(exclude_defaults=True),
        rules=fitted.rules | {"min_rating": reading.min_rating},
        catalog_options=catalog_options.model_dump(),
        catalog_reading=catalog_reading,
    )


def refresh(
    log: Table,
    model: Recommender | PathLike,
    output: PathLike | None = None,
    catalog: Table | None = None,
    threads: int | None = None,
    **flags: Any,
) -> Recommender:
    """Bring a model up to date from the whole current log. It chooses and tests nothing, and trains no graph.

    New rows, users and items count at once, and what has left the log leaves the model. The weights, the strength of
    the prices and the trained vectors stay, and so do the `figures`. A log that is not the one fitted, or is far
    shorter, is refused.

    Args:
        log: The log, in any form that `fit` takes.
        model: What `fit` or `load` returned, or a model file.
        output: Where to save the result. By default a model file is replaced, and a Recommender is only returned.
        catalog: A newer catalogue. By default the one that the model holds is kept.
        threads: How many to compute on; by default all cores.
        **flags: Those of `fit` that describe the log or the catalogue, where they differ from what the model remembers.

    Returns:
        The new model. The one that was passed in does not change.
    """
    if not isinstance(model, Recommender):
        output = model if output is None else output
        model = load(model)
    content = model._content
    if "fitted" not in content.description:
        raise HetroFairError("This model file is of version 1, which does not say how its log was read. Fit it again.")
    remembered = HowFitted(**content.description["fitted"])
    warn_of_idle_flags(
        "refresh", {**flags, "catalog": catalog is not None or "catalog" in content.arrays}, remembered.reading
    )
    fitted = _changed_options(remembered, flags)
    reading = HistoryOptions.read(fitted.reading)
    check_outputs({"output": output}, [*files_of(log, reading.member), *files_of(catalog)])
    stage("Reading the log")
    rows = _read(log, reading, needs_times=content.scoring["settings"]["histories_have_times"])
    _check_same_log(content, rows)
    with thread_limit(threads):
        texts = _item_texts(content, fitted, catalog, reading, fitted.catalog_reading or {})
        stage("Counting and pricing anew")
        refreshed = Recommender(_refreshed(content, fitted, rows, texts))
    if output is not None:
        refreshed.save(output)
    return refreshed
