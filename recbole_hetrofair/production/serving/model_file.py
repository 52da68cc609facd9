"""The model file: named arrays and a JSON description in the safetensors format, with a version and a checksum."""

import hashlib
import json
import math
import mmap
import os
import tempfile
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.common.files import PathLike, check_version, replacing
from recbole_hetrofair.core.common.permissions import NO_LIMITS, ReadLimits, read_limits
from recbole_hetrofair.production.serving import migration

FORMAT = "hetrofair-model"
FORMAT_VERSION = 4
_DTYPES = {"U8": "u1", "U16": "<u2", "I32": "<i4", "I64": "<i8", "F32": "<f4"}
_LENGTH_BYTES = 8
_MOST_HEADER_BYTES = 100_000_000
_ZIP_SIGNATURE = b"PK\x03\x04"


class ModelFileData(NamedTuple):
    """What a model file holds. The arrays and the description are in today's form, whatever the file's version."""

    arrays: dict[str, np.ndarray]
    description: dict[str, Any]
    checksum: str
    version: int = FORMAT_VERSION
    path: Path | None = None  # of the file that it, or the model that it was refreshed from, was read from or saved in
    limits: ReadLimits = NO_LIMITS  # of the files that its histories came from
    # The arrays and the description's text before the migration. A copy is written from these, to keep the checksum.
    original: tuple[dict[str, np.ndarray], str] | None = None

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], description: dict[str, Any]) -> "ModelFileData":
        contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
        description = description | {"format_version": FORMAT_VERSION}
        return cls(contiguous, description, _checksum(contiguous, json.dumps(description)))

    def ids(self, name: str) -> list[str]:
        """Return the ids in the named array, or an empty list if the file has no such array."""
        return unpack_ids(self.arrays[name]) if name in self.arrays else []

    @property
    def scoring(self) -> dict[str, Any]:
        """The blend's description, and the settings of its terms."""
        return self.description["scoring"]

    @property
    def fitted(self) -> dict[str, Any]:
        """The fields of `HowFitted`. A model that has none cannot be refreshed."""
        return self.description.get("fitted", {})

    @property
    def reading(self) -> dict[str, Any]:
        """The flags that its log was read with."""
        return self.fitted.get("reading", {})

    @property
    def catalog(self) -> dict[str, Any] | None:
        """The fields of its catalogue, if it has one."""
        return json.loads(self.arrays["catalog"].tobytes()) if "catalog" in self.arrays else None


def pack_json(value: object) -> np.ndarray:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def _checksum(arrays: Mapping[str, np.ndarray], description: str) -> str:
    digest = hashlib.sha256(description.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype.str}{array.shape}".encode())
        digest.update(array.reshape(-1).data)
    return digest.hexdigest()


def pack_ids(ids: list[str]) -> np.ndarray:
    """Return the ids as UTF-8 bytes with a NUL between them. No id holds a NUL."""
    return np.frombuffer("\0".join(ids).encode(), np.uint8)


def unpack_ids(packed: np.ndarray) -> list[str]:
    return packed.tobytes().decode().split("\0")


def _read_header(file: BinaryIO) -> tuple[dict[str, Any], int]:
    """Return the header, and where the arrays start."""
    header_bytes = int.from_bytes(file.read(_LENGTH_BYTES), "little")
    return json.loads(file.read(min(header_bytes, _MOST_HEADER_BYTES))), _LENGTH_BYTES + header_bytes


def excluded_users(path: PathLike | None) -> list[str]:
    """Return the users whom the model file at this path excludes; none if there is no such file."""
    if path is None or not Path(path).is_file():
        return []
    with Path(path).open("rb") as file:
        try:
            header, _ = _read_header(file)
            return json.loads(header["__metadata__"]["description"])["fitted"]["reading"]["exclude_users"]
        except (ValueError, KeyError, TypeError, RecursionError):
            return []


def write(
    path: PathLike, content: ModelFileData, lifted: Collection[str] = (), last_check: Callable[[], None] | None = None
) -> None:
    """Write the file, whole or not at all. `last_check` may raise to keep the file that is there.

    That file also stays if it excludes a user whom the new one does not, unless that user is among the `lifted`.
    """
    from safetensors.numpy import save

    def check() -> None:
        if last_check is not None:
            last_check()
        if returning := set(excluded_users(path)).difference(content.reading.get("exclude_users", ()), lifted):
            raise HetroFairError(
                f"{path} excludes the user {some(sorted(returning))}, and the new model does not. The file is kept. "
                "Fit or refresh again with that file as the output, which keeps its exclusions."
            )

    arrays, description = content.original or (content.arrays, json.dumps(content.description))
    metadata = {"format": FORMAT, "format_version": str(content.version), "sha256": content.checksum}
    with replacing(path, check, content.limits) as partial:
        partial.write_bytes(save(arrays, metadata | {"description": description}))


def _can_replace_mapped_files() -> bool:
    """Return whether a file can be replaced while it is mapped. On Windows it cannot."""
    try:
        folder = tempfile.TemporaryDirectory(prefix="hetrofair-", ignore_cleanup_errors=True)
    except OSError:
        return os.name == "posix"
    with folder:
        mapped = Path(folder.name, "mapped")
        other = Path(folder.name, "other")
        try:
            mapped.write_bytes(b"x")
            other.touch()
            with mapped.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ):
                other.replace(mapped)
        except OSError as error:
            return os.name == "posix" and not isinstance(error, PermissionError)
    return True


def _map_or_read(file: BinaryIO) -> mmap.mmap | bytes:
    if _can_replace_mapped_files():
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    file.seek(0)
    return file.read()


def _views(mapped: mmap.mmap | bytes, header: dict[str, Any], start: int) -> dict[str, np.ndarray]:
    """Return the arrays as views of the file. The library's reader would copy them, so workers could not share them."""
    data_bytes = max(entry["data_offsets"][1] for entry in header.values())
    if start + data_bytes != len(mapped):
        raise ValueError("length")
    arrays = {}
    for name, entry in header.items():
        begin, end = entry["data_offsets"]
        flat = np.frombuffer(mapped, _DTYPES[entry["dtype"]], count=math.prod(entry["shape"]), offset=start + begin)
        if flat.nbytes != end - begin:
            raise ValueError("offsets")
        arrays[name] = flat.reshape(entry["shape"])
    return arrays


def _is_zip(start: bytes) -> bool:
    """Return whether a file's first bytes are a zip archive's, and not a header length that happens to begin alike."""
    return start.startswith(_ZIP_SIGNATURE) and start.removeprefix(_ZIP_SIGNATURE) != bytes(4)


def read(path: PathLike, shown_as: PathLike | None = None) -> ModelFileData:
    """Return a file's content. The arrays are read-only views of the file, which is mapped unless that locks it."""
    name = shown_as or path
    if not Path(path).is_file():
        raise HetroFairError(f"There is no model file at {name}. `hetrofair fit` writes one.")
    with Path(path).open("rb") as file:
        try:
            if _is_zip(file.peek(_LENGTH_BYTES)[:_LENGTH_BYTES]):
                raise HetroFairError(f"{name} is a checkpoint or an archive. `hetrofair fit` writes a model file.")
            header, arrays_start = _read_header(file)
            metadata = header.pop("__metadata__")
            if metadata["format"] != FORMAT:
                raise ValueError("format")
            version = int(metadata["format_version"])
            check_version(name, version, FORMAT_VERSION)
            arrays = _views(_map_or_read(file), header, arrays_start)
            if _checksum(arrays, metadata["description"]) != metadata["sha256"]:
                raise ValueError("checksum")
            description = json.loads(metadata["description"])
            if version != migration.version_of(description):  # the checksum does not cover the version
                raise ValueError("version")
            original = dict(arrays), metadata["description"]
            migration.migrate(arrays, description)
            return ModelFileData(
                arrays, description, metadata["sha256"], version, Path(path).resolve(), read_limits([path]), original
            )
        except HetroFairError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, IndexError, OverflowError, RecursionError) as error:
            raise HetroFairError(
                f"{name} is cut off, damaged or no model file. Copy it again, or fit again."
            ) from error
