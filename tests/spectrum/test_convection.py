"""Convection, which balancing must take out where it matters, and leave alone elsewhere."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from sparsestab import check, gallery, stabilize


def stream(n, wind, diagonal):
    return sp.diags([1 + wind, diagonal, 1 - wind], [-1, 0, 1], (n, n), format="csr")


@pytest.mark.parametrize("structure", ["pattern", "diagonal"])
@pytest.mark.parametrize("n, wind", [(600, 0.5), (3000, 0.1), (20_000, 0.5)])
def test_a_local_defect_in_a_stream_is_repaired(n, wind, structure):
    result = stabilize(stream(n, wind, 2.5 * np.eye(1, n, n // 2)[0] - 3), structure=structure)
    assert result.stable and result.converged and result.distance < 0.3
    B = result.to_matrix()
    symmetrised = B.diagonal(), np.sqrt(B.diagonal(1) * B.diagonal(-1))
    rightmost = la.eigvalsh_tridiagonal(*symmetrised, select="i", select_range=(n - 1, n - 1))
    assert -1.1e-3 < rightmost[0] <= -1e-3


@pytest.mark.parametrize("units", [1, 1e3], ids=["plain", "needs balancing"])
def test_a_harmless_stream_beside_a_model_changes_nothing(units):
    scale = np.tile([1.0, units], 100)
    A = sp.diags(scale) @ gallery.brusselator(10) @ sp.diags(1 / scale)
    alone = stabilize(A, structure="diagonal")
    result = stabilize(sp.block_diag([A, stream(2100, 0.4, -4.0)]), structure="diagonal")
    assert result.stable and result.distance == pytest.approx(alone.distance, rel=0.02)
    assert ("balanced" in result.before.message) == (units > 1)


def test_a_stream_that_is_unstable_all_along_is_repaired_too():
    """Its eigenvectors span 600 decades."""
    n, edge = 2500, 2 * np.sqrt(0.75)
    result = stabilize(stream(n, 0.5, -0.00098 - edge), structure="diagonal")
    B = result.to_matrix()
    assert result.stable and result.distance <= 2e-5 * np.sqrt(n)
    assert la.eigvalsh_tridiagonal(B.diagonal(), np.full(n - 1, edge / 2)).max() <= -1e-3


def test_a_defect_in_a_stream_that_only_convection_keeps_stable():
    """Unbalanced, the pseudospectrum reaches 0. Lowering the one entry by 0.6 would do."""
    n = 3000
    result = stabilize(stream(n, 0.5, 1.5 * np.eye(1, n, 400)[0] - 2), structure="pattern")
    B = result.to_matrix()
    assert result.stable and result.distance < 0.6
    symmetrised = B.diagonal(), np.sqrt(B.diagonal(1) * B.diagonal(-1))
    assert la.eigvalsh_tridiagonal(*symmetrised).max() <= -1e-3


def test_hopeless_conditioning_is_named_with_its_remedy():
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((100, 100)))[0]
    report = check(Q @ stream(100, 0.9, -1.0).toarray() @ Q.T)
    assert report.stable is None and "ill-conditioned" in report.message
    assert "basis" in report.message and report.abscissa > 0 and not len(report.eigenvalues)
