"""How large a further change a group of stable eigenvalues can bear."""

from typing import Literal

import numpy as np
import scipy.linalg as la

from ..linalg.layout import times
from ..linalg.lyapunov import solve_sylvester
from ..linalg.norms import two_norm
from ..linalg.orthogonal import qr
from ..problem.regions import Region
from .pair import Pair

# The resolvent is taken at no more than this many points of the boundary.
POINTS = 32
# So many steps of the power method choose between them.
POWER_STEPS = 4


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
        return 1 / resolvent_norm(pair.M, left, right, _highest(pair.M, left, right, points), 2)

    with np.errstate(all="ignore"):
        return layout.comm.shared(estimate)


def _highest(M: np.ndarray, left: np.ndarray, right: np.ndarray, points: np.ndarray) -> complex:
    """The point where `resolvent_norm` is largest, by the power method at all of them at once.

    With M = Z T Z*, the solves with T − zI for all points z are one Sylvester equation.
    """
    T, Z = la.rsf2csf(*la.schur(M, check_finite=False), check_finite=False)
    ends, flipped = (times(right, Z), times(left, Z)), T.conj().T[::-1, ::-1]
    V = np.random.default_rng(0).standard_normal((len(left), len(points)))
    for _ in range(POWER_STEPS):
        U = ends[0] @ solve_sylvester(T, np.diag(points + 0j), ends[1].conj().T @ V)
        U = ends[0].conj().T @ (U / np.linalg.norm(U, axis=0))
        V = ends[1] @ solve_sylvester(flipped, np.diag(points.conj() + 0j), U[::-1])[::-1]
        norms = np.linalg.norm(V, axis=0)
        V = V / norms
    return complex(points[norms.argmax()])


def resolvent_norm(
    M: np.ndarray, left: np.ndarray, right: np.ndarray, z: complex, kind: Literal[2, "fro"]
) -> float:
    """‖Y(zI − M)⁻¹X*‖, from the triangular factors of X and Y. It is infinite at an eigenvalue."""
    try:
        part = times(right, np.linalg.solve(z * np.eye(len(M)) - M, left.conj().T))
        return two_norm(part) if kind == 2 else float(np.linalg.norm(part))
    except np.linalg.LinAlgError:
        return np.inf
