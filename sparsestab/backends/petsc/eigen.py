"""Dominant eigenvectors of an operator given as a function, by SLEPc's Krylov–Schur."""

import numpy as np

from ...errors import InputError
from ...linalg.layout import Layout
from ..base import Request
from .comm import mpi_of
from .library import COMPLEX_BUILD, PREFIX, PETSc, SLEPc, destroying, forwarded, last_words
from .shell import Shell, solve_with

# A unit eigenvector of the real embedding gives a complex vector of length √2 if it belongs to
# the operator, and of length 0 if it belongs to the operator's conjugate.
GENUINE_LENGTH = 0.5
# Two computed unit vectors are the same one if their product is this near to 1 in modulus.
SAME_DIRECTION = 1e-12


def eigenvectors(request: Request) -> np.ndarray:
    """See `Backend.eigenvectors`."""
    layout = request.layout
    shell = Shell(request.apply, layout, np.iscomplexobj(request.start))
    nothing = np.zeros((layout.rows, 0), request.start.dtype)
    if request.count < 1:
        return nothing
    copies = 2 if shell.embeds else 1
    order = copies * layout.n
    wanted = min(copies * request.count, order)
    with destroying(mat := shell.as_mat()) as owned, forwarded("eps_"):
        real, imaginary = mat.createVecs()
        eps = SLEPc.EPS().create(mpi_of(layout.comm))
        owned += [real, imaginary, eps]
        eps.setOptionsPrefix(PREFIX)
        eps.setOperators(mat)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        which = SLEPc.EPS.Which
        eps.setWhichEigenpairs(which.LARGEST_REAL if request.rightmost else which.LARGEST_MAGNITUDE)
        eps.setDimensions(wanted, min(order, request.basis + 2 * (wanted - request.count)))
        eps.setTolerances(max(request.tolerance, np.finfo(float).eps), copies * request.restarts)
        real.array[:] = shell.to_petsc(request.start)
        eps.setInitialSpace([real])
        try:
            eps.setFromOptions()
            eps.setUp()
        except PETSc.Error as error:
            raise InputError(f"SLEPc refuses the -eps_ options: {last_words(error)}") from None
        solve_with([shell], owned, eps)
        found = []
        for index in range(eps.getConverged()):
            eps.getEigenvector(index, real, imaginary)
            found.append(real.array_r + (0 if COMPLEX_BUILD else 1j) * imaginary.array_r)
    if shell.embeds:
        found = _unembedded(layout, found)
    return np.column_stack(found[: request.count]) if found else nothing


def _unembedded(layout: Layout, vectors: list[np.ndarray]) -> list[np.ndarray]:
    """The operator's own eigenvectors, among those of its real embedding.

    The embedding also has the conjugate of each eigenvalue, and so a real one twice.
    """
    kept: list[np.ndarray] = []
    for z in vectors:
        x = (z[0::2] + 1j * z[1::2])[:, None]
        length = layout.norm(x)
        if length > GENUINE_LENGTH * layout.norm(z[:, None]):
            x = x / length
            if not kept or abs(layout.dot(np.hstack(kept), x)).max() < 1 - SAME_DIRECTION:
                kept.append(x)
    return kept
