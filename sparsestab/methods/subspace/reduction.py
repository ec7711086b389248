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
MAX_CUTS = 24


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
    plane: the vectors x and y of an eigenvalue that a rejected step took outside unforeseen.
    Either enters by its quotient x*(A + Δ)y, which is linear in Δ.
    """

    def __init__(self, context: Context, member: int, settings: Settings) -> None:
        self.context, self._member, self._settings = context, member, settings
        self._layout, self._width = context.problem.layout, settings.width * context.violation
        self._watched = context.tracking.watched
        self._is_active = np.zeros(len(self._watched.values), bool)
        self._cuts = SimpleModes.none(self._layout.rows)

    def cut(self, pair: Pair, chosen: np.ndarray, change: Change, depth: float) -> bool:
        """Make cuts of those chosen eigenvalues that an earlier Δ leaves this deep. True if any."""
        modes = SimpleModes.of(pair, chosen)
        sound = self._layout.comm.bcast(self._excesses(modes, change) < -depth)
        self._cuts = (modes[sound] + self._cuts)[:MAX_CUTS]
        return bool(sound.any())

    def activate(self, change: Change, growth: float) -> bool:
        """Take in the watched eigenvalues that Δ leaves outside the grown target. True if any."""
        outside = self._layout.comm.bcast(self._excesses(self._watched, change) >= growth)
        new, self._is_active = outside & ~self._is_active, outside | self._is_active
        return bool(new.any())

    def _excesses(self, modes: SimpleModes, change: Change) -> np.ndarray:
        if not len(modes.values):
            return np.zeros(0)
        values = modes.quotients(self.context.problem.perturbed(change))
        return self.context.target.excess(values) + self._depths(modes)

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
        alone, frozen = (
            SimpleModes.of(moving, clusters < 0),
            self._watched[self._is_active] + self._cuts,
        )
        for modes, values in ((alone, alone.values), (frozen, frozen.quotients(B))):
            pairs = modes.pairs(B.layout, B.is_complex, values)
            blocks += [
                Block(
                    self._member,
                    pair,
                    context.target,
                    self._width,
                    depth=depth,
                    followed=modes is alone,
                )
                for pair, depth in zip(pairs, self._depths(modes), strict=True)
            ]
        # Neutral eigenvalues stay within δ of rest, wherever the structure could move them.
        delta = context.options.delta
        if neutral.any() and delta > 0:
            disc = Disc(delta - min(context.margin, delta / 100))
            pair, rest = group.restricted(neutral), context.rest
            free = self._free_certificate(pair.M - rest * np.eye(len(pair)), delta)
            blocks.append(Block(self._member, pair, disc, delta, free, centre=rest, followed=False))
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
