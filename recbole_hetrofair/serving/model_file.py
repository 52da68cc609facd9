"""The model file: named arrays and a JSON description in the safetensors format, with a version and a checksum."""

import hashlib
import json
import math
import mmap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from recbole_hetrofair.common.errors import HetroFairError
from recbole_hetrofair.common.files import PathLike, check_version, replacing

FORMAT = "hetrofair-model"
FORMAT_VERSION = 1
_DTYPES = {"U8": "u1", "I32": "<i4", "I64": "<i8", "F32": "<f4"}
_LENGTH_BYTES = 8
_MOST_HEADER_BYTES = 100_000_000


class Content(NamedTuple):
    arrays: dict[str, np.ndarray]
    description: dict[str, Any]
    checksum: str

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], description: dict[str, Any]) -> "Content":
        contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
        return cls(contiguous, description, _checksum(contiguous, json.dumps(description)))


def _checksum(arrays: Mapping[str, np.ndarray], description: str) -> str:
    digest = hashlib.sha256(description.encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype.str}{array.shape}".encode())
        digest.update(array.reshape(-1).data)
    return digest.hexdigest()


def pack_ids(ids: list[str]) -> np.ndarray:
    """UTF-8, with a NUL between ids, which no id holds."""
    return np.frombuffer("\0".join(ids).encode(), np.uint8)


def unpack_ids(packed: np.ndarray) -> list[str]:
    return packed.tobytes().decode().split("\0")


def write(path: PathLike, content: Content) -> None:
    from safetensors.numpy import save

    metadata = {"format": FORMAT, "format_version": str(FORMAT_VERSION), "sha256": content.checksum}
    with replacing(path) as partial:
        partial.write_bytes(save(content.arrays, metadata | {"description": json.dumps(content.description)}))


def _views(mapped: mmap.mmap, header: dict[str, Any], start: int) -> dict[str, np.ndarray]:
    """The library's own reader would copy each array, and workers could not share them."""
    if start + max(entry["data_offsets"][1] for entry in header.values()) != len(mapped):
        raise ValueError("length")
    arrays = {}
    for name, entry in header.items():
        flat = np.frombuffer(
            mapped, _DTYPES[entry["dtype"]], math.prod(entry["shape"]), start + entry["data_offsets"][0]
        )
        arrays[name] = flat.reshape(entry["shape"])
    return arrays


def read(path: PathLike, shown_as: PathLike | None = None) -> Content:
    """The arrays are read-only views of the mapped file."""
    name = shown_as or path
    if not Path(path).is_file():
        raise HetroFairError(f"There is no model file at {name}. `hetrofair fit` writes one.")
    with Path(path).open("rb") as file:
        try:
            start = file.read(_LENGTH_BYTES)
            if start.startswith(b"PK\x03\x04") and start[4:] != bytes(4):
                raise HetroFairError(f"{name} is a checkpoint or an archive. `hetrofair fit` writes a model file.")
            length = int.from_bytes(start, "little")
            header = json.loads(file.read(min(length, _MOST_HEADER_BYTES)))
            metadata = header.pop("__metadata__")
            if metadata["format"] != FORMAT:
                raise ValueError("format")
            check_version(name, int(metadata["format_version"]), FORMAT_VERSION)
            arrays = _views(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), header, _LENGTH_BYTES + length)
            if _checksum(arrays, metadata["description"]) != metadata["sha256"]:
                raise ValueError("checksum")
            return Content(arrays, json.loads(metadata["description"]), metadata["sha256"])
        except HetroFairError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, IndexError, OverflowError, RecursionError) as error:
            raise HetroFairError(
                f"{name} is cut off, damaged or no model file. Copy it again, or fit again."
            ) from error
