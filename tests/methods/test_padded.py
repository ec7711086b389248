"""Problems padded above n = 2000, where no dense fallback hides the sparse path."""

import numpy as np
import pytest
import scipy.sparse as sp
from answer_support import abscissa, benchmarks, dense
from random_matrices import KINDS, random_matrix

from sparsestab import Feedback, gallery, stabilize


def changed_block(A, result):
    """A + Δ among the unknowns of A. Δ must leave the padding's eigenvalues where they are."""
    own = np.argsort(np.random.default_rng(0).permutation(result.n))[: A.shape[0]]
    columns = result.operator() @ np.eye(result.n)[:, own]
    assert np.linalg.norm(np.delete(columns, own, axis=0)) <= 1e-3 * result.distance
    return columns[own]


def survey_row(matrices, file, sign="1"):
    """A as the survey poses it, its δ, and the row with its least known distances."""
    rows = benchmarks.references("survey")
    row = next(row for row in rows if (row["file"], row["sign"]) == (file, sign))
    return benchmarks.posed(matrices, row), float(row["delta"]), row


def sample(kind, structure):
    """On a badly scaled matrix, rounding decides the path: with no structure, seeds end up to 14%
    apart. Those cases are held to the newest SciPy only.
    """
    is_chaotic = kind.__name__ == "badly_scaled"
    return pytest.param(kind, structure, marks=[pytest.mark.slow] * is_chaotic)


@pytest.mark.parametrize(
    ("kind", "structure"), [sample(k, s) for k in KINDS for s in ("pattern", "unstructured")]
)
def test_a_sample_of_each_kind_ends_as_near_as_it_does_alone(kind, structure):
    A = random_matrix(kind, 90, False, 2, 5)
    alone, result = (stabilize(B, structure=structure) for B in (A, benchmarks.padded(A)))
    assert result.stable and result.converged and result.backend == "scipy"
    assert abscissa(changed_block(A, result)) <= -1e-3 * 0.9
    assert result.distance <= 1.05 * alone.distance


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 54, 55, 2100])
def test_the_distance_does_not_jump_at_the_dense_cut_off(order):
    A = sp.block_diag([gallery.smoke(10), -5 * sp.identity(order)][: 1 + bool(order)])
    result = stabilize(A)
    assert result.stable and result.distance <= 0.34


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0, 0.05])
@pytest.mark.parametrize("file", ["utm300.mtx", "bfwa398.mtx", "lns_131.mtx"])
def test_rows_of_the_survey(matrices, file, drift):
    A, delta, row = survey_row(matrices, file)
    result = stabilize(benchmarks.padded(A, drift), structure="pattern", delta=delta)
    assert result.stable and abscissa(changed_block(A, result)) <= -delta * 0.9
    assert result.distance <= 1.05 * float(row["pattern"])


@pytest.mark.slow
@pytest.mark.parametrize("file", ["lns_131.mtx", "sherman5.rua"])
def test_rows_far_nearer_than_their_left_subspace(matrices, file):
    """The first enters the region only as μ rises, and the second must set out from inside."""
    A, delta, row = survey_row(matrices, file)
    result = stabilize(A, delta=delta)
    assert result.stable and result.distance <= 1.1 * float(row["unstructured"])


@pytest.mark.slow
def test_a_spurious_ritz_pair_does_not_join_the_group(matrices):
    """It spoils the left subspace, so every answer is refuted, and a shift ends 41 times as far."""
    A, delta, row = survey_row(matrices, "pde225.mtx", sign="-1")
    result = stabilize(A, delta=delta)
    assert result.stable and result.converged and result.distance <= float(row["unstructured"])
    assert abscissa(result.to_matrix()) <= -delta * 0.9


@pytest.mark.slow
def test_an_answer_with_too_thin_a_margin_is_mended_in_its_own_valley(matrices):
    """The balanced start finds it. Going on without balancing ends 1.6 times as far."""
    A, delta, row = survey_row(matrices, "utm300.mtx")
    result = stabilize(benchmarks.padded(A), delta=delta)
    assert result.stable and result.distance <= 1.05 * float(row["unstructured"])


@pytest.mark.slow
def test_eigenvalues_that_sink_into_a_crowd_are_let_go(matrices):
    """Holding on to them loses the group at every step, and leaves a shift 4.9 times as far."""
    A, delta, row = survey_row(matrices, "rw496.mtx", sign="-1")
    result = stabilize(benchmarks.padded(A), structure="pattern", delta=delta)
    assert result.stable and result.converged and result.distance <= float(row["pattern"])
    assert abscissa(changed_block(A, result)) <= -delta * 0.9


def test_a_double_integrator_gets_its_least_gain():
    """s² − k₂·s − k₁ has both roots at −δ for K = −(δ², 2δ)."""
    A = sp.block_diag([[[0, 1.0], [0, 0]], -sp.identity(2100)], format="csr")
    result = stabilize(A, structure=Feedback(np.eye(2102, 1, -1)))
    assert result.stable and result.distance == pytest.approx(2e-3, rel=0.05)
    assert abscissa(dense(A[:2, :2]) + np.outer([0, 1], result.parameters[0, :2])) <= -1e-3
