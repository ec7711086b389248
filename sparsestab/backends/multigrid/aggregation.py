"""Coarse grids on one process, by PyAMG's smoothed aggregation."""

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...linalg.layout import Layout
from ...linalg.rowmatrix import narrowed
from .guide import Guide
from .transfer import COARSEST, Transfer


def coarsen(guide: Guide) -> list[Transfer]:
    try:
        import pyamg
    except ImportError as error:
        raise InputError(
            f'solver="amg" needs PyAMG ({error}): pip install pyamg, or use solver="lu"'
        ) from None
    # PyAMG before 5.2 takes `*` for the matrix product, so it gets the class that it makes itself.
    kind, block = type(pyamg.gallery.poisson((2,), format="csr")), guide.block_size
    matrix = kind(narrowed(guide.matrix.local), copy=True)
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
