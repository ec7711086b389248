"""One member's eigenvalues near the boundary, as the blocks of a reduced model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...linalg.layout import times
from ...problem.certificates import Capped, Free, Robust, balancing
from ...problem.regions import Disc, Region, region_of
from ...problem.structures.base import Change
from ...problem.units import natural_units
from ...spectrum.pair import Pair
from ...spectrum.simple import SimpleModes
from ...spectrum.spectrum import DENSE_LIMIT
from ..context import Context
from .barrier import Block

# Up to this order one block costs less than several, whose overhead outweighs the cubes.
ONE_BLOCK = 32
# Eigenvalues interact within this multiple of A's violation, or of their coupling by Δ.
INTERACTION = 4.0
MAX_CUTS = 8


@dataclass(frozen=True)
class Settings:
    """What leads to another local minimum. Lengths are shares of A's violation.

    The barrier acts within `width` of the boundary, `gap` is that of `Subproblem.enter`, and a
    random first step changes the reduced matrix, as the barrier scales it, by `noise`. The barrier
    may be that of the `balanced` matrix even where that is not needed; or of its `adjoint`, so that
    A and its transpose fare alike.
    """

    width: float
    gap: float
    noise: float
    balanced: bool = False
    adjoint: bool = False


class Reduction:
    """The group gives blocks of the eigenvalues that interact. Two more kinds keep their vectors.

    One is a watched eigenvalue, once a step would have taken it outside. The other is a cutting
    plane: rough vectors x and y of eigenvalues that crossed in too tight a cluster to be followed.
    Either enters by its quotient x*(A + Δ)y, which is linear in Δ.
    """

    def __init__(self, context: Context, member: int, settings: Settings) -> None:
        self.context, self._member, self._settings = context, member, settings
        self._layout, self._width = context.problem.layout, settings.width * context.violation
        self._cuts: list[Pair] = []
        self._watched = context.tracking.watched
        self.active = np.zeros(len(self._watched.values) if self._watched else 0, bool)

    def cut(self, pair: Pair, change: Change, excess: float) -> None:
        """Keep a cut, unless it contradicts the `excess` that is known for an earlier Δ."""
        if self.context.target.worst(self._quotient(pair, change).values) < max(excess, 0.0):
            self._cuts = [*self._cuts[1 - MAX_CUTS :], pair]

    def _quotient(self, cut: Pair, change: Change) -> Pair:
        B = self.context.problem.perturbed(change)
        return Pair(self._layout, cut.X, cut.Y, self._layout.dot(cut.X, B.apply(cut.Y)))

    def activate(self, change: Change, growth: float) -> bool:
        """Take in the watched eigenvalues that Δ leaves outside the grown target. True if any."""
        if self._watched is None:
            return False
        values = self._watched.quotients(self.context.problem.perturbed(change))
        excess = self.context.target.excess(values) + self._depths(self._watched)
        new = self._layout.comm.bcast(excess >= growth) & ~self.active
        self.active |= new
        return bool(new.any())

    def exact(self, basis: Pair) -> list[Block]:
        return [self._dense(basis)]

    def blocks(self, change: Change, group: Pair, old: Block | None) -> list[Block]:
        """The first `old` block of this member hands on the unknowns of its certificate."""
        context, B = self.context, self.context.problem.perturbed(change)
        moving, neutral = context.without_neutral(group), context.neutral(group)
        clusters, blocks = self._clusters(moving, change), []
        for cluster in range(clusters.max(initial=-1) + 1):
            chosen = clusters == cluster
            blocks.append(self._dense(moving if chosen.all() else moving.restricted(chosen), old))
        if (clusters < 0).any():
            modes = SimpleModes.of(moving, clusters < 0)
            blocks += self._simple(
                modes, modes.pairs(B, modes.values == modes.values, modes.values)
            )
        if self._watched is not None and self.active.any():
            pairs = self._watched.pairs(B, self.active, self._watched.quotients(B))
            blocks += self._simple(self._watched, pairs, self.active)
        for cut in self._cuts:
            blocks.append(self._plain(self._quotient(cut, change), context.target, self._width))
        # Neutral eigenvalues stay within δ of rest, wherever the structure could move them.
        delta = context.options.delta
        if neutral.any() and delta > 0:
            disc = Disc(delta - min(context.margin, delta / 100))
            blocks.append(self._plain(group.restricted(neutral), disc, delta, context.rest))
        return blocks

    def noise(self, block: Block, rng: np.random.Generator) -> np.ndarray:
        """A random matrix on the span of Y, which is the same in any basis and on any ranks."""
        k, Y = len(block.pair), block.pair.Y
        if not (block.certificate and block.followed):
            return np.zeros(k * k, Y.dtype)
        Y = Y if self._units is None else Y / self._units
        sketch = self._layout.dot(Y, self._layout.random(rng, 2 * k, np.iscomplexobj(Y)))
        return (sketch[:, :k] @ sketch[:, k:].conj().T).ravel()

    def _clusters(self, group: Pair, change: Change) -> np.ndarray:
        """The number of each eigenvalue's block, or −1 if it is alone.

        Leaving out the coupling cᵢⱼ = xᵢ*Δyⱼ of two eigenvalues errs by |cᵢⱼcⱼᵢ/(λᵢ − λⱼ)|.
        """
        context, (values, W, V) = self.context, group.eigen
        if len(group) <= ONE_BLOCK or context.options.max_condition or context.radius:
            return np.zeros(len(group), int)
        between = change.between(group.X, group.Y)

        def numbers() -> np.ndarray:
            c = abs(W.conj().T @ times(between, V))
            reach = INTERACTION * np.maximum(np.sqrt(c * c.T), context.violation)
            linked = abs(values[:, None] - values) <= reach
            alone = linked.sum(axis=1) == 1
            if np.isrealobj(group.M):
                linked |= values[:, None] == values.conj()
            component = connected_components(linked, directed=False)[1]
            alone = ~np.isin(component, component[~alone])
            found = np.full(len(values), -1)
            found[~alone] = np.unique(component[~alone], return_inverse=True)[1]
            return found

        return self._layout.comm.shared(numbers)

    def _dense(self, pair: Pair, old: Block | None = None) -> Block:
        context, layout, cap = self.context, self._layout, self.context.options.max_condition
        pair, robust = pair.orthonormal() if cap else self._rebased(pair), None
        if context.radius:
            X, Y = self._free(pair.X, pair.Y)
            robust = Robust(context.radius, layout.dot(X, X), layout.dot(Y, Y)), self._boundary
        certificate = Capped(cap) if cap else self._free_certificate(pair.M, self._width)
        x = certificate.unknowns(pair.M)
        if old is not None and len(old.unknowns):
            left = context.problem.pencil.mass(pair.X, adjoint=True)
            overlaps = [layout.dot(basis, old.pair.Y) for basis in (left, pair.Y)]
            x = layout.comm.shared(certificate.moved, old.unknowns, *overlaps)
        return Block(self._member, pair, context.target, self._width, certificate, x, robust)

    def _plain(self, pair: Pair, region: Region, width: float, centre: float = 0.0) -> Block:
        certificate = self._free_certificate(pair.M - centre * np.eye(len(pair)), width)
        return Block(self._member, pair, region, width, certificate, centre=centre, followed=False)

    def _simple(
        self, modes: SimpleModes, pairs: list[Pair], active: np.ndarray | None = None
    ) -> list[Block]:
        common, depths = (self.context.target, self._width), self._depths(modes)
        return [
            Block(self._member, pair, *common, depth=depth, followed=active is None)
            for pair, depth in zip(pairs, depths if active is None else depths[active], strict=True)
        ]

    def _depths(self, modes: SimpleModes) -> np.ndarray:
        """A simple eigenvalue bears a change r if it is r·‖x‖·‖y‖ from the axis or the circle."""
        context, norms = self.context, self._layout.norms
        if not context.radius:
            return np.zeros(len(modes.values))
        X, Y = self._free(modes.X, modes.Y)
        spare = self._boundary.excess(modes.values) - context.target.excess(modes.values)
        return (context.radius * norms(X) * norms(Y) + spare).clip(0)

    def _free_certificate(self, M: np.ndarray, width: float) -> Free:
        settings = self._settings
        scale = self._layout.comm.shared(balancing, M, width, settings.balanced)
        return Free(scale, settings.adjoint)

    def _free(self, X: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Without the rows and columns of constraints, which a further change leaves alone."""
        E = self.context.problem.pencil.E
        return (X, Y) if E is None else (X * E.free[0][:, None], Y * E.free[1][:, None])

    @cached_property
    def _boundary(self) -> Region:
        """The region without δ, to which a stability radius refers."""
        context = self.context
        return region_of(0.0, context.options.region).scaled(1 / context.spectrum.unit)

    def _rebased(self, pair: Pair) -> Pair:
        """With relative weights, the pair in a basis that is the same in any units.

        The barrier and the random start depend on the basis, and with them the local minimum.
        """
        if (d := self._units) is None:
            return pair
        natural = Pair(self._layout, pair.X * d, pair.Y / d, pair.M).orthonormal()
        return Pair(self._layout, natural.X / d, natural.Y * d, natural.M)

    @cached_property
    def _units(self) -> np.ndarray | None:
        problem, is_capped = self.context.problem, self.context.options.max_condition
        if not problem.structure.relative or is_capped or self._layout.n > DENSE_LIMIT:
            return None
        return natural_units(problem.pencil, self.context.violation)[:, None]
