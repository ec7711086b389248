"""The loop that runs a method. It alone owns the budget, the checkpoints and the verdict."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError, SolverError
from ..options import Options
from ..problem.problem import Problem
from ..problem.structures.base import Change
from ..runtime.monitor import Monitor, Saved
from ..spectrum.spectrum import Finding, Spectrum
from .candidates import CLOSE_RIVAL, Answer, Candidates, survives
from .closed_forms import (
    diagonal_clip,
    hermitian_bound,
    mirror,
    modal_clip,
    schur_clip,
    shift,
    trace_bound,
)
from .context import RADIUS_MARGIN, Iterate, Members, Run, Start, contexts_of
from .ode.fixed import flow_at
from .ode.outer import newton_bisection
from .subspace.method import subspace

# A method runs at most this often, each time from an answer that the search refuted.
MAX_ROUNDS = 8
# A distance within this factor of the lower bound is not worth improving.
NEAR_OPTIMAL = 1 + 3e-4
# A closed form moves the spectrum these multiples of A's instability into the region, in turn,
# since ill-conditioned eigenvalues must go well inside to pass the verdict.
DEPTHS = (0.0, 1e-3, 0.1, 1.0, 4.0, 16.0, 100.0)

Method = Callable[[Members, Start], Run]


def solve(
    problems: Sequence[Problem],
    spectra: Sequence[Spectrum],
    befores: Sequence[Finding],
    options: Options,
    monitor: Monitor,
    saved: Saved | None,
    start: Start | None,
) -> Answer:
    """The nearest Δ that passes the search of every member, or else the least unstable attempt.

    `befores` are the searches of the members' A. The method goes on from a `saved` checkpoint, or
    else from an earlier answer in `start`.
    """
    is_flow, is_modal = options.method == "ode", problems[0].structure.name == "modal"
    if is_modal and len(problems) > 1:
        raise InputError('structure="modal" keeps the eigenvectors of one model, not of a Family')
    loop = Loop(contexts_of(problems, spectra, befores, options), monitor)
    if loop.is_needed and is_modal:
        loop.move_modes()
    elif loop.is_needed:
        loop.minimise(newton_bisection if is_flow else subspace, saved, start)
    return loop.answer()


def flow(
    epsilon: float,
    problem: Problem,
    spectrum: Spectrum,
    before: Finding,
    options: Options,
    monitor: Monitor,
) -> Answer:
    """Where the paper's flow at ‖Δ‖ = ε ends, stable or not."""
    loop = Loop(contexts_of([problem], [spectrum], [before], options), monitor)
    if loop.is_needed:
        loop.last_iterate(partial(flow_at, epsilon))
    return replace(loop.answer(), lower_bound=0.0)


class Loop:
    def __init__(self, members: Members, monitor: Monitor) -> None:
        first = members[0]
        if first.options.method == "ode" and (
            len(members) > 1 or first.options.neutral or first.problem.structure.zero().norm
        ):
            raise InputError(
                'method="ode" takes no Family, no neutral modes and no bounds that exclude 0; '
                "leave the method to its default"
            )
        self._members, self._monitor = members, monitor
        self._candidates = Candidates(members)
        self._origin = self._candidates.best
        self._bound = 0.0 if first.options.neutral else max(trace_bound(m.problem) for m in members)
        self._latest: Iterate | None = None
        self._least_unstable: tuple[float, Iterate | None] = self._candidates.excess, None
        self._interruption: str | None = None
        self._reason = ""

    @property
    def is_needed(self) -> bool:
        """Whether there is a fault to mend, and the searches have found all of it."""
        origin = self._origin
        return not origin.stable and all(finding.report.complete for finding in origin.findings)

    def minimise(self, method: Method, saved: Saved | None, start: Start | None) -> None:
        """Closed forms compete with the subspace method, and with a flow that is cut short."""
        candidates, options = self._candidates, self._members[0].options
        if options.method != "ode":
            self._judge(shift(self._members, self._origin, 0.0, NEAR_OPTIMAL * self._bound))
            self._clip(schur=options.max_condition is None and not (start and start.pairs))
            candidates.search(limit=NEAR_OPTIMAL * self._bound)
        if not candidates.best.stable:
            start = self._start(saved, start)
            self._reason = self._rounds(method, start)
            if start.is_earlier and not (candidates.best.stable or self._interruption):
                self._reason = self._rounds(method, self._origin)
        if self._interruption and self._latest is None and saved is None:
            # No step was taken, but only a checkpoint keeps other problems from resuming here.
            self._monitor.save(Saved(self._origin.changes[0].factors, {}))
        excess, attempt = self._least_unstable
        if attempt and not candidates.best.stable and excess < candidates.excess:
            candidates.judge(attempt)
        if options.method == "ode" and not self._interruption:
            return
        if options.method == "ode" or not candidates.best.stable:
            self._clip(schur=True)
            candidates.search()
        self._last_resorts()

    def move_modes(self) -> None:
        first = self._members[0]
        for depth in DEPTHS:
            if self._candidates.judge(modal_clip(first, depth * first.violation)).stable:
                return
        self._reason = "the eigenvectors are too nearly parallel to be kept"

    def last_iterate(self, method: Method) -> None:
        """Make its end the answer. It runs again if it missed unstable eigenvalues."""
        answer, target = self._origin, self._members[0].target
        for _ in range(MAX_ROUNDS):
            self._reason = self._record(method(self._members, answer))
            if self._latest is None:
                return
            self._candidates.best = answer = self._candidates.judge(self._latest)
            report, tracked = answer.findings[0].report, self._latest.pairs[0].values
            missed = len(report.eigenvalues) > np.sum(target.excess(tracked) > 0)
            if self._interruption or not (report.complete and missed):
                self._candidates.best = replace(answer, converged=not self._reason)
                return

    def answer(self) -> Answer:
        best, members = self._candidates.best, self._members
        bounds = [self._bound]
        if best.stable and not members[0].options.neutral:
            bounds += [hermitian_bound(member, best.changes[0].factors) for member in members]
        return replace(
            best,
            pairs=self._moved(best),
            converged=best.converged or (best.stable and not self._reason),
            reason="" if self._interruption else self._reason,
            interruption=self._interruption,
            lower_bound=max(bounds),
            limiting=self._limiting(best),
        )

    def _rounds(self, method: Method, start: Start) -> str:
        """Run the method, and again from each answer that it can mend. Returns why it stopped."""
        candidates, members = self._candidates, self._members
        doubted: list[Iterate] = []
        enough = 0.0  # An answer within this distance is as good as one at which a round converged.
        for _ in range(MAX_ROUNDS):
            try:
                reason = self._record(method(members, start))
            except SolverError as error:
                reason = str(error)
            if (refuted := candidates.search(mend=not self._interruption)) is None:
                break
            # The other iterates of that round probably miss the same eigenvalue. But if the fault
            # is a thin margin, the further ones have more, and stay as rivals of the next round.
            is_thin = all(finding.report.stable is None for finding in refuted.findings)
            safe = CLOSE_RIVAL * refuted.changes[0].norm if is_thin else np.inf
            enough = safe if is_thin and not reason else enough
            sound = [c for c in candidates.waiting if survives(c, refuted.source, safe)]
            doubted += [other for other in candidates.waiting if other not in sound]
            candidates.waiting = sound
            start = replace(refuted, is_refuted=bool(refuted.pairs))
            members = _corrected(members, refuted)
            reason = "" if refuted.stable else f"the search refuted {MAX_ROUNDS} answers in a row"
        for other in [] if not reason and candidates.best.stable else doubted:
            candidates.keep(other)
        candidates.search()
        if candidates.distance < enough:
            return ""
        return reason if reason or candidates.best.stable else "no answer passed the search"

    def _record(self, run: Run) -> str:
        """Record what a method yields until it ends or must end, and return why it did."""
        candidates, monitor = self._candidates, self._monitor
        while self._interruption is None:
            try:
                iterate = next(run)
            except StopIteration as end:
                return end.value
            if iterate is not None:
                self._note(iterate)
                candidates.search(limit=NEAR_OPTIMAL * self._bound)
                if candidates.distance < NEAR_OPTIMAL * self._bound:
                    return ""
            self._interruption = monitor.reason_to_stop()
            if self._latest and (self._interruption or (iterate and monitor.is_due())):
                self._save(self._latest)
            if iterate is not None:
                monitor.announce()
        return self._interruption

    def _note(self, iterate: Iterate) -> None:
        if iterate.candidate:
            self._candidates.keep(iterate)
        problem, self._latest = self._members[0].problem, iterate
        values = np.concatenate([pair.values for pair in iterate.pairs])
        excess, functional = problem.region.worst(values), iterate.functional
        if iterate.change.norm and not iterate.candidate and excess < self._least_unstable[0]:
            self._least_unstable = max(excess, -np.finfo(float).tiny), iterate
        if functional is None:
            functional = float(np.sum(problem.region.excess(values).clip(0) ** 2) / 2)
        unit = problem.structure.unit
        self._monitor.record(iterate.phase or "", iterate.change, functional, values, unit)

    def _judge(self, iterates: Iterable[Iterate]) -> None:
        for iterate in iterates:
            self._candidates.judge(iterate)

    def _clip(self, schur: bool) -> None:
        """These put eigenvalues on the boundary, so they have no stability radius."""
        first = self._members[0]
        if len(self._members) == 1 and not first.radius:
            exact = [] if first.options.neutral else diagonal_clip(first)
            for iterate in [*exact, *(schur_clip(first) if schur else ())]:
                self._bound = max(self._bound, 0.0 if first.options.neutral else iterate.bound)
                self._candidates.keep(iterate)

    def _last_resorts(self) -> None:
        """Never end further away than a shift of A, nor unstable where a formula is stable."""
        candidates, members, attempt = self._candidates, self._members, self._candidates.best
        if attempt.stable and not (members[0].options.max_condition or members[0].radius):
            self._judge(shift(members, self._origin, 0.0, candidates.distance))
        for depth in np.multiply(DEPTHS, members[0].violation):
            for base in dict.fromkeys([attempt, self._origin]) if not attempt.stable else ():
                self._judge(shift(members, base, depth, candidates.distance))
            if len(members) == 1 and not candidates.best.stable:
                self._judge(mirror(members[0], depth))
            if candidates.best.stable:
                return

    def _moved(self, answer: Answer) -> tuple:
        """Each member's group. A formula has none, so those nearest the boundary stand for it."""
        if not (answer.stable and answer.source):
            return (None,) * len(self._members)
        return answer.pairs or tuple(
            member.without_neutral(
                member.tracking.select(
                    finding,
                    member.problem.region,
                    len(member.before.report.eigenvalues) if finding.pair is None else 0,
                    0.0,
                )
            )
            for member, finding in zip(self._members, answer.findings, strict=True)
        )

    def _limiting(self, answer: Answer) -> tuple[int, ...]:
        """The members that are not stable; or those that hold the method back; or the worst."""
        reports, region = [f.report for f in answer.findings], self._members[0].problem.region
        if unstable := tuple(i for i, report in enumerate(reports) if not report.stable):
            return unstable
        if answer.source is None or answer.source.limiting:
            return answer.source.limiting if answer.source else ()
        return (int(np.argmax([region.worst(report.computed) for report in reports])),)

    def _start(self, saved: Saved | None, earlier: Start | None) -> Start:
        if saved is not None and saved.best is not None:
            best, notes = Change(saved.best, None, saved.distance), (saved.condition, saved.formula)
            self._candidates.keep(Iterate(None, best, (), True, None, *notes, exact=True))
        if saved is not None:
            # A checkpoint of the first format has no state, and counts as an earlier result.
            current = (Change(saved.current, None, np.nan),)
            earlier = Start(current, state=saved.state, is_earlier=not saved.state)
        if earlier is None or not earlier.changes[0].factors.rank:
            return self._origin
        factors = earlier.changes[0].factors
        changes = tuple(member.problem.structure.project(factors) for member in self._members)
        return replace(earlier, changes=changes)

    def _save(self, latest: Iterate) -> None:
        saved, best = Saved(latest.change.factors, latest.state), self._candidates.best
        verified = [best.source] if best.stable and best.source else []
        if rivals := verified + self._candidates.waiting[:1]:
            nearest = min(rivals, key=lambda iterate: iterate.change.norm)
            saved = replace(saved, best=nearest.change.factors, distance=nearest.change.norm)
            saved = replace(saved, condition=nearest.condition, formula=nearest.formula)
        self._monitor.save(saved)


def _corrected(members: Members, refuted: Answer) -> Members:
    """With a margin beyond the search's doubt, and with radii that make up for the misjudged."""
    first, doubt = members[0], max(finding.doubt for finding in refuted.findings)
    if doubt:
        margin = np.clip(16 * doubt, 10 * first.margin, 100 * first.margin)
        margin = min(margin, first.violation, first.problem.region.inradius / 4)
        members = [replace(member, margin=margin) for member in members]
    if not refuted.stability_radius:
        return members
    asked, corrected = RADIUS_MARGIN * (first.options.stability_radius or 0.0), []
    for member, (radius, point) in zip(members, refuted.radii, strict=True):
        factor = np.clip(asked / radius, 0.5 if radius == refuted.stability_radius else 1, 2)
        weakest = point if radius < asked else None
        corrected.append(replace(member, radius=factor * member.radius, weakest=weakest))
    return corrected
