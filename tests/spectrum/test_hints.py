"""A search that sets out from tracked eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from backends.backend_checks import operator

from sparsestab.backends import select
from sparsestab.linalg.comm import SERIAL
from sparsestab.options import Options
from sparsestab.problem.regions import region_of
from sparsestab.spectrum.pair import Pair
from sparsestab.spectrum.spectrum import Spectrum


def test_the_first_shift_keeps_clear_of_a_nearly_defective_cluster():
    """Within 1e-3 of a Jordan block of order 4, solves fail, and each failure wastes an LU."""
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    M = Q @ (np.eye(4, k=1) - 0.01 * np.eye(4)) @ Q.T
    B = operator(sp.csr_array(sp.block_diag([M, sp.diags(-1 - np.arange(2100) / 2100)])), SERIAL)
    backend = select.create("scipy", Options(solver="lu"), B.layout)
    made, factor = [], backend.factor
    backend.factor = lambda K: made.append(K) or factor(K)
    spectrum = Spectrum(B, region_of(1e-3, "half-plane"), backend, np.random.default_rng(0), 1.0)
    basis = np.eye(2104, 4)
    finding = spectrum.search(B, Pair(B.layout, basis, basis, M))
    assert finding.report.stable and len(made) == 1


@pytest.mark.parametrize(("link", "is_balanced"), [(0.0, True), (1e-9, False)])
def test_a_similarity_that_makes_the_hinted_modes_sensitive_is_left_out(link, is_balanced):
    """A mode lives at each end of a convective chain. Its similarity magnifies a link by 1e9."""
    n = 2100
    A = sp.lil_array(sp.diags([0.99, -9.0, 1.01], [-1, 0, 1], (n, n)))
    A[0, 0], A[-1, -1], A[-1, 0] = -0.5, -0.5001, link
    B = operator(sp.csr_array(A), SERIAL)
    (values, Y), (_, X) = (sla.eigs(sp.csc_array(K), 2, sigma=0) for K in (A, A.T))
    X, Y = X.real @ np.linalg.inv(Y.real.T @ X.real), Y.real
    backend = select.create("scipy", Options(solver="lu"), B.layout)
    spectrum = Spectrum(B, region_of(1e-3, "half-plane"), backend, np.random.default_rng(0), 1.0)
    changed = operator(sp.csr_array(A - 0.1 * sp.identity(n)), SERIAL)
    finding = spectrum.search(changed, Pair(B.layout, X, Y, X.T @ (A @ Y) - 0.1 * np.eye(2)))
    assert (finding.balancing is not None) == is_balanced
    assert finding.report.abscissa == pytest.approx(values.real.max() - 0.1, abs=1e-9)
