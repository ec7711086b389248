"""The subspace method: choose each member's group, and descend from one or more starts."""

import contextlib
import logging
from collections.abc import Generator, Sequence
from enum import Enum
from itertools import zip_longest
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
from .descent import FALL, PROMISE, Descent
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
# The proximal weight w with which a first-order descent leaves an exact model's path.
INNER_WEIGHT = 3.0
# A start is of use on the left subspace if this share of its norm lies there.
RETAINED = 0.9

Groups = Generator[None, None, Sequence[Pair]]


class Kind(Enum):
    """The reduced model of a descent. The first two are exact. Results keep these numbers."""

    LEFT = 0  # The group's left invariant subspace.
    WHOLE = 1  # The whole matrix.
    LINEARISED = 2  # The group, to first order.


class Planned(NamedTuple):
    """A descent. One that `is_optional` is made if the last was far nearer, or none succeeded."""

    kind: Kind
    variant: int = 0
    is_optional: bool = False

    @property
    def settings(self) -> Settings:
        choices = LINEARISED if self.kind is Kind.LINEARISED else STARTS
        return choices[self.variant % len(choices)]


class Origin(NamedTuple):
    """Where a descent sets out, with its first μ if that is known, and its first w."""

    changes: Changes
    groups: Sequence[Pair]
    mu: float | None = None
    weight: float = 0.0


def subspace(members: Members, start: Start) -> Run:
    """An earlier result or a refuted candidate gets one descent. A checkpoint resumes the rest.

    If the first-order model finds no way in from A, it sets out from a stable point on the exact
    model's path.
    """
    zeros = tuple(member.problem.structure.zero() for member in members)
    at_A = [] if start.is_refuted else (yield from _groups(members, zeros, start))
    groups = at_A or _widened(members, start)
    turns = _turns(_plan(members, groups), start)
    try:
        origin: Origin | None = _origin(turns[0][1].kind, members, start, groups)
    except SolverError as error:
        log.debug("the start is of no use: %s", error)
        return (yield from subspace(members, Start(zeros)))
    assert origin is not None
    moved = tuple(map(Context.without_neutral, members, origin.groups))
    yield Iterate("start", origin.changes[0], moved, False, state=start.state)

    nearest, known, reasons, is_stuck = np.inf, np.inf, [], False
    inner: Linearised | None = None
    for number, planned in turns:
        kind = planned.kind
        if inner is not None and is_stuck and kind is Kind.LINEARISED:
            with contextlib.suppress(SolverError):
                groups = _followed(members, inner.changes, inner.groups)
                origin = Origin(inner.changes, groups, weight=INNER_WEIGHT)
                planned, inner = Planned(kind), None
        if kind is Kind.LEFT and "" in reasons and nearest < PROMISE * known:
            continue
        if origin is None:
            is_needed = nearest == np.inf or FAR_NEARER * nearest < known < np.inf
            if planned.is_optional and not is_needed:
                continue
            origin = Origin(zeros, at_A)
        points = Points(members, planned.settings, kind is not Kind.LINEARISED)
        label = {"start": number, "model": kind.value, "variant": planned.variant}
        here, descent = _first_point(kind, points, origin, at_A), Descent(points, label, known)
        if start.is_earlier:
            reason = yield from descent.resume(here, origin.mu, origin.weight, start)
        else:
            reason = yield from descent.run(here, origin.mu, origin.weight)
        log.debug("the descent on model %s ended at %.5g; %s", kind.name, descent.nearest, reason)
        if descent.nearest < nearest or nearest == np.inf:
            reasons.append(reason)
        nearest, origin = min(nearest, descent.nearest), None
        if points.is_exact:
            known, inner = nearest, inner or next(iter(descent.inner), None)
        is_stuck = bool(reason) and descent.nearest == np.inf and not points.is_exact
    return "" if "" in reasons else reasons[-1]


def _turns(plan: list[Planned], start: Start) -> list[tuple[int, Planned]]:
    """The descent that found an answer goes on from it, as it is a minimum of that barrier alone.

    Where that is not known or cannot be, it is one on the most general model.
    """
    number = min(int(start.state.get("start", 0)), len(plan) - 1)
    if not (start.is_earlier or start.is_refuted):
        return list(enumerate(plan))[number:]
    own, kinds = _model_of(start), {Kind.LINEARISED, *(each.kind for each in plan)}
    # A gain, whose left subspace comes last, acts linearly there only from A.
    if start.is_refuted or plan[0].kind is not Kind.LEFT:
        kinds.discard(Kind.LEFT)
    if own is None or own.kind not in kinds:
        own = next((each for each in plan if each.kind is Kind.LINEARISED), plan[-1])
    return [(number, own)]


def _model_of(start: Start) -> Planned | None:
    kind = next((kind for kind in Kind if kind.value == start.state.get("model")), None)
    return kind and Planned(kind, int(start.state.get("variant", 0)))


def _origin(kind: Kind, members: Members, start: Start, groups: Sequence[Pair]) -> Origin:
    """`groups` are those of A, or the widened ones of a refuted candidate."""
    changes = start.changes
    if changes[0].factors.rank and not start.is_refuted:
        if kind is Kind.LEFT and members[0].problem.keeps_subspaces:
            changes = (_on_left_subspace(members[0], changes[0], groups[0]),)
            groups = [groups[0].changed(changes[0].between(groups[0].X, groups[0].Y))]
        else:
            groups = _followed(members, changes, [pair for pair in start.pairs if pair] or groups)
    # A refuted answer is nearly defective, and only a larger μ lets it move.
    mu = start.state.get("mu", 0.0) * FALL ** (3 * start.is_refuted) or None
    return Origin(changes, groups, mu, start.state.get("weight", 0.0) if mu else 0.0)


def _on_left_subspace(member: Context, change: Change, group: Pair) -> Change:
    """The part of Δ that moves no eigenvalue of A outside the group."""
    Z, basis = change.factors, left_pair(member.problem, member.without_neutral(group))
    U, V = (qr(Z.layout, side)[0] for side in (basis.X, basis.Y))
    part = member.problem.structure.project(LowRank(Z.layout, U, Z.between(U, V), V))
    if part.norm < RETAINED * change.norm:
        raise SolverError("the change does not lie on the left subspace")
    return part


def _plan(members: Members, groups: Sequence[Pair]) -> list[Planned]:
    """The descents of a run from A. Those on a left subspace lapse once another model beats it.

    A gain K = F W*E acts linearly on the group, so that model cannot lose its way. It comes last,
    since it may give ten times the least gain, which moves other eigenvalues.
    """
    first, order = members[0], sum(map(len, groups))
    problem, sizes = first.problem, [member.problem.layout.n for member in members]

    def exact(kind: Kind, order: int) -> list[Planned]:
        order *= 1 + (kind is Kind.WHOLE and (problem.pencil.is_complex or first.radius > 0))
        count = int(np.clip(START_ORDERS[kind is Kind.WHOLE] // order, 1, len(STARTS)))
        # The second start is for A what the third is for its transpose, so neither goes alone.
        count += (kind is Kind.WHOLE and count == 2) + first.options.restarts
        return [Planned(kind, i) for i in range(count)]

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
    linearised = [Planned(Kind.LINEARISED, i, i >= asked) for i in range(max(asked, 2))]
    if is_alone and problem.structure.keeps_right_factor:
        return [*plan, *linearised[:asked], Planned(Kind.LEFT)]
    return plan[:1] + linearised + plan[1:]


def _groups(members: Members, zeros: Changes, start: Start) -> Groups:
    """The eigenvalues of each A that lie outside the target, and their neighbours.

    An earlier answer of the first-order model brings its own, so they need not be computed.
    """
    own = _model_of(start)
    brought = start.pairs if own and own.kind is Kind.LINEARISED else ()
    groups, findings = [], [member.before for member in members]
    if zeros[0].norm and not start.changes[0].factors.rank and start.findings:
        findings = list(start.findings)
    for member, zero, finding, pair in zip_longest(members, zeros, findings, brought):
        if pair and (few := member.tracking.stand_in(finding, member.target, pair)):
            groups.append(few)
            continue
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


def _first_point(kind: Kind, points: Points, origin: Origin, at_A: Sequence[Pair]) -> Linearised:
    members, changes, groups = points.members, origin.changes, origin.groups
    if kind is Kind.LINEARISED:
        points.activate(changes, 0.0)
        return points.at(changes, groups)
    if kind is Kind.WHOLE:
        pairs = zip(members, changes, strict=True)
        bases = [m.tracking.coordinates.whole(m.problem.perturbed(change)) for m, change in pairs]
        return points.exact(changes, bases, bases)
    # Δ enters last, since the change of basis is ill-conditioned.
    basis = left_pair(members[0].problem, members[0].without_neutral(at_A[0]))
    basis = basis.changed(changes[0].between(basis.X, basis.Y))
    return points.exact(changes, [members[0].without_neutral(groups[0])], [basis])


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
