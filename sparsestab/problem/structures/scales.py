"""Helpers for the structures that the user defines by matrices."""

import math

import numpy as np
import scipy.sparse as sp

from ...linalg import EPS
from ...linalg.rowmatrix import RowMatrix


def power_of_two(size: float) -> float:
    """The largest that is not above a positive `size`. Dividing by it is exact."""
    return 2.0 ** max(math.frexp(size or 1.0)[1] - 1, -1020)


def column_norms(M: sp.csr_array) -> np.ndarray:
    return np.sqrt(np.bincount(M.indices, abs(M.data) ** 2, M.shape[1]))


def outer(S: RowMatrix, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """leftᵢ·rightⱼ for each stored entry (i, j)."""
    return left[S.row_indices() - S.layout.start] * S.halo.extend(right)[S.halo.columns]


def shared_random(rows: int, columns: int) -> np.ndarray:
    """Gaussian numbers that are the same on every rank."""
    return np.random.default_rng(0).standard_normal((rows, columns))


def without_rounding(sums: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The sums, with 0 for those that are only the rounding of `terms`, the sums of the moduli."""
    return np.where(abs(sums) > 16 * EPS * terms, sums, 0)
