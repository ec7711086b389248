"""Which solver a run gets, and how several runs share the memory."""

import numpy as np
import pytest
import scipy.sparse as sp
from backends.backend_checks import assert_solves, operator, random_matrix
from backends.multigrid_checks import laplacian
from scipy.sparse.linalg import aslinearoperator

from sparsestab import gallery
from sparsestab.backends import select, store
from sparsestab.linalg.comm import SERIAL
from sparsestab.options import Options
from sparsestab.problem.pencil import Pencil


def network(n):
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(n), 8), rng.integers(n, size=8 * n)
    return sp.csr_array((rng.standard_normal(8 * n) / 8**0.5, places), shape=(n, n))


def chosen(A, stiffness=1.0, bounded=False, **given):
    options = Options(**given)
    matrix, name = select.distribute(A, options, SERIAL)
    backend, B = select.create(name, options, matrix.layout), Pencil.of(matrix)
    backend.choose_solver(B, stiffness, bounded)
    return backend, B


def described(backend):
    return backend.linear_solver.name, backend.linear_solver.by_products


@pytest.mark.parametrize(
    ("make", "given", "expected"),
    [
        (lambda: network(1500), {}, ("lu", True)),
        (lambda: network(1500), {"stiffness": 1e6}, ("lu", False)),
        (lambda: network(1500), {"solver": "krylov"}, ("krylov", True)),
        (lambda: network(1500), {"solver": "lu"}, ("lu", False)),
        (lambda: aslinearoperator(network(1500)), {}, ("krylov", True)),
        (lambda: network(20_000), {}, ("krylov", True)),
        (lambda: laplacian(32, 3), {"bounded": True}, ("krylov", True)),
        (lambda: gallery.brusselator(50), {}, ("lu", False)),
        (lambda: gallery.brusselator(50), {"bounded": True}, ("lu", True)),
    ],
)
def test_shifts_get_an_lu_where_it_is_cheap_even_if_the_search_takes_products(
    make, given, expected
):
    backend, B = chosen(make(), **given)
    assert described(backend) == expected and not backend.counts.factorisations
    assert backend.store.resolvent(B, 2.0, 1.0).exact == (expected[0] == "lu")


def test_there_is_one_retry_and_only_after_an_estimate():
    for n in (1500, 3900):
        backend, B = chosen(network(n))
        assert backend.retry(B) and described(backend) == ("lu", False) and not backend.retry(B)
    for A, given in ((network(300), {"solver": "krylov"}), (aslinearoperator(network(300)), {})):
        backend, B = chosen(A, **given)
        assert not backend.retry(B) and described(backend) == ("krylov", True)
    backend, B = chosen(network(3900))
    backend.memory = lambda: 1e6
    assert not backend.retry(B)


def members(monkeypatch, count, room):
    """Backends of which all together may hold `room` factorisations of the one pencil."""
    B = operator(random_matrix(30, False), SERIAL)
    size = select.create("dense", Options(), B.layout).store.resolvent(B, 1.0, 1.0).nbytes
    monkeypatch.setattr(store, "KEPT_BYTES_PER_RANK", (room + 0.5) * size)
    first = select.create("dense", Options(), B.layout)
    return B, [
        first,
        *(select.create("dense", Options(), B.layout, first) for _ in range(1, count)),
    ]


def shifts(backends):
    return [[resolvent.shift.real for resolvent in backend.store.live] for backend in backends]


def test_members_give_up_their_older_factors_first(monkeypatch):
    B, backends = members(monkeypatch, 3, room=4)
    for member, shift in ((0, 1), (0, 2), (1, 3), (2, 4), (2, 5)):
        backends[member].store.resolvent(B, shift, 1.0)
    assert shifts(backends) == [[2], [3], [4, 5]]
    for shift in (6, 7, 8):
        assert_solves(backends[2].store.resolvent(B, shift, 1.0))
    assert shifts(backends) == [[], [], [5, 6, 7, 8]]
    assert backends[0].counts.factorisations == 8


def test_members_that_take_turns_keep_most_of_what_fits(monkeypatch):
    """Dropping the oldest would cost all 24 turns a factorisation."""
    B, backends = members(monkeypatch, 4, room=3)
    for backend in backends * 6:
        backend.store.resolvent(B, 1.0, 1.0)
        assert sum(map(len, shifts(backends))) <= 3
    assert backends[0].counts.factorisations <= 10


def test_the_anchor_of_another_member_goes_too(monkeypatch):
    B, (first, second) = members(monkeypatch, 2, room=1)
    anchor = first.store.anchor(B)
    assert first.store.anchor(B) is anchor
    second.store.resolvent(B, 1.0, 1.0)
    assert first.store.anchor(B) is not anchor and not second.store.live
