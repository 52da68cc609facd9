"""What RecBole 1.2.0 needs from numpy, scipy and torch and no longer finds there."""

import warnings
from types import ModuleType
from typing import cast

import numpy as np
import scipy.sparse as sp
import torch
from recbole.config import Config

from recbole_hetrofair.core.common.import_hooks import when_imported
from recbole_hetrofair.core.common.interfaces import Original, RunConfig, Split
from recbole_hetrofair.plugin.patching import wraps_method

_ALIASES = {"int": np.int_, "complex": np.complex128, "object": np.object_, "unicode": np.str_}


def _update_cells(matrix: sp.dok_matrix, cells: dict[tuple[int, int], float]) -> None:
    matrix._dict.update(cells)


def _repair_ksr(module: ModuleType) -> None:
    # It keeps its preloaded relations in float64, and PyTorch refuses their product with float32.
    @wraps_method(module.KSR, "__init__")
    def in_float32(original: Original, self: torch.nn.Module, config: RunConfig, dataset: Split) -> None:
        original(self, config, dataset)
        self.relation_Matrix = cast(torch.Tensor, self.relation_Matrix).float()


def install() -> None:
    when_imported("recbole.model.sequential_recommender.ksr", _repair_ksr)
    # Importing any sequential model turns this on for the whole process. Every backward pass then waits for the GPU.
    when_imported("recbole.model.sequential_recommender.sine", lambda _: torch.autograd.set_detect_anomaly(False))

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
