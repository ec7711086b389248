"""Which of a probe's Ritz values to compute at its shift, and where to send the next shift."""

from typing import NamedTuple

import numpy as np

from ..problem.pencil import Pencil
from ..problem.regions import Region
from .locking import BATCH
from .probe import HORIZON, KEPT, Probe
from .tracker import beside

# Relative Ritz residuals: small enough to start the eigensolver, to send a shift, or to wait for.
CONVERGED, PROMISING, EMERGING = 1e-4, 3e-2, 0.3
# A batch has at most this many more stable eigenvalues than unstable ones.
EXTRA_STABLE = 4
# At infinity a batch is filled up to this size, if more are resolved: ARPACK's restart keeps no
# more than it is asked for, and with 2 it stagnated on the rim of a random network.
FILLED = 6
# A Ritz value stands for one eigenvalue, not a crowd, if its error is below this share of its gap.
RESOLVED = 0.1
# No shift is sent much nearer to an eigenvalue than this share of ‖B‖, so there it must be taken.
NEAREST_SHIFT = 1e-9
# From this multiple of ‖B‖ away, the whole spectrum is one cluster, and any Ritz value fits it.
REMOTE = 10.0


class Target(NamedTuple):
    """Where to probe next, or None for infinity, and how far the shift may move if singular."""

    shift: complex | None
    scale: float

    @classmethod
    def beside(cls, B: Pencil, probe: Probe, index: int) -> "Target":
        scale = max(probe.spacing(index), NEAREST_SHIFT * B.norm)
        return cls(beside(complex(probe.values[index]), scale, B.is_complex), scale)


class Wanted(NamedTuple):
    """The eigenvalues of B outside `region`, or inside by `nearness` times their scale at most.

    With no region, it is the first that a probe sees, wherever that lies. With `outermost`, only
    the one furthest out is worth computing. Those up to the modulus `inner` are known already.
    """

    B: Pencil
    region: Region | None
    nearness: float = 0.0
    outermost: bool = False
    inner: float = 0.0

    def among(self, probe: Probe, residual: float) -> np.ndarray:
        """Indices of the Ritz values that good which may stand for wanted eigenvalues."""
        if self.region is None:
            return np.flatnonzero(probe.residuals[:1] <= residual)
        doubt = (self.nearness + np.minimum(probe.residuals, CONVERGED)) * probe.scales
        wanted = (probe.residuals <= residual) & (self.region.excess(probe.values) + doubt > 0)
        if probe.shift is not None:
            wanted &= (self.inner <= 2 * abs(probe.values)) & (abs(probe.values) < 2 * self.B.reach)
            wanted &= probe.scales * probe.size < HORIZON
            wanted &= probe.scales < REMOTE * (self.B.rate + abs(probe.values))
        return np.flatnonzero(wanted)

    def have_converged(self, probe: Probe) -> bool:
        """Whether all that show have; at infinity, as many as its restarts can serve."""
        if self.region is None and probe.shift is not None:
            # Far from normal, a point of the pseudospectrum looks converged for a while.
            return bool(probe.residuals[0] <= CONVERGED**2)
        emerging = len(self.among(probe, EMERGING))
        enough = min(emerging, KEPT // 2) if probe.shift is None else emerging
        return 0 < enough <= len(self.among(probe, CONVERGED))

    def batch(self, probe: Probe) -> np.ndarray:
        """The Ritz values to compute at this shift; other wanted ones need a nearer shift.

        An eigensolver returns all that come before them too, so those must be few and distinct.
        """
        converged = self.among(probe, CONVERGED)
        if self.outermost and self.region is not None and len(converged):
            converged = converged[[self.region.excess(probe.values[converged]).argmax()]]
        resolved = probe.residuals <= np.maximum(RESOLVED * probe.gaps, NEAREST_SHIFT)
        if probe.shift is None:
            least = np.logical_and.accumulate(resolved)[:FILLED].sum() if len(converged) else 0
            count = max(converged.max(initial=-1) + 1, least)
        else:
            resolved |= probe.scales <= NEAREST_SHIFT * self.B.norm
            resolved &= self.inner <= 2 * abs(probe.values)
            wanted = np.isin(np.arange(len(probe.ritz)), self.among(probe, EMERGING))
            few = np.cumsum(~wanted) <= np.cumsum(wanted) + EXTRA_STABLE
            within = np.logical_and.accumulate(resolved & few)
            count = converged[within[converged]].max(initial=-1) + 1
        return np.flatnonzero(probe.residuals[:count] <= PROMISING)[:BATCH]
