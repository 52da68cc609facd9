"""Fetching the paper's files from an address or a folder, against pinned checksums."""

import os
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pooch
import requests

from recbole_hetrofair.core.common.errors import HetroFairError

SOURCE_VARIABLE = "HETROFAIR_DATA_SOURCE"
_TIMEOUT_SECONDS = 30
_RETRIES = 2
_REMEDY = f"Point --data_source (or {SOURCE_VARIABLE}) at an address or a folder with a copy of the paper's repository."


def choose_source(given: str | None, default: str) -> str:
    return given or os.environ.get(SOURCE_VARIABLE) or default


def _corrupt(place: object) -> HetroFairError:
    return HetroFairError(f"{place} is corrupt or another version: its checksum is wrong. Try again. {_REMEDY}")


def _download(url: str, sha256: str, cache: Path) -> Path:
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


def fetch(source: str, relative: str, sha256: str, cache: Path) -> Path:
    """A verified local copy of one file. Whole downloads in `cache` are not repeated."""
    address = urlparse(source)
    if address.scheme in ("http", "https"):
        return _download(f"{source.rstrip('/')}/{relative}", sha256, cache)
    path = Path(url2pathname(address.path) if address.scheme == "file" else source).expanduser() / relative
    if not path.is_file():
        raise HetroFairError(f"{path} does not exist. {_REMEDY}")
    if pooch.file_hash(str(path)) != sha256:
        raise _corrupt(path)
    return path
