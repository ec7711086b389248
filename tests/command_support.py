"""Runs the command line, in this process or in a new one."""

import contextlib
import io
import json
import subprocess
import sys

import numpy as np
import pytest

from sparsestab.cli import main
from sparsestab.io import read_matrix

MODULE = ("-m", "sparsestab")


def command(*arguments):
    """In this process, which is much quicker."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


def python(*arguments, **settings):
    argv = [sys.executable, *map(str, arguments)]
    return subprocess.run(argv, capture_output=True, text=True, timeout=120, **settings)


def answer(done, status=0):
    """The one strict JSON object on standard output."""
    assert done.returncode == status, done.stdout + done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def assert_refused(done, cause):
    """Status 2 and one message, which names the cause."""
    assert done.returncode == 2, done.stdout + done.stderr
    (message,) = [line for line in done.stderr.splitlines() if "sparsestab: error" in line]
    assert cause in message
    assert "Traceback" not in done.stderr


def abscissa(path):
    return np.linalg.eigvals(read_matrix(path).toarray()).real.max()
