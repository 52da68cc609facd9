"""The paper's datasets and other published splits: fetched against pinned checksums, and written as atomic files."""

import functools
import hashlib
import logging
import os
import shutil
from pathlib import Path
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

from recbole_hetrofair.core.common import properties
from recbole_hetrofair.core.common.errors import HetroFairError, unknown
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.data import atomic
from recbole_hetrofair.core.data.published_files import READERS

logger = logging.getLogger(__name__)

SOURCE_VARIABLE = "HETROFAIR_DATA_SOURCE"
_TIMEOUT_SECONDS = 30
_RETRIES = 2
_REMEDY = f"Point --data_source (or {SOURCE_VARIABLE}) at an address or a folder with a copy of the files."


@functools.cache
def manifest() -> dict[str, Any]:
    return properties.read_yaml(properties.DATASET_MANIFEST)


def paper_datasets() -> list[str]:
    return list(manifest()["datasets"])


def published_datasets() -> list[str]:
    """The splits of other papers. A user's own folder of such a name is taken in their place."""
    return list(manifest()["published"])


def built_in_datasets() -> list[str]:
    return [*paper_datasets(), *published_datasets()]


def is_yet_to_be_prepared(folder: Path) -> bool:
    return folder.name in built_in_datasets() and not (folder.is_dir() and any(folder.iterdir()))


def expected_manifest(folder: Path) -> dict[str, Any] | None:
    """The folder's manifest; for a built-in dataset that is not there yet, its counts and its origin."""
    if not is_yet_to_be_prepared(folder):
        return atomic.read_manifest(folder)
    return {"counts": _entry(folder.name)["counts"], "origin": _origin(folder.name), "times": False}


def _entry(name: str) -> dict[str, Any]:
    return (manifest()["datasets"] | manifest()["published"])[name]


def _origin(name: str) -> dict[str, Any]:
    return {"paper": name, **_entry(name).get("origin", {})}


def default_data_path() -> str:
    return properties.load(".", "overall")["data_path"]


def _corrupt(place: object) -> HetroFairError:
    return HetroFairError(f"{place} is corrupt or another version: its checksum is wrong. Try again. {_REMEDY}")


def _download(url: str, sha256: str, cache: Path) -> Path:
    import pooch  # slow to import, and only a download needs it
    import requests

    downloader = pooch.HTTPDownloader(progressbar=True, timeout=_TIMEOUT_SECONDS, chunk_size=1 << 16)
    folder, name = url.rsplit("/", 1)
    site = pooch.Pooch(cache, f"{folder}/", {name: f"sha256:{sha256}"}, retry_if_failed=_RETRIES)
    try:
        return Path(site.fetch(name, downloader=downloader))
    except requests.RequestException as error:
        cause = f"HTTP {error.response.status_code}" if error.response is not None else "the connection failed"
        raise HetroFairError(f"Cannot download {url}: {cause}. {_REMEDY}") from error
    except ValueError as error:
        raise _corrupt(url) from error


def _fetch(source: str, relative: str, sha256: str, cache: Path) -> Path:
    """A verified local copy of one file. Whole downloads in `cache` are not repeated."""
    address = urlparse(source)
    if address.scheme in ("http", "https"):
        return _download(f"{source.rstrip('/')}/{relative}", sha256, cache)
    path = Path(url2pathname(address.path) if address.scheme == "file" else source).expanduser() / relative
    if not path.is_file():
        raise HetroFairError(f"{path} does not exist. {_REMEDY}")
    if hashlib.sha256(path.read_bytes()).hexdigest() != sha256:
        raise _corrupt(path)
    return path


def _files(entry: dict[str, Any], data_source: str | None, cache: Path) -> dict[str, Path]:
    """A copy has the paper's repository at its top, and each other one under published/."""
    source = data_source or os.environ.get(SOURCE_VARIABLE)
    folder = entry["folder"]
    if source and "repository" in entry:
        folder = f"published/{entry['repository']}/{folder}"
    source = source or entry.get("source") or manifest()["source"]
    return {file: _fetch(source, f"{folder}/{file}", sha256, cache) for file, sha256 in entry["sha256"].items()}


def _read_categories(files: dict[str, Path]) -> dict[str, str]:
    if "category.txt" not in files:
        return {}
    names = dict(line.split(":", 1) for line in files["category.txt"].read_text(encoding="utf-8").splitlines())
    pairs = (line.split(",") for line in files["item_category.txt"].read_text().splitlines())
    return {item: names[category] for item, category in pairs}


def _is_ready(folder: Path) -> bool:
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return False
    found = atomic.read_manifest(folder)
    if found is None or found["origin"].get("paper") != folder.name:
        raise HetroFairError(
            f"{folder} exists and is not the paper's {folder.name} (RecBole has other data under some of these "
            "names). Move it, or choose another --data_path."
        )
    return True


def prepare(name: str, data_path: PathLike | None = None, data_source: str | None = None) -> Path:
    """Write a built-in dataset as atomic files, unless it is there already.

    Args:
        name: amazon-beauty, amazon-health, amazon-cds, amazon-electronics, amazon-movies or epinions, of the paper;
            or adressa, google-balanced, gowalla-balanced or coat.
        data_path: The folder that holds the datasets' folders; by default `datasets`.
        data_source: An address or a folder, in place of the repositories that they come from.

    Returns:
        The dataset's folder.
    """
    if name not in built_in_datasets():
        raise unknown("dataset", name, built_in_datasets())
    folder = Path(data_path or default_data_path()) / name
    if _is_ready(folder):
        return folder
    with atomic.locked(folder):
        if _is_ready(folder):
            return folder
        entry = _entry(name)
        cache = folder.with_name(f".{name}.downloads")
        logger.info("Preparing %s in %s", name, folder)
        files = _files(entry, data_source, cache)
        parts = READERS[entry.get("layout", "lists")](files)
        ids = [str(number) for number in range(1 + max(column.max() for pair in parts.values() for column in pair))]
        atomic.write_dataset(folder, ids, ids, parts, _read_categories(files), _origin(name))
        shutil.rmtree(cache, ignore_errors=True)
    return folder
