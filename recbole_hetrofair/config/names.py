"""Model names, in any letter case."""

import functools
from pathlib import Path

import recbole

from recbole_hetrofair.core.common.errors import unknown
from recbole_hetrofair.models.registry import MODELS

RECBOLE = Path(recbole.__file__).parent


@functools.cache
def recbole_models(family: str = "*") -> dict[str, str]:
    """RecBole's own models by lower-case name, found without importing them."""
    spelt = {path.stem.lower(): path.stem for path in (RECBOLE / "properties" / "model").glob("*.yaml")}
    modules = (path.stem for path in (RECBOLE / "model").glob(f"{family}_recommender/[!_]*.py"))
    return {module: spelt.get(module, module.capitalize()) for module in modules}


def our_model(name: str) -> str | None:
    """The registered name for a spelling of one of our models or of its class."""
    for registered, model_class in MODELS.items():
        if name.lower() in (registered.lower(), model_class.__name__.lower()):
            return registered
    return None


def is_reference(model: str) -> bool:
    """Whether this is meant as `path/to/file.py:Class` or `module:Class`."""
    return ":" in model or model.endswith(".py")


def recbole_bases(model_class: type) -> list[type]:
    """The models of RecBole's that a class extends, the nearest first."""
    bases = [base for base in model_class.__mro__ if base.__module__.startswith("recbole.model.")]
    return [base for base in bases if base.__name__.lower() in recbole_models()]


def name_of_recbole_base(model_class: type) -> str:
    """For a trainer: a user's class's own name says nothing, and the model that it extends may have one."""
    return next((base.__name__ for base in recbole_bases(model_class)), "")


def model_name(name: str) -> str:
    """The name that results give a model. A user's own has that of its class, and is not imported here."""
    if is_reference(name):
        return name.rpartition(":")[2]
    found = our_model(name) or recbole_models().get(name.lower())
    if found is None:
        remedy = (
            f"Choose {', '.join(MODELS)} or one of RecBole's general recommenders, such as LightGCN. "
            "Name your own as path/to/file.py:Class."
        )
        raise unknown("model", name, [*MODELS, *recbole_models("general").values()], remedy)
    return found


class ModelName(str):
    """RecBole's scripts pass on only a model's name. This one says which class it means."""

    model_class: type
    trainer: type | None
