"""The eigenvalues that need not be stable: reference angles, rigid-body modes, conserved totals."""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg import EPS
from ..problem.regions import Disc
from .verdict import SAFETY, Evidence

# Rounding splits a defective double eigenvalue of a matrix with ‖A‖ ≈ 1 by up to this.
SPLIT = SAFETY * EPS**0.5


@dataclass(frozen=True)
class Neutral:
    """Up to `count` eigenvalues within `delta` of `centre`, which is 0, or 1 in discrete time."""

    count: int = 0
    centre: float = 0.0
    delta: float = 0.0
    is_real: bool = True

    def among(self, values: np.ndarray, errors: np.ndarray | float = np.inf) -> np.ndarray:
        """A mask of the exempt values: the nearest first, and of a real model's pairs both or none.

        No computed value is exactly 0, so at δ = 0 those count that their `errors` cannot tell
        from it.
        """
        distances, exempt = abs(values - self.centre), np.zeros(len(values), bool)
        near = distances <= (self.delta or np.fmin(SAFETY * errors, SPLIT))
        paired = self.is_real & (values.imag != 0)
        for index in sorted(np.flatnonzero(near), key=lambda index: distances[index]):
            if exempt[index] or exempt.sum() + 1 + paired[index] > self.count:
                continue
            exempt[index] = True
            mirrors = np.flatnonzero(near & ~exempt & (values.imag * values[index].imag < 0))
            if paired[index] and len(mirrors):
                exempt[mirrors[abs(values[mirrors] - values[index].conjugate()).argmin()]] = True
        return exempt

    def doubt(self, exempt: Evidence) -> float:
        """The largest error of an exempt eigenvalue that may really lie further out than δ."""
        if not (self.delta and len(exempt.values)):
            return 0.0
        M = exempt.M - self.centre * np.eye(len(exempt.M))
        # A cluster of m eigenvalues errs by up to m first-order bounds, and here m is known.
        errors = exempt.errors * min(len(exempt.values) / SAFETY, 1)
        centred = replace(exempt, values=exempt.values - self.centre, errors=errors, M=M)
        return float(exempt.errors[centred.doubtful(Disc(self.delta))].max(initial=0))

    def advice(self, values: np.ndarray, errors: np.ndarray) -> str:
        """A remark for the message, if a larger count would exempt more of all these values."""
        count = int(replace(self, count=len(values)).among(values, errors).sum())
        if count <= self.count:
            return ""
        subject, pronoun = ("eigenvalue lies", "it") if count == 1 else ("eigenvalues lie", "them")
        return (
            f"; {count} {subject} within delta of {int(bool(self.centre))}, as that of a reference "
            f"angle, a rigid-body mode or a conserved total does: neutral={count} "
            f"(--neutral {count}) would exempt {pronoun}"
        )
