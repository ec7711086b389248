"""The parts of the default method, each judged by finite differences or by dense LAPACK."""

import numpy as np
import pytest
import scipy.linalg as la
from backends.backend_checks import gaussian, spread
from structures.structure_checks import NAMES, build, reference, sample

from sparsestab.linalg import bfgs
from sparsestab.linalg.comm import SERIAL
from sparsestab.linalg.coordinates import coordinates
from sparsestab.linalg.lowrank import LowRank
from sparsestab.linalg.lyapunov import BLOCK, solve_lyapunov
from sparsestab.methods.subspace.barrier import Block, BlockBarrier
from sparsestab.methods.subspace.model import Model
from sparsestab.methods.subspace.subproblem import Limits, Subproblem
from sparsestab.problem.certificates import Capped, Free, balancing
from sparsestab.problem.regions import Disc, HalfPlane
from sparsestab.spectrum.pair import Pair

both_fields = pytest.mark.parametrize("is_complex", [False, True])
REGION = HalfPlane(-0.25)


def stable(rng, k, is_complex, depth=0.5):
    M = gaussian(rng, (k, k), is_complex)
    return M - (np.linalg.eigvals(M).real.max() + depth) * np.eye(k)


def after(model, step):
    return model.projected(model.factors_after(step))[0].to_dense()


def finished(generator):
    while True:
        try:
            next(generator)
        except StopIteration as end:
            return end.value


@both_fields
@pytest.mark.parametrize("k", [1, 7, 3 * BLOCK + 5])
def test_the_lyapunov_solver_in_both_directions(k, is_complex):
    rng = np.random.default_rng(k)
    T, C = la.schur(stable(rng, k, is_complex))[0], gaussian(rng, (k, k), is_complex)
    C = C + C.conj().T
    for N, adjoint in ((T, False), (T.conj().T, True)):
        X = solve_lyapunov(T, C, adjoint)
        assert np.linalg.norm(N @ X + X @ N.conj().T - C) <= 1e-11 * np.linalg.norm(C)


@both_fields
def test_the_barrier_has_its_formula_and_certifies(is_complex):
    M = stable(np.random.default_rng(0), 6, is_complex)
    P = la.solve_continuous_lyapunov(M - REGION.edge * np.eye(6), -np.eye(6))
    barrier = REGION.barrier(M)
    assert barrier.value == pytest.approx(np.linalg.slogdet(np.eye(6) + P)[1])
    K = np.linalg.solve(T := barrier.certificate(), M @ T)
    assert np.linalg.eigvalsh(K + K.conj().T).max() / 2 < REGION.edge
    assert REGION.barrier(M + 0.26 * np.eye(6)) is None


def test_a_schur_basis_alone_does_not_switch_balancing_on():
    T = np.array([[-0.1 + 1j, 2], [0, -0.2 - 1j]])
    assert np.all(balancing(T, 1e-4, always=False) == 1)
    T[0, -1] = 1e6
    scale = balancing(T, 1e-4, always=False)
    assert abs(T * scale / scale[:, None]).max() < 1e3


def test_the_barrier_is_smooth_at_a_jordan_block():
    J, E = np.eye(5, k=1) - np.eye(5), np.eye(5, k=-4)
    slope = (REGION.barrier(J + 1e-7 * E).value - REGION.barrier(J - 1e-7 * E).value) / 2e-7
    assert np.vdot(REGION.barrier(J).gradient(), E) == pytest.approx(slope, rel=1e-6)


@both_fields
@pytest.mark.parametrize("kind", ["free", "balanced", "adjoint", "capped", "no growth", "equal"])
def test_gradients_match_finite_differences(kind, is_complex):
    rng, k = np.random.default_rng(1), 5
    M = stable(rng, k, is_complex, depth=0.5 if kind in ("free", "balanced", "adjoint") else 30)
    scale = 2.0 ** rng.integers(-2, 3, k) if kind != "free" else np.ones(k)
    certificate = Free(scale, adjoint=kind == "adjoint")
    if kind not in ("free", "balanced", "adjoint"):
        certificate = Capped(1.0 if kind == "no growth" else 6.0)

    def unknowns():
        S = gaussian(rng, (k, k), is_complex)
        return coordinates(S + S.conj().T)[: len(certificate.unknowns(M))] / 4

    x = unknowns() * (kind != "equal")
    of_M, of_x = certificate.at(M, x, REGION, 0.7).gradients()
    for E, y in ((gaussian(rng, (k, k), is_complex), 0 * x), (0 * M, unknowns())):
        ahead, behind = (certificate.at(M + h * E, x + h * y, REGION, 0.7) for h in (1e-6, -1e-6))
        slope = (ahead.value - behind.value) / 2e-6
        assert np.vdot(of_M, E).real + of_x @ y == pytest.approx(slope, rel=1e-5, abs=1e-9)


@both_fields
@pytest.mark.parametrize("region", [REGION, Disc(9.0)])
def test_simple_and_dense_blocks_share_one_gradient(region, is_complex):
    rng = np.random.default_rng(5)
    simple = [[[-1 + 2j]], [[-3.0 + 0j]]] if is_complex else [[[-1.0, 2], [-2, -1]], [[-3.0]]]
    pairs = [Pair(None, np.eye(len(M)), np.eye(len(M)), np.array(M)) for M in simple]
    blocks = [Block(0, pair, region, 0.7, depth=0.1) for pair in pairs]
    crowd = Pair(None, np.eye(3), np.eye(3), stable(rng, 3, is_complex))
    barrier = BlockBarrier([blocks[0], Block(0, crowd, region, 0.7, Free(np.ones(3))), blocks[1]])
    m, x, E = barrier.M, barrier.unknowns, gaussian(rng, barrier.M.shape, is_complex)
    ahead, behind = (barrier.at(m + h * E, x, 0.0).value for h in (1e-6, -1e-6))
    slope = np.vdot(barrier.at(m, x, 0.0).gradients()[0], E).real
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)
    worst = max(region.worst(la.eigvals(crowd.M)), region.worst(np.array([-1 + 2j, -3])) + 0.1)
    assert barrier.excess(m, x) == pytest.approx(worst)
    assert barrier.at(m, x, worst - 1e-3) is None


@both_fields
@pytest.mark.parametrize("name", NAMES)
def test_the_model_is_the_map_and_its_adjoint(name, is_complex):
    rng, n, k = np.random.default_rng(2), 11, 3
    A = sample(n, is_complex)
    space = build(reference(name, A)[0], spread(A, SERIAL))
    X, Y, U, V = (gaussian(rng, (n, k), is_complex) for _ in range(4))
    M = gaussian(rng, (k, k), is_complex)
    change = space.project(LowRank(space.layout, U, M.T, V))
    blocks = [
        Block(0, Pair(space.layout, X[:, part], Y[:, part], M[part, part]), REGION, 1.0)
        for part in (slice(2), slice(2, 3))
    ]
    model, mask = Model([space], (change,), blocks), la.block_diag(np.ones((2, 2)), 1) > 0
    e, f = rng.standard_normal((2, 1 + len(coordinates(M[mask]))))
    first, second = (after(model, v) - change.to_dense() for v in (e, f))
    dual = model.dual(e)
    assert f @ dual == pytest.approx(np.vdot(first, second).real)
    assert dual[0] == pytest.approx(np.vdot(change.to_dense(), first).real)
    np.testing.assert_allclose(dual[1:], coordinates((X.conj().T @ first @ Y)[mask]), atol=1e-10)


@pytest.mark.parametrize("limited", [False, True])
def test_the_inverse_hessian_meets_the_secant_equation(limited):
    rng, n = np.random.default_rng(3), 9
    root, curvature = rng.standard_normal((n, 6)), rng.standard_normal((n, n))
    gram = root @ root.T  # Singular, as most are.
    hessian = np.eye(n) + curvature @ curvature.T @ gram
    memory = (bfgs.LimitedMemory if limited else bfgs.FullMemory)(n, 0.5)

    def paired(v):
        yield from ()
        return bfgs.Vector(v, gram @ v)

    for s in rng.standard_normal((bfgs.PAIRS + 4, n)):
        y = bfgs.Vector(hessian @ s, gram @ hessian @ s)
        memory.update(bfgs.Vector(s, gram @ s), y)
        np.testing.assert_allclose(finished(memory.times(y, paired)), [s, gram @ s], atol=1e-9)


@pytest.mark.parametrize("full_memory", [0, 2000])
@pytest.mark.parametrize(("damping", "radius"), [(0.0, 1e9), (3.0, 1e9), (1.0, 3.0)])
def test_a_solution_is_a_minimiser_of_its_formula(monkeypatch, damping, radius, full_memory):
    """φ is formed anew from Δ′ alone, and no step in the structure may lower it."""
    monkeypatch.setattr(bfgs, "FULL_MEMORY", full_memory)
    rng, n = np.random.default_rng(4), 5
    A, identity = sample(n, False) + np.eye(n), np.eye(n)
    space = build("pattern", spread(A, SERIAL))
    change = space.project(LowRank.from_dense(space.layout, rng.standard_normal((n, n))))
    old = change.to_dense()
    block = Block(0, Pair(space.layout, identity, identity, A + old), REGION, 1.0, Free(np.ones(n)))
    model, zero = Model([space], (change,), [block]), np.zeros(1 + n * n)
    problem = Subproblem(model, 0.0, damping, zero, zero, Limits(0, 0, radius))
    solution = finished(problem.enter(1.0, 0.1))
    assert radius == 1e9 or solution.length > 1.05 * radius

    def phi(new):
        P = la.solve_continuous_lyapunov(A + new - REGION.edge * identity, -identity)
        squares = np.sum(new**2) + damping * np.sum((new - old) ** 2)
        squares += 8 * (1 + damping) * (max(np.sum((new - old) ** 2) - radius**2, 0) / radius) ** 2
        return squares / 2 + solution.mu * np.linalg.slogdet(identity + P)[1]

    new = after(model, solution.step)
    assert np.linalg.eigvals(A + new).real.max() < REGION.edge
    assert (solution.value, solution.distance) == pytest.approx((phi(new), np.linalg.norm(new)))
    for E in 0.01 * rng.standard_normal((50, n, n)) * (A != 0):
        assert phi(new + E) > solution.value - 3e-3 * solution.mu
