"""Bounds, families and second-order models against dense formulas, on any number of ranks."""

from types import SimpleNamespace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from backends.backend_checks import gaussian, spread
from mpi_support import aborting_on_failure
from structures.map_checks import check_map
from structures.structure_checks import NAMES, assert_close, build, member, reference, sample

from sparsestab import Family, Feedback, Parameters
from sparsestab.backends.petsc import launch
from sparsestab.linalg.layout import Layout
from sparsestab.linalg.lowrank import LowRank
from sparsestab.linalg.rowmatrix import RowMatrix
from sparsestab.models.structures import build_all
from sparsestab.options import Options
from sparsestab.problem.structures.gram import gram

SIZES = [2, 1, 3]
PLACED = (*(name for name in NAMES if name != "modal"), "state", "output", "parameters")
GIVEN = ("state", "output", "parameters")


def check_gram(spaces, sizes):
    rng, is_complex = np.random.default_rng(0), spaces[0].dtype.kind == "c"
    parts, cores, Z = [], [], LowRank.zero(spaces[0].factor_layout)
    for space in spaces:
        layout = space.layout
        X, Y = (layout.own(gaussian(rng, (layout.n, sum(sizes)), is_complex)) for _ in "XY")
        own = [gaussian(rng, (k, k), is_complex) for k in sizes]
        Z = Z + space.pulled(LowRank(layout, X, la.block_diag(*own), Y))
        parts.append((space, X, Y, sizes))
        cores += own
    on = la.block_diag(*(np.ones((k, k)) for k in sizes)) > 0
    expected = [space.project(Z).between(X, Y)[on] for space, X, Y, _ in parts]
    assert_close(gram(parts)(np.concatenate(cores, axis=None)), np.concatenate(expected))


def dense(M):
    if isinstance(M, LowRank):
        M = M.gathered()
        return M.U @ M.S @ M.V.conj().T
    return M.to_dense() if isinstance(M, RowMatrix) else M


def given(kind, n, seed=0):
    """The class, its matrices, the shape of its unknowns, and L and L* for dense arrays."""
    rng = np.random.default_rng(seed)
    if kind == "parameters":
        T = 7 * rng.normal(size=(4, n, n))
        return Parameters, (T,), (4,), lambda p: np.tensordot(p, T, 1), lambda G: np.tensordot(T, G)
    B, C = 5 * rng.normal(size=(n, 2)), rng.normal(size=(3, n)) if kind == "output" else np.eye(n)
    matrices = (B, C) if kind == "output" else (B,)
    return Feedback, matrices, (2, len(C)), lambda K: B @ K @ C, lambda G: B.T @ G @ C.T


def check_bounds(kind, comm, n=7):
    """Clipping, faces and the active set, in a unit that no power of two gives."""
    rng, A, unit = np.random.default_rng(1), sample(n, False), 0.3
    make, matrices, shape, forward, adjoint = given(kind, n)
    mask = np.ones(shape) if make is Parameters else np.indices(shape).sum(axis=0) % 3 > 0
    keywords = {} if make is Parameters else {"mask": mask}
    linear = build(make(*matrices, **keywords), spread(A, comm))
    check_map(linear, A, lambda G: mask * adjoint(G), forward)

    def wanted(G):
        return unit * linear.unit**2 * mask * adjoint(G)

    G, H = rng.normal(size=(2, n, n))
    low = wanted(G) + abs(wanted(G)).max() * np.resize([0.1, -0.5, -3.0], shape)
    high = low + abs(wanted(G)).max() * np.resize([0.3, 0.3, 9.0], shape)
    space = build(make(*matrices, bounds=(low, high), **keywords), spread(A, comm), unit=unit)
    assert np.array_equal(space.given_values(space.zero()), mask * np.clip(0, low, high))
    Z, wish = (space.pulled(LowRank.from_dense(space.layout, M)) for M in (G, H))
    change, expected = space.project(Z), mask * wanted(G).clip(low, high)
    held, values = expected != wanted(G), space.given_values(change)
    assert held.any() and np.array_equal(values[held], expected[held])
    assert_close(values, expected)
    assert_close(unit * change.to_dense(), forward(expected))
    assert_close(change.norm * space.unit * unit, np.linalg.norm(expected))
    assert [value for *_, value in space.active_bounds(change)] == expected[held].tolist()

    free, moving = space.face(change)
    assert_close(unit * moving.to_dense(), forward(expected * ~held))
    assert_close(unit * free.project(wish).to_dense(), forward(wanted(H) * ~held))
    check_gram([free], SIZES)
    same, is_same = space.settled(change, Z, None)
    assert is_same and np.array_equal(space.given_values(same)[held], expected[held])
    released, is_same = space.settled(change, Z, (-1.0) * Z + 2 * space.zero().factors + wish)
    inward = 2 * mask * np.clip(0, low, high) - wanted(G) + wanted(H)
    staying = held & ((inward - expected) * (wanted(G) - expected) >= 0)
    assert (
        is_same == (staying == held).all() and len(space.active_bounds(released)) == staying.sum()
    )
    size = (space.zero().norm + change.norm) / 2
    assert_close(space.sized(Z, size)[1].norm, size)


def check_family(kind, comm):
    orders = (5, 5) if kind in ("state", "pattern", "symmetric") else (5, 8)
    As = [sample(n + k, False)[:n, :n] for k, n in enumerate(orders)]
    G = np.random.default_rng(2).normal(size=(5, 5))
    if kind in GIVEN:
        parts = [given(kind, n, seed) for seed, n in enumerate(orders)]
        families = [Family(list(each)) for each in zip(*(part[1] for part in parts), strict=True)]
        choice, forwards, adjoint = parts[0][0](*families), [x[3] for x in parts], parts[0][4]
    else:
        choice, adjoint = reference(kind, abs(As[0]) + abs(As[1]))
        forwards = [np.asarray] * 2
    members = [member(spread(A, comm), key) for key, A in enumerate(As)]
    spaces = build_all(choice, None, members, 1.0, Options())[0]
    Z = spaces[0].pulled(LowRank.from_dense(spaces[0].layout, G))
    unknowns = spaces[0].unit ** 2 * adjoint(G)
    for space, A, forward in zip(spaces, As, forwards, strict=True):
        change = space.project(Z)
        assert_close(space.perturbed(change).to_dense(), A + forward(unknowns))
        assert_close(change.norm * space.unit, np.linalg.norm(unknowns))
    check_gram(spaces, SIZES)


def placed(changes, gamma):
    """The odd rows of the first-order form."""
    factors = {"K": [[0, 0], [-1, 0]], "C": [[0, 0], [0, -gamma]]}
    return sum(np.kron(M, factors[name]) for name, M in changes.items())


def second_order(choice, terms, change, gamma, comm, weights=None, **options):
    n = len(terms["K"])
    A = placed(terms, gamma) + np.kron(np.eye(n), [[0, gamma], [0, 0]])
    layout = Layout.even(2 * n, comm, 2)
    rows = RowMatrix(layout, sp.csr_array(layout.own(A)))
    members = [member(rows, second=SimpleNamespace(change=change, gamma=gamma))]
    return A, build_all(choice, weights, members, 1.0, Options(**options))[0][0]


def check_second_order(name, change, comm, n=6, gamma=8.0):
    terms = {"C": sample(n, False), "K": sample(n + 1, False)[:n, :n]}
    if name in GIVEN:
        make, matrices, _, forward, adjoint = given(name, n)
        choice, adjoints = make(*matrices), dict.fromkeys("CK", adjoint)
    else:
        choice, forward = reference(name, terms["C"])[0], np.asarray
        adjoints = {term: reference(name, M)[1] for term, M in terms.items()}
    A, space = second_order(choice, terms, change, gamma, comm)

    def whole_adjoint(G):
        parts = {"K": -G[1::2, ::2], "C": -gamma * G[1::2, 1::2]}
        return np.hstack([adjoints[term](parts[term]) for term in change])

    def whole_forward(p):
        parts = map(forward, np.split(p, len(change), axis=-1))
        return placed(dict(zip(change, parts, strict=True)), gamma)

    check_map(space, A, whole_adjoint, whole_forward)
    check_gram([space], SIZES)
    G = np.random.default_rng(3).normal(size=A.shape)
    gradient = space.gradient(LowRank.from_dense(space.layout, G))
    if name not in GIVEN:
        gradient = np.hstack([dense(gradient[term]) for term in change])
    assert_close(gradient, whole_adjoint(G))


def check_shift(n, comm):
    """Which structures hold −I/4, and a multiple of A, and the size of these there."""
    ones = np.ones(n)
    A = sp.csr_array(sp.dia_array(([ones, -2 * ones, 3 * ones], [-1, 0, 1]), shape=(n, n)))
    shift = sp.csr_array(sp.dia_array((-ones / 4, 0), shape=(n, n)))
    size, halves = n**0.5 / 4, Parameters([3 * shift, 4 * shift, A])
    scaling = np.linalg.norm(A.data) / 2
    for choice, keywords, sizes in (
        ("unstructured", {}, (size, scaling)),
        ("symmetric", {}, (size, None)),
        ("diagonal", {}, (size, None)),
        ("toeplitz", {}, (size, scaling)),
        ("pattern", {"weights": "relative"}, (size / 2, A.nnz**0.5 / 2)),
        ("pattern", {"keep_signs": True}, (size, scaling)),
        (sp.triu(A, 1), {}, (None, None)),
        (halves, {}, (0.2, 0.5)),
        (Parameters([shift, A], bounds=(-0.4, 2)), {}, (1, None)),
        (Parameters([1e-9 * shift, A]), {}, (1e9, 0.5)),
        (Feedback(ones), {}, (None, None)),
    ):
        space = build(choice, spread(A, comm), **keywords)
        for Delta, expected in zip((shift, -A / 2), sizes, strict=True):
            change = space.member(spread(Delta, comm))
            assert (change is None) == (expected is None), (choice, keywords)
            if change is None:
                continue
            assert abs(change.norm * space.unit / expected - 1) < 1e-8
            assert change.is_factored == (n <= 2000 or isinstance(choice, Parameters))
            x = np.cos(np.arange(n))
            image = space.perturbed(change).apply(space.layout.own(x)[:, None])[:, 0]
            assert_close(space.layout.gather(image), (A + Delta) @ x)
            assert space.member(spread(Delta, comm), 0.99 * change.norm) is None


if __name__ == "__main__":
    world = launch.world()
    with aborting_on_failure(world):
        for kind in GIVEN:
            check_bounds(kind, world)
        for kind in (*GIVEN, "pattern", "symmetric"):
            check_family(kind, world)
        for name in PLACED:
            check_second_order(name, "CK", world)
        check_shift(5, world)
        check_shift(2100, world)
    if world.rank == 0:
        print("checks passed")
