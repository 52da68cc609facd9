"""The losses by name, and which of them a run's settings ask for."""

import inspect
from collections import ChainMap
from collections.abc import Callable
from typing import Any, TypeVar

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import Lookup, RunConfig
from recbole_hetrofair.models.losses.base import AuxLoss, Loss
from recbole_hetrofair.models.losses.bpr import BPRLoss
from recbole_hetrofair.models.losses.softmax import SoftmaxLoss

# The files of methods/ add theirs, with `built_in`.
LOSSES: dict[str, type[Loss]] = {"BPR": BPRLoss, "softmax": SoftmaxLoss}
AUX_LOSSES: dict[str, type[AuxLoss]] = {}
# The users' own losses that this process knows, by the digest of their source.
OWN_LOSSES: dict[str, type[Loss]] = {}
# The setting that holds that digest for the name of each own loss in a run.
LOSS_SOURCE_KEY = "loss_source"

# Every paper has its own use for these names. Where the user's code declares one, it switches nothing of ours on.
_COMMON_NAMES = ("alpha", "beta", "gamma")


SomeLoss = TypeVar("SomeLoss", bound=Loss)


def built_in(name: str) -> Callable[[type[SomeLoss]], type[SomeLoss]]:
    """Give a loss this name, for `loss_type` or `aux_loss`."""

    def register(loss_class: type[SomeLoss]) -> type[SomeLoss]:
        by_name: dict[str, Any] = AUX_LOSSES if issubclass(loss_class, AuxLoss) else LOSSES
        by_name[name] = loss_class
        return loss_class

    return register


def named_losses(settings: Lookup) -> dict[str, type[Loss]]:
    """Return the losses that `loss_type` and `aux_loss` name, the main one first."""
    sources = (LOSS_SOURCE_KEY in settings and settings[LOSS_SOURCE_KEY]) or {}
    found = {}
    for key, names in (("loss_type", [settings["loss_type"]]), ("aux_loss", settings["aux_loss"] or [])):
        built_in = LOSSES if key == "loss_type" else AUX_LOSSES
        for name in names:
            loss_class = OWN_LOSSES.get(sources[name]) if name in sources else built_in.get(name)
            if loss_class is None:
                raise HetroFairError(
                    f"{name} is not a built-in loss, and stored settings never import code by themselves. "
                    f"Name it again: --{key}=path/to/file.py:{name}"
                )
            found[name] = loss_class
    return found


def losses_of(config: RunConfig) -> dict[str, type[Loss]]:
    """Return all losses of a run, with those that a setting switches on."""
    losses = named_losses(config)
    for name, loss_class in AUX_LOSSES.items():
        if loss_class.switched_on_by and our_setting(config, loss_class.switched_on_by):
            losses.setdefault(name, loss_class)
    return losses


def _common_names_in(*settings_classes: type) -> set[str]:
    bases = [base for settings_class in settings_classes for base in settings_class.__mro__]
    users_classes = [base for base in bases if not base.__module__.startswith("recbole_hetrofair.")]
    return {name for base in users_classes for name in inspect.get_annotations(base) if name in _COMMON_NAMES}


def _names_of_own_losses(config: RunConfig) -> set[str]:
    return _common_names_in(*(loss.Settings for loss in named_losses(config).values()))


def names_of_own_model(config: RunConfig) -> set[str]:
    """Return the common names that the user's graph model declares, or reads from the config."""
    own_model = getattr(config, "own_model", None)
    read = set() if own_model is None else own_model.keys_read.intersection(_COMMON_NAMES)
    return _common_names_in(config.model_class.settings_class) | read


def own_names(config: RunConfig) -> set[str]:
    return names_of_own_model(config) | _names_of_own_losses(config)


def our_setting(config: RunConfig, name: str) -> Any:
    """Return a graph model's setting as our parts see it."""
    return properties.load("model", "shared")[name] if name in own_names(config) else config[name]


def backbone_settings(config: RunConfig) -> Lookup:
    """Return the settings without the values that are meant for the user's losses, which have their own limits."""
    return ChainMap({name: our_setting(config, name) for name in _names_of_own_losses(config)}, config)  # type: ignore[arg-type]
