import itertools

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp

from sparsestab import InputError, gallery


def test_the_brusselator_is_rdb800l(matrices):
    published = sp.csr_array(scipy.io.mmread(matrices / "rdb800l.mtx"))
    A = gallery.brusselator()
    assert A.nnz == published.nnz
    assert abs(A - published).max() < 1e-14


@pytest.mark.parametrize("make, dimensions", [(gallery.brusselator, 2), (gallery.brusselator3d, 3)])
@pytest.mark.parametrize("m, length", [(1, 1.0), (4, 1.0), (3, 2.5)])
def test_brusselator_spectrum_follows_from_the_laplacian(make, dimensions, m, length):
    line = -4 * np.sin(np.pi * np.arange(1, m + 1) / (2 * m + 2)) ** 2 * ((m + 1) / length) ** 2
    exact = np.concatenate(
        [
            np.linalg.eigvals([[4.45 + 0.004 * sum(mu), 4], [-5.45, -4 + 0.008 * sum(mu)]])
            for mu in itertools.product(line, repeat=dimensions)
        ]
    )
    computed = np.linalg.eigvals(make(m, length=length).toarray())
    assert np.allclose(np.sort(computed.real), np.sort(exact.real))
    assert np.allclose(np.sort(computed.imag), np.sort(exact.imag))


@pytest.mark.parametrize("m, length", [(1, 1.0), (2, 1.0), (5, 2.5)])
def test_the_finite_elements_have_the_spectrum_of_their_closed_form(m, length):
    cosines = np.cos(np.pi * np.arange(1, m + 1) / (m + 1))
    line = -6 * (1 - cosines) / (2 + cosines) * ((m + 1) / length) ** 2
    exact = np.concatenate(
        [
            np.linalg.eigvals([[4.45 + 0.004 * sum(mu), 4], [-5.45, -4 + 0.008 * sum(mu)]])
            for mu in itertools.product(line, repeat=2)
        ]
    )
    A, E = (matrix.toarray() for matrix in gallery.brusselator_fem(m, length=length))
    computed = scipy.linalg.eigvals(A, E)
    assert np.allclose(np.sort(computed.real), np.sort(exact.real))
    assert np.allclose(np.sort(computed.imag), np.sort(exact.imag))
    assert np.array_equal(E, E.T) and np.linalg.eigvalsh(E).min() > 1 / 9


def test_the_membrane_has_the_modes_of_a_square_drum_and_the_first_grows():
    """The first grows at (0.4·(8/3π)² − 0.01·2π²)/2, to first order in the damping."""
    M, C, K = (matrix.toarray() for matrix in gallery.membrane(14))
    squares = scipy.linalg.eigvalsh(K, M)[:4] / np.pi**2
    assert squares == pytest.approx([2, 5, 5, 8], rel=0.02) and np.array_equal(C, C.T)
    zero, identity = np.zeros_like(M), np.eye(len(M))
    values = np.linalg.eigvals(
        np.block([[zero, identity], [-np.linalg.solve(M, np.hstack([K, C]))]])
    )
    growth = 0.2 * (8 / 3 / np.pi) ** 2 - 0.01 * np.pi**2
    assert np.sort(values.real)[-2:] == pytest.approx(growth, rel=0.05)
    assert np.sort(values.real)[-3] < -0.1


def test_the_example_has_six_unstable_eigenvalues():
    assert np.sum(np.linalg.eigvals(gallery.example().toarray()).real > 0) == 6


@pytest.mark.parametrize("make", [gallery.smoke, gallery.smoke_like])
@pytest.mark.parametrize("n", [1, 2, 20])
def test_smoke_eigenvalues_are_roots_of_two(make, n):
    assert np.allclose(np.linalg.eigvals(make(n).toarray()) ** n, 2)


def test_smoke_like_depends_on_its_seed_alone():
    first = gallery.smoke_like(6, seed=3).toarray()
    assert np.array_equal(first, gallery.smoke_like(6, seed=3).toarray())
    assert not np.allclose(first, gallery.smoke_like(6, seed=4).toarray())


def test_toeplitz_rows():
    assert gallery.grcar(7).toarray()[2].tolist() == [0, -1, 1, 1, 1, 1, 0]
    assert gallery.pentadiagonal(7).toarray()[3].tolist() == [0, 1, -1, -0.5, 1, 1, 0]
    assert gallery.grcar(2).toarray().tolist() == [[1, 1], [-1, 1]]


@pytest.mark.parametrize("size", [0, -3, 2.5, "20", True])
def test_a_bad_size_is_refused(size):
    with pytest.raises(InputError, match="positive integer"):
        gallery.brusselator(size)


@pytest.mark.parametrize("length", [0, -1, np.nan, np.inf, "1"])
def test_a_bad_length_is_refused(length):
    with pytest.raises(InputError, match="length"):
        gallery.brusselator(3, length=length)
