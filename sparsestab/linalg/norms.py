"""The 2-norm of a dense matrix."""

import contextlib

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import ArpackError, svds

# Above this order, Lanczos finds the largest singular value for less than an SVD costs.
SVD_ORDER = 150


def two_norm(M: np.ndarray) -> float:
    """Infinite unless M is finite."""
    largest = float(abs(M).max(initial=0))
    if not 0 < largest < np.inf:
        return largest and np.inf
    if min(M.shape) > SVD_ORDER:
        start = np.random.default_rng(0).standard_normal(min(M.shape))
        with contextlib.suppress(ArpackError):
            values = svds(
                M / largest, 1, tol=1e-5, v0=start, maxiter=10, return_singular_vectors=False
            )
            return largest * float(values[0])
    return float(la.svdvals(M, check_finite=False)[0])
