"""A fit on a dataset's split: choose on validation rows, refit and test, and then train on all rows."""

import gc
from pathlib import Path

import numpy as np
import pandas as pd

from recbole_hetrofair.common.files import digest
from recbole_hetrofair.common.interfaces import RunConfig
from recbole_hetrofair.common.progress import stage
from recbole_hetrofair.config.build import plain_settings, restore_config
from recbole_hetrofair.data import atomic, dataset_log, histories
from recbole_hetrofair.data.dataset_log import Pairs
from recbole_hetrofair.data.locate import dataset_digest
from recbole_hetrofair.data.log import Log
from recbole_hetrofair.data.snapshot import RowRules, Snapshot
from recbole_hetrofair.evaluation.collector import pairs_of, times_of
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.reranking.terms import TrainedModel
from recbole_hetrofair.training.protocols import ALL_ROWS
from recbole_hetrofair.workflows import results
from recbole_hetrofair.workflows.draft import Draft
from recbole_hetrofair.workflows.item_texts import ItemTexts
from recbole_hetrofair.workflows.records import Figures, Judged, Method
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


def _draft(trained: Trained, log: Log, rules: RowRules) -> Draft:
    model = trained.trainer.model.eval()
    user_ids, item_ids = trained.data.ids()
    trained_on = pd.Index(log.user_ids).get_indexer(user_ids[1:]), pd.Index(log.item_ids).get_indexer(item_ids[1:])
    snapshot = Snapshot.of(log, histories.time_order(log), rules, trained_on)
    blend = model.reranker.blend(model.own_scores)
    vectors = model_term(model) if isinstance(model, GraphRecommender) and TrainedModel.name in blend.weights else None
    model.reranker.terms.change(settings={**model.reranker.values, "seed": trained.config["seed"]})
    prices = {} if blend.prices is None else {"prices": blend.prices}
    return Draft(snapshot, model.reranker.terms, vectors, blend.description(), prices)


def fit_on_split(
    config: RunConfig, folder: Path, log: Log | None, rules: RowRules, texts: ItemTexts | None, why_not_replayed: str
) -> tuple[Draft, Figures]:
    """`log` is what the dataset in `folder` was made from, where that is at hand."""
    data_digest = dataset_digest(folder)
    if texts is not None:
        data_digest = digest([data_digest, texts.catalog.item_ids, texts.catalog.texts, texts.options.text_model])
        texts = texts if texts.has_text else None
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
        return _draft(trained, _log_of_dataset(trained, folder), RowRules(dataset_log.LEAST_RATING)), figures
    return _draft(trained, log, rules), figures
