"""How large a further change a group of stable eigenvalues can bear."""

from typing import Literal

import numpy as np

from ..linalg.layout import times
from ..linalg.norms import two_norm
from ..linalg.orthogonal import qr
from ..problem.regions import Region
from .pair import Pair

# The resolvent is taken at no more than this many points of the boundary.
POINTS = 32


def robustness(pair: Pair, region: Region) -> float:
    """An estimate of the least 2-norm of a change that takes one of them to the boundary.

    That norm is 1/max ‖(zE − B)⁻¹‖₂ over the boundary, and the group's part of this resolvent is
    Y(zI − M)⁻¹X*. The maximum is sought beside the eigenvalues that first order marks as weakest.
    """
    layout, (values, W, V) = pair.layout, pair.eigen
    left, right = (qr(layout, basis)[1] for basis in (pair.X, pair.Y))

    def estimate() -> float:
        conditions = np.linalg.norm(left @ W, axis=0) * np.linalg.norm(right @ V, axis=0)
        weakness = conditions / abs(region.excess(values))
        wanted = np.flatnonzero(np.iscomplexobj(pair.M) | (values.imag >= 0))
        points = region.nearest(values[wanted[np.argsort(-weakness[wanted])[:POINTS]]])
        return 1 / max(resolvent_norm(pair.M, left, right, z, 2) for z in np.unique(points))

    with np.errstate(all="ignore"):
        return layout.comm.shared(estimate)


def resolvent_norm(
    M: np.ndarray, left: np.ndarray, right: np.ndarray, z: complex, kind: Literal[2, "fro"]
) -> float:
    """‖Y(zI − M)⁻¹X*‖, from the triangular factors of X and Y. It is infinite at an eigenvalue."""
    try:
        part = times(right, np.linalg.solve(z * np.eye(len(M)) - M, left.conj().T))
        return two_norm(part) if kind == 2 else float(np.linalg.norm(part))
    except np.linalg.LinAlgError:
        return np.inf
