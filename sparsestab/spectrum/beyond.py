"""The eigenvalues of a pencil that are far larger than its entries, a band of moduli at a time.

A penalty gives one, and so does a constraint that nearly fails to fix its unknown. One scaling
resolves only the moduli within `REACH` of its rate, so each band has its own.
"""

from collections.abc import Callable

import numpy as np

from ..backends.base import Backend
from ..errors import SolverError
from ..problem.pencil import REACH, Pencil
from ..problem.regions import Region
from ..problem.scaling import rescaled
from .regularity import aside
from .verdict import Evidence

# Gives the evidence on a pencil beyond a modulus, and the modulus up to which that is complete.
Look = Callable[[Pencil, float], tuple[Evidence, float]]


def with_far_eigenvalues(
    B: Pencil, near: Evidence, reached: float, region: Region, look: Look, backend: Backend
) -> tuple[Evidence, float]:
    """Add them to the evidence on those up to `reached`, and give the horizon of it all.

    It is infinite unless a band fails, or holds an eigenvalue that rounding could carry across the
    boundary. Such a one cannot be told from an infinite eigenvalue, and is left out.
    """
    evidence, horizon = near.picked(abs(near.values) <= reached), np.inf
    if reached == np.inf or B.is_matrix_free:
        return evidence, reached
    band, utmost = B, B.utmost
    while reached < utmost and len(evidence.values) < B.states:
        band = rescaled(band, min(REACH * reached, 2 * utmost / REACH))
        try:
            with aside(backend):
                far, further = look(band, reached)
        except SolverError:
            return evidence, min(horizon, reached)
        far = far.picked((reached < abs(far.values)) & (abs(far.values) <= further))
        doubtful = B.layout.comm.shared(far.doubtful, region)
        if (abs(far.values[doubtful]) < utmost).any():
            horizon = min(horizon, reached)
        evidence, reached = evidence.joined(far.picked(~doubtful)), further
    return evidence, horizon
