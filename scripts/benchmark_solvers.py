#!/usr/bin/env python3
"""Time shifted solves with sparsestab's multigrid cycle, and with those of PyAMG and PETSc.

Each row solves (A − σI)x = b for a 3-D Brusselator, on one process, to the two residuals that a run
asks for. A is scaled as in a run. The first shift lies beside the unstable pair, and the second
between that pair and the next. Times are processor seconds.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from benchmark_support import seconds
from scipy.sparse.linalg import LinearOperator, gcrotmk
from threadpoolctl import threadpool_limits

from sparsestab import gallery
from sparsestab.backends import select
from sparsestab.backends.iterative import ACCURATE, CYCLE_STEPS, ROUGH
from sparsestab.backends.multigrid.guide import make_guide
from sparsestab.options import Options
from sparsestab.problem.pencil import Pencil

SHIFTS = 0.2 + 1.9j, -0.1 + 2.0j
CYCLES = 3

# Takes a right-hand side and a relative residual.
Solve = Callable[[np.ndarray, float], np.ndarray]


def by_scipy(K: sp.csr_array, precondition: Callable[[np.ndarray], np.ndarray]) -> Solve:
    M = LinearOperator(K.shape, precondition, dtype=complex)
    settings = {"M": M, "m": CYCLE_STEPS, "k": 0, "maxiter": CYCLES}
    return lambda b, residual: gcrotmk(K, b, rtol=residual, **settings)[0]


def pyamg_alone(K: sp.csr_array) -> Solve:
    import pyamg

    hierarchy = pyamg.smoothed_aggregation_solver(
        -K.tobsr((2, 2)), symmetry="nonsymmetric", max_coarse=1000, coarse_solver="splu"
    )
    return by_scipy(K, hierarchy.aspreconditioner().matvec)


def pyamg_cycle(K: sp.csr_array, transfers: list[Any], smoother: Any) -> Solve:
    """On the grids that sparsestab's cycle gets."""
    from pyamg import MultilevelSolver
    from pyamg.relaxation.smoothing import change_smoothers

    levels = [MultilevelSolver.Level() for _ in range(len(transfers) + 1)]
    levels[0].A = K
    for fine, coarse, transfer in zip(levels, levels[1:], transfers, strict=False):
        fine.P = transfer._local.astype(complex)
        fine.R = fine.P.T.tocsr()
        coarse.A = fine.R @ fine.A @ fine.P
    hierarchy = MultilevelSolver(levels, "splu")
    change_smoothers(hierarchy, smoother, smoother)
    return by_scipy(K, hierarchy.aspreconditioner().matvec)


def gamg(K: sp.csr_array) -> Solve:
    """A real build gets the real form of twice the order."""
    from sparsestab.backends.petsc.library import COMPLEX_BUILD, PETSc
    from sparsestab.backends.petsc.matrices import embedded, to_mat
    from sparsestab.linalg.comm import SERIAL

    mat = to_mat(K, SERIAL, 2) if COMPLEX_BUILD else to_mat(embedded(K), SERIAL, 4)
    ksp, (x, rhs) = PETSc.KSP().create(mat.comm), mat.createVecs()
    ksp.setOperators(mat)
    ksp.setType("fgmres")
    ksp.setGMRESRestart(CYCLE_STEPS)
    ksp.getPC().setType("gamg")
    ksp.setUp()

    def solve(b: np.ndarray, residual: float) -> np.ndarray:
        rhs.array[:] = b.view(PETSc.ScalarType)
        ksp.setTolerances(rtol=residual, max_it=CYCLES * CYCLE_STEPS)
        ksp.solve(rhs, x)
        return x.array_r.view(complex).copy()

    return solve


def rivals(backend: Any, B: Pencil, shift: complex) -> dict[str, Callable[[], Solve]]:
    K = B.shifted_entries(shift).local

    def ours() -> Solve:
        resolvent = backend.linear_solver.resolvent(B, shift)
        return lambda b, residual: resolvent.solve(b[:, None], rough=residual == ROUGH)[:, 0]

    if backend.name == "slepc":
        return {"ours": ours, "GAMG's cycle and grids": partial(gamg, K)}
    on_our_grids = partial(pyamg_cycle, K, backend.coarsen(make_guide(B.sparse, backend.options)))
    return {
        "ours": ours,
        "PyAMG's cycle, Gauss–Seidel": partial(
            on_our_grids, ("gauss_seidel", {"sweep": "symmetric"})
        ),
        "PyAMG's cycle, Jacobi": partial(on_our_grids, ("jacobi", {"iterations": 2})),
        "PyAMG's cycle and grids": partial(pyamg_alone, K),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", choices=("scipy", "slepc"), default="scipy")
    parser.add_argument("--size", type=int, default=24, help="grid points along an edge")
    given = parser.parse_args()
    options = Options(backend=given.backend, solver="amg", block_size=2)
    A = gallery.brusselator3d(given.size)
    matrix, name = select.distribute(A, options, select.communicator(A, given.backend))
    backend, B = select.create(name, options, matrix.layout), Pencil.of(matrix)
    b = B.layout.random(np.random.default_rng(0), 1, True)[:, 0]
    print(f"| σ | Cycle | Set-up | To {ROUGH:g} | To {ACCURATE:g} | Residual reached |")
    print("|---|---|---|---|---|---|")
    for shift in SHIFTS:
        for rival, make in rivals(backend, B, shift).items():
            set_up, solve = seconds(make)
            solve(b, ROUGH)
            (rough, _), (accurate, x) = (seconds(partial(solve, b, r)) for r in (ROUGH, ACCURATE))
            left = np.linalg.norm(B.shifted(x, shift) - b) / np.linalg.norm(b)
            print(
                f"| {shift} | {rival} | {set_up:.2f} | {rough:.3f} | {accurate:.3f} | {left:.0e} |"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
