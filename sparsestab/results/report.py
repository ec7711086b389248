"""The answer of `check`: a verdict and the evidence for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..problem.regions import Region

T = TypeVar("T")
# These hold one number for each computed eigenvalue.
EVIDENCE = ("computed", "residuals", "conditions", "errors")


class State(NamedTuple):
    """An unknown, by its label or as "row 81", and its participation in a mode."""

    name: str
    share: float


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
        tuple. The family's report has the eigenvalues of all, and the worst of their figures.
    main_states
        The unknowns that take part most in the outermost mode, if that lies outside the region.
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
    members: "dict[Any, Report] | tuple[Report, ...]" = ()
    main_states: tuple[State, ...] = ()

    @property
    def named_members(self) -> "list[tuple[Any, Report]]":
        """The key and the report of each member. The keys of a list are 0, 1, …"""
        return keyed(self.members)

    @property
    def unstable_members(self) -> tuple[Any, ...]:
        """The keys of the members that were found not to be stable."""
        return tuple(key for key, report in self.named_members if report.stable is False)

    def __repr__(self) -> str:
        extremes = {name: getattr(self, name) for name in ("abscissa", "radius", "damping")}
        shown = "".join(f"{name}={x:.6g}, " for name, x in extremes.items() if not np.isnan(x))
        return (
            f"Report(stable={self.stable}, {shown}n={self.n}, "
            f"delta={self.delta:g}, message={self.message!r})"
        )


def keyed(members: Mapping[Any, T] | Sequence[T]) -> list[tuple[Any, T]]:
    return list(members.items() if isinstance(members, Mapping) else enumerate(members))


def in_members(keys: Sequence[Any]) -> str:
    return f"member{'s' * (len(keys) > 1)} {', '.join(map(repr, keys))}"


def family_report(members: dict[Any, Report] | tuple[Report, ...], region: Region) -> Report:
    """It is stable if all members are, and not stable if any is not."""
    reports = [report for _, report in keyed(members)]
    verdicts = [report.stable for report in reports]
    stable = False if False in verdicts else None if None in verdicts else True

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(report, name) for report in reports])

    def outermost(values: np.ndarray) -> np.ndarray:
        return np.argsort(-region.excess(values), kind="stable")

    def extreme(name: str, choose: Any) -> float:
        """Unknown if it is for any member that has eigenvalues."""
        counted = [report for report in reports if len(report.computed)] or reports
        return float(choose([getattr(report, name) for report in counted]))

    order, outside = outermost(joined("computed")), joined("eigenvalues")
    worst = max(reports, key=lambda x: region.excess(x.eigenvalues).max(initial=-np.inf))
    return Report(
        stable=stable,
        abscissa=extreme("abscissa", np.max),
        radius=extreme("radius", np.max),
        damping=extreme("damping", np.min),
        horizon=min(report.horizon for report in reports),
        eigenvalues=outside[outermost(outside)],
        message=_by_member(members, stable is True),
        complete=all(report.complete for report in reports),
        **{name: joined(name)[order] for name in EVIDENCE},
        neutral=joined("neutral"),
        delta=worst.delta,
        n=max(report.n for report in reports),
        backend=max(reports, key=lambda report: report.n).backend,
        ranks=worst.ranks,
        counts=worst.counts,
        members=members,
        main_states=worst.main_states,
    )


def _by_member(members: dict[Any, Report] | tuple[Report, ...], stable: bool) -> str:
    """The messages of the members that are not stable, or else of all; equal ones once."""
    keys: dict[str, list[Any]] = {}
    for key, report in keyed(members):
        if stable or not report.stable:
            keys.setdefault(report.message, []).append(key)
    return "; ".join(f"{in_members(some)}: {message}" for message, some in keys.items())
