"""From a file name, ``gallery:NAME[:SIZE]`` or a collection name to a matrix on the ranks."""

import difflib
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from .. import collections, gallery, io
from ..backends.petsc import launch
from ..errors import InputError
from ..io._assemble import check_share
from ..io._reading import read_file, read_model
from ..io._request import Origin, Reading, Request
from ..linalg.comm import SERIAL, Comm
from ..linalg.layout import Layout
from ..linalg.rowmatrix import RowMatrix

GALLERY_PREFIX = "gallery:"
SERIAL_BACKENDS = ("dense", "scipy")
_DEFAULTS = Request()
_Rows = Callable[[int, int, int], sp.csr_array]


@dataclass(frozen=True)
class _Entry:
    """`order` and `row_length` are functions of the size; `rows` of it and a range of rows.

    `mass` is like `rows`, for a model that has a mass matrix. So are the `variables` of a
    second-order model, among which are M, C and K.
    """

    default: int
    rows: _Rows
    order: Callable[[int], int] = int
    row_length: Callable[[int], int] = lambda size: 5
    block: int = 1
    mass: _Rows | None = None
    variables: dict[str, _Rows] = field(default_factory=dict)


def _damper_rows(m: int, start: int, stop: int) -> sp.csr_array:
    """The mask of the membrane's dampers."""
    own = np.array([k for k in gallery.membrane_dampers(m) if start <= k < stop], int)
    return sp.csr_array((np.ones(len(own)), (own - start, own)), shape=(stop - start, m**2))


_MEMBRANE: dict[str, _Rows] = {x: partial(gallery._membrane_rows, which=x) for x in "MCK"}
_GALLERY = {
    "brusselator": _Entry(20, gallery._brusselator_rows, lambda m: 2 * m**2, lambda m: 6, 2),
    "brusselator3d": _Entry(
        10, partial(gallery._brusselator_rows, dimensions=3), lambda m: 2 * m**3, lambda m: 8, 2
    ),
    "brusselator_fem": _Entry(
        20,
        gallery._brusselator_fem_rows,
        lambda m: 2 * m**2,
        lambda m: 18 + 9,
        2,
        gallery._brusselator_mass_rows,
    ),
    "example": _Entry(10, lambda n, start, stop: gallery.example()[start:stop]),
    "grcar": _Entry(20, gallery._grcar_rows),
    "membrane": _Entry(
        20,
        _MEMBRANE["K"],
        lambda m: m**2,
        lambda m: 9,
        mass=_MEMBRANE["M"],
        variables=_MEMBRANE | {"dampers": _damper_rows},
    ),
    "pentadiagonal": _Entry(20, gallery._pentadiagonal_rows),
    "smoke": _Entry(20, gallery._smoke_rows),
    "smoke_like": _Entry(30, lambda n, start, stop: gallery.smoke_like(n)[start:stop], int, int),
}
GALLERY_NAMES = tuple(_GALLERY)


def communicator(backend: str, petsc_args: Sequence[str] = (), *, alone: bool = False) -> Comm:
    """The ranks that work together. PETSc is loaded only if the run needs it."""
    if backend == "slepc" or not (alone or launch.is_unconnected() or launch.ranks() == 1):
        return launch.world(petsc_args)
    if petsc_args:
        raise InputError(f"{petsc_args[0]} is taken for a PETSc option, and needs --backend slepc")
    return SERIAL


def load(
    source: str,
    comm: Comm = SERIAL,
    request: Request = _DEFAULTS,
    *,
    shift: float = 0.0,
    block_size: int = 1,
    on_read: Callable[[Origin], object] | None = None,
) -> RowMatrix:
    """A + shift·I, with its rows cut at multiples of `block_size`. Collective.

    On every rank, `on_read` is told how the matrix was taken from a file.
    """
    if source.startswith(GALLERY_PREFIX):
        if request.form or request.mirror:
            raise InputError(f"form and mirror say how to read a file, and {source} is none")
        layout, local = _assemble(source, comm, request, block_size)
    else:
        layout, local, origin = read_rows(
            source,
            comm,
            request,
            lambda shape: Layout.even(_order(source, shape), comm, block_size),
        )
        if on_read is not None:
            on_read(origin)
    return shifted(RowMatrix(layout, sp.csr_array(local)), shift)


def is_second_order(source: str) -> bool:
    return source.startswith(GALLERY_PREFIX) and has_variables(source)


def has_variables(source: str) -> bool:
    """Whether it is a file, or a gallery model with several matrices."""
    if not source.startswith(GALLERY_PREFIX):
        return True
    return bool(_GALLERY[_gallery_name(source)].variables)


def own_mass(source: str, layout: Layout) -> RowMatrix | None:
    """The mass matrix that a gallery model brings, with the rows of `layout`. Collective."""
    if not source.startswith(GALLERY_PREFIX):
        return None
    name, size = parse_gallery(source)
    rows = _GALLERY[name].mass
    with layout.comm.together():
        return rows and RowMatrix(layout, rows(size, layout.start, layout.stop))


def shifted(A: RowMatrix, shift: float, E: RowMatrix | None = None) -> RowMatrix:
    """A + shift·E, which adds `shift` to every eigenvalue. E is I by default. Collective."""
    layout = A.layout
    if not math.isfinite(shift):
        raise InputError(f"the shift must be finite, not {shift}")
    if not shift:
        return A
    with layout.comm.together():
        rows = np.arange(layout.rows)
        identity = np.ones(layout.rows), (rows, layout.start + rows)
        mass = sp.csr_array(identity, shape=A.local.shape) if E is None else E.local
        local = sp.csr_array(A.local + shift * mass)
        local.sum_duplicates()
        if not np.isfinite(local.data).all():
            raise InputError(f"adding the shift {shift} overflows")
    return RowMatrix(layout, local)


def parse_gallery(source: str) -> tuple[str, int]:
    """The name and the size in ``gallery:NAME[:SIZE]``."""
    name = _gallery_name(source)
    _, colon, text = source.removeprefix(GALLERY_PREFIX).partition(":")
    if colon and not (text.isdecimal() and len(text) < 19 and int(text) > 0):
        raise InputError(f"the size in {source} must be a positive integer")
    size = int(text) if colon else _GALLERY[name].default
    if name == "example" and size != _GALLERY[name].default:
        raise InputError("gallery:example has one size only")
    return name, size


def _gallery_name(source: str) -> str:
    name = source.split(":")[1].lower().replace("-", "_")
    if name not in _GALLERY:
        near = difflib.get_close_matches(name, _GALLERY, 1)
        hint = f"did you mean {near[0]}?" if near else f"it has {', '.join(_GALLERY)}"
        raise InputError(f"the gallery has no matrix {name!r}; {hint}")
    return name


def _assemble(source: str, comm: Comm, request: Request, block: int) -> tuple[Layout, sp.csr_array]:
    name, size = parse_gallery(source)
    entry = _GALLERY[name]
    rows = entry.rows if request.variable is None else entry.variables.get(request.variable)
    if rows is None:
        held = f"only {', '.join(entry.variables)}" if entry.variables else "no variables"
        raise InputError(f"{source} has {held}, so there is no {request.variable!r}")
    layout = Layout.even(entry.order(size), comm, math.lcm(block, entry.block))
    with comm.together():
        entries = layout.rows * entry.row_length(size)
        check_share(layout.rows, (layout.n, layout.n), entries, request.max_bytes, f"{source}: ")
        return layout, rows(size, layout.start, layout.stop)


def read_whole(source: str, request: Request) -> Reading:
    """A matrix of any shape, in this process."""
    if source.startswith(GALLERY_PREFIX):
        return Reading(load(source, SERIAL, request).local, Origin(""))
    return read_file(locate(source), request)


def read_rows(
    source: str, comm: Comm, request: Request, split: Callable[[tuple[int, int]], Layout]
) -> tuple[Layout, sp.csr_array, Origin]:
    """This rank's rows of a file's matrix, in the layout that `split` gives for its shape."""
    path = comm.shared(locate, source)
    # Mirroring needs the other ranks' rows.
    in_parallel = comm.size > 1 and request.mirror in (None, "none")
    if in_parallel and comm.shared(io.petsc_binary.order, path):
        layout = split(comm.shared(io.petsc_binary.count_entries, path, 0, 0, request)[0])
        with comm.together():
            own = io.petsc_binary.count_entries(path, layout.start, layout.stop, request)[1]
        counts = comm.allgather(own)
        around = sum(counts[: comm.rank]), sum(counts[comm.rank + 1 :])
        with comm.together():
            part = io.petsc_binary.read_part(path, layout.start, layout.stop, request, around)
        return layout, part.matrix, part.origin
    whole, origin = sp.csr_array((1, 1)), Origin("")
    with comm.together():
        if comm.rank == 0:
            reading = read_model(path, request)
            whole, origin = reading.matrix, reading.origin
    layout = split(comm.bcast(whole.shape))
    return layout, _scatter(layout, whole), comm.bcast(origin)


def locate(source: str) -> Path:
    path = Path(os.path.expanduser(source))
    if not os.path.lexists(path) and collections.looks_like_name(source):
        return collections.fetch(source)
    if not os.path.lexists(path) and source.partition(":")[0] in _GALLERY:
        raise InputError(f"there is no file {source}; did you mean {GALLERY_PREFIX}{source}?")
    return path


def _order(source: str, shape: tuple[int, int]) -> int:
    if shape[0] != shape[1] or not shape[0]:
        fault = "empty" if shape[0] == shape[1] else "not square"
        raise InputError(f"{source}: the matrix is {fault} ({shape[0]}×{shape[1]})")
    return int(shape[0])


def _scatter(layout: Layout, whole: sp.csr_array) -> sp.csr_array:
    """Hand out rank 0's matrix, to one rank at a time so that only one copy is under way."""
    comm = layout.comm
    if comm.size == 1:
        return whole
    return comm.from_root(lambda rank: whole[layout.offsets[rank] : layout.offsets[rank + 1]])
