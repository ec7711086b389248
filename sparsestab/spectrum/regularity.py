"""Refuse a pencil that is shown to be singular, or to have an index above 2."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..backends.base import Backend
from ..backends.resolvent import SingularShift
from ..errors import SolverError
from ..problem.pencil import REACH, Pencil
from ..problem.scaling import rescaled

SINGULAR = (
    "the pencil A − λE is singular for every λ, so it has no eigenvalues to judge. Look for "
    "an unknown that no equation fixes, such as a constant pressure, or an equation that repeats "
    "others"
)
HIGH_INDEX = (
    "the model has an index above 2, at which rounding turns infinite eigenvalues into finite "
    "ones. Lower the index by differentiating the constraints"
)
# A shift at this multiple of the eigenvalues' scale lies far beyond them.
FAR = 30.0


class Irregular(SolverError):
    """The pencil is singular, or its index exceeds 2."""


def require_regular(B: Pencil, backend: Backend) -> None:
    """B must be scaled.

    A large finite eigenvalue acts as an infinite one at all smaller shifts. So a fault counts only
    if it also shows beyond the largest eigenvalue that the entries allow, or as far out as
    rounding lets a shift go.
    """
    if B.E is None or B.E.least or B.is_matrix_free or not backend.linear_solver.exact:
        return
    if (fault := _fault(B, backend, B.enclosure.horizon < np.inf)) is None:
        return
    rate = B.utmost
    while rate > B.rate:
        with aside(backend):
            further = _fault(rescaled(B, rate), backend, True)
        if further is None:
            return
        if further == HIGH_INDEX:
            raise Irregular(further)
        rate /= REACH
    raise Irregular(fault)


@contextmanager
def aside(backend: Backend) -> Iterator[None]:
    """For work in other coordinates, whose factorisations must not meet those of the run."""
    backend.store.clear()
    try:
        yield
    finally:
        backend.store.clear()


def _fault(B: Pencil, backend: Backend, with_index: bool) -> str | None:
    """At index ν, ‖(B − σE)⁻¹‖ grows like σ^(ν − 1)."""
    b = B.layout.random(np.random.default_rng(0), 1, B.is_complex)

    def size(shift: float) -> float:
        return B.layout.norm(backend.store.resolvent(B, complex(shift), shift / 10).solve(b))

    try:
        if not with_index:
            backend.store.anchor(B)
        elif size(10 * FAR * B.rate) > 10**1.5 * size(FAR * B.rate):
            return HIGH_INDEX
    except SingularShift:
        return SINGULAR if not with_index or _fault(B, backend, False) else HIGH_INDEX
    return None
