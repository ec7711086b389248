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
    """The peak of ‖Y·exp(tM)·X*E‖, which is the stable `pair`'s part of the growth.

    `violation` is how far outside the region the eigenvalues lay before. It and the radius are in
    scaled units, and `rate` is that of the eigenvalues.
    """
    layout, boundary = pair.layout, Boundary.of(region, rate)
    states, roots = States.of(E, layout.rows), []
    for W in (states.solution(pair.Y), states.solution(pair.X, adjoint=True)):
        Q, R = qr(layout, W)
        roots.append(layout.comm.shared(gram_root, layout.dot(Q, states.metric(Q))) @ R)

    def peak() -> float:
        schur = Schur(pair.M)
        flow = Flow(schur.T, boundary, (roots[1] @ schur.Z).conj().T, roots[0] @ schur.Z)
        return flow.curve(zoom=False).peak[0]

    with np.errstate(all="ignore"):
        growth = layout.comm.shared(peak) if len(pair) else 1.0
    if growth < LARGE:
        return Fragility(growth, False, 0.0)
    now, least, most = (
        robustness(pair, boundary.inside.grown(share * violation)) for share in (0, *FURTHER)
    )
    return Fragility(growth, True, max(min(SHARE * violation, most), least, SAFER * now))
