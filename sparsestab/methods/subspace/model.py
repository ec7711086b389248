"""The blocks' matrices as linear functions of a step.

With bases X and Y such that X*Y = I, only the part Π(X C Y*) of a step changes M = X*(A + Δ)Y. The
rest of Δ can only be scaled down. So a step has the real coordinates e = (a, C), and leads to

    Δ′ = (1 + a)Δ + Π(X C Y*),    M′ = M + a·D + 𝒢(C),

where D = X*ΔY and 𝒢(C) = X*Π(X C Y*)Y. Its squared norm is eᵀΓe, with

    Γe = (a‖Δ‖² + Re⟨D, C⟩,  a·D + 𝒢(C)).

One product with Γ therefore gives ⟨Δ, step⟩, the norm of the step and the change in M.

C, D, M and 𝒢(C) are block diagonal, with the blocks of all members of a family. Π stands for the
structure's L L*. With bounds, the model is that of the face on which Δ lies.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add

import numpy as np
import scipy.linalg as la

from ...linalg.coordinates import coordinates
from ...linalg.lowrank import LowRank
from ...problem.structures.base import Change, Structure
from ...problem.structures.gram import gram
from .barrier import Block, BlockBarrier

Changes = tuple[Change, ...]


class Model:
    """Collective. `changes` has each member's Δ, and the `blocks` are in the members' order."""

    def __init__(
        self, structures: Sequence[Structure], changes: Changes, blocks: Sequence[Block]
    ) -> None:
        self.structures, self.changes, self.barrier = structures, changes, BlockBarrier(blocks)
        self.norm, self.comm, self.dtype = (
            changes[0].norm,
            structures[0].layout.comm,
            blocks[0].pair.M.dtype,
        )
        self._owners = np.array([block.member for block in blocks])
        # For each member that has blocks: X, Y and the blocks' orders.
        self._bases: dict[int, tuple[np.ndarray, np.ndarray, list[int]]] = {}
        for member in np.unique(self._owners).tolist():
            own = [block.pair for block in blocks if block.member == member]
            X, Y = (_beside([getattr(pair, side) for pair in own]) for side in "XY")
            self._bases[member] = X, Y, [len(pair) for pair in own]
        faces = [space.face(change) for space, change in zip(structures, changes, strict=True)]
        self._D = coordinates(self._between([face.moving for face in faces]))
        self._gram = gram([(faces[member].free, *basis) for member, basis in self._bases.items()])
        self._square = faces[0].moving.norm ** 2

    def dual(self, e: np.ndarray) -> np.ndarray:
        """Γe."""
        a, C = e[0], e[1:]
        image = np.empty_like(e)
        image[0] = a * self._square + self._D @ C
        image[1:] = a * self._D + coordinates(self._gram(C.view(self.dtype)))
        return image

    def pulled(self, c: np.ndarray) -> dict[int, LowRank]:
        """For each member, the factors of its Π(X C Y*)."""
        cores, parts = self.barrier.matrices(c), {}
        for member, (X, Y, _) in self._bases.items():
            C = la.block_diag(*(cores[i] for i in np.flatnonzero(self._owners == member)))
            structure = self.structures[member]
            parts[member] = structure.pulled(LowRank(structure.layout, X, C, Y))
        return parts

    def factors(self, c: np.ndarray) -> LowRank:
        return reduce(add, self.pulled(c).values())

    def factors_after(self, e: np.ndarray) -> LowRank:
        return (1 + e[0]) * self.changes[0].factors + self.factors(e[1:].view(self.dtype))

    def projected(self, factors: LowRank) -> Changes:
        return tuple(structure.project(factors) for structure in self.structures)

    def matrices_at(self, changes: Changes) -> np.ndarray:
        """The vector of the blocks' matrices, for any Δ."""
        return self._between(changes) + self._fixed

    @cached_property
    def _fixed(self) -> np.ndarray:
        return self.barrier.M - self._between(self.changes)

    def blocks_after(self, changes: Changes, x: np.ndarray) -> list[Block]:
        """The blocks that the same bases give for another Δ, with the certificates' unknowns x."""
        parts = self.barrier.blocks_with(self.matrices_at(changes)), self.barrier.split(x)
        return [replace(block, unknowns=own) for block, own in zip(*parts, strict=True)]

    def _between(self, changes: Sequence[Change]) -> np.ndarray:
        parts = []
        for member, (X, Y, sizes) in self._bases.items():
            block = np.repeat(np.arange(len(sizes)), sizes)
            parts.append(changes[member].between(X, Y)[block[:, None] == block])
        return np.concatenate(parts).astype(self.dtype)


def _beside(bases: list[np.ndarray]) -> np.ndarray:
    return bases[0] if len(bases) == 1 else np.hstack(bases)
