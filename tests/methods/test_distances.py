"""The distances that each method must reach with its default options."""

import numpy as np
import pytest
import scipy.sparse as sp
from answer_support import abscissa, assert_stabilized, dense
from scipy.sparse.linalg import eigsh

from sparsestab import gallery, read_matrix, stabilize, write_matrix

pytestmark = pytest.mark.slow

GALLERY = {
    "pentadiagonal": gallery.pentadiagonal(20),
    "example": gallery.example(),
    "grcar": gallery.grcar(20),
    "smoke20": gallery.smoke(20),
    "smoke30": gallery.smoke(30),
    "48 modes": gallery.brusselator(14, length=3),
}
SHIFTS = {"fidap004.mtx": -1.5, "bcsstk29.mtx.gz": -51.5}


@pytest.fixture
def load(request):
    def load(name):
        if name in GALLERY:
            return GALLERY[name]
        A = read_matrix(request.getfixturevalue("matrices") / name)
        return sp.csr_array(A + SHIFTS.get(name, 0) * sp.identity(A.shape[0]))

    return load


@pytest.mark.parametrize(
    ("name", "structure", "limit"),
    [
        ("rdb800l.mtx", "pattern", 0.77),
        ("fidap004.mtx", "pattern", 0.1819),
        ("pentadiagonal", "pattern", 2.90),
        ("example", "unstructured", 2.40),
    ],
)
def test_the_flow(load, name, structure, limit):
    A = load(name)
    result = stabilize(A, structure=structure, method="ode")
    assert_stabilized(A, result)
    assert result.method == "ode" and result.converged and "merely" not in result.message
    assert result.distance <= limit


def test_the_flow_says_when_it_took_no_step_from_a_schur_clip(load):
    A = load("smoke30")
    result = stabilize(A, method="ode")
    assert_stabilized(A, result)
    assert "merely a Schur clip" in result.message
    clipped = np.linalg.norm((np.linalg.eigvals(dense(A)).real + 1e-3).clip(0))
    assert result.distance == pytest.approx(clipped, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "structure", "limit"),
    [
        ("rdb800l.mtx", "pattern", 0.51),
        ("rdb800l.mtx", "unstructured", 0.070),
        ("fidap004.mtx", "pattern", 0.179),
        ("fidap004.mtx", "unstructured", 0.081),
        ("olm1000.mtx", "unstructured", 1.74),
        ("48 modes", "pattern", 0.76),
        ("pentadiagonal", "pattern", 2.55),
        ("pentadiagonal", "toeplitz", 3.50),
        ("example", "unstructured", 1.59),
        ("grcar", "unstructured", 4.70),
        ("smoke20", "unstructured", 0.635),
        ("smoke30", "unstructured", 1.98),
    ],
)
def test_the_default_method(load, name, structure, limit, tmp_path):
    A = load(name)
    result = stabilize(A, structure=structure)
    assert_stabilized(A, result)
    assert result.method == "subspace" and result.converged
    assert result.distance <= limit
    if A.shape[0] <= 800:
        write_matrix(tmp_path / "stable.mtx", result.to_matrix())
        assert abscissa(read_matrix(tmp_path / "stable.mtx")) <= -1e-3


def test_a_first_step_that_takes_a_crowd_outside_is_taken_back(load):
    """Some 500 eigenvalues lie together just behind the group. A shift is at 142.7."""
    A = load("olm1000.mtx")
    result = stabilize(A, structure="pattern", seed=5)
    assert_stabilized(A, result)
    assert result.converged and result.distance <= 39.1


def test_a_matrix_too_large_for_lapack(load):
    A = load("bcsstk29.mtx.gz")
    result = stabilize(A, structure="pattern")
    B = sp.csr_array(result.to_matrix())
    change = B - A
    assert result.stable
    assert result.distance <= 2.20
    assert result.distance == pytest.approx(np.linalg.norm(change.data))
    assert (change - change.multiply(A != 0)).count_nonzero() == 0
    # No eigenvalue lies right of the Hermitian part's largest, and Lanczos finds that one.
    largest = eigsh((B + B.T) / 2, 1, which="LA", ncv=60, tol=1e-9, v0=np.ones(A.shape[0]))[0][0]
    assert largest <= -1e-3


def test_the_hermitian_optimum(load):
    A = load("fidap004.mtx")
    A = (A + A.T) / 2
    result = stabilize(A, structure="symmetric")
    exact = np.linalg.norm((np.linalg.eigvalsh(dense(A)) + 1e-3).clip(0))
    assert_stabilized(A, result)
    assert result.distance == pytest.approx(exact, rel=1e-3)
    assert result.lower_bound == pytest.approx(exact, rel=1e-3)
