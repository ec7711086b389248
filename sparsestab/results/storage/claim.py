"""Making sure, before a long run, that its result will have somewhere to go."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError
from ...io._files import blamed_on
from ...io._lock import locked
from ...linalg.comm import Comm
from .bundle import Bundle
from .checkpoints import checkpoint_bundle
from .results import ADVICE, unfinished_fingerprint

# While a run may replace the folder's result, this file holds the digest of its manifest.
MARK = ".superseded"


@contextmanager
def holding_folder(
    folder: str | os.PathLike[str], comm: Comm, *, resume: bool, overwrite: bool
) -> Iterator[bool]:
    """Keep other runs out, and say whether this one may replace whatever result is there.

    That leave outlasts a kill, so that `resume` alone continues the run.
    """
    claim_folder(folder, comm, resume=resume, overwrite=overwrite)
    with locked(Bundle(folder, "result").folder / ".lock", folder, comm):
        claim_folder(folder, comm, resume=resume, overwrite=overwrite)  # Another may have ended.
        inherited = comm.shared(is_superseded, folder)
        if overwrite:
            comm.shared(_write_mark, folder)
        try:
            yield overwrite or inherited
        except InputError:
            if comm.rank == 0 and not inherited:  # A refused call leaves the folder as it was.
                _mark(folder).unlink(missing_ok=True)
            raise
        comm.shared(_mark(folder).unlink, missing_ok=True)


def is_superseded(folder: str | os.PathLike[str]) -> bool:
    """Whether a run that was to replace the folder's result has begun, and not ended."""
    try:
        return _mark(folder).read_bytes() == _digest(folder)
    except OSError:
        return False


def claim_folder(
    folder: str | os.PathLike[str], comm: Comm, *, resume: bool, overwrite: bool
) -> None:
    """Create the folder, or raise `InputError` on all ranks if the run may not write there."""
    comm.shared(_claim, folder, resume, overwrite)


def _claim(folder: str | os.PathLike[str], resume: bool, overwrite: bool) -> None:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"out must be the path of a folder, not {folder!r}")
    result, checkpoint = Bundle(folder, "result"), checkpoint_bundle(folder)
    for path in (result.folder, checkpoint.folder):
        if os.path.lexists(path) and not os.path.isdir(path):
            raise InputError(f"{path} exists and is not a folder")
    if not overwrite:
        started = is_superseded(folder) or unfinished_fingerprint(result) is not None
        if (started or checkpoint.exists()) and not resume:
            raise InputError(
                f"{folder} holds an unfinished run; continue it with --resume (resume=True), "
                f"{ADVICE}"
            )
    with blamed_on(f"cannot write to {folder}"):
        result.folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=result.folder, buffering=0) as probe:
            probe.write(b"\0")


def _mark(folder: str | os.PathLike[str]) -> Path:
    return Bundle(folder, "result").folder / MARK


def _digest(folder: str | os.PathLike[str]) -> bytes:
    return hashlib.sha256(Bundle(folder, "result").manifest_bytes()).hexdigest().encode()


def _write_mark(folder: str | os.PathLike[str]) -> None:
    if Bundle(folder, "result").exists():
        with blamed_on(folder):
            _mark(folder).write_bytes(_digest(folder))
