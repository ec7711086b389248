"""The least stable eigenvalues, by a search of a region that is moved inwards past them."""

import contextlib

import numpy as np

from ..errors import SolverError
from ..spectrum.arnoldi import block_arnoldi
from ..spectrum.coordinates import Coordinates
from ..spectrum.pair import CLUSTER
from ..spectrum.spectrum import Finding, Spectrum
from .groups import is_whole

# The most searches, and the factor by which one goes deeper if the last found too few.
SEARCHES, DEEPER = 12, 2.0
# Estimates come from so many factorisations, by this many block steps and one for each wanted.
SHIFTS, STEPS = 2, 5
# An estimate counts if its relative residual is below this.
ROUGH = 0.05
# Excesses that differ by less than this share of the eigenvalue are those of copies.
TIE = 1e-3


def least_stable(spectrum: Spectrum, finding: Finding, count: int) -> tuple[Finding, np.ndarray]:
    """A finding, and its eigenvalues outside the region or else the `count` least stable.

    They come furthest out first, without the neutral ones, and without conjugates if it is real.
    """
    outside = _listed(spectrum, finding, finding.report.eigenvalues)
    if len(outside) >= count or not finding.report.complete:
        return finding, outside
    if is_whole(spectrum, finding):
        return finding, _computed(spectrum, finding)[:count]
    region, B = spectrum.region, finding.operator
    top = region.worst(_computed(spectrum, finding)) if len(finding.report.computed) else 0.0
    top = top if np.isfinite(top) else 0.0
    enough, too_deep, depth = (
        0.0,
        region.inradius + top,
        _estimated_depth(spectrum, finding, count, top),
    )
    for _ in range(SEARCHES):
        depth = depth if depth < too_deep else (enough + too_deep) / 2
        deeper = spectrum.within(region.grown(top - depth)).search(B, vectors=True, pin=False)
        if is_whole(spectrum, deeper):
            return deeper, _computed(spectrum, deeper)[:count]
        if not deeper.report.complete:
            too_deep = depth
        elif len(found := _listed(spectrum, deeper, deeper.report.eigenvalues)) >= count:
            return deeper, found[:count]
        else:
            enough, depth = (
                depth,
                max(DEEPER * depth, _estimated_depth(spectrum, deeper, count, top)),
            )
    raise SolverError(
        f"the {count} least stable modes could not be made sure of ({deeper.report.message}); ask "
        "for fewer"
    )


def _listed(spectrum: Spectrum, finding: Finding, values: np.ndarray) -> np.ndarray:
    if not finding.operator.is_complex:
        # Rounding can turn a double real eigenvalue into a conjugate pair.
        values = np.where(abs(values.imag) <= CLUSTER * abs(values), values.real, values)
        values = values[values.imag >= 0]
    return values[np.argsort(-spectrum.region.excess(values), kind="stable")]


def _computed(spectrum: Spectrum, finding: Finding) -> np.ndarray:
    return _listed(spectrum, finding, finding.report.computed)


def _estimated_depth(spectrum: Spectrum, finding: Finding, count: int, top: float) -> float:
    """From the excess `top` to a gap beyond the wanted eigenvalues, by the search's last shifts."""
    region, known, store = spectrum.region, _computed(spectrum, finding), spectrum.backend.store
    B = Coordinates(finding, spectrum.backend).pencil(finding.operator)
    outermost = known[0] if len(known) else 0.0
    least = max(TIE * abs(outermost), 1e-9 * B.norm)
    if not store.live and spectrum.backend.linear_solver.name == "lu":
        step = max(abs(top), abs(outermost) / 10, least)
        with contextlib.suppress(SolverError):
            store.resolvent(B, complex(outermost + step * region.normal(known[:1]).sum()), step)
    live = sorted(store.live, key=lambda old: abs(old.shift - outermost))
    estimates = known[:0]
    for resolvent in live[:SHIFTS] if len(known) <= count else ():
        if finding.pair is None:
            break
        with contextlib.suppress(SolverError):
            steps = min(STEPS + count - len(known), 4 * STEPS)
            ritz = block_arnoldi(resolvent, finding.pair.Y, steps, spectrum.rng)
            values = _listed(spectrum, finding, ritz.values[ritz.residuals < ROUGH])
            estimates = max(estimates, values, key=len)
        if len(known) + len(estimates) > count:
            break
    depths = np.sort(top - region.excess(np.r_[known, estimates]))
    if len(depths) < count:
        return max(depths.max(initial=0) * count / max(len(depths), 1), abs(top), least)
    beyond = depths[depths > depths[count - 1] + least]
    return max((depths[count - 1] + beyond[0]) / 2 if len(beyond) else 1.1 * depths[-1], least)
