"""Choosing the matrix in a file that holds several things."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import _assemble, _roles, _sample_time
from ._request import Origin, Reading, Request, warn
from ._text import listing

_PAGE = re.compile(r"(.+)(?:\(:, ?:, ?(\d{1,9})\)|\[(\d{1,9})\])")
_NAME_IT = "name the matrix with --variable (variable in Python)"


@dataclass(frozen=True)
class Variable:
    """Something in a file that has not been read yet.

    ``load`` returns a dense array, a sparse one or a `Reading`. ``entries`` counts the stored
    ones. The shape is None where only reading tells it.
    """

    shape: tuple[int, ...] | None
    entries: int
    load: Callable[[], Any]

    @classmethod
    def of(cls, A: Any) -> "Variable":
        """A dense or sparse array that is already in memory."""
        return cls(A.shape, A.size, lambda: A)

    @property
    def may_be_square(self) -> bool:
        """Whether it is a square matrix of order 2 or more, or a stack of them."""
        if self.shape is None:
            return True
        return len(self.shape) > 1 and any(a == b > 1 for a, b in (self.shape[:2], self.shape[-2:]))


@dataclass(frozen=True)
class Unreadable:
    """A variable that is no array of numbers. It is listed so that no other takes its place."""

    kind: str
    may_hide_matrix: bool = False


Named = tuple[str, Variable | Unreadable]
_Variables = Mapping[str, Variable | Unreadable]


def read_chosen(found: Iterable[Named], request: Request, form: str) -> Reading:
    """Read the variable that was asked for, or else the one that can only be meant."""
    variables = _numbered(list(found))
    default = _default_mass if request.mass == "take" else _default
    name = default(variables) if request.variable is None else request.variable
    if name not in variables and f"{name}.A" in variables:  # The name of a whole model.
        name += ".A"
    reading = _load(variables, name, request.max_bytes, form).inside(name)
    if _field(name).upper() == "ABCD":
        reading = _state_block(reading, variables, name, asked=request.variable is not None)
    if request.mass == "warn" and not reading.origin.mass:
        shape = reading.matrix.shape
        rivals = [
            other
            for other, variable in variables.items()
            if isinstance(variable, Variable) and variable.shape in (None, shape)
            if other not in request.asked
            # A struct with an A of its own is another model.
            if _scope(other) in ("", _scope(name)) or f"{_scope(other)}A" not in variables
        ]
        roles = {other: _roles.role(other) for other in [name, *variables]}
        _roles.warn_of_model(
            name, roles, rivals, shape, lambda other: _load(variables, other, request.max_bytes, "")
        )
    return reading.with_origin(sample_time=reading.origin.sample_time or _time(variables, name))


def _numbered(found: list[Named]) -> _Variables:
    """A name that comes several times, as in a log, becomes A#1, A#2 and so on."""
    totals, seen = Counter(name for name, _ in found), Counter[str]()
    variables = {}
    for name, variable in found:
        seen[name] += 1
        variables[f"{name}#{seen[name]}" if totals[name] > 1 else name] = variable
    return variables


def _default(variables: _Variables) -> str:
    # Whatever is called A is meant, even if it turns out to be no matrix.
    names = (
        [name for name in variables if re.match(r"A($|[{(#])", name)]
        or [name for name in variables if _field(name) == "A"]
        or [name for name in variables if name.startswith("A.")]
        or [name for name in variables if _field(name).upper() == "ABCD"]
        or list(variables)
    )
    square = [name for name in names if _may_be_square(variables[name])]
    hiding = [name for name in names if getattr(variables[name], "may_hide_matrix", False)]
    numeric = [name for name in names if isinstance(variables[name], Variable)]
    for candidates in (
        names,
        [name for name in square + hiding if _field(name) == "a"],
        square,
        numeric,
    ):
        if len(candidates) == 1:
            _warn_of_rivals(candidates[0], hiding, variables)
            return candidates[0]
    cause = _NAME_IT if square else "no variable is a square matrix; save the matrix as one"
    advice = _roles.second_order_advice({name: _roles.role(name) for name in square})
    raise InputError(f"{advice and advice + '. Otherwise '}{cause}; {_contents(variables)}")


def _default_mass(variables: _Variables) -> str:
    square = [name for name in variables if _may_be_square(variables[name])]
    named = [name for name in square if _field(name).lower() in _roles.MASS_NAMES]
    alike = [name for name in square if _roles.role(name) in _roles.MASS_ROLES]
    for candidates in (named, named or alike, square, list(variables)):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(f"{_NAME_IT}; {_contents(variables)}")


def _warn_of_rivals(name: str, hiding: list[str], variables: _Variables) -> None:
    taken = f"{listing([name])} is taken for the matrix"
    square = [other for other in variables if _may_be_square(variables[other])]
    if passed_over := [other for other in hiding if other != name]:
        warn(
            f"{taken}, but {listing(passed_over)} cannot be read and may hold the one that is "
            f"meant; to confirm, {_NAME_IT}"
        )
    elif square and _is_scalar(variables[name]):
        warn(f"{taken}, though it is one number and there is also {listing(square)}; {_NAME_IT}")


def _load(variables: _Variables, name: str, max_bytes: int, form: str) -> Reading:
    page = None if name in variables else _PAGE.fullmatch(name)
    stack = page[1] if page else name
    if stack not in variables:
        raise InputError(f"there is no numeric variable {name!r}; {_contents(variables)}")
    chosen = variables[stack]
    if isinstance(chosen, Unreadable):
        raise InputError(
            f"{listing([stack])} is {chosen.kind}, which cannot be read as a matrix; save the "
            f"matrix as a plain numeric variable; {_contents(variables)}"
        )
    shape = chosen.shape
    if page and len(shape or ()) != 3:
        raise InputError(f"{listing([stack])} is not a stack of matrices, so there is no {name!r}")
    if shape is not None:
        if len(shape) != 2 and not page:
            raise InputError(
                f"{listing([name])} has shape {shape}; a matrix has two dimensions"
                + _advice_on_pages(name, shape)
            )
        _assemble.check_claim((shape[0], shape[1]), chosen.entries, max_bytes)
    content = chosen.load()
    if page:
        axis, index = (2, int(page[2]) - 1) if page[2] else (0, int(page[3]))
        if not 0 <= index < content.shape[axis]:
            raise InputError(f"{listing([stack])} has shape {shape}, so there is no {name!r}")
        content = np.take(content, index, axis)
    if isinstance(content, Reading):
        return content
    return Reading(_assemble.to_csr(content), Origin(form))


def _advice_on_pages(name: str, shape: tuple[int, ...]) -> str:
    if len(shape) != 3:
        return ""
    pages = [f"'{name}(:,:,1)' as in MATLAB"] * (shape[0] == shape[1])
    pages += [f"'{name}[0]' as in NumPy"] * (shape[1] == shape[2])
    return f". Choose one with --variable (variable in Python): {' or '.join(pages)}" * bool(pages)


def _state_block(reading: Reading, variables: _Variables, name: str, *, asked: bool) -> Reading:
    """Modelica tools store [A B; C D] as ABCD, and the order of A as nx."""
    order = _scalar(variables.get(f"{_scope(name)}nx"))
    if order is None and asked:
        warn(f"{listing([name])} is taken whole, though its name says that it is [A B; C D]")
        return reading
    if order is None or order % 1 or not 1 <= order <= min(reading.matrix.shape):
        raise InputError(
            f"{listing([name])} is the block [A B; C D], and no valid nx gives the order of A; "
            "save nx beside it, or save A alone"
        )
    n = int(order)
    block = Reading(sp.csr_array(reading.matrix[:n, :n]), reading.origin)
    return block.noting(f"the first nx = {n} rows and columns")


def _time(variables: _Variables, name: str) -> str | None:
    """The sample time on or beside the matrix, or else in the nearest struct around it."""
    times = [other for other in variables if re.fullmatch(_sample_time.NAME, _field(other), re.I)]
    scopes = name.split(".")
    for depth in range(len(scopes), -1, -1):
        near = [other for other in times if other.split(".")[:-1] == scopes[:depth]]
        values = {other: _scalar(variables[other]) for other in near if other != name}
        for other, value in values.items():
            if value:
                return f"{listing([other])} = {value:g}"
        if 0 in values.values():
            break
    return None


def _scalar(variable: Variable | Unreadable | None) -> float | None:
    if not isinstance(variable, Variable) or not _is_scalar(variable):
        return None
    value = variable.load()
    value = value.matrix if isinstance(value, Reading) else value
    return float(np.real(value.sum()))


def _is_scalar(variable: Variable | Unreadable) -> bool:
    shape = variable.shape if isinstance(variable, Variable) else None
    return shape is not None and set(shape) <= {1}


def _may_be_square(variable: Variable | Unreadable) -> bool:
    return isinstance(variable, Variable) and variable.may_be_square


def _scope(name: str) -> str:
    """What stands before the last part of a name, with its dot."""
    return name[: name.rfind(".") + 1]


def _field(name: str) -> str:
    """The last part of a name, without an index: A for sys.A{2}."""
    return re.split(r"[{(#\[]", name.rpartition(".")[2])[0]


def _contents(variables: _Variables) -> str:
    def described(name: str) -> str:
        variable = variables[name]
        if isinstance(variable, Unreadable):
            return f"{name} ({variable.kind})"
        return f"{name} ({' x '.join(map(str, variable.shape))})" if variable.shape else name

    # The list is cut short, so what could be the matrix comes first.
    names = sorted(variables, key=lambda name: not _may_be_square(variables[name]))
    return f"the file holds {listing(map(described, names)) or 'no variable'}"
