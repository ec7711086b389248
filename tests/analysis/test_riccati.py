"""The barrier for a stated stability radius, against sampled resolvents and finite differences."""

import numpy as np
import pytest

from sparsestab.problem.regions import Disc, HalfPlane
from sparsestab.problem.riccati import robust_barrier, robust_excess

REGIONS = HalfPlane(0.4), Disc(2.5)
each_kind = pytest.mark.parametrize("is_complex", [False, True])
each_region = pytest.mark.parametrize("region", REGIONS, ids=["half-plane", "disc"])


def draw(rng, shape, is_complex):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def group(region, is_complex, seed=0, k=5):
    rng = np.random.default_rng(seed)
    M, X, Y = (draw(rng, (rows, k), is_complex) for rows in (k, 9, 9))
    a, b = region.grown(-0.3).contraction(np.linalg.eigvals(10 * M) / 10)
    return a * M - b * np.eye(k), 3 * X, Y


def grams(X, Y):
    return X.conj().T @ X, Y.conj().T @ Y


def radius(M, X, Y, region):
    edge, steps = region.interval[1], np.linspace(-1, 1, 4001)
    points = edge * np.exp(1j * np.pi * steps) if isinstance(region, Disc) else edge + 6j * steps
    parts = Y @ np.linalg.inv(points[:, None, None] * np.eye(len(M)) - M) @ X.conj().T
    return 1 / np.linalg.norm(parts, 2, axis=(1, 2)).max()


@each_kind
@each_region
def test_it_is_finite_exactly_below_the_radius(region, is_complex):
    for seed in range(3):
        M, X, Y = group(region, is_complex, seed)
        limit = radius(M, X, Y, region)
        shares = 0, 0.5, 0.99, 0.999, 1.001, 1.1, 3, 1e2, 1e4
        barriers = [robust_barrier(M, region, s * limit, *grams(X, Y)) for s in shares]
        assert [barrier is not None for barrier in barriers] == [s < 1 for s in shares]
        assert barriers[0].value == pytest.approx(region.barrier(M).value)
        assert barriers[3].value > barriers[2].value + 0.5


@each_region
def test_an_unstable_matrix_far_from_the_boundary_is_outside(region):
    assert robust_barrier(np.diag([9.0, -1]), region, 1e-3, np.eye(2), np.eye(2)) is None


@each_kind
@each_region
def test_the_gradient_agrees_with_differences(region, is_complex):
    M, X, Y = group(region, is_complex)
    rest = region, 0.8 * radius(M, X, Y, region), *grams(X, Y)
    step = 1e-6 * draw(np.random.default_rng(1), M.shape, is_complex)
    gradient = robust_barrier(M, *rest).gradient()
    difference = robust_barrier(M + step, *rest).value - robust_barrier(M - step, *rest).value
    assert gradient.dtype == M.dtype
    assert np.vdot(gradient, step).real == pytest.approx(difference / 2, rel=1e-5)


@each_region
def test_the_certificate_takes_out_the_growth(region):
    M, X, Y = group(region, False)
    T = robust_barrier(M, region, 1e-4, *grams(X, Y)).certificate()
    assert np.linalg.eigvalsh(region.growth(np.linalg.solve(T, M @ T)))[-1] < 0


@each_kind
@each_region
@pytest.mark.parametrize("share", [0.3, 4])
def test_the_excess_puts_the_boundary_where_the_radius_is_r(region, is_complex, share):
    M, X, Y = group(region, is_complex)
    r = share * radius(M, X, Y, region)
    excess = robust_excess(M, region, r, *grams(X, Y), tolerance=1e-3)
    assert (excess > 0) == (share > 1)
    assert robust_barrier(M, region.grown(excess), r, *grams(X, Y)) is not None
    assert radius(M, X, Y, region.grown(excess)) == pytest.approx(r, rel=5e-3)
