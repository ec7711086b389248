"""The state-space models of MATLAB's Control System Toolbox, through mat-io."""

import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from . import _assemble
from ._files import decoding, library
from ._request import Origin, Reading, Request
from ._variables import Named, Unreadable, Variable

_MODEL = Unreadable("of class ss", may_hide_matrix=True)


def opened(found: Iterable[Named], request: Request) -> Iterator[Named]:
    """The variables, with sys.A, sys.B, sys.C, sys.D, sys.E and sys.Ts in the place of a model."""
    for name, variable in list(found):
        try:
            yield from list(_members(name, request)) if variable == _MODEL else [(name, variable)]
        except InputError as error:  # The other variables may be all that is wanted.
            yield name, Unreadable(f"an ss object; {error}", may_hide_matrix=True)


def _members(name: str, request: Request) -> Iterator[Named]:
    matio = library("matio", "matlab", "mat-io", "it", "save its A, E and Ts")
    top, *steps = re.findall(r"\w+", name)
    with decoding("object"), warnings.catch_warnings(action="ignore"):
        value = matio.load_from_mat(request.file(), variable_names=[top], raw_data=True)[top]
        for step in steps:  # Into cells and structs, as in results(2).models{1}.
            value = value.ravel("F")[int(step) - 1] if step.isdecimal() else value[step].item()
        models = np.ravel(value.properties["Data_"], order="F")
        for k, model in enumerate(models, 1):
            yield from _matrices(f"{name}({k})" if models.size > 1 else name, model.properties)


def _matrices(name: str, parts: dict[str, Any]) -> Iterator[Named]:
    if parts["Delay"]["Internal"].item().size:
        raise InputError("it has internal delays, so its A does not decide stability; see pade")
    states = tuple("".join(np.ravel(state)) for state in parts["StateName"].flat)
    mass = f"{name}.E" if parts["e"].size else None
    origin = Origin(
        "MATLAB ss object", labels=states if states and all(states) else None, mass=mass
    )
    A = Reading(_assemble.to_csr(parts["a"]), origin)
    yield f"{name}.A", Variable(A.matrix.shape, A.matrix.nnz, lambda: A)
    for field, key in zip(("B", "C", "D", "E", "Ts"), ("b", "c", "d", "e", "Ts"), strict=True):
        if parts[key].size:
            yield f"{name}.{field}", Variable.of(parts[key])
