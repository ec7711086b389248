"""What a reader is asked for, and what it says that it took."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, InputWarning
from ._assemble import DEFAULT_MAX_BYTES

TABLE_FORMS = ("table", "labelled", "row-labels", "column-labels")
ENTRY_FORMS = ("triplets-0", "triplets-1", "abaqus")
NPZ_FORMS = ("csr", "csc")
HDF5_FORMS = ("row-major", "column-major")
PETSC_FORMS = ("complex", "float128")
FORMS = (*TABLE_FORMS, *ENTRY_FORMS, *NPZ_FORMS, *HDF5_FORMS, *PETSC_FORMS, "continuous")
MIRRORS = ("symmetric", "hermitian", "none")


@dataclass(frozen=True)
class Request:
    """The arguments of `read_matrix`. None leaves a choice to the file's content.

    `mass` says what to do with a mass matrix in the file: "warn" of it, "ignore" it, or "take" it
    in the place of A. The variables in `asked` are read too, for another purpose, so none of them
    is a mass matrix. An `extent` (axis, n) lets a table have any shape with that one length.
    The `path` is set while the bytes at hand are those of a file, and not unpacked from one.
    """

    variable: str | None = None
    form: str | None = None
    mirror: str | None = None
    max_bytes: int = DEFAULT_MAX_BYTES
    mass: str = "warn"
    extent: tuple[int, int] | None = None
    asked: tuple[str, ...] = ()
    path: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.variable, str | None):
            raise InputError(f"variable must be a name, not {self.variable!r}")
        for name, value, known in (("form", self.form, FORMS), ("mirror", self.mirror, MIRRORS)):
            if not (value is None or isinstance(value, str) and value in known):
                raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}")
        if not isinstance(self.max_bytes, int | float | np.integer) or not self.max_bytes > 0:
            raise InputError(f"max_bytes must be a positive number, not {self.max_bytes!r}")
        object.__setattr__(self, "max_bytes", int(min(self.max_bytes, 2**62)))

    def check(self, kind: str, forms: Collection[str] = (), *, variables: bool = False) -> None:
        """Refuse a choice that this kind of file does not offer, rather than ignore it."""
        if self.variable is not None and not variables:
            raise InputError(f"{kind} has no named variables, so there is no {self.variable!r}")
        if self.form not in (None, "continuous", *forms):
            raise InputError(f"the form {self.form} does not apply to {kind}")

    def file(self) -> str:
        """The path, for a library that reads nothing else."""
        if self.path is None:
            raise InputError("this cannot be read from an archive or a pipe; unpack the file first")
        return self.path


@dataclass(frozen=True)
class Origin:
    """How a matrix was taken from its file. ``sample_time`` quotes the file, as in "Ts = 0.1".

    ``mass`` is the variable that holds E, if the file leaves no doubt that the model has one.
    """

    form: str
    variable: str | None = None
    labels: tuple[str, ...] | None = None
    sample_time: str | None = None
    mass: str | None = None


@dataclass(frozen=True)
class Reading:
    matrix: sp.csr_array
    origin: Origin

    def with_origin(self, **changes: Any) -> "Reading":
        return Reading(self.matrix, replace(self.origin, **changes))

    def noting(self, remark: str) -> "Reading":
        return self.with_origin(form=f"{self.origin.form}, {remark}")

    def inside(self, name: str) -> "Reading":
        """Name the variable, sheet or archive member that held the matrix."""
        inner = self.origin.variable
        return self.with_origin(variable=name if inner is None else f"{inner} in {name}")


def flag(name: str, value: str) -> str:
    """A remedy, spelt for the command and for Python or a study."""
    return f'--{name} {value} ({name}="{value}")'


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
