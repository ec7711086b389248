"""File systems that cannot lock."""

import errno
import fcntl

import pytest

from sparsestab import InputError, InputWarning
from sparsestab.io._lock import locked
from sparsestab.linalg.comm import SERIAL


def failing(monkeypatch, number):
    def flock(*_):
        raise OSError(number, "refused")

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_a_lock_that_is_not_supported_only_warns(monkeypatch, tmp_path, number):
    failing(monkeypatch, number)
    with pytest.warns(InputWarning, match="cannot lock"), locked(tmp_path / "lock", "run", SERIAL):
        assert (tmp_path / "lock").exists()
    assert not (tmp_path / "lock").exists()


def test_any_other_fault_is_an_error(monkeypatch, tmp_path):
    failing(monkeypatch, errno.EIO)
    with pytest.raises(InputError, match="write to run"), locked(tmp_path / "lock", "run", SERIAL):
        pass
