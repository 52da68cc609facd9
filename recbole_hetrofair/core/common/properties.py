"""Reading YAML: the files that ship with the package, and users' own."""

import copy
import functools
from pathlib import Path
from typing import Any

import yaml

from recbole_hetrofair.core.common.errors import HetroFairError
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.strict_yaml import Refused, parse_yaml

_PACKAGE = Path(__file__).parents[2]
# A wheel holds properties/ and datasets/ under bundled/; a checkout has them beside the package.
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
PROPERTIES = _ROOT / "properties"
DATASET_MANIFEST = _ROOT / "datasets" / "manifest.yaml"


def read_yaml(path: PathLike, allows_repeated_keys: bool = False) -> dict[str, Any]:
    try:
        content = parse_yaml(Path(path).read_bytes(), allows_repeated_keys)
    except OSError as error:
        raise HetroFairError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except yaml.reader.ReaderError as error:
        raise HetroFairError(f"{path} is not UTF-8 text (byte {error.position}). Save it as UTF-8.") from error
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        verdict = "is refused" if isinstance(error, Refused) else "is not valid YAML"
        raise HetroFairError(f"{path}{place} {verdict}: {getattr(error, 'problem', error)}.") from error
    if content is None:
        return {}
    if not isinstance(content, dict) or not all(isinstance(key, str) for key in content):
        raise HetroFairError(f"{path} must hold `key: value` lines.")
    return content


def names(kind: str) -> list[str]:
    return sorted(path.stem for path in (PROPERTIES / kind).glob("*.yaml"))


@functools.cache
def _bundled(kind: str, name: str) -> dict[str, Any]:
    return read_yaml(PROPERTIES / kind / f"{name}.yaml")


def load(kind: str, name: str, dataset: str | None = None) -> dict[str, Any]:
    """properties/KIND/NAME.yaml, over the file that it includes and under its entry for `dataset`."""
    own = copy.deepcopy(_bundled(kind, name))
    included = load(kind, own.pop("include"), dataset) if "include" in own else {}
    for_dataset = own.pop("by_dataset", {}).get(dataset, {})
    return included | own | for_dataset


def keys_of_ours() -> set[str]:
    """The keys that we add to every run, or that a preset sets."""
    return set(load(".", "overall")).union(*(load("preset", name) for name in names("preset")))
