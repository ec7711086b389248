"""Units for the unknowns that the model itself defines, and so do not depend on the user's."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from .pencil import Pencil

# The units span at most twice this power of two, so that their squares do not overflow.
WIDEST = 200


def natural_units(pencil: Pencil, rate: float) -> np.ndarray:
    """This rank's part of the d that, with some r, brings rᵢ·|aᵢⱼ|·dⱼ/`rate` and rᵢ·|eᵢⱼ|·dⱼ to 1.

    That is meant by least squares on the logarithms of the nonzero entries, which is linear. So a
    scaling of the rows and columns goes wholly into r and d. For small n.
    """
    layout = pencil.layout
    A = pencil.sparse.gathered().local / rate
    E = (
        sp.dia_array((np.ones(layout.n), 0), A.shape)
        if pencil.E is None
        else pencil.E.gathered().local
    )
    return layout.own(layout.comm.shared(_least_squares, A, E))


def _least_squares(A: sp.csr_array, E: sp.csr_array) -> np.ndarray:
    n = A.shape[0]
    rows, columns, values = (np.concatenate(x) for x in zip(sp.find(A), sp.find(E), strict=True))
    places = np.tile(np.arange(len(rows)), 2), np.concatenate([rows, n + columns])
    incidence = sp.csr_array((np.ones(2 * len(rows)), places), shape=(len(rows), 2 * n))
    powers = lsqr(incidence, -np.log2(abs(values)), atol=1e-15, btol=1e-15, iter_lim=20 * n)[0][n:]
    return np.exp2((powers - powers.mean()).clip(-WIDEST, WIDEST))
