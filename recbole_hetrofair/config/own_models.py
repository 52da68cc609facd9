"""A user's own model: its class, the YAML files beside it, and the digest by which results know its source."""

import copy
import inspect
import itertools
import logging
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from recbole.model.abstract_recommender import AbstractRecommender
from recbole.trainer import Trainer
from recbole.utils import get_model

from recbole_hetrofair.config import user_code
from recbole_hetrofair.config.names import is_reference, model_name, our_model
from recbole_hetrofair.config.own_losses import LOSS_KEYS, losses_named_again, with_each_loss, with_located_losses
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import digest
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.registry import LOSS_SOURCE_KEY
from recbole_hetrofair.models.registry import MODELS

logger = logging.getLogger(__name__)

# The setting that holds `OwnModel.digest`. Only the runs of a user's own model have it.
SOURCE_KEY = "model_source"
SOURCE_KEYS = (SOURCE_KEY, LOSS_SOURCE_KEY)
# The settings that can name the user's code.
CODE_KEYS = ("model", *LOSS_KEYS)
CONFIG_LOOKUP = re.compile(r"""config\[["'](\w+)["']\]""")
# These decide which defaults apply, so they cannot be defaults themselves.
_KEYS_OF_A_RUN = {"model", "dataset", "data_path", "preset", "config_files", "resume"}


@dataclass(frozen=True)
class OwnModel:
    """All that a run needs of the model, so that a worker can do without its files."""

    model_class: Any
    reference: str
    digest: str  # of its source and its settings file
    settings: dict[str, Any]
    search_space: dict[str, Any]
    keys_read: frozenset[str]
    trainer: type | None

    @property
    def name(self) -> str:
        return self.model_class.__name__

    def __str__(self) -> str:
        return self.reference

    def defaults(self, dataset: str) -> dict[str, Any]:
        settings = copy.deepcopy(self.settings)
        by_dataset = settings.pop("by_dataset", {})
        return settings | by_dataset.get(dataset, {})


# A built-in model's name, `path/to/file.py:Class`, `module:Class`, or a class.
ModelChoice: TypeAlias = str | type | OwnModel

# The models that the user has named in this process, by digest. Stored settings can refer to these and to no others.
_NAMED: dict[str, OwnModel] = {}


def _read_settings(path: Path) -> dict[str, Any]:
    settings = properties.read_yaml(path)
    by_dataset = settings.get("by_dataset", {})
    if not isinstance(by_dataset, dict) or not all(isinstance(entry, dict) for entry in by_dataset.values()):
        raise HetroFairError(f"{path}: by_dataset must give settings for each dataset, as in ml-100k: {{epochs: 9}}.")
    if misplaced := sorted(_KEYS_OF_A_RUN & set(settings).union(*by_dataset.values())):
        raise HetroFairError(
            f"{path} holds a model's defaults, and {misplaced[0]} is none. Give it as a flag or in --config_files."
        )
    return settings


def _wherever_they_lie(settings: dict[str, Any]) -> dict[str, Any]:
    return with_each_loss(settings, lambda loss: str(loss).rpartition(":")[2])


def _own_trainer(model_class: type) -> type | None:
    """RecBole's way to name a model's trainer is MineTrainer for Mine. This looks for one beside a user's class."""
    name = f"{model_class.__name__}Trainer"
    found = getattr(sys.modules.get(model_class.__module__), name, None)
    if found is not None and not (inspect.isclass(found) and issubclass(found, Trainer)):
        raise HetroFairError(f"{name} would train {model_class.__name__}, but is no subclass of RecBole's Trainer.")
    return found


def _describe(model_class: type) -> OwnModel:
    settings: dict[str, Any] = {}
    for base in reversed(model_class.__mro__):
        if user_code.is_users(base.__module__) and (path := user_code.file_beside(base, ".yaml")):
            settings |= with_located_losses(_read_settings(path), path.parent)
    search_file = user_code.file_beside(model_class, ".search.yaml")
    texts = user_code.source_texts(model_class)
    return OwnModel(
        model_class=model_class,
        reference=user_code.reference_to(model_class),
        digest=digest([model_class.__name__, texts, repr(_wherever_they_lie(settings))]),
        settings=settings,
        search_space=properties.read_yaml(search_file) if search_file else {},
        keys_read=frozenset(key for text in texts for key in CONFIG_LOOKUP.findall(text)),
        trainer=_own_trainer(model_class),
    )


def resolve_model(model: ModelChoice) -> str | OwnModel:
    """Return a built-in model's name, or the user's own model. Only what the user has given may be passed here."""
    if isinstance(model, str) and not is_reference(model):
        return model
    if not isinstance(model, OwnModel):
        found = user_code.import_class(model, AbstractRecommender) if isinstance(model, str) else model
        is_model = inspect.isclass(found) and issubclass(found, AbstractRecommender) and hasattr(found, "type")
        if not isinstance(found, type) or not is_model:
            name = model if isinstance(model, str) else getattr(model, "__name__", f"This {type(model).__name__}")
            raise HetroFairError(
                f"{name} is not a recommender class. Name a subclass of RecBole's GeneralRecommender, or of "
                "recbole_hetrofair.GraphRecommender."
            )
        if found in MODELS.values() or found.__module__.startswith("recbole.model."):
            return model_name(found.__name__)
        model = _describe(found)
    _NAMED[model.digest] = model
    return model


def own_model_of(config: object) -> OwnModel | None:
    return getattr(config, "own_model", None)


def _not_named(name: str) -> HetroFairError:
    return HetroFairError(
        f"{name} is not a built-in model, and a checkpoint never imports code by itself. "
        f"Name it again: --model=path/to/file.py:{name}"
    )


def model_in(settings: Mapping[str, Any]) -> str | OwnModel:
    """Return the model that stored settings refer to. This imports nothing."""
    if settings.get(SOURCE_KEY) is None:
        return settings["model"]
    if settings[SOURCE_KEY] not in _NAMED:
        raise _not_named(settings["model"])
    return _NAMED[settings[SOURCE_KEY]]


def _model_named_again(stored: Mapping[str, Any], model: ModelChoice | None) -> dict[str, Any]:
    name = stored["model"]
    given = None if model is None else resolve_model(model)
    if not isinstance(given, OwnModel):
        if stored.get(SOURCE_KEY) is not None:
            raise _not_named(name)
        if given is not None and (our_model(given) or given).lower() != name.lower():
            raise HetroFairError(f"The checkpoint was trained with model={name!r}, not {given!r}. Drop --model.")
        return dict(stored)
    if given.name != name:
        raise HetroFairError(f"The checkpoint was trained with {name}, not {given.name}. Correct --model.")
    if stored.get(SOURCE_KEY) not in (None, given.digest):
        logger.warning("The source or the YAML file of %s has changed since this checkpoint was written.", name)
    return {**stored, SOURCE_KEY: given.digest}


def named_again(stored: Mapping[str, Any], changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a checkpoint's settings, bound to the code that the user names for it now; and the other changes."""
    settings = _model_named_again(stored, changes.get("model"))
    losses = {key: changes[key] for key in LOSS_KEYS if changes.get(key) is not None}
    model = model_in(settings)
    if isinstance(model, OwnModel):  # its YAML file may name them
        of_the_model = model.defaults(settings["dataset"])
        is_trained_with = {
            key: value for key, value in _wherever_they_lie(of_the_model).items() if value == stored.get(key)
        }
        losses = {key: of_the_model[key] for key in LOSS_KEYS if key in is_trained_with} | losses
    if "aux_loss" in settings:  # only our graph models have parts
        return losses_named_again(settings, losses), {key: changes[key] for key in changes.keys() - set(CODE_KEYS)}
    return settings, {key: value for key, value in changes.items() if key != "model"}


def _is_known_to_recbole(name: str) -> bool:
    try:
        get_model(name)
    except HetroFairError:
        return False
    return True


def classes_defined_for(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Return the model and the losses of a checkpoint as the classes that this program has defined or imported."""

    def defined(name: str, kind: type) -> type:
        found = user_code.defined_class(name, kind)
        if found is None:
            raise HetroFairError(f"A checkpoint never imports code by itself. Import your class {name} first.")
        return found

    sources = stored.get(LOSS_SOURCE_KEY) or {}
    losses = {key: stored[key] for key in LOSS_KEYS} if sources else {}
    classes = with_each_loss(losses, lambda name: defined(name, Loss) if name in sources else name)
    if stored.get(SOURCE_KEY) is not None or not _is_known_to_recbole(stored["model"]):
        classes["model"] = defined(stored["model"], AbstractRecommender)
    return classes


def computes_own_loss(model_class: type) -> bool:
    """Whether a user's `calculate_loss` takes the place of its base class's, and does not add to it."""
    owners = [base for base in model_class.__mro__ if "calculate_loss" in vars(base)]
    users_owners = itertools.takewhile(lambda owner: user_code.is_users(owner.__module__), owners)
    return not all(user_code.has_method_that_uses(owner, "calculate_loss") for owner in users_owners)
