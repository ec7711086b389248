"""A run that was told to replace a result, and was killed before it could."""

import signal

import pytest
from command_support import python

from sparsestab import InputError, gallery, load_result, stabilize

KILLED = """
import os, sys, sparsestab
def die(step):
    if step.iteration == 2:
        os.kill(os.getpid(), 9)
sparsestab.stabilize(sparsestab.gallery.grcar(5), out=sys.argv[1], overwrite=True, progress=die)
"""


@pytest.fixture
def killed(tmp_path):
    stabilize([[1.0]], out=tmp_path)
    assert python("-c", KILLED, tmp_path).returncode == -signal.SIGKILL
    return tmp_path


def test_it_resumes_with_resume_alone(killed):
    with pytest.raises(InputError, match="unfinished run"):
        stabilize(gallery.grcar(5), out=killed)
    with pytest.raises(InputError, match="different run"):
        stabilize(gallery.grcar(6), out=killed, resume=True)
    assert load_result(killed).n == 1
    assert stabilize(gallery.grcar(5), out=killed, resume=True).stable
    assert load_result(killed).n == 5
    with pytest.raises(InputError, match="finished result"):
        stabilize(gallery.grcar(5), out=killed, resume=True)


def test_it_may_not_replace_a_result_that_came_later(killed):
    stabilize([[2.0]]).save(killed, overwrite=True)
    with pytest.raises(InputError, match="finished result"):
        stabilize(gallery.grcar(5), out=killed, resume=True)


def test_a_refused_run_leaves_the_result_protected(tmp_path):
    stabilize([[1.0]], out=tmp_path)
    with pytest.raises(InputError, match="too many unstable"):
        stabilize(-gallery.brusselator(33), out=tmp_path, overwrite=True, max_unstable=2)
    with pytest.raises(InputError, match="finished result"):
        stabilize([[2.0]], out=tmp_path, resume=True)
