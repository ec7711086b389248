"""Matrices whose eigenvalues are known exactly, and which LAPACK or plain shifts get wrong."""

import numpy as np
import pytest
import scipy.sparse as sp
from command_support import MODULE, answer
from mpi_support import mpirun
from scipy.sparse.linalg import eigs
from spectrum.spectrum_support import DELTA, assert_matches, brusselator_spectrum

from sparsestab import check, gallery, stabilize, write_matrix


def convection(m, dimensions, wind, abscissa):
    """The matrix on a grid, and its spectrum."""
    line = sp.diags([1 + wind, 1 - wind], [-1, 1], shape=(m, m))
    waves = 2 * np.sqrt(1 - wind**2) * np.cos(np.arange(1, m + 1) * np.pi / (m + 1))
    A, values = line, waves
    if dimensions == 2:
        A, values = sp.kronsum(line, line), (waves[:, None] + waves).ravel()
    shift = abscissa - values.max()
    return sp.csr_array(A + shift * sp.identity(A.shape[0])), values + shift


@pytest.mark.parametrize("abscissa", [-0.05, 0.002])
@pytest.mark.parametrize(
    ("m", "dimensions", "wind"), [(100, 1, 0.9), (500, 1, 0.5), (2500, 1, 0.5), (50, 2, 0.5)]
)
def test_convection(m, dimensions, wind, abscissa):
    A, values = convection(m, dimensions, wind, abscissa)
    report = check(A)
    assert_matches(report, values, 1e-9)
    assert "balanced" in report.message
    if abscissa < 0:
        assert stabilize(A).distance == 0


@pytest.mark.parametrize("unit", [1e3, 1e-6, 1e9j])
def test_one_species_in_other_units(unit):
    scale = np.tile([1, unit], 33**2)
    A = sp.diags(scale) @ gallery.brusselator(33) @ sp.diags(1 / scale)
    assert_matches(check(A), brusselator_spectrum(33), 1e-9)


def test_spurious_eigenvalues_that_no_scaling_mends_are_not_believed():
    A, _ = convection(100, 1, 0.9, -0.13)
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((100, 100)))[0]
    rotated = Q @ A.toarray() @ Q.T
    assert np.linalg.eigvals(rotated).real.max() > 0.1
    assert check(rotated).stable is None


def assert_stable_once_symmetrised(B, m, wind):
    powers = np.sqrt((1 + wind) / (1 - wind)) ** np.arange(m)
    scale = np.kron(powers, powers)
    similar = sp.diags(1 / scale) @ B @ sp.diags(scale)
    rightmost = eigs(similar, 4, which="LR", ncv=60, v0=np.ones(m * m))[0].real.max()
    assert -1.1 * DELTA <= rightmost <= -DELTA


@pytest.mark.slow
@pytest.mark.parametrize("wind", [0.1, 0.5])
def test_stabilizing_convection(wind):
    result = stabilize(convection(50, 2, wind, 0.005)[0], structure="pattern")
    assert result.stable
    assert_stable_once_symmetrised(result.to_matrix(), 50, wind)


@pytest.mark.petsc
def test_balancing_on_ranks(tmp_path):
    write_matrix(tmp_path / "A.mtx", convection(50, 2, 0.1, 0.005)[0])
    line = ["stabilize", "A.mtx", "--structure", "pattern", "--json", "--write-matrix", "B.npz"]
    found = answer(mpirun(2, "real", *MODULE, *line, cwd=tmp_path))
    assert found["abscissa_before"] == pytest.approx(0.005)
    assert_stable_once_symmetrised(sp.load_npz(tmp_path / "B.npz"), 50, 0.1)
