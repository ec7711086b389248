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

    It is infinite unless a band is cut short, or holds an eigenvalue that rounding could carry
    across the boundary. Such a one cannot be told from an infinite eigenvalue, and is left out.
    """
    evidence, horizon = near.picked(abs(near.values) <= reached), np.inf
    if reached == np.inf or B.is_matrix_free:
        return evidence, reached
    band, utmost, step = B, B.utmost, REACH
    while reached < utmost and len(evidence.values) < B.states:
        band = rescaled(band, min(step * reached, 2 * utmost / REACH))
        try:
            with aside(backend):
                far, further = look(band, reached)
        except SolverError:
            far, further = evidence, reached
        far = far.picked(reached < abs(far.values))
        sure, within = ~B.layout.comm.shared(far.doubtful, region), abs(far.values) <= further
        if (least := abs(far.values[within & ~sure]).min(initial=np.inf)) < utmost:
            horizon = min(horizon, max(reached, least / np.sqrt(REACH)))
        is_cut_short = further < band.reach
        if further < utmost and (step == 1 or is_cut_short and region.worst(far.values[sure]) > 0):
            return evidence.joined(far.picked(sure)), min(horizon, further)
        # Constraints that E's empty rows do not show are lost far out, but a nearer band may do.
        step = 1 if is_cut_short else step
        evidence, reached = evidence.joined(far.picked(sure & within)), further
    return evidence, horizon
