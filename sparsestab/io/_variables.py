"""Choosing the matrix in a file that holds several things."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import scipy.sparse as sp

from ..errors import InputError, InputWarning
from . import _assemble

#: What model-reduction benchmarks and SuiteSparse call the matrix E of E x' = A x, in lower case.
MASS_NAMES = ("e", "m", "mass")


@dataclass(frozen=True)
class Variable:
    """A numeric array that has not been read yet. ``entries`` counts the stored ones."""

    shape: tuple[int, ...]
    entries: int
    load: Callable[[], sp.csr_array]


def read_chosen(
    variables: Mapping[str, Variable], wanted: str | None, max_bytes: int
) -> sp.csr_array:
    """Read the variable ``wanted``, or else the one that can only be meant."""
    name = _default(variables) if wanted is None else wanted
    if name not in variables:
        raise InputError(f"there is no numeric variable {name!r}; {_contents(variables)}")
    chosen = variables[name]
    if len(chosen.shape) != 2:
        raise InputError(f"{name} has shape {chosen.shape}; a matrix has two dimensions")
    _assemble.check_claim((chosen.shape[0], chosen.shape[1]), chosen.entries, max_bytes)
    A = chosen.load()
    for other, variable in variables.items():
        if other != name and _field(other).lower() in MASS_NAMES and variable.shape == A.shape:
            warn_of_mass(other, name)
            break
    return A


def warn_of_mass(mass: str, used: str) -> None:
    warnings.warn(
        f"the file also holds {mass}, which looks like a mass matrix; only {used} is used, "
        "so results are about x' = A x and not about E x' = A x",
        InputWarning,
        stacklevel=2,
    )


def listing(items: Iterable[str]) -> str:
    """The first few items, printable, for a message."""
    items = [item if item.isprintable() else repr(item) for item in items]
    return ", ".join(items[:20]) + (f" and {len(items) - 20} more" if len(items) > 20 else "")


def _default(variables: Mapping[str, Variable]) -> str:
    shapes = {name: v.shape for name, v in variables.items() if len(v.shape) == 2}
    square = [name for name, shape in shapes.items() if shape[0] == shape[1] > 1]
    for candidates in (
        [name for name in shapes if name == "A"],
        [name for name in shapes if _field(name) == "A"],
        square,
        [name for name in square if _field(name) == "a"],
        list(variables),
    ):
        if len(candidates) == 1:
            return candidates[0]
    if not variables:
        raise InputError(_contents(variables))
    raise InputError(
        f"name the matrix with --variable (variable in Python); {_contents(variables)}"
    )


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _contents(variables: Mapping[str, Variable]) -> str:
    described = (f"{name} ({' x '.join(map(str, v.shape))})" for name, v in variables.items())
    return f"the file holds {listing(described) or 'no numeric matrix outside cells and objects'}"
