"""From the evidence on a pencil to a verdict, and the words for it."""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg import EPS
from ..problem.pencil import Pencil
from ..problem.regions import Extremes, Region
from ..results.report import Report
from .balancing import Balancing
from .neutral import Neutral
from .pair import Pair
from .verdict import Evidence

ILL_CONDITIONED = (
    "The eigenvalues near the boundary are too ill-conditioned for double precision, in a way that "
    "no scaling mends. Pose the model in a basis in which it is nearer to normal, such as that of "
    "its energy, or shift it until its pseudospectrum is stable too"
)


@dataclass(frozen=True, eq=False)
class Finding:
    """A report, in scaled units, and what a method needs beyond it.

    `pair` is None if the matrix was judged whole. `doubt` is the error bound that left the
    verdict open, and `crowded` says that the search stopped at its limit on the count. If the
    search used a `balancing`, the pair and the evidence are those of the balanced matrix.
    `has_far` says that unstable eigenvalues lie beyond the reach of A's scaling. The pair and the
    balancing are then for the largest of them.
    """

    operator: Pencil
    report: Report
    hermitian: bool = False
    pair: Pair | None = None
    doubt: float = 0.0
    crowded: bool = False
    balancing: Balancing | None = None
    has_far: bool = False

    def reporting(self, note: str = "", **fields: object) -> "Finding":
        """With a `note` after the report's message, and other values for its fields."""
        report = replace(self.report, message=self.report.message + note, **fields)  # type: ignore[arg-type]
        return replace(self, report=report)


def is_enclosed(B: Pencil, region: Region) -> bool:
    """Whether the entries alone prove B stable."""
    rectangle, _, radius, horizon = B.enclosure
    return horizon == np.inf and region.holds(rectangle, radius)


def within_enclosure(B: Pencil, region: Region, found: Extremes) -> Extremes:
    """Where the enclosure decides, it also bounds what ill-conditioning has thrown out."""
    if not is_enclosed(B, region):
        return found
    (_, right, _, _), bounded = B.enclosure.rectangle, region.inradius < np.inf
    abscissa = (np.minimum if bounded else np.fmin)(found.abscissa, right)
    radius = (np.fmin if bounded else np.minimum)(found.radius, B.enclosure.radius)
    return Extremes(float(abscissa), float(radius), found.damping)


def enclosed(B: Pencil, evidence: Evidence, region: Region, delta: float, proof: str) -> Finding:
    message = f"by {proof}, {_counted(0, region)}"
    finding = Finding(
        B, report_on(B, evidence, region, True, message, delta), B.enclosure.hermitian
    )
    return finding.reporting(**within_enclosure(B, region, Extremes.of(evidence.values))._asdict())


def judged(
    B: Pencil,
    every: Evidence,
    region: Region,
    neutral: Neutral,
    obstacle: Exception | None = None,
    least: int = 0,
) -> Finding:
    """`least` is a number of unstable eigenvalues that is known without computing them."""
    shared, chosen = B.layout.comm.shared, neutral.among(every.values, every.errors)
    exempt, evidence = every.picked(chosen), every.picked(~chosen)
    stable, doubt = shared(evidence.judge, region)
    message = _counted(max(int(np.sum(region.excess(evidence.values) > 0)), least), region)
    if stable is False or least:
        stable = False
        if obstacle:
            message = f"at least {message}; the search stopped because {obstacle}"
    elif obstacle:
        stable, message = None, f"what lies {region.beyond} was not covered: {obstacle}"
    elif stable is None:
        message = "the error bound of an eigenvalue reaches across the boundary of the region"
        if evidence.conditions[evidence.errors == doubt].max() > EPS**-0.75:
            message += f". {ILL_CONDITIONED}"
    elif doubt := shared(neutral.doubt, exempt):
        stable, message = None, "the error bound of a neutral eigenvalue reaches beyond delta"
    if count := len(exempt.values):
        message += f"; {count} neutral {'one is' if count == 1 else 'ones are'} exempt"
    if not stable:
        message += neutral.advice(every.values, every.errors)
    report = report_on(B, evidence, region, stable, message, neutral.delta)
    return Finding(B, replace(report, neutral=exempt.values, complete=not obstacle), doubt=doubt)


def report_on(
    B: Pencil, evidence: Evidence, region: Region, stable: bool | None, message: str, delta: float
) -> Report:
    """Unless the verdict is "not stable", a value outside the region is there by rounding."""
    evidence = evidence.picked(np.argsort(-region.excess(evidence.values), kind="stable"))
    values = evidence.values
    abscissa, radius, damping = Extremes.of(values)
    return Report(
        stable=stable,
        abscissa=abscissa,
        radius=radius,
        damping=damping,
        eigenvalues=values[(region.excess(values) > 0) & (stable is False)],
        message=message,
        complete=True,
        computed=values,
        residuals=evidence.residuals,
        conditions=evidence.conditions,
        errors=evidence.errors,
        delta=delta,
        n=B.layout.n,
    )


def _counted(count: int, region: Region) -> str:
    return (
        f"{count or 'no'} {'eigenvalue lies' if count <= 1 else 'eigenvalues lie'} {region.beyond}"
    )
