"""The barrier of a reduced model: the sum of the barriers of its blocks.

The blocks' matrices stand in one vector m, block after block and row by row. Simple eigenvalues
may be hundreds, so their terms log(1 + ℓ/2d), for the distance d from the boundary, are taken
all at once.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...problem.certificates import Certificate, Evaluation, Robust
from ...problem.regions import Region
from ...spectrum.pair import Pair


@dataclass(frozen=True, eq=False)
class Block:
    """Eigenvalues of one member of a family. Less `centre`, they must lie in `region`.

    The barrier acts within `width` of the boundary. A block without a `certificate` is one simple
    eigenvalue, or a conjugate pair [α β; −β α], and must lie `depth` inside. Any other may have
    `unknowns` of its certificate, and may have to be `robust` within a second region. A block is
    `followed` if it is part of the group, whose vectors are computed at every step.
    """

    member: int
    pair: Pair
    region: Region
    width: float
    certificate: Certificate | None = None
    unknowns: np.ndarray = field(default_factory=lambda: np.zeros(0))
    robust: tuple[Robust, Region] | None = None
    depth: float = 0.0
    centre: float = 0.0
    followed: bool = True


class Value(NamedTuple):
    """b, its gradients with respect to m and to the certificates' unknowns, and each block's T."""

    value: float
    gradients: Callable[[], tuple[np.ndarray, np.ndarray]]
    certificates: Callable[[], list[np.ndarray]]


class BlockBarrier:
    """x lists the unknowns of the certificates. `growth` moves every boundary outwards."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks, sizes = blocks, np.array([len(block.pair) for block in blocks])
        self.M = np.concatenate([block.pair.M.ravel() for block in blocks])
        self.unknowns = np.concatenate([block.unknowns for block in blocks])
        self._ends = np.cumsum([0, *sizes**2]), np.cumsum([0, *(len(b.unknowns) for b in blocks)])
        is_simple = np.array([block.certificate is None for block in blocks])
        self._dense: list[int] = np.flatnonzero(~is_simple).tolist()
        simple = [block for block in blocks if block.certificate is None]
        self._simple = simple[0] if simple else None
        self._depths, self._counts = np.array([block.depth for block in simple]), sizes[is_simple]
        # The places of a simple block's entries 00, 01, 10 and 11, which coincide if it is 1×1.
        self._places = self._ends[0][:-1][is_simple] + np.outer(range(4), self._counts - 1)

    def matrices(self, m: np.ndarray) -> list[np.ndarray]:
        parts = np.split(m, self._ends[0][1:-1])
        return [part.reshape(b.pair.M.shape) for part, b in zip(parts, self.blocks, strict=True)]

    def blocks_with(self, m: np.ndarray) -> list[Block]:
        """The blocks, with other matrices in the same bases."""
        pairs = zip(self.blocks, self.matrices(m), strict=True)
        return [replace(block, pair=replace(block.pair, M=M)) for block, M in pairs]

    def split(self, x: np.ndarray) -> list[np.ndarray]:
        return np.split(x, self._ends[1][1:-1])

    def excess(self, m: np.ndarray, x: np.ndarray) -> float:
        """The least growth for which b is finite."""
        worst = self._excesses(m).max() if self._simple else -np.inf
        for i in self._dense:
            M, unknowns, terms = self._terms(i, m, x)
            worst = max(worst, *(term.excess(M, unknowns, region) for term, region in terms))
        return float(worst)

    def norm(self, change: np.ndarray) -> float:
        """The size of a change to m, as the barrier sees it."""
        pairs = zip(self.blocks, self.matrices(change), strict=True)
        return float(
            la.norm([(b.certificate.norm if b.certificate else la.norm)(C) for b, C in pairs])
        )

    def at(self, m: np.ndarray, x: np.ndarray, growth: float) -> Value | None:
        """None unless every block is strictly inside. The barrier widens as the region grows."""
        value, gaps, found = 0.0, np.zeros(0), list[tuple[int, Evaluation]]()
        if self._simple:
            gaps, width = growth - self._excesses(m), self._simple.width + growth / 4
            if not gaps.min() > 0:
                return None
            value = float(self._counts @ np.log1p(width / 2 / gaps))
        for i in self._dense:
            M, unknowns, terms = self._terms(i, m, x)
            for term, region in terms:
                one = term.at(M, unknowns, region.grown(growth), self.blocks[i].width + growth / 4)
                if one is None:
                    return None
                value += one.value
                found.append((i, one))

        def gradients() -> tuple[np.ndarray, np.ndarray]:
            of_m, of_x, (starts, others) = np.zeros_like(m), np.zeros_like(x), self._ends
            if self._simple:
                slopes = self._counts * width / (gaps * (2 * gaps + width))
                half = slopes * self._simple.region.normal(self.values(m)) / 2
                straight, turning = (half, 0) if np.iscomplexobj(m) else (half.real, half.imag)
                for places, part in zip(
                    self._places, (straight, turning, -turning, straight), strict=True
                ):
                    of_m[places] += part
            for i, one in found:
                G, g = one.gradients()
                of_m[starts[i] : starts[i + 1]] += G.ravel()
                of_x[others[i] : others[i + 1]] += g
            return of_m, of_x

        def certificates() -> list[np.ndarray]:
            first = dict(reversed(found))
            return [
                first[i].certificate() if i in first else np.eye(len(block.pair))
                for i, block in enumerate(self.blocks)
            ]

        return Value(value, cache(gradients), certificates)

    def _terms(self, i: int, m: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, list]:
        block, (starts, others) = self.blocks[i], self._ends
        M = m[starts[i] : starts[i + 1]].reshape(block.pair.M.shape)
        M = M - block.centre * np.eye(len(M)) if block.centre else M
        terms = [(block.certificate, block.region), *([block.robust] if block.robust else [])]
        return M, x[others[i] : others[i + 1]], terms

    def values(self, m: np.ndarray) -> np.ndarray:
        """The eigenvalue of each simple block."""
        a, b, c, d = m[self._places]
        return (a + d) / 2 + 0.5j * (b - c)

    def _excesses(self, m: np.ndarray) -> np.ndarray:
        assert self._simple is not None
        return self._simple.region.excess(self.values(m)) + self._depths
