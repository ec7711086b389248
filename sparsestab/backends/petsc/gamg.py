"""Coarse grids on many ranks, by PETSc's GAMG."""

from typing import Any

from ...errors import SolverError
from ...linalg.layout import Layout
from ..multigrid.guide import Guide
from ..multigrid.transfer import COARSEST, Transfer
from .comm import mpi_of
from .library import PREFIX, PETSc, destroying, forwarded, last_words
from .matrices import local_rows, to_mat

SETTINGS = {
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": COARSEST,
    # Only the interpolations are used, so GAMG's own solvers are the cheapest to set up.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "jacobi",
    "mg_coarse_pc_type": "jacobi",
}


def coarsen(guide: Guide) -> list[Transfer]:
    """The options prefix is `sparsestab_amg_`."""
    layout, comm = guide.matrix.layout, mpi_of(guide.matrix.layout.comm)
    # GAMG cannot have a block split between ranks. The candidates still tell its unknowns apart.
    is_aligned = not any(offset % guide.block_size for offset in layout.offsets)
    with destroying() as owned, forwarded("amg_", SETTINGS):
        try:
            mat = to_mat(guide.matrix.local, layout.comm, guide.block_size if is_aligned else 1)
            owned.append(mat)
            mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            vectors = [mat.createVecLeft() for _ in guide.candidates.T]
            owned += vectors
            for vector, candidate in zip(vectors, guide.candidates.T, strict=True):
                vector.array[:] = candidate
            owned.append(PETSc.NullSpace().create(vectors=vectors, comm=comm))
            mat.setNearNullSpace(owned[-1])
            pc = PETSc.PC().create(comm)
            owned.append(pc)
            pc.setOptionsPrefix(PREFIX + "amg_")
            pc.setOperators(mat)
            pc.setFromOptions()
            pc.setUp()
            levels = range(pc.getMGLevels() - 1, 0, -1)
            return [_transfer(pc.getMGInterpolation(level), layout) for level in levels]
        except PETSc.Error as error:
            raise SolverError(f"GAMG could not coarsen the matrix: {last_words(error)}") from None


def _transfer(P: Any, fine: Layout) -> Transfer:
    with destroying(P):
        local = local_rows(P).real.copy()
        local.eliminate_zeros()
        return Transfer(local, Layout(fine.comm, tuple(map(int, P.getOwnershipRangesColumn()))))
