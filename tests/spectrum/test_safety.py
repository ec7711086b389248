"""The margins of the verdict, on eigenvalues that only those margins keep from a wrong one."""

import numpy as np
import pytest
import scipy.sparse as sp
from spectrum.test_verdict import laplacian

from sparsestab import check


def test_a_few_first_order_bounds_inside_the_line_are_not_enough():
    A = laplacian(6).toarray()
    error = check(A, delta=0).errors[0]
    near, clear = (check(A - depth * error * np.eye(6), delta=0) for depth in (3, 100))
    assert near.errors[0] < -near.abscissa
    assert near.stable is None and clear.stable is True


def test_a_crowd_that_rounding_throws_far_outside_is_not_called_unstable():
    """A reflected Jordan block. Its eigenvalue is −1/16, and all entries are exact."""
    n = 256
    H = np.eye(n) - 2 / n
    report = check(H @ np.eye(n, k=1) @ H - np.eye(n) / 16, delta=0, backend="dense")
    assert (report.computed.real > 8 * report.errors).any()
    assert report.stable is None and not len(report.eigenvalues)


def test_lapack_is_not_asked_about_an_eigenvalue_on_the_line():
    report = check(sp.csr_array(laplacian(600)), delta=0)
    assert report.stable is None and len(report.computed) < 50
    assert report.abscissa == pytest.approx(0, abs=1e-13)
