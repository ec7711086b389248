"""What a method is given, and what it yields. All lengths are in the scaled unit."""

from collections.abc import Generator, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from ..linalg import EPS
from ..options import Options
from ..problem.problem import Problem
from ..problem.regions import Region
from ..problem.structures.base import Change
from ..spectrum.pair import Pair
from ..spectrum.spectrum import Finding, Spectrum
from ..spectrum.tracking import Tracking

# Answers aim this share of A's instability inside the region, so that errors leave them stable.
MARGIN = 1e-4
# The accuracy of a first group's eigenvectors: as a rule, and if only a first long step uses them.
ACCURATE, ROUGH = 1e-7, 1e-3
# A method aims at this multiple of a stability radius, so that its estimate may err a little.
RADIUS_MARGIN = 1.002


@dataclass(frozen=True, eq=False)
class Point:
    """A perturbation and a group of eigenvalues of A + Δ."""

    change: Change
    pair: Pair


@dataclass(frozen=True, eq=False)
class Iterate:
    """A step of a method, or with no `phase` a formula's answer.

    `change` is that of the first member of a family, and `pairs` has each member's group, if any.
    If it is a `candidate`, the method believes it stable. `formula` names the closed form that it
    is, and no stabilizing Δ is smaller than `bound`. It is `exact` if no eigenvalue outside the
    groups can have moved. `state` is what a checkpoint needs beside Δ, and `limiting` lists the
    members whose eigenvalues hold Δ back.
    """

    phase: str | None
    change: Change
    pairs: tuple[Pair, ...]
    candidate: bool
    functional: float | None = None
    condition: float | None = None
    formula: str | None = None
    bound: float = 0.0
    exact: bool = False
    state: dict[str, float] = field(default_factory=dict)
    limiting: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Start:
    """Where a method begins: each member's Δ, and what is known of A + Δ.

    A checkpoint has the `state` of its iterate. A result that `is_earlier` may have that too, and
    its groups in `pairs`, with the `values` that they should now have. A candidate that
    `is_refuted` has a state and groups, and the searches that refuted it.
    """

    changes: tuple[Change, ...]
    findings: tuple[Finding, ...] = ()
    pairs: tuple[Pair | None, ...] = ()
    state: dict[str, float] = field(default_factory=dict)
    _: KW_ONLY
    values: tuple[np.ndarray, ...] = ()
    is_earlier: bool = False
    is_refuted: bool = False


# A method yields its iterates, and None during long work between them, so that a budget can end
# it at any time. It returns why it stopped, which is "" if it met its stopping rule.
Run = Generator[Iterate | None, None, str]


@dataclass(frozen=True, eq=False)
class Context:
    """One model, or one member of a family. `before` is the search of its A.

    `violation` is how far the spectrum of the worst member is outside the region. `radius` is the
    stability radius that the group must have for the whole matrix to have the one asked for, and
    `weakest` a point of the boundary at which a search found that missed.
    """

    problem: Problem
    options: Options
    spectrum: Spectrum
    before: Finding
    tracking: Tracking
    violation: float
    margin: float
    radius: float = 0.0
    weakest: complex | None = None

    @property
    def target(self) -> Region:
        """Where the methods put the eigenvalues."""
        return self.problem.region.grown(-self.margin)

    @property
    def rest(self) -> float:
        """The eigenvalue of a mode at rest: 0, or 1 in discrete time."""
        return 1 / self.spectrum.unit if self.options.region == "disc" else 0.0

    def is_stable(self, pair: Pair) -> bool:
        return self.problem.region.worst(pair.values) <= -self.margin / 4

    def neutral(self, pair: Pair) -> np.ndarray:
        """A mask of the eigenvalues that continue the neutral ones of A."""
        nearest = np.argsort(abs(pair.values - self.rest))[: len(self.before.report.neutral)]
        return np.isin(np.arange(len(pair)), nearest)

    def without_neutral(self, pair: Pair) -> Pair:
        neutral = self.neutral(pair)
        return pair.restricted(~neutral) if neutral.any() else pair

    def group(
        self, change: Change, finding: Finding, extra: int, rough: bool = False, most: int = 0
    ) -> Generator[None, None, Point]:
        """The eigenvalues outside the target, and about `extra` neighbours, or up to `most`."""
        tolerance = ROUGH if rough else ACCURATE
        for stage in self.tracking.selecting(finding, self.target, extra, tolerance, most):
            pair = stage
            yield
        return Point(change, pair)

    def at(self, change: Change, near: Pair, tolerance: float) -> Point:
        """Raises `SolverError` if the eigenvalues of `near` cannot be followed to A + Δ."""
        B, options = self.problem.perturbed(change), self.options
        # A cap and a radius depend on every vector, and errors would steer the flow off its path.
        is_strict = options.max_condition or self.radius or options.method == "ode"
        return Point(change, self.tracking.follow(B, near, self.target, tolerance, not is_strict))


Members = Sequence[Context]


def contexts_of(
    problems: Sequence[Problem],
    spectra: Sequence[Spectrum],
    befores: Sequence[Finding],
    options: Options,
) -> tuple[Context, ...]:
    region, radius = problems[0].region, options.stability_radius or 0.0
    values = np.concatenate([before.report.computed for before in befores])
    # An undecided A may have no eigenvalue outside; then its error bound sets the scale.
    doubt = min(max(before.doubt for before in befores), 1e-6)
    violation = max(region.worst(values), radius, doubt, EPS**2)
    margin = MARGIN * min(violation, region.inradius)
    if problems[0].structure.is_uneven():  # So a stable eigenvalue must not have to move for it.
        slack = -region.excess(values)
        margin = min(margin, slack[slack > 0].min(initial=np.inf) / 2)
    margin = max(margin, 16 * doubt, 16 * EPS * abs(region.interval[1]))
    return tuple(
        Context(
            *(problem, options, spectrum, before),
            Tracking(before, spectrum.backend, spectrum.rng),
            *(violation, margin, RADIUS_MARGIN * radius),
        )
        for problem, spectrum, before in zip(problems, spectra, befores, strict=True)
    )
