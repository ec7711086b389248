"""The second-order correction, on a cluster whose eigenvalues are known in closed form."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from backends.backend_checks import gaussian, spread
from structures.structure_checks import build

from sparsestab import read_matrix, stabilize
from sparsestab.linalg.comm import SERIAL
from sparsestab.methods.subspace.barrier import Block
from sparsestab.methods.subspace.model import Model
from sparsestab.methods.subspace.placement import placed
from sparsestab.problem.certificates import Free
from sparsestab.problem.regions import HalfPlane
from sparsestab.spectrum.pair import Pair

ORDER, DEPTH, ERROR = 4, 0.01, 1e-5


def correction(structure, is_complex, newcomer=(), longest=0.1, predicted=()):
    """A Jordan block at −DEPTH was predicted. ε in its corner splits it by ε^¼, which is 0.056.

    Returns A in a random basis and the correction, if there is one.
    """
    jordan = np.eye(ORDER, k=1) - DEPTH * np.eye(ORDER)
    actual = la.block_diag(jordan + ERROR * np.eye(ORDER, k=1 - ORDER), *newcomer)
    n = len(actual)
    Q = la.qr(gaussian(np.random.default_rng(0), (n, n), is_complex))[0]
    A = Q @ actual @ Q.conj().T
    space = build(structure, spread(A, SERIAL))

    def block(M):
        basis = np.eye(n, len(M), dtype=A.dtype)
        pair = Pair(space.layout, basis, basis, M.astype(A.dtype))
        return Block(0, pair, HalfPlane(0.0), 1.0, Free(np.ones(len(M))))

    model = Model([space], (space.zero(),), [block(A)])
    step = placed(model, [np.append(jordan.diagonal(), predicted)], 0.2, longest, 8)
    return A, None if step is None else space.project(model.factors_after(step)).to_dense()


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("structure", ["unstructured", "pattern"])
def test_a_split_cluster_is_mended_by_a_change_as_small_as_the_error(structure, is_complex):
    A, change = correction(structure, is_complex)
    assert la.eigvals(A).real.max() > 4 * DEPTH
    assert la.eigvals(A + change).real.max() < -DEPTH / 2
    assert la.norm(change) <= 1.01 * ERROR


def test_an_eigenvalue_that_was_not_predicted_is_mirrored():
    A, change = correction("unstructured", False, newcomer=[[[0.02, 1], [-1, 0.02]]])
    outermost = max(la.eigvals(A + change), key=np.imag)
    assert outermost == pytest.approx(-0.02 + 1j, abs=2e-3)


def test_an_eigenvalue_deep_inside_is_left_free():
    """It was predicted at −1, and to take it there would cost far more than the error."""
    A, change = correction("unstructured", False, newcomer=[[[-1.05]]], predicted=[-1.0])
    assert la.eigvals(A + change).real.max() < 0 and la.norm(change) <= 1.01 * ERROR


def test_no_correction_is_longer_than_allowed():
    assert correction("unstructured", False, longest=ERROR / 2)[1] is None


@pytest.mark.slow
def test_corrected_steps_go_further_along_a_curved_valley(matrices):
    """Rejecting those steps instead ends above 2.04."""
    A = sp.csr_array(read_matrix(matrices / "cryg2500.mtx.gz") - 2 * sp.identity(2500))
    result = stabilize(A, structure="pattern")
    assert result.stable and result.converged and result.distance <= 1.97
    assert la.eigvals(result.to_matrix().toarray()).real.max() <= -1e-3
