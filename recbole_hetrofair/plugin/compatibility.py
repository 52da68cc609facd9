"""What RecBole 1.2.0 needs from numpy, scipy and torch and no longer finds there."""

import warnings

import numpy as np
import scipy.sparse as sp
from recbole.config import Config

_ALIASES = {"int": np.int_, "complex": np.complex128, "object": np.object_, "unicode": np.str_}


def _update_cells(matrix: sp.dok_matrix, cells: dict[tuple[int, int], float]) -> None:
    matrix._dict.update(cells)


def install() -> None:
    # RecBole's metrics use these aliases, and its own way of restoring them needs np.float_, which is gone.
    vars(np).update(float=np.float64, str=np.str_)
    Config.compatibility_settings = lambda self: vars(np).update(_ALIASES)

    # LightGCN, NGCF and others build their adjacency with this private method.
    if not hasattr(sp.dok_matrix, "_update"):
        sp.dok_matrix._update = _update_cells

    # Deprecations inside RecBole, which its users cannot act on.
    warnings.filterwarnings("ignore", message=r".*torch\.cuda\.amp\.GradScaler", module="recbole")
    warnings.filterwarnings("ignore", message=r".*(torch\.sparse\.SparseTensor|Sparse invariant)", module="recbole")
    warnings.filterwarnings("ignore", message=r"(?s).*inplace (keyword|method)", module="recbole")
    warnings.filterwarnings("ignore", message="The given NumPy array is not writable", module="recbole")
