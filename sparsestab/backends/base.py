"""What the methods ask of a backend: solves with B − σE, and eigenvectors near σ."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from inspect import signature

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from ..errors import SolverError
from ..linalg.comm import SERIAL, Comm
from ..linalg.layout import Layout
from ..linalg.rowmatrix import RowMatrix
from ..options import Options
from ..problem.pencil import Pencil
from ..problem.regions import region_of
from . import cost
from .fill import BYTES_PER_ENTRY, available_memory, lu_fits
from .iterative import IterativeResolvent, Map
from .multigrid.cycle import Cycle
from .multigrid.guide import Guide, make_guide
from .multigrid.transfer import COARSEST, Transfer
from .polynomial import Polynomial
from .resolvent import Counts, DirectResolvent, Factor, Resolvent
from .second_order import at_half_order
from .store import Builder, Store

# An eigensolver may take about this many solves. With a mass matrix, the first shift lies beyond
# the whole spectrum, and one eigenvalue takes up to 170 from there.
SOLVES = 400
# SciPy 1.12 renamed the relative tolerance of its solvers.
RELATIVE = "rtol" if "rtol" in signature(gcrotmk).parameters else "tol"


@dataclass(frozen=True)
class Request:
    """An eigenproblem for a backend: the `count` dominant eigenvectors of `apply`.

    `apply` maps this rank's rows of a vector with the dtype of `start` to the same, and is
    collective. It is a deflated resolvent if `inverted`, and else the deflated matrix itself. The
    largest eigenvalues dominate, or else the `rightmost`.
    """

    apply: Map
    layout: Layout
    count: int
    start: np.ndarray
    tolerance: float
    rightmost: bool = False
    inverted: bool = True

    @property
    def basis(self) -> int:
        """The size of the Krylov basis. Without a shift, short ones converge erratically."""
        return 2 * self.count + (12 if self.inverted else 36)

    @property
    def restarts(self) -> int:
        """Near a shift, what needs more than `SOLVES` is had more cheaply from another shift."""
        return max(SOLVES // (self.basis - self.count), 6) if self.inverted else 400


@dataclass(frozen=True)
class Solver:
    """How a run solves with B − σE: its `name` is "lu", "amg" or "krylov".

    If `by_products`, a search takes products with B instead, and only a repair needs shifts.
    """

    name: str
    resolvent: Builder
    by_products: bool = False

    @property
    def exact(self) -> bool:
        return self.name == "lu"


class Backend(ABC):
    """Makes factorisations, which its `store` owns until `close`.

    It shares its memory and its `counts` with the backend that it works `beside`.
    """

    name: str
    # Whether tracked eigenpairs go to the eigensolver before a report lists them. Refining them
    # by Davidson's method takes some 25 solves fewer.
    recomputes_tracked = False

    def __init__(
        self, options: Options, comm: Comm = SERIAL, beside: "Backend | None" = None
    ) -> None:
        self.options = options
        self.comm = comm
        self.counts: Counts = Counts() if beside is None else beside.counts
        self.store: Store = Store(self._resolvent, comm, None if beside is None else beside.store)
        self.linear_solver = self._solver("lu" if options.solver == "auto" else options.solver)
        self._grids: tuple[tuple[Layout, int], list[Transfer]] | None = None

    @abstractmethod
    def factor(self, K: RowMatrix) -> Factor:
        """An LU of K, whose whole diagonal is stored. Raises `SingularShift` at a zero pivot."""

    @abstractmethod
    def eigenvectors(self, request: Request) -> np.ndarray:
        """The vectors that converged, as columns: perhaps fewer than asked for, or none.

        The caller checks them against the matrix.
        """

    def coarsen(self, guide: Guide) -> list[Transfer]:
        """The interpolations of a multigrid hierarchy, the finest first."""
        raise SolverError(f"the {self.name} backend has no iterative solver")

    def gmres(
        self, layout: Layout, K: Map, M: Map, b: np.ndarray, residual: float, steps: int
    ) -> np.ndarray:
        """An x with ‖b − K(x)‖ ≤ `residual`·‖b‖, or the best in `steps` steps; M preconditions.

        SciPy's `gcrotmk` with k = 0 is flexible GMRES. Its `gmres` applies M twice more.
        """
        K, M = (LinearOperator((layout.n,) * 2, f, dtype=b.dtype) for f in (K, M))
        return gcrotmk(K, b, M=M, m=steps, k=0, maxiter=1, atol=0, **{RELATIVE: residual})[0]

    def choose_solver(self, A: Pencil, stiffness: float = np.inf, bounded: bool = False) -> None:
        """Settle `solver="auto"` by the estimated costs. This is part of a run's set-up.

        `stiffness` is ‖A‖ over the size of the part of the plane that a search must clear, and
        `bounded` says that this part lies all round a disc.
        """
        name = "krylov" if A.is_matrix_free else self.options.solver
        products = name == "krylov"
        if name == "auto" and (products := cost.products_pay(A, stiffness, bounded)):
            name = "lu" if cost.lu_is_cheap(A.sparse, self.memory()) else "krylov"
        elif name == "auto":
            name = self.factorising_solver(A.sparse)
        self.linear_solver = self._solver(name, products and A.E is None)

    def retry(self, B: Pencil) -> bool:
        """Give up products, where "auto" chose them and they have failed, if anything else can do.

        It says whether there is a new solver, which happens at most once in a run.
        """
        old = self.linear_solver
        if self.options.solver != "auto" or not (old.by_products or old.name == "krylov"):
            return False
        if B.is_matrix_free or cost.separator(B.sparse) ** 2 * BYTES_PER_ENTRY > self.memory():
            return False
        self.store.clear()
        self.linear_solver = self._solver(self.factorising_solver(B.sparse))
        return True

    def factorising_solver(self, matrix: RowMatrix) -> str:
        """What `solver="auto"` means for this matrix, where products alone will not do."""
        return "lu" if lu_fits(matrix, self.memory()) else "amg"

    def outward(self, place: complex) -> complex:
        """The way out of the spectrum there. Iterative solves need shifts outside it."""
        return complex(region_of(0.0, self.options.region).normal(np.array([place]))[0])

    def memory(self) -> float:
        """The bytes that all ranks together can spend on an LU."""
        return available_memory()

    def count_above(self, B: Pencil, line: float) -> int | None:
        """How many eigenvalues of a Hermitian pencil exceed `line`, if the search's LU can tell."""
        if self.linear_solver.by_products or not self.linear_solver.exact:
            return None
        return self.positive_pivots(B.shifted_entries(complex(line)))

    def positive_pivots(self, K: RowMatrix) -> int | None:
        """The inertia of Hermitian K, where the backend has it."""
        return None

    def close(self) -> None:
        self.store.clear()
        self._grids = None

    def direct(self, B: Pencil, shift: complex) -> Resolvent:
        """A checked resolvent around a new LU."""
        return self._around(self.factor, B, shift)

    def _around(
        self, factor: Callable[[RowMatrix], Factor], B: Pencil, shift: complex
    ) -> Resolvent:
        self.counts.factorisations += 1
        lu = at_half_order(B.shifted_entries(shift), factor)
        return DirectResolvent(B, shift, lu, self.counts)

    def _multigrid(self, B: Pencil, shift: complex) -> Resolvent:
        """A resolvent that factorises only its coarsest grid, which a small matrix is itself.

        Any hierarchy of the right size gives right answers, so one serves all shifts, and all
        matrices with the same layout and number of entries.
        """
        key = B.layout, self.comm.sum(B.sparse.local.nnz)
        if self._grids is None or self._grids[0] != key:
            self._grids = key, self.coarsen(make_guide(B.sparse, self.options))
        if B.layout.n <= COARSEST:
            return self.direct(B, shift)
        self.counts.factorisations += 1
        cycle = Cycle(B.shifted_entries(shift), self._grids[1], self.factor)
        return IterativeResolvent(B, shift, self.counts, self.gmres, cycle)

    def _polynomial(self, B: Pencil, shift: complex) -> Resolvent:
        return IterativeResolvent(B, shift, self.counts, self.gmres, Polynomial(B, shift))

    def _solver(self, name: str, by_products: bool = False) -> Solver:
        builders = {"lu": self.direct, "amg": self._multigrid, "krylov": self._polynomial}
        return Solver(name, builders[name], by_products)

    def _resolvent(self, B: Pencil, shift: complex) -> Resolvent:
        return self.linear_solver.resolvent(B, shift)
