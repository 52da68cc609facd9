"""Bringing a model up to date from the current log, with no search and no training."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.flags import split_side_options, warn_of_idle_flags
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.common.permissions import read_limits
from recbole_hetrofair.core.common.progress import stage
from recbole_hetrofair.core.data import dislikes, histories
from recbole_hetrofair.core.data.histories import Histories
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.data.log_reading import check_events, check_excluded_users, read_log
from recbole_hetrofair.core.data.odd_rows import warn_of_shared_id
from recbole_hetrofair.core.data.options import HistoryOptions
from recbole_hetrofair.core.data.readers.reading import Table, files_of
from recbole_hetrofair.core.data.side_tables import SideTable
from recbole_hetrofair.core.graph.bipartite import BipartiteGraph
from recbole_hetrofair.core.reranking.terms import Text, TrainedModel, term_class
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.production.backtest.snapshot import Snapshot, numbers_among
from recbole_hetrofair.production.catalog.catalog import Catalog, CatalogOptions, check_ids, read_catalog
from recbole_hetrofair.production.catalog.conditions import Share
from recbole_hetrofair.production.catalog.item_texts import ItemTexts
from recbole_hetrofair.production.catalog.splitting import merge_split_flags
from recbole_hetrofair.production.fitting.builder import build
from recbole_hetrofair.production.fitting.components import Components, fitted_terms
from recbole_hetrofair.production.fitting.exclusions import Exclusions
from recbole_hetrofair.production.fitting.log_summary import LogSummary
from recbole_hetrofair.production.fitting.packing import HowFitted, catalog_figures, pack
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.fitting.refresh_checks import check_catalog, check_log
from recbole_hetrofair.production.fitting.targets import check_guarantees
from recbole_hetrofair.production.serving import model_file
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.production.serving.recommender import Recommender, load

_RECOMPUTED_METRICS = ("new_item_share", "shares")

# A model holds what was made of its catalogue's columns, and not the columns themselves.
_FLAGS_THAT_NEED_THE_TABLE = ("text_columns", "filter_columns", "split_columns", "title_column")
_LEAST_LENGTH = 1e-12  # so that a vector of zeros can be scaled


def _renumbered(vectors: np.ndarray, old_numbers: np.ndarray) -> np.ndarray:
    """Return the vectors in the new numbering, with zeros for a user or an item that had none."""
    had_vector = (old_numbers > 0) & (old_numbers < vectors.shape[-2])
    return vectors[..., np.where(had_vector, old_numbers, 0), :] * had_vector[:, None]


def _latest_items(histories: Histories) -> np.ndarray:
    """Return the latest item of each user's history, or 0 for an empty history."""
    has_history = np.diff(histories.starts) > 0
    last_places = histories.starts[1:] - 1
    return np.where(has_history, histories.items[last_places], 0)


def _fold_in_again(model: TrainedModel, snapshot: Snapshot, users: np.ndarray) -> None:
    """Replace these users' vectors with ones that are folded in from their histories, as `history=` does in serving.

    That is at least as accurate as a vector that was trained without the new interactions.
    """
    for user in users.tolist():
        if model.is_trained(user) and len(history := snapshot.histories.of(user)):
            model.arrays["user_vectors"][user] = model.vector_of(history)


def _carried_vectors(content: ModelFileData, snapshot: Snapshot, graph: BipartiteGraph) -> TrainedModel | None:
    """Return the file's graph model in the snapshot's numbers, or None if the file has none.

    A new user gets zeros, and is scored from the history. A new item gets the direction of its users' vectors, and the
    length and the offset of a typical item.
    """
    old = content.arrays
    if "item_vectors" not in old:
        return None
    old_users = numbers_among(snapshot.user_ids, content.ids("user_ids"))
    old_items = numbers_among(snapshot.item_ids, content.ids("item_ids"))
    arrays = {
        "user_vectors": _renumbered(old["user_vectors"], old_users),
        "item_vectors": _renumbered(old["item_vectors"], old_items),
    }
    if "item_states" in old:
        arrays["item_states"] = _renumbered(old["item_states"], old_items)
    if "item_offsets" in old:
        offsets = old["item_offsets"]
        arrays["item_offsets"] = np.where(old_items > 0, offsets[old_items], np.median(offsets[1:]))
    if "user_factors" in old:
        arrays["user_factors"] = old["user_factors"][old_users]
    if "layer_weights" in old:
        arrays["layer_weights"] = np.array(old["layer_weights"])

    untrained = np.flatnonzero(~arrays["item_vectors"].any(axis=1))
    directions = graph.matrix[:, untrained].T @ arrays["user_vectors"]
    typical_length = np.median(np.linalg.norm(old["item_vectors"][1:], axis=1))
    lengths = np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), _LEAST_LENGTH)
    arrays["item_vectors"][untrained] = directions * (typical_length / lengths)
    arrays["popularity"] = graph.item_degree.astype(np.int32)

    model = TrainedModel(arrays, content.scoring["settings"])
    if model.folds_in:
        # Both are by the snapshot's user, and in the file's item numbers.
        old_histories = Histories(old["history.starts"], old["history.items"])
        latest_before = _latest_items(old_histories)[old_users]
        latest_now = old_items[_latest_items(snapshot.histories)]
        has_new_interactions = latest_now != latest_before
        _fold_in_again(model, snapshot, np.flatnonzero(has_new_interactions))
    return model


def _with_reading_flags(fitted: HowFitted, flags: Mapping[str, Any]) -> HowFitted:
    """The flags that are given now replace those that the file remembers."""
    unknown_flags = sorted(flags.keys() - HistoryOptions.model_fields.keys())
    if unknown_flags:
        raise unknown("option", unknown_flags[0], [*HistoryOptions.model_fields, *CatalogOptions.model_fields])
    options = HistoryOptions.read(fitted.reading | dict(flags))
    reading = options.model_dump(exclude_defaults=True) | dislikes.remembered(dislikes.rule_in(fitted.reading))
    return replace(fitted, reading=reading, rules=fitted.rules | {"min_rating": options.min_rating})


def _with_flags(fitted: HowFitted, flags: Mapping[str, Any], has_new_catalog: bool, has_catalog: bool) -> HowFitted:
    """Return a copy with these flags for the log and the catalogue. `has_catalog` counts a stored catalogue too.

    A flag that has no effect now is not remembered, since a mistake in it would show only in a later refresh.
    """
    log_flags = dict(flags)
    catalog_reading = split_side_options("catalog", log_flags)
    catalog_flags = {key: log_flags.pop(key) for key in log_flags.keys() & CatalogOptions.model_fields.keys()}
    fitted = _with_reading_flags(fitted, log_flags)

    remembered = _catalog_options(fitted).model_dump()
    options = CatalogOptions.read(remembered | catalog_flags).model_dump()
    if options["split_columns"] and options["split_columns"] != remembered["split_columns"]:
        options["split_columns"] = merge_split_flags(remembered["split_columns"] or [], options["split_columns"])
    if has_new_catalog:
        remembered_reading = fitted.catalog_reading or {}
        return replace(fitted, catalog_options=options, catalog_reading=remembered_reading | catalog_reading)
    for flag in _FLAGS_THAT_NEED_THE_TABLE:
        if catalog_flags.get(flag) is not None and options[flag] != remembered[flag]:
            raise HetroFairError(f"--{flag} says how to read a catalogue, and none is given. Add --catalog=FILE.")
    return replace(fitted, catalog_options=options) if has_catalog else fitted


def _read_log(table: Table, content: ModelFileData, fitted: HowFitted) -> Log:
    """Read the log by the rules of the model's fit."""
    options = HistoryOptions.read(fitted.reading)
    has_times = content.scoring["settings"]["histories_have_times"]
    with_ratings = options.min_rating is not None
    rule = dislikes.rule_in(fitted.reading)
    if rule is None:  # it was fitted on every interaction and id, as on a dataset
        with_times = None if has_times or options.time_column is not None else False
        options = options.model_copy(update={"keep_odd_ids": True})
        log = read_log(table, options, with_ratings, with_times).with_undated_rows_counting()
    else:
        log = read_log(table, options, with_ratings, with_times=None, dislikes=rule)
    if has_times and log.times is None:
        raise HetroFairError("The log has no time column, and the model's had one. Name it with --time_column.")
    warn_of_shared_id(log)
    return log


def _catalog_options(fitted: HowFitted) -> CatalogOptions:
    return CatalogOptions.read(fitted.catalog_options or {})


def _read_new_catalog(table: Table, content: ModelFileData, fitted: HowFitted, log: Log, force: bool) -> Catalog:
    """Read a catalogue, and check it against the one that the model holds."""
    source = SideTable.of(
        "catalog", table, shared=HistoryOptions.read(fitted.reading), own=fitted.catalog_reading or {}
    )
    catalog = read_catalog(source, _catalog_options(fitted))
    check_ids(catalog, log.item_ids)
    if content.catalog is not None:
        check_catalog(catalog, stored=Catalog(**content.catalog), logged_ids=log.item_ids, force=force)
    return catalog


def _check_current_guarantees(texts: ItemTexts, logged_ids: list[str], remembered: HowFitted, places: int) -> None:
    """A promotion may end between two fits. A share that is new to the model must name some item, as in a fit."""
    known_conditions = {Share.parse(text).condition for text in _catalog_options(remembered).share}
    new_shares = [text for text in texts.options.share if Share.parse(text).condition not in known_conditions]
    if new_shares:
        with_new_shares = replace(texts, options=texts.options.model_copy(update={"share": new_shares}))
        check_guarantees(with_new_shares, logged_ids, places)
    check_guarantees(texts, logged_ids, places, may_be_empty=True)


def _rebuild(
    content: ModelFileData, fitted: HowFitted, snapshot: Snapshot, summary: LogSummary, catalog: Catalog | None
) -> ModelFileData:
    """Build a model from the new snapshot, with the recipe and the trained vectors of the old `content`."""
    texts = None if catalog is None else ItemTexts.read(catalog, _catalog_options(fitted))
    settings = content.scoring["settings"]
    if texts is not None:
        remembered = HowFitted(**content.fitted)
        _check_current_guarantees(texts, snapshot.item_ids, remembered, settings["price_places"])
    recipe = Recipe.from_stored(content.scoring["blend"], settings, texts)
    terms = fitted_terms(snapshot, settings, texts, follows_time=fitted.has_timeline)
    if terms.inputs.texts is None and Text.name in recipe.weights:
        raise HetroFairError("The model scores by text, and this catalogue has none. Check it, or fit a new model.")
    usable = {name: weight for name, weight in recipe.basket_weights.items() if term_class(name).applies(terms.inputs)}
    recipe = replace(recipe, basket_weights=usable)  # a newer catalogue may have no text
    vectors = _carried_vectors(content, snapshot, terms.inputs.graph)
    components = Components(snapshot=snapshot, terms=terms, vectors=vectors, catalog=texts)
    built = build(components, recipe, earlier=content)

    metrics = {key: value for key, value in content.description["figures"].items() if key not in _RECOMPUTED_METRICS}
    metrics |= catalog_figures(built, components)
    return pack(built, components, fitted=fitted, figures=metrics, log_summary=summary)


def _file_state(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def _excluded_users(content: ModelFileData) -> set[str]:
    return set(content.reading.get("exclude_users", ()))


class _OutputFile:
    """The file that a refresh writes. A fit may replace it at any time, and then that fit must survive.

    Create this before the model is loaded, so that no change is missed.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._state_at_start = _file_state(path)

    def _replaced_error(self) -> HetroFairError:
        return HetroFairError(
            f"{self.path} was replaced after this refresh had loaded its model. The newer file is kept. Refresh again."
        )

    def check_same_fit(self, loaded: ModelFileData) -> None:
        """Refuse if the file now holds another fit than `loaded` does, or excludes further users.

        This concerns a model that was loaded from this file or saved in it, perhaps long before the refresh began.
        """
        if loaded.path != self.path.resolve() or self._state_at_start is None:
            return
        current = model_file.read(self.path)
        newly_excluded = _excluded_users(current) - _excluded_users(loaded)
        if current.fitted.get("fit_id") != loaded.fitted.get("fit_id") or newly_excluded:
            raise self._replaced_error()

    def check_unchanged(self) -> None:
        """Refuse if the file has been written since the refresh began."""
        if _file_state(self.path) != self._state_at_start:
            raise self._replaced_error()


def refresh(
    log: Table,
    model: Recommender | PathLike,
    output: PathLike | None = None,
    catalog: Table | None = None,
    threads: int | None = None,
    force: bool = False,
    **flags: Any,
) -> Recommender:
    """Bring a model up to date from the whole current log. It chooses and tests nothing, and trains no graph.

    New interactions, users and items count at once, and what has left the log leaves the model. The weights, the
    strength of the prices and the items' trained vectors stay, and so do the `figures`. A log or a catalogue that would
    give a much worse model is refused. So is an output that another fit or refresh has replaced meanwhile.

    Args:
        log: The log, in any form that `fit` takes.
        model: What `fit` or `load` returned, or a model file.
        output: Where to save the result. By default a model file is replaced, and a Recommender is only returned.
        catalog: A newer catalogue. By default the one that the model holds is kept.
        threads: How many to compute on; by default all cores.
        force: Only warn of a log that is another one, cut off or without its times, and of a far shorter catalogue.
        **flags: Those of `fit` that describe the log or the catalogue, where they differ from what the model remembers.
            `exclude_users` adds to those who are excluded already, and `include_users` lifts exclusions.

    Returns:
        The new model. The one that was passed in does not change.
    """
    if output is None and not isinstance(model, Recommender):
        output = model
    target = None if output is None else _OutputFile(Path(output))
    old_model = model if isinstance(model, Recommender) else load(model)
    content = old_model.content
    if not content.fitted:
        raise HetroFairError("This model file is of version 1, which does not say how its log was read. Fit it again.")
    if target is not None:
        target.check_same_fit(content)

    remembered = HowFitted(**content.fitted)
    has_catalog = catalog is not None or "catalog" in content.arrays
    excluded_before = [*remembered.reading.get("exclude_users", ()), *model_file.excluded_users(output)]
    exclusions = Exclusions.of(excluded_before, flags.get("exclude_users"), flags.pop("include_users", None))
    flags["exclude_users"] = exclusions.users or None
    fitted = _with_flags(remembered, flags, has_new_catalog=catalog is not None, has_catalog=has_catalog)
    warn_of_idle_flags("refresh", {**flags, "catalog": has_catalog}, remembered.reading)
    reading = HistoryOptions.read(fitted.reading)
    log_files = files_of(log, reading.member)
    limits = content.limits | read_limits(log_files)
    check_outputs({"output": output}, [*log_files, *files_of(catalog)])

    stage("Reading the log")
    current_log = _read_log(log, content, fitted)
    check_excluded_users(current_log, exclusions.given)
    if reading.events != remembered.reading.get("events"):
        check_events(current_log, reading.events)
    fitted = replace(fitted, reading=fitted.reading | dislikes.remembered(current_log.dislike_rule))
    order = histories.time_order(current_log)
    summary = LogSummary.of(current_log, order)
    check_log(content, fitted=remembered, reading=reading, log=current_log, order=order, summary=summary, force=force)
    if catalog is None:
        current_catalog = None if content.catalog is None else Catalog(**content.catalog)
    else:
        current_catalog = _read_new_catalog(catalog, content, fitted, log=current_log, force=force)
        catalog_options = current_catalog.settled(_catalog_options(fitted))
        fitted = replace(fitted, catalog_options=catalog_options.model_dump())

    stage("Counting and pricing anew")
    with thread_limit(threads):
        refreshed = _rebuild(
            content,
            fitted,
            Snapshot.of(current_log, order, fitted.interaction_rules),
            summary=summary,
            catalog=current_catalog,
        )
    refreshed = refreshed._replace(limits=limits)
    if target is None:
        return Recommender(refreshed._replace(path=content.path))
    model_file.write(target.path, refreshed, exclusions.lifted, last_check=target.check_unchanged)
    return Recommender(refreshed._replace(path=target.path.resolve()))
