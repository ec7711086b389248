"""A `SecondOrder` model is factorised at its own order, on one rank and on several."""

from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from mpi_support import BUILDS, aborting_on_failure, mpirun

from sparsestab import SecondOrder, check
from sparsestab.backends.petsc import launch
from sparsestab.backends.scipy import ScipyBackend

N, DAMPING = 1101, 4.0
KINDS = ("plain", "singular mass", "penalty")


def chain(kind):
    """Masses on springs, too soft in one place, and the one positive root of λ² + 4λ + k = 0.

    The last unknown is as the others, has no mass, or is held by a penalty.
    """
    K = sp.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(N, N), format="lil")
    K[N // 2, N // 2] = -1
    masses = np.ones(N)
    if kind == "singular mass":
        masses[-1] = 0
    if kind == "penalty":
        K[-1, -1] = 1e20
    # A defect d on an endless chain has the eigenvalue 3 − √(d² + 4).
    root = np.roots([1, DAMPING, 3 - np.sqrt(20)]).max()
    return SecondOrder(sp.diags(masses), DAMPING * sp.diags(masses), sp.csr_array(K)), root


def assert_factorised_at_order_n(kind, backend):
    model, root = chain(kind)
    with patch.object(backend, "factor", autospec=True, side_effect=backend.factor) as factor:
        report = check(model, backend=backend.name)
    assert report.eigenvalues == pytest.approx([root])
    assert {call.args[1].layout.n for call in factor.call_args_list} == {N}


@pytest.mark.parametrize("kind", KINDS)
def test_on_one_process(kind):
    assert_factorised_at_order_n(kind, ScipyBackend)


@pytest.mark.petsc
@pytest.mark.parametrize("build", BUILDS)
def test_on_two_ranks(build):
    done = mpirun(2, build, __file__)
    assert done.returncode == 0 and "checks passed" in done.stdout, done.stdout + done.stderr


if __name__ == "__main__":
    with aborting_on_failure(launch.world()):
        from sparsestab.backends.petsc.backend import PetscBackend

        for name in KINDS:
            assert_factorised_at_order_n(name, PetscBackend)
    print("checks passed")
