"""Keep the modes that a search found unstable in view, whichever eigenvalue carries them."""

import contextlib

import numpy as np

from ..errors import SolverError
from ..linalg.layout import real_columns, times
from ..linalg.operator import Operator
from ..linalg.orthogonal import span
from ..spectrum.pair import Pair, eigentriples
from ..spectrum.spectrum import Spectrum

# A mode has escaped when the tracked eigenvalues carry less than this share of it.
CARRIED = 0.5


def recovered(
    spectrum: Spectrum, B: Operator, pair: Pair, watched: Pair, line: float, tolerance: float
) -> Pair:
    """`pair`, and the unstable eigenvalues of B to which a watched mode has passed.

    A mode that is pushed into a crowd of stable eigenvalues mixes with them. When the push
    relaxes, it can leave the crowd on an eigenvalue that nobody tracks.
    """
    layout = B.layout
    values, W, V = layout.comm.shared(eigentriples, layout.dot(watched.X, B.apply(watched.Y)))
    through = layout.dot(watched.X, pair.Y) @ layout.dot(pair.X, watched.Y)
    carried = np.einsum("ij,ij->j", W.conj(), through @ V).real
    escaped = layout.comm.bcast((values.real > line) & (carried < CARRIED))
    if not B.is_complex:
        escaped &= values.imag >= 0
    if not escaped.any():
        return pair

    def joined(basis: np.ndarray, modes: np.ndarray, mix: np.ndarray) -> np.ndarray:
        modes = times(modes, mix[:, escaped])
        return np.hstack(
            [basis, span(layout, modes if B.is_complex else real_columns(modes), basis)]
        )

    right, left = joined(pair.Y, watched.Y, V), joined(span(layout, pair.X), watched.X, W)
    with contextlib.suppress(SolverError):
        wider = spectrum.tracker.converge(B, right, left, tolerance)
        if np.sum(wider.values.real > line) > np.sum(pair.values.real > line):
            spectrum.is_wary = True
            return wider
    return pair
