"""The answer of `check`: a verdict and the evidence for it."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Disc:
    """One shift of a search. No eigenvalue but the reported ones lies within `radius` of it.

    The shift's Arnoldi run usually clears a much larger part of the region than this disc.
    """

    centre: complex
    radius: float


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Whether every finite eigenvalue lies in the stable region.

    Attributes
    ----------
    stable
        True, False, or None for undecided. `message` gives the reason.
    abscissa, radius, damping
        The largest real part, the largest modulus and the least damping ratio −Re λ/|λ|. A search
        of a large matrix finds those that bound its region, and leaves the others NaN.
    eigenvalues
        Those outside the region, outermost first, with multiplicity and both of a conjugate pair.
    complete
        Whether `eigenvalues` is known to hold them all.
    computed
        Every eigenvalue that the search computed, outermost first. It starts with `eigenvalues`.
    residuals, conditions, errors
        For each of `computed`: ‖Ay − λy‖/‖A‖, the condition number and a first-order error bound.
    region
        (left, right, bottom, top) of a rectangle that holds all eigenvalues outside the
        stable region, or None if there is no room for any or the matrix was treated whole.
    discs
        The shifts that covered the region; for a real matrix, its upper half.
    inertia
        For a Hermitian matrix, the count outside the region that a factorisation gave.
    horizon
        Infinite, unless a mass matrix left the spectrum without a bound. Then only eigenvalues up
        to this modulus were sought.
    neutral
        The eigenvalues that the option `neutral` exempted. They are in none of the other arrays,
        and do not enter `abscissa`, `radius` or `damping`.
    members
        For a `Family`, each member's own report: a dictionary if it was given as one, and else a
        tuple.
    """

    stable: bool | None
    abscissa: float
    eigenvalues: np.ndarray
    message: str
    complete: bool
    computed: np.ndarray
    residuals: np.ndarray
    conditions: np.ndarray
    errors: np.ndarray
    delta: float
    n: int
    region: tuple[float, float, float, float] | None = None
    discs: tuple[Disc, ...] = ()
    inertia: int | None = None
    backend: str = ""
    ranks: int = 1
    counts: dict[str, int] = field(default_factory=dict)
    radius: float = np.nan
    damping: float = np.nan
    horizon: float = np.inf
    neutral: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    members: "dict[str, Report] | tuple[Report, ...]" = ()

    def __repr__(self) -> str:
        extremes = {name: getattr(self, name) for name in ("abscissa", "radius", "damping")}
        shown = "".join(f"{name}={x:.6g}, " for name, x in extremes.items() if not np.isnan(x))
        return (
            f"Report(stable={self.stable}, {shown}n={self.n}, "
            f"delta={self.delta:g}, message={self.message!r})"
        )
