"""The stability radius 1/max ‖(B − zE)⁻¹‖₂, over the imaginary axis or the unit circle.

Windows are laid along the boundary until they resolve all of it, so the weakest point need not lie
beside an eigenvalue that the search has found. The highest peaks of each window are refined.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ..backends.resolvent import SingularShift
from ..errors import SolverError
from ..linalg import EPS
from ..linalg.lowrank import LowRank
from ..problem.pencil import Pencil
from ..spectrum.spectrum import Finding, Spectrum
from .boundary import Boundary
from .transfer import Transfers
from .window import Reduced, Response, Window

# Up to this order, one window spans the whole space.
WHOLE_ORDER = 120
# Samples lie apart by this share of their distance from the shift.
SPACING = 0.15
# Up to so many peaks of a window are refined, if they reach this share of the highest so far.
PEAKS, CONTENDING = 3, 0.6
# A peak's height errs by about the square of its residuals, which are brought below this.
RESIDUAL = 0.02
# The most searches for a window's peaks, and the steps of refinement after each.
ROUNDS, REFINEMENTS = 8, 3
# A new shift lies outside the boundary by this share of the length that it is to resolve.
OFFSET = 1 / 4
# A point beyond this multiple of ‖B‖ stands for infinity.
FAR = 100.0
# In scaled units, an eigenvalue lies on the boundary if this and its error both reach there. Where
# an LU is singular to working precision, the least singular value is below the second.
ROUNDING, SINGULAR = 16 * EPS, 1e-12
# A distant shift's model blurs a radius below this share of ‖B‖: with a penalty of 1e12 in a beam's
# stiffness it was 55 times too large. The peak is then sought again, so near relative to its place.
BLURRED, AROUND = 1e3 * EPS, 1e-4


class Weakest(NamedTuple):
    """(B − `point`·E)·`right` = `radius`·`left` in the free rows, for unit columns.

    So the change −`radius`·`left`·`right`* puts an eigenvalue at `point`. If `is_bound`, a smaller
    one may do so elsewhere. The columns are absent if B is unstable, or as good as singular.
    """

    radius: float
    point: complex
    left: np.ndarray
    right: np.ndarray
    is_bound: bool = False


class _Gap(NamedTuple):
    """Places that no window resolves yet. The next is to reach `step` to each side of `aim`."""

    low: float
    high: float
    aim: float
    step: float


def stability_radius(
    spectrum: Spectrum, finding: Finding, visit: Callable[[Window, np.ndarray], None] | None = None
) -> Weakest:
    """The weakest point of the pencil that was searched, without its neutral modes.

    `visit` is shown each window, with the places that it resolves.
    """
    B, report = finding.operator, finding.report
    boundary = Boundary.of(spectrum.region, spectrum.unit)
    nothing = np.zeros((B.layout.rows, 0), complex)
    excess = boundary.inside.excess(report.computed) + np.fmin(2 * report.errors, ROUNDING)
    if (excess >= 0).any():
        worst = report.computed[excess.argmax()]
        return Weakest(0.0, complex(boundary.points(boundary.places(worst))), nothing, nothing)
    survey = _Survey(spectrum, finding, boundary, Response(0.0, nothing, nothing))
    for _ in range(spectrum.backend.options.max_discs):
        if not survey.gaps or survey.is_far(survey.point):
            break
        try:
            survey.advance(visit)
        except SolverError as error:
            point = complex(boundary.points(survey.gaps[0].aim))
            if isinstance(error, SingularShift) and not survey.is_far(point):
                # The norm of the resolvent is nowhere outside larger than on the boundary.
                return Weakest(SINGULAR, point, nothing, nothing, is_bound=True)
            if not survey.best.gain:
                raise
            break
    is_bound = bool(survey.gaps) or survey.is_far(survey.point) or not report.complete
    if survey.best.gain * BLURRED * B.norm > 1 and not is_bound:
        try:
            is_bound = not survey.sharpen(report.computed)
        except SolverError:
            is_bound = True
    gain, left, right = survey.best
    return Weakest(1 / gain if gain else np.inf, survey.point, left, right, is_bound)


class _Survey:
    """The `gaps` that are left of the boundary, and the `best` response so far with its `point`."""

    def __init__(
        self, spectrum: Spectrum, finding: Finding, boundary: Boundary, best: Response
    ) -> None:
        self._B, self._boundary, self._rng = finding.operator, boundary, np.random.default_rng(0)
        self._transfers = Transfers(spectrum, finding)
        self._unused = self._transfers.live
        self.best, self.point = best, complex(boundary.points(0.0))
        half_circle, scaled = (np.pi * boundary.radius, 0.0), self._transfers.scaled
        self._far = FAR * (scaled.norm + boundary.radius)
        self._height, self._slope = half_circle if boundary.radius else _far_end(self._B, scaled)
        top = self._height + self._slope * max(scaled.norm, 1.0)
        values = finding.report.computed
        values = values[np.argsort(-boundary.inside.excess(values), kind="stable")]
        aim = float(boundary.places(values[0])) if len(values) else 0.0
        step = min((len(values) and abs(values[0] - boundary.radius)) or np.inf, top / 2, 1.0)
        step = max(step, SINGULAR)
        low = -top if self._B.is_complex else 0.0
        self.gaps = [_Gap(low, top, aim if low else abs(aim), step)]
        if len(values):
            # An eigenvector has |λ − z|·‖E‖ or less as its residual at z.
            mass = 1.0 if self._B.E is None else self._B.E.norm
            self._trim(2 * mass * abs(boundary.inside.worst(values)) + OFFSET * step)

    def is_far(self, point: complex) -> bool:
        """Whether it stands for infinity, where only a singular E leaves the resolvent large."""
        return not self._slope and abs(point) > self._far

    def sharpen(self, eigenvalues: np.ndarray) -> bool:
        """Solve beside the best point, and for a small pencil first beside each oscillation.

        False if some of that was singular to working precision.
        """
        boundary, layout, is_regular = self._boundary, self._B.layout, True
        places, depths = boundary.places(eigenvalues), -boundary.inside.excess(eigenvalues)
        sharp = (abs(places) if self._B.is_complex else places) > depths
        for point in boundary.points(places[sharp]) if layout.n <= WHOLE_ORDER else ():
            T = self._transfers.at(point, AROUND * abs(point))
            is_regular &= T.shift == point
            R = layout.gather(T(layout.own(np.eye(layout.n))))
            states, gains, forcings = layout.comm.shared(np.linalg.svd, R)
            if gains[0] > self.best.gain:
                columns = map(layout.own, (forcings[:1].conj().T, states[:, :1]))
                self.best, self.point = Response(gains[0], *columns), point
        place = float(boundary.places(self.point))
        if step := AROUND * abs(place):
            self.gaps = [_Gap(place - step, place + step, place, step)]
            self.advance(None, is_close=True)
        return bool(is_regular)

    def advance(
        self, visit: Callable[[Window, np.ndarray], None] | None, is_close: bool = False
    ) -> None:
        """Lay one more window. That of a small pencil serves everywhere, unless `is_close`."""
        B, boundary, gap = self._B, self._boundary, self.gaps[0]
        is_whole = B.layout.n <= WHOLE_ORDER
        if is_whole and not is_close:
            window = Window(self._transfers.at(complex(boundary.radius + 1), 1.0))
        else:
            window = Window(self._transfers.at(self._shift_for(gap), OFFSET * gap.step))
        shift = window.T.shift
        if is_whole:
            window.span_all()
        else:
            window.explore(boundary.points(self._samples(shift)), self._rng)
        places = self._samples(shift, window.model.poles)
        resolved = window.resolves(boundary.points(places))
        for place in self._climb(window, places[resolved]):
            resolved &= abs(places - place) > SPACING * abs(boundary.points(place) - shift)
        if visit is not None and resolved.any():
            visit(window, places[resolved])
        self.gaps = [
            piece
            for old in self.gaps
            for piece in self._pieces(old, places[~resolved], places, shift, old is self.gaps[0])
        ]
        if self.best.gain:
            self._trim(1 / self.best.gain)

    def _shift_for(self, gap: _Gap) -> complex:
        """One that is factorised already, if any is near enough."""
        aim = complex(self._boundary.points(gap.aim))
        live = [shift for shift in self._transfers.live if shift in self._unused]
        nearest = min(live, key=lambda shift: abs(shift - aim), default=np.inf)
        if abs(nearest - aim) <= gap.step:
            self._unused.remove(nearest)
            return nearest
        return complex(self._boundary.points(gap.aim, OFFSET * gap.step))

    def _trim(self, radius: float) -> None:
        """Drop what lies too far up the axis to be weaker than this."""
        top = self._height + self._slope * radius
        ends = [(max(gap.low, -top), min(gap.high, top), gap) for gap in self.gaps]
        self.gaps = [
            _Gap(low, high, min(max(gap.aim, low), high), min(gap.step, high - low))
            for low, high, gap in ends
            if low < high
        ]

    def _samples(self, shift: complex, poles: np.ndarray | None = None) -> np.ndarray:
        """Places in the gaps, the closer together the nearer to the shift or to a pole."""
        boundary, ends = self._boundary, np.array([gap[:2] for gap in self.gaps])
        centre, width = boundary.places(shift), abs(ends).max() * 2
        near = max(abs(boundary.offset(shift)), 1e-6 * self.gaps[0].step)
        offsets = near * np.sinh(np.arange(0, np.arcsinh(width / near) + SPACING, SPACING))
        parts = [ends.ravel(), ends.mean(axis=1), centre - offsets, centre + offsets, [0.0]]
        if poles is not None:
            depths, beside = abs(boundary.inside.excess(poles)), boundary.places(poles)
            sharp = depths < 3 * SPACING * np.hypot(beside - centre, near)
            parts += [(beside + side * depths)[sharp] for side in (-0.7, 0, 0.7)]
        places = np.unique(self._B.layout.comm.bcast(np.concatenate(parts)))
        return places[
            ((places[:, None] >= ends[:, 0]) & (places[:, None] <= ends[:, 1])).any(axis=1)
        ]

    def _climb(self, window: Window, places: np.ndarray) -> list[float]:
        """Refine the window's highest peaks, and return the places of any that did not settle."""
        layout, unsettled = self._B.layout, []
        for _ in range(ROUNDS):
            floor = CONTENDING * self.best.gain
            peaks = layout.comm.shared(_peaks, window.model, self._boundary, places, floor)
            if not (unsettled := [place for place in peaks if not self._refine(window, place)]):
                break
        return unsettled

    def _refine(self, window: Window, place: float) -> bool:
        """Whether the response there was accurate as it stood."""
        z = complex(self._boundary.points(place))
        for step in range(REFINEMENTS):
            response, residuals = window.residuals(z)
            if response.gain > self.best.gain:
                self.best, self.point = response, z
            is_exact = self._B.layout.n <= WHOLE_ORDER or self.is_far(z)
            if (
                is_exact
                or self._B.layout.norm(residuals) < RESIDUAL
                or not window.extend(residuals)
            ):
                return not step
        return False

    def _pieces(
        self, gap: _Gap, open_places: np.ndarray, places: np.ndarray, shift: complex, tried: bool
    ) -> list[_Gap]:
        """What a window leaves of a gap: each run of open samples, with its two neighbours."""
        places = places[(places >= gap.low) & (places <= gap.high)]
        is_open = np.isin(places, open_places)
        if is_open.all() and not tried:
            return [gap]
        edges = np.flatnonzero(np.diff(np.r_[False, is_open[:-1] | is_open[1:], False]))
        centre, pieces = float(self._boundary.places(shift)), []
        for low, high in places[edges].reshape(-1, 2).tolist():
            nearest = min(max(centre, low), high)
            reach = abs(complex(self._boundary.points(nearest)) - shift)
            if low < centre < high or (is_open.all() and centre == nearest):
                pieces.append(_Gap(low, high, nearest, min(reach or gap.step / 4, high - low)))
            else:
                step = min(2 * reach, (high - low) / 2)
                pieces.append(_Gap(low, high, low + step if nearest == low else high - step, step))
        return pieces


def _peaks(model: Reduced, boundary: Boundary, places: np.ndarray, floor: float) -> list[float]:
    """The places of the model's highest local maxima above `floor`."""
    gains = np.zeros(len(places))
    for index, z in enumerate(boundary.points(places)):
        gains[index] = model.gain(z, max(floor, CONTENDING * gains.max()))
    padded = np.r_[0, gains, 0]
    high = gains >= max(floor, CONTENDING * padded.max())
    tops = np.flatnonzero(high & (gains >= padded[:-2]) & (gains > padded[2:]))
    found = []
    for index in tops[np.argsort(-gains[tops])[: 4 * PEAKS]]:
        middle = places[index]
        low, high = (
            places[max(index - 1, 0)] - middle,
            places[min(index + 1, len(places) - 1)] - middle,
        )
        best = minimize_scalar(
            lambda offset, middle=middle: -model.gain(complex(boundary.points(middle + offset))),
            bounds=(low, high),
            method="bounded",
            options={"xatol": 3e-3 * (high - low), "maxiter": 16},
        )
        is_higher = -best.fun > gains[index] * (1 + 1e-9)
        found.append((-best.fun, middle + best.x) if is_higher else (gains[index], middle))
    return [float(place) for _, place in sorted(found, reverse=True)[:PEAKS]]


def _far_end(B: Pencil, scaled: Pencil) -> tuple[float, float]:
    """h and s such that σ_min(B − iωE) > γ wherever |ω| > h + s·γ.

    For a unit x, |Im x*(B − iωE)x| ≥ |ω|·x*Ex − |x*Kx|, where K is the skew part of B. Without a
    definite E there is no such bound, and h is as far as the search looks.
    """
    E, A, Z, layout = B.E, B.sparse, B.lowrank, B.layout
    (_, _, bottom, top), horizon = scaled.enclosure.rectangle, scaled.enclosure.horizon
    if B.is_matrix_free or horizon < np.inf or (E is not None and E.definite is None):
        if B.is_matrix_free and (least := 1.0 if E is None else E.least):
            return B.norm / least, 1 / least
        return 4 * max(top, -bottom, scaled.norm), 0.0
    masses = np.ones(layout.rows) if E is None else abs(E.diagonal())
    least = E.definite[0] if E is not None and E.definite else 1.0
    weights = (masses > 0) / np.sqrt(np.where(masses > 0, masses, 1))
    A = A.rescaled(weights, weights)
    sums = abs(A.local - A.adjoint().local).sum(axis=1) / 2
    Z = LowRank(layout, Z.U * weights[:, None], Z.S, Z.V * weights[:, None])
    skew = layout.comm.max(sums.max(initial=0)) + np.sqrt(abs(Z.inner(Z)))
    return max(skew / least, top, -bottom), layout.comm.max(weights.max(initial=0)) ** 2 / least
