"""A fit on a dataset's split: choose on validation rows, refit and test, and then train on all rows."""

import gc
from pathlib import Path

import numpy as np
import pandas as pd

from recbole_hetrofair.backtest.windows import Method
from recbole_hetrofair.common.files import digest
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.common.progress import stage
from recbole_hetrofair.config.build import plain_settings, restore_config
from recbole_hetrofair.data import atomic, dataset_log, histories
from recbole_hetrofair.data.dataset_log import Pairs
from recbole_hetrofair.data.item_texts import ItemTexts
from recbole_hetrofair.data.locate import dataset_digest
from recbole_hetrofair.data.log import Log
from recbole_hetrofair.data.snapshot import RowRules, Snapshot
from recbole_hetrofair.evaluation.collector import pairs_of, times_of
from recbole_hetrofair.fitting.builder import build
from recbole_hetrofair.fitting.components import Components
from recbole_hetrofair.fitting.outcome import FitOutcome
from recbole_hetrofair.fitting.recipe import Recipe
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.reranking.terms import TrainedModel
from recbole_hetrofair.training.protocols import ALL_ROWS
from recbole_hetrofair.workflows import results
from recbole_hetrofair.workflows.records import Figures, Judged
from recbole_hetrofair.workflows.run import train_and_test
from recbole_hetrofair.workflows.trained import Trained, model_term, resuming, train_again

_METHODS: dict[str, Method] = {"temporal": "latest", "date": "date", "random": "random"}


def _method(config: RunConfig, folder: Path) -> Method:
    if config["benchmark_filename"]:
        origin = (atomic.read_manifest(folder) or {}).get("origin", {})
        return _METHODS.get(origin.get("split"), "given")
    if config["eval_args"]["order"] != "TO":
        return "random"
    return "latest" if config["eval_args"]["group_by"] == "user" or "LS" in config["eval_args"]["split"] else "date"


def _judged(trained: Trained, folder: Path, why_not_replayed: str) -> Judged:
    users, items = pairs_of(trained.data.test.dataset)
    graph = trained.trainer.model.reranker.graph
    return Judged(
        _method(trained.config, folder),
        why_not_replayed,
        test_rows=len(users),
        rows_on_new_users=int(np.count_nonzero(graph.user_degree[users] == 0)),
        rows_on_new_items=int(np.count_nonzero(graph.item_degree[items] == 0)),
    )


def _log_of_dataset(trained: Trained, folder: Path) -> Log:
    config, rows = trained.config, trained.data.train.dataset
    user_ids, item_ids = trained.data.ids()
    users, items = pairs_of(rows)
    learned = Pairs(user_ids[users].astype(object), item_ids[items].astype(object), times_of(rows))
    if config["benchmark_filename"]:
        return dataset_log.log_of(learned, *dataset_log.rows_beside(folder))
    table = atomic.read_table(folder / f"{folder.name}.inter", config["field_separator"])
    logged = Pairs.of(table, config["USER_ID_FIELD"], config["ITEM_ID_FIELD"], config["TIME_FIELD"])
    if learned.times is None:
        logged = logged._replace(times=None)
    # RecBole's filters by count take nothing out of a history. After one by value, only the rows that it kept count.
    return dataset_log.log_of(learned, learned if config["val_interval"] else logged, logged)


def _finished(trained: Trained, log: Log, rules: RowRules, catalog: ItemTexts | None, figures: Figures) -> FitOutcome:
    model = trained.trainer.model.eval()
    user_ids, item_ids = trained.data.ids()
    trained_on = pd.Index(log.user_ids).get_indexer(user_ids[1:]), pd.Index(log.item_ids).get_indexer(item_ids[1:])
    snapshot = Snapshot.of(log, histories.time_order(log), rules, trained_on)
    blend = model.reranker.blend(model.own_scores)
    vectors = model_term(model) if isinstance(model, GraphRecommender) and TrainedModel.name in blend.weights else None
    components = Components(snapshot, model.reranker.terms, vectors, catalog)
    recipe = Recipe.from_stored(blend.description(), {**model.reranker.values, "seed": trained.config["seed"]})
    return FitOutcome(build(components, recipe, known_prices=blend.prices), components, figures)


def fit_on_split(
    config: RunConfig, folder: Path, log: Log | None, rules: RowRules, catalog: ItemTexts | None, why_not_replayed: str
) -> FitOutcome:
    """`log` is what the dataset in `folder` was made from, where that is at hand."""
    data_digest = dataset_digest(folder)
    texts = None
    if catalog is not None:
        data_digest = digest([data_digest, catalog.catalog.item_ids, catalog.catalog.texts, catalog.options.text_model])
        texts = catalog if catalog.has_text else None
    stage(f"Training {config['model']}, with rows held out")
    with resuming(config, data_digest) as checkpoint:
        trained, figures = train_and_test(config, checkpoint, texts)
        ranking = trained.trainer.eval_collector.last_ranking
        assert ranking is not None
        assert figures.training is not None
        figures.baseline = results.against_popular(trained.config, trained.data, ranking)
        figures.judged = _judged(trained, folder, why_not_replayed)
        if log is not None:
            figures.data_digest = results.log_digest(log)
        final = restore_config(plain_settings(trained.config), epochs=figures.training.best_epoch + 1, resume=None)
        final[ALL_ROWS] = True
        del trained
        gc.collect()  # loaders refer to themselves, and a large log must not be held twice
        stage("Training on all rows")
        trained = train_again(final, checkpoint, texts=texts)
    if log is None:
        log = _log_of_dataset(trained, folder)
        rules = RowRules(min_rating=dataset_log.LEAST_RATING)
    return _finished(trained, log, rules, catalog, figures)
