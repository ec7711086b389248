"""How far the modes that a repair has moved let solutions grow, and what radius would mend that."""

from typing import NamedTuple

import numpy as np

from ..linalg.orthogonal import qr
from ..problem.mass import Mass
from ..problem.regions import Region
from ..spectrum.pair import Pair, Schur
from ..spectrum.robustness import robustness
from .boundary import Boundary
from .flow import Flow
from .states import States
from .window import gram_root

# Growth by this factor is worth a warning.
LARGE = 10.0
# A spectral projector with a smaller norm is as good as orthogonal.
PROJECTOR = 1.05
# The suggested radius is this share of A's instability, but within what further moves by the next
# two shares of it would give, which bound its price. It is at least `SAFER` times the present one.
SHARE, FURTHER, SAFER = 0.01, (0.2, 0.5), 10.0


class Fragility(NamedTuple):
    growth: float
    is_large: bool
    suggested_radius: float


def fragility(
    pair: Pair, region: Region, rate: float, E: Mass | None = None, violation: float = 0.0
) -> Fragility:
    """The peak growth that a stable `pair` causes, and a radius to suggest if that is large.

    `violation` is how far outside the region the eigenvalues lay before. It and the radius are in
    scaled units, and `rate` is that of the eigenvalues.
    """
    layout, boundary = pair.layout, Boundary.of(region, rate)
    states, roots = States.of(E, layout.rows), []
    for W in (states.solution(pair.Y), states.solution(pair.X, adjoint=True)):
        Q, R = qr(layout, W)
        roots.append(layout.comm.shared(gram_root, layout.dot(Q, states.metric(Q))) @ R)

    with np.errstate(all="ignore"):
        growth = layout.comm.shared(_peak, pair.M, *roots, boundary, violation)
    if growth < LARGE:
        return Fragility(growth, False, 0.0)
    now, least, most = (
        robustness(pair, boundary.inside.grown(share * violation)) for share in (0, *FURTHER)
    )
    return Fragility(growth, True, max(min(SHARE * violation, most), least, SAFER * now))


def _peak(
    M: np.ndarray, of_Y: np.ndarray, of_X: np.ndarray, boundary: Boundary, violation: float
) -> float:
    """That of the solutions within the span of Y, or of the group's part Y·exp(tM)·X*E of any.

    The other modes cancel most of that part at first, so it counts only once they have decayed.
    They are taken to be no slower than the fastest of the group, or than A's instability.
    """
    schur = Schur(M)
    left, right = of_Y @ schur.Z, (of_X @ schur.Z).conj().T
    within = Flow(schur.T, boundary, np.linalg.pinv(left), left).curve(is_rough=True).peak[0]
    if (at_first := np.linalg.norm(left @ right, 2)) < PROJECTOR:
        return within
    times, norms = Flow(schur.T, boundary, right, left).curve(is_rough=True)
    rate = max(-boundary.inside.excess(schur.values).min(), violation) / (boundary.radius or 1)
    return max(within, float(norms[rate * times > np.log(at_first)].max(initial=0)))
