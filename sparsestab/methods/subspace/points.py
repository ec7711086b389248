"""The points of a descent: a Δ with its reduced model, and the way from one to the next."""

import contextlib
import logging
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ...errors import SolverError
from ...linalg.coordinates import coordinates
from ...linalg.orthogonal import qr
from ...spectrum.pair import Pair
from ...spectrum.tracking import FAR, Crossed, newcomers
from ..context import Members
from .barrier import Block, BlockBarrier
from .model import Changes, Model
from .placement import placed, spectra
from .reduction import Reduction, Settings
from .subproblem import Limits, Solution, Subproblem

log = logging.getLogger("sparsestab")

# The reduced matrix errs by the square of the eigenvectors' error, and an answer can bear about
# 1/cond(T). So that error is held to the first figure over √cond(T), within the other two.
ACCURACY, FINEST, ROUGHEST = 0.15, 5e-4, 1e-2
# Above this proximal weight the steps are so short that the error must shrink with them.
SHORT = 16.0
# The tails that the factors may lose, as shares of the step; and the error in b that is allowed.
TAILS, UNNOTICED = (1e-2, 1e-4, 1e-6, 1e-9), 0.05
# Two groups count as one if they differ in less than this share of their eigenvalues.
SAME_GROUP = 0.015
# A member limits the answer if its eigenvalues exert this share of the largest force on Δ.
LIMITING = 0.03
# A block of order k enters with a gap of at least k/k₁ and (k/k₂)², as its stages cost more.
ENTRY_ORDERS = 2000, 450
# The most corrections, and Newton iterations for each: of a step, and of an earlier answer.
CORRECTING, RESTORING = (2, 8), (5, 40)
# A correction has at most this share of the step's length.
LONGEST = 0.75
# An earlier answer's eigenvalues are put these shares of A's violation further inside, in turn.
DEEPER = 0.0, 0.003, 0.03


@dataclass(eq=False)
class Linearised:
    """Each member's Δ and group, and the blocks that they give, with their excess and barrier.

    `condition` is cond(T) if the blocks are inside the target, and else None. `correction` is the
    length of the corrections that led here, as a share of the step.
    """

    changes: Changes
    groups: tuple[Pair, ...]
    blocks: Sequence[Block]
    excess: float
    barrier: float
    condition: float | None
    limiting: tuple[int, ...] = ()
    correction: float = 0.0
    model: Model | None = None

    @property
    def inside(self) -> bool:
        return self.condition is not None

    @property
    def norm(self) -> float:
        return self.changes[0].norm

    @property
    def order(self) -> int:
        """That of the largest block."""
        return max(len(block.pair) for block in self.blocks)

    def merit(self, mu: float) -> float:
        return self.norm**2 / 2 + mu * self.barrier


class Points:
    """With an exact model, the bases of the first point serve all, and no eigensolve is needed."""

    def __init__(self, members: Members, settings: Settings, is_exact: bool) -> None:
        self.members, self.settings, self.is_exact = members, settings, is_exact
        self._reductions = [Reduction(member, i, settings) for i, member in enumerate(members)]
        self._structures = [member.problem.structure for member in members]
        self._comm = self._structures[0].layout.comm

    def exact(self, changes: Changes, groups: Sequence[Pair], bases: Sequence[Pair]) -> Linearised:
        """The first point of an exact model. Its `groups` may have other right bases."""
        pairs = zip(self._reductions, bases, strict=True)
        return self._measured(
            changes, groups, [b for one, basis in pairs for b in one.exact(basis)]
        )

    def at(self, changes: Changes, groups: Sequence[Pair], old: Sequence[Block] = ()) -> Linearised:
        """`old` blocks hand on the unknowns of their certificates."""
        firsts, blocks = {block.member: block for block in reversed(old)}, []
        for i, (change, group) in enumerate(zip(changes, groups, strict=True)):
            blocks += self._reductions[i].blocks(change, group, firsts.get(i))
        return self._measured(changes, groups, blocks)

    def subproblem(
        self, here: Linearised, growth: float, weight: float, start: int, limits: Limits
    ) -> Subproblem:
        """From A itself it starts with a random step, which breaks the symmetries of A."""
        model = here.model = here.model or Model(self._structures, here.changes, here.blocks)
        rng, size = np.random.default_rng([self.members[0].options.seed, start]), 0.0
        cores = [self._reductions[block.member].noise(block, rng) for block in here.blocks]
        noise = np.append(0.0, coordinates(np.concatenate(cores)))
        if not here.changes[0].factors.rank:
            effect = model.barrier.norm(model.dual(noise)[1:].view(model.dtype))
            size = effect and self.settings.noise * self.members[0].violation / effect
        return Subproblem(model, growth, weight, self._comm.bcast(size) * noise, noise, limits)

    def gap(self, here: Linearised, mu: float | None) -> float:
        """A slow entry takes many stages, and only one that chooses μ gains by them."""
        first, second = (here.order / order for order in ENTRY_ORDERS)
        gap = max(self.settings.gap, first, second**2)
        return 0.5 if mu and here.changes[0].factors.rank else min(gap, 0.5)

    def excess(self, model: Model, solution: Solution) -> float:
        return self._comm.shared(model.barrier.excess, solution.M, solution.unknowns)

    def on_next_face(self, model: Model, solution: Solution, release: bool) -> Model | None:
        """The model where a step meets the bounds, unless it stays on its face."""
        first = self._structures[0]
        if not (first.bounded and first.can_settle):
            return None
        wish = model.factors(-solution.force) if release else None
        change, is_same = first.settled(model.changes[0], model.factors_after(solution.step), wish)
        if is_same:
            return None
        changes = (change, *(other.project(change.factors) for other in self._structures[1:]))
        return Model(self._structures, changes, model.blocks_after(changes, solution.unknowns))

    def changes_after(self, problem: Subproblem, solution: Solution) -> Changes:
        """Δ′, in factors that lose the longest tail which neither the distance nor b notices.

        A tail's size says little, since graded factors are far larger than their projection.
        """
        model, first = problem.model, self._structures[0]
        factors = model.factors_after(solution.step)
        if first.bounded and first.can_settle:
            return model.projected(first.settled(model.changes[0], factors, None)[0].factors)
        if self.is_exact or not model.changes[0].factors.rank:
            return model.projected(factors)

        def is_unnoticed(m: np.ndarray) -> bool:
            found = model.barrier.at(m, solution.unknowns, problem.growth)
            return found is not None and abs(found.value - solution.barrier) < UNNOTICED

        whole, factors = factors, factors.truncated()
        for tail in TAILS:
            length = min(solution.length / solution.distance, 0.1)
            changes = model.projected(factors.leading(tail * length))
            is_as_far = abs(changes[0].norm - solution.distance) < UNNOTICED * solution.length
            if (
                first.bounded
                or is_as_far
                and self._comm.shared(is_unnoticed, model.matrices_at(changes))
            ):
                break
        # Under strong convection, even the rounding of orthogonal factors swamps the projection.
        is_swamped = abs(changes[0].norm - solution.distance) > solution.distance / 100
        return model.projected(whole) if is_swamped and not first.bounded else changes

    def activate(self, changes: Changes, growth: float) -> bool:
        """Whether watched eigenvalues must join the model before a step to this Δ is tried."""
        pairs = zip(self._reductions, changes, strict=True)
        return bool(sum(reduction.activate(change, growth) for reduction, change in pairs))

    def after(self, first: Linearised, problem: Subproblem, solution: Solution) -> Linearised:
        """The point that a step leads to on an exact model."""
        model, changes = problem.model, self.changes_after(problem, solution)
        blocks = model.blocks_after(changes, solution.unknowns)
        pairs = list(zip(self.members, blocks, strict=True))
        stable = solution.feasible and all(member.is_stable(block.pair) for member, block in pairs)
        # A group's right subspace has moved, but the old one serves as a hint.
        groups = tuple(
            group.changed(new.between(group.X, group.Y) - old.between(group.X, group.Y))
            for group, old, new in zip(first.groups, first.changes, changes, strict=True)
        )
        condition = self._condition(blocks, solution.certificates) if stable else None
        return Linearised(changes, groups, blocks, 0, 0, condition, self._limiting(model, solution))

    def reached(
        self, here: Linearised, changes: Changes, problem: Subproblem, solution: Solution
    ) -> Generator[None, None, Linearised | None]:
        """The point that a step leads to. One that was to be inside, and is not, is corrected."""
        trial = self._followed(here, changes, problem, solution)
        if trial is None or trial.inside or problem.growth:
            return trial
        predicted = spectra(problem.model.barrier.blocks_with(solution.M), len(self.members))
        limits = solution.length, problem.weight, *CORRECTING
        return (yield from self._corrected(trial, predicted, *limits))

    def restored(
        self, here: Linearised, values: Sequence[np.ndarray], share: float
    ) -> Generator[None, None, Linearised]:
        """An earlier answer with these eigenvalues again, if this share of ‖Δ‖ will do; or `here`.

        They must lie deeper where rounding or the model's error would swamp their gap.
        """
        first = self.members[0]
        for depth in np.multiply(DEEPER, first.violation):
            wanted = [own - depth * first.target.normal(own) for own in values]
            point = yield from self._corrected(here, wanted, share * here.norm, 0.0, *RESTORING)
            if point.inside:
                return point
        return here

    def _corrected(
        self,
        point: Linearised,
        predicted: Sequence[np.ndarray],
        length: float,
        weight: float,
        corrections: int,
        iterations: int,
    ) -> Generator[None, None, Linearised]:
        """Towards the `predicted` eigenvalues, until it is inside. `length` and w are a step's."""
        for _ in range(corrections):
            if point.inside:
                break
            model = point.model = Model(self._structures, point.changes, point.blocks)
            limits = self.members[0].violation, LONGEST * length, iterations
            if (step := placed(model, predicted, *limits)) is None:
                break
            problem = Subproblem(model, 0.0, weight, step, 0 * step, Limits(0.0, 0.0))
            if (solution := (yield from problem.start())) is None:
                break
            if self.is_exact:
                moved = self.after(point, problem, solution)
                return self._measured(moved.changes, moved.groups, moved.blocks)
            changes = self.changes_after(problem, replace(solution, length=length))
            if (reached := self._followed(point, changes, problem, solution)) is None:
                break
            share = point.correction + solution.length / length
            point = replace(reached, limiting=point.limiting, correction=share)
        return point

    def _followed(
        self, near: Linearised, changes: Changes, problem: Subproblem, solution: Solution
    ) -> Linearised | None:
        """None if a group cannot be followed to these changes."""
        model = problem.model
        condition = self._condition(model.barrier.blocks, solution.certificates)
        accuracy, groups = float(np.clip(ACCURACY / np.sqrt(condition), FINEST, ROUGHEST)), []
        accuracy /= max(problem.weight / SHORT, 1.0)
        for reduction, change, group in zip(self._reductions, changes, near.groups, strict=True):
            try:
                groups.append(reduction.context.at(change, group, accuracy).pair)
            except SolverError as error:
                log.debug("the group was lost: %s", error)
                if isinstance(error, Crossed):
                    outside = reduction.context.target.excess(error.pair.values) > 0
                    reduction.cut(
                        error.pair, outside, near.changes[len(groups)], -max(near.excess, 0)
                    )
                return None
        unknowns = zip(model.barrier.blocks, model.barrier.split(solution.unknowns), strict=True)
        with contextlib.suppress(SolverError):
            trial = self.at(changes, groups, [replace(b, unknowns=x) for b, x in unknowns])
            return replace(trial, limiting=self._limiting(model, solution))
        return None

    def again(
        self, here: Linearised, trial: Linearised | None = None, is_doubted: bool = False
    ) -> Linearised:
        """The same point, with what a step has shown: more blocks, or another group."""
        groups = list(here.groups)
        if trial is not None and not (is_doubted or self.differ(trial, here)):
            return here
        for i, new in enumerate(trial.groups) if trial is not None else ():
            member, change = self.members[i], here.changes[i]
            crossed = newcomers(member.problem.pencil, groups[i], new, member.target)
            if not self._reductions[i].cut(new, crossed, change, FAR * member.violation):
                with contextlib.suppress(SolverError):
                    groups[i] = member.at(change, new, FINEST / (10 if is_doubted else 1)).pair
        return self.at(here.changes, groups, here.blocks)

    def differ(self, new: Linearised, old: Linearised) -> bool:
        """Whether their blocks hold other eigenvalues, so that their barriers are unlike."""
        for member, first, second in zip(self.members, new.groups, old.groups, strict=True):
            dot, mass = first.layout.dot, member.problem.pencil.mass
            through = dot(first.X, mass(second.Y)) @ dot(second.X, mass(first.Y))
            common = np.sum(abs(self._comm.shared(np.linalg.eigvals, through)) > 0.5)
            if max(len(first), len(second)) - common > SAME_GROUP * len(second):
                return True
        return len(new.blocks) != len(old.blocks)

    def moved(self, point: Linearised) -> tuple[Pair, ...]:
        return tuple(m.without_neutral(g) for m, g in zip(self.members, point.groups, strict=True))

    def _measured(
        self, changes: Changes, groups: Sequence[Pair], blocks: Sequence[Block]
    ) -> Linearised:
        if not blocks:
            raise SolverError("no eigenvalue is known that could be moved")

        def measure() -> tuple[float, float, list[np.ndarray]]:
            barrier = BlockBarrier(blocks)
            found = barrier.at(barrier.M, barrier.unknowns, 0.0)
            excess = barrier.excess(barrier.M, barrier.unknowns)
            return (excess, found.value, found.certificates()) if found else (excess, np.inf, [])

        excess, value, certificates = self._comm.shared(measure)
        condition = self._condition(blocks, certificates) if certificates else None
        return Linearised(changes, tuple(groups), blocks, excess, value, condition)

    def _condition(self, blocks: Sequence[Block], certificates: list[np.ndarray]) -> float:
        """The largest cond(T) of a member's group, in an orthonormal basis."""
        worst = 1.0
        for i, structure in enumerate(self._structures):
            own = [j for j, block in enumerate(blocks) if block.member == i and block.followed]
            if own:
                R = qr(structure.layout, np.hstack([blocks[j].pair.Y for j in own]))[1]
                T = la.block_diag(*(certificates[j] / la.norm(certificates[j]) for j in own))
                worst = max(worst, float(self._comm.shared(np.linalg.cond, R @ T)))
        return min(worst, self.members[0].options.max_condition or np.inf)

    def _limiting(self, model: Model, solution: Solution) -> tuple[int, ...]:
        if len(self.members) == 1:
            return (0,)
        pulls = model.pulled(solution.force)
        sizes = {i: np.sqrt(abs(pull.inner(pull))) for i, pull in pulls.items()}
        sizes = self._comm.bcast(sizes)
        return tuple(i for i, size in sizes.items() if size >= LIMITING * max(sizes.values()))
