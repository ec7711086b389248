"""The stability radius and the transient growth of a searched pencil, in the user's units."""

import numpy as np

from ..errors import SolverError
from ..results.margins import Margins
from ..spectrum.spectrum import Finding, Spectrum
from .boundary import Boundary
from .flow import START, Curve
from .growth import growth
from .radius import Weakest, stability_radius
from .seeds import Seeds

# A frequency below this share of the radius changes the radius by no more than that share.
NEGLIGIBLE = 1e-6


def margins(spectrum: Spectrum, finding: Finding, unit: float) -> Margins:
    """`unit` is that of a change to the pencil. A large one must have been searched for vectors."""
    boundary, report = Boundary.of(spectrum.region, spectrum.unit), finding.report
    seeds = Seeds(finding.operator, boundary)
    weakest = stability_radius(spectrum, finding, seeds.visit)
    try:
        curve, growth_is_bound = growth(spectrum, finding, seeds.best)
    except (SolverError, np.linalg.LinAlgError):
        curve, growth_is_bound = START, True
    curve = Curve(curve.times / (1 if boundary.radius else spectrum.unit), curve.norms)
    line = "the unit circle" if boundary.radius else "the imaginary axis"
    is_decided = report.complete and report.stable is not None
    stable = False if not weakest.radius else True if is_decided else None
    peak, time = (np.inf, np.inf) if stable is False else curve.peak
    radius_is_bound = stable is not False and weakest.is_bound
    growth_is_bound = stable is not False and (growth_is_bound or radius_is_bound or not stable)
    notes = {
        f"unstable: an eigenvalue lies on or beyond {line}": stable is False,
        f"undecided: {report.message}": stable is None,
        "stable": stable,
        f"the radius is only an upper bound, as not all of {line} was resolved": radius_is_bound,
        "the growth is only a lower bound, as its peak was not made sure of": growth_is_bound,
        "the neutral modes are left out": len(report.neutral),
    }
    return Margins(
        stability_radius=weakest.radius * unit,
        frequency=_frequency(boundary, weakest, finding) * spectrum.unit,
        growth=peak,
        time=time,
        stable=stable,
        radius_is_bound=radius_is_bound,
        growth_is_bound=growth_is_bound,
        message="; ".join(note for note, applies in notes.items() if applies),
        times=curve.times,
        curve=curve.norms,
        _comm=finding.operator.layout.comm,
    )


def _frequency(boundary: Boundary, weakest: Weakest, finding: Finding) -> float:
    """It has a sign only for a complex pencil."""
    place = float(boundary.places(weakest.point))
    if abs(place) < NEGLIGIBLE * weakest.radius < np.inf:
        return 0.0
    return place if finding.operator.is_complex else abs(place)
