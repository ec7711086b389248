"""The matrices that go with A, such as a mask or a mass matrix, by the names that a user gives.

A name is a file, ``FILE:VARIABLE``, a gallery or collection name, or a variable of A's own file.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .. import collections
from ..errors import InputError
from ..io._files import naming_warnings
from ..io._labels import places
from ..io._request import Origin, Request
from ..linalg.comm import Comm
from ..linalg.layout import Layout
from ..linalg.rowmatrix import RowMatrix
from . import sources

# In a name, this stands for each member of a family.
MEMBER = "{}"
_VARIABLE = re.compile(r"[^/\\]+")
T = TypeVar("T")


@dataclass(frozen=True)
class Companions:
    """`source`, `request` and `origin` are those of A. Paths start from `folder`.

    The readers of a family's members share `known`, so that no matrix is read or held twice.
    """

    source: str
    request: Request
    comm: Comm
    folder: str = ""
    member: str = ""
    origin: Origin | None = None
    known: dict[Any, Any] = field(default_factory=dict)

    def main(self, name: str | None, block_size: int) -> tuple[RowMatrix, "Companions"]:
        """A, which is the source unless it has a `name`, and its companions' reader. Collective."""
        location, request = self.comm.shared(self._find_source)
        reader = replace(self, source=location, request=request)
        if name is None:
            A, origin = self._load(location, request, block_size)
        else:
            with reader._found(name, "K", like_source=True) as (location, request):
                A, origin = self._load(location, request, block_size)
        return A, replace(reader, origin=origin)

    def whole(self, name: str, what: str, extent: tuple[int, int] | None = None) -> sp.csr_array:
        """The same matrix on all ranks, with its `labels`. `extent` is as in `Request`."""
        with self._found(name, what) as (location, request):
            request = replace(request, extent=extent)
            read = partial(self.comm.shared, sources.read_whole, location, request)
            reading = self._once((location, request), read)
        reading.matrix.labels = reading.origin.labels
        return reading.matrix

    def vectors(self, name: str, what: str, layout: Layout) -> np.ndarray:
        """This rank's rows of a matrix with any number of columns. Collective."""

        def split(shape: tuple[int, int]) -> Layout:
            if shape[0] != layout.n:
                raise InputError(f"{what} has {shape[0]} rows, but the matrix has {layout.n}")
            return layout

        with self._found(name, what) as (location, request):
            return np.asarray(sources.read_rows(location, self.comm, request, split)[1].toarray())

    def square(
        self,
        name: str,
        what: str,
        layout: Layout,
        *,
        is_mass: bool = False,
        like_source: bool = False,
    ) -> RowMatrix:
        """A matrix with the rows of `layout`, in the order of A's labels. Collective."""
        with self._found(name, what, is_mass, like_source) as (location, request):
            matrix, own = self._load(location, request, 1)
        if is_mass and (brought := sources.own_mass(location, matrix.layout)) is not None:
            matrix = brought
        if is_mass and self.comm.bcast(self._is_source(location, own)):
            raise InputError(f"{name} is the matrix itself; name the variable that holds {what}")
        to = places(self.origin.labels, own.labels, what) if self.origin and own else None
        n = matrix.layout.n
        if to is None and n != layout.n:
            raise InputError(
                f"{what} has shape {(n, n)}, but the matrix has shape {(layout.n, layout.n)}"
            )
        key = location, request, layout.offsets, tuple(to or ())
        return self._once(key, lambda: _placed(matrix, layout, to))

    def _load(self, location: str, request: Request, block: int) -> tuple[RowMatrix, Origin | None]:
        def load() -> tuple[RowMatrix, Origin | None]:
            origins: list[Origin] = []
            A = sources.load(location, self.comm, request, block_size=block, on_read=origins.append)
            return A, origins[0] if origins else None

        return self._once((location, request, block), load)

    def _once(self, key: Any, make: Callable[[], T]) -> T:
        if not self.member:
            return make()
        if key not in self.known:
            self.known[key] = make()
        return self.known[key]

    def _is_source(self, location: str, own: Origin | None) -> bool:
        same_file = os.path.realpath(location) == os.path.realpath(self.source)
        return bool(same_file and own and self.origin and own.variable == self.origin.variable)

    def _filled(self, name: str) -> str:
        return name.replace(MEMBER, self.member) if self.member else name

    def _located(self, name: str) -> str | None:
        """The name as seen from the working folder, if it leads to a file in `folder`."""
        path = os.path.join(self.folder, os.path.expanduser(name)) if self.folder else name
        return path if file_of(path) else None

    def _find_source(self) -> tuple[str, Request]:
        name, variable = self._filled(self.source), self.request.variable
        request = replace(self.request, variable=variable and self._filled(variable))
        if name.startswith(sources.GALLERY_PREFIX):
            return name, request
        if (path := self._located(name)) is None:
            is_path = self.folder and not collections.looks_like_name(name)
            return os.path.join(self.folder, os.path.expanduser(name)) if is_path else name, request
        file = file_of(path) or path
        if file != path and variable:
            raise InputError(f"{name} names a variable, so it takes no other, such as {variable}")
        return file, replace(request, variable=path[len(file) + 1 :] or request.variable)

    def _find(self, name: str, mass: str) -> tuple[str, str, Request]:
        name = self._located(name) or name
        own = Request(max_bytes=self.request.max_bytes, mass=mass)
        if os.path.lexists(os.path.expanduser(name)) or name.startswith(sources.GALLERY_PREFIX):
            return name, name, own
        if (file := file_of(name)) is not None:
            return name, file, replace(own, variable=name[len(file) + 1 :])
        is_variable = _VARIABLE.fullmatch(name) and not collections.looks_like_name(name)
        if is_variable and sources.has_variables(self.source):
            return name, self.source, replace(self.request, variable=name, mass="ignore")
        return name, name, own

    @contextmanager
    def _found(
        self, name: str, what: str, is_mass: bool = False, like_source: bool = False
    ) -> Iterator[tuple[str, Request]]:
        """Where a matrix is and how to read it; `like_source` with the source's form and mirror.

        Otherwise a flag that the reader advises would change how A is read, and not another file.
        """
        mass = "take" if is_mass else "ignore"
        name, location, request = self.comm.shared(self._find, self._filled(name), mass)
        if like_source:
            request = replace(request, form=self.request.form, mirror=self.request.mirror)
        remark = ". But that flag is for SOURCE, so save this matrix alone as Matrix Market instead"
        remark *= location != self.source and not like_source
        try:
            with naming_warnings(name, remark):
                yield location, request
        except InputError as error:
            text = str(error)
            if location == self.source and not name.startswith(location):
                error.args = (f"there is no file {name}, so {what} was sought in {text}",)
            elif "--variable" in text:
                error.args = (f"{text}. For {what}, that is written {location}:NAME",)
            elif "--form" in text:
                error.args = (text + remark,)
            raise


def file_of(name: str) -> str | None:
    """The existing file that a name stands for, alone or as ``FILE:VARIABLE``."""
    heads = [name, *(name[: colon.start()] for colon in re.finditer(":", name))]
    return next((head for head in heads if os.path.isfile(os.path.expanduser(head))), None)


def _placed(matrix: RowMatrix, layout: Layout, to: list[int] | None) -> RowMatrix:
    if to is None and matrix.layout.offsets == layout.offsets:
        return RowMatrix(layout, matrix.local)
    rows, columns = matrix.row_indices(), matrix.local.indices
    if to is not None:
        rows, columns = np.take(to, rows), np.take(to, columns)
    return RowMatrix.from_entries(layout, rows, columns, matrix.data)
