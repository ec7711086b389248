"""The structures that a perturbation can be held to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...linalg.matrixfree import MatrixFree
from ...linalg.rowmatrix import RowMatrix
from .base import Structure
from .custom import Custom
from .factored import Factored, Free
from .maps import Map
from .pattern import Pattern, SymmetricPattern, Toeplitz, confined, identity
from .placed import Placed, Placement

NAMES = (
    *("unstructured", "pattern", "pattern+diagonal", "symmetric", "symmetric-pattern"),
    *("diagonal", "toeplitz", "modal"),
)
# These keep Δ in its factors, and so need no entries of A.
FACTORED = ("unstructured", "symmetric", "modal")


def of_entries(
    choice: Any, As: Sequence[RowMatrix], free: Free = None, placement: Placement | None = None
) -> list[Structure]:
    """For each member, the structure that a name, a distributed mask or a projection stands for.

    The matrices have one layout, and store no zeros. A named structure keeps to the `free` rows
    and columns. What the user spells out is as given.
    """
    layout, dtype = As[0].layout, As[0].data.dtype
    if free is not None and not layout.comm.any(not (free[0].all() and free[1].all())):
        free = None
    has_operator = any(isinstance(A, MatrixFree) for A in As)
    if has_operator and not (isinstance(choice, str) and choice in FACTORED):
        raise InputError(
            "this structure changes entries of the matrix, and an operator has none. Pass the "
            f"sparse matrix, or choose {', '.join(FACTORED)}, Feedback or Parameters"
        )
    space: Factored | Pattern
    if callable(choice):
        copies = [slice(p, None, 2) for p in placement.parities] if placement else [slice(None)]
        name, space = "projection", Custom(layout, dtype, choice, copies)
    elif isinstance(choice, RowMatrix):
        mask = placement.copies(choice, layout) if placement else choice
        name, space = "mask", Pattern(mask, dtype)
    else:
        name, space = str(choice), _named(str(choice), As, free, placement)
    support = space.support if isinstance(space, Pattern) else None
    maps = [
        Placed(A, space, replace(placement, member=k)) if placement else Map(A, space, support)
        for k, A in enumerate(As)
    ]
    return [Structure(name, each, definition=None if name in NAMES else support) for each in maps]


def _named(
    name: str, As: Sequence[RowMatrix], free: Free, placement: Placement | None
) -> Factored | Pattern:
    if name.lower() == "hamiltonian":
        raise InputError(
            "the Hamiltonian structure cannot stabilize: such a spectrum is symmetric about the "
            "imaginary axis, so it never lies left of −delta"
        )
    if name not in NAMES:
        raise InputError(
            f"unknown structure {name!r}; give one of {', '.join(NAMES)}, Feedback, Parameters, "
            "a mask or a projection"
        )
    layout, dtype = As[0].layout, As[0].data.dtype
    windows = placement.windows(layout, free) if placement else [free]
    if name in FACTORED:
        return Factored(layout, windows, name == "symmetric")
    places = _union(As)
    if placement:
        rows, columns = np.any(np.array(windows), axis=0)
        places, free = placement.originals(places), (rows, columns)
    if name == "toeplitz":
        return Toeplitz(places, dtype, free, 2 if placement else 1)
    if name != "pattern" and name != "symmetric-pattern":
        places = identity(layout) if name == "diagonal" else places.widened()
    kind = SymmetricPattern if name == "symmetric-pattern" else Pattern
    return kind(confined(places, free), dtype)


def _union(As: Sequence[RowMatrix]) -> RowMatrix:
    if len(As) == 1:
        return As[0]
    rows = np.concatenate([A.row_indices() for A in As])
    columns = np.concatenate([A.local.indices for A in As])
    return RowMatrix.from_entries(As[0].layout, rows, columns, np.ones(len(rows)))
