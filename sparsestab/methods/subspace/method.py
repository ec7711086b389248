"""The subspace method: choose each member's group, and descend from one or more starts."""

import contextlib
import logging
from collections.abc import Generator, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...errors import SolverError
from ...linalg.lowrank import LowRank
from ...linalg.orthogonal import qr
from ...problem.problem import Problem
from ...problem.structures.base import Change
from ...spectrum.pair import Pair
from ..closed_forms import left_pair
from ..context import Context, Iterate, Members, Run, Start
from .descent import ENTRY_WEIGHT, FALL, Descent
from .model import Changes
from .points import FINEST, Linearised, Points
from .reduction import Settings

log = logging.getLogger("sparsestab")

# Up to this order, or if the group would hold most of the spectrum, the whole matrix is a model.
WHOLE = 64
# An exact model of order k gets these numbers over k starts, and at least one: a left invariant
# subspace, and a whole matrix. There k counts twice if it is complex, or if a radius doubles the
# order of the barrier's Schur form.
START_ORDERS = 48, 80
# The starts on an exact model, in turn. A slow entry lets eigenvalues merge as the boundary meets
# them, which leads to the lowest minima: 0.7 instead of 1.25 for the Smoke matrix of order 20.
STARTS = (
    Settings(width=3.0, gap=0.01, noise=0.03),
    Settings(width=0.02, gap=0.02, noise=0.05, balanced=True, adjoint=True),
    Settings(width=0.02, gap=0.02, noise=0.05, balanced=True),
    Settings(width=0.1, gap=0.1, noise=1.0, adjoint=True),
    Settings(width=0.1, gap=0.1, noise=1.0),
    Settings(width=0.3, gap=0.02, noise=3.0, adjoint=True),
)
# A linearised model holds only nearby, and its barrier must not feel where the group ends.
LINEARISED = (
    Settings(width=0.1, gap=0.1, noise=0.3),
    Settings(width=0.1, gap=0.1, noise=0.3, balanced=True),
    Settings(width=0.1, gap=0.1, noise=0.3, adjoint=True),
)
# Where it beats the left subspace by this factor, the matrix is so far from normal that the basis
# decides which minimum is found, and a balanced start follows unasked. On utm300 that gains 37%.
FAR_NEARER = 10.0
# Steps on the left invariant subspace need no eigensolve, so a group may have this order there.
EXACT_ORDER = 24
# A crowd of m unstable eigenvalues gets these multiples of m neighbours: on an exact model, and on
# a first-order one, whose steps push stable eigenvalues outwards unless the barrier holds them.
CROWD = 0.25, 0.6
# A left and a right subspace count as one if no angle between them has a secant above this.
NORMAL = 1.02

Groups = Generator[None, None, Sequence[Pair]]


class Kind(Enum):
    """The reduced model of a descent. The first two are exact."""

    LEFT = "the group's left invariant subspace"
    WHOLE = "the whole matrix"
    LINEARISED = "the group, to first order"


class Planned(NamedTuple):
    """A descent. One that `is_optional` is made if the last was far nearer, or none succeeded."""

    kind: Kind
    settings: Settings
    is_optional: bool = False


class Origin(NamedTuple):
    """Where a descent sets out, with its first μ if that is known, and its first w."""

    changes: Changes
    groups: Sequence[Pair]
    mu: float | None = None
    weight: float = 0.0


def subspace(members: Members, start: Start) -> Run:
    """An earlier result or a refuted candidate gets one descent. A checkpoint resumes the rest.

    If that from an earlier result finds nothing stable, the run starts again from A. If the
    first-order model finds no way in from A, it sets out from the exact model's first stable point.
    """
    zeros = tuple(member.problem.structure.zero() for member in members)
    at_A, changes = None, start.changes
    groups: Sequence[Pair] | None = None
    if start.pairs:
        groups = _widened(members, start)
    else:
        at_A = yield from _groups(members, zeros, start)
        with contextlib.suppress(SolverError):
            groups = _followed(members, changes, at_A) if changes[0].factors.rank else None
    if groups is None:
        assert at_A is not None
        changes, groups, start = zeros, at_A, Start(zeros)
    moved = tuple(m.without_neutral(group) for m, group in zip(members, groups, strict=True))
    yield Iterate("start", changes[0], moved, False, state=start.state)

    plan = _plan(members, at_A or groups)
    turns = list(range(min(int(start.state.get("start", 0)), len(plan) - 1), len(plan)))
    if is_warm := bool(start.pairs) or bool(changes[0].factors.rank and not start.state):
        last = max(number for number, each in enumerate(plan) if not each.is_optional)
        # An answer that an optional start found is a minimum of that start's barrier alone.
        turns = [max(last, turns[0])] if start.pairs else [last, *turns]
    # A refuted answer is nearly defective, and only a larger μ lets it move.
    mu = start.state.get("mu", 0.0) * FALL ** (3 * bool(start.pairs)) or None
    origin: Origin | None = Origin(changes, groups, mu, start.state.get("weight", 0.0) if mu else 0)
    nearest, known, reasons, is_stuck = np.inf, np.inf, [], False
    inner: Linearised | None = None
    for number in turns:
        kind, settings, is_optional = plan[number]
        if inner is not None and is_stuck:
            with contextlib.suppress(SolverError):
                groups = _followed(members, inner.changes, inner.groups)
                origin = Origin(inner.changes, groups, weight=ENTRY_WEIGHT)
                settings, inner = LINEARISED[0], None
        if kind is Kind.LEFT and not members[0].problem.keeps_subspaces and "" in reasons:
            continue
        if origin is None:
            if is_optional and not (nearest == np.inf or FAR_NEARER * nearest < known < np.inf):
                continue
            at_A = at_A or (yield from _groups(members, zeros, Start(zeros)))
            origin = Origin(zeros, at_A)
        points = Points(members, settings, kind is not Kind.LINEARISED)
        here = _first_point(kind, points, origin)
        if is_warm and not start.pairs and here.inside:  # The earlier result may hold as it is.
            yield Iterate("start", changes[0], points.moved(here), True, condition=here.condition)
        descent = Descent(points, number, known)
        reason = yield from descent.run(here, origin.mu, origin.weight)
        log.debug("the descent on %s ended at %.5g; %s", kind.value, descent.nearest, reason)
        if descent.nearest < nearest or nearest == np.inf:
            reasons.append(reason)
        nearest, origin = min(nearest, descent.nearest), None
        if points.is_exact:
            known, inner = nearest, inner or descent.first
        is_stuck = bool(reason) and descent.nearest == np.inf and not points.is_exact
        if is_warm and nearest < np.inf:
            break
        is_warm = False
    return "" if "" in reasons else reasons[-1]


def _plan(members: Members, groups: Sequence[Pair]) -> list[Planned]:
    """The descents of a run from A. The last is on the most general model, but for state feedback.

    A gain K = F W*E acts linearly on the group, so that model cannot lose its way. It serves only
    if the others fail, since it may give ten times the least gain, which moves other eigenvalues.
    """
    first, order = members[0], sum(map(len, groups))
    problem, sizes = first.problem, [member.problem.layout.n for member in members]

    def exact(kind: Kind, order: int) -> list[Planned]:
        order *= 1 + (kind is Kind.WHOLE and (problem.pencil.is_complex or first.radius > 0))
        count = int(np.clip(START_ORDERS[kind is Kind.WHOLE] // order, 1, len(STARTS)))
        # The second start is for A what the third is for its transpose, so neither goes alone.
        count += (kind is Kind.WHOLE and count == 2) + first.options.restarts
        return [Planned(kind, STARTS[i % len(STARTS)]) for i in range(count)]

    is_alone = len(members) == 1 and not first.radius
    plan = exact(Kind.LEFT, order) if is_alone and problem.keeps_subspaces else []
    if (
        (max(sizes) <= WHOLE or 4 * order >= 3 * sum(sizes))
        and not any(len(member.before.report.neutral) for member in members)
        and all(_spares_constraints(member.problem) for member in members)
    ):
        return plan * (2 * order <= sum(sizes)) + exact(Kind.WHOLE, sum(sizes))
    if plan and _is_normal(problem, groups[0]):
        return plan
    asked = 1 + first.options.restarts
    is_state_feedback = is_alone and problem.structure.keeps_right_factor
    for i in range(max(asked, 2 - is_state_feedback)):
        plan.append(Planned(Kind.LINEARISED, LINEARISED[i % len(LINEARISED)], i >= asked))
    return plan + [Planned(Kind.LEFT, STARTS[0])] * is_state_feedback


def _groups(members: Members, zeros: Changes, start: Start) -> Groups:
    """The eigenvalues of each A that lie outside the target, and their neighbours."""
    groups, findings = [], [member.before for member in members]
    if zeros[0].norm and not start.changes[0].factors.rank and start.findings:
        findings = list(start.findings)
    for member, zero, finding in zip(members, zeros, findings, strict=True):
        unstable = len(finding.report.eigenvalues)
        rough = not member.problem.keeps_subspaces
        neighbours = max(4, min(unstable + 2, 12), int(CROWD[rough] * unstable))
        most = 0 if rough else max(EXACT_ORDER - unstable, 0)
        groups.append((yield from member.group(zero, finding, neighbours, rough, most)).pair)
    return groups


def _followed(members: Members, changes: Changes, groups: Sequence[Pair]) -> list[Pair]:
    triples = zip(members, changes, groups, strict=True)
    return [member.at(change, group, FINEST).pair for member, change, group in triples]


def _widened(members: Members, start: Start) -> list[Pair]:
    """A refuted candidate's groups, with the eigenvalues that the searches show to be missing."""
    return [
        member.tracking.widened(finding, pair, member.target, member.weakest, FINEST)
        for member, finding, pair in zip(members, start.findings, start.pairs, strict=True)
        if pair is not None
    ]


def _first_point(kind: Kind, points: Points, origin: Origin) -> Linearised:
    members, changes, groups = points.members, origin.changes, origin.groups
    if kind is Kind.LINEARISED:
        points.activate(changes, 0.0)
        return points.at(changes, groups)
    bases = [_basis(kind, *each) for each in zip(members, changes, groups, strict=True)]
    hints = map(Context.without_neutral, members, groups)
    return points.exact(changes, bases if kind is Kind.WHOLE else list(hints), bases)


def _basis(kind: Kind, member: Context, change: Change, group: Pair) -> Pair:
    if kind is Kind.WHOLE:
        return member.tracking.coordinates.whole(member.problem.perturbed(change))
    return left_pair(member.problem, member.without_neutral(group))


def _is_normal(problem: Problem, pair: Pair) -> bool:
    """X*EY = I, so the norm of the projector Y X*E is the secant of their largest angle."""
    bases = problem.pencil.mass(pair.X, adjoint=True), pair.Y
    left, right = (qr(pair.layout, basis)[1] for basis in bases)
    return bool(pair.layout.comm.shared(np.linalg.norm, right @ left.conj().T, 2) <= NORMAL)


def _spares_constraints(problem: Problem) -> bool:
    """Whether Δ vanishes on both null spaces of E, so that it acts linearly on the finite part."""
    E, layout = problem.pencil.E, problem.layout
    if E is None or E.least:
        return True
    U, V = np.hsplit(layout.random(np.random.default_rng(0), 2, problem.pencil.is_complex), 2)
    structure, Z = problem.structure, LowRank(layout, U, np.ones((1, 1), U.dtype), V)
    change = structure.project(structure.pulled(Z)).to_dense()

    def vanishes(E: np.ndarray) -> bool:
        parts = change @ la.null_space(E), change.conj().T @ la.null_space(E.conj().T)
        return max(map(np.linalg.norm, parts)) <= 1e-10 * np.linalg.norm(change)

    return layout.comm.shared(vanishes, E.to_dense())
