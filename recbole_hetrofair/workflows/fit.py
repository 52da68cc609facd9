"""From a log to a model that can be shipped: convert, choose and test on held-out rows, then train on all of them."""

import gc
import logging
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.common.files import PathLike, check_writable, slug
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.common.outputs import check_outputs
from recbole_hetrofair.config.build import ConfigFiles, build_config, given_settings, plain_settings, restore_config
from recbole_hetrofair.data import atomic, convert
from recbole_hetrofair.data.describing import describe
from recbole_hetrofair.data.locate import dataset_digest, locate_dataset
from recbole_hetrofair.data.options import ConvertOptions
from recbole_hetrofair.data.paper import paper_datasets
from recbole_hetrofair.data.readers.reading import Table
from recbole_hetrofair.data.statistics import read_interactions
from recbole_hetrofair.models.registry import MODELS, is_ours
from recbole_hetrofair.runtime.processes import global_generators
from recbole_hetrofair.runtime.threads import thread_limit
from recbole_hetrofair.serving.recommender import Recommender
from recbole_hetrofair.training.protocols import ALL_ROWS
from recbole_hetrofair.workflows import results
from recbole_hetrofair.workflows.packing import pack
from recbole_hetrofair.workflows.run import train_and_test
from recbole_hetrofair.workflows.trained import resuming, train_again

logger = logging.getLogger(__name__)

_DEFAULTS = {"preset": "fair", "tensorboard": False, "metrics": ["NDCG", "Recall", "PRU", "PRI"]}
_NOT_IN_THE_FILE = ("per_user", "checkpoint")


@contextmanager
def _work_folder(output: PathLike | None) -> Iterator[Path]:
    """Beside the output, where it outlives a kill and goes after a success."""
    if output is None:
        with tempfile.TemporaryDirectory(prefix="hetrofair-fit-") as temporary:
            yield Path(temporary)
        return
    folder = check_writable(output).with_name(f".{Path(output).name}.fitting")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / "lock", timeout=0):
            try:
                yield folder
            except HetroFairError:
                if not any(folder.glob("*.pth")):
                    shutil.rmtree(folder, ignore_errors=True)
                raise
            shutil.rmtree(folder, ignore_errors=True)
    except Timeout:
        raise HetroFairError(f"Another process is fitting {output}. Wait, or choose another --output.") from None


def _name_of(source: Table) -> str:
    first = source[0] if isinstance(source, list | tuple) and source else source
    name = "log" if isinstance(first, pd.DataFrame) else re.sub(r"\..*", "", slug(Path(str(first)).name))
    return f"{name}-log" if name in (*paper_datasets(), "ml-100k") else name


def _convert(
    source: Table, test: Table | None, meta: Table | None, folder: Path, options: ConvertOptions
) -> results.Result:
    log, is_test = convert.read_logs(source, test, options)
    if log.times is not None and test is None and options.split is None:
        options = options.model_copy(update={"split": "temporal"})
    steps = convert.write_converted(folder, log, is_test, meta, options)
    logger.info("%s", describe(steps))
    return {"lines_read": steps.attrs["lines_read"], "lines": steps.attrs["lines"]}


def _check_servable(config: RunConfig) -> None:
    if not is_ours(config.model_class):
        raise HetroFairError(f"A model file cannot hold {config['model']}. Choose from: {', '.join(MODELS)}.")
    if config["blend_term"] == "EASE" and (config["blend_weight"] or config["accuracy_budget"] is not None):
        raise HetroFairError("A model file cannot hold EASE. Use --preset=fair, which blends with LocalRidge.")
    if set(config["eval_args"]["mode"].values()) != {"full"}:
        raise HetroFairError("fit ranks all items, and eval_args asks for sampled evaluation. Use mode: full.")
    refused = {key: config[key] for key in ("resume", "repeatable", "train_on_valid")}
    for key in (key for key, is_set in (refused | {"protocol": config["protocol"] == "paper"}).items() if is_set):
        raise HetroFairError(f"fit tests on held-out rows and resumes by itself, so it takes no {key}. Remove it.")


def _latest_held_out(config: RunConfig, folder: Path) -> dict[str, Any]:
    """For an atomic file that RecBole splits, and that has times."""
    whole = folder / f"{folder.name}.inter"
    if config["benchmark_filename"] or "eval_args" in config.external_config_dict or not whole.is_file():
        return {}
    with whole.open("rb") as file:
        return {"eval_args": {"order": "TO"}} if f"{config['TIME_FIELD']}:float".encode() in file.readline() else {}


def _logged_pairs(config: RunConfig, folder: Path) -> pd.DataFrame:
    """At least the pairs that a filter removed, ours or RecBole's."""
    if config["benchmark_filename"]:
        return atomic.read_removed(folder)
    fields = config["USER_ID_FIELD"], config["ITEM_ID_FIELD"]
    return read_interactions(folder / f"{folder.name}.inter", *fields, config["field_separator"]).dropna()


def _train_twice(config: RunConfig, folder: Path, notes: results.Result) -> Recommender:
    logger.info("Training, and testing on held-out rows")
    with resuming(config, dataset_digest(folder)) as checkpoint:
        trained, result = train_and_test(config, checkpoint)
        ranking = trained.trainer.eval_collector.last_ranking
        assert ranking is not None
        result |= notes | results.against_popular(trained.config, trained.data, ranking)
        final = restore_config(plain_settings(trained.config), epochs=result["best_epoch"] + 1, resume=None)
        final[ALL_ROWS] = True
        del trained
        gc.collect()
        logger.info("Training on all rows")
        trained = train_again(final, checkpoint)
    if config["result_file"]:
        results.write_result(config["result_file"], result | {"checkpoint": None})
    figures = results.as_json({key: value for key, value in result.items() if key not in _NOT_IN_THE_FILE})
    return Recommender(pack(final, trained.data, trained.trainer.model, _logged_pairs(config, folder), figures))


def fit(
    source: Table | None = None,
    model: str | None = None,
    dataset: str | None = None,
    output: PathLike | None = None,
    test: Table | None = None,
    meta: Table | None = None,
    name: str | None = None,
    config_files: ConfigFiles = None,
    **settings: Any,
) -> Recommender:
    """Learn from a log, or from the converted `dataset`. `settings` are those of `convert` and of `run`.

    With `output` the model is saved there, and the same call resumes after a kill. With `name` the converted dataset
    is kept under it. The model's `figures` come from held-out rows; the model itself has learned from those too.
    """
    given = given_settings(model, dataset, config_files, {})
    if (source is None and "dataset" not in given) or (source is not None and dataset is not None):
        raise HetroFairError("Give either a log, or --dataset=NAME.")
    flags = {key: settings.pop(key) for key in list(settings) if key in ConvertOptions.model_fields}
    settings |= {key: flags[key] for key in ("seed", *["encoding"] * (source is None)) if key in flags}
    if source is None and (unused := [*flags.keys() - settings.keys(), *["test"] * bool(test), *["name"] * bool(name)]):
        raise HetroFairError(f"--{unused[0]} is for a log, and {dataset} is converted already. Drop it.")
    if output is not None:
        check_outputs({"output": output}, [*(source if isinstance(source, list | tuple) else [source]), test, meta])
    options = convert.checked_options(flags, test is not None)
    with _work_folder(output) as work, global_generators():
        defaults = _DEFAULTS | {"checkpoint_dir": str(work)}
        settings = {key: value for key, value in defaults.items() if key not in given} | settings
        if source is not None:
            dataset = name or _name_of(source)
            atomic.check_name(dataset)
            settings |= {} if name else {"data_path": str(work)}
            options = options.model_copy(update={"overwrite": options.overwrite or not name})
        # Bad settings must fail before a long conversion, but some defaults come from its manifest: hence two configs.
        with _quietly():
            config = build_config(model, dataset, config_files, settings)
        _check_servable(config)
        if config["result_file"]:
            check_writable(config["result_file"])
        notes, folder = {}, Path(config["data_path"])
        if source is not None:
            convert.refuse_existing(folder, options.overwrite)
            notes["conversion"] = _convert(source, test, meta, folder, options)
        folder = locate_dataset(folder, config["data_source"])
        config = build_config(model, dataset, config_files, _latest_held_out(config, folder) | settings)
        with thread_limit(config["threads"]):
            recommender = _train_twice(config, folder, notes)
        if output is not None:
            recommender.save(output)
    return recommender


@contextmanager
def _quietly() -> Iterator[None]:
    effects = logging.getLogger("recbole_hetrofair.config")
    before = effects.level
    effects.setLevel(logging.ERROR)
    try:
        yield
    finally:
        effects.setLevel(before)
