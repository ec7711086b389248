"""The search for the unstable eigenvalues of a matrix, and the report on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..backends.base import Backend
from ..errors import InputError, SolverError
from ..linalg.deflating import Irregular
from ..problem.pencil import Pencil
from ..problem.regions import Extremes, Region, damping_ratios
from ..results.report import Disc, Report
from .balancing import Balancing
from .bounds import boundary_rows, is_triangular, least_count
from .cover import Cover
from .neutral import Neutral
from .pair import Pair
from .regularity import require_regular
from .search import Search, Stalled, TooMany
from .verdict import Evidence

# Up to this order, LAPACK takes over when probes fail or too many eigenvalues are unstable.
DENSE_LIMIT = 2000
# Up to this order a Krylov space would be the whole space, so every backend uses LAPACK.
KRYLOV_MINIMUM = 48
# Where LAPACK can take over, it is the faster way to more than n²/this eigenvalues, or the second.
DENSE_BREAK_EVEN, DENSE_COUNT = 16_000, 40
# A matrix is balanced if cond(D) exceeds this power of two: with LAPACK to fall back on, and not.
SPREAD_SMALL, SPREAD_LARGE = 20, 8
TOO_STIFF = (
    "the spectrum is too stiff, or too crowded near the boundary, for products with the operator "
    "alone ({cause}). Pass the sparse matrix, which can be factorised"
)


@dataclass(frozen=True, eq=False)
class Finding:
    """A report, in scaled units, and what a method needs beyond it.

    `pair` is None if the matrix was judged whole. `doubt` is the error bound that left the
    verdict open, and `crowded` says that the search stopped at its limit on the count. If the
    search used a `balancing`, the pair and the evidence are those of the balanced matrix.
    """

    operator: Pencil
    report: Report
    hermitian: bool = False
    pair: Pair | None = None
    doubt: float = 0.0
    crowded: bool = False
    balancing: Balancing | None = None

    def own_pair(self) -> Pair | None:
        """The pair in the coordinates of `operator`. It holds the neutral eigenvalues too."""
        return self.balancing.out_of(self.pair) if self.balancing and self.pair else self.pair


class Spectrum:
    """Searches A and the matrices that a method makes from it.

    `unit` is the length, in the user's units, that counts as 1 here.
    """

    def __init__(
        self, A: Pencil, region: Region, backend: Backend, rng: np.random.Generator, unit: float
    ) -> None:
        self.A, self.region, self.backend, self.rng = A, region, backend, rng
        self.unit, options = unit, backend.options
        self._has_solver = False
        centre = 1 / unit if options.region == "disc" else 0.0
        self.neutral = Neutral(options.neutral, centre, options.delta, not A.is_complex)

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
            finding = self._judged(B, hint, vectors, pin)
        except Irregular as error:
            if B.equals(self.A):
                raise InputError(str(error)) from None
            nothing = Evidence.exact(np.zeros(0))
            return Finding(B, self._report(B, nothing, None, f"after the change, {error}", False))
        if finding.report.stable is not False:
            return finding
        message = finding.report.message + boundary_rows(B, self.region, self.unit)
        return replace(finding, report=replace(finding.report, message=message))

    def _judged(self, B: Pencil, hint: Pair | None, vectors: bool, pin: bool) -> Finding:
        if is_triangular(B):
            finding = self._triangular(B)
            n, count = B.layout.n, len(finding.report.eigenvalues)
            if not vectors or finding.report.stable:
                return finding
            if count > self._limit(n) or (self._is_dense(n) and n <= DENSE_LIMIT):
                return replace(finding, hermitian=B.enclosure.hermitian, crowded=n > DENSE_LIMIT)
        balancing = self._balancing_for(B)
        self.backend.store.work_in(balancing)
        if balancing is None:
            return self._search(B, hint, pin)
        try:
            hint = None if hint is None else balancing.into(hint)
        except SolverError:
            hint = None
        found = self._search(balancing.operator(B), hint, pin)
        report = balancing.restored(found.report)
        hermitian = found.hermitian and not balancing.spread
        return replace(found, operator=B, report=report, hermitian=hermitian, balancing=balancing)

    @cached_property
    def _balancing(self) -> Balancing | None:
        small = self.A.layout.n <= DENSE_LIMIT
        return Balancing.of(self.A, self.region, SPREAD_SMALL if small else SPREAD_LARGE)

    def _balancing_for(self, B: Pencil) -> Balancing | None:
        """An answer that a user can put to LAPACK must hold there, so it gets no similarity."""
        balancing = self._balancing
        if balancing is not None and B.layout.n <= DENSE_LIMIT and not B.equals(self.A):
            balancing = balancing.without_similarity
        return balancing and balancing.serving(B)

    def _search(self, B: Pencil, hint: Pair | None, pin: bool) -> Finding:
        n = B.layout.n
        if n > DENSE_LIMIT and not self._is_dense(n):
            return self._sparse(B, hint, pin)[0]
        if not self._is_dense(n) and (hint is None or len(hint) <= 2 * self._limit(n)):
            finding, pinned = self._sparse(B, hint, False)
            report = finding.report
            if (
                report.complete
                and report.stable is not None
                and pinned
                and report.horizon == np.inf
            ):
                return finding
        if B.E is None:
            evidence = B.layout.comm.shared(Evidence.of_dense, B.to_dense())
        else:
            evidence = Evidence.of_pair(B, Pair(B.layout, *B.finite_part()))
        finding = self._finding(B, evidence)
        if finding.hermitian and not finding.doubt and not self._is_enclosed(B):
            count = int(np.sum(self.region.excess(evidence.values) > 0))
            return replace(finding, report=replace(finding.report, inertia=count))
        return finding

    def _is_dense(self, n: int) -> bool:
        return self.backend.name == "dense" or n <= KRYLOV_MINIMUM

    def _is_enclosed(self, B: Pencil) -> bool:
        rectangle, _, radius, horizon = B.enclosure
        return horizon == np.inf and self.region.holds(rectangle, radius)

    def _limit(self, n: int) -> int:
        limit = self.backend.options.max_unstable or n
        if n > DENSE_LIMIT:
            return limit
        return min(limit, max(n * n // DENSE_BREAK_EVEN, DENSE_COUNT), n // 4)

    def _triangular(self, B: Pencil) -> Finding:
        diagonal = B.sparse.diagonal()
        if B.layout.n > DENSE_LIMIT and len(diagonal):
            kept = (excess := self.region.excess(diagonal)) > 0
            for measure in (excess, diagonal.real, abs(diagonal), -damping_ratios(diagonal)):
                kept[np.argsort(-measure)[: self.neutral.count + 1]] = True
            diagonal = diagonal[kept]
        report = self._finding(B, Evidence.exact(B.layout.gather(diagonal)), exact=True).report
        return Finding(B, replace(report, message=f"{report.message}; the matrix is triangular"))

    def _sparse(self, B: Pencil, hint: Pair | None, pin: bool) -> tuple[Finding, bool]:
        """The finding, and whether no doubt remains about an abscissa that was sought."""
        region, limit = self.region, self._limit(B.layout.n)
        bounded, cover = region.inradius < np.inf, Cover.of(B.enclosure.rectangle, region, False)
        search, obstacle, inertia = (
            Search(B, self.backend, self.rng, bounded, self.neutral),
            None,
            None,
        )
        if not self._has_solver:
            stiffness, self._has_solver = 1.0 if cover.done else B.norm / cover.extent, True
            self.backend.choose_solver(B, stiffness, bounded and not cover.done)
        if B.enclosure.hermitian and not self._is_enclosed(B):
            inertia = self._inertia(B)
        least = max(
            (least_count(B, region) if inertia is None else inertia) - self.neutral.count, 0
        )
        try:
            require_regular(B, self.backend)
            if least > limit:
                raise TooMany(f"more than {limit} eigenvalues lie {region.beyond}")
            if hint is not None:
                search.start_from(hint, region)
            search.collect(region, limit, inertia)
        except SolverError as error:
            if isinstance(error, Irregular) and B.layout.n > DENSE_LIMIT:
                raise
            obstacle = error
        shifted = {probe.shift: probe for probe in search.probes if probe.shift is not None}
        crowded = isinstance(obstacle, TooMany)
        pinned = not (obstacle and pin)
        if (crowded and pin) or not (obstacle or region.is_settled_by(search.values)):
            pinned = search.pin_extremes(region)
        if not obstacle and inertia not in (None, search.count(region, exempt=True)):
            text = f"inertia counts {inertia} unstable eigenvalues, the search another number"
            obstacle, least = SolverError(text), 0
        evidence = Evidence.of_pair(B, search.pair)
        finding = self._finding(B, evidence, obstacle, least if obstacle else 0)
        if isinstance(obstacle, Stalled) and B.is_matrix_free and B.layout.n > DENSE_LIMIT:
            raise InputError(TOO_STIFF.format(cause=obstacle))
        note = "" if pinned else "; an eigenvalue may lie further out than those reported"
        if (horizon := search.horizon()) < np.inf:
            note += f"; only eigenvalues up to |λ| = {horizon * self.unit:.2g} were sought"
        report = replace(
            finding.report,
            message=finding.report.message + note,
            horizon=horizon,
            **self._within_enclosure(B, region.extremes(finding.report.computed))._asdict(),
            region=cover.hull,
            discs=tuple(Disc(shift, probe.radius()) for shift, probe in shifted.items()),
            inertia=inertia,
        )
        return replace(finding, report=report, pair=search.pair, crowded=crowded), pinned

    def _inertia(self, B: Pencil) -> int | None:
        """The count outside the region for Hermitian B, if only its upper end sticks out."""
        low, high = self.region.interval
        return None if B.enclosure.rectangle[0] < low else self.backend.count_above(B, high)

    def _within_enclosure(self, B: Pencil, found: Extremes) -> Extremes:
        """Where the enclosure decides, it also bounds what ill-conditioning has thrown out."""
        if not self._is_enclosed(B):
            return found
        (_, right, _, _), bounded = B.enclosure.rectangle, self.region.inradius < np.inf
        abscissa = (np.minimum if bounded else np.fmin)(found.abscissa, right)
        radius = (np.fmin if bounded else np.minimum)(found.radius, B.enclosure.radius)
        return Extremes(float(abscissa), float(radius), found.damping)

    def _finding(
        self,
        B: Pencil,
        evidence: Evidence,
        obstacle: Exception | None = None,
        least: int = 0,
        exact: bool = False,
    ) -> Finding:
        """`least` is a number of unstable eigenvalues that is known without computing them."""
        if not exact and self._is_enclosed(B):
            message = f"by the Hermitian part or Gershgorin's discs, {self._counted(0)}"
            report = self._report(B, evidence, True, message, True)
            extremes = self._within_enclosure(B, Extremes.of(evidence.values))._asdict()
            report = replace(report, eigenvalues=report.eigenvalues[:0], **extremes)
            return Finding(B, report, B.enclosure.hermitian)
        shared, every = B.layout.comm.shared, evidence
        chosen = self.neutral.among(every.values, every.errors)
        exempt, evidence = every.picked(chosen), every.picked(~chosen)
        found = int(np.sum(self.region.excess(evidence.values) > 0))
        stable, doubt = shared(evidence.judge, self.region)
        message = self._counted(max(found, least))
        if stable is False or least:
            stable = False
            if obstacle:
                message = f"at least {message}; the search stopped because {obstacle}"
        elif obstacle:
            stable, message = None, f"what lies {self.region.beyond} was not covered: {obstacle}"
        elif stable is None:
            message = "the error bound of an eigenvalue reaches across the boundary of the region"
        elif doubt := shared(self.neutral.doubt, exempt):
            stable, message = None, "the error bound of a neutral eigenvalue reaches beyond delta"
        if count := len(exempt.values):
            message += f"; {count} neutral {'one is' if count == 1 else 'ones are'} exempt"
        if not stable:
            message += self.neutral.advice(every.values, every.errors)
        report = self._report(B, evidence, stable, message, not obstacle)
        hermitian = not exact and B.enclosure.hermitian
        return Finding(B, replace(report, neutral=exempt.values), hermitian, None, doubt)

    def _report(
        self, B: Pencil, evidence: Evidence, stable: bool | None, message: str, complete: bool
    ) -> Report:
        order = np.argsort(-self.region.excess(evidence.values), kind="stable")
        values = evidence.values[order]
        abscissa, radius, damping = Extremes.of(values)
        return Report(
            stable=stable,
            abscissa=abscissa,
            radius=radius,
            damping=damping,
            eigenvalues=values[self.region.excess(values) > 0],
            message=message,
            complete=complete,
            computed=values,
            residuals=evidence.residuals[order],
            conditions=evidence.conditions[order],
            errors=evidence.errors[order],
            delta=self.backend.options.delta,
            n=B.layout.n,
        )

    def _counted(self, count: int) -> str:
        noun = "eigenvalue lies" if count <= 1 else "eigenvalues lie"
        return f"{count or 'no'} {noun} {self.region.beyond}"
