"""The growth ‖exp(t·E⁻¹B)‖, or ‖(E⁻¹B)ᵗ‖, against time, by direct-adjoint looping.

A few initial states are followed, and the time found at which they have grown most. The states
that they reach then start the adjoint equation, whose solutions start the next loop. A projection
far from normal shows growth that is not there, so only solutions that have converged in it count.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ..errors import SolverError
from ..linalg.arnoldi import Arnoldi
from ..linalg.comm import Comm
from ..spectrum.pair import Pair
from ..spectrum.spectrum import Finding, Spectrum
from .boundary import Boundary
from .flow import BLOWN_UP, START, Curve, Flow
from .groups import group, is_whole, matching
from .projection import Dynamics, Projection
from .radius import WHOLE_ORDER
from .seeds import Seed

# The most eigenvalues whose vectors start a basis, the most vectors in it, and the most loops.
EIGENVALUES, MAX_BASIS, MAX_LOOPS = 16, 200, 10
# The solutions have converged once a refinement changes their peak by less than this share. The
# peak has settled once half a loop changes it by less than the second.
CONVERGED, SETTLED = 1e-2, 5e-3
# Two refinements agree at a time if their norms differ by less than this share.
AGREEMENT = 0.05
# Where the first states do not grow, so many Arnoldi steps look for one that does.
STEEPEST_STEPS = 24


class Growth(NamedTuple):
    """Away from its peak the curve of a large pencil is a lower bound; there too if `is_bound`."""

    curve: Curve
    is_bound: bool = False


def growth(spectrum: Spectrum, finding: Finding, seeds: list[Seed]) -> Growth:
    """Over the initial states that have no part in a neutral mode."""
    layout, values = finding.operator.layout, finding.report.computed
    worst = Boundary.of(spectrum.region, spectrum.unit).inside.worst(values) if len(values) else 0.0
    if layout.n <= WHOLE_ORDER:
        dynamics = Dynamics(spectrum, finding, worst, 1.0)
        try:
            return Growth(_whole(dynamics, np.ones((layout.rows, 1))))
        except SolverError:  # Such as for a beam with a penalty of 1e36 in its stiffness.
            return Growth(_whole(dynamics, dynamics.balance()))
    pair = _outermost(spectrum, finding, values[:EIGENVALUES], not seeds)
    points = [seed.point for seed in seeds] + values[:1].tolist() + [1.0]
    dynamics = Dynamics(spectrum, finding, worst, points[0])
    units, solution = dynamics.balance(), dynamics.states.solution
    sides = [Projection(dynamics, units, False), Projection(dynamics, 1 / units, True)]
    sides[0].include(solution(np.hstack([pair.Y, *(seed.state for seed in seeds)])))
    sides[1].include(solution(np.hstack([pair.X, *(seed.forcing for seed in seeds)]), True))
    forcings = [pair.X @ pair.eigen[1][:, :1], *(seed.forcing for seed in seeds)]
    starts = np.hstack([solution(np.hstack(forcings), True), _smooth_random(dynamics)])
    curves: list[Curve] = []
    for side in sides * MAX_LOOPS:
        side.include(starts, as_starts=True)
        flow, curve, is_converged = _converged(side, layout.comm, worst)
        if not is_converged:
            return Growth(_credible(_envelope(curves[-2:] or [curve]), worst), True)
        curves.append(_credible(curve, worst))
        heights = [[each.peak[0], *each.at(curve.rivals())] for each in curves[-2:]]
        change = np.ptp(heights, axis=0).max() if len(heights) == 2 else np.inf
        if worst > 0 or change < SETTLED * curve.peak[0]:
            return Growth(_envelope(curves[-2:]))
        starts = side.last_states(flow, curve) if curve.peak[1] else _steepest(dynamics)
    return Growth(_envelope(curves[-2:]), True)


def _whole(dynamics: Dynamics, units: np.ndarray) -> Curve:
    layout, whole = dynamics.B.layout, Projection(dynamics, units, False)
    whole.include(layout.own(np.eye(layout.n)), as_starts=True)
    return (
        _credible(layout.comm.shared(whole.flow().curve), dynamics.worst) if whole.size else START
    )


def _credible(curve: Curve, worst: float) -> Curve:
    """If a stable pencil's curve blows up, that is the work of rounding."""
    if worst <= 0 and curve.peak[0] >= BLOWN_UP:
        raise SolverError("the growth is beyond working precision")
    return curve


def _smooth_random(dynamics: Dynamics) -> np.ndarray:
    layout = dynamics.B.layout
    W = dynamics.admitted(layout.random(np.random.default_rng(0), 1, dynamics.B.is_complex))
    for adjoint in (False, True) * 2:
        W = dynamics.apply(W / layout.norm(W), dynamics.shift, adjoint)
    return W


def _steepest(dynamics: Dynamics) -> np.ndarray:
    """A state whose adjoint solution grows at first, if any does.

    The Cayley transform I + (σ − σ′)T, where σ′ is σ's mirror image in the boundary, has a norm
    above 1 just if some solution grows. This is its first left singular vector.
    """
    layout, radius, shift = dynamics.B.layout, dynamics.boundary.radius, dynamics.shift
    gap = shift.real - (radius**2 / shift.real if radius else -shift.real)
    arnoldi = Arnoldi(layout, _smooth_random(dynamics), STEEPEST_STEPS)
    while arnoldi.size < STEEPEST_STEPS and (W := arnoldi.newest).shape[1]:
        for adjoint in (True, False):
            W = W + gap * dynamics.apply(W, shift, adjoint)
        arnoldi.step(W)
    values, vectors = layout.comm.shared(np.linalg.eig, arnoldi.H[: arnoldi.size, : arnoldi.size])
    return arnoldi.V[: arnoldi.size].T @ vectors[:, [values.real.argmax()]]


def _outermost(spectrum: Spectrum, finding: Finding, values: np.ndarray, needed: bool) -> Pair:
    """The pair of these eigenvalues if it is at hand, or `needed` and within reach."""
    B = finding.operator
    if len(values) and (finding.pair is not None or (needed and is_whole(spectrum, finding))):
        with contextlib.suppress(SolverError):
            return group(spectrum, finding, lambda found: matching(found, values))
    return Pair.empty(B.layout, B.dtype)


def _converged(side: Projection, comm: Comm, worst: float) -> tuple[Flow, Curve, bool]:
    """The growth of its initial states, or else as much of the curve as has converged."""
    before = curve = comm.shared((flow := side.flow()).curve)
    while side.size < MAX_BASIS:
        try:
            if not side.refine(flow, curve):
                return flow, curve, True
        except SolverError:
            break
        before, curve = curve, comm.shared((flow := side.flow()).curve)
        times = [before.peak[1], curve.peak[1]] if worst <= 0 else [curve.times[-1] / 8]
        times = times if curve.peak[1] else list(curve.times[curve.norms > 0.5])
        early, late = (np.interp(times, *each) for each in (before, curve))
        if (abs(early - late) < CONVERGED * late).all():
            # A mode that decays more slowly than any of the pencil's gives the curve a false tail.
            if worst < 0 and comm.shared(flow.excess) > worst / 2:
                curve = _agreed(curve, before, curve.peak[1])
            return flow, _cautious(curve, before), True
    return flow, START if before is curve else _agreed(curve, before), False


def _agreed(curve: Curve, other: Curve, since: float = 0.0) -> Curve:
    """Up to the first time after `since` at which the two differ."""
    agree = abs(np.interp(curve.times, *other) - curve.norms) <= AGREEMENT * curve.norms
    end = np.r_[agree | (curve.times <= since), False].argmin()
    return Curve(curve.times[:end], curve.norms[:end])


def _cautious(curve: Curve, other: Curve) -> Curve:
    """After its peak, where it may not have converged, it keeps near or below the other."""
    capped = np.minimum(curve.norms, (1 + AGREEMENT) * other.at(curve.times.tolist()))
    return Curve(curve.times, np.where(curve.times > curve.peak[1], capped, curve.norms))


def _envelope(curves: list[Curve]) -> Curve:
    times = np.unique(np.concatenate([curve.times for curve in curves]))
    return Curve(times, np.max([np.interp(times, *curve, right=0) for curve in curves], axis=0))
