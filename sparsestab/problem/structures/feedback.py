"""Static feedback through given actuators and sensors: Δ = B K C, where Θ is K."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...linalg.layout import Layout, times
from ...linalg.lowrank import LowRank
from ...linalg.rowmatrix import RowMatrix
from .factored import Factored, Free
from .maps import Faults, Map, Scales
from .pattern import Pattern, confined
from .scales import column_norms, power_of_two, shared_random, without_rounding


def gains(
    As: Sequence[RowMatrix],
    Bs: Sequence[sp.csr_array],
    Cs: Sequence[sp.csr_array] | None,
    free: Free,
    mask: sp.csr_array | None,
) -> list["Gains"]:
    """The map of each member. K is padded to a square by zeros.

    State feedback has no `Cs`, and keeps to the `free` columns. With a `mask`, the unknowns are the
    entries that it stores, and otherwise the factors of K.
    """
    layout = inner = As[0].layout
    side = max(Bs[0].shape[1], layout.n if Cs is None else Cs[0].shape[0])
    if side != layout.n or Cs is not None:
        inner = Layout.even(side, layout.comm)
    inputs = _ports(As, inner, Bs)
    columns = np.ones(layout.rows, bool) if free is None else free[1]
    outputs: Sequence[_Ports | _States] = [_States(layout, inner, columns)] * len(As)
    if Cs is not None:
        outputs = _ports(As, inner, [sp.csr_array(C.conj().T) for C in Cs])
    used = [np.any([ports.used for ports in side], axis=0) for side in (inputs, outputs)]
    space: Factored | Pattern = Factored(inner, [(used[0], used[1])])
    if mask is not None:
        i, j = mask.nonzero()
        own = (inner.start <= i) & (i < inner.stop)
        support = RowMatrix.from_entries(inner, i[own], j[own], np.ones(own.sum()))
        window = (np.ones(inner.rows, bool), used[1]) if Cs is None else None
        space = Pattern(confined(support, window), As[0].data.dtype)
    return [Gains(*member, space) for member in zip(As, inputs, outputs, strict=True)]


class Gains(Map):
    faults = Faults(
        "C B = 0 wherever a gain may be used, so none changes it. Add a sensor on an unknown that "
        "an actuator drives",
        "B cannot reach {0}. Add an actuator, best in {1}",
        "C cannot see {0}. Add a sensor, best in {1}",
    )
    is_small = True

    def __init__(
        self, A: RowMatrix, inputs: "_Ports", outputs: "_Ports | _States", space: Factored | Pattern
    ) -> None:
        super().__init__(A, space, None)
        self.inputs, self.outputs, self.unit = inputs, outputs, 1 / inputs.size / outputs.size
        self.keeps_right_factor = isinstance(outputs, _States) and isinstance(space, Factored)

    def pull(self, X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.inputs.pull(X), self.outputs.pull(Y)

    def product(self, K: LowRank) -> LowRank:
        if isinstance(self.space, Pattern):
            K = Factored(K.layout, [(self.inputs.used, self.outputs.used)]).project(K)
        # Making these orthonormal would spread the rounding of large rows over small and zero ones.
        left, right = self.inputs.push(K.U), self.outputs.push(K.V)
        a, b = (np.where(x > 0, x, 1) for x in map(self.layout.norms, (left, right)))
        return LowRank(self.layout, left / a, a[:, None] * K.S * b, right / b)

    def shaped(self, Theta: Any) -> np.ndarray:
        K = Theta if isinstance(Theta, LowRank) else self.space.factors(Theta)
        gain = self.inputs.rows_of(K.U) @ K.S @ self.outputs.rows_of(K.V).conj().T
        return gain if K is Theta or np.iscomplexobj(Theta) else gain.real

    def identity_share(self, sizes: np.ndarray | None) -> float:
        """‖C B‖², within the transposed mask."""
        B, comm, used = self.inputs.rows, self.layout.comm, None
        if isinstance(self.space, Pattern):
            used = self.shaped(self.space.support.data).T
        if isinstance(self.outputs, _States):
            kept = self.outputs.free[:, None] if used is None else self.layout.own(used)
            return self.layout.norm(sp.csr_array(B.multiply(kept)).data) ** 2
        C = self.outputs.rows.conj().T
        loop, terms = comm.sum((C @ B).toarray()), comm.sum((abs(C) @ abs(B)).toarray())
        loop = without_rounding(loop, terms)
        return float(np.linalg.norm(loop if used is None else used * loop) ** 2)

    def misses_directions(self) -> bool:
        return True

    def directions(self, scales: Scales, random: np.ndarray, adjoint: bool) -> np.ndarray | None:
        return (self.outputs if adjoint else self.inputs).directions(scales[adjoint], random)


def _ports(
    As: Sequence[RowMatrix], inner: Layout, wholes: Sequence[sp.csr_array]
) -> list["_Ports"]:
    """Those of each member, in one unit."""
    largest = power_of_two(max(abs(M.data).max(initial=0) for M in wholes))
    size = largest * power_of_two(max(column_norms(M / largest).max() for M in wholes))
    return [_Ports(A.layout, inner, M, size) for A, M in zip(As, wholes, strict=True)]


class _Ports:
    """F = B/`size` or C*/`size`, of which `rows` holds this rank's. It maps `inner` to `outer`."""

    def __init__(self, outer: Layout, inner: Layout, whole: sp.csr_array, size: float) -> None:
        self._outer, self._inner, self._count, self.size = outer, inner, whole.shape[1], size
        self.rows = sp.csr_array(whole[outer.start : outer.stop] / size)
        self.used = _padded(column_norms(whole / size) > 0, inner)

    def pull(self, X: np.ndarray) -> np.ndarray:
        """F* X."""
        return _padded(self._outer.comm.sum(times(self.rows.conj().T, X)), self._inner)

    def push(self, U: np.ndarray) -> np.ndarray:
        """F U."""
        return times(self.rows, self.rows_of(U))

    def rows_of(self, U: np.ndarray) -> np.ndarray:
        """A factor of K without its padding, on every rank."""
        return _leading(U, self._inner, self._count)

    def directions(self, scale: np.ndarray, random: np.ndarray) -> np.ndarray:
        rows = sp.csr_array(self.rows.multiply(1 / scale[:, None]))
        lengths = np.sqrt(self._outer.comm.sum(column_norms(rows) ** 2))
        weights = shared_random(self._count, random.shape[1])
        return rows @ (weights / np.where(lengths > 0, lengths, 1)[:, None])


class _States:
    """As `_Ports`, for the identity on the `free` columns. `inner` is `outer` unless m > n."""

    size = 1.0

    def __init__(self, outer: Layout, inner: Layout, free: np.ndarray) -> None:
        self._outer, self._inner, self.free = outer, inner, free
        self.used = self._moved(free)

    def pull(self, Y: np.ndarray) -> np.ndarray:
        return self._moved(Y * self.free[:, None])

    def push(self, V: np.ndarray) -> np.ndarray:
        return V if self._inner is self._outer else self._outer.own(self.rows_of(V))

    def rows_of(self, V: np.ndarray) -> np.ndarray:
        return _leading(V, self._inner, self._outer.n)

    def directions(self, scale: np.ndarray, random: np.ndarray) -> None:
        return None

    def _moved(self, Y: np.ndarray) -> np.ndarray:
        return Y if self._inner is self._outer else _padded(self._outer.gather(Y), self._inner)


def _padded(whole: np.ndarray, layout: Layout) -> np.ndarray:
    """This rank's rows of a block that is continued by zeros."""
    own = layout.own(whole)
    return np.concatenate([own, np.zeros((layout.rows - len(own), *own.shape[1:]), own.dtype)])


def _leading(U: np.ndarray, layout: Layout, count: int) -> np.ndarray:
    return layout.gather(U[: max(count - layout.start, 0)])
