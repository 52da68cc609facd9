"""A run's method as its parts: which losses it names, their defaults, whether they fit together, and their names."""

from collections.abc import Mapping
from typing import Any

from recbole_hetrofair.config.own_losses import names_a_file
from recbole_hetrofair.config.own_models import computes_own_loss
from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.interfaces import RunConfig
from recbole_hetrofair.core.common.settings import Settings
from recbole_hetrofair.models.base import GraphRecommender, GraphSettings
from recbole_hetrofair.models.lightgcn import LightGCNSettings
from recbole_hetrofair.models.losses.base import Loss
from recbole_hetrofair.models.losses.registry import (
    AUX_LOSSES,
    LOSS_SOURCE_KEY,
    LOSSES,
    losses_of,
    named_losses,
    our_setting,
)

_SWITCHES = [loss.switched_on_by for loss in AUX_LOSSES.values() if loss.switched_on_by]
# Each of these asks for a part. So does a preset that only changes the training.
_ASKING_IF_SET = (
    "item_bias",
    *_SWITCHES,
    *sorted(LightGCNSettings.model_fields.keys() - GraphSettings.model_fields.keys()),
)
PART_KEYS = ("loss_type", "aux_loss", *_ASKING_IF_SET)
# RecBole's own models take these values of `loss_type`, and its scripts often set them for all models.
_LOSSES_OF_RECBOLE = ("BPR", "CE")


def names_a_loss_of_ours(given: Mapping[str, Any]) -> bool:
    """Whether `loss_type` can only be meant for this plugin."""
    loss = given.get("loss_type")
    is_built_in = isinstance(loss, str) and loss in LOSSES and loss not in _LOSSES_OF_RECBOLE
    return is_built_in or (isinstance(loss, type) and issubclass(loss, Loss))


def asks_for_a_part(given: Mapping[str, Any]) -> bool:
    has_loss = given.get("loss_type") not in (None, "CE")
    return has_loss or "aux_loss" in given or any(given.get(key) for key in _ASKING_IF_SET)


def refuse_losses_by_file(given: Mapping[str, Any]) -> None:
    """RecBole's own Config may be given a stored file's settings, which must not run code."""
    if names_a_file(given):
        raise HetroFairError("A loss's file is not imported here. Pass the class itself, or use `hetrofair run`.")


def declared_defaults(settings_class: type[Settings]) -> dict[str, Any]:
    fields = settings_class.model_fields.items()
    return {name: field.get_default(call_default_factory=True) for name, field in fields if not field.is_required()}


def loss_defaults(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the defaults of the built-in losses that these settings name, and those of the user's own."""
    built_in: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for name, loss in named_losses(settings).items():
        defaults = own if name in (settings.get(LOSS_SOURCE_KEY) or {}) else built_in
        defaults |= declared_defaults(loss.Settings)
    return built_in, own


def loss_keys(config: RunConfig) -> set[str]:
    """Return the settings of the run's losses. Only our graph models have any."""
    if not issubclass(config.model_class, GraphRecommender):
        return set()
    return {key for loss in named_losses(config).values() for key in loss.Settings.model_fields}


def refuse_shared_names(config: RunConfig, taken: set[str]) -> None:
    """One flag must not set two things. `taken` are the run's settings that no loss may declare."""
    owners = dict.fromkeys(taken, f"{config['model']} or the run")
    defaults: dict[str, Any] = {}
    for name, loss in named_losses(config).items():
        for key, field in loss.Settings.model_fields.items():
            # Several losses may give a setting of all graph models the same default.
            agrees = (
                key in GraphSettings.model_fields.keys() - taken
                and defaults.setdefault(key, field.default) == field.default
            )
            if key in owners and not agrees:
                raise HetroFairError(
                    f"{key} is a setting of both {name} and {owners[key]}. Rename it, as in {name.lower()}_{key}."
                )
            owners[key] = name


def draws_own_batches(config: RunConfig) -> bool:
    """Every other way of sampling stays with RecBole's loader."""
    sampling = config["train_neg_sample_args"]
    plain = sampling["distribution"] == "none" or (sampling["distribution"], sampling["sample_num"]) == ("uniform", 1)
    return plain and not sampling["dynamic"] and config["single_spec"] and not config["transform"]


def ranks_by_dot_products(config: RunConfig) -> bool:
    """For a graph model, before any re-ranking."""
    is_adjusted = any(loss.overrides("adjusted_scores") for loss in losses_of(config).values())
    return not is_adjusted and not config.model_class.has_own_scoring()


def _check_layers(config: RunConfig) -> None:
    for name, loss in losses_of(config).items():
        if loss.needs_layers and not config["n_layers"]:
            raise HetroFairError(
                f"{name} works on the backbone's layers, and {config['model']} has none here. "
                "Use a graph backbone with n_layers of 1 or more."
            )
        if loss.needs_layers and not config.model_class.offers_layers():
            raise HetroFairError(
                f"{name} runs the backbone layer by layer, and {config['model']} has outputs of its own. "
                "Give it a method layer(k, h) too."
            )


def _check_negatives(config: RunConfig) -> None:
    losses = losses_of(config)
    for group in ("negatives", "shared_negatives"):
        needing = [name for name, loss in losses.items() if getattr(loss, f"needs_{group}")]
        method = f"draw_{group}"
        for name, loss in losses.items():
            if loss.overrides(method) and needing[:1] != [name]:
                raise HetroFairError(
                    f"{name}.{method} would not be called: only the first loss with needs_{group} draws them. "
                    "Draw in its forward instead."
                )
        if needing and group == "negatives" and config["train_neg_sample_args"]["distribution"] == "none":
            raise HetroFairError(
                f"The loss {needing[0]} needs negatives. "
                "Give --train_neg_sample_args='{distribution: uniform, sample_num: 1}'."
            )


def _check_scoring(config: RunConfig) -> None:
    """RecBole ranks all items by `full_sort_predict`, and a sample by `predict`."""
    has_own_rows = config.model_class.has_own_scoring()
    has_own_pairs = config.model_class.predict is not GraphRecommender.predict
    modes = config["eval_args"]["mode"].values()
    problem = "{} has its own {}, and this evaluation ranks by {}. Override that too."
    if has_own_pairs and not has_own_rows and "full" in modes:
        raise HetroFairError(problem.format(config["model"], "predict", "full_sort_predict"))
    if has_own_rows and not has_own_pairs and any(mode != "full" for mode in modes):
        raise HetroFairError(problem.format(config["model"], "full_sort_predict", "predict"))


def check_parts(config: RunConfig) -> None:
    for loss in losses_of(config).values():
        loss.Settings.read(config)
    if computes_own_loss(config.model_class) and (
        unused := [*(config[LOSS_SOURCE_KEY] or ()), *(config["aux_loss"] or ())]
    ):
        raise HetroFairError(
            f"{unused[0]} would not be used, since {config['model']} has a calculate_loss that does not call ours. "
            "Drop the loss, or add super().calculate_loss(interaction)."
        )
    if config["epoch_sampling"] == "each_user" and not draws_own_batches(config):
        raise HetroFairError("epoch_sampling=each_user needs our own batches. Remove train_neg_sample_args.")
    _check_layers(config)
    _check_negatives(config)
    _check_scoring(config)


def describe_method(config: RunConfig) -> str | None:
    """Return what a graph model is trained as, such as `softmax loss + reg, cosines, 2 layers`."""
    if not issubclass(config.model_class, GraphRecommender):
        return None
    main, *auxiliary = losses_of(config)
    parts = ["its own loss"]
    if not computes_own_loss(config.model_class):
        has_bias = config["item_bias"] and "item_bias" in loss_keys(config)
        parts = [" + ".join([f"{main} loss", *auxiliary]), *["item bias"] * has_bias]
    if config.model_class.forward is not GraphRecommender.forward:
        parts.append("its own forward")
    else:
        parts.append("cosines" if config["similarity"] == "cosine" else "dot products")
    parts.append("1 layer" if config["n_layers"] == 1 else f"{config['n_layers']} layers")
    if our_setting(config, "alpha"):
        parts.append("popularity compensation")
    return ", ".join(parts)
