"""Keeping a second run away from a folder or a table that one is writing."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from ..linalg.comm import Comm
from ._files import blamed_on
from ._request import warn

if sys.platform != "win32":
    import fcntl

# The last is the kernel's own ENOTSUPP, which has no name in `errno`; Cray's DVS lets it out.
_UNSUPPORTED = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524


@contextmanager
def locked(path: Path, what: object, comm: Comm) -> Iterator[None]:
    """Rank 0 holds the lock file `path`, which guards `what`. Entering is collective.

    The system releases the lock when the process ends, so a killed job leaves no stale one.
    """
    with ExitStack() as held:
        with comm.together():
            if comm.rank == 0 and sys.platform != "win32":
                with blamed_on(f"cannot write to {what}"):
                    is_ours = _acquire(path, held)
                if not is_ours:
                    raise InputError(f"another run is working in {what}; wait for it to end")
        yield


def _acquire(path: Path, held: ExitStack) -> bool:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        held.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
            warn(f"this file system cannot lock {path}, so a second run there would go unnoticed")
        # The last holder may have removed the file since it was opened here.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                held.callback(path.unlink, missing_ok=True)
                return True
