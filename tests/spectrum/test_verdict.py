"""When the answer is "undecided", and when the entries alone give it."""

import numpy as np
import pytest
import scipy.sparse as sp
from command_support import answer, command
from spectrum.spectrum_support import DELTA, assert_matches, brusselator_spectrum, shifted

from sparsestab import check, gallery, stabilize


def tall_and_stable():
    """Too large for LAPACK, with eigenvalues −0.5 ± ki all along a region of height 1001."""
    return sp.block_diag([[[k - 0.5, 2 * k], [-k, -k - 0.5]] for k in range(1, 1002)], "csr")


def laplacian(n):
    """Its rows sum to zero, so 0 is exactly its rightmost eigenvalue."""
    step = sp.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n))
    return sp.csr_array(-step.T @ step)


def test_an_uncovered_region_is_undecided():
    report = check(tall_and_stable(), max_discs=2)
    assert report.stable is None and not report.complete
    assert "not covered: 2 shifts" in report.message and len(report.discs) == 2


def test_stabilize_does_not_call_an_uncovered_matrix_stable():
    result = stabilize(tall_and_stable(), max_discs=2)
    assert result.stable is False and result.after.stable is None and not result.converged
    assert "could not finish" in result.message and "not covered" in result.message


def test_an_unstable_eigenvalue_decides_even_if_the_region_is_not_covered():
    report = check(sp.block_diag([tall_and_stable(), [[400]]]), max_discs=4)
    assert report.stable is False and not report.complete and "at least" in report.message
    assert report.eigenvalues == pytest.approx([400])


@pytest.mark.parametrize("n, backend", [(5, "dense"), (200, "scipy"), (2100, "scipy")])
def test_an_eigenvalue_on_the_line_is_undecided(n, backend):
    report = check(laplacian(n), delta=0, backend=backend)
    assert report.stable is None and "error bound" in report.message
    assert abs(report.abscissa) < 1e-13
    assert check(shifted(laplacian(n), -1e-9), delta=0, backend=backend).stable is True
    assert check(shifted(laplacian(n), 1e-9), delta=0, backend=backend).stable is False


def hidden_jordan_block(order, value):
    """An exact similarity by integers, so the only eigenvalue is `value`."""
    T, inverse = np.tril(np.ones((order, order))), np.eye(order) - np.eye(order, k=-1)
    return T @ np.eye(order, k=1) @ inverse + value * np.eye(order)


@pytest.mark.parametrize("rest", [0, 8, 32], ids=["alone", "n = 134", "n = 2054"])
@pytest.mark.slow
def test_a_defective_eigenvalue_is_judged_only_far_from_the_line(rest):
    """Rounding scatters an eigenvalue of index 6 by about 0.002."""

    def verdict(value):
        blocks = [shifted(gallery.brusselator(rest), -1)] if rest else []
        return check(sp.block_diag([hidden_jordan_block(6, value), *blocks]), delta=0).stable

    assert [verdict(value) for value in (-0.25, -(2.0**-12), 0.25)] == [True, None, False]


@pytest.mark.parametrize("action", ["check", "stabilize"])
def test_the_command_has_status_3_for_an_uncovered_region(tmp_path, action):
    sp.save_npz(tmp_path / "A.npz", tall_and_stable())
    found = answer(command(action, tmp_path / "A.npz", "--max-discs", 2, "--json"), 3)
    assert not found["stable"] and "not covered" in found["message"]


def test_the_command_has_status_3_for_an_error_bound_across_the_line(tmp_path):
    sp.save_npz(tmp_path / "A.npz", laplacian(200))
    found = answer(command("check", tmp_path / "A.npz", "--delta", 0, "--json"), 3)
    assert found["stable"] is None and "error bound" in found["message"]


@pytest.mark.parametrize("method", ["subspace", "ode"])
def test_stabilize_settles_an_eigenvalue_on_the_line_by_a_tiny_change(method):
    result = stabilize(laplacian(30), delta=0, method=method)
    assert result.before.stable is None and result.stable and 0 < result.distance < 1e-5
    assert np.linalg.eigvals(result.to_matrix()).real.max() < 0


@pytest.mark.parametrize("corner", [-DELTA, np.nextafter(-DELTA, 0), 2 + 3j])
@pytest.mark.parametrize("form", ["upper", "lower", "shuffled"])
def test_a_triangular_matrix_is_decided_exactly_and_without_work(form, corner):
    n = 3000
    diagonal = np.append(np.full(n - 1, -1.0), corner)
    A = sp.diags([diagonal, 1e6], [0, 1], shape=(n, n), format="csr")
    order = np.random.default_rng(0).permutation(n)
    report = check({"upper": A, "lower": A.T, "shuffled": A[order][:, order]}[form])
    assert_matches(report, diagonal, 0)
    assert "triangular" in report.message and not any(report.counts.values())


@pytest.mark.parametrize("skew", [50, 50j])
def test_a_negative_hermitian_part_needs_no_cover(skew):
    """The eigenvalues are −0.01 + 100i·cos(kπ/(n + 1)), and no few shifts could cover them."""
    n = 2500
    A = sp.diags([-np.conj(skew), -0.01, skew], [-1, 0, 1], shape=(n, n))
    report = check(A, max_discs=1)
    assert report.stable is True and report.complete and "Hermitian part" in report.message
    assert report.region is None and not report.discs and not len(report.eigenvalues)
    assert report.abscissa == pytest.approx(-0.01)


def test_the_abscissa_is_the_true_one_and_not_the_bound():
    report = check(shifted(gallery.brusselator(32), -6))
    assert "Hermitian part" in report.message
    assert_matches(report, brusselator_spectrum(32) - 6, 1e-9)
