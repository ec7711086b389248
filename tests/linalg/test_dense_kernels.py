"""Recursions and deferred updates, against the plain formulas."""

import numpy as np
import pytest
import scipy.linalg as la

from sparsestab.linalg.bfgs import FullMemory, Vector
from sparsestab.linalg.layout import Layout
from sparsestab.linalg.lyapunov import solve_sylvester
from sparsestab.problem.regions import region_of
from sparsestab.spectrum.pair import Pair
from sparsestab.spectrum.robustness import robustness


@pytest.mark.parametrize("output", ["real", "complex"])
def test_a_sylvester_equation_that_is_halved_on_both_sides(output):
    rng = np.random.default_rng(0)
    A, B = (la.schur(rng.standard_normal((k, k)) + k * np.eye(k), output)[0] for k in (131, 70))
    C = rng.standard_normal((131, 70))
    X = solve_sylvester(A, B, C)
    assert la.norm(A @ X - X @ B - C) < 1e-12 * la.norm(C)


def test_deferred_updates_give_the_inverse_hessian_of_bfgs():
    rng, size = np.random.default_rng(0), 100
    memory, H, v = FullMemory(size, 0.5), 0.5 * np.eye(size), rng.standard_normal(size)
    for s in rng.standard_normal((10, size)):
        y = np.arange(1, size + 1) * s
        memory.update(Vector(s, s), Vector(y, y))
        V = np.eye(size) - np.outer(y, s) / (s @ y)
        H = V.T @ H @ V + np.outer(s, s) / (s @ y)
        assert memory.times(Vector(v, v), lambda product: product) == pytest.approx(H @ v)


def test_robustness_is_that_of_the_weakest_point_and_not_of_the_first_order_choice():
    """The nearly double eigenvalue is the worst conditioned, but lies deep inside."""
    M = la.block_diag([[-1 + 3j, 1], [0, -1 - 1e-6 + 3j]], [[-0.01 - 2j]], [[-0.3]])
    Q = la.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    pair = Pair(Layout.even(4), Q + 0j, Q + 0j, Q @ M @ Q.T)
    assert robustness(pair, region_of(0.0)) == pytest.approx(0.01)
