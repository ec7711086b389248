"""Refuse a pencil that is singular, or whose index exceeds 2, before searching it."""

import numpy as np

from ..backends.base import Backend
from ..backends.resolvent import SingularShift
from ..linalg.deflating import HIGH_INDEX, SINGULAR, Irregular
from ..problem.pencil import Pencil

# The resolvent is compared at this multiple of ‖B‖, and at a shift larger by the second factor.
FAR, FURTHER = 30.0, 10.0


def require_regular(B: Pencil, backend: Backend) -> None:
    """At index ν, ‖(B − σE)⁻¹‖ grows like σ^(ν − 1). B and E must be equilibrated."""
    if B.E is None or B.E.least or not backend.linear_solver.exact:
        return
    b = B.layout.random(np.random.default_rng(0), 1, B.is_complex)

    def size(shift: float) -> float:
        return B.layout.norm(backend.store.resolvent(B, complex(shift), shift / 10).solve(b))

    try:
        backend.store.anchor(B)
    except SingularShift:
        raise Irregular(SINGULAR) from None
    if B.enclosure.horizon == np.inf:
        return
    try:
        growth = size(FURTHER * FAR * B.norm) / size(FAR * B.norm)
    except SingularShift:
        growth = np.inf
    if growth > FURTHER**1.5:
        raise Irregular(HIGH_INDEX)
