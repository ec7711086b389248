"""Coarse grids on one process, by PyAMG's smoothed aggregation."""

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...linalg.layout import Layout
from .guide import Guide
from .transfer import COARSEST, Transfer


def coarsen(guide: Guide) -> list[Transfer]:
    try:
        import pyamg
    except ImportError as error:
        raise InputError(
            f'solver="amg" needs PyAMG ({error}): pip install pyamg, or use solver="lu"'
        ) from None
    local, block = guide.matrix.local, guide.block_size
    parts = local.data, local.indices.astype(np.int32), local.indptr.astype(np.int32)
    matrix = sp.csr_matrix(parts, shape=local.shape, copy=True)
    hierarchy = pyamg.smoothed_aggregation_solver(
        matrix.tobsr((block, block)) if block > 1 else matrix,
        np.ascontiguousarray(guide.candidates),
        # The other weightings estimate a spectral radius from NumPy's global random numbers.
        smooth=("jacobi", {"weighting": "local"}),
        improve_candidates=None,
        presmoother=None,
        postsmoother=None,
        max_coarse=COARSEST // guide.candidates.shape[1],
    )
    transfers = []
    for level in hierarchy.levels[:-1]:
        P = sp.csr_array(level.P.tocsr())
        P.eliminate_zeros()
        transfers.append(Transfer(P, Layout.even(P.shape[1])))
    return transfers
