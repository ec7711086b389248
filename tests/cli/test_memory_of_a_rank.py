"""What a rank allocates must follow its own rows. Rank 1 gets few of them, and is traced."""

import json
import os
import sys
import tracemalloc
from itertools import cycle

import numpy as np
import pytest
import scipy.sparse as sp
from command_support import MODULE, answer, assert_refused
from mpi_support import BUILDS, mpirun

from sparsestab import cli, write_matrix
from sparsestab.linalg.layout import Layout

pytestmark = pytest.mark.petsc

# Python's own objects take about 600 kB at any size, which N indices of 4 bytes must exceed.
N, FEW = 220_000, 100
FILE = "A.petsc --shift -0.5"
# What PETSc allocates is not traced, and its own LU is much the quickest on a chain.
LU = "--solver lu -st_pc_type redundant"
RUNS = {
    "lu": f"stabilize {FILE} --mask mask.petsc --out run --write-matrix B.petsc {LU}",
    "amg": f"check {FILE} --solver amg --near-null ones.petsc",
    "mass": f"stabilize {FILE} --mass E.petsc --damping 0.1 {LU}",
    "constraints": f"stabilize {FILE} --mass singular.petsc --structure pattern {LU}",
    "disc": "stabilize step.petsc --region disc",
}


def write_problem(folder, n):
    """A chain with one unstable eigenvalue, which belongs to the row in the middle."""
    diagonal = np.full(n, -4.0)
    diagonal[n // 2] = 1
    A = sp.diags([1, diagonal, 1], [-1, 0, 1], (n, n))
    write_matrix(folder / "A.petsc", A)
    write_matrix(folder / "step.petsc", sp.identity(n) + A / 6)
    write_matrix(folder / "E.petsc", sp.diags([0.1, 1, 0.1], [-1, 0, 1], (n, n)))
    write_matrix(folder / "singular.petsc", sp.diags(1.0 * (np.arange(n) % 10 != 1)))
    write_matrix(folder / "mask.petsc", sp.identity(n))
    write_matrix(folder / "ones.petsc", np.ones((n, 1)))


@pytest.mark.parametrize("name, build", list(zip(RUNS, cycle(BUILDS[::-1]))))
def test_no_array_has_the_length_of_the_matrix(tmp_path, name, build):
    for folder, n in ("small", 2500), ("large", N):
        (tmp_path / folder).mkdir()
        write_problem(tmp_path / folder, n)
    done = mpirun(2, build, "-m", "mpi4py", __file__, RUNS[name], cwd=tmp_path, timeout=300)
    assert done.returncode == 0, done.stderr
    status, peak = json.loads((tmp_path / "traced.json").read_text())
    assert status == (0 if RUNS[name].startswith("stabilize") else 1), done.stdout + done.stderr
    assert peak < 4 * N


def test_the_size_limit_counts_a_ranks_share(tmp_path):
    """A row with one entry counts 24 bytes."""
    n = 3000
    write_matrix(tmp_path / "A.petsc", -sp.identity(n))

    def check(ranks, limit):
        line = "check", "A.petsc", "--json", "--max-bytes", limit
        return mpirun(ranks, "real", *MODULE, *line, cwd=tmp_path)

    assert answer(check(2, 12 * n))["stable"]
    assert_refused(check(2, 12 * n - 1), "a share of 1500 of the 3000 rows")


def trace(line):
    from sparsestab.backends.petsc import launch

    even = Layout.even

    def uneven(n, comm=None, block=1):
        return Layout(comm, (0, n - FEW, n)) if comm and comm.size == 2 else even(n)

    Layout.even = uneven
    rank = launch.world().rank
    os.chdir("small")
    cli.main(line.split())  # This loads the modules, which would count otherwise.
    os.chdir("../large")
    if rank == 1:
        tracemalloc.start()
    status = cli.main(line.split())
    if rank == 1:
        with open("../traced.json", "w") as file:
            json.dump([status, tracemalloc.get_traced_memory()[1]], file)


if __name__ == "__main__":
    trace(sys.argv[1])
