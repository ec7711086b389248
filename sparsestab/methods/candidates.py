"""The iterates that a method believes stable, and the searches that decide which is the answer."""

import contextlib
import logging
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.radius import stability_radius
from ..errors import SolverError
from ..problem.structures.base import Change
from ..spectrum.spectrum import Finding
from .context import Iterate, Members, Start

log = logging.getLogger("sparsestab")

# Beside the nearest candidate, others are kept in case it fails, up to this many bytes a rank.
RESERVE_BYTES = 2e8
# An answer with more than this multiple of the radius asked for is further away than it need be.
SPARE_RADIUS = 1.05
# After a candidate fails, the next to be searched is further away by this share at least.
RETREAT = 0.005
# A wider margin costs about this factor of the distance.
CLOSE_RIVAL = 1.02


@dataclass(frozen=True, eq=False)
class Answer(Start):
    """Each member's Δ and the search of its A + Δ.

    `radii` has each one's stability radius and where it is attained, if a radius was asked for.
    It `is_unconfirmed` if one that would do is only an upper bound.
    `reason` says why a method stopped short, and `interruption` names a budget or a signal.
    """

    stable: bool = False
    source: Iterate | None = None
    radii: tuple[tuple[float, complex], ...] = ()
    is_unconfirmed: bool = False
    converged: bool = False
    reason: str = ""
    interruption: str | None = None
    lower_bound: float = 0.0
    limiting: tuple[int, ...] = ()

    @property
    def condition(self) -> float | None:
        return self.source.condition if self.source else None

    @property
    def formula(self) -> str | None:
        return self.source.formula if self.source else None

    @property
    def stability_radius(self) -> float | None:
        return min((radius for radius, _ in self.radii), default=None)


class Candidates:
    """`best` is the nearest answer that a search found stable, or else the least unstable."""

    def __init__(self, members: Members) -> None:
        self._members, self._layout = members, members[0].problem.layout
        zeros = tuple(member.problem.structure.zero() for member in members)
        self.waiting: list[Iterate] = []
        if zeros[0].norm:  # Bounds that exclude 0 leave A itself no candidate.
            self.best = self._searched(Iterate(None, zeros[0], (), True))
        else:
            self.best = self._answer(zeros, tuple(member.before for member in members), None)

    @property
    def distance(self) -> float:
        return self.best.changes[0].norm if self.best.stable else np.inf

    @property
    def excess(self) -> float:
        return self._shortfall(self.best)[0]

    def changes(self, first: Change) -> tuple[Change, ...]:
        """Each member's Δ, from that of the first."""
        if not first.is_factored:
            return (first,) * len(self._members)
        return tuple(member.problem.structure.project(first.factors) for member in self._members)

    def keep(self, iterate: Iterate) -> None:
        """Without the entries of Δ, which take much memory and follow from its factors."""
        light = replace(iterate, change=replace(iterate.change, entries=None))
        kept = sorted([*self.waiting, light], key=lambda other: other.change.norm)
        rows = self._layout.n / self._layout.comm.size

        def size(other: Iterate) -> float:
            return 16 * rows * (other.change.factors.rank + sum(map(len, other.pairs)))

        while sum(map(size, kept)) > RESERVE_BYTES:
            # Each failed search doubles the way back, so the logarithms of those ways stay even.
            norms = np.array([other.change.norm for other in kept])
            ways = np.log(norms - (1 - RETREAT) * norms[0] + np.finfo(float).tiny)
            if not (spare := [i for i in range(1, len(kept) - 1) if not kept[i].formula]):
                break
            del kept[min(spare, key=lambda i: ways[i + 1] - ways[i - 1])]
        self.waiting = kept

    def search(self, mend: bool = False, limit: float = np.inf) -> Answer | None:
        """Search those within `limit`, the nearest first, until one passes.

        With `mend`, stop at one that another round of the method may improve on, and return it.
        """
        retreat = RETREAT
        while self.waiting and self.waiting[0].change.norm < min(limit, self.distance):
            candidate = self.waiting.pop(0)
            answer = self.judge(candidate)
            if mend and self._can_be_mended(answer, candidate):
                return answer
            if answer.stable:
                break
            # Its near neighbours would fail too, so each failure doubles the way back.
            floor, retreat = (1 + retreat) * candidate.change.norm, 2 * retreat
            further = [c for c in self.waiting[:-1] if survives(c, candidate, floor)]
            self.waiting = further + self.waiting[-1:]
        return None

    def judge(self, iterate: Iterate) -> Answer:
        answer = self._searched(iterate)
        if answer.stable:
            better = iterate.change.norm < self.distance
        else:
            self.say("the answer does not hold: %s", _fault(answer))
            better = not self.best.stable and self._shortfall(answer) < self._shortfall(self.best)
        self.best = answer if better else self.best
        return answer

    def say(self, *message: object) -> None:
        if self._layout.comm.rank == 0:
            log.info(*message)

    def _searched(self, iterate: Iterate) -> Answer:
        self.say("searching the spectrum of the answer")
        changes, findings = self.changes(iterate.change), []
        for member in self._members:
            member.tracking.release()  # The search's LU is the peak of a run's memory.
        for index, (member, change) in enumerate(zip(self._members, changes, strict=True)):
            hint = None
            with contextlib.suppress(SolverError):
                if iterate.pairs and len(iterate.pairs[index]):
                    hint = iterate.pairs[index].orthonormal()
            B = member.problem.perturbed(change)
            findings.append(member.spectrum.search(B, hint, vectors=True))
        return self._answer(changes, tuple(findings), iterate)

    def _answer(
        self, changes: tuple[Change, ...], findings: tuple[Finding, ...], source: Iterate | None
    ) -> Answer:
        asked, radii = self._members[0].options.stability_radius, []
        stable, is_open = all(finding.report.stable for finding in findings), False
        for member, finding in zip(self._members, findings, strict=True) if asked else ():
            weakest = stability_radius(member.spectrum, finding) if stable else None
            radii.append((weakest.radius, weakest.point) if weakest else (0.0, 0j))
            is_open |= bool(weakest and weakest.is_bound and weakest.radius >= (asked or 0))
        stable = stable and not is_open and all(radius >= (asked or 0) for radius, _ in radii)
        pairs, state = (source.pairs, source.state) if source else ((), {})
        return Answer(changes, findings, pairs, state, stable, source, tuple(radii), is_open)

    def _can_be_mended(self, answer: Answer, candidate: Iterate) -> bool:
        """Whether the method missed an eigenvalue, misjudged the radius or the margin."""
        reports = [finding.report for finding in answer.findings]
        if (
            candidate.formula
            or answer.is_unconfirmed
            or not all(report.complete for report in reports)
        ):
            return False
        if radius := answer.stability_radius:
            asked = self._members[0].options.stability_radius or 0.0
            return not answer.stable or (radius > SPARE_RADIUS * asked and not candidate.exact)
        # An undecided iterate with a certificate is too sensitive, and an earlier one may do.
        size = candidate.change.norm
        rivals = [c.change.norm for c in self.waiting if c.change.norm >= (1 + RETREAT) * size]
        has_rival = min([*rivals, self.distance]) < CLOSE_RIVAL * size
        thin = any(report.stable is None for report in reports)
        thin &= candidate.condition is None or not has_rival
        return not candidate.exact and (any(report.stable is False for report in reports) or thin)

    def _shortfall(self, answer: Answer) -> tuple[float, float]:
        """How far the eigenvalues are outside; or, where they are inside, minus the radius."""
        if radius := answer.stability_radius:
            return 0.0, -radius
        values = np.concatenate([finding.report.computed for finding in answer.findings])
        return self._members[0].problem.region.worst(values) if len(values) else np.inf, 0.0


def survives(other: Iterate, failed: Iterate | None, floor: float) -> bool:
    """Whether it lies beyond `floor`, or comes from a model that cannot share the fault."""
    is_apart = other.formula or (other.exact and not (failed and failed.exact))
    return bool(is_apart) or other.change.norm >= floor


def _fault(answer: Answer) -> str:
    faults = (finding.report.message for finding in answer.findings if not finding.report.stable)
    return next(faults, "its stability radius is too small")
