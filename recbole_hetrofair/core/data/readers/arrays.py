"""A matrix of users by items in NumPy's files: scipy's sparse .npz, or a dense .npy."""

import io
import math
import zipfile
from collections.abc import Sequence
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from recbole_hetrofair.core.common.errors import HetroFairError, some
from recbole_hetrofair.core.data.readers.containers import Part, damaged
from recbole_hetrofair.core.data.readers.matrices import is_surely_matrix, refuse_labels, take_matrix_roles
from recbole_hetrofair.core.data.readers.pickles import pickle_refusal
from recbole_hetrofair.core.data.readers.source import Records, Source

_COMPRESSED = {"csr": sparse.csr_array, "csc": sparse.csc_array}
_REAL_NUMBERS = "biuf"
_AS_A_TABLE = "as CSV with the columns user_id and item_id"


def is_numpy_file(part: Part) -> bool:
    return part.is_npz or part.start().startswith(npy.MAGIC_PREFIX)


def _array(name: str, stream: IO[bytes], size: int) -> np.ndarray:
    """NumPy takes as much memory as a header asks for, so that is checked first."""
    is_first_version = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise pickle_refusal(name)
    if math.prod(shape) * dtype.itemsize > size:
        raise damaged(name)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _arrays(part: Part) -> dict[str, np.ndarray]:
    with part.open() as stream:
        content = io.BytesIO(stream.read())
    if not part.is_npz:
        return {"": _array(part.name, content, part.size)}
    # Within `open`, an archive's faults become a message.
    with part.open(), zipfile.ZipFile(content) as archive:
        return {
            entry.filename.removesuffix(".npy"): _array(part.name, archive.open(entry), entry.file_size)
            for entry in archive.infolist()
        }


def _sparse_matrix(name: str, arrays: dict[str, np.ndarray]) -> sparse.coo_array:
    kind = arrays["format"].astype(str).item()
    shape = tuple(arrays["shape"].tolist())
    values = arrays["data"]
    if kind not in ("coo", *_COMPRESSED) or len(shape) != 2 or values.dtype.kind not in _REAL_NUMBERS:
        raise HetroFairError(
            f"{name} is a sparse {kind[:10]} array of {values.dtype} with the shape {shape}. Save a csr, csc or coo "
            "matrix of real numbers, users by items, as in scipy.sparse.save_npz(path, matrix.tocsr())."
        )
    values = values.astype(float)
    if kind == "coo":
        places = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
        return sparse.coo_array((values, tuple(places)), shape=shape)
    matrix = _COMPRESSED[kind]((values, arrays["indices"], arrays["indptr"]), shape=shape)
    matrix.check_format(full_check=True)  # scipy's own loading trusts the indices
    return matrix.tocoo()


def _dense_matrix(source: Source, values: np.ndarray) -> sparse.coo_array:
    what = f"{source.name} is a NumPy array of {values.dtype} with the shape {values.shape}"
    if values.ndim != 2 or values.dtype.kind not in _REAL_NUMBERS:
        raise HetroFairError(f"{what}, and no matrix of users by items. Save the interactions {_AS_A_TABLE}.")
    training = source.options.training_layout
    is_like_training = training is not None and training.kind == "matrix" and training.width == values.shape[1]
    if source.options.format != "matrix" and not is_like_training and not is_surely_matrix(values):
        raise HetroFairError(
            f"{what}. If each row is one interaction, save it {_AS_A_TABLE}. If it is a matrix of users by items, "
            "with 0 for none, add --format=matrix."
        )
    if values.dtype.kind != "b":
        refuse_labels(source.name, values)
    places = np.nonzero(values)
    return sparse.coo_array((values[places].astype(float), places), shape=values.shape)


def _matrix(source: Source) -> sparse.coo_array:
    try:
        arrays = _arrays(source.part)
        if {"format", "shape", "data"} <= arrays.keys():
            return _sparse_matrix(source.name, arrays)
    except HetroFairError:
        raise
    except (ValueError, TypeError, KeyError, OverflowError, SyntaxError, TokenError) as error:
        raise damaged(source.name) from error
    if len(arrays) > 1:
        raise HetroFairError(
            f"{source.name} holds the NumPy arrays {some(list(arrays))}, and no sparse matrix. Save the interactions "
            f"with scipy.sparse.save_npz, or {_AS_A_TABLE}."
        )
    return _dense_matrix(source, *arrays.values())


def array_columns(source: Source, roles: Sequence[str]) -> list[np.ndarray]:
    """Users, items and, if wanted, ratings, in the order of a matrix that is read as text."""
    source.unit = "entry"
    matrix = _matrix(source)
    wanted = take_matrix_roles(source, roles, matrix.shape[1])
    if not np.isfinite(matrix.data).all():
        raise HetroFairError(f"{source.name} holds NaN or infinity. Write 0 where a user has no interaction.")
    source.account.read = len(matrix.data)
    matrix.sum_duplicates()  # as scipy understands them; this also sorts by user
    source.pass_over("added to an entry of the same place", source.account.read - len(matrix.data))
    is_rated = matrix.data != 0
    source.pass_over("a stored 0", int(np.count_nonzero(~is_rated)))
    return [column[is_rated] for column in (matrix.row, matrix.col, matrix.data)[:wanted]]


def read_array(source: Source, roles: Sequence[str]) -> Records:
    return enumerate(zip(*(column.tolist() for column in array_columns(source, roles)), strict=True), 1)
