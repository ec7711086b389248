"""What the methods ask of a backend: solves with B − σI, and eigenvectors near σ."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import SolverError
from ..linalg.comm import SERIAL, Comm
from ..linalg.layout import Layout
from ..linalg.operator import Operator
from ..linalg.rowmatrix import RowMatrix
from ..options import Options
from .fill import available_memory, lu_fits
from .multigrid.guide import Guide, make_guide
from .multigrid.iterative import IterativeResolvent
from .multigrid.transfer import COARSEST, Transfer
from .resolvent import Counts, DirectResolvent, Factor, Resolvent, SingularShift

# Factorisations are kept for reuse within these limits. The newest stays whatever its size.
KEPT_BYTES_PER_RANK = 600e6
KEPT_RESOLVENTS = 16
# A shift that is an eigenvalue moves right by these shares of the caller's length scale.
NUDGES = (0.0, 0.0137, 0.113, 0.71)


@dataclass(frozen=True)
class Request:
    """An eigenproblem for a backend: the `count` dominant eigenvectors of `apply`.

    `apply` is a deflated resolvent. It maps this rank's rows of a vector with the dtype of
    `start` to the same, and is collective.
    """

    apply: Callable[[np.ndarray], np.ndarray]
    layout: Layout
    count: int
    start: np.ndarray
    tolerance: float


class Backend(ABC):
    """Owns every factorisation of a run, until `close`.

    `poles` holds the live resolvents, the least recently made first. Those of an earlier matrix
    still serve as preconditioners.
    """

    name: str

    def __init__(self, options: Options, comm: Comm = SERIAL) -> None:
        self.options = options
        self.comm = comm
        self.counts = Counts()
        self.poles: list[Resolvent] = []
        self.solver = options.solver
        self._grids: tuple[tuple[Layout, int], list[Transfer]] | None = None

    @abstractmethod
    def factor(self, matrix: RowMatrix, shift: complex) -> Factor:
        """An LU of matrix − shift·I, real if both are. Raises `SingularShift` at a zero pivot."""

    @abstractmethod
    def eigenvectors(self, request: Request) -> np.ndarray:
        """The vectors that converged, as columns: perhaps fewer than asked for, or none.

        The caller checks them against the matrix.
        """

    def coarsen(self, guide: Guide) -> list[Transfer]:
        """The interpolations of a multigrid hierarchy, the finest first."""
        raise SolverError(f"the {self.name} backend has no iterative solver")

    def iterative(self, B: Operator, shift: complex) -> Resolvent:
        """A resolvent that factorises only its coarsest grid, which a small matrix is itself.

        Any hierarchy of the right size gives right answers, so one serves all shifts, and all
        matrices with the same layout and number of entries.
        """
        key = B.layout, self.comm.sum(B.sparse.local.nnz)
        if self._grids is None or self._grids[0] != key:
            self._grids = key, self.coarsen(make_guide(B.sparse, self.options))
        if B.layout.n <= COARSEST:
            return self.direct(B, shift, None)
        self.counts.factorisations += 1
        return IterativeResolvent(B, shift, self.counts, self._grids[1], self.factor)

    def choose_solver(self, matrix: RowMatrix) -> str:
        """What `solver="auto"` means for this matrix."""
        return "lu" if lu_fits(matrix, self.memory()) else "amg"

    def solver_for(self, matrix: RowMatrix) -> str:
        """The solver of this run; the first matrix settles an "auto"."""
        if self.solver == "auto":
            self.solver = self.choose_solver(matrix)
        return self.solver

    def memory(self) -> float:
        """The bytes that all ranks together can spend on an LU."""
        return available_memory()

    def count_above(self, matrix: RowMatrix, line: float) -> int | None:
        """How many eigenvalues of a Hermitian matrix exceed `line`, if inertia can tell."""
        return None

    def resolvent(self, B: Operator, shift: complex, scale: float) -> Resolvent:
        """(B − σI)⁻¹ at σ = `shift`, or up to `scale` right of it where that is singular."""
        self.solver_for(B.sparse)
        cause = None
        for nudge in NUDGES:
            try:
                self.poles.append(self._build(B, complex(shift + nudge * scale)))
            except SingularShift as error:
                cause = str(error)
            else:
                return self.poles[-1]
        raise SolverError(f"no shift near the one wanted gave a usable factorisation: {cause}")

    def release(self, pole: Resolvent) -> None:
        self.poles.remove(pole)
        pole.close()

    def release_all(self) -> None:
        while self.poles:
            self.release(self.poles[0])

    def close(self) -> None:
        self.release_all()
        self._grids = None

    def _build(self, B: Operator, shift: complex) -> Resolvent:
        old = next((pole for pole in self.poles if pole.shift == shift), None)
        if old is not None and old.B is B:
            self.poles.remove(old)
            return old
        if isinstance(old, DirectResolvent) and old.B.sparse is B.sparse:
            self.poles.remove(old)
            return self.direct(B, shift, old.factor)
        if old is not None:
            self.release(old)
        while self.poles and not self._has_room():
            self.release(self.poles[0])
        if self.solver == "amg":
            return self.iterative(B, shift)
        return self.direct(B, shift, None)

    def direct(self, B: Operator, shift: complex, factor: Factor | None) -> Resolvent:
        """A checked resolvent around `factor`, or around a new LU."""
        if factor is None:
            self.counts.factorisations += 1
            factor = self.factor(B.sparse, shift)
        return DirectResolvent(B, shift, factor, self.counts)

    def _has_room(self) -> bool:
        sizes = [pole.nbytes for pole in self.poles]
        needed = sum(sizes) + max(sizes)
        return len(sizes) < KEPT_RESOLVENTS and needed <= KEPT_BYTES_PER_RANK * self.comm.size
