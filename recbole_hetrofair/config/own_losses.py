"""A user's own losses: from the ways to name one, to the names and the digests that a run's settings hold."""

import inspect
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from recbole_hetrofair.config import user_code
from recbole_hetrofair.config.names import is_reference
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.files import digest
from recbole_hetrofair.core.common.interfaces import Lookup
from recbole_hetrofair.core.common.settings import Settings, texts_of
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.registry import AUX_LOSSES, LOSS_SOURCE_KEY, LOSSES, OWN_LOSSES

logger = logging.getLogger(__name__)

LOSS_KEYS = ("loss_type", "aux_loss")


@dataclass(frozen=True)
class OwnLoss:
    """All that a run needs of the loss, so that a worker can do without its files."""

    loss_class: Any
    reference: str
    digest: str  # of its source
    search_space: dict[str, Any]

    @property
    def name(self) -> str:
        return self.loss_class.__name__

    def __str__(self) -> str:
        return self.reference


# A built-in loss's name, `path/to/file.py:Class`, `module:Class`, or a class.
LossChoice: TypeAlias = str | type | OwnLoss

# The losses that the user has named in this process, by digest. Stored settings can refer to these and to no others.
_NAMED: dict[str, OwnLoss] = {}
# On a worker: what each reference meant to the driver.
RECEIVED: dict[str, OwnLoss] = {}


def _choices(key: str, value: Any) -> list[Any]:
    if value is None:
        return []
    if key == "aux_loss" and isinstance(value, str):
        return texts_of(value)
    return list(value) if key == "aux_loss" and isinstance(value, list | tuple) else [value]


def _describe(loss_class: Any) -> OwnLoss:
    if not (inspect.isclass(loss_class.Settings) and issubclass(loss_class.Settings, Settings)):
        raise HetroFairError(f"{loss_class.__name__}.Settings must be a subclass of recbole_hetrofair.LossSettings.")
    search_file = user_code.file_beside(loss_class, ".search.yaml")
    # A class without a file has its settings' defaults in no text.
    defaults = {name: repr(field.default) for name, field in loss_class.Settings.model_fields.items()}
    return OwnLoss(
        loss_class=loss_class,
        reference=user_code.reference_to(loss_class),
        digest=digest([loss_class.__name__, user_code.source_texts(loss_class), defaults]),
        search_space=properties.read_yaml(search_file) if search_file else {},
    )


def resolve_loss(key: str, choice: Any) -> str | OwnLoss:
    """Return a built-in loss's name, or the user's own loss. Only what the user has given may be passed here."""
    built_in: Mapping[str, type] = LOSSES if key == "loss_type" else AUX_LOSSES
    for name, loss_class in built_in.items():
        if choice is loss_class or (isinstance(choice, str) and choice.lower() == name.lower()):
            return name
    found = choice
    if isinstance(choice, str):
        if not is_reference(choice):
            raise unknown(key, choice, built_in, f"Choose {', '.join(built_in)}, or your own as path/to/file.py:Class.")
        found = RECEIVED.get(choice) or user_code.import_class(choice, Loss)
    if not isinstance(found, OwnLoss):
        if not (inspect.isclass(found) and issubclass(found, Loss)):
            raise HetroFairError(f"{key}={choice!r} is refused: name a loss, or a subclass of recbole_hetrofair.Loss.")
        found = _describe(found)
    _NAMED[found.digest] = found
    OWN_LOSSES[found.digest] = found.loss_class
    return found


def resolved_losses(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the given ones of `loss_type` and `aux_loss`, as built-in names and own losses."""
    sources = settings.get(LOSS_SOURCE_KEY) or {}

    def resolved(key: str, choice: Any) -> str | OwnLoss:
        is_bound = isinstance(choice, str) and sources.get(choice) in _NAMED
        return _NAMED[sources[choice]] if is_bound else resolve_loss(key, choice)

    found: dict[str, Any] = {}
    if "loss_type" in settings:
        found["loss_type"] = resolved("loss_type", settings["loss_type"])
    if "aux_loss" in settings:
        found["aux_loss"] = [resolved("aux_loss", each) for each in _choices("aux_loss", settings["aux_loss"])] or None
    return found


def _all_choices(settings: Mapping[str, Any]) -> Iterator[Any]:
    return (choice for key in LOSS_KEYS for choice in _choices(key, settings.get(key)))


def own_losses_by_reference(settings: Mapping[str, Any]) -> dict[str, OwnLoss]:
    """Return the user's losses among the settings, by the text that names each there."""
    pairs = zip(_all_choices(settings), _all_choices(resolved_losses(settings)), strict=True)
    return {str(choice): loss for choice, loss in pairs if isinstance(loss, OwnLoss)}


def own_losses_of(config: Lookup) -> list[OwnLoss]:
    return [_NAMED[source] for source in (config[LOSS_SOURCE_KEY] or {}).values()]


def with_each_loss(settings: Mapping[str, Any], change: Any) -> dict[str, Any]:
    """Return the settings with this function applied to each loss that they name."""
    changed = dict(settings)
    if settings.get("loss_type") is not None:
        changed["loss_type"] = change(settings["loss_type"])
    if settings.get("aux_loss") is not None:
        changed["aux_loss"] = list(map(change, _choices("aux_loss", settings["aux_loss"])))
    return changed


def with_located_losses(settings: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """For a file's settings, whose losses are looked for beside it first."""
    return with_each_loss(settings, lambda loss: user_code.located(loss, folder) if isinstance(loss, str) else loss)


def names_a_file(settings: Mapping[str, Any]) -> bool:
    return any(isinstance(choice, str) and is_reference(choice) for choice in _all_choices(settings))


def bound_losses(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the given ones of `loss_type` and `aux_loss` as names, with the digests of the user's own."""
    resolved = resolved_losses(settings)
    bound = with_each_loss(resolved, lambda loss: loss.name if isinstance(loss, OwnLoss) else loss)
    names = list(_all_choices(bound))
    if repeated := [name for name in names if names.count(name) > 1]:
        raise HetroFairError(f"Two of the losses are named {repeated[0]}. Drop one, or rename its class.")
    sources = {loss.name: loss.digest for loss in _all_choices(resolved) if isinstance(loss, OwnLoss)}
    return bound | ({LOSS_SOURCE_KEY: sources} if sources or LOSS_SOURCE_KEY in settings else {})


def losses_named_again(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a checkpoint's settings, bound to the losses that the user names for it now."""
    bound = bound_losses(given)
    sources = bound.pop(LOSS_SOURCE_KEY, {})
    for key, names in bound.items():
        if names != stored.get(key):
            raise HetroFairError(f"The checkpoint was trained with {key}={stored.get(key)}, not {names}. Correct it.")
    for name, source in (stored.get(LOSS_SOURCE_KEY) or {}).items():
        if name not in sources:
            key = "loss_type" if name == stored["loss_type"] else "aux_loss"
            raise HetroFairError(
                f"{name} is not a built-in loss, and a checkpoint never imports code by itself. "
                f"Name it again: --{key}=path/to/file.py:{name}"
            )
        if sources[name] != source:
            logger.warning("The source of %s has changed since this checkpoint was written.", name)
    return {**stored, LOSS_SOURCE_KEY: sources} if sources else dict(stored)
