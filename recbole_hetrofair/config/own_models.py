"""A user's own model: its class, the YAML files beside it, and the digest by which results know its source."""

import copy
import inspect
import logging
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from recbole.model.abstract_recommender import AbstractRecommender

from recbole_hetrofair.config import user_code
from recbole_hetrofair.config.names import is_reference, model_name, our_model
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import digest
from recbole_hetrofair.models.registry import MODELS

logger = logging.getLogger(__name__)

# The setting that holds `OwnModel.digest`. Only the runs of a user's own model have it.
SOURCE_KEY = "model_source"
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

    @property
    def name(self) -> str:
        return self.model_class.__name__

    def __str__(self) -> str:
        return self.reference

    @property
    def relative_reference(self) -> str:
        """From the working folder, for a config file that is to work on other machines too."""
        place = Path(self.reference.rpartition(":")[0])
        if place.anchor != Path.cwd().anchor:  # a module, or a file on another drive
            return self.reference
        return f"{Path(os.path.relpath(place)).as_posix()}:{self.name}"

    def defaults(self, dataset: str) -> dict[str, Any]:
        settings = copy.deepcopy(self.settings)
        by_dataset = settings.pop("by_dataset", {})
        return settings | by_dataset.get(dataset, {})


# A built-in model's name, `path/to/file.py:Class`, `module:Class`, or a class.
ModelChoice: TypeAlias = str | type | OwnModel

# The models that the user has named in this process, by digest. Stored settings can refer to these and to no others.
_NAMED: dict[str, OwnModel] = {}


def _file_beside(model_class: type, suffix: str) -> Path | None:
    """Named after the class, or else after its file. A script's namesake may be anything, such as its study."""
    file = user_code.file_of(model_class.__module__)
    if file is None:
        return None
    stems = [model_class.__name__] if model_class.__module__ == "__main__" else [model_class.__name__, file.stem]
    candidates = [file.with_name(stem + suffix) for stem in stems]
    return next(filter(Path.is_file, candidates), None)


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


def _describe(model_class: type) -> OwnModel:
    settings: dict[str, Any] = {}
    for base in reversed(model_class.__mro__):
        if user_code.is_users(base.__module__) and (path := _file_beside(base, ".yaml")):
            settings |= _read_settings(path)
    search_file = _file_beside(model_class, ".search.yaml")
    texts = user_code.source_texts(model_class)
    return OwnModel(
        model_class=model_class,
        reference=user_code.reference_to(model_class),
        digest=digest([model_class.__name__, texts, repr(settings)]),
        settings=settings,
        search_space=properties.read_yaml(search_file) if search_file else {},
        keys_read=frozenset(key for text in texts for key in CONFIG_LOOKUP.findall(text)),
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


def named_again(stored: Mapping[str, Any], model: ModelChoice | None) -> dict[str, Any]:
    """Return a checkpoint's settings, bound to the model that the user names for it now."""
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


def located(model: str, folder: Path) -> str:
    """Return the model with its file looked for in `folder` first, and then in the working folder."""
    place, _, name = model.rpartition(":")
    return f"{folder / place}:{name}" if place.endswith(".py") and (folder / place).is_file() else model
