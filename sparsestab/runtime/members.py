"""A call's arguments, sorted into one model for each member of its families."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..io._labels import Labels
from ..io._objects import checked_labels, labels_of, mass_of
from ..models.family import Family, common_keys, naming, of_member
from ..models.second_order import SecondOrder


@dataclass(frozen=True, eq=False)
class Member:
    """One model as the user gave it, with no `Family` in it. `key` is None if there was none."""

    key: Hashable
    model: Any
    mass: Any
    labels: Labels | None

    @property
    def matrices(self) -> dict[str, Any]:
        """By name, starting with the one whose rows and labels the others follow."""
        named = _terms(self.model) or {"A": self.model, "mass": self.mass}
        return {k: x for k, x in named.items() if x is not None or k == "A"}

    @property
    def own_labels(self) -> Labels | None:
        """Those that the model itself carries."""
        carriers = _terms(self.model).values() or [self.model]
        return next(filter(None, map(labels_of, carriers)), None)

    def repeats(self, other: "Member") -> bool:
        """Whether the user gave the very same objects for both."""
        own, theirs = self.matrices, other.matrices
        same = own.keys() == theirs.keys() and all(own[name] is theirs[name] for name in own)
        return same and self.labels == other.labels


def first_matrix(model: Any) -> Any:
    """The matrix that tells which ranks share the call."""
    while isinstance(model, Family | SecondOrder):
        model = model.K if isinstance(model, SecondOrder) else model.values()[0]
    return model


def families_inside(model: Any) -> str | None:
    """The names of a `SecondOrder`'s matrices that are families; None for any other model."""
    terms = _terms(model)
    return "".join(name for name in terms if isinstance(terms[name], Family)) if terms else None


def members_of(
    model: Any, mass: Any, labels: Any, others: Mapping[str, Family]
) -> tuple[tuple[Member, ...], Family | None]:
    """The members, and one of the call's families. `others` are those of its structure."""
    arguments = {"the model": model, **_terms(model), "mass": mass, "labels": labels, **others}
    family, members = common_keys(arguments), []
    if family is not None and None in family.keys():  # noqa: SIM118
        raise InputError("None cannot name a member of a Family")
    for key in [None] if family is None else family.keys():
        with naming(key):
            members.append(_member(key, *(_picked(x, key) for x in (model, mass, labels))))
    kinds = {_kind(member.model): member.key for member in members}
    if len(kinds) > 1:
        unlike = ", but ".join(f"member {key!r} is {kind}" for kind, key in kinds.items())
        raise InputError(f"{unlike}; all members must be of one kind")
    return tuple(members), family


def _kind(model: Any) -> str:
    is_second = isinstance(model, SecondOrder)
    return f"a SecondOrder with change={model.change!r}" if is_second else "of first order"


def _terms(model: Any) -> dict[str, Any]:
    return {name: getattr(model, name) for name in "KMC"} if isinstance(model, SecondOrder) else {}


def _picked(value: Any, key: Hashable) -> Any:
    if isinstance(value, SecondOrder):
        M, C, K = (of_member(matrix, key) for matrix in (value.M, value.C, value.K))
        return SecondOrder(M, C, K, value.change)
    return of_member(value, key)


def _member(key: Hashable, model: Any, mass: Any, labels: Any) -> Member:
    if any(isinstance(x, Family | SecondOrder) for x in _terms(model).values()):
        raise InputError("its M, C and K must be matrices; list all the models in one Family")
    if isinstance(model, SecondOrder) and mass is not None:
        raise InputError("a SecondOrder model has its mass matrix in M, and takes no other")
    parts = list(model.values()) if isinstance(model, dict) else model
    if isinstance(parts, list | tuple) and {getattr(x, "ndim", None) for x in parts} == {2}:
        raise InputError(
            f"the model is a {type(model).__name__} of matrices; pass Family(...) for several "
            "operating points, or SecondOrder(M, C, K) for M·x″ + C·x′ + K·x = 0"
        )
    if isinstance(mass, SecondOrder):
        raise InputError("mass must be a matrix; pass the SecondOrder model as the first argument")
    names = None if labels is None else checked_labels(labels)
    return Member(key, model, mass_of(model, mass), names)
