"""The backend for many ranks: MUMPS, SLEPc and GAMG, through PETSc."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...linalg.comm import Comm, checksum
from ...linalg.layout import Layout
from ...linalg.rowmatrix import RowMatrix
from ...options import Options
from ...problem.pencil import Pencil
from ..base import Backend, Request
from ..condensed import Condensed, patches
from ..fill import ALWAYS_FITS, available_memory, estimate_fill
from ..iterative import Map
from ..multigrid.guide import Guide
from ..multigrid.transfer import Transfer
from ..resolvent import Factor, InaccurateSolve, Resolvent, SingularShift
from . import eigen, gamg, lu
from .comm import mpi_of
from .library import COMPLEX_BUILD, PETSc, destroying
from .shell import Shell, solve_with

# The fill is estimated to grow like n^1.1 to n^1.4 on 2-D grids, and n^1.6 to n^1.9 on 3-D ones.
PLANAR_GROWTH = 1.5


class PetscBackend(Backend):
    name = "slepc"
    recomputes_tracked = True

    def __init__(self, options: Options, comm: Comm, beside: Backend | None = None) -> None:
        super().__init__(options, comm, beside)
        self._has_mumps = PETSc.Sys.hasExternalPackage("mumps")
        self._package = ""
        self._is_planar: bool | None = None
        self._patches: tuple[str, np.ndarray | None] = "", None

    def factor(self, K: RowMatrix) -> Factor:
        factor = lu.PetscLU(K, self._settings())
        self._package = factor.package
        return factor

    def direct(self, B: Pencil, shift: complex) -> Resolvent:
        try:
            try:
                return self._around(self._condensed, B, shift)
            except SingularShift:
                if self._patches[1] is None:
                    raise
            # A patch can be singular where the whole matrix is not.
            return super().direct(B, shift)
        except InaccurateSolve as error:
            # Another shift cures a loss of accuracy, but not a package's wrong transposed solve.
            if error.adjoint and self._package == "superlu_dist":
                raise InputError(
                    f"SuperLU_DIST cannot serve in this PETSc: {error}. "
                    "Use -st_pc_factor_mat_solver_type mumps, which is the default"
                ) from None
            raise

    def eigenvectors(self, request: Request) -> np.ndarray:
        return eigen.eigenvectors(request)

    def gmres(
        self, layout: Layout, K: Map, M: Map, b: np.ndarray, residual: float, steps: int
    ) -> np.ndarray:
        shells = [Shell(function, layout, np.iscomplexobj(b)) for function in (K, M)]
        with destroying(mat := shells[0].as_mat()) as owned:
            owned += [*mat.createVecs(), PETSc.KSP().create(mpi_of(self.comm))]
            x, right, ksp = owned[1:]
            ksp.setOperators(mat)
            ksp.setType(PETSc.KSP.Type.FGMRES)
            ksp.setGMRESRestart(steps)
            ksp.setTolerances(rtol=residual, max_it=steps)
            owned.append(pc := ksp.getPC())
            pc.setType(PETSc.PC.Type.PYTHON)
            pc.setPythonContext(shells[1])
            right.array[:] = shells[0].to_petsc(b)
            solve_with(shells, owned, ksp, right, x)
            return x.array_r.copy().view(complex) if np.iscomplexobj(b) else x.array_r.real.copy()

    def coarsen(self, guide: Guide) -> list[Transfer]:
        return gamg.coarsen(guide)

    def positive_pivots(self, K: RowMatrix) -> int | None:
        if COMPLEX_BUILD or not self._has_mumps:
            return None
        self.counts.factorisations += 1
        return lu.positive_pivots(K, self._settings())

    def memory(self) -> float:
        """The rank with least room decides. A real build needs twice that for a complex LU."""
        least = -self.comm.max(-available_memory() / self.comm.ranks_on_node)
        sharing = 1 if lu.is_redundant(self._settings()) else self.comm.size
        return least * sharing / (1 if COMPLEX_BUILD else 2)

    def close(self) -> None:
        super().close()
        PETSc.garbage_cleanup(mpi_of(self.comm))

    def _condensed(self, K: RowMatrix) -> Factor:
        if self._is_planar is None and K.layout.n >= ALWAYS_FITS:
            self._is_planar = estimate_fill(K).growth < PLANAR_GROWTH
        if self._is_planar:
            pattern = checksum(K.local.indptr, K.local.indices)
            if self.comm.any(pattern != self._patches[0]):
                self._patches = pattern, patches(K)
        labels = self._patches[1]
        return self.factor(K) if labels is None else Condensed(K, labels, self.factor)

    def _settings(self) -> dict[str, Any]:
        if self._has_mumps:
            # The ordering is left to MUMPS. Minimum fill is a little quicker, but on a long chain
            # its deep tree overflows the stack when MUMPS maps it to the ranks.
            return {"pc_factor_mat_solver_type": "mumps"}
        # PETSc's own LU is sequential, so every rank factorises a copy.
        return {"pc_type": "redundant" if self.comm.size > 1 else "lu"}
