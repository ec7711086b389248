"""The disc and the damping ratio, from their geometry to whole runs judged by LAPACK."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from answer_support import dense, excess
from backends.backend_checks import gaussian

from sparsestab import InputError, check, gallery, read_matrix, stabilize
from sparsestab.problem.certificates import Capped, Free
from sparsestab.problem.regions import Disc, HalfPlane, Sector

REGIONS = [HalfPlane(-0.2), Disc(0.9), Sector(-0.2, 0.3), Sector(0.5, 0.6, 0.1)]
DISC, DAMPED = {"region": "disc"}, {"damping": 0.1}


def step(m, h=0.004, **parameters):
    """An explicit Euler step of the Brusselator."""
    A = gallery.brusselator(m, **parameters)
    return sp.csr_array(sp.identity(A.shape[0]) + h * A)


def network(n, radius, seed=0, is_complex=False):
    rng = np.random.default_rng(seed)
    places = np.repeat(np.arange(n), 5), rng.integers(n, size=5 * n)
    A = sp.csr_array((gaussian(rng, 5 * n, is_complex), places), shape=(n, n))
    return A * (radius / abs(la.eigvals(A.toarray())).max())


def oscillators(count, weak):
    """A chain of coupled oscillators. Those in `weak` have a damping ratio of 2%."""
    omega, zeta = np.linspace(1, 30, count), np.full(count, 0.3)
    zeta[weak] = 0.02
    blocks = [[[-z * w, w], [-w, -z * w]] for w, z in zip(omega, zeta, strict=True)]
    return sp.csr_array(
        sp.block_diag(blocks) + 0.05 * sp.eye(2 * count, k=2) + 0.02 * sp.eye(2 * count, k=-3)
    )


@pytest.mark.parametrize("region", REGIONS, ids=repr)
def test_nearest_points_and_trimmed_boxes_agree_with_sampling(region):
    rng = np.random.default_rng(0)
    points = gaussian(rng, 4000, True)
    boundary = region.nearest(points)
    assert abs(region.excess(boundary)).max() < 1e-14
    least = abs(points[:200, None] - boundary).min(axis=1)
    assert abs(points - boundary)[:200] == pytest.approx(least, abs=1e-12)
    for _ in range(200):
        box = np.sort(rng.normal(size=(2, 2))).ravel()
        z = rng.uniform(*box[:2], 300) + 1j * rng.uniform(*box[2:], 300)
        z = z[region.excess(z) > 0]
        left, right, bottom, top = region.outside(box[None]).T[:, :, None]
        held = (left <= z.real) & (z.real <= right) & (bottom <= z.imag) & (z.imag <= top)
        assert held.any(axis=0).all()


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("ends", [(0.3, 0.2), (-0.895, 0.2), (-0.895, 0.895)])
def test_the_disc_barrier_solves_steins_equation(ends, is_complex):
    rng = np.random.default_rng(0)
    T = la.block_diag(np.diag(ends), 0.2 * gaussian(rng, (4, 4), is_complex))
    S = gaussian(rng, (6, 6), is_complex)
    M, r = S @ T @ np.linalg.inv(S), 0.9
    P = la.solve_discrete_lyapunov(M / r, np.eye(6) / r)
    barrier = Disc(r).barrier(M)
    assert barrier.value == pytest.approx(np.linalg.slogdet(np.eye(6) + P)[1])
    assert np.linalg.norm(np.linalg.solve(T := barrier.certificate(), M @ T), 2) < r
    assert Disc(r).barrier(4 * M) is None


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "certificate", [Free(np.ones(5)), Free(np.arange(1.0, 6), True), Capped(5.0)], ids=type
)
@pytest.mark.parametrize("region", REGIONS[1:3], ids=repr)
def test_gradients_match_finite_differences(region, certificate, is_complex):
    rng = np.random.default_rng(1)
    M, dM = 0.05 * gaussian(rng, (2, 5, 5), is_complex)
    M -= 0.55 * np.eye(5)
    x = certificate.unknowns(M)
    gradient = certificate.at(M, x, region, 0.3).gradients()[0]
    ahead, behind = (certificate.at(M + t * dM, x, region, 0.3).value for t in (1e-6, -1e-6))
    assert np.iscomplexobj(gradient) == is_complex
    assert np.vdot(gradient, dM).real == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


SEARCHES = {
    "a step that grows near 1": (step(12), DISC | {"delta": 1e-5}),
    "a step that is too long, and leaves through −1": (step(12, 0.17), DISC),
    "a network": (network(400, 1.03), DISC),
    "a stable network": (network(400, 0.95), DISC),
    "a complex network": (network(300, 1.03, is_complex=True), DISC),
    "Hermitian, at both ends": (sp.diags([0.5, 0.5], [-1, 1], (200, 200)), DISC),
    "weak damping far up": (oscillators(100, [3, 97]), DAMPED),
    "enough damping": (oscillators(100, []), DAMPED),
    "unstable and weakly damped": (gallery.brusselator(12), {"damping": 0.2}),
}


@pytest.mark.parametrize("solver", ["auto", "lu"])
@pytest.mark.parametrize("name", SEARCHES)
def test_the_search_agrees_with_lapack(name, solver):
    A, options = SEARCHES[name]
    values = la.eigvals(dense(A))
    outside = [z for z in values if excess(np.array([z]), **options) > 0]
    report = check(A, backend="scipy", solver=solver, **options)
    assert report.stable is (not outside) and report.complete and len(report.computed) < len(values)
    assert np.sort_complex(report.eigenvalues.round(7)) == pytest.approx(
        np.sort_complex(np.round(outside, 7)), abs=1e-6
    )
    if "damping" in options:
        assert report.damping == pytest.approx((-values.real / abs(values)).min())
        assert report.abscissa == pytest.approx(values.real.max())
    else:
        assert report.radius == pytest.approx(abs(values).max())


@pytest.mark.parametrize("solver", ["auto", "krylov"])
def test_a_network_in_the_disc_needs_no_factorisation(solver):
    result = stabilize(network(400, 1.02), region="disc", solver=solver)
    assert result.stable and not result.before.discs and not result.after.discs
    assert bool(result.counts["factorisations"]) == (solver == "auto")
    assert abs(la.eigvals(dense(result.to_matrix()))).max() <= 0.999


@pytest.mark.parametrize("method", ["auto", "ode"])
@pytest.mark.parametrize("structure", ["unstructured", "pattern", "symmetric", "diagonal"])
@pytest.mark.parametrize(
    "A, options",
    [(step(8, 0.05), DISC), (oscillators(70, [3, 60]), DAMPED)],
    ids=["disc", "damped"],
)
def test_repairs_hold_by_lapack(A, options, structure, method):
    result = stabilize(A, structure=structure, method=method, **options)
    B = dense(result.to_matrix())
    assert result.stable and result.converged and np.isrealobj(B)
    assert -0.05 * excess(la.eigvals(dense(A)), **options) < excess(la.eigvals(B), **options) <= 0
    assert result.distance == pytest.approx(np.linalg.norm(B - dense(A)))


def test_a_symmetric_matrix_is_clipped_at_both_ends_of_the_disc():
    Q = la.orth(np.random.default_rng(0).normal(size=(5, 5)))
    A = (Q * [-1.5, -0.3, 0.2, 1.2, 2]) @ Q.T
    result = stabilize((A + A.T) / 2, structure="symmetric", region="disc", delta=0)
    assert result.lower_bound == pytest.approx(result.distance, rel=1e-3)
    assert result.distance == pytest.approx(np.linalg.norm([0.5, 0.2, 1]), rel=1e-3)


def test_a_normal_pair_moves_straight_to_the_sector():
    result = stabilize([[0, 4], [-4, 0]], damping=0.05, delta=0, structure="diagonal")
    # On the diagonal, one entry −2ζω and two of −ζω/√(1 − ζ²) both work. The second is nearer.
    assert result.distance == pytest.approx(2**0.5 * 0.2 / np.sqrt(1 - 0.05**2), rel=2e-3)


@pytest.mark.parametrize("options", [DISC, {"damping": 0.5}], ids=str)
def test_never_worse_than_a_complex_schur_clip(options):
    A = np.random.default_rng(3).normal(size=(70, 70)) / 8 - ("damping" in options) * np.eye(70)
    region = Disc(0.999) if options == DISC else Sector(-1e-3, 0.5)
    values = la.eigvals(A)
    result = stabilize(A, max_iterations=1, **options)
    assert result.stable and excess(la.eigvals(dense(result.to_matrix())), **options) <= 0
    assert result.distance <= np.linalg.norm(values - region.clipped(values)) * (1 + 1e-4)


def test_a_cap_bounds_the_powers():
    A = np.array([[1.05, 8], [0, 1.02]])
    B = dense(stabilize(A, region="disc", max_condition=3).to_matrix())
    assert max(np.linalg.norm(np.linalg.matrix_power(B, j), 2) for j in range(300)) <= 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, limit",
    [("whale", 0.0118), ("teasel", 0.0226), ("video_dmd20", 0.128), ("franka_ls17", 1e-4)],
)
def test_models_in_discrete_time(matrices, name, limit):
    result = stabilize(read_matrix(matrices / "discrete" / f"{name}.mat"), region="disc")
    assert result.distance <= limit and abs(la.eigvals(dense(result.to_matrix()))).max() <= 0.999


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"region": "disk"}, "half-plane, disc"),
        ({"region": "disc", "delta": 1}, "leaves no disc"),
        ({"region": "disc", "damping": 0.1}, "continuous time"),
        ({"damping": 5}, "0.05"),
        ({"damping": -0.1}, "at least 0"),
    ],
)
def test_options_that_make_no_region(options, cause):
    with pytest.raises(InputError, match=cause):
        check([[0.5]], **options)
