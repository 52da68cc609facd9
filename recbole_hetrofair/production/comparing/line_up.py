"""From the names of models to contenders, each with its own config."""

import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from recbole.trainer import Trainer
from recbole.trainer.trainer import TraditionalTrainer
from recbole.utils import ModelType, get_model

from recbole_hetrofair.config.build import CommandConfig, ConfigFiles, build_config
from recbole_hetrofair.config.files import config_file_list, read_config_files
from recbole_hetrofair.config.keys import known_keys
from recbole_hetrofair.config.method_settings import refuse_unused_settings
from recbole_hetrofair.config.names import model_name
from recbole_hetrofair.config.own_models import resolve_model
from recbole_hetrofair.config.parts import PART_KEYS, describe_method, ranks_by_dot_products
from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.common.progress import stage
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.registry import STAND_INS, is_ours
from recbole_hetrofair.production.backtest.contenders import Contender, Lists, Past
from recbole_hetrofair.production.backtest.folds import Fold, Judging, folds
from recbole_hetrofair.production.backtest.windows import Plan
from recbole_hetrofair.production.comparing.recbole_contender import DATASET_NAME, DATASET_SETTINGS, RecBoleContender
from recbole_hetrofair.production.fitting.contender import ModelContender
from recbole_hetrofair.production.fitting.learner import Learner
from recbole_hetrofair.production.fitting.request import LIFTS
from recbole_hetrofair.training.pipeline import recbole_trainer
from recbole_hetrofair.training.trainer import ResumableTrainer

Model = str | type


class Timed:
    """A contender with the CPU time that it has taken."""

    def __init__(self, contender: Contender, seconds: float = 0.0) -> None:
        self._contender = contender
        self.seconds = seconds

    def fit(self, past: Past) -> None:
        started = time.process_time()
        self._contender.fit(past)
        self.seconds += time.process_time() - started

    def lists(self, users: Sequence[str], k: int) -> Lists:
        started = time.process_time()
        lists = self._contender.lists(users, k)
        self.seconds += time.process_time() - started
        return lists


def _trains_as_in_a_fit(config: RunConfig) -> bool:
    """Any other model gives its lists through RecBole's interface, as in a run."""
    if issubclass(config.model_class, GraphRecommender):
        return ranks_by_dot_products(config)
    return is_ours(config.model_class)


class Configs:
    """Each model gets those of the settings that it knows, and the config files that name no other model."""

    def __init__(self, settings: Mapping[str, Any], config_files: ConfigFiles, work: Path) -> None:
        self._settings = settings
        self._config_files = config_files
        self._work = work
        self._configs: list[RunConfig] = []

    def _files_for(self, name: str) -> list[str]:
        files = []
        for file in config_file_list(self._config_files):
            named = read_config_files([file]).get("model")
            if named is None or model_name(str(named)) == name:
                files.append(str(file))
        return files

    def _build(self, model: Model, settings: dict[str, Any], with_tuned_files: bool) -> RunConfig:
        resolved = resolve_model(model)
        model_class = get_model(resolved) if isinstance(resolved, str) else resolved.model_class
        name = model_name(str(resolved))
        files = self._files_for(name if with_tuned_files else "")
        if model_class.type != ModelType.SEQUENTIAL:
            return build_config(resolved, DATASET_NAME, files, settings, one_of_several=True)
        try:
            return CommandConfig(resolved, DATASET_NAME, files, settings)
        except ValueError as error:
            raise HetroFairError(f"{name} cannot be set up: {error}") from error

    def of(self, model: Model, with_tuned_files: bool = True) -> RunConfig:
        folder = str(self._work / str(len(self._configs) + 1))
        own: dict[str, Any] = {"data_path": folder, "checkpoint_dir": folder, "tensorboard": False}
        own |= {key: self._settings[key] for key in ("metrics", "topk") if key in self._settings}
        plain = self._build(model, dict(own), with_tuned_files)
        if issubclass(plain.model_class, GraphRecommender) or plain["model"] in STAND_INS:
            # The parts decide which class it is, and which further settings it has.
            own |= {key: self._settings[key] for key in PART_KEYS if key in self._settings}
            plain = self._build(model, dict(own), with_tuned_files)
        own |= {"preset": "fair", "fair_lifts": list(LIFTS)} if _trains_as_in_a_fit(plain) else DATASET_SETTINGS
        known = known_keys(self._build(model, dict(own), with_tuned_files))
        given = {key: value for key, value in self._settings.items() if key in known}
        self._configs.append(self._build(model, own | given, with_tuned_files))
        return self._configs[-1]

    def refuse_unknown_settings(self, unjudged: Sequence[RunConfig] = ()) -> None:
        """`unjudged` are configs that were built and will train no contender."""
        judged = [config for config in self._configs if config not in unjudged]
        known = {key for config in judged or self._configs for key in known_keys(config)}
        for key in sorted(self._settings.keys() - known):
            raise unknown("setting", key, known, "None of the compared models has it.")
        refuse_unused_settings(self._settings, judged)


def check_comparable(config: RunConfig) -> None:
    if recbole_trainer(config) not in (Trainer, TraditionalTrainer, ResumableTrainer):
        raise HetroFairError(
            f"{config['model']} needs a trainer of its own, which `compare` cannot drive. Leave it out."
        )


class _OursAlone:
    """One of our models without other terms or prices. It trains through the validation windows, as in a fit."""

    def __init__(self, config: RunConfig, validation: Sequence[Fold]) -> None:
        self._learner = Learner(config, catalog=None, follows_time=False)
        self._validation = validation

    def fit(self, past: Past) -> None:
        for fold in self._validation:
            self._learner.learn(fold.past.snapshot)
        self._validation = ()
        recipe = self._learner.starting_recipe(self._learner.learn(past.snapshot))
        self._model = ModelContender(self._learner, recipe.of_one_term(self._learner.constraints.own_terms[0]))
        self._model.fit(past)

    def lists(self, users: Sequence[str], k: int) -> Lists:
        return self._model.lists(users, k)


class LineUp:
    """Makes the contenders for one plan."""

    def __init__(self, plan: Plan, judging: Judging) -> None:
        self._plan = plan
        self._judging = judging

    @cached_property
    def validation_folds(self) -> list[Fold]:
        return list(folds(self._plan, self._plan.validation, self._judging))

    def model_alone(self, config: RunConfig) -> Contender:
        if not self._plan.validation:
            raise HetroFairError(f"Too few users return before --since to train {config['model']}. Give a later date.")
        if trained_as := describe_method(config):
            stage(f"{config['model']} is trained as: {trained_as}")
        if _trains_as_in_a_fit(config):
            return _OursAlone(config, self.validation_folds)
        return RecBoleContender(config, self.validation_folds[-1])
