"""The stability radius and the growth, against dense singular values and exponentials."""

import numpy as np
import pencils
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from margin_support import (
    convection,
    dense,
    dense_growth,
    dense_radius,
    least_singular_value,
    oscillator,
    padded,
)
from scipy.sparse.linalg import aslinearoperator

from sparsestab import Family, Options, SecondOrder, gallery, margins, stabilize
from sparsestab.analysis import growth
from sparsestab.analysis.radius import stability_radius
from sparsestab.problem.pencil import Pencil
from sparsestab.runtime.setup import set_up

LARGE = 2100


def shifted(A, shift):
    return sp.csr_array(A - shift * sp.identity(A.shape[0]))


def assert_agrees(found, A, E=None, disc=False, end=5.0, steps=50):
    radius, _ = dense_radius(A, E, disc, 4)
    assert found.stable and not (found.radius_is_bound or found.growth_is_bound)
    assert found.stability_radius == pytest.approx(radius, rel=0.01)
    point = np.exp(1j * found.frequency) if disc else 1j * found.frequency
    assert least_singular_value(A, E, point) == pytest.approx(radius, rel=0.01)
    if end is not None:
        peak, time = dense_growth(A, E, disc, end, steps)
        assert found.growth == pytest.approx(peak, rel=0.05)
        assert found.time == pytest.approx(time, rel=0.2)
        assert (found.curve.max(), found.curve[0]) == (found.growth, pytest.approx(1))


def test_a_normal_matrix_bears_its_distance_from_the_axis_and_does_not_grow():
    found = margins(la.block_diag(oscillator(0.25, 3), -2))
    assert (found.stability_radius, found.frequency) == pytest.approx((0.25, 3))
    assert (found.growth, found.time) == pytest.approx((1, 0))


@pytest.mark.parametrize("scale", [1, 1e-30, 3e40])
def test_a_jordan_block_in_any_unit(scale):
    found = margins(scale * np.array([[-1.0, 100], [0, -1]]))
    assert found.stability_radius / scale == pytest.approx(np.hypot(50, 1) - 50)
    assert (found.growth, found.time * scale) == pytest.approx((100 / np.e, 1), rel=0.01)


@pytest.mark.parametrize("n", [6, LARGE])
def test_the_weakest_point_lies_far_up_the_axis_at_a_well_damped_mode(n):
    block = la.block_diag(oscillator(0.01, 1), oscillator(0.5, 300, 400), oscillator(0.05, 40))
    found = margins(block if n == 6 else padded(block, n))
    assert_agrees(found, block, end=0.01)
    assert found.frequency == pytest.approx(300, rel=1e-3)


def test_the_growth_lies_elsewhere_than_the_weakest_point():
    block = la.block_diag(oscillator(1e-5, 1, 2), oscillator(30, 200, 50))
    assert_agrees(margins(padded(block, LARGE)), block, end=0.02)


def test_a_complex_matrix_is_weakest_below_the_real_axis():
    block = shifted(gallery.smoke(16), 1.1 + 7j)
    found = margins(padded(block, LARGE))
    assert_agrees(found, block, end=20)
    assert found.frequency < 0


@pytest.mark.parametrize("n", [12, LARGE])
def test_the_disc(n):
    block = gallery.grcar(12) / 2.3
    found = margins(block if n == 12 else padded(block, n, disc=True), region="disc")
    assert_agrees(found, block, disc=True)


def test_a_wave_packet_grows_where_no_eigenvalue_shows_it():
    A = convection(140)
    assert_agrees(margins(A), A, end=40, steps=30)


@pytest.mark.parametrize(
    ("block", "slow", "end"),
    [
        (shifted(50 * sp.diags([1.6, -2, 0.4], [-1, 0, 1], shape=(40, 40)), -5), 0.5, 1.5),
        (shifted(10 * sp.diags([1.6, -2, 0.4], [-1, 0, 1], shape=(28, 28)), -1.2), 0.3, 4),
    ],
)
def test_a_slower_part_that_does_not_grow_hides_no_growth(block, slow, end):
    found = margins(slow * padded(block / slow, LARGE))
    peak, _ = dense_growth(block, end=end, steps=50)
    assert peak > 1.4 and found.growth == pytest.approx(peak, rel=0.05)


def test_the_curve_decays_no_more_slowly_than_the_model():
    A = shifted(gallery.brusselator(14), 0.36)
    found = margins(A)
    for k in np.linspace(found.curve.argmax(), len(found.times) - 1, 8).astype(int):
        assert found.curve[k] < 1.2 * la.norm(la.expm(found.times[k] * dense(A)), 2)


def test_a_lightly_damped_chain_needs_many_windows():
    rng = np.random.default_rng(0)
    blocks = [oscillator(0.01 + 0.01 * rng.random(), w, 1 + 3 * rng.random()) for w in range(1, 66)]
    A = sp.csr_array(la.block_diag(*blocks))
    radius, frequency = min(dense_radius(block, count=2) for block in blocks)
    found = margins(A)
    assert (found.stability_radius, found.frequency) == pytest.approx((radius, frequency), rel=0.01)
    peak = max(
        dense_growth(block, end=np.pi / (k + 1), steps=20)[0] for k, block in enumerate(blocks)
    )
    assert found.growth == pytest.approx(peak, rel=0.1)
    few = margins(A, max_discs=2)
    assert (
        few.radius_is_bound
        and few.stability_radius > 0.999 * radius
        and "upper bound" in few.message
    )


def test_a_resolvent_beyond_working_precision_gives_a_bound():
    found = margins(convection(1400))
    assert found.stability_radius < 1e-11 and found.radius_is_bound and found.growth_is_bound


def test_a_growth_that_does_not_settle_is_a_lower_bound(monkeypatch):
    monkeypatch.setattr(growth, "MAX_BASIS", 12)
    found = margins(convection(140))
    assert found.growth_is_bound and "lower bound" in found.message
    assert 1 <= found.growth <= dense_growth(convection(140), end=40, steps=30)[0] * 1.01


@pytest.mark.parametrize("m", [4, 8])
@pytest.mark.parametrize("kind", ["graded", "algebraic", "flow"])
def test_mass_matrices(kind, m):
    A, E = getattr(pencils, kind)(m)
    A, free = sp.csr_array(A - 0.5 * E), dense(E).any(axis=0)
    found = margins(A, mass=E)
    assert_agrees(found, A, E, end=None)
    # The states that meet the constraints, and the equation on them.
    A, E = dense(A), dense(E)
    if kind == "flow":
        Z = la.null_space(A[np.ix_(~free, free)])
        A, E = (Z.T @ B[np.ix_(free, free)] @ Z for B in (A, E))
    elif kind == "algebraic":
        A, E = la.inv(la.inv(A)[np.ix_(free, free)]), E[np.ix_(free, free)]
    assert found.growth == pytest.approx(dense_growth(A, E, end=1.5, steps=15)[0], rel=0.02)


def test_a_large_pencil_has_the_margins_of_its_smoothest_mode():
    A, E = gallery.brusselator_fem(33)
    found = margins(A - 0.2 * E, mass=E)
    mode = np.kron(np.kron(*[np.sin(np.pi * np.arange(1, 34) / 34)[:, None]] * 2), np.eye(2))
    mode /= np.linalg.norm(mode, axis=0)
    assert_agrees(found, mode.T @ (A - 0.2 * E) @ mode, mode.T @ E @ mode, end=2)


@pytest.mark.parametrize("n", [3, LARGE])
def test_neutral_modes_are_left_out(n):
    block = np.array([[0, 1, 0], [0, -0.1, 4], [0, -0.25, -0.1]])
    A = block if n == 3 else padded(block, n)
    assert not margins(A).stable
    found = margins(A, neutral=1)
    values, V = la.eig(block)
    V, W = V[:, abs(values) > 0.1], la.inv(V)[abs(values) > 0.1]
    parts = [V / (1j * w - values[abs(values) > 0.1]) @ W for w in np.linspace(0.8, 1.2, 81)]
    assert found.stability_radius == pytest.approx(1 / max(la.norm(x, 2) for x in parts), rel=0.01)
    Q = la.orth(np.hstack([V.real, V.imag]))
    assert found.growth == pytest.approx(dense_growth(Q.T @ block @ Q, end=4)[0], rel=0.02)


def test_a_model_with_neutral_modes_alone():
    found = margins(np.zeros((2, 2)), neutral=2)
    assert (found.stable, found.stability_radius, found.growth) == (True, np.inf, 1)


def test_an_operator():
    block = oscillator(0.1, 1, 3)
    assert_agrees(margins(aslinearoperator(padded(block, 300))), block)


def test_a_second_order_model_is_measured_in_x_and_its_velocity():
    M, C, K = np.diag([1.0, 2]), np.diag([0.2, 0.1]), np.array([[50.0, -9], [-9, 30]])
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [-K, -C]])
    assert_agrees(margins(SecondOrder(M, C, K)), A, la.block_diag(np.eye(2), M), end=0.4)


@pytest.mark.parametrize("m", [4, 33])
def test_an_unstable_model_has_no_margin(m):
    found = margins(shifted(gallery.brusselator(m), -0.2))
    assert (found.stable, found.stability_radius, found.growth) == (False, 0, np.inf)
    rate = np.diff(np.log(found.curve[[-9, -1]])) / np.diff(found.times[[-9, -1]])
    assert rate == pytest.approx(found.report.abscissa, rel=0.1)
    assert found.to_json()["growth"] is None


def test_a_family_has_the_worst_of_its_members():
    found = margins(Family({"slow": oscillator(0.01, 1), "skew": oscillator(1, 9, 8)}))
    assert found.stability_radius == pytest.approx(0.01)
    assert found.growth == found.members["skew"].growth > 5


def test_the_nearest_answer_is_fragile():
    result = stabilize(gallery.brusselator(9), structure="pattern")
    found, B = result.margins(), result.to_matrix()
    assert found.stability_radius == pytest.approx(dense_radius(B, count=3)[0], rel=0.01)
    assert found.growth == pytest.approx(la.norm(la.expm(found.time * dense(B)), 2), rel=0.02)
    assert found.growth == pytest.approx(result.growth, rel=0.15)


def test_the_worst_change_puts_an_eigenvalue_on_the_axis():
    A, E = pencils.flow(8)
    with set_up(sp.csr_array(A - 0.5 * E), Options(), mass=E) as setup:
        B = Pencil.of(setup.A.widened(), setup.E)
        weakest = stability_radius(setup.spectrum, setup.spectrum.search(B, vectors=True))
        A, E = B.to_dense(), B.E.to_dense()
    assert weakest.radius == pytest.approx(least_singular_value(A, E, weakest.point), rel=0.01)
    changed = A - weakest.radius * weakest.left @ weakest.right.conj().T
    assert abs(pencils.finite_eigenvalues(changed, E) - weakest.point).min() < 1e-9


def anchored_chain(penalty):
    """Four unit masses with the decay rate 1, of which a penalty holds the first."""
    K = 1e6 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    K[0, 0] = penalty
    return np.eye(4), 2 * np.eye(4), K


@pytest.mark.parametrize("penalty", [1e12, 1e13, 1e16])
def test_the_stiff_mode_of_a_penalty_is_the_weakest(penalty):
    # Alone, an oscillator with the frequency ω and the decay rate 1 has the radius 2/ω.
    found, frequency = margins(SecondOrder(*anchored_chain(penalty))), np.sqrt(penalty)
    assert found.frequency == pytest.approx(frequency)
    if found.radius_is_bound:
        assert penalty == 1e16 and found.stability_radius > 0.99 * 2 / frequency
    else:
        assert found.stability_radius == pytest.approx(2 / frequency, rel=0.01)
    assert found.growth_is_bound or found.growth == pytest.approx(frequency, rel=0.1)
    assert found.growth < 1.1 * frequency


def test_a_penalty_beyond_working_precision_is_a_constraint():
    matrices = anchored_chain(1e36)
    found, held = (
        margins(SecondOrder(*matrices)),
        margins(SecondOrder(*(X[1:, 1:] for X in matrices))),
    )
    assert found.stability_radius == pytest.approx(held.stability_radius, rel=0.01)
    assert found.growth == pytest.approx(held.growth, rel=0.1)


@pytest.mark.parametrize(("n", "radius"), [(25, 1 / 1.08), (40, 1 / 1.112)])
def test_the_krylov_bases_stay_orthogonal_far_from_normal(n, radius):
    block = -dense(gallery.grcar(n))
    block *= radius / abs(la.eigvals(block)).max()
    found = margins(padded(block, LARGE, disc=True), region="disc")
    assert_agrees(found, block, disc=True)
