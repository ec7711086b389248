"""With a mass matrix too, ARPACK and SLEPc compute the eigenvalues that a search has seen."""

from unittest.mock import patch

import pytest
import scipy.linalg as la
from mpi_support import BUILDS, aborting_on_failure, mpirun

from sparsestab import check, gallery
from sparsestab.backends.petsc import launch
from sparsestab.spectrum.tracker import Tracker


def assert_no_davidson(backend, sizes):
    for m in sizes:
        A, E = gallery.brusselator_fem(m)
        with patch.object(Tracker, "converge", side_effect=AssertionError("Davidson stood in")):
            report = check(A, mass=E, backend=backend)
        assert report.discs and report.counts["eigensolves"] and len(report.eigenvalues) == 2
        if m < 15:
            expected = la.eigvals(A.toarray(), E.toarray()).real.max()
            assert report.abscissa == pytest.approx(expected, abs=1e-10)


def test_arpack():
    assert_no_davidson("scipy", (10, 14, 18, 20, 22, 24, 33))


@pytest.mark.petsc
@pytest.mark.parametrize("build", BUILDS)
def test_slepc_on_two_ranks(build):
    done = mpirun(2, build, __file__)
    assert done.returncode == 0 and "checks passed" in done.stdout, done.stdout + done.stderr


if __name__ == "__main__":
    with aborting_on_failure(launch.world()):
        assert_no_davidson("slepc", (14, 20, 24, 33))
    print("checks passed")
