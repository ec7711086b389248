"""`check` with the SciPy backend, against LAPACK and closed forms."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from random_matrices import KINDS, hermitian, oscillators, random_matrix, scattered
from spectrum.spectrum_support import (
    DELTA,
    PUBLIC,
    assert_found_by_shifts,
    assert_matches,
    brusselator_spectrum,
    eigenvalues,
    public,
    shifted,
)

from sparsestab import check, gallery, read_matrix, stabilize

COMPLEX = pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PUBLIC, "compleib_ac10.mat", "compleib_hf2d_cd1_m256.mat"])
def test_public_matrices(matrices, name):
    A, values = public(matrices, name)
    assert_found_by_shifts(check(A, backend="scipy"), values)


@pytest.mark.slow
def test_tols1090_is_stable_without_its_shift(matrices):
    report = check(read_matrix(matrices / "tols1090.mtx"), backend="scipy")
    assert_found_by_shifts(report, np.array([-0.156 + 156j]))


def test_a_mostly_unstable_matrix_goes_to_lapack(matrices):
    A, values = public(matrices, "e05r0500.mtx")
    report = check(A, backend="scipy")
    assert_matches(report, values)
    assert not report.discs and report.abscissa == pytest.approx(18.8845, abs=1e-4)


@pytest.mark.parametrize(
    "m, length, dimensions, solver",
    [
        (16, 1.5, 2, "lu"),
        (7, 1.6, 3, "lu"),
        pytest.param(40, 2.0, 2, "lu", marks=pytest.mark.slow),
        pytest.param(24, 1.5, 2, "amg", marks=pytest.mark.slow),
    ],
)
def test_multiple_unstable_eigenvalues_of_brusselators(m, length, dimensions, solver):
    values = brusselator_spectrum(m, length, dimensions)
    unstable = values[values.real > -DELTA]
    assert (abs(unstable[:, None] - unstable) < 1e-10).sum(axis=1).max() == dimensions
    A = (gallery.brusselator if dimensions == 2 else gallery.brusselator3d)(m, length=length)
    assert_found_by_shifts(check(A, backend="scipy", solver=solver), values, 1e-9)


@pytest.mark.parametrize("seed", range(9, 13))
def test_copies_of_a_triple_eigenvalue_are_not_taken_for_a_crowd(seed):
    """Only some start vectors let rounding bring a second copy into the Krylov space."""
    report = check(gallery.brusselator3d(7, length=1.6), backend="scipy", seed=seed)
    assert_found_by_shifts(report, brusselator_spectrum(7, 1.6, 3), 1e-9)


@pytest.mark.parametrize("height", [-40, 3])
def test_a_complex_spectrum_is_not_taken_to_be_symmetric(height):
    A = shifted(gallery.brusselator(12, length=1.5), 1j * height)
    values = brusselator_spectrum(12, 1.5) + 1j * height
    assert_found_by_shifts(check(A, backend="scipy"), values, 1e-9)


@COMPLEX
@pytest.mark.parametrize("kind", KINDS)
def test_random_matrices_of_each_kind(kind, is_complex):
    A = random_matrix(kind, 150, is_complex, 3, seed=1)
    assert_found_by_shifts(check(A, backend="scipy"), eigenvalues(A), 1e-8)


@pytest.mark.parametrize("growth", [-2e-3, 0.0])
@pytest.mark.parametrize("height", [0.01, 77.0, 3e4])
def test_one_pair_at_any_height_decides_the_verdict(height, growth):
    """The matrix is too large for LAPACK to step in, and the pair is far from the others."""
    pair = [[growth + height, 2 * height], [-height, growth - height]]
    A = sp.block_diag([shifted(gallery.brusselator(32), -0.2), pair])
    values = np.append(brusselator_spectrum(32) - 0.2, growth + np.array([1j, -1j]) * height)
    assert_found_by_shifts(check(A), values, 1e-8)


@COMPLEX
@pytest.mark.parametrize("kind", [scattered, oscillators])
def test_the_evidence_is_true(kind, is_complex):
    A = 1000 * random_matrix(kind, 150, is_complex, 3, seed=2)
    report = check(A, delta=1.0, backend="scipy")
    values, W, V = la.eig(A.toarray(), left=True)
    assert_found_by_shifts(report, values)
    assert (report.n, report.delta, report.backend, report.inertia) == (150, 1.0, "scipy", None)
    assert np.array_equal(report.computed[: len(report.eigenvalues)], report.eigenvalues)
    assert (np.diff(report.computed.real) <= 0).all()

    left, right, bottom, top = report.region
    assert left == -1.0 and values.real.max() <= right
    assert bottom <= report.eigenvalues.imag.min() and report.eigenvalues.imag.max() <= top

    which = abs(report.computed[:, None] - values).argmin(axis=1)
    others = np.delete(values, which)
    assert all(abs(others - disc.centre).min() > disc.radius for disc in report.discs)
    assert max(disc.radius for disc in report.discs) > 1
    assert report.counts["factorisations"] >= len(report.discs)

    conditions = 1 / abs(np.sum(W.conj() * V, axis=0))[which]
    assert report.conditions == pytest.approx(conditions, rel=1e-6)
    assert report.residuals.shape == which.shape and (report.residuals < 1e-11).all()
    rounding = 100 * np.finfo(float).eps * np.linalg.norm(A.toarray(), 2) * conditions
    assert (abs(report.computed - values[which]) <= report.errors + rounding).all()
    assert (report.errors > 0).all() and report.errors.max() < 1e-6


@COMPLEX
@pytest.mark.parametrize("backend", ["dense", "scipy"])
def test_inertia_counts_the_unstable_eigenvalues_of_a_hermitian_matrix(backend, is_complex):
    block = random_matrix(hermitian, 70, is_complex, 3, seed=3)
    A = sp.block_diag([block, block])
    report = check(A, backend=backend)
    assert_matches(report, la.eigvalsh(A.toarray()), 1e-10)
    assert report.inertia == 6 and bool(report.discs) == (backend == "scipy")


def test_inertia_alone_shows_stability():
    A = random_matrix(hermitian, 140, False, 0, seed=3)
    report = check(A, backend="scipy")
    assert_matches(report, la.eigvalsh(A.toarray()), 1e-10)
    assert report.inertia == 0 and report.region and not report.discs


def test_a_complex_symmetric_matrix_has_no_inertia():
    A = (1 + 1j) * random_matrix(hermitian, 140, False, 3, seed=3)
    report = check(A, backend="scipy")
    assert_found_by_shifts(report, eigenvalues(A))
    assert report.inertia is None


def test_the_same_seed_repeats_a_search_and_another_agrees_with_it():
    A = gallery.brusselator(12, length=1.5)
    first, second, other = (check(A, backend="scipy", seed=seed) for seed in (5, 5, 6))
    assert np.array_equal(first.computed, second.computed) and first.discs == second.discs
    assert_found_by_shifts(other, first.computed, 1e-10)


@pytest.mark.parametrize("method", [pytest.param("subspace", marks=pytest.mark.slow), "ode"])
def test_stabilize_handles_a_far_eigenvalue_that_it_pushes_across(method):
    """The structure lowers one pair only by raising another, at ±50i, at half that rate."""
    rest = shifted(gallery.brusselator(6), -3)
    A = sp.block_diag([[[0.1, 1], [-1, 0.1]], [[-0.02, 50], [-50, -0.02]], rest]).toarray()
    tied, free = np.zeros((2, len(A)))
    tied[:4], free[:4] = (2, 2, -1, -1), (1, 1, 2, 2)
    # The other direction also moves all the rest, so it is dear.
    free[4:] = 3

    def projection(Z):
        return np.diag(sum(d * (d @ Z.diagonal()) / (d @ d) for d in (tied, free)))

    result = stabilize(A, structure=projection, method=method, backend="scipy")
    assert len(result.before.eigenvalues) == 2 and result.before.discs
    assert result.stable and eigenvalues(result.to_matrix()).real.max() <= -DELTA
    steps = np.linalg.solve([[2, 1], [-1, 2]], [-0.1 - DELTA, 0.02 - DELTA])
    exact = np.linalg.norm(steps @ [tied, free])
    assert result.distance == pytest.approx(exact, rel=1e-2)
