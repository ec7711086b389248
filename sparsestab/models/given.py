"""The structures that users define by matrices."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..io._labels import Labels, places
from ..io._objects import labels_of, side_labels
from ..linalg.comm import checksum
from ..linalg.rowmatrix import RowMatrix
from ..problem.structures.parameters import Terms
from .family import Family, common_keys, each, keys_of, like, of_member
from .inputs import as_rectangular, as_sparse
from .limits import checked_bounds

# K is a dense array, so one of its sides must be no longer than this.
MAX_SIDE = 2000


class Feedback:
    """The structure Δ = B K C, in which `stabilize` seeks the gain K of least Frobenius norm.

    Parameters
    ----------
    B
        The n×m matrix of the actuators, sparse or dense, or a `Family`. A vector is one column.
    C
        The p×n matrix of the sensors, or a `Family`. A vector is one row. None means state
        feedback, C = I.
    mask
        An m×p matrix whose nonzeros mark the gains that may be used. The others are zero.
    bounds
        A pair (lower, upper) for those gains. Each is a number, an m×p array, or None.

    Examples
    --------
    >>> from sparsestab import stabilize
    >>> stabilize([[1, 0], [1, -1]], structure=Feedback([2, 0], [1, 0])).parameters.round(2)
    array([[-0.5]])
    """

    def __init__(self, B: Any, C: Any = None, *, mask: Any = None, bounds: Any = None) -> None:
        self.B = each(B, lambda M: as_rectangular(_whole(M), "B", (-1, 1)))
        self.C = None if C is None else each(C, lambda M: as_rectangular(_whole(M), "C", (1, -1)))
        self._labels = each(B, lambda M: side_labels(M, 0)), each(C, lambda M: side_labels(M, 1))
        self._shape = self._checked_shape()
        self.mask, self._mask_labels = None, side_labels(mask, 1) if C is None else None
        if isinstance(mask, Family):
            raise InputError("one gain K serves all members, so its mask cannot be a Family")
        if mask is not None:
            vector = (-1, 1) if self._shape[1] == 1 else (1, -1)
            self.mask = as_rectangular(_whole(mask), "the mask of K", vector)
            if self.mask.shape != self._shape:
                shapes = f"{self.mask.shape}, but K has shape {self._shape}"
                raise InputError(f"the mask of K has shape {shapes}")
            if not self.mask.nnz:
                raise InputError("the mask of K is zero, so no gain may be used")
        self.bounds = checked_bounds(bounds, self._shape)

    def _checked_shape(self) -> tuple[int, int]:
        """That of K."""
        shapes = {}
        for key in keys_of(common_keys(self._families())):
            B, C = of_member(self.B, key), of_member(self.C, key)
            shapes[key] = B.shape[1], B.shape[0] if C is None else C.shape[0]
        (first, shape), *others = shapes.items()
        for key, other in others:
            if other != shape:
                raise InputError(
                    f"member {key!r} needs a gain K of shape {other}, but member {first!r} one of "
                    f"shape {shape}; one K must serve all"
                )
        return shape

    def _families(self) -> dict[str, Any]:
        return {"B": self.B, "C": self.C}

    def _of(self, key: Hashable, n: int, labels: Labels | None) -> tuple[Any, Any]:
        """A member's B and C, with their n rows and columns in the order of A's labels."""
        found = []
        for name, axis, given, own in zip(
            "BC", (0, 1), (self.B, self.C), self._labels, strict=True
        ):
            if (M := of_member(given, key)) is not None:
                M = _moved(M, axis, places(labels, of_member(own, key), name), n)
                if M.shape[axis] != n:
                    hint = "; is it transposed?" if M.shape[1 - axis] == n else ""
                    raise InputError(
                        f"{name} has shape {M.shape}, but needs {n} {('rows', 'columns')[axis]}, "
                        f"one for each unknown{hint}"
                    )
                if not M.nnz and not isinstance(given, Family):
                    raise InputError(f"{name} is zero, so no feedback can change the matrix")
            found.append(M)
        m, p = self._shape[0], n if self.C is None else self._shape[1]
        if min(m, p) > MAX_SIDE:
            raise InputError(
                f"the gain K would be a dense {m}×{p} array. There may be any number of actuators "
                f"or of sensors, but not more than {MAX_SIDE} of both"
            )
        return found[0], found[1]

    def _used(self, n: int, labels: Labels | None) -> sp.csr_array | None:
        """The gains that are unknowns one by one: the mask's, or all if there are only bounds."""
        if self.mask is None and self.bounds is None:
            return None
        if self.C is None and self._shape[1] != n:
            raise InputError("with a mask or bounds, state feedback needs a B that has every row")
        if self.mask is None:
            return sp.csr_array(np.ones(self._shape))
        return _moved(self.mask, 1, places(labels, self._mask_labels, "the mask of K"), n)

    def _checksum(self) -> str:
        keys = keys_of(common_keys(self._families()))
        given = [of_member(M, key) for key in keys for M in (self.B, self.C) if M is not None]
        arrays = [x for M in given for x in (np.array(M.shape), M.indptr, M.indices, M.data)]
        marked = () if self.mask is None else (self.mask.indptr, self.mask.indices)
        return checksum(*arrays, *marked, *self.bounds or ())

    def __repr__(self) -> str:
        sensors = "the state" if self.C is None else f"{self._shape[1]} outputs"
        return f"Feedback({self._shape[0]} inputs, from {sensors})"


class Parameters:
    """The structure Δ = Σ pⱼAⱼ, in which `stabilize` seeks the vector p of least 2-norm.

    p is real, also for complex matrices, unless ``complex_perturbation`` is set.

    Parameters
    ----------
    matrices
        The n×n matrices Aⱼ, sparse or dense. The keys of a dictionary name the parameters. Each
        matrix may be a `Family`, and so may the whole list.
    bounds
        A pair (lower, upper). Each is a number, a list with one for each parameter, a dictionary
        by name, or None.

    Examples
    --------
    >>> from sparsestab import stabilize
    >>> friction = [[0, 0], [0, -1]]
    >>> stabilize([[0, 1], [-4, 1]], structure=Parameters([friction])).parameters.round(1)
    array([1.])
    """

    def __init__(self, matrices: Any, *, bounds: Any = None) -> None:
        if isinstance(matrices, Family):
            self._members = each(matrices, lambda own: _Matrices(*_converted(own)))
        else:
            names, parts = _converted(matrices)
            family = common_keys({_called(names, j): part for j, part in enumerate(parts)})
            self._members = each(
                family and like(family, family.keys()),
                lambda key: _Matrices(names, [of_member(part, key) for part in parts]),
            )
        first, *others = (of_member(self._members, key) for key in self._keys())
        self.names, self._count = first.names, first.count
        for key, other in zip(self._keys()[1:], others, strict=True):
            if (other.names, other.count) != (first.names, first.count):
                raise InputError(
                    f"member {key!r} has {other}, but member {self._keys()[0]!r} has {first}; one "
                    "p must serve all"
                )
        self.bounds = checked_bounds(bounds, (self._count,), self.names)

    def _names(self, count: int) -> tuple[str, ...]:
        """Of `count` unknowns. Where both C and K change, each has parameters of its own."""
        own = self.names or tuple(f"p[{j}]" for j in range(self._count))
        return own if count == self._count else tuple(f"{x}: {name}" for x in "CK" for name in own)

    def _keys(self) -> list[Any]:
        return keys_of(self._members)

    def _families(self) -> dict[str, Any]:
        return {"Parameters": self._members}

    def _of(self, key: Hashable, n: int, labels: Labels | None) -> Terms:
        """A member's matrices, of order n, in the order of A's labels."""
        given = of_member(self._members, key)
        if given.n != n:
            raise InputError(f"the parameters' matrices have order {given.n}, but A has order {n}")
        rows, columns, owners, values = given.terms
        if not len(values) and given is self._members:
            raise InputError("all the parameters' matrices are zero, so they cannot change A")
        for own, labelled in given.labels.items():
            if (to := places(labels, own, "a parameter's matrix")) is not None:
                moves = np.isin(owners, labelled)
                rows, columns = (np.where(moves, np.take(to, x), x) for x in (rows, columns))
        return Terms(rows, columns, owners, values)

    def _checksum(self) -> str:
        arrays = []
        for given in (of_member(self._members, key) for key in self._keys()):
            indices = np.array(given.terms[:3], np.int64)
            arrays += [np.array([given.n, given.count]), indices, given.terms.values]
        return checksum(*arrays, *self.bounds or ())

    def __repr__(self) -> str:
        n = of_member(self._members, self._keys()[0]).n
        return f"Parameters({self._count} matrices of order {n})"


class _Matrices:
    """One member's matrices. `labels` lists the parameters that bear each set of labels."""

    def __init__(self, names: tuple[str, ...] | None, converted: list[Any]) -> None:
        if any(isinstance(part, Family) for part in converted):
            raise InputError("the list is a member of a Family, so its matrices cannot be families")
        self.names, parts = names, [part for part, _ in converted]
        self.labels: dict[Labels, list[int]] = {}
        for j, (part, labels) in enumerate(converted):
            if labels:
                self.labels.setdefault(labels, []).append(j)
            if part.shape != parts[0].shape:
                shapes = f"{part.shape}, but the first has shape {parts[0].shape}"
                raise InputError(f"the matrix of {_called(names, j)} has shape {shapes}")
        self.n, self.count = parts[0].shape[0], len(parts)
        rows, columns, values = (
            np.concatenate([getattr(M, name) for M in parts]) for name in ("row", "col", "data")
        )
        owners = np.repeat(np.arange(self.count), [M.nnz for M in parts])
        self.terms = Terms(rows, columns, owners, values)

    def __str__(self) -> str:
        return (
            f"the parameters {', '.join(self.names)}" if self.names else f"{self.count} parameters"
        )


def _converted(matrices: Any) -> tuple[tuple[str, ...] | None, list[Any]]:
    """The names, and for each parameter its triplets and labels, or a Family of those."""
    single = sp.issparse(matrices) or getattr(matrices, "ndim", 3) < 3
    if single or isinstance(matrices, str | bytes) or not isinstance(matrices, Iterable):
        raise InputError("Parameters takes a list of matrices, such as Parameters([A1, A2])")
    names = tuple(map(str, matrices)) if isinstance(matrices, Mapping) else None
    parts: list[Any] = []

    def convert(M: Any) -> tuple[sp.coo_array, Labels | None]:
        what = f"the matrix of {_called(names, len(parts))}"
        return as_sparse(_whole(M), what).tocoo(), labels_of(M)

    for given in matrices.values() if isinstance(matrices, Mapping) else matrices:
        parts.append(each(given, convert))
    if not parts:
        raise InputError("Parameters needs at least one matrix")
    return names, parts


def _called(names: tuple[str, ...] | None, j: int) -> str:
    return f"parameter {repr(names[j]) if names else j}"


def _whole(M: Any) -> Any:
    return M.gathered().local if isinstance(M, RowMatrix) else M


def _moved(M: sp.csr_array, axis: int, to: list[int] | None, n: int) -> sp.csr_array:
    """With the rows (0) or the columns (1) in these places among n."""
    if to is None:
        return M
    entries = M.tocoo()
    indices, shape = [entries.row, entries.col], list(M.shape)
    indices[axis], shape[axis] = np.take(to, indices[axis]), n
    return sp.csr_array((entries.data, tuple(indices)), tuple(shape))
