import numpy as np
import pytest
import scipy.sparse as sp
from backends.backend_checks import spread
from mpi_support import mpirun
from random_matrices import banded, random_matrix
from structures.structure_checks import (
    NAMES,
    build,
    check_structure,
    hermitian_part,
    reference,
    sample,
)

from sparsestab import InputError, gallery, stabilize
from sparsestab.linalg.comm import SERIAL
from sparsestab.problem import structures
from sparsestab.problem.structures import pattern

DELTA = 1e-3
METHODS = pytest.mark.parametrize("method", ["subspace", "ode"])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_against_the_dense_projection(name, is_complex):
    for n in (1, 2, 11):
        check_structure(name, sample(n, is_complex), SERIAL)
    check_structure(name, 0 * sample(4, is_complex), SERIAL)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", structures.NAMES)
def test_a_named_structure_keeps_to_the_free_rows_and_columns(name, is_complex):
    for n in (1, 2, 11):
        check_structure(name, sample(n, is_complex), SERIAL, confine=True)


@pytest.mark.parametrize("name", ["pattern", "symmetric-pattern", "diagonal", "mask"])
def test_sums_over_several_chunks(monkeypatch, name):
    monkeypatch.setattr(pattern, "CHUNK", 64)
    monkeypatch.setattr(pattern, "MAX_DENSE", 0)
    A = sample(150, True)
    A[64:128] = 0
    check_structure(name, A, SERIAL)


@pytest.mark.petsc
def test_on_three_ranks_of_which_some_may_own_no_row():
    done = mpirun(3, "real", "-m", "structures.structure_checks")
    assert done.returncode == 0 and "checks passed" in done.stdout, done.stdout + done.stderr


def test_hermitian_structures_say_so():
    A = spread(sample(5, True), SERIAL)
    found = {name for name in structures.NAMES if build(name, A).hermitian}
    assert found == {"symmetric", "symmetric-pattern"}
    assert build(hermitian_part, A).hermitian
    assert not build(np.triu, A).hermitian


def assert_stabilized(result, A, projection):
    Delta = result.to_matrix().toarray() - A
    assert result.stable and np.linalg.eigvals(A + Delta).real.max() <= -DELTA
    assert np.linalg.norm(Delta) == pytest.approx(result.distance)
    assert np.linalg.norm(projection(Delta) - Delta) <= 1e-12 * np.linalg.norm(A)
    factored = result.U @ result.S @ result.V.conj().T
    assert np.linalg.norm(projection(factored) - Delta) <= 1e-10 * np.linalg.norm(A)


@METHODS
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", ["mask", "circulant", "persymmetric"])
def test_stabilize_within_a_mask_or_a_projection(name, is_complex, method):
    A = random_matrix(banded, 9, is_complex, 1, seed=1).toarray()
    choice, projection = reference(name, A)
    assert_stabilized(stabilize(A, structure=choice, method=method), A, projection)


@METHODS
def test_a_mask_may_hold_entries_that_the_matrix_lacks(method):
    A = gallery.brusselator(8).toarray()
    mask = np.zeros(A.shape, bool)
    mask[::2, ::2] = True
    result = stabilize(A, structure=mask, method=method, backend="scipy")
    assert_stabilized(result, A, lambda Z: Z * mask)
    assert result.after.discs and result.to_matrix().toarray()[A == 0].any()


@METHODS
@pytest.mark.slow
def test_a_mask_of_the_nonzeros_is_the_pattern_structure(method):
    A = gallery.brusselator(4)
    nonzero = A.toarray() != 0
    expected = stabilize(A, structure="pattern", method=method).distance
    for mask in (nonzero, nonzero.tolist(), -3 * A):
        assert stabilize(A, structure=mask, method=method).distance == expected


def test_a_projection_may_return_a_sparse_matrix():
    A = gallery.brusselator(3).toarray()
    assert_stabilized(stabilize(A, structure=sp.triu), A, np.triu)


@METHODS
def test_multiples_of_the_identity_shift_the_spectrum(method):
    A = gallery.brusselator(3).toarray()
    exact = (np.linalg.eigvals(A).real.max() + DELTA) * np.sqrt(18)
    result = stabilize(A, structure=lambda Z: np.trace(Z) / 18 * np.eye(18), method=method)
    assert result.stable and exact <= result.distance <= 1.005 * exact


def test_a_projection_may_overwrite_its_argument():
    def upper(Z):
        Z[np.tril_indices(len(Z), -1)] = 0
        return Z

    A = gallery.brusselator(3).toarray()
    assert_stabilized(stabilize(A, structure=upper), A, np.triu)


def test_a_projection_may_return_the_same_array_each_time():
    A = gallery.brusselator(3).toarray()
    scratch, upper = np.empty(A.shape), np.triu(np.ones(A.shape))
    result = stabilize(A, structure=lambda Z: np.multiply(Z, upper, out=scratch))
    assert_stabilized(result, A, np.triu)


def test_a_projection_function_is_refused_for_a_large_matrix():
    with pytest.raises(InputError, match="at most 2000.*mask"):
        stabilize(sp.identity(pattern.MAX_DENSE + 1), structure=np.triu)


def test_a_toeplitz_perturbation_that_would_be_dense_is_refused():
    n = 12000
    arrow = sp.coo_array((np.ones(n), (np.zeros(n, int), np.arange(n))), shape=(n, n))
    with pytest.raises(InputError, match="12000 diagonals"):
        stabilize(arrow, structure="toeplitz")
