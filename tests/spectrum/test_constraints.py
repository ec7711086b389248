"""Penalties, constraints and huge eigenvalues, each as it is and padded beyond LAPACK's reach."""

import runpy
from pathlib import Path

import numpy as np
import pencils
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from pencils import padded

from sparsestab import InputError, check, stabilize

both_sizes = pytest.mark.parametrize("large", [False, True], ids=["small", "padded"])


def checked(A, E, large, rate=1.0, **options):
    A, E = padded(A, E, rate) if large else (A, E)
    return check(A, mass=E, **options)


def constrained(matrices, name):
    variables = scipy.io.loadmat(matrices / "constrained" / f"{name}.mat")
    return variables["A"], variables["E"]


@both_sizes
def test_a_penalty_beside_an_indefinite_mass_is_unstable(large):
    report = checked([[-1, 0.5], [0.5, -1e20]], [[1, 2], [2, 1]], large)
    assert report.stable is False and report.eigenvalues == pytest.approx([1e20 / 3])


@both_sizes
@pytest.mark.parametrize("compliance", [1e-8, 1e-25, -1e-8])
def test_index_1_needs_no_horizon(compliance, large):
    report = checked([[-1, 1], [1, -compliance]], np.diag([1, 0]), large)
    assert report.stable is (compliance < 0) and report.horizon == np.inf
    assert report.eigenvalues == pytest.approx([1 / compliance - 1] * (compliance > 0))


@both_sizes
@pytest.mark.parametrize("compliance, damping", [(1e-6, 1), (1e-16, 1), (1e-16, -1)])
def test_a_stiff_spring_is_not_taken_for_index_3(compliance, damping, large):
    A = [[0, 1, 0], [-1, -damping, -1], [1, 0, -compliance]]
    report = checked(A, np.diag([1, 1, 0]), large)
    assert report.stable is (damping > 0) and report.horizon == np.inf
    assert report.abscissa == pytest.approx(-damping / 2, rel=1e-5)


@both_sizes
@pytest.mark.parametrize("penalty", [1e6, 1e9, 1e11, 1e14, 1e36])
@pytest.mark.parametrize("held", [[7, 40], [29, 59]], ids=["inside", "a whole cell"])
def test_stokes_flow_with_held_velocities(held, penalty, large):
    A, E, values = pencils.stokes(6, held, penalty)
    report = checked(A, E, large, rate=50)
    assert report.stable and report.horizon == np.inf
    assert report.abscissa == pytest.approx(values.max(), abs=1e-8 + 1e4 / penalty)


@both_sizes
def test_a_pressure_that_only_penalties_fix(large):
    """The held velocities close off the one cell whose pressure is given."""
    A, E, _ = pencils.stokes(6, [0, 30], 1e36)
    assert checked(A, E, large, rate=50).stable
    assert not checked(A + 60 * E, E, large, rate=50).stable


@both_sizes
@pytest.mark.parametrize("penalty", [1e10, 1e22, 1e36])
@pytest.mark.parametrize("consistent", [False, True])
def test_a_penalty_in_a_first_order_form(consistent, penalty, large):
    """With C = 2M, each λ solves λ² + 2λ + ω² = 0."""
    identity, beside = np.eye(8), np.eye(8, k=1) + np.eye(8, k=-1)
    K, M = 50 * (1.8 * identity - beside), identity + 0.2 * beside * consistent
    lowest = la.eigvalsh(K[1:, 1:], M[1:, 1:])[0]
    K[0, 0] = penalty
    A, E = np.block([[0 * M, identity], [-K, -2 * M]]), la.block_diag(identity, M)
    assert checked(A, E, large).eigenvalues == pytest.approx([np.sqrt(1 - lowest) - 1])
    A[8:, :8] -= 10 * M
    report = checked(A, E, large)
    assert report.stable and report.abscissa == pytest.approx(-1, abs=0.01)


@both_sizes
def test_rows_with_a_penalty_in_both_matrices_are_named(matrices, large):
    report = checked(*constrained(matrices, "rod_penalty_both"), large)
    assert report.eigenvalues == pytest.approx([1.107889, 1, 1])
    assert "rows 0, 19 have a penalty in both" in report.message


@pytest.mark.parametrize(
    "name, abscissa",
    [
        ("cavity_penalty", -0.5417164),
        ("ladder_mna", -208523),
        ("no_empty_rows", -0.011046),
        ("penalties_and_units", -0.2985225),
    ],
)
def test_stable_models(matrices, name, abscissa):
    report = checked(*constrained(matrices, name), False)
    assert report.stable and report.abscissa == pytest.approx(abscissa, rel=2e-5)
    assert (report.horizon < np.inf) == (name == "no_empty_rows") == ("sought" in report.message)


@both_sizes
def test_the_rigid_body_modes_of_a_stiff_bar(matrices, large):
    A, E = constrained(matrices, "free_bar")
    report = checked(A, E, large, rate=1e7)
    assert report.stable is False and len(report.eigenvalues) == 2
    report = checked(A, E, large, rate=1e7, neutral=2)
    assert report.stable and report.abscissa == pytest.approx(-6674404)


@pytest.mark.parametrize("rate", [1, 100])
def test_a_slow_crowd_beside_a_stiff_bar_is_told_from_its_zeros(matrices, rate):
    """From the first shifts, the zeros and the 2100 others look like one eigenvalue."""
    report = checked(*constrained(matrices, "free_bar"), True, rate=rate)
    assert report.complete and report.eigenvalues == pytest.approx([0, 0], abs=1e-4)


def test_hidden_constraints_leave_a_horizon():
    A, E = pencils.hidden(33)
    report, plain = check(A, mass=E), checked(*pencils.lopsided(33), False)
    assert 1e4 < report.horizon < np.inf and "were sought" in report.message
    assert report.eigenvalues == pytest.approx(plain.eigenvalues)


@both_sizes
def test_a_large_eigenvalue_is_found_beside_hidden_constraints(large):
    rng = np.random.default_rng(1)
    left, right = np.eye(4) + rng.normal(size=(2, 4, 4)) / 4
    A = la.block_diag(left @ np.diag([-1, -2, 1, 1]) @ right, [[-1, 1], [1, -2e-6]])
    E = la.block_diag(left @ la.block_diag(np.eye(2), np.eye(2, k=1)) @ right, np.diag([1, 0]))
    assert checked(A, E, large).eigenvalues == pytest.approx([5e5 - 1])


def test_more_unstable_penalties_than_the_limit_are_not_overlooked():
    A = sp.diags(
        [1, np.r_[np.full(10, -3), np.linspace(1e20, 2e20, 200)], 1], [-1, 0, 1], (210, 210)
    )
    report = checked(A, 2 * sp.diags([0.1, 1, 0.1], [-1, 0, 1], A.shape), True, max_unstable=20)
    assert report.stable is False and report.abscissa > 1e19


@pytest.mark.parametrize("has_mass", [False, True])
def test_dissipation_decides_where_the_shifts_run_out(has_mass):
    """The Hermitian part −D² − ε·I is not diagonally dominant. Its spectrum ends near −ε."""
    n = 2100
    D = sp.diags([1.0, -2, 1], [-1, 0, 1], (n, n), format="csr")
    E = sp.identity(n) + D / 6 if has_mass else None
    report = check(50j * D - D @ D - 2e-3 * sp.identity(n), mass=E, max_discs=1)
    assert report.stable and "Hermitian part's inertia" in report.message
    assert not check(50j * D - D @ D - 5e-4 * sp.identity(n), mass=E, max_discs=1).stable


@both_sizes
def test_index_3_is_refused_behind_a_penalty(large):
    A = la.block_diag([[0, 1, 0], [-1, -1, -1], [1, 0, 0]], [[-1, 1], [1, -1e30]])
    with pytest.raises(InputError, match="index above 2"):
        checked(A, np.diag([1, 1, 0, 1, 1]), large)


@both_sizes
def test_an_unstable_eigenvalue_far_beyond_the_entries_is_repaired(large):
    A, E = sp.csr_array([[-1, 1], [1, -1e-5]]), sp.csr_array(np.diag([1.0, 0]))
    A, E = padded(A, E) if large else (A, E)
    result = stabilize(A, mass=E, structure="diagonal")
    assert result.stable and result.distance == pytest.approx(1e5, rel=1e-3)


@pytest.mark.slow
@both_sizes
def test_a_symmetric_repair_under_constraints(matrices, large):
    A, E = constrained(matrices, "symmetric_repair")
    wide, mass = padded(A, E) if large else (A, E)
    result = stabilize(wide, mass=mass, structure="symmetric", delta=0)
    assert result.stable and result.distance == pytest.approx(0.157, rel=0.01)
    change = result.U[:12] @ result.S @ result.V[:12].T
    assert pencils.finite_eigenvalues(sp.csr_array(A) + change, E).real.max() < 1e-8


def test_a_sweep_of_pencils():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "sweep_verdicts.py"))
    counts = script["sweep"](range(60, 120), pencils=True)
    assert sum(count for (_, what), count in counts.items() if what == "right") == 60
