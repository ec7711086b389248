"""From the user's choice of a structure to one `Structure` for each member of the model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..io._labels import Labels
from ..linalg.layout import Layout
from ..linalg.rowmatrix import RowMatrix
from ..options import Options
from ..problem.structures import of_entries
from ..problem.structures.base import Structure
from ..problem.structures.bounds import Bounds
from ..problem.structures.factored import Free
from ..problem.structures.feedback import gains
from ..problem.structures.maps import Map
from ..problem.structures.measures import RELATIVE, Weights, require_positive, with_measures
from ..problem.structures.parameters import Terms, combinations
from ..problem.structures.placed import Placement, halved
from .family import Family, naming
from .given import Feedback, Parameters
from .inputs import distributed


def families_in(choice: Any, weights: Any = None) -> dict[str, Family]:
    """Those among the structure's matrices, by what they stand for."""
    for what, value in (("the structure", choice), ("the weights", weights)):
        if isinstance(value, Family):
            raise InputError(
                f"one change serves all members, so {what} cannot be a Family. The matrices within "
                "Feedback and Parameters can, as in Feedback(Family([B1, B2]))"
            )
    given = choice._families() if isinstance(choice, Feedback | Parameters) else {}
    return {what: value for what, value in given.items() if isinstance(value, Family)}


def build_all(
    choice: Any, weights: Any, members: Sequence[Any], unit: float, options: Options
) -> tuple[tuple[Structure, ...], Weights]:
    """The members' structures, which share their factors, and the weights in the order of A.

    A member has a `key`, `labels`, and the matrices `A` and `E` of its pencil, where A is the
    user's divided by `unit`. Its `second` is None, or has the `change` and `gamma` of a model of
    second order. Collective.
    """
    families_in(choice, weights)
    for kind, call in ((Feedback, "Feedback(B, C)"), (Parameters, "Parameters([A1, A2])")):
        if choice is kind or (isinstance(choice, str) and choice.title() == kind.__name__):
            flag = f"--{kind.__name__.lower()}"
            raise InputError(f"this structure needs its matrices: give {call}, or the flag {flag}")
    first, layout = members[0], members[0].A.layout
    placement = first.second and Placement(
        first.second.change, tuple(m.second.gamma for m in members)
    )
    own = halved(layout) if placement else layout
    weights = _checked_weights(weights, own, first.labels)
    if isinstance(choice, Feedback):
        structures = _given(choice, _gains(choice, members, placement), unit, placement)
    elif isinstance(choice, Parameters):
        maps = _combinations(choice, members, placement, options.complex_perturbation)
        structures = _given(choice, maps, unit, placement)
    else:
        if not (callable(choice) or isinstance(choice, str | int | float | None)):
            choice = distributed(choice, own, first.labels, "the mask")
        structures = of_entries(choice, [m.A for m in members], _shared_free(members), placement)
        if placement:
            _require_entries(structures[0], placement)
    W = (
        placement.copies(weights, layout)
        if placement and isinstance(weights, RowMatrix)
        else weights
    )
    structures = [replace(structure, unit_of_A=unit) for structure in structures]
    return tuple(
        with_measures(structures, W, options.keep_signs, options.region == "disc")
    ), weights


def _checked_weights(weights: Any, layout: Layout, labels: Labels | None) -> Weights:
    if weights is None or (isinstance(weights, str) and weights == RELATIVE):
        return weights
    if isinstance(weights, str) or np.isscalar(weights):
        raise InputError(f'weights must be "{RELATIVE}" or a matrix, not {weights!r}')
    return require_positive(distributed(weights, layout, labels, "the matrix of weights"))


def _shared_free(members: Sequence[Any]) -> Free:
    """The rows and columns that are no constraints in any member. All must have one layout."""
    first = members[0]
    for member in members:
        if member.A.layout.n != first.A.layout.n:
            raise InputError(
                f"member {member.key!r} has order {_order(member)}, but member {first.key!r} has "
                f"order {_order(first)}. Orders may differ only with Parameters, or Feedback with C"
            )
        if member.A.layout.offsets != first.A.layout.offsets:
            raise InputError(
                f"the rows of member {member.key!r} are not split among the ranks as those of "
                f"member {first.key!r} are"
            )
    if not (masks := [member.E.free for member in members if member.E is not None]):
        return None
    rows, columns = np.all(masks, axis=0)
    return rows, columns


def _order(member: Any) -> int:
    return member.A.layout.n // (2 if member.second else 1)


def _require_entries(structure: Structure, placement: Placement) -> None:
    places = structure.map.places
    if structure.name == "modal":
        raise InputError(
            'the structure "modal" keeps every eigenvector, which no change to C and K alone can '
            "do; pass the first-order form, or choose another structure"
        )
    if places is not None and not places.layout.comm.any(len(places.data)):
        raise InputError(
            f"the structure {structure.name!r} lets no entry of {' or '.join(placement.change)} "
            'change. Where a matrix is zero, choose "diagonal", a mask or Parameters'
        )


def _gains(choice: Feedback, members: Sequence[Any], placement: Placement | None) -> Sequence[Map]:
    """For second order, K is [G_C, G_K], which feeds back the velocities and the positions."""
    first, Bs, Cs = members[0], [], []
    free = _shared_free(members) if choice.C is None else None
    with first.A.layout.comm.together():
        for member in members:
            with naming(member.key):
                B, C = choice._of(member.key, _order(member), member.labels)
                Bs.append(_in_field(B, "B", member.A))
                Cs.append(C if C is None else _in_field(C, "C", member.A))
        mask = choice._used(_order(first), first.labels)
    if placement:
        if choice.C is None:
            states = (
                np.ones(_order(first)) if free is None else first.A.layout.gather(free[1])[1::2]
            )
            on = np.flatnonzero(states)
            Cs = [sp.csr_array((np.ones(len(on)), (on, on)), (len(states),) * 2)] * len(members)
        Bs = [_canonical(sp.kron(B, [[0.0], [-1.0]])) for B in Bs]
        Cs = [
            _canonical(
                sp.vstack([sp.kron(C, gamma**p * np.eye(2)[[p]]) for p in placement.parities])
            )
            for C, gamma in zip(Cs, placement.gammas, strict=True)
        ]
        mask = None if mask is None else _canonical(sp.hstack([mask] * len(placement.change)))
    return gains([m.A for m in members], Bs, None if Cs[0] is None else Cs, free, mask)


def _combinations(
    choice: Parameters, members: Sequence[Any], placement: Placement | None, is_complex: bool
) -> Sequence[Map]:
    """For second order, the parameters of C come before those of K."""
    found, count = [], choice._count
    with members[0].A.layout.comm.together():
        for member in members:
            with naming(member.key):
                i, j, owners, values = choice._of(member.key, _order(member), member.labels)
                values = _in_field(values, "a parameter's matrix", member.A)
            parts = [(i, j, owners, values)]
            if placement:
                parts = [
                    (2 * i + 1, 2 * j + p, owners + k * count, -values * member.second.gamma**p)
                    for k, p in enumerate(placement.parities)
                ]
            found.append(Terms(*map(np.concatenate, zip(*parts, strict=True))))
    return combinations([m.A for m in members], found, count * len(parts), is_complex)


def _given(
    choice: Feedback | Parameters, maps: Sequence[Map], unit: float, placement: Placement | None
) -> list[Structure]:
    name, space, bounds = type(choice).__name__.lower(), maps[0].space, None
    names = getattr(choice, "names", None)
    if isinstance(choice, Parameters) and placement and placement.change == "CK":
        names = choice._names(2 * choice._count)
    if choice.bounds is not None:
        shape = choice._shape if isinstance(choice, Feedback) else (choice._count,)
        if np.iscomplexobj(space.mix(np.zeros(0, space.dtype))):
            raise InputError(
                "bounds need real gains or parameters. Those of Feedback are complex for a complex "
                "model, and those of Parameters with complex_perturbation"
            )
        place = space.support.row_indices(), space.support.local.indices
        index = tuple(k % length for k, length in zip(place, shape, strict=False))
        low, high = (np.broadcast_to(side, shape)[index] for side in choice.bounds)
        scale = unit * maps[0].unit
        bounds = Bounds(low / scale, high / scale, (low, high))
    for each in maps:
        each.period = 2 if placement else 1
    checksum = choice._checksum()
    return [Structure(name, each, bounds=bounds, checksum=checksum, names=names) for each in maps]


def _canonical(M: Any) -> sp.csr_array:
    M = sp.csr_array(M)
    M.eliminate_zeros()
    return M


def _in_field(M: Any, what: str, A: RowMatrix) -> Any:
    """A sparse or a dense M, made real if A is."""
    if A.is_complex or not np.iscomplexobj(M):
        return M
    if (M.data if sp.issparse(M) else M).imag.any():
        raise InputError(
            f"{what} is complex and A is real; pass A as a complex matrix, or set "
            "complex_perturbation"
        )
    return sp.csr_array(M.real) if sp.issparse(M) else M.real
