"""Making sure that all ranks of a call ask for the same thing, before they work on it together."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from ..backends import select
from ..errors import InputError
from ..io._objects import sample_time_of
from ..io._sample_time import with_region
from ..linalg.comm import Comm, checksum
from ..linalg.rowmatrix import RowMatrix
from ..models.family import Family, naming
from ..models.given import Feedback, Parameters
from ..models.inputs import as_sparse
from ..models.second_order import SecondOrder
from ..models.structures import families_in
from ..options import Options
from .members import Member, families_inside, first_matrix, members_of

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Call:
    """The ranks, the user's options and the members. `family` is None for a plain model.

    If the model was given as one `SecondOrder`, `inside` names its matrices that are families.
    """

    comm: Comm
    options: Options
    members: tuple[Member, ...]
    family: Family | None
    inside: str | None

    def by_member(self, values: Sequence[T]) -> dict[Any, T] | tuple[T, ...]:
        """One value for each member, in the kind of container that the user gave them in."""
        if self.family is not None and self.family.is_named:
            return dict(zip(self.family.keys(), values, strict=True))
        return tuple(values)


def agree(
    function: str,
    A: Any,
    mass: Any,
    labels: Any,
    given_comm: Any,
    keywords: dict[str, Any],
    allowed: Collection[str] | None = None,
    **arguments: Any,
) -> Call:
    """The call of this `function`. A fault or a difference on one rank is raised on all.

    `allowed` limits the options. `arguments` are the call's other ones.
    """
    comm = select.communicator(first_matrix(A), keywords.get("backend"), given_comm)
    with comm.together():
        others = families_in(arguments.get("structure"), arguments.get("weights"))
        members, family = members_of(A, mass, labels, others)
        period = _sample_time(members, "region" in keywords)
        options = Options.from_keywords(with_region(keywords, period))
        for name in keywords:
            if allowed is not None and name not in allowed:
                known = ", ".join(allowed)
                raise InputError(f"{function} has no option {name!r}; it takes {known}")
    if comm.size > 1:
        with comm.together():
            call = {"the function": function, "the Family": repr(family), **_models(members)}
            call |= {name: _described(name, value) for name, value in arguments.items()}
        near_null = None if options.near_null is None else f"{options.near_null.shape[1]} vectors"
        comm.require_same(
            {**call, **options.to_json(), "near_null": near_null},
            "all ranks must make the same call",
        )
    return Call(comm, options, members, family, families_inside(A))


def _sample_time(members: tuple[Member, ...], region_given: bool) -> str | None:
    """What marks the models as in discrete time."""
    periods = {x.key: sample_time_of(x.model, region_given=region_given) for x in members}
    marked = [key for key, period in periods.items() if period]
    if marked and len(marked) < len(periods) and not region_given:
        other = next(key for key in periods if key not in marked)
        raise InputError(
            f"member {marked[0]!r} has the sample time {periods[marked[0]]}, and member {other!r} "
            'has none; if all are in discrete time, pass region="disc"'
        )
    return periods[marked[0]] if marked else None


def _models(members: tuple[Member, ...]) -> dict[str, str]:
    """What decides the way through the set-up. That compares the entries of all but the mass."""
    described = {}
    for k, member in enumerate(members):
        whose = "" if member.key is None else f" of member {member.key!r}"
        for name, matrix in member.matrices.items():
            if name != "mass":
                described[f"the kind of {name}{whose}"] = select.kind(matrix)
        with naming(member.key):
            described[f"mass{whose}"] = _described("mass", member.mass)
        if isinstance(member.model, SecondOrder):
            described[f"change{whose}"] = member.model.change
        described[f"the repetition{whose}"] = str([member.repeats(x) for x in members[:k]])
    return described


def _described(name: str, value: Any) -> str:
    if isinstance(value, Family):
        return str([_described(name, member) for member in value.values()])
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if name == "mass" and (kind := select.kind(value)) != "a matrix":
        return kind
    if name not in ("structure", "weights", "mass") or isinstance(value, str | int | float | None):
        return str(value)
    if isinstance(value, Feedback | Parameters):
        return f"{value!r} with checksum {value._checksum()}"
    if callable(value):
        return "a projection"
    if isinstance(value, RowMatrix):
        return "a distributed matrix"
    if name != "structure":
        W = as_sparse(value, "the mass matrix" if name == "mass" else "the matrix of weights")
        return f"a matrix with checksum {checksum(W.indptr, W.indices, W.data)}"
    mask = as_sparse(value, "the mask")
    return f"a mask with checksum {checksum(mask.indptr, mask.indices)}"
