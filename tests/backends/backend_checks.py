"""What every backend must do, judged by dense LAPACK. Each check takes a maker of backends.

pytest runs them for the serial backends, and `petsc_checks` under mpirun for PETSc.
"""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from sparsestab.backends.base import SOLVES, Request
from sparsestab.backends.store import KEPT_RESOLVENTS
from sparsestab.errors import SolverError
from sparsestab.linalg.layout import Layout
from sparsestab.linalg.lowrank import LowRank
from sparsestab.linalg.rowmatrix import RowMatrix
from sparsestab.problem.pencil import Pencil


def gaussian(rng, shape, is_complex):
    X = rng.standard_normal(shape)
    return X + 1j * rng.standard_normal(shape) if is_complex else X


def random_matrix(n, is_complex, seed=0):
    rng = np.random.default_rng(seed)
    return gaussian(rng, (n, n), is_complex) * (rng.random((n, n)) < 4 / n) - np.eye(n)


def spread(M, comm, offsets=None):
    layout = Layout(comm, offsets) if offsets else Layout.even(M.shape[0], comm)
    local = sp.csr_array(sp.csr_matrix(M)[layout.start : layout.stop])
    local.sum_duplicates()
    return RowMatrix(layout, local)


def operator(M, comm, rank=0, offsets=None, size=0.3):
    """M plus a random term of this rank."""
    sparse = spread(M, comm, offsets).widened()
    rng, n = np.random.default_rng(1), M.shape[0]
    U, V = (gaussian(rng, (n, rank), sparse.is_complex) / np.sqrt(n) for _ in range(2))
    S = size * gaussian(rng, (rank, rank), sparse.is_complex)
    return Pencil(sparse, LowRank(sparse.layout, U, S, V).scattered(sparse.layout))


def assert_solves(resolvent, tolerance=1e-9):
    layout, rng = resolvent.B.layout, np.random.default_rng(2)
    K = resolvent.B.to_dense() - resolvent.shift * np.eye(layout.n)
    for columns, is_complex, adjoint in np.ndindex(4, 2, 2):
        b = gaussian(rng, (layout.n, columns), is_complex)
        own = layout.own(b).copy()
        x = layout.gather(resolvent.solve(own, bool(adjoint)))
        expected = np.linalg.solve(K.conj().T if adjoint else K, b)
        assert np.iscomplexobj(x) == bool(is_complex or resolvent.is_complex)
        assert np.linalg.norm(x - expected) <= tolerance * np.linalg.norm(expected)
        assert np.array_equal(own, layout.own(b))


def request(resolvent, count, adjoint=False, tolerance=1e-11):
    layout = resolvent.B.layout
    start = layout.random(np.random.default_rng(3), 1, resolvent.is_complex)[:, 0]

    def apply(x):
        assert x.dtype == start.dtype and x.shape == start.shape
        return resolvent.solve(x[:, None], adjoint)[:, 0]

    return Request(apply, layout, count, start, tolerance)


def true_eigenvalues(M, X):
    """The Rayleigh quotients of X, which must be eigenvectors of M."""
    X = X / np.linalg.norm(X, axis=0)
    values = np.einsum("ij,ij->j", X.conj(), M @ X)
    assert np.linalg.norm(M @ X - X * values) <= 1e-7 * np.linalg.norm(M)
    return values


def check_solves_in_both_directions(make):
    for is_complex, rank in np.ndindex(2, 2):
        backend = make()
        B = operator(random_matrix(30, is_complex), backend.comm, 3 * rank)
        for shift in (0.3, 0.2 + 0.7j):
            assert_solves(backend.store.resolvent(B, shift, 1.0))
        backend.close()


def check_fewer_rows_than_ranks(make):
    for n, is_complex in np.ndindex(2, 2):
        backend = make()
        B = operator(random_matrix(n + 1, is_complex), backend.comm, 1)
        assert_solves(backend.store.resolvent(B, 0.5 + 1j * n, 1.0))
        backend.close()


def check_one_rank_owns_all_rows(make):
    size = make().comm.size
    for owner in {0, size - 1}:
        backend = make()
        offsets = tuple(20 * (rank > owner) for rank in range(size + 1))
        B = operator(random_matrix(20, False), backend.comm, 2, offsets)
        resolvent = backend.store.resolvent(B, 0.1 + 1j, 1.0)
        assert_solves(resolvent)
        X = B.layout.gather(backend.eigenvectors(request(resolvent, 2)))
        assert len(true_eigenvalues(B.to_dense(), X)) >= 2
        backend.close()


def check_a_shift_on_an_eigenvalue_is_moved(make):
    rotation = np.kron(np.diag([1.0, 2, 3]), [[0, 1], [-1, 0]])
    cases = [(np.diag(np.arange(6.0)), 2), (np.zeros((5, 5)), 0), (rotation, 2j)]
    for M, shift in [*cases, (np.eye(4, k=1), 0), (np.ones((4, 4)), 4)]:
        backend = make()
        resolvent = backend.store.resolvent(operator(M, backend.comm), shift, 1.0)
        assert 0 < (resolvent.shift - shift).real <= 1
        assert_solves(resolvent, 1e-6)
        backend.close()


def check_a_shift_that_only_the_low_rank_term_makes_singular(make):
    backend = make()
    sparse = spread(np.diag(np.arange(1.0, 7)), backend.comm)
    unit = sparse.layout.own(np.eye(6, 1))
    B = Pencil(sparse, LowRank(sparse.layout, unit, -np.eye(1), unit))
    resolvent = backend.store.resolvent(B, 0, 1.0)
    assert resolvent.shift != 0
    assert_solves(resolvent)
    backend.close()


def check_a_shift_that_cannot_move_is_an_error(make):
    backend = make()
    with pytest.raises(SolverError, match="no shift near"):
        backend.store.resolvent(operator(np.eye(4), backend.comm), 1, 0.0)
    assert not backend.store.live


def check_a_diagonal_that_is_not_stored(make):
    for shift in (0, 0.5):
        backend = make()
        M = np.roll(np.diag(np.arange(1.0, 9)), 1, axis=1) + 0.1 * np.roll(np.eye(8), 3, axis=1)
        B = Pencil.of(spread(M, backend.comm))
        resolvent = backend.store.resolvent(B, shift, 1.0)
        # PETSc's own LU does not pivot, so with a zero diagonal it needs another shift.
        must_move = shift == 0 and getattr(resolvent.factor, "package", None) in ("petsc", "")
        assert (resolvent.shift != shift) == must_move
        assert_solves(resolvent)
        backend.close()


def check_factorisations_are_reused_and_bounded(make):
    backend = make()
    B = operator(random_matrix(12, False), backend.comm, 2)
    first = backend.store.resolvent(B, 1j, 1.0)
    assert backend.store.resolvent(B, 1j, 1.0) is first
    assert_solves(backend.store.resolvent(Pencil(B.sparse, 2.0 * B.lowrank), 1j, 1.0))
    assert backend.counts.factorisations == 1
    for step in range(KEPT_RESOLVENTS + 2):
        backend.store.resolvent(B, 2j + step, 1.0)
    assert len(backend.store.live) == KEPT_RESOLVENTS
    backend.close()
    assert not backend.store.live


def check_the_nearest_eigenvectors_on_both_sides(make):
    for is_complex, shift in ((0, 0.4), (0, 0.3 + 0.9j), (1, 0.4), (1, -0.2 - 0.5j)):
        backend = make()
        B = operator(random_matrix(60, is_complex), backend.comm, 2)
        M, resolvent = B.to_dense(), backend.store.resolvent(B, shift, 1.0)
        distances = np.sort(abs(la.eigvals(M) - shift))
        for adjoint in (False, True):
            X = B.layout.gather(backend.eigenvectors(request(resolvent, 3, adjoint)))
            values = true_eigenvalues(M.conj().T if adjoint else M, X)
            found = np.sort(abs((values.conj() if adjoint else values) - shift))
            assert found[:3] == pytest.approx(distances[:3])
        backend.close()


def check_real_eigenvalues_of_a_complex_matrix_come_once(make):
    backend = make()
    M = random_matrix(24, True)
    B = operator(M + M.conj().T, backend.comm)
    resolvent = backend.store.resolvent(B, 0.1, 1.0)
    X = B.layout.gather(backend.eigenvectors(request(resolvent, 4)))
    found = np.sort(abs(true_eigenvalues(B.to_dense(), X) - 0.1))
    assert found == pytest.approx(np.sort(abs(la.eigvalsh(B.to_dense()) - 0.1))[:4])
    backend.close()


def check_matrices_smaller_than_the_krylov_space(make):
    for n in (1, 2, 3, 5):
        for shift in (0.7, 0.7 + 0.2j):
            backend = make()
            B = operator(random_matrix(n, False), backend.comm)
            resolvent = backend.store.resolvent(B, shift, 1.0)
            X = B.layout.gather(backend.eigenvectors(request(resolvent, 6)))
            assert len(true_eigenvalues(B.to_dense(), X)) == n
            backend.close()


def check_what_has_not_converged_is_not_returned(make):
    backend = make()
    # Every eigenvalue is as near to 0 as the next, and an LU needs no pivoting.
    roots = np.exp(2j * np.pi * (np.arange(75) + 0.25) / 150)
    rotations = la.block_diag(*([[z.real, z.imag], [-z.imag, z.real]] for z in roots))
    B = operator(rotations, backend.comm)
    X = backend.eigenvectors(request(backend.store.resolvent(B, 0, 1.0), 3))
    true_eigenvalues(rotations, B.layout.gather(X))
    assert backend.counts.solves < 1.5 * SOLVES
    backend.close()


def check_an_error_in_the_operator_comes_out_as_itself(make):
    backend = make()
    layout = Layout.even(40, backend.comm)
    for kind in (SolverError, KeyError):
        error, calls = kind("the third product fails"), []

        def apply(x, error=error, calls=calls):
            calls.append(x)
            if len(calls) == 3:
                raise error
            return x * layout.own(np.arange(1.0, 41))

        with pytest.raises(kind) as caught:
            backend.eigenvectors(Request(apply, layout, 2, np.ones(layout.rows), 1e-10))
        assert caught.value is error and len(calls) == 3
    backend.close()


def check_inertia_is_right_or_absent(make):
    for is_complex in (False, True):
        backend = make()
        M = random_matrix(25, is_complex)
        M = M + M.conj().T
        for line in (-20, -2.1, 0.05, 20):
            count = backend.count_above(operator(M, backend.comm), line)
            assert count in (None, np.sum(la.eigvalsh(M) > line))
        on_the_line = operator(np.diag([1.0, 2, 3]), backend.comm)
        assert backend.count_above(on_the_line, 2.0) in (None, 1)
        backend.close()


CHECKS = {name: check for name, check in dict(globals()).items() if name.startswith("check_")}
