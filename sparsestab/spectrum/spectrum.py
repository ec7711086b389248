"""The search for the unstable eigenvalues of a matrix, by LAPACK or by probes."""

import contextlib
import logging
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..backends.base import Backend
from ..errors import InputError, SolverError
from ..linalg import EPS
from ..linalg.deflating import is_solvable
from ..problem.pencil import REACH, Pencil
from ..problem.regions import Region, damping_ratios
from ..problem.scaling import Scaling, scaling_of
from ..results.report import Disc
from .balancing import Balancing
from .beyond import Look, with_far_eigenvalues
from .bounds import boundary_rows, is_dissipative, is_triangular, least_count
from .cover import Cover
from .finding import Finding, enclosed, is_enclosed, judged, report_on, within_enclosure
from .neutral import Neutral
from .pair import Pair
from .probe import BASIS
from .regularity import Irregular, require_regular
from .search import Search, Stalled, TooMany
from .tracker import Tracker
from .verdict import ISOLATED, OUTWARD_SAFETY, Evidence

__all__ = ["DENSE_LIMIT", "Finding", "Spectrum"]
log = logging.getLogger("sparsestab")

# Up to this order, LAPACK takes over when probes fail or too many eigenvalues are unstable.
DENSE_LIMIT = 2000
TOO_STIFF = (
    "the spectrum is too stiff, or too crowded near the boundary, for products with the operator "
    "alone ({cause}). Pass the sparse matrix, which can be factorised"
)


class Spectrum:
    """Searches A and the matrices that a method makes from it.

    `unit` is the length, in the user's units, that counts as 1 here.
    """

    def __init__(
        self, A: Pencil, region: Region, backend: Backend, rng: np.random.Generator, unit: float
    ) -> None:
        self.A, self.region, self.backend, self.rng = A, region, backend, rng
        self.unit, options = unit, backend.options
        centre = 1 / unit if options.region == "disc" else 0.0
        self.neutral = Neutral(options.neutral, centre, options.delta, not A.is_complex)
        self._has_solver = False
        self._balancings: dict[bool, Balancing] = {}

    def within(self, region: Region) -> "Spectrum":
        """The same searches for another region. The neutral eigenvalues stay the same."""
        other = Spectrum(self.A, region, self.backend, self.rng, self.unit)
        other._has_solver = self._has_solver
        return other

    def search(
        self, B: Pencil, hint: Pair | None = None, *, vectors: bool = False, pin: bool = True
    ) -> Finding:
        """Judge B afresh. `hint` saves work but is not believed.

        `vectors` asks for the pair even where the verdict needs none, and `pin` for the abscissa
        even where there are too many unstable eigenvalues to collect.
        """
        try:
            finding = self._triangular(B, vectors) or self._in_coordinates(B, hint, vectors, pin)
        except Irregular as error:
            if B.equals(self.A):
                raise InputError(str(error)) from None
            nothing, message = Evidence.exact(np.zeros(0)), f"after the change, {error}"
            report = report_on(B, nothing, self.region, None, message, self.neutral.delta)
            return Finding(B, replace(report, complete=False))
        if finding.report.stable is not False:
            return finding
        return finding.reporting(boundary_rows(B, self.region, self.unit))

    def _in_coordinates(self, B: Pencil, hint: Pair | None, vectors: bool, pin: bool) -> Finding:
        """Vectors need coordinates that they can leave, and a hint needs some that suit it.

        If less than the whole balancing leaves the verdict open, the whole has the last word.
        """
        balancing = wanted = self._balancing(partial=vectors)
        with contextlib.suppress(SolverError):
            if hint and wanted.spread and self._serving(B, wanted) is wanted:
                balancing = wanted.best_for(B, wanted.into(hint)) or wanted.without_similarity
        finding = self._balanced(B, balancing, hint, pin)
        report = finding.report
        is_open = report.stable is None or (report.stable and B.equals(self.A))
        if is_open and (wanted.partial or balancing is not wanted):
            whole = self._balancing(partial=False)
            if whole.spread > balancing.spread and self._serving(B, whole) is whole:
                return replace(finding, report=self._balanced(B, whole, None, pin).report)
        return self._with_far_pair(finding) if finding.has_far else finding

    def _with_far_pair(self, finding: Finding) -> Finding:
        """In coordinates for its largest unstable eigenvalues, which lie beyond its pair."""
        B, largest = finding.operator, float(abs(finding.report.eigenvalues).max())
        balancing = Balancing.of(B, scaling_of(B.sparse, B.E, self.region, largest), self.region)
        self.backend.store.work_in(balancing)
        if finding.pair is None:
            return replace(finding, balancing=balancing)
        search = self._prober(balancing.operator(B), largest / REACH)
        with contextlib.suppress(SolverError):
            search.collect(self.region, self._limit(B.layout.n))
        return replace(finding, balancing=balancing, pair=search.pair)

    def _prober(self, B: Pencil, inner: float = 0.0) -> Search:
        return Search(B, self.backend, self.rng, self.region.inradius < np.inf, self.neutral, inner)

    @cached_property
    def _scaling(self) -> Scaling | None:
        return None if self.A.is_matrix_free else scaling_of(self.A.sparse, self.A.E, self.region)

    def _balancing(self, partial: bool) -> Balancing:
        if partial not in self._balancings:
            region = self.region if partial else None
            self._balancings[partial] = Balancing.of(self.A, self._scaling, region)
        return self._balancings[partial]

    def _serving(self, B: Pencil, balancing: Balancing) -> Balancing | None:
        """An answer that a user can put to LAPACK must hold there, so it gets no similarity."""
        if balancing.spread and B.layout.n <= DENSE_LIMIT and not B.equals(self.A):
            balancing = balancing.without_similarity
        return balancing.serving(B)

    def _balanced(self, B: Pencil, wanted: Balancing, hint: Pair | None, pin: bool) -> Finding:
        balancing = self._serving(B, wanted)
        self.backend.store.work_in(balancing)
        if balancing is None:
            return self._search(B, hint, pin)
        try:
            hint = None if hint is None else balancing.into(hint)
        except SolverError:
            hint = None
        found = self._search(balancing.operator(B), hint, pin)
        report = balancing.restored(found.report, B)
        hermitian = found.hermitian and not balancing.spread
        return replace(found, operator=B, report=report, hermitian=hermitian, balancing=balancing)

    def _search(self, B: Pencil, hint: Pair | None, pin: bool) -> Finding:
        n = B.layout.n
        if self._is_dense(n) or (n <= DENSE_LIMIT and hint and len(hint) > 2 * self._limit(n)):
            require_regular(B, self.backend)
            return self._dense(B)
        finding, pinned = self._sparse(B, hint, pin and n > DENSE_LIMIT)
        if n > DENSE_LIMIT or (pinned and _is_final(B, finding, hint is not None)):
            return finding
        if B.layout.comm.rank == 0:
            log.info("computing all %d eigenvalues by LAPACK", n)
        return self._dense(B)

    def _is_dense(self, n: int) -> bool:
        """One probe of so small a matrix would span the whole space."""
        return self.backend.name == "dense" or n <= BASIS

    def _limit(self, n: int) -> int:
        """LAPACK costs n³ and probes n·k. They break even at k = n/8 where n is at the limit."""
        limit = self.backend.options.max_unstable or n
        return limit if n > DENSE_LIMIT else min(limit, max(n * n // (8 * DENSE_LIMIT), 40), n // 4)

    def _triangular(self, B: Pencil, vectors: bool) -> Finding | None:
        """None unless the diagonal settles it, and probes have no vectors to add."""
        if not is_triangular(B):
            return None
        n, diagonal = B.layout.n, B.sparse.diagonal()
        if n > DENSE_LIMIT:
            kept = (excess := self.region.excess(diagonal)) > 0
            for measure in (excess, diagonal.real, abs(diagonal), -damping_ratios(diagonal)):
                kept[np.argsort(-measure)[: self.neutral.count + 1]] = True
            diagonal = diagonal[kept]
        finding = judged(B, Evidence.exact(B.layout.gather(diagonal)), self.region, self.neutral)
        finding = finding.reporting("; the matrix is triangular")
        if not vectors or finding.report.stable:
            return finding
        count = len(finding.report.eigenvalues)
        if count > self._limit(n) or (self._is_dense(n) and n <= DENSE_LIMIT):
            return replace(finding, hermitian=B.enclosure.hermitian, crowded=n > DENSE_LIMIT)
        return None

    def _dense(self, B: Pencil) -> Finding:
        def look(band: Pencil, inner: float) -> tuple[Evidence, float]:
            if inner and not B.layout.comm.shared(
                is_solvable, band.shifted_entries(complex(band.rate)).to_dense()
            ):
                raise SolverError("so far out, the pencil is singular to working precision")
            evidence = Evidence.of_pair(band, Pair(B.layout, *band.finite_part(orthonormal=False)))
            return evidence, band.reach if B.enclosure.radius >= band.reach else np.inf

        if B.E is None:
            evidence, reached = B.layout.comm.shared(Evidence.of_dense, B.to_dense()), np.inf
        else:
            evidence, reached = look(B, 0.0)
        finding = self._finding(B, evidence, reached, look)
        if finding.hermitian and not finding.doubt and not is_enclosed(B, self.region):
            outside = np.append(finding.report.computed, finding.report.neutral)
            return finding.reporting(inertia=int(np.sum(self.region.excess(outside) > 0)))
        return finding

    def _sparse(self, B: Pencil, hint: Pair | None, pin: bool) -> tuple[Finding, bool]:
        """The finding, and whether no doubt remains about an abscissa that was sought."""
        region, limit = self.region, self._limit(B.layout.n)
        bounded, cover = region.inradius < np.inf, Cover.of(B.enclosure.rectangle, region, False)
        if not self._has_solver:
            stiffness, self._has_solver = 1.0 if cover.done else B.norm / cover.extent, True
            self.backend.choose_solver(B, stiffness, bounded and not cover.done)
        search, obstacle = self._prober(B), None
        inertia = self._inertia(B)
        least = (least_count(B, region) if inertia is None else inertia) - self.neutral.count
        try:
            require_regular(B, self.backend)
            if least > limit:
                raise TooMany(f"more than {limit} eigenvalues lie {region.beyond}")
            if hint is not None:
                search.start_from(hint, region)
            search.collect(region, limit, inertia)
        except Irregular:
            raise
        except SolverError as error:
            obstacle = error
        if isinstance(obstacle, Stalled) and B.is_matrix_free and B.layout.n > DENSE_LIMIT:
            raise InputError(TOO_STIFF.format(cause=obstacle))
        shifted = {probe.shift: probe for probe in search.probes if probe.shift is not None}
        crowded, pinned, sought = isinstance(obstacle, TooMany), not (obstacle and pin), region
        if (crowded and pin) or not (obstacle or region.is_settled_by(search.values)):
            pinned = search.pin_extremes(region)
            sought = search.holding(region) if len(search.values) and not crowded else region
        if not obstacle and inertia not in (None, search.count(region, exempt=True)):
            text = f"inertia counts {inertia} unstable eigenvalues, the search another number"
            obstacle, least = SolverError(text), 0

        def look(band: Pencil, inner: float) -> tuple[Evidence, float]:
            far = self._prober(band, inner)
            with contextlib.suppress(SolverError):
                far.collect(sought, limit)
            return Evidence.of_pair(band, far.pair), far.horizon(sought)

        evidence, reached = Evidence.of_pair(B, search.pair), search.horizon(sought)
        finding = self._finding(B, evidence, reached, look, obstacle, max(least, 0))
        outside = region.excess(search.pair.values) > 0
        is_large_pencil = B.E is not None and B.layout.n > DENSE_LIMIT
        if is_large_pencil and finding.doubt and outside.any() and not obstacle:
            # Residuals that pass beside a stiff ‖B‖ can be all of the doubt about a slow mode.
            with contextlib.suppress(SolverError):
                doubted = search.pair.restricted(outside)
                refined = Evidence.of_pair(B, Tracker(self.backend).follow(B, doubted, 0.0))
                if (again := self._finding(B, refined, reached, look)).report.stable is False:
                    finding = again
        pinned |= not obstacle and region.is_settled_by(finding.report.computed)
        finding = finding.reporting(
            "" if pinned else "; an eigenvalue may lie further out than those reported",
            **within_enclosure(B, region, region.extremes(finding.report.computed))._asdict(),
            region=cover.hull,
            discs=tuple(Disc(shift, probe.radius()) for shift, probe in shifted.items()),
            inertia=inertia,
        )
        return replace(finding, pair=search.pair, crowded=crowded), pinned

    def _inertia(self, B: Pencil) -> int | None:
        """The count outside the region for Hermitian B, if only its upper end sticks out."""
        (low, high), (rectangle, hermitian, _, _) = self.region.interval, B.enclosure
        if not hermitian or B.E is not None or is_enclosed(B, self.region) or rectangle[0] < low:
            return None
        return self.backend.count_above(B, high)

    def _finding(
        self,
        B: Pencil,
        evidence: Evidence,
        horizon: float,
        look: Look,
        obstacle: Exception | None = None,
        least: int = 0,
    ) -> Finding:
        region = self.region
        if not obstacle:
            evidence, horizon = with_far_eigenvalues(
                B, evidence, horizon, region, look, self.backend
            )
        if is_enclosed(B, region):
            proof = "the Hermitian part or Gershgorin's discs"
            return enclosed(B, evidence, region, self.neutral.delta, proof)
        finding = judged(B, evidence, region, self.neutral, obstacle, least if obstacle else 0)
        if obstacle and finding.report.stable is None and is_dissipative(B, region, self.backend):
            return enclosed(B, evidence, region, self.neutral.delta, "the Hermitian part's inertia")
        has_far = bool((abs(finding.report.eigenvalues) > B.reach).any())
        finding = replace(finding, hermitian=B.enclosure.hermitian, has_far=has_far)
        note = f"; only eigenvalues up to |λ| = {horizon * self.unit:.2g} were sought"
        return finding.reporting(note * bool(horizon < np.inf), horizon=horizon)


def _is_final(B: Pencil, finding: Finding, is_repair: bool) -> bool:
    """Whether LAPACK could add nothing to what probes found.

    It has the same rounding, so it cannot settle a well-conditioned eigenvalue on the boundary.
    But it does better on a pencil whose entries cancel, where probes cannot order the eigenvalues.
    """
    report = finding.report
    if not report.complete or report.horizon < np.inf:
        return False
    if report.stable is False:
        return True
    if B.E is None or is_repair:
        return finding.doubt <= OUTWARD_SAFETY * EPS * B.norm
    return bool(report.stable and (report.errors[:1] < ISOLATED * abs(report.abscissa)).all())
