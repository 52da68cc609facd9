"""`fit`: from a log to a model that can be shipped.

It checks the arguments (request.py), and picks a way to hold interactions out (log_fitting.py). On the held-out
interactions it chooses a recipe and tests it (replay.py or split_fitting.py). Then it builds the model from all
interactions (builder.py), and packs it for its file (packing.py).
"""

import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from recbole_hetrofair.config.build import ConfigFiles, given_settings, input_files
from recbole_hetrofair.config.own_models import ModelChoice
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PRIVATE_FOLDER, PathLike, check_writable
from recbole_hetrofair.core.common.flags import warn_of_idle_flags
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.common.outputs import check_outputs
from recbole_hetrofair.core.data import atomic, dislikes
from recbole_hetrofair.core.data.locate import dataset_limits, locate_dataset
from recbole_hetrofair.core.data.readers.reading import Table, files_of
from recbole_hetrofair.core.runtime.processes import global_generators
from recbole_hetrofair.core.runtime.threads import thread_limit
from recbole_hetrofair.production.fitting.fit_config import follow_dataset
from recbole_hetrofair.production.fitting.log_fitting import fit_on_log
from recbole_hetrofair.production.fitting.packing import HowFitted, catalog_figures, pack
from recbole_hetrofair.production.fitting.records import FitOutcome
from recbole_hetrofair.production.fitting.refresh_checks import check_replacement
from recbole_hetrofair.production.fitting.request import FitRequest
from recbole_hetrofair.production.fitting.split_fitting import fit_on_split
from recbole_hetrofair.production.serving import model_file
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.production.serving.recommender import Recommender
from recbole_hetrofair.runs.result_files import as_json, write_result

_METRICS_NOT_IN_THE_MODEL_FILE = ("per_user", "checkpoint")


def _holds_training(folder: Path) -> bool:
    return any(path.suffix in (".pth", ".weights") for path in folder.iterdir())


@contextmanager
def _work_folder(output: PathLike | None) -> Iterator[Path]:
    """Give a locked folder beside the output, or a temporary one if there is no output.

    The folder is private, since it may hold the log. It is deleted after a success, and after an error in the input
    that came before any training. Otherwise it stays, so that the same call can resume.
    """
    if output is None:
        with tempfile.TemporaryDirectory(prefix="hetrofair-fit-") as temporary:
            yield Path(temporary)
        return
    folder = check_writable(output).with_name(f".{Path(output).name}.fitting")
    folder.mkdir(PRIVATE_FOLDER, parents=True, exist_ok=True)
    lock = FileLock(folder / "lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise HetroFairError(f"Another process is fitting {output}. Wait, or choose another --output.") from None
    must_stay = True
    try:
        yield folder
        must_stay = False
    except HetroFairError:
        must_stay = _holds_training(folder)
        raise
    finally:
        lock.release()  # first, since Windows deletes no open file
        if not must_stay:
            shutil.rmtree(folder, ignore_errors=True)


def _model_to_replace(output: PathLike | None) -> ModelFileData | None:
    """Return the model that is at the output now, if any. A bad export must not replace it."""
    try:
        return None if output is None else model_file.read(output)
    except (HetroFairError, OSError):
        return None


def _fit_on_dataset(request: FitRequest, config: RunConfig) -> FitOutcome:
    folder = locate_dataset(Path(config["data_path"]), config["data_source"])
    follow_dataset(config, folder)
    return fit_on_split(
        config,
        folder,
        log=None,
        rules=request.rules,
        catalog=request.read_catalog(config),
        why_not_replayed="a dataset keeps its own split",
    )


def _how_fitted(request: FitRequest, config: RunConfig, outcome: FitOutcome) -> HowFitted:
    reading = request.reading | dislikes.remembered(outcome.components.snapshot.log.dislike_rule)
    rules = request.rules._asdict()
    if request.source is None:
        # A refresh reads a log, so it needs the filters that the dataset was converted with.
        manifest = atomic.read_manifest(Path(config["data_path"])) or {}
        origin = manifest.get("origin", {})
        rules |= {key: origin[key] for key in ("min_rating", "k_core") if key in origin}
        reading = {} if rules["min_rating"] is None else {"min_rating": rules["min_rating"]}
        reading |= request.exclusions.as_reading()
        reading |= dislikes.remembered(dislikes.rule_in(origin))
    fitted = HowFitted(
        reading=reading,
        rules=rules,
        has_timeline=outcome.components.follows_time,
        log=None if outcome.log_summary is None else asdict(outcome.log_summary),
        fit_id=uuid.uuid4().hex,
    )
    texts = outcome.components.catalog
    if texts is None:
        return fitted
    catalog_options = texts.catalog.settled(request.catalog_options).model_dump()
    return replace(fitted, catalog_options=catalog_options, catalog_reading=request.catalog_reading)


def _fit_and_pack(request: FitRequest, config: RunConfig, work: Path, output: PathLike | None) -> ModelFileData:
    """Return what the model file holds. The log and all else that was learned are freed before that is written."""
    earlier = _model_to_replace(output)
    if request.source is None:
        outcome = _fit_on_dataset(request, config)
        log = outcome.components.snapshot.log
        request.exclusions.refuse_in_dataset(log.user_ids)
        check_replacement(earlier, log, request.options, force=request.force)
        limits = dataset_limits(config["data_path"])
    else:
        outcome = fit_on_log(request, config, work, earlier=earlier)
        limits = request.limits
    of_catalog = catalog_figures(outcome.model, outcome.components)
    result = as_json(outcome.record.as_dict() | of_catalog | {"checkpoint": None})
    if config["result_file"]:
        write_result(config["result_file"], result)
    figures = {key: value for key, value in result.items() if key not in _METRICS_NOT_IN_THE_MODEL_FILE}
    fitted = _how_fitted(request, config, outcome)
    return pack(outcome.model, outcome.components, fitted, figures, outcome.log_summary)._replace(limits=limits)


def fit(
    source: Table | None = None,
    model: ModelChoice | None = None,
    dataset: str | None = None,
    output: PathLike | None = None,
    test: Table | None = None,
    meta: Table | None = None,
    name: str | None = None,
    config_files: ConfigFiles = None,
    catalog: Table | None = None,
    horizon: str | timedelta | None = None,
    repeats: bool = False,
    **settings: Any,
) -> Recommender:
    """Learn a recommender from an interaction log.

        model = fit("orders.csv", output="shop.model")
        model.recommend(["ann"], k=10)

    A log with times is replayed: its last interactions are cut into windows, each is predicted from the interactions
    before it, and the first windows choose the weights while the others test them beside the trending items. Any other
    log is split. Then the model learns from all interactions.

    Args:
        source: The log: a file, folder or archive, a list of them, or a DataFrame. It needs a user column and an item
            column, and may have times, ratings and kinds of event. Usual column names are found.
        model: HetroFair by default. LocalRidge is much quicker, and the one to take for millions of interactions.
        dataset: In place of a log: ml-100k, another built-in one, or one that `convert` wrote.
        output: A file to save the model in. With it, the same call resumes after a kill. A model that is there
            hands on its excluded users, and is kept if the log looks like a bad export of its own.
        test: Test interactions, in place of the replay or a split.
        meta: A table of item categories, for the dataset that `name` keeps.
        name: Also keep the converted dataset, under this name.
        config_files: YAML files of settings.
        catalog: A table of items. Its text becomes a term, its items with no interaction are listed, and its columns
            can filter lists.
        horizon: How long a model is in use, such as "1d" or "12h". It is the length of the replay's windows.
        repeats: Let lists hold what a user has had, for goods that are bought again.
        **settings: Any flag of `hetrofair fit`, and any setting of a run. The most used are:
            `accuracy_budget`, the share of accuracy that may go for more even exposure (0.03);
            `min_rating`, `events` and `exclude_users`, which say what interactions count, and `k_core`;
            `include_users`, which lifts exclusions of the file at `output`;
            `force`, which accepts a log that looks like a bad export;
            `user_column`, `item_column` and `time_column`, where their names are unusual;
            `split`, `split_at` and `test_ratio`, for a split in place of the replay;
            `text_columns`, `filter_columns`, `split_columns`, `title_column`, `text_model`, `new_item_share` and
            `only_catalog`, for the catalogue;
            `tail_lift`, `provider_column`, `small_provider_share`, `share` and `most_per`, for who is shown;
            `result_file`, `seed` and `threads`.

    Returns:
        The model. Its `figures` come from interactions that it had not yet learned from.
    """
    in_files = given_settings(model, dataset, config_files, settings={})
    has_neither = source is None and "dataset" not in in_files
    has_both = source is not None and dataset is not None
    if has_neither or has_both:
        raise HetroFairError("Give either a log, or --dataset=NAME.")
    warn_of_idle_flags("fit", {**settings, "test": test, "meta": meta, "name": name, "catalog": catalog})
    request = FitRequest.of(
        source,
        test=test,
        meta=meta,
        name=name,
        catalog=catalog,
        horizon=horizon,
        repeats=repeats,
        output=output,
        arguments=settings,
    )
    member = request.options.member
    inputs: list[PathLike] = [*files_of(source, member), *files_of(test, member), *files_of(meta), *files_of(catalog)]
    # The work folder is made beside the output, so that is checked first. The other outputs come from the config.
    check_outputs({"output": output}, inputs)
    with _work_folder(output) as work, global_generators():
        config = request.build_config(model, dataset, config_files, in_files=in_files, work=work)
        dataset_folder = Path(config["data_path"])
        kept_files = [dataset_folder / file for file in atomic.own_files(dataset_folder)] if name else []
        inputs += [path for path in input_files(config, config_files) if path not in kept_files]
        check_outputs({"output": output, "result_file": config["result_file"], "name": kept_files}, inputs)

        with thread_limit(config["threads"]):
            content = _fit_and_pack(request, config, work, output)
        if output is not None:
            model_file.write(output, content, request.exclusions.lifted)
            content = content._replace(path=Path(output).resolve())
    return Recommender(content)
