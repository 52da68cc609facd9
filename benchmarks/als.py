"""implicit's ALS, the peer in these benchmarks. Install the extra `benchmarks`."""

import warnings
from typing import Any

import scipy.sparse as sp
from threadpoolctl import threadpool_limits


def fit_als(interactions: sp.csr_matrix, alpha: float = 20, regularisation: float = 30, iterations: int = 10) -> Any:
    from implicit.cpu.als import AlternatingLeastSquares

    # Its own threads are quicker without those of BLAS, as its documentation says.
    with threadpool_limits(1, "blas"), warnings.catch_warnings(action="ignore"):
        als = AlternatingLeastSquares(128, regularisation, alpha, iterations=iterations, num_threads=2, random_state=0)
        als.fit(interactions, show_progress=False)
    return als
