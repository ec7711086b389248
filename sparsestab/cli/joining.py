"""Whether a command works alone or with the launcher's other tasks, and what they must share."""

import hashlib
import os
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

from ..backends.petsc import launch
from ..linalg.comm import Comm
from ..runtime.sources import GALLERY_PREFIX, SERIAL_BACKENDS
from .matrices import input_names

ALONE_ADVICE = "for a task that works alone, pass --backend scipy"
_FOLDERS_AND_OUTPUTS = ("start", "out", "write_matrix", "write_parameters", "write_vectors", "plot")
# Ranks on other nodes may see another file under one name. So much of each end is compared.
_SAMPLE_BYTES = 2**16


def is_alone(argv: Sequence[str]) -> bool:
    """Decided from the bare words, because tasks must also meet to report a mistyped flag."""
    if not launch.has_peers() or {"-h", "--help", "--version"} & set(argv):
        return True
    if argv and argv[0] in ("plot", "collections"):
        return True
    words = [part for word in argv for part in word.split("=", 1)]
    backend = dict(pairwise(words)).get("--backend")
    return backend in SERIAL_BACKENDS or (launch.is_unconnected() and backend != "slepc")


def require_same_command(arguments: Namespace, comm: Comm) -> None:
    """Rank 0 reads and writes for all, so a task that asked for more would get a wrong status."""
    values = {key: value for key, value in vars(arguments).items() if key != "quiet"}
    with comm.together():
        inputs = input_names(arguments)
        names = inputs | {key: values[key] for key in _FOLDERS_AND_OUTPUTS if values.get(key)}
        paths = {
            key: os.path.abspath(os.path.expanduser(name))
            for key, name in names.items()
            if not name.startswith(GALLERY_PREFIX)
        }
    advice = f"the tasks share one problem, so all must run the same command; {ALONE_ADVICE}"
    comm.require_same(values | paths, advice)
    seen = {
        f"the content of {path}": sample
        for key, path in paths.items()
        if key in inputs and (sample := _sample(path))
    }
    first = comm.bcast(seen)  # Only rank 0 has to see a file.
    comm.require_same({key: seen.get(key, value) for key, value in first.items()}, advice)


def _sample(path: str) -> str | None:
    if os.path.isfile(path):  # Looking into a pipe would use it up.
        with suppress(OSError), open(path, "rb") as file:
            head, size = file.read(_SAMPLE_BYTES), file.seek(0, os.SEEK_END)
            file.seek(max(size - _SAMPLE_BYTES, 0))
            digest = hashlib.sha256(head + file.read()).hexdigest()[:16]
            return f"{size} bytes with checksum {digest}"
    return None
