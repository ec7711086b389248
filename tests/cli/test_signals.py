"""Real signals in the middle of a run, and its continuation."""

import os
import signal
from pathlib import Path

import pytest
from command_support import MODULE, abscissa, answer, assert_refused, command, python
from mpi_support import mpirun

from sparsestab import load_result

RUN = "stabilize", "gallery:brusselator:4", "--structure", "pattern", "--method", "ode", "--json"
SPARSE_RUN = "stabilize", "gallery:brusselator:6", "--structure", "pattern", "--json"
SAVED = "--out", "result", "--write-matrix", "b.mtx"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def signalled(number):
    """Python's arguments for the command, in which the last rank gets a signal at step 3."""
    script = f"""
import os, signal, sys
from sparsestab import cli
from sparsestab.backends.petsc import launch

def step(console, step):
    if step.iteration == 3 and launch.rank() == launch.ranks() - 1:
        os.kill(os.getpid(), {int(number)})

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
cli.console.Console.step = step
sys.exit(cli.main())
"""
    return "-c", script


def assert_unfinished(done, name):
    found = answer(done, 0 if load_result("result").stable else 1)
    assert not found["finished"] and not found["converged"] and name in found["message"]
    assert not load_result("result").finished


def assert_continued(done):
    assert answer(done)["finished"] and abscissa("b.mtx") <= -1e-3
    assert all(name.endswith((".npy", "result.json")) for name in os.listdir("result"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_signalled_run_is_resumed_by_the_same_command_only(number):
    done = python(*signalled(number), *RUN, *SAVED)
    if number == signal.SIGKILL:
        assert done.returncode == -number
    else:
        assert_unfinished(done, number.name)
    assert_refused(command(*RUN, *SAVED), "--resume")
    assert_refused(command(*RUN, *SAVED, "--resume", "--delta", "0.01"), "delta was 0.001")
    assert_refused(command(*RUN, *SAVED, "--resume", "--shift", "0.01"), "matrix was")
    assert_continued(command(*RUN, *SAVED, "--resume"))


def test_a_killed_run_that_overwrites_is_resumed_by_resume_alone():
    run = "stabilize", "gallery:brusselator:2", *RUN[2:], *SAVED, "--batch"
    assert command(*run, "--delta", "0").returncode == 0
    done = python(*signalled(signal.SIGKILL), *run, "--overwrite")
    assert done.returncode == -signal.SIGKILL and abscissa("b.mtx") > -1e-3
    assert_continued(command(*run, "--resume"))


def test_ctrl_c_without_a_folder_gives_no_traceback():
    done = python(*signalled(signal.SIGINT), *RUN)
    assert done.returncode == 130 and done.stderr.endswith("error: interrupted\n")
    assert "Traceback" not in done.stderr


def test_a_budget_keeps_the_history_and_an_edited_output():
    assert_unfinished(command(*RUN, *SAVED, "--max-iterations", "3"), "budget")
    earlier = load_result("result").history
    Path("b.mtx").write_text("mine now")
    assert_refused(command(*RUN, *SAVED, "--resume"), "b.mtx exists")
    assert_continued(command(*RUN, *SAVED, "--resume", "--overwrite"))
    assert load_result("result").history[: len(earlier)] == earlier


@pytest.mark.petsc
@pytest.mark.parametrize(
    "number, build, ranks", [(signal.SIGTERM, "complex", 2), (signal.SIGKILL, "real", 3)]
)
def test_a_signal_to_one_rank_and_a_resume_on_other_ranks(number, build, ranks):
    done = mpirun(ranks, build, *signalled(number), *SPARSE_RUN, *SAVED)
    if number == signal.SIGKILL:
        assert done.returncode != 0 and not Path("result/result.json").exists()
    else:
        assert_unfinished(done, number.name)
    done = mpirun(ranks - 1, build, *MODULE, *SPARSE_RUN, *SAVED, "--resume")
    assert_continued(done)
    assert load_result("result").ranks == ranks - 1
