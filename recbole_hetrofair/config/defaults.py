"""The layers between RecBole's defaults and the user's settings: our properties, then the preset."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from recbole.model.abstract_recommender import AbstractRecommender

from recbole_hetrofair.config.names import RECBOLE, our_model, recbole_bases
from recbole_hetrofair.config.own_models import OwnModel
from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.data.atomic import read_manifest
from recbole_hetrofair.core.data.paper import paper_datasets
from recbole_hetrofair.models.base import GraphRecommender
from recbole_hetrofair.models.registry import is_ours
from recbole_hetrofair.models.reranking.settings import switches, term_defaults

_RECBOLE_DATA_PATH = "dataset/"
# A model without `full_sort_predict` holds several vectors for every cell of a batch.
_PAIRWISE_EVAL_BATCH = 1 << 16
_VALID_SPLITS = {"temporal": "latest", "date": "date"}


def is_our_dataset(dataset: str, data_path: str) -> bool:
    return dataset in paper_datasets() or read_manifest(Path(data_path) / dataset) is not None


def uses_plugin(model_class: type, dataset: str, given: Mapping[str, Any]) -> bool:
    """Whether a plain RecBole call involves anything of ours. If not, it keeps RecBole's defaults."""
    return (
        is_ours(model_class)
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


def _preset(name: Any, model: str, on_graph: bool, dataset: str) -> dict[str, Any]:
    if name not in properties.names("preset"):
        raise unknown("preset", str(name), properties.names("preset"))
    if on_graph:
        return properties.load("preset", name, dataset)
    if not search_defaults(name):
        raise HetroFairError(
            f"--preset={name} changes the loss, which {model} does not allow. "
            "Use --preset=fair, or --model=r-AdjNorm --r=0.5 for LightGCN's propagation."
        )
    return search_defaults(name)  # other models keep their training


def dataset_defaults(folder: Path) -> dict[str, Any]:
    """For one of the paper's datasets, or one that `convert` wrote."""
    defaults, manifest = properties.load("dataset", "split"), read_manifest(folder) or {}
    defaults["valid_split"] = None
    if manifest.get("times"):
        defaults["load_col"]["inter"].append("timestamp")
        defaults["valid_split"] = _VALID_SPLITS.get(manifest["origin"].get("split"))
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


def _own_model_defaults(model: OwnModel, dataset: str) -> dict[str, Any]:
    """Those of the RecBole model that it extends, then those of its settings class, then its YAML file."""
    defaults = _inherited_from_recbole(model.model_class, dataset)
    if is_ours(model.model_class):
        for name, field in model.model_class.settings_class.model_fields.items():
            if not field.is_required():
                defaults[name] = field.get_default(call_default_factory=True)
    return defaults | model.defaults(dataset)


def plugin_defaults(
    model: str, model_class: Any, dataset: str, given: Mapping[str, Any], own_model: OwnModel | None = None
) -> dict[str, Any]:
    ours, on_graph = is_ours(model_class), issubclass(model_class, GraphRecommender)
    defaults = properties.load(".", "overall") | term_defaults()
    if model_class.full_sort_predict is AbstractRecommender.full_sort_predict:
        defaults["eval_batch_size"] = _PAIRWISE_EVAL_BATCH
    if on_graph:
        defaults |= properties.load("model", "shared")
    # A user's subclass starts from the settings of the model that it extends.
    lineage = [model] * (ours or not our_model(model)) + [
        *(our_model(base.__name__) for base in model_class.__mro__ if ours)
    ]
    if own := next((name for name in lineage if name in properties.names("model")), None):
        defaults |= properties.load("model", own, dataset)
    elif on_graph:  # the base class is LightGCN
        defaults |= properties.load("model", "LightGCN", dataset)
        del defaults["require_pow"]

    data_path = str(given.get("data_path") or defaults["data_path"])
    if is_our_dataset(dataset, data_path):
        defaults |= dataset_defaults(Path(data_path) / dataset)
    elif not Path(data_path, dataset).exists() and Path(_RECBOLE_DATA_PATH, dataset).exists():
        defaults["data_path"] = _RECBOLE_DATA_PATH
    if own_model is not None:
        defaults |= _own_model_defaults(own_model, dataset)
    if given.get("preset") is not None:
        defaults |= _preset(given["preset"], model, on_graph, dataset)
    return defaults
