"""A first-order form is factorised at half its order. Each check takes a maker of backends."""

import numpy as np
import pytest
import scipy.sparse as sp

from sparsestab.backends.resolvent import SingularShift
from sparsestab.backends.second_order import at_half_order
from sparsestab.linalg.layout import Layout
from tests.backends.backend_checks import assert_solves, gaussian, operator, random_matrix, spread

SHIFTS = (0, 1e-14, 1e-7j, 0.3, 0.2 + 1.1j, 1e7)


def first_order(M, C, K, gamma=1.0):
    """A and E, with the unknowns x₀, v₀, x₁, v₁, … and x′ = γv."""
    xx, xv, vx, vv = map(sp.csr_array, np.eye(4).reshape(4, 2, 2))
    one = sp.identity(M.shape[0])
    A = sp.kron(gamma * one, xv) - sp.kron(K, vx) - sp.kron(gamma * C, vv)
    A, E = sp.csr_array(A), sp.csr_array(sp.kron(one, xx) + sp.kron(gamma * M, vv))
    A.eliminate_zeros()
    E.eliminate_zeros()
    return A, E


def structure(n):
    K = sp.diags([-1.0, 3.0, -1.3], [-1, 0, 1], shape=(n, n)).toarray()
    M = sp.diags([0.2, 1.0, 0.2], [-1, 0, 1], shape=(n, n)).toarray()
    return M, 0.1 * random_matrix(n, False), K


def recording(backend):
    """The orders of the matrices that the backend factorises from now on."""
    orders, factor = [], backend.factor
    backend.factor = lambda K: orders.append(K.layout.n) or factor(K)
    return orders


def assert_halved(backend, K, order, block=2):
    """Each equation must hold to rounding, against the size of its own terms."""
    offsets = Layout.even(len(K), backend.comm, block).offsets
    matrix, orders = spread(K, backend.comm, offsets).widened(), recording(backend)
    factor, layout = at_half_order(matrix, backend.factor), matrix.layout
    b = gaussian(np.random.default_rng(0), (len(K), 3), np.iscomplexobj(K))
    for adjoint, T in ((False, K), (True, K.conj().T)):
        x = layout.gather(factor.solve(layout.own(b).copy(), adjoint))
        assert (abs(T @ x - b) <= 1e-11 * (abs(T) @ abs(x) + abs(b))).all()
    factor.close()
    assert orders == [order]


def check_every_shift_has_an_lu_of_half_the_order(make):
    n, rng = 12, np.random.default_rng(0)
    M, C, K = structure(n)
    massless = M * (np.arange(n) % 3 > 0) * (np.arange(n) % 3 > 0)[:, None]
    clamped = K + np.diag(1e36 * np.isin(np.arange(n), (0, 7)))
    rows, columns = 2.0 ** rng.integers(-3, 4, (2, 2 * n))
    for model in ((M, C, K), (massless, 0 * C, K), (M, C, clamped), (M, 1j * C, K)):
        A, E = first_order(*model, gamma=4.0)
        for shift in SHIFTS:
            assert_halved(make(), rows[:, None] * (A - shift * E).toarray() * columns, n)


def check_multipliers_do_not_hide_the_pairs(make):
    """The equation of a constraint on one unknown has two entries too, at any shift."""
    M, C, K = (np.pad(part, (1, 0)) for part in structure(8))
    K[0, 1] = K[1, 0] = 1
    backend = make()
    if getattr(backend, "_has_mumps", True):  # PETSc's own LU does not pivot.
        A, E = first_order(M, C, K)
        matrix = spread(A - 0.3 * E, backend.comm, Layout.even(18, backend.comm, 2).offsets)
        orders = recording(backend)
        at_half_order(matrix.widened(), backend.factor).close()
        assert orders == [9]


def check_a_first_order_form_made_by_hand(make):
    _, C, K = structure(10)
    A, size = np.block([[0 * K, np.eye(10)], [-K, -C]]), make().comm.size
    for M in (A, A[::-1, ::-1]):
        backend = make()
        orders = recording(backend)
        for shift in (0.5, 0.1 + 1j):
            assert_solves(backend.store.resolvent(operator(M, backend.comm, 2), shift, 1.0))
        # On several ranks, x and v of this numbering do not lie together.
        assert orders == [10 if size == 1 else 20] * 2
        backend.close()


def check_pairs_that_the_ranks_split(make):
    backend = make()
    _, C, K = structure(15)
    A, _ = first_order(np.eye(15), C, K)
    offsets = (0, *range(7, 7 + 4 * (backend.comm.size - 1), 4), 30)
    orders = recording(backend)
    assert_solves(backend.store.resolvent(operator(A, backend.comm, 0, offsets), 1j, 1.0))
    assert orders == [15 + backend.comm.size - 1]
    backend.close()


def check_a_free_body_is_singular_at_zero(make):
    backend = make()
    A, _ = first_order(np.eye(6), np.eye(6), np.diag(np.arange(6.0)))
    with pytest.raises(SingularShift):
        backend.store.resolvent(operator(A, backend.comm), 0, 0.0)


CHECKS = {name: check for name, check in dict(globals()).items() if name.startswith("check_")}
