import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from backends import backend_checks, multigrid_checks, second_order_checks
from backends.backend_checks import operator, random_matrix, spread
from scipy.sparse.linalg import splu

from sparsestab.backends.dense import DenseBackend
from sparsestab.backends.fill import available_memory, estimate_fill
from sparsestab.backends.resolvent import Counts, DirectResolvent, InaccurateSolve
from sparsestab.backends.scipy import ScipyBackend
from sparsestab.linalg.comm import SERIAL
from sparsestab.options import Options


@pytest.mark.parametrize("kind", [DenseBackend, ScipyBackend])
@pytest.mark.parametrize("name", backend_checks.CHECKS)
def test_shared(name, kind):
    backend_checks.CHECKS[name](lambda **given: kind(Options(**given)))


@pytest.mark.parametrize("name", second_order_checks.CHECKS)
def test_second_order(name):
    second_order_checks.CHECKS[name](lambda **given: ScipyBackend(Options(**given)))


@pytest.mark.parametrize("name", multigrid_checks.CHECKS)
def test_multigrid(name):
    multigrid_checks.CHECKS[name](lambda **given: ScipyBackend(Options(**given)))


def test_superlu_gives_inertia():
    M = multigrid_checks.laplacian(6).toarray()
    count = ScipyBackend(Options()).count_above(operator(M, SERIAL), -1.0)
    assert count == np.sum(la.eigvalsh(M) > -1)


def test_an_lu_with_a_wrong_transposed_solve_is_caught():
    B = operator(random_matrix(20, True), SERIAL)
    factor = ScipyBackend(Options()).factor(B.shifted_entries(1j))
    solve = factor.solve
    factor.solve = lambda b, adjoint: solve(b, False)
    with pytest.raises(InaccurateSolve, match="transposed"):
        DirectResolvent(B, 1j, factor, Counts())


@pytest.mark.parametrize("grid", [(30000, 1), (150, 2), (22, 3)])
def test_the_fill_estimate_on_grids(grid):
    M = multigrid_checks.laplacian(*grid)
    true = splu(M.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).nnz
    assert true / 2.5 < estimate_fill(spread(M, SERIAL)).entries < true * 2.5


def test_the_fill_of_separate_parts_adds_up():
    M = multigrid_checks.laplacian(14, 3)
    true = 20 * splu(M.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).nnz
    assert true / 2.5 < estimate_fill(spread(sp.block_diag([M] * 20), SERIAL)).entries < true * 2.5


def test_a_wide_graph_with_no_fill_is_not_mistaken():
    n = 20000
    children = np.arange(1, n)
    for parents in (0 * children, (children - 1) // 2, children):
        M = sp.csr_matrix((np.ones(n - 1), (children, parents)), shape=(n, n))
        assert estimate_fill(spread(M + M.T + sp.identity(n), SERIAL)).entries < 10 * n


def test_the_available_memory_is_known():
    assert 1e6 < available_memory() < np.inf
