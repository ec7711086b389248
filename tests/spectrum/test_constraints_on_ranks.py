"""The scaling, the far eigenvalues and the neutral ones, with the rows spread over ranks."""

import numpy as np
import pencils
import pytest
import scipy.io
import scipy.linalg as la
from command_support import MODULE, answer
from mpi_support import mpirun

pytestmark = pytest.mark.petsc


def checked(folder, A, E, status, *flags):
    scipy.io.savemat(folder / "model.mat", {"A": A, "E": E})
    line = ["check", "model.mat", "--mass", "E", "--json", *flags]
    return answer(mpirun(3, "real", *MODULE, *line, cwd=folder), status)


@pytest.mark.parametrize("count", [2, 2100])
def test_a_far_eigenvalue_beside_a_penalty(tmp_path, count):
    A = la.block_diag([[-1, 1], [1, -1e-12]], [[-1, 1], [1, -1e30]])
    found = checked(tmp_path, *pencils.padded(A, np.diag([1.0, 0, 1, 1]), count=count), 1)
    assert found["abscissa"] == pytest.approx(1e12)


def test_held_velocities_beside_a_neutral_mode(tmp_path):
    A, E, values = pencils.stokes(6, [7, 40], 1e14)
    A, E = la.block_diag(A, [[-80, 80], [80, -80]]), la.block_diag(E, np.eye(2))
    found = checked(tmp_path, *pencils.padded(A, E, 50), 0, "--neutral", "1")
    assert found["abscissa"] == pytest.approx(values.max())
