"""A matrix that depends linearly on parameters: Δ = Σ pⱼAⱼ, where Θ is p·e₁*."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ...linalg.layout import Layout, times
from ...linalg.lowrank import LowRank
from ...linalg.rowmatrix import RowMatrix
from .maps import Faults, Map, Scales, Side
from .pattern import Pattern
from .scales import column_norms, outer, power_of_two, shared_random, without_rounding
from .tables import CALL, LARGEST_TABLE, STREAMED, Blocks, Gram, combined_jacobian, through


class Terms(NamedTuple):
    """The entries of all Aⱼ, with the j of each in `owners`.

    They are triplets, since row pointers would take n numbers for each of thousands of matrices.
    """

    rows: np.ndarray
    columns: np.ndarray
    owners: np.ndarray
    values: np.ndarray


def combinations(
    As: Sequence[RowMatrix], members: Sequence[Terms], count: int, is_complex: bool
) -> list["Combination"]:
    """The map of each member. The `count` parameters are real unless `is_complex`."""
    layout = Layout.even(count, As[0].layout.comm)
    own = np.arange(layout.start, layout.stop)
    column = RowMatrix.from_entries(layout, own, 0 * own, np.ones(len(own)))
    space = (Pattern if is_complex else _Real)(column, As[0].data.dtype)
    size = power_of_two(max(abs(terms.values).max(initial=0) for terms in members))
    squares = (np.bincount(terms.owners, abs(terms.values / size) ** 2, 1) for terms in members)
    size *= power_of_two(max(part.max() for part in squares) ** 0.5)
    return [Combination(A, terms, size, space) for A, terms in zip(As, members, strict=True)]


class _Real(Pattern):
    def mix(self, values: np.ndarray) -> np.ndarray:
        return values.real


class Combination(Map):
    """Δ is T p on its places, where column j of T lists Aⱼ/`size`."""

    faults = Faults(
        "every parameter's matrix has the trace 0. Add one that changes the diagonal's sum",
        "no parameter acts on {0}. Add one that changes {1}",
        "no parameter's columns take part in {0}. Add one that changes {1}",
    )
    is_small = True

    def __init__(self, A: RowMatrix, terms: Terms, size: float, space: Pattern) -> None:
        layout, n = A.layout, A.layout.n
        own = (layout.start <= terms.rows) & (terms.rows < layout.stop)
        keys = terms.rows[own].astype(np.int64) * n + terms.columns[own]
        keys, positions = np.unique(keys, return_inverse=True)
        places = RowMatrix.from_entries(layout, keys // n, keys % n, np.ones(len(keys)))
        super().__init__(A, space, places)
        entries = terms.values[own] / size, (positions, terms.owners[own])
        self._T = sp.csr_array(entries, shape=(len(keys), space.layout.n))
        self._adjoint = sp.csr_array(self._T.conj().T)
        self._image, self.unit = Pattern(places, space.dtype), 1 / size

    def pulled(self, G: LowRank) -> LowRank:
        sums = self.layout.comm.sum(times(self._adjoint, self._image.sampled(G)))
        return self.space.factors(self.space.mix(self.space.layout.own(sums)))

    def entries(self, values: np.ndarray) -> np.ndarray:
        return times(self._T, self.shaped(values)).astype(self.space.dtype)

    def preimage(self, Delta: RowMatrix) -> np.ndarray:
        """By the normal equations: as they are, for the least p, and then equilibrated."""
        comm, mix, target = self.layout.comm, self.space.mix, self._image.values_of(Delta)
        normal = sp.csr_array(mix(sum(comm.allgather(self._adjoint @ self._T))))
        lengths = np.sqrt(abs(normal.diagonal()))
        p = np.zeros(len(lengths), normal.dtype)
        for d in (np.ones(len(p)), *[1 / np.where(lengths > 0, lengths, 1)] * 2):
            residual = d * mix(comm.sum(times(self._adjoint, target - times(self._T, p))))
            scaled = sp.csr_array(normal.multiply(d).multiply(d[:, None]), dtype=residual.dtype)
            p = p + d * comm.shared(lsqr, scaled, residual, atol=1e-14, btol=1e-14)[0]
        return self.space.layout.own(p)

    def shaped(self, Theta: Any) -> np.ndarray:
        return self.space.layout.gather(self.space.mix(Theta))

    def gram(self, sides: Sequence[Side], weights: np.ndarray | None) -> Gram:
        """By the Jacobian, which holds all X*AⱼY, unless that is too large."""
        layout, mix = self.space.layout, self.space.mix
        weights = np.ones(layout.n) if weights is None else layout.gather(weights)
        parts = [(member, X, Y, Blocks(sizes)) for member, X, Y, sizes in sides]
        counts = [blocks.count for *_, blocks in parts]
        entries = layout.comm.sum(sum(m._T.nnz * blocks.order for m, _, _, blocks in parts))
        size, rows = layout.n * sum(counts), max(m.layout.n for m, *_ in parts)
        if size <= min(LARGEST_TABLE, (rows * sum(counts) + STREAMED * entries + 30 * CALL) / 4):
            J = np.hstack([combined_jacobian(b, m.places, m._T, X, Y) for m, X, Y, b in parts])
            return through(np.sqrt(weights)[:, None] * J, isinstance(self.space, _Real))

        def product(c: np.ndarray) -> np.ndarray:
            p, images = np.zeros(layout.n), []
            for (m, X, Y, blocks), core in zip(parts, np.split(c, np.cumsum(counts)), strict=False):
                G = LowRank(m.layout, blocks.times(X, core), np.eye(blocks.order), Y)
                p = p + times(m._adjoint, m._image.sampled(G))
            p = weights * mix(layout.comm.sum(p))
            for m, X, Y, blocks in parts:
                Delta = m.places.with_data(times(m._T, p))
                images.append(blocks.of_product(X.conj().T, Delta @ Y))
            return layout.comm.sum(np.concatenate(images))

        return product

    def identity_share(self, sizes: np.ndarray | None) -> float:
        """Σ |tr Aⱼ|², which also bounds what real parameters can do to the trace."""
        on = self._image.on_diagonal.astype(float)
        traces, terms = (self.layout.comm.sum(T @ on) for T in (self._adjoint, abs(self._adjoint)))
        return float(np.linalg.norm(without_rounding(traces, terms)) ** 2)

    def changeable(self, sizes: np.ndarray | None) -> RowMatrix | None:
        return self.places

    def misses_directions(self) -> bool:
        return True

    def directions(self, scales: Scales, random: np.ndarray, adjoint: bool) -> np.ndarray:
        S = self._image.support
        T = sp.csr_array(self._T.multiply(1 / outer(S, *scales)[:, None]))
        lengths = np.sqrt(self.layout.comm.sum(column_norms(T) ** 2))
        weights = shared_random(random.shape[1], len(lengths)) / np.where(lengths > 0, lengths, 1)
        members = (S.with_data(T @ p) for p in weights)
        images = [
            M.adjoint_times(x) if adjoint else M @ x for M, x in zip(members, random.T, strict=True)
        ]
        return np.array(images).T
