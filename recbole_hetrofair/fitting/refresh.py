"""Bringing a model up to date from the current log, with no search and no training."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from recbole_hetrofair.common.errors import HetroFairError, unknown
from recbole_hetrofair.common.files import PathLike
from recbole_hetrofair.common.flags import warn_of_idle_flags
from recbole_hetrofair.common.outputs import check_outputs
from recbole_hetrofair.common.progress import stage
from recbole_hetrofair.data import histories
from recbole_hetrofair.data.catalog import Catalog, CatalogOptions, read_catalog
from recbole_hetrofair.data.catalog_splitting import merge_split_flags
from recbole_hetrofair.data.item_texts import ItemTexts
from recbole_hetrofair.data.log import Log, read_log, warn_of_shared_id
from recbole_hetrofair.data.log_summary import LogSummary
from recbole_hetrofair.data.odd_times import with_stray_times_oldest
from recbole_hetrofair.data.options import HistoryOptions
from recbole_hetrofair.data.readers.reading import Table, files_of
from recbole_hetrofair.data.side_tables import SideTable, split_side_options
from recbole_hetrofair.data.snapshot import Snapshot
from recbole_hetrofair.fitting import refresh_checks as checks
from recbole_hetrofair.fitting.builder import build
from recbole_hetrofair.fitting.carried_vectors import carried_vectors
from recbole_hetrofair.fitting.components import Components, fitted_terms
from recbole_hetrofair.fitting.packing import HowFitted, catalog_figures, pack
from recbole_hetrofair.fitting.recipe import Recipe
from recbole_hetrofair.fitting.refresh_output import RefreshOutput
from recbole_hetrofair.reranking.terms import Text
from recbole_hetrofair.runtime.threads import thread_limit
from recbole_hetrofair.serving import model_file
from recbole_hetrofair.serving.model_file import Content
from recbole_hetrofair.serving.recommender import Recommender, load

# A model holds what was made of its catalogue's columns, and not the columns themselves.
_FLAGS_THAT_NEED_THE_TABLE = ("text_columns", "filter_columns", "split_columns", "title_column")


def _read(log: Table, options: HistoryOptions, needs_times: bool) -> Log:
    with_times = True if needs_times or options.time_column is not None else None
    rows = read_log(log, options, with_ratings=options.min_rating is not None, with_times=with_times)
    warn_of_shared_id(rows)
    return with_stray_times_oldest(rows)


def _new_catalog(table: Table, content: Content, fitted: HowFitted, log: Log, force: bool) -> Catalog:
    source = SideTable.of("catalog", table, HistoryOptions.read(fitted.reading), fitted.catalog_reading or {})
    catalog = read_catalog(source, CatalogOptions.read(fitted.catalog_options or {}))
    if content.catalog is not None:
        stored = Catalog.stored(content.catalog)
        checks.refuse(checks.shrunken_catalog(catalog, stored, log.item_ids), force)
        checks.warn_of_changed_columns(catalog, stored)
    return catalog


def _refreshed(
    content: Content, fitted: HowFitted, snapshot: Snapshot, summary: LogSummary, catalog: Catalog | None
) -> Content:
    texts = None if catalog is None else ItemTexts.read(catalog, CatalogOptions.read(fitted.catalog_options or {}))
    settings = content.scoring["settings"]
    recipe = Recipe.from_stored(content.scoring["blend"], settings)
    terms = fitted_terms(snapshot, settings, texts, follows_time=fitted.has_timeline)
    if terms.evidence.texts is None and Text.name in recipe.weights:
        raise HetroFairError("The model scores by text, and this catalogue has none. Check it, or fit a new model.")
    components = Components(snapshot, terms, carried_vectors(content, snapshot, terms.evidence.graph), texts)
    built = build(components, recipe)
    figures = {key: value for key, value in content.description["figures"].items() if key != "new_item_share"}
    return pack(built, components, fitted, figures | catalog_figures(built, components), summary)


def _with_reading_flags(fitted: HowFitted, flags: Mapping[str, Any]) -> HowFitted:
    """The flags that are given now replace those that the file remembers, but excluded users add up."""
    if strange := sorted(flags.keys() - HistoryOptions.model_fields.keys()):
        raise unknown("option", strange[0], [*HistoryOptions.model_fields, *CatalogOptions.model_fields])
    options = HistoryOptions.read(fitted.reading | dict(flags))
    reading = options.model_dump(exclude_defaults=True)
    if excluded := [*fitted.reading.get("exclude_users", ()), *(options.exclude_users or ())]:
        reading["exclude_users"] = list(dict.fromkeys(excluded))
    return replace(fitted, reading=reading, rules=fitted.rules | {"min_rating": options.min_rating})


def _with_flags(fitted: HowFitted, flags: Mapping[str, Any], has_new_catalog: bool, has_catalog: bool) -> HowFitted:
    """A flag that has no effect now is not remembered, since a mistake in it would show only in a later refresh."""
    flags = dict(flags)
    catalog_reading = split_side_options("catalog", flags)
    catalog_flags = {key: flags.pop(key) for key in flags.keys() & CatalogOptions.model_fields.keys()}
    fitted = _with_reading_flags(fitted, flags)
    remembered = CatalogOptions.read(fitted.catalog_options or {}).model_dump()
    options = CatalogOptions.read(remembered | catalog_flags).model_dump()
    if options["split_columns"] and options["split_columns"] != remembered["split_columns"]:
        options["split_columns"] = merge_split_flags(remembered["split_columns"] or [], options["split_columns"])
    if has_new_catalog:
        return replace(
            fitted, catalog_options=options, catalog_reading=(fitted.catalog_reading or {}) | catalog_reading
        )
    for flag in _FLAGS_THAT_NEED_THE_TABLE:
        if catalog_flags.get(flag) is not None and options[flag] != remembered[flag]:
            raise HetroFairError(f"--{flag} says how to read a catalogue, and none is given. Add --catalog=FILE.")
    return replace(fitted, catalog_options=options) if has_catalog else fitted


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

    New rows, users and items count at once, and what has left the log leaves the model. The weights, the strength of
    the prices and the items' trained vectors stay, and so do the `figures`. A log or a catalogue that would give a much
    worse model is refused. So is an output that another fit or refresh has replaced meanwhile.

    Args:
        log: The log, in any form that `fit` takes.
        model: What `fit` or `load` returned, or a model file.
        output: Where to save the result. By default a model file is replaced, and a Recommender is only returned.
        catalog: A newer catalogue. By default the one that the model holds is kept.
        threads: How many to compute on; by default all cores.
        force: Only warn of a log that is another one, cut off or without its times, and of a far shorter catalogue.
        **flags: Those of `fit` that describe the log or the catalogue, where they differ from what the model remembers.
            `exclude_users` adds to those who are excluded already.

    Returns:
        The new model. The one that was passed in does not change.
    """
    if output is None and not isinstance(model, Recommender):
        output = model
    target = None if output is None else RefreshOutput(Path(output))
    content = (model if isinstance(model, Recommender) else load(model)).content
    if "fitted" not in content.description:
        raise HetroFairError("This model file is of version 1, which does not say how its log was read. Fit it again.")
    if target is not None:
        target.check_same_fit(content)

    remembered = HowFitted(**content.description["fitted"])
    has_catalog = catalog is not None or "catalog" in content.arrays
    fitted = _with_flags(remembered, flags, has_new_catalog=catalog is not None, has_catalog=has_catalog)
    warn_of_idle_flags("refresh", {**flags, "catalog": has_catalog}, remembered.reading)
    reading = HistoryOptions.read(fitted.reading)
    check_outputs({"output": output}, [*files_of(log, reading.member), *files_of(catalog)])

    stage("Reading the log")
    rows = _read(log, reading, needs_times=content.scoring["settings"]["histories_have_times"])
    order = histories.time_order(rows)
    summary = LogSummary.of(rows, order)
    checks.check_log(content, remembered, reading, rows, order, summary, force)
    if catalog is None:
        items = None if content.catalog is None else Catalog.stored(content.catalog)
    else:
        items = _new_catalog(catalog, content, fitted, rows, force)
        options = items.settled(CatalogOptions.read(fitted.catalog_options or {}))
        fitted = replace(fitted, catalog_options=options.model_dump())

    stage("Counting and pricing anew")
    with thread_limit(threads):
        refreshed = _refreshed(content, fitted, Snapshot.of(rows, order, fitted.row_rules), summary, items)
    if target is not None:
        model_file.write(target.path, refreshed, last_check=target.check_unchanged)
    return Recommender(refreshed._replace(path=content.path if target is None else target.path.resolve()))
