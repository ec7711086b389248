"""Several operating points of one model."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import scipy.sparse as sp

from ..errors import InputError


class Family:
    """Several matrices, or models, that one change must serve.

    It may stand wherever a matrix of the model or of a structure does. A plain matrix beside it
    serves every member. It is indexed and iterated like the list or dictionary that it was given.

    Parameters
    ----------
    members
        A list, or a dictionary whose keys name the members. The keys of a list are 0, 1, …

    Examples
    --------
    >>> from sparsestab import stabilize
    >>> round(stabilize(Family({"light": [[1]], "heavy": [[2]]}), delta=0).distance, 2)
    2.0
    """

    def __init__(self, members: Iterable[Any] | Mapping[Any, Any]) -> None:
        if isinstance(members, Family):
            members = members._members if members.is_named else members.values()
        is_matrix = sp.issparse(members) or getattr(members, "ndim", 3) < 3
        if is_matrix or isinstance(members, str | bytes) or not isinstance(members, Iterable):
            raise InputError(
                "Family takes a list or a dictionary of matrices, such as Family([A1, A2])"
            )
        self.is_named: bool = isinstance(members, Mapping)
        self._members: dict[Any, Any] = dict(
            members.items() if isinstance(members, Mapping) else enumerate(members)
        )
        if not self._members:
            raise InputError("a Family needs at least one member")
        for key, member in self._members.items():
            if isinstance(member, Family):
                raise InputError(f"member {key!r} is a Family itself; list all members in one")

    def keys(self) -> list[Any]:
        return list(self._members)

    def values(self) -> list[Any]:
        return list(self._members.values())

    def items(self) -> list[tuple[Any, Any]]:
        return list(self._members.items())

    def __getitem__(self, key: Any) -> Any:
        return self._members[key] if self.is_named else self.values()[key]

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.keys() if self.is_named else self.values())

    def __repr__(self) -> str:
        if self.is_named:
            return f"Family({', '.join(map(repr, self._members))})"
        return f"Family({len(self)} member{'s' * (len(self) > 1)})"


def like(family: Family, values: Iterable[Any]) -> Family:
    """Other values under the same keys."""
    return Family(dict(zip(family.keys(), values, strict=True)) if family.is_named else [*values])


def of_member(value: Any, key: Hashable) -> Any:
    """A family's member, or the plain value that serves all."""
    return value._members[key] if isinstance(value, Family) else value


def keys_of(value: Any) -> list[Any]:
    """A plain value has the one key None."""
    return value.keys() if isinstance(value, Family) else [None]


def each(value: Any, function: Callable[[Any], Any]) -> Any:
    """The function of a plain value, or the Family of its results for the members."""
    results = []
    for key in keys_of(value):
        with naming(key):
            results.append(function(of_member(value, key)))
    return like(value, results) if isinstance(value, Family) else results[0]


def common_keys(arguments: Mapping[str, Any]) -> Family | None:
    """The first Family among these named values, once all are known to have the same keys."""
    families = [(what, value) for what, value in arguments.items() if isinstance(value, Family)]
    for other in families[1:]:
        for (has, own), (lacks, theirs) in ((families[0], other), (other, families[0])):
            if missing := [key for key in own._members if key not in theirs._members]:
                raise InputError(
                    f"{has} has the member {missing[0]!r}, but {lacks} has not: its members are "
                    f"{', '.join(map(repr, theirs.keys()))}. Give all families the same keys"
                )
    return families[0][1] if families else None


@contextmanager
def naming(key: Hashable) -> Iterator[None]:
    """Name the member in an `InputError` of the body. The key None stands for a plain model."""
    try:
        yield
    except InputError as error:
        if key is not None:
            error.args = (f"member {key!r}: {error}",)
        raise
