"""Eigenvalues at 0 that the option `neutral` exempts, and those that it must not."""

import numpy as np
import pytest
import scipy.sparse as sp

from sparsestab import check
from sparsestab.spectrum.neutral import Neutral

every_size = pytest.mark.parametrize("n", [8, 200, 2100])


def beside_stable(block, n):
    """With a tridiagonal block whose eigenvalues are known, and the rightmost of those."""
    rest = sp.diags([0.3, 0.6 * np.eye(1, n)[0] - 1, 0.3], [-1, 0, 1], (n, n))
    return sp.block_diag([block, rest], "csr"), -1 + 0.6 + 0.3**2 / 0.6


def turned(block):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((len(block),) * 2))[0]
    return Q @ np.array(block) @ Q.T


@every_size
@pytest.mark.parametrize("delta", [0, 1e-3])
@pytest.mark.parametrize("link", [0, 1], ids=["two angles", "a rigid body"])
def test_a_double_zero(n, delta, link):
    A, abscissa = beside_stable(turned([[0, link, 1], [0, 0, 1], [0, 0, -2]]), n)
    for count in (0, 1):
        report = check(A, delta=delta, neutral=count)
        assert not report.stable and "neutral=2" in report.message
    report = check(A, delta=delta, neutral=3)
    assert report.stable and report.neutral == pytest.approx([0, 0], abs=1e-6)
    assert report.abscissa == pytest.approx(abscissa, abs=1e-4)
    assert not len(report.eigenvalues) and abs(report.computed).min() > 0.2


@every_size
@pytest.mark.parametrize("delta, value", [(1e-3, 1.001e-3), (0, 1e-10)])
def test_nothing_further_than_delta_is_hidden(n, delta, value):
    report = check(beside_stable(turned(np.diag([0, value, -1])), n)[0], delta=delta, neutral=2)
    assert report.stable is False and len(report.neutral) == 1
    assert report.eigenvalues == pytest.approx([value], rel=1e-4)
    assert "neutral=" not in report.message


def test_an_eigenvalue_that_rounding_could_carry_further_is_not_trusted():
    A = turned([[0, 1e7, 0], [0, 0, 0], [0, 0, -1]])
    assert check(A, delta=1, neutral=2).stable is None
    assert check(A, delta=1e-3, neutral=2).stable is None


@every_size
def test_a_conserved_total_in_the_disc(n):
    rest, abscissa = beside_stable(np.zeros((0, 0)), n)
    A = sp.block_diag([[[0.6, 0.3], [0.4, 0.7]], (rest + 2 * sp.identity(n)) / 2], "csr")
    assert "within delta of 1" in check(A, region="disc").message
    report = check(A, region="disc", neutral=1)
    assert report.stable and report.neutral == pytest.approx([1])
    assert report.radius == pytest.approx(1 + abscissa / 2, abs=1e-4)


def test_the_extremes_of_a_triangular_matrix_are_those_of_the_rest():
    A = sp.diags([-np.arange(2100.0), 1], [0, 1], (2100, 2100))
    report = check(A, neutral=1, damping=0.1)
    assert report.stable and (report.abscissa, report.damping) == (-1, 1)


def test_a_conjugate_pair_is_exempt_as_a_whole():
    values = np.array([1e-4j, 5e-4, -1e-4j, 2e-3])
    masks = [Neutral(count, 0, 1e-3).among(values).tolist() for count in (1, 2, 4)]
    assert masks == [[0, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 0]]
    assert Neutral(1, 0, 1e-3, is_real=False).among(values).tolist() == [1, 0, 0, 0]
