"""The files that a command writes besides the result folder."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import scipy.sparse as sp

from .. import io
from ..api.result import Result
from ..errors import InputError
from ..io._csv import write_rectangle
from ..io._files import blamed_on, replacing
from ..io._writing import write_variables
from ..results.storage.streaming import stream
from ..runtime.companions import MEMBER, file_of
from ..runtime.models import SECOND_ORDER, Model

DRAFTS = ".drafts"
_EXTENSION = re.compile(r"\.\w+(\.gz)?$", re.IGNORECASE)


def _protect(outputs: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuse to write over an input, or to write two outputs to one place."""
    taken = {file_of(name) or name: "an input" for name in inputs}
    for output in outputs:
        for other, role in taken.items():
            if _same(output, other):
                raise InputError(f"{output} is also {role} of this command; choose another name")
        taken[output] = "another output"


def claim(
    checks: Iterable[tuple[str | None, Callable[[str], None]]],
    inputs: Iterable[str],
    overwrite: bool,
    resumed: str | None = None,
    reserved: Iterable[str] = (),
) -> list[str]:
    """The paths that are given, once each has passed its check and may be written.

    The drafts of a `resumed` folder may be replaced. The paths in `reserved` are other outputs.
    """
    given = [(path, check) for path, check in checks if path is not None]
    _protect([*reserved, *(path for path, _ in given)], inputs)
    for path, check in given:
        check(path)
        may_replace = overwrite or (resumed is not None and _is_draft(resumed, path))
        if os.path.lexists(os.path.expanduser(path)) and not may_replace:
            raise InputError(f"{path} exists; choose another name, or replace it with --overwrite")
    return [path for path, _ in given]


def note_drafts(folder: str, paths: Iterable[str]) -> None:
    """Record the files that resuming the run may replace, as long as they stay as they are."""
    record = Path(folder).expanduser() / DRAFTS
    with blamed_on(record):
        if stamps := [_stamp(path) for path in paths if os.path.exists(os.path.expanduser(path))]:
            record.write_text("\n".join(stamps))
        else:
            record.unlink(missing_ok=True)


def _is_draft(folder: str, path: str) -> bool:
    """Whether the file is as the unfinished run in the folder left it."""
    try:
        return _stamp(path) in (Path(folder).expanduser() / DRAFTS).read_text().splitlines()
    except (OSError, ValueError):
        return False


def matrix_files(path: str, model: Model) -> dict[tuple[str, str], str]:
    """The file of each member's A, or of its M, C and K unless one MATLAB file takes all three."""
    is_split = bool(model.description.letters) and not path.lower().endswith(".mat")
    letters = SECOND_ORDER if is_split else [""]
    return {(name, x): tagged(path, name, x) for name in model.members for x in letters}


def tagged(path: str, *names: str) -> str:
    """The path with the names in the place of {}, or else before its extension."""
    tag = "_".join(re.sub(r"[^\w.+-]+", "_", name) for name in names if name)
    template = path if MEMBER in path else _EXTENSION.sub(rf"_{MEMBER}\g<0>", path)
    return template.replace(MEMBER, tag) if tag else path


def write_model(path: str, result: Result, letter: str, index_bits: int | None) -> None:
    """One of `matrix_files`, from that member's result. Collective."""

    def write_all(parts: Iterator[list[sp.csr_array]]) -> None:
        stacked = (sp.csr_array(sp.vstack(blocks)) for blocks in zip(*parts, strict=True))
        write_variables(path, dict(zip(SECOND_ORDER, stacked, strict=True)))

    if result.change is None:
        write_matrix(path, result, index_bits)
    elif letter:
        _write_rows(path, getattr(result.to_model(), letter), result, index_bits)
    else:
        model = result.to_model()
        own = [sp.csr_array(getattr(model, x)) for x in SECOND_ORDER]
        stream(result._matrix.layout.comm, own, write_all)


def write_matrix(path: str, result: Result, index_bits: int | None = None) -> None:
    """Write A + Δ. Collective."""
    _write_rows(path, result.to_matrix(), result, index_bits)


def _write_rows(path: str, own: Any, result: Result, index_bits: int | None) -> None:
    """From one rank's rows at a time."""
    comm, rows = result._matrix.layout.comm, sp.csr_array(own)
    shape, entries = (result.n, result.n), sum(comm.allgather(rows.nnz))
    write = partial(io.write_row_blocks, path, shape, entries, rows.dtype, index_bits=index_bits)
    stream(comm, rows, partial(write, labels=result.labels))


def write_parameters(path: str, result: Result) -> None:
    """K, or p as a column. A table has the names of the parameters."""
    assert result.parameters is not None
    values = result.parameters.reshape(len(result.parameters), -1)

    def write() -> None:
        if path.lower().endswith(".csv"):
            with blamed_on(path), replacing(Path(path).expanduser()) as file:
                write_rectangle(file, values, result.parameter_names)
        else:
            io.write_matrix(path, values)

    result._matrix.layout.comm.shared(write)


def _stamp(path: str) -> str:
    file = Path(path).expanduser().resolve()
    return f"{file.as_uri()} {file.stat().st_size} {file.stat().st_mtime_ns}"


def _same(first: str, second: str) -> bool:
    first, second = (os.path.realpath(os.path.expanduser(path)) for path in (first, second))
    exist = os.path.exists(first) and os.path.exists(second)
    return os.path.samefile(first, second) if exist else first == second
