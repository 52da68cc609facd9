"""The layers between RecBole's defaults and the user's settings: our properties, then the preset."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from recbole.model.abstract_recommender import AbstractRecommender

from recbole_hetrofair.config.names import RECBOLE, our_model, recbole_bases
from recbole_hetrofair.config.own_models import OwnModel, computes_own_loss
from recbole_hetrofair.config.parts import declared_defaults, loss_defaults, names_a_loss_of_ours
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.data.atomic import PARTS, read_manifest
from recbole_hetrofair.core.data.paper import expected_manifest, is_yet_to_be_prepared, paper_datasets
from recbole_hetrofair.core.data.resplitting import recipe_of
from recbole_hetrofair.models.base import GraphRecommender, GraphSettings
from recbole_hetrofair.models.losses.registry import LOSS_SOURCE_KEY
from recbole_hetrofair.models.registry import BASE_PROPERTIES, MODELS, is_ours
from recbole_hetrofair.models.reranking.settings import switches, term_defaults

_RECBOLE_DATA_PATH = "dataset/"
# A model without `full_sort_predict` holds several vectors for every cell of a batch.
_PAIRWISE_EVAL_BATCH = 1 << 16
_VALID_SPLITS = {"temporal": "latest", "date": "date"}
_MOST_BALANCED_VALIDATION = 0.1


def is_our_dataset(dataset: str, data_path: str) -> bool:
    folder = Path(data_path) / dataset
    is_published = is_yet_to_be_prepared(folder) and not Path(_RECBOLE_DATA_PATH, dataset).exists()
    return dataset in paper_datasets() or is_published or read_manifest(folder) is not None


def uses_plugin(model_class: type, dataset: str, given: Mapping[str, Any]) -> bool:
    """Whether a plain RecBole call involves anything of ours. If not, it keeps RecBole's defaults."""
    return (
        is_ours(model_class)
        or names_a_loss_of_ours(given)
        or any(given.get(key) is not None for key in ("protocol", "preset", *switches()))
        or is_our_dataset(dataset, str(given.get("data_path") or properties.load(".", "overall")["data_path"]))
    )


def search_defaults(preset: str) -> dict[str, Any]:
    """What a preset sets besides the training."""
    training = properties.load("model", "shared") | properties.load("preset", "fast")
    return {key: value for key, value in properties.load("preset", preset).items() if key not in training}


def search_keys() -> set[str]:
    """The settings that exist only for the presets' searches."""
    keys = set().union(*map(search_defaults, properties.names("preset")))
    return (keys - properties.load(".", "overall").keys()) | {"accuracy_budget"}


def is_training_preset(name: object) -> bool:
    return name in properties.names("preset") and not search_defaults(str(name))


def _preset(name: Any, model: str, on_graph: bool, dataset: str) -> dict[str, Any]:
    if name not in properties.names("preset"):
        raise unknown("preset", str(name), properties.names("preset"))
    if on_graph:
        return properties.load("preset", name, dataset)
    if is_training_preset(name):
        raise HetroFairError(
            f"--preset={name} changes the loss, which {model} does not allow. Use --preset=fair, or one of our models."
        )
    return search_defaults(name)  # other models keep their training


def dataset_defaults(folder: Path) -> dict[str, Any]:
    """For a built-in dataset, or one that `convert` wrote."""
    defaults = properties.load("dataset", "split")
    defaults["valid_split"] = None
    manifest = expected_manifest(folder)
    if manifest is None:
        return defaults
    counts = manifest["counts"]
    if manifest["times"]:
        defaults["load_col"]["inter"].append("timestamp")
        defaults["valid_split"] = _VALID_SPLITS.get(manifest["origin"].get("split"))
    if "valid" in counts or (folder / f"{folder.name}.valid.inter").is_file():
        defaults["benchmark_filename"] = list(PARTS)
    elif recipe_of(manifest["origin"]) == "items":  # validation is to be like the test
        defaults["valid_split"] = "balanced"
        defaults["valid_ratio"] = round(min(counts["test"] / counts["train"], _MOST_BALANCED_VALIDATION), 4)
    return defaults


def _inherited_from_recbole(model_class: type, dataset: str) -> dict[str, Any]:
    """RecBole finds a model's defaults by its name, so a subclass would have none."""
    defaults: dict[str, Any] = {}
    for base in reversed(recbole_bases(model_class)):
        file = RECBOLE / "properties" / "model" / f"{base.__name__}.yaml"
        if file.is_file():
            defaults |= properties.read_yaml(file, allows_repeated_keys=True)
        if base.__name__ in properties.names("model"):
            defaults |= properties.load("model", base.__name__, dataset)
    return defaults


def _declared_by_model(model_class: Any, own_model: OwnModel | None, dataset: str, file: str | None) -> dict[str, Any]:
    """The defaults of its settings class, under those of a user's YAML file."""
    declared = declared_defaults(model_class.settings_class) if is_ours(model_class) else {}
    if declared and file in MODELS:  # our property files outrank what our own classes declare
        ours = declared_defaults(MODELS[file].settings_class)
        in_file = properties.load("model", file, dataset)
        declared |= {key: in_file[key] for key in ours.keys() & in_file.keys() if declared.get(key) == ours[key]}
    return declared | (own_model.defaults(dataset) if own_model else {})


def _property_file(model: str, model_class: Any) -> str | None:
    """A user's subclass starts from the settings of the model that it extends."""
    names = {each: name for name, each in MODELS.items()}
    lineage = [names.get(base) for base in model_class.__mro__]
    if not our_model(model):  # a user's class may have the name of one of ours, and then does not get its file
        lineage.insert(0, model)
    if issubclass(model_class, GraphRecommender):
        lineage.append(BASE_PROPERTIES)
    return next((name for name in lineage if name in properties.names("model")), None)


def _defining_keys(model_class: type, declared: Mapping[str, Any], given: Mapping[str, Any]) -> set[str]:
    """The settings that make a method what it is. A preset leaves them alone, and changes only how it is trained."""
    keys = declared.keys() & GraphSettings.model_fields.keys()
    if computes_own_loss(model_class) or given.get("loss_type") in (given.get(LOSS_SOURCE_KEY) or {}):
        keys |= {"loss_type", "similarity"}
    return keys


def plugin_defaults(
    model: str, model_class: Any, dataset: str, given: Mapping[str, Any], own_model: OwnModel | None = None
) -> dict[str, Any]:
    on_graph = issubclass(model_class, GraphRecommender)
    defaults = properties.load(".", "overall") | term_defaults()
    if model_class.full_sort_predict is AbstractRecommender.full_sort_predict:
        defaults["eval_batch_size"] = _PAIRWISE_EVAL_BATCH
    data_path = str(given.get("data_path") or defaults["data_path"])
    if is_our_dataset(dataset, data_path):
        defaults |= dataset_defaults(Path(data_path) / dataset)
    elif not Path(data_path, dataset).exists() and Path(_RECBOLE_DATA_PATH, dataset).exists():
        defaults["data_path"] = _RECBOLE_DATA_PATH

    file = _property_file(model, model_class)
    of_the_model = properties.load("model", file, dataset) if file else {}
    if on_graph:
        of_the_model.pop("require_pow", None)  # a setting of RecBole's class
    if own_model is not None:
        of_the_model |= _inherited_from_recbole(model_class, dataset)
    declared = _declared_by_model(model_class, own_model, dataset, file)
    of_the_model |= declared
    preset = {} if given.get("preset") is None else _preset(given["preset"], model, on_graph, dataset)
    if not on_graph:
        return defaults | of_the_model | preset

    shared = properties.load("model", "shared")
    defining = _defining_keys(model_class, declared, given)
    preset = {key: value for key, value in preset.items() if key not in defining}
    of_built_in_losses, of_own_losses = loss_defaults(shared | of_the_model | preset | dict(given))
    preset = {key: value for key, value in preset.items() if key not in of_built_in_losses | of_own_losses}
    # A named method's file has its losses' settings. A backbone's file knows nothing of the loss, and gives way.
    is_named_method = bool(of_the_model.keys() & {"loss_type", "aux_loss"})
    built_in = of_built_in_losses | of_the_model if is_named_method else of_the_model | of_built_in_losses
    return defaults | shared | built_in | of_own_losses | declared | preset
