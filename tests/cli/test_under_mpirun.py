import shutil
from pathlib import Path

import numpy as np
import pytest
from command_support import MODULE, abscissa, answer, assert_refused, command
from mpi_support import BUILDS, mpirun

import sparsestab
from sparsestab import load_result, read_matrix, study

pytestmark = pytest.mark.petsc
SMALL = "gallery:brusselator:6"
# Large enough to be factorised, and not treated as a dense matrix.
SPARSE = "gallery:brusselator:12"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("build", BUILDS)
def test_rdb800l_agrees_with_the_scipy_backend(matrices, build):
    run = "stabilize", matrices / "rdb800l.mtx", "--json"
    found = answer(mpirun(2, build, *MODULE, *run, "--out", "result"))
    assert (found["backend"], found["ranks"], found["stable"]) == ("slepc", 2, True)
    serial = answer(command(*run, "--backend", "scipy"))
    assert found["distance"] == pytest.approx(serial["distance"], rel=0.01)
    assert found["fingerprint"] == serial["fingerprint"]
    assert np.linalg.eigvals(load_result("result").to_matrix()).real.max() <= -1e-3


@pytest.mark.parametrize("build", BUILDS)
def test_fidap004_agrees_with_the_scipy_backend(matrices, build):
    run = "stabilize", matrices / "fidap004.mtx", "--shift", "-1.5", "--structure", "pattern"
    done = mpirun(2, build, *MODULE, *run, "--write-matrix", "stable.mtx", timeout=300)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("stabilized") == 1 and abscissa("stable.mtx") <= -1e-3
    A = read_matrix(matrices / "fidap004.mtx").toarray()
    A -= 1.5 * np.eye(len(A))
    Delta = read_matrix("stable.mtx").toarray() - A
    assert not Delta[A == 0].any()
    serial = answer(command(*run, "--backend", "scipy", "--json"))
    assert np.linalg.norm(Delta) == pytest.approx(serial["distance"], rel=0.01)


def test_petsc_gets_its_options_and_json_stays_alone():
    sparsestab.write_matrix("mask.petsc", np.eye(288))
    flags = "--mask", "mask.petsc", "--write-matrix", "b.petsc", "--plot", "b.png", "--json"
    run = "stabilize", SPARSE, "-st_ksp_type", "richardson", "-log_view", *flags, "-unused", "-1"
    done = mpirun(2, "real", *MODULE, *run, env={"PETSC_OPTIONS": "-st_ksp_view ascii:ksp.txt"})
    assert answer(done)["ranks"] == 2 and "PETSc Performance Summary" in done.stderr
    assert "type: richardson" in Path("ksp.txt").read_text()
    assert abscissa("b.petsc") <= -1e-3 and Path("b.png").stat().st_size


def test_an_unstable_matrix_is_reported_once_with_status_1():
    assert answer(mpirun(2, "complex", *MODULE, "check", SMALL, "--json"), 1)["stable"] is False


@pytest.mark.parametrize(
    "ranks, build, line, cause",
    [
        (2, "complex", "check missing.mtx", "No such file"),
        (3, "real", f"stabilize {SMALL} --out /dev/null/result", "cannot write"),
        (2, "complex", f"check {SPARSE} -st_ksp_type nonsense", "nonsense"),
        (2, "real", f"check {SMALL} -options_file missing.txt", "check its options"),
        (2, "real", f"check {SMALL} --detla 1", "did you mean --delta"),
    ],
)
def test_a_mistake_ends_all_ranks_with_one_message(ranks, build, line, cause):
    done = mpirun(ranks, build, *MODULE, *line.split())
    assert_refused(done, cause)
    assert done.stdout == ""


@pytest.mark.parametrize(
    "ranks, build, output", [(2, "real", "--out=result"), (3, "complex", "--write-matrix=b.mtx")]
)
def test_a_write_that_fails_midway_ends_all_ranks(ranks, build, output):
    script = """
import resource, sys
from sparsestab.backends.petsc import launch
from sparsestab.cli import main
launch.world()
resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
sys.exit(main())
"""
    done = mpirun(ranks, build, "-B", "-c", script, "stabilize", SMALL, output)
    assert_refused(done, "File too large")
    assert not [path for path in Path().rglob("*") if path.is_file()]


def test_a_fault_on_one_rank_alone_ends_the_others():
    script = """
import sys
from sparsestab import cli
from sparsestab.runtime import sources
if sources.launch.rank() == 1:
    sources.load = None
sys.exit(cli.main())
"""
    done = mpirun(2, "real", "-c", script, "check", SMALL)
    assert done.returncode == 3 and "unexpected failure on rank 1" in done.stderr


def test_a_refusal_on_one_rank_alone_ends_the_others():
    script = """
import sys
from sparsestab import cli
from sparsestab.runtime import sources
cli.entry.PATIENCE_SECONDS = 0.5
if sources.launch.rank() == 1:
    sources.load = lambda *arguments, **keywords: sources.parse_gallery("gallery:absent")
sys.exit(cli.main())
"""
    assert_refused(mpirun(2, "real", "-c", script, "check", SMALL), "on rank 1: the gallery")


def test_without_petsc_there_is_one_message_even_if_rank_0_is_late():
    script = """
import sys, time
sys.modules["slepc4py"] = None  # Python then finds no such module.
from sparsestab import cli
from sparsestab.runtime import sources
if sources.launch.rank() == 0:
    time.sleep(2)
sys.exit(cli.main())
"""
    done = mpirun(3, "real", "-c", script, "stabilize", SMALL)
    assert_refused(done, "apt install")
    assert done.stdout == ""


def test_a_study_goes_on_after_a_failure_and_resumes_on_one_process():
    Path("a.toml").write_text(f'matrices = ["missing.mtx", "{SMALL}"]')
    failed, solved = answer(mpirun(2, "complex", *MODULE, "study", "a.toml", "--json"), 1)["cases"]
    assert failed["status"] == "failed" and "petsc4py=" in solved["versions"]
    assert (solved["status"], solved["ranks"], solved["backend"]) == ("stable", 2, "slepc")
    shutil.copy("a.csv", "before.csv")
    assert study.run("a.toml") == study.read("before.csv") == [failed, solved]
