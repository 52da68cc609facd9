"""A fit on a dataset's split: choose on validation data, refit and test, and then train on all interactions."""

import gc
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from recbole_hetrofair.config.build import plain_settings, restore_config
from recbole_hetrofair.core.common.files import digest
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.common.progress import stage
from recbole_hetrofair.core.data import atomic, histories
from recbole_hetrofair.core.data.locate import dataset_digest
from recbole_hetrofair.core.data.log import Log
from recbole_hetrofair.core.reranking.terms import TrainedModel
from recbole_hetrofair.evaluation.batches import most_popular
from recbole_hetrofair.evaluation.collector import pairs_of, times_of
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.production.backtest.snapshot import InteractionRules, Snapshot
from recbole_hetrofair.production.backtest.windows import Method
from recbole_hetrofair.production.catalog.item_texts import ItemTexts
from recbole_hetrofair.production.fitting.builder import build
from recbole_hetrofair.production.fitting.components import Components
from recbole_hetrofair.production.fitting.exposure_metrics import JudgedLists, exposure_metrics
from recbole_hetrofair.production.fitting.recipe import Recipe
from recbole_hetrofair.production.fitting.records import FitOutcome, FitRecord, Judged
from recbole_hetrofair.production.serving.model_file import ModelFileData
from recbole_hetrofair.runs import results
from recbole_hetrofair.runs.named_tests import named_test_tables
from recbole_hetrofair.runs.run import train_and_test
from recbole_hetrofair.runs.trained import Trained, model_term, resuming, train_again
from recbole_hetrofair.training.protocols import ALL_ROWS

_METHOD_BY_SPLIT: dict[str, Method] = {"temporal": "latest", "date": "date", "random": "random"}
# The rating that tells the rows of histories from those that only bar an item.
_LEAST_RATING = 1.0


class _Pairs(NamedTuple):
    """Ids as text. `times` is None where there are none."""

    users: np.ndarray
    items: np.ndarray
    times: np.ndarray | None

    @classmethod
    def of(cls, table: pd.DataFrame, user: str = "user_id", item: str = "item_id", time: str = "timestamp") -> "_Pairs":
        table = table.dropna(subset=[user, item])
        times = pd.to_numeric(table[time], errors="coerce").fillna(0).to_numpy(float) if time in table else None
        return cls(table[user].to_numpy(object), table[item].to_numpy(object), times)

    def are_among(self, other: "_Pairs") -> np.ndarray:
        return pd.MultiIndex.from_arrays(self[:2]).isin(pd.MultiIndex.from_arrays(other[:2]))


def _log_of(learned: _Pairs, further: _Pairs, removed: _Pairs) -> Log:
    """`learned` and `further` make the histories. A removed pair that is not among the further ones is only barred."""
    is_barred = ~removed.are_among(further)
    parts = learned, further, _Pairs(removed.users[is_barred], removed.items[is_barred], None)
    users, user_ids = pd.factorize(np.concatenate([part.users for part in parts]))
    items, item_ids = pd.factorize(np.concatenate([part.items for part in parts]))
    ratings = np.repeat([_LEAST_RATING, _LEAST_RATING, 0.0], [len(part.users) for part in parts])
    times = None
    if learned.times is not None:
        # A barred pair's row comes last, so that it overrules the others.
        times = np.concatenate([part.times for part in parts if part.times is not None])
        times = np.pad(times, (0, len(users) - len(times)), constant_values=times.max())
    return Log(user_ids.tolist(), item_ids.tolist(), users.astype(np.int32), items.astype(np.int32), ratings, times, [])


def _method(config: RunConfig, folder: Path) -> Method:
    """Return how the test interactions were held out: by `convert`, or else by RecBole."""
    if config["benchmark_filename"]:
        origin = (atomic.read_manifest(folder) or {}).get("origin", {})
        return _METHOD_BY_SPLIT.get(origin.get("split"), "given")
    eval_args = config["eval_args"]
    if eval_args["order"] != "TO":  # RecBole's name for the order of time
        return "random"
    is_split_by_user = eval_args["group_by"] == "user" or "LS" in eval_args["split"]  # LS leaves one out
    return "latest" if is_split_by_user else "date"


def _judged(trained: Trained, folder: Path, why_not_replayed: str) -> Judged:
    users, items = pairs_of(trained.data.test.dataset)
    graph = trained.trainer.model.reranker.graph
    return Judged(
        method=_method(trained.config, folder),
        why_not_replayed=why_not_replayed,
        test_rows=len(users),
        rows_on_new_users=int(np.count_nonzero(graph.user_degree[users] == 0)),
        rows_on_new_items=int(np.count_nonzero(graph.item_degree[items] == 0)),
    )


def _log_of_dataset(trained: Trained, folder: Path) -> Log:
    """Make a log from a dataset's files, so that its users get histories as those of a log do."""
    config = trained.config
    training_set = trained.data.train.dataset
    user_ids, item_ids = trained.data.ids()
    users, items = pairs_of(training_set)
    learned = _Pairs(user_ids[users].astype(object), item_ids[items].astype(object), times_of(training_set))
    if config["benchmark_filename"]:
        # `convert` kept these apart: further interactions of histories, and pairs that a filter removed.
        further = _Pairs.of(atomic.read_beside(folder, atomic.HISTORY))
        barred = [atomic.read_beside(folder, atomic.REMOVED)]
        for table in named_test_tables(config, trained.data).values():  # never learned from, but known to the users
            barred.append(table[~_Pairs.of(table).are_among(learned)])
        removed = _Pairs.of(pd.concat(barred))
        return _log_of(learned, further=further, removed=removed)
    table = atomic.read_table(folder / f"{folder.name}.inter", config["field_separator"])
    logged = _Pairs.of(table, config["USER_ID_FIELD"], config["ITEM_ID_FIELD"], config["TIME_FIELD"])
    if learned.times is None:
        logged = logged._replace(times=None)
    # RecBole's filters by count take nothing out of a history. After one by value, only what it kept counts.
    further = learned if config["val_interval"] else logged
    return _log_of(learned, further=further, removed=logged)


def _outcome(
    trained: Trained,
    log: Log,
    rules: InteractionRules,
    catalog: ItemTexts | None,
    record: FitRecord,
    earlier: ModelFileData | None,
) -> FitOutcome:
    """Take a trained run apart into components and a recipe, and build the model from those."""
    model = trained.trainer.model.eval()
    user_ids, item_ids = trained.data.ids()
    user_codes = pd.Index(log.user_ids).get_indexer(user_ids[1:])  # without the padding
    item_codes = pd.Index(log.item_ids).get_indexer(item_ids[1:])
    snapshot = Snapshot.of(log, histories.time_order(log), rules, trained_on=(user_codes, item_codes))
    blend = model.reranker.blend(model.own_scores)
    vectors = model_term(model) if isinstance(model, GraphRecommender) and TrainedModel.name in blend.weights else None
    components = Components(snapshot=snapshot, terms=model.reranker.terms, vectors=vectors, catalog=catalog)
    recipe = Recipe.from_stored(blend.description(), {**model.reranker.values, "seed": trained.config["seed"]}, catalog)
    built = build(components, recipe, known_prices=blend.prices, earlier=earlier)
    return FitOutcome(built, components, record)


def fit_on_split(
    config: RunConfig,
    folder: Path,
    log: Log | None,
    rules: InteractionRules,
    catalog: ItemTexts | None,
    why_not_replayed: str,
    earlier: ModelFileData | None = None,
) -> FitOutcome:
    """Fit on the dataset in `folder`. `log` is what that dataset was converted from, or None if it is not at hand."""
    data_digest = dataset_digest(folder)
    texts = None
    if catalog is not None:
        data_digest = digest([data_digest, catalog.catalog.item_ids, catalog.catalog.texts, catalog.options.text_model])
        texts = catalog if catalog.has_text else None
    stage(f"Training {config['model']}, with rows held out")
    with resuming(config, data_digest) as checkpoint:
        trained, of_the_run = train_and_test(config, checkpoint, texts)
        record = FitRecord(**vars(of_the_run))
        ranking = trained.trainer.eval_collector.last_ranking
        assert ranking is not None
        assert record.training is not None
        graph = trained.trainer.model.reranker.graph
        popular = most_popular(trained.data.test, graph, max(config["topk"]))
        record.baseline = results.against_popular(trained.config, graph, ranking, popular)
        record.judged = _judged(trained, folder, why_not_replayed)
        popularity = graph.item_degree
        record.exposure = exposure_metrics(
            [JudgedLists(ranking, popularity, trained.data.ids()[1][1:].tolist())], catalog
        )
        if log is not None:
            record.data_digest = results.log_digest(log)

        best_epochs = record.training.best_epoch + 1
        final_config = restore_config(plain_settings(trained.config), epochs=best_epochs, resume=None)
        final_config[ALL_ROWS] = True
        del trained, graph
        gc.collect()  # loaders refer to themselves, and a large log must not be held twice
        stage("Training on all rows")
        trained = train_again(final_config, checkpoint, texts=texts)
    if log is None:
        log = _log_of_dataset(trained, folder)
        rules = InteractionRules(min_rating=_LEAST_RATING)
    return _outcome(trained, log, rules, catalog=catalog, record=record, earlier=earlier)
