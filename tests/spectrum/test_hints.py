"""A search that sets out from tracked eigenvalues."""

import numpy as np
import scipy.sparse as sp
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
