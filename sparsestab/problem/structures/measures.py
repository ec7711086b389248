"""Weights and kept signs, which give a sparse structure another norm, and bounds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...linalg.rowmatrix import RowMatrix
from .base import Structure
from .bounds import Bounds
from .custom import Custom
from .norms import Norm
from .pattern import Pattern

RELATIVE = "relative"
# The weights may span this ratio. Beyond it, their fourth powers would overflow.
WIDEST = 1e70

Weights = RowMatrix | str | None


def require_positive(W: RowMatrix) -> RowMatrix:
    if W.layout.comm.any(W.data.imag.any()):
        raise InputError("the weights must be real")
    if (entry := _first(W, W.data.real < 0)) is not None:
        raise InputError(f"the weights must be positive, but that of {entry} is negative")
    return W.with_data(W.data.real.copy())


def with_measures(
    members: Sequence[Structure], weights: Weights, keep_signs: bool, on_diagonal: bool
) -> list[Structure]:
    """The same structures in the norm ‖W∘Θ‖_F.

    With `keep_signs`, no entry of any member crosses zero, but for the diagonal unless
    `on_diagonal`. A relative change is measured against the member whose entry is largest.
    """
    first, norm, bounds = members[0], Norm(), None
    if weights is None and not keep_signs:
        return list(members)
    space = _entrywise(first, weights is not None)
    if keep_signs and first.A.is_complex:
        raise InputError("keep_signs needs a real matrix and a real perturbation")
    olds = [member.map.old_values() for member in members]
    if weights is not None:
        sizes, comm = _sizes(first, weights, abs(np.array(olds)).max(axis=0)), space.layout.comm
        largest, least = comm.max(sizes.max(initial=0)), -comm.max(-sizes.min(initial=np.inf))
        unit = None
        if isinstance(weights, str):  # So small an entry cannot matter.
            sizes, unit = sizes.clip(largest / WIDEST), first.unit * first.unit_of_A
        elif not largest / WIDEST <= least:
            raise InputError(f"the weights span more than a factor of {WIDEST:g}")
        norm = Norm.weighted(space, sizes, unit)
    if keep_signs:
        bounds = Bounds.keeping_signs(space, olds, on_diagonal)
        norm = norm.without(bounds.pinned)
    return [replace(member, norm=norm, bounds=bounds) for member in members]


def _entrywise(plain: Structure, is_weighted: bool) -> Pattern:
    space = plain.map.space
    if isinstance(space, Pattern) and not (isinstance(space, Custom) or plain.map.is_small):
        return space
    advice = "choose a sparse structure such as pattern, or a mask"
    if plain.map.is_small and not is_weighted:
        advice = f"give {plain.name.title()} bounds instead"
    elif plain.name == "feedback":
        advice = "to weigh the gains, scale the columns of B and the rows of C"
    elif plain.name == "parameters":
        advice = "to weigh the parameters, scale their matrices"
    subject = "weights do" if is_weighted else "keep_signs does"
    raise InputError(f"{subject} not go with the structure {plain.name!r}; {advice}")


def _sizes(plain: Structure, weights: RowMatrix | str, moduli: np.ndarray) -> np.ndarray:
    """1/W on the support."""
    space, period = plain.map.space, plain.map.period
    if isinstance(weights, str):
        if (entry := _first(space.support, moduli == 0, period)) is not None:
            raise InputError(
                f"the structure {plain.name!r} frees {entry}, which is zero and so has no relative "
                'change; choose the structure "pattern", or give a matrix of weights'
            )
        return moduli
    values = space.values_of(weights)
    if (entry := _first(space.support, values < np.finfo(float).tiny, period)) is not None:
        raise InputError(
            f"the weights must be positive wherever A may change, but that of {entry} is zero. A "
            "small weight makes an entry cheap to change, and a mask keeps it fixed"
        )
    return 1 / values


def _first(M: RowMatrix, marked: np.ndarray, period: int = 1) -> str | None:
    """The first marked entry on any rank."""
    own = [
        f"the entry in row {M.row_indices()[k] // period}, column {M.local.indices[k] // period} "
        "(counting from 0)"
        for k in np.flatnonzero(marked)[:1]
    ]
    return next((text for part in M.layout.comm.allgather(own) for text in part), None)
