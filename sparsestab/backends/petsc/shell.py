"""A function on this rank's rows of a vector, as a PETSc matrix or preconditioner."""

from typing import Any

import numpy as np

from ...errors import InputError, SolverError
from ...linalg.layout import Layout
from ..iterative import Map
from .comm import mpi_of
from .library import COMPLEX_BUILD, PETSc, last_words

_ABANDONED: list[Any] = []


class Shell:
    """The context of a Python `Mat` or `PC`, whatever its scalar type and PETSc's are."""

    def __init__(self, function: Map, layout: Layout, is_complex: bool) -> None:
        self._function, self._layout, self._is_complex = function, layout, is_complex
        self.embeds = is_complex and not COMPLEX_BUILD
        self.error: BaseException | None = None

    def as_mat(self) -> Any:
        """The caller destroys it."""
        layout, copies = self._layout, 1 + self.embeds
        sizes = copies * layout.rows, copies * layout.n
        return PETSc.Mat().createPython((sizes, sizes), self, comm=mpi_of(layout.comm)).setUp()

    def to_petsc(self, x: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(x, complex).view(float) if self.embeds else x

    def mult(self, _: Any, x: Any, y: Any) -> None:
        if self.error is None:
            try:
                y.array[:] = self.to_petsc(self._image(x.array_r.copy()))
                return
            except BaseException as error:
                self.error = error
                if not self._is_shared(error):
                    raise
        # An error that passes through a solver leaves its vectors locked and its memory lost. With
        # the identity from here on, it comes to a quick and orderly end.
        y.array[:] = x.array_r

    apply = mult

    def _image(self, x: np.ndarray) -> np.ndarray:
        function, comm = self._function, self._layout.comm
        if self.embeds:
            y = function(x.view(complex))
        elif self._is_complex or not COMPLEX_BUILD:
            y = function(x)
        else:
            y = function(x.real.copy())
            # An eigensolver's basis stays real until a restart meets a complex Ritz value.
            if comm.any(x.imag.any()):
                y = y + 1j * function(x.imag.copy())
        if comm.any(not np.isfinite(np.vdot(y, y))):
            raise SolverError("a product or a solve gave NaN or Inf")
        return y

    def _is_shared(self, error: BaseException) -> bool:
        return (
            self._layout.comm.size == 1
            or isinstance(error, SolverError | InputError)
            or hasattr(error, "on_all_ranks")
        )


def solve_with(shells: list[Shell], owned: list[Any], solver: Any, *vectors: Any) -> None:
    """Run a KSP or an EPS, and raise what its shells have met. `owned` is due to be destroyed."""
    failure = None
    try:
        solver.solve(*vectors)
    except BaseException as error:
        # It stopped halfway, and refuses to destroy what it was working on.
        _ABANDONED.extend(owned)
        owned.clear()
        failure = error
    if isinstance(failure, PETSc.Error):
        failure = SolverError(f"the {type(solver).__name__} solver failed: {last_words(failure)}")
    if (first := next((shell.error for shell in shells if shell.error), failure)) is not None:
        raise first
