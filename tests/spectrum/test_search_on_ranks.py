"""The search with SLEPc under a real mpirun, and matrices too small for a Krylov space."""

import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from command_support import MODULE, answer
from mpi_support import BUILDS, aborting_on_failure, mpirun, skip_if_mpich_lacks_cores
from random_matrices import hermitian, random_matrix, repeated, scattered
from spectrum.spectrum_support import (
    DELTA,
    PUBLIC,
    assert_found_by_shifts,
    assert_matches,
    brusselator_spectrum,
    eigenvalues,
    heat,
    penalised,
    public,
    shifted,
)

from sparsestab import check, gallery, load_result, stabilize
from sparsestab.backends.petsc import launch
from sparsestab.spectrum import locking
from sparsestab.spectrum.probe import BASIS

# It costs as much as all the others together, so it has one run of its own.
LARGEST = "bcsstk29.mtx.gz"


@pytest.mark.petsc
@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_slepc_agrees_with_lapack(matrices, ranks, build):
    skip_if_mpich_lacks_cores(ranks)
    extra = [LARGEST] if (ranks, build) == (2, "real") else []
    done = mpirun(ranks, build, __file__, build, matrices, *extra, timeout=300)
    assert done.returncode == 0 and "checks passed" in done.stdout, done.stdout + done.stderr


@pytest.mark.petsc
def test_the_command_stabilizes_a_small_matrix_on_two_ranks(tmp_path):
    line = ["stabilize", "gallery:brusselator:4", "--structure", "pattern", "--json"]
    found = answer(mpirun(2, "real", *MODULE, *line, "--out", tmp_path / "out"))
    assert (found["stable"], found["backend"], found["ranks"]) == (True, "slepc", 2)
    A, B = gallery.brusselator(4).toarray(), load_result(tmp_path / "out").to_matrix().toarray()
    assert eigenvalues(B).real.max() <= -DELTA and not B[A == 0].any()
    assert np.linalg.norm(B - A) == pytest.approx(found["distance"])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3, 12, BASIS + 1])
def test_scipy_on_small_matrices(n, is_complex):
    for method, structure in (("subspace", "unstructured"), ("ode", "pattern")):
        small_matrix(n, is_complex, method, structure, "scipy", lambda rows: [rows])


def small_matrix(n, is_complex, method, structure, backend, allgather):
    A = random_matrix(scattered, n, is_complex, 1, seed=n)
    assert_matches(check(A, backend=backend), eigenvalues(A), 1e-10)
    result = stabilize(A, structure=structure, method=method, backend=backend)
    B = np.vstack([sp.csr_array(rows).toarray() for rows in allgather(result.to_matrix())])
    assert result.stable and eigenvalues(B).real.max() <= -DELTA
    assert np.linalg.norm(B - A.toarray()) == pytest.approx(result.distance)


def on_all_ranks(world, build, folder, *extra):
    has_mumps = sys.modules["petsc4py.PETSc"].Sys.hasExternalPackage("mumps")

    def slepc(A, **options):
        report = check(A, backend="slepc", **options)
        assert (report.backend, report.ranks) == ("slepc", world.size)
        assert len(set(world.allgather((report.stable, report.computed.tobytes())))) == 1
        return report

    names = [name for name in PUBLIC if name != LARGEST]
    names += ["compleib_ac10.mat", "compleib_hf2d_cd1_m256.mat", *extra]
    if world.size > 2:
        # Messages are slow where ranks outnumber cores, so the two builds share the list.
        names = names[BUILDS.index(build) :: 2]
    for name in names:
        print(name, file=sys.stderr)
        A, values = public(Path(folder), name)
        assert_found_by_shifts(slepc(A), values)
    A, values = public(Path(folder), "e05r0500.mtx")
    assert_matches(slepc(A), values)

    doubles = gallery.brusselator(12, length=1.5)
    assert_found_by_shifts(slepc(doubles), brusselator_spectrum(12, 1.5), 1e-9)
    for kind, is_complex in ((repeated, True), (hermitian, True), (hermitian, False)):
        A = random_matrix(kind, 120, is_complex, 3, seed=1)
        report = slepc(A)
        assert_found_by_shifts(report, eigenvalues(A), 1e-9)
        if kind is hermitian:
            assert report.inertia == (3 if build == "real" and has_mumps else None)

    # Without Davidson's method, all that a report lists can only come from SLEPc.
    tracker = vars(locking).pop("Tracker")
    many = slepc(gallery.brusselator(33, length=3))
    assert_found_by_shifts(many, brusselator_spectrum(33, 3), 1e-9)
    result = stabilize(gallery.brusselator(20), backend="slepc")
    assert result.stable and len(result.after.computed) >= 2 and result.after.discs
    locking.Tracker = tracker

    A, boundary, values = heat(20, 60, 2)
    assert_matches(slepc(penalised(A, boundary, 1e30)), values, 1e-7)
    report = slepc(sp.diags(1.0 * ~boundary) @ A + sp.diags(1.0 * boundary))
    assert "5 and 70 more are identity rows" in report.message

    step = sp.diags([-1.0, 1.0], [0, 1], shape=(99, 100))
    assert slepc(-step.T @ step, delta=0).stable is None
    triangle = slepc(shifted(sp.diags([np.arange(3000.0), 1], [0, 1], shape=(3000, 3000)), -2998))
    assert triangle.eigenvalues.tolist() == [1, 0] and not any(triangle.counts.values())

    for n, is_complex, method, structure in (
        (1, False, "subspace", "pattern"),
        (1, True, "ode", "unstructured"),
        (2, True, "subspace", "unstructured"),
        (2, False, "ode", "pattern"),
    ):
        small_matrix(n, is_complex, method, structure, "slepc", world.allgather)


if __name__ == "__main__":
    with aborting_on_failure(launch.world()):
        on_all_ranks(launch.world(), *sys.argv[1:])
    print("checks passed")
