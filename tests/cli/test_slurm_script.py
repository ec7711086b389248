"""What scripts/slurm.sh does by itself, with mpirun in the place of srun."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from command_support import abscissa, assert_refused
from mpi_support import mpirun_command

from sparsestab import load_result

SCRIPT = Path(__file__).parents[2] / "scripts" / "slurm.sh"


@pytest.mark.petsc
def test_submitting_again_continues_the_run_until_it_is_finished(tmp_path):
    def submit(ranks, *flags):
        argv, env = mpirun_command(ranks, "real")
        env["LAUNCHER"] = " ".join(["timeout", "120", *argv[:-1]])
        env["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), env["PATH"]])
        line = "bash", SCRIPT, "my run", "gallery:brusselator:6", "--write-matrix", "b.mtx", *flags
        return subprocess.run(
            line, env=env, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )

    done = submit(2, "--max-time", "1e-6")
    assert done.returncode == 75 and "submit the same line again" in done.stderr
    assert "time budget" in load_result(tmp_path / "my run").message
    assert_refused(submit(1, "--delta", "0.1"), "different run")
    assert submit(1).returncode == 0 and abscissa(tmp_path / "b.mtx") <= -1e-3
    done = submit(1)
    assert done.returncode == 0 and "already holds a finished result" in done.stderr
