"""Find every eigenvalue of a large matrix outside a region, by covering that part with probes."""

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends.base import Backend
from ..backends.resolvent import SINGULAR_RESIDUAL
from ..errors import SolverError
from ..linalg import EPS
from ..linalg.orthogonal import qr
from ..problem.pencil import Pencil
from ..problem.regions import Region, corners
from .cover import Cover
from .finding import ILL_CONDITIONED
from .locking import BATCH, extended, recomputed, with_copies
from .neutral import Neutral
from .pair import Pair
from .probe import BASIS, HORIZON, KEPT, Probe, Prober
from .regularity import FAR
from .ritz import CONVERGED, EMERGING, PROMISING, Target, Wanted
from .robustness import resolvent_norm
from .tracker import beside
from .transform import Transform

log = logging.getLogger("sparsestab")

STEPS_BETWEEN_LOOKS = 6
# A probe at infinity is given up after this many products.
MAX_PRODUCTS = 6000
# Products with B see little of a set that is smaller than this share of ‖B‖.
WIDE = 1 / 20
# An eigenvalue this near the boundary, relative to its distance from the shift, is computed too.
NEAR_BOUNDARY = 1e-3
# From this multiplicity on, copies come in blocks.
MANY_COPIES = 8
# A shift that is to single out an eigenvalue lies at this share of its gap, or of its distance.
NEARER = 1e-3
# Excesses this close, relative to the eigenvalue, tie for the abscissa.
ABSCISSA_TOLERANCE = 1e-8
ABSCISSA_PROBES = 60
MAX_FAILURES = 6
# A search stops early if two probes each expect this multiple of its limit.
OVER_LIMIT = 1.5
# Of the tracked eigenvalues, those in this outermost share of their range are locked at once.
# But probes clear the boundary beside a crowd of them for far less than it costs to refine it.
FRONT, LARGEST_FRONT = 0.1, 3 * BATCH
SECONDS_BETWEEN_MESSAGES = 4.0


class Stalled(SolverError):
    """Products with B alone do not get on."""


class TooMany(SolverError):
    """More eigenvalues lie outside the region, or on its boundary, than may be collected."""


class Unresolved(SolverError):
    """From afar, a crowd looks like one eigenvalue that will not converge. Try from `nearer`."""

    def __init__(self, cause: SolverError, nearer: Target) -> None:
        super().__init__(str(cause))
        self.nearer = nearer


class Search:
    """The state of one search of B: the locked eigenvalues in `pair`, and all probes so far.

    If the region is `bounded`, the outermost eigenvalues are the largest, and not the rightmost.
    `values` are the locked eigenvalues without the `neutral` ones. It looks between the modulus
    `inner` and B's reach.
    """

    def __init__(
        self,
        B: Pencil,
        backend: Backend,
        rng: np.random.Generator,
        bounded: bool,
        neutral: Neutral,
        inner: float = 0.0,
    ) -> None:
        self.B, self.backend, self.rng, self._bounded = B, backend, rng, bounded
        self.pair, self._neutral = Pair.empty(B.layout, B.dtype), neutral
        self._inner = inner
        self.values = self._locked = np.zeros(0, complex)
        self.probes: list[Probe] = []
        self._targets: list[Target] = []
        self._failures: list[SolverError] = []
        self._last_message = time.monotonic()

    def start_from(self, hint: Pair, region: Region) -> None:
        """Compute the outermost of the tracked eigenvalues anew for B, and look near them first."""
        B, excess = self.B, region.excess(hint.values)
        outermost, depths = complex(hint.values[excess.argmax()]), excess.max() - excess
        spread = float(np.median(abs(hint.values - outermost)))
        room = region.worst(corners(B.enclosure.rectangle)) - excess.max()
        scale = max(min(spread, room), 1e-6 * B.norm)
        way = self.backend.outward(outermost) / 3
        # Near merged eigenvalues, (B − σE)⁻¹ ≈ Y(M − σI)⁻¹X* is so large that solves fail.
        norm = partial(resolvent_norm, hint.M, qr(B.layout, hint.X)[1], np.eye(len(hint)))
        while True:
            shift = beside(outermost, scale, B.is_complex, way)
            condition = B.norm * B.layout.comm.shared(norm, shift, "fro")
            if not (scale < B.norm and condition > SINGULAR_RESIDUAL / EPS):
                break
            scale *= 2
        self._targets.append(Target(shift, scale))
        with contextlib.suppress(SolverError):
            front = hint.restricted(depths <= depths.max() * FRONT)
            T = self._transform(self._next_target(Cover.nothing()), 2 * spread)
            self._targets.append(Target(T.shift, scale))
            if len(front) <= LARGEST_FRONT:
                self._keep(recomputed(front, T, self.backend))

    def count(self, region: Region, exempt: bool = False) -> int:
        """Of the locked eigenvalues outside the region, with or without the `exempt` ones."""
        return int(np.sum(region.excess(self._locked if exempt else self.values) > 0))

    def holding(self, region: Region) -> Region:
        """The tightest region of this kind that holds the `values`, and all that tie with them."""
        value = self.values[region.excess(self.values).argmax()]
        tolerance = ABSCISSA_TOLERANCE * max(abs(value), 1e-6 * self.B.norm)
        return region.through(self.values).grown(tolerance)

    def horizon(self, region: Region) -> float:
        """The modulus up to which its probes have cleared what lies outside the region."""
        B, side = self.B, HORIZON * self.B.rate
        if self._inner and not (rest := self._cover(region)).done:
            return max(rest.distance(np.zeros(1))[0], self._inner)
        if len(self.pair) == B.states or self._whole(region, B.reach).done:
            return np.inf
        left = self._whole(region, B.reach, side)
        for probe in self.probes:
            left = left.without(probe)
        is_all = self._whole(region, side).done or any(p.clears_beyond(side) for p in self.probes)
        return np.inf if left.done and is_all else min(side, left.distance(np.zeros(1))[0])

    def collect(self, region: Region, limit: int, expected: int | None = None) -> None:
        """Lock all eigenvalues outside the region, or raise `SolverError` with the reason."""
        cover, allowed = self._cover(region), self.backend.options.max_discs
        if self._inner or not self._whole(region, self.B.reach).done:
            # One shift beyond the spectrum, tried first, clears most of an unbounded cover.
            shift = self.B.rate if self._inner else FAR * self.B.rate
            self._targets.append(Target(complex(shift), shift / FAR))
        for visits in range(allowed + 1):
            self._check_count(region, limit)
            if cover.done or self.count(region, exempt=True) == expected:
                return
            # Far out, shifts fail because rounding has taken over, and more of them will not help.
            if len(self._failures) > (1 if self._inner else MAX_FAILURES):
                cause = str(self._failures[-1])
                raise SolverError(cause if "solver=" in cause else f"{cause}. {ILL_CONDITIONED}")
            if visits == allowed:
                break
            if visits and not self._targets:
                cover = self._trimmed(cover, region)
            try:
                cover = self._visit(cover, region, limit)
            except Stalled:
                if not self.backend.retry(self.B):
                    raise
        raise SolverError(
            f"{allowed} shifts did not cover the region; raise max_discs (--max-discs)"
        )

    def pin_extremes(self, region: Region) -> bool:
        """Lock the outermost eigenvalues, wherever they are; False if a doubt remains."""
        most, cover = len(self.pair) + 4 * BATCH, None
        if len(self.pair) == self.B.states:
            return True
        if not len(self.values):
            self._aim_at_outermost(self.probes, None, region.grown(-2 * self.B.norm))
        with contextlib.suppress(Stalled, TooMany):
            for _ in range(ABSCISSA_PROBES):
                if len(self.pair) > most or len(self._failures) > MAX_FAILURES:
                    break
                if not len(self.values):
                    self._approach(region)
                    continue
                holding = self.holding(region)
                cover = self._cover(holding) if cover is None else cover.outside(holding)
                if cover.done:
                    return True
                if not self._targets:
                    self._aim_at_outermost(self.probes, cover, holding)
                cover = self._visit(cover, holding, None)
        return False

    def _keep(self, pair: Pair) -> None:
        self.pair, self._locked = pair, self.B.layout.comm.shared(np.linalg.eigvals, pair.M)
        self.values = self._locked[~self._neutral.among(self._locked)]

    def _check_count(self, region: Region, limit: int) -> None:
        if self.count(region) > limit or len(self.pair) > 2 * limit + BATCH:
            raise TooMany(f"more than {limit} eigenvalues lie {region.beyond}, or on the boundary")
        # An estimate can be deceived by a crowd just inside, which would then be locked too.
        estimates = sorted(probe.expected for probe in self.probes)[-2:]
        estimate = max(estimates[0] if len(estimates) == 2 else 0.0, self._extrapolated(region))
        is_typical = self.count(region) >= max(KEPT // 2, 0.9 * len(self.pair))
        if is_typical and estimate > OVER_LIMIT * limit:
            count = int(round(estimate, -1))
            raise TooMany(f"more than {limit} eigenvalues lie {region.beyond}, by estimate {count}")

    def _extrapolated(self, region: Region) -> float:
        """The count outside the region, from those that products have found, which are outermost.

        The count within a depth d of the rim of a network's spectrum grows as d^(3/2), like the
        area of a disc's segment, or as d all round the rim. It is 0 unless Ritz values show that
        there is no gap on the way.
        """
        excess = region.excess(self.values)
        outline = self.probes[-1].outline if self.probes else np.zeros(0)
        if not (len(outline) and len(excess) >= BATCH and np.ptp(excess) > 0):
            return 0.0
        on_the_way = np.histogram(outline, 2, (0.0, max(excess.min(), 0.0) or 1.0))[0]
        if excess.min() <= 0 or on_the_way.min() < 2:
            return 0.0
        return len(excess) * (excess.max() / np.ptp(excess)) ** (1 if self._bounded else 1.5)

    def _whole(self, region: Region, inner: float, outer: float = np.inf) -> Cover:
        """Where eigenvalues outside the region may lie, between the squares of these half-sides."""
        if inner == np.inf:
            return Cover.nothing()
        rectangle, _, _, horizon = self.B.enclosure
        if horizon < np.inf:
            side = 2 * HORIZON * self.B.rate
            rectangle = -side, side, -side, side
        return Cover.of(rectangle, region, not self.B.is_complex).between(inner, outer)

    def _cover(self, region: Region) -> Cover:
        cover = self._whole(region, self._inner / np.sqrt(2), self.B.reach)
        for probe in self.probes:
            cover = cover.without(probe)
        return cover

    def _trimmed(self, cover: Cover, region: Region) -> Cover:
        """Clear the far parts of a wide cover by products, which cost much less than shifts."""
        is_narrow, tried = cover.extent < WIDE * self.B.norm, [p.shift for p in self.probes]
        if is_narrow or None in tried or self.B.E is not None:
            return cover
        prober = Prober(Transform(self.B, None, self.pair.Y), region, self.rng)
        while True:
            probe, before = prober.advance(4 * BASIS), cover.area
            cover = cover.without(probe)
            if prober.ended or cover.extent < WIDE**2 * self.B.norm or cover.area >= before / 2:
                self.probes.append(probe)
                return cover

    def _approach(self, region: Region) -> None:
        """Move towards any eigenvalue, the further out the better, and lock it if it is near."""
        _, right, bottom, top = np.clip(self.B.enclosure.rectangle, -self.B.reach, self.B.reach)
        scale, failures = 1e-6 * self.B.norm, len(self._failures)
        if not self.probes:
            self._targets.append(Target(complex(right + scale), scale))
        elif not self._targets:
            # Only a probe's first Ritz value is a sure sign of an eigenvalue near it.
            fair = [p for p in self.probes if p.shift is not None and p.residuals[0] <= CONVERGED]
            best = max(fair or self.probes[-1:], key=lambda probe: region.worst(probe.values[:1]))
            self._targets.append(Target.beside(self.B, best, 0))
        target = self._next_target(Cover.nothing())
        with self._surviving(target):
            T = self._transform(target)
            probe, _, start = self._probe(T, None, region, Wanted(self.B, None))
            if start.shape[1]:
                self._lock(T, probe, start)
        if len(self._failures) > failures:
            # Eigenvalues in the thick of a spectrum can be too ill-conditioned, so try its rim.
            height = (top, bottom)[failures % 2] if self.B.is_complex else top
            self._targets = [Target(complex(right, height / (1 + failures // 2)), scale)]

    def _next_target(self, cover: Cover) -> Target:
        if self.backend.linear_solver.by_products:
            self._targets.clear()
            return Target(None, 0.0)
        if self._targets and (target := self._targets.pop()).shift is not None:
            return target
        return Target(*cover.next_shift(not self.B.is_complex))

    def _transform(self, target: Target, replacing: float = 0.0) -> Transform:
        if target.shift is None:
            return Transform(self.B, None, self.pair.Y, rightmost=not self._bounded)
        resolvent = self.backend.store.resolvent(self.B, target.shift, target.scale, replacing)
        return Transform(self.B, resolvent, self.pair.Y)

    @contextlib.contextmanager
    def _surviving(self, target: Target) -> Iterator[None]:
        """After a failed factorisation or eigensolve, another shift nearby may do."""
        try:
            yield
        except (Stalled, TooMany):
            raise
        except SolverError as error:
            log.debug("at the shift %s: %s", target.shift, error)
            if target.shift is None or self.backend.linear_solver.name == "krylov":
                raise Stalled(str(error)) from None
            self._failures.append(error)
            step = target.scale * np.exp(1j * self.rng.uniform(0, np.pi / 2))
            aside = Target(complex(target.shift + step), 2 * target.scale)
            self._targets.append(error.nearer if isinstance(error, Unresolved) else aside)

    def _visit(self, cover: Cover, region: Region, limit: int | None) -> Cover:
        """Probe at one shift, and again after each locking, since one start hides multiplicity.

        Without a limit, only the outermost eigenvalue is sought, and the first one found ends it.
        """
        if cover.done:
            return cover
        target, before = self._next_target(cover), len(self.pair)
        with self._surviving(target):
            while len(self.pair) < self.B.states:
                T, wanted = self._transform(target), self._wanted(region, limit is None)
                target = Target(T.shift, target.scale)
                probe, cover, start = self._probe(T, cover, region, wanted)
                if cover.done or not start.shape[1]:
                    self._aim_at_outermost([probe], cover, region)
                    return cover
                if limit is not None:
                    self._check_count(region, limit)
                self._lock(T, probe, start)
                if limit is not None:
                    self._lock_copies(probe, region, limit)
                    self._check_count(region, limit)
                elif self.count(region) or len(self.pair) > before + BATCH:
                    return cover
                waiting = wanted.among(probe, EMERGING)[start.shape[1] :]
                if T.shift is not None and len(waiting) > start.shape[1]:
                    # A crowd is resolved much faster from a shift beside it.
                    self._targets.append(Target.beside(self.B, probe, waiting[0]))
                    return cover
            return Cover.nothing()
        return cover

    def _wanted(self, region: Region, outermost: bool = False) -> Wanted:
        # Along a lightly damped spectrum, nearer shifts are cheaper than locking all of it.
        many = len(self.pair) - self.count(region) >= BATCH // 2
        return Wanted(
            self.B, region, NEAR_BOUNDARY**2 if many else NEAR_BOUNDARY, outermost, self._inner
        )

    def _probe(
        self, T: Transform, cover: Cover | None, region: Region, wanted: Wanted
    ) -> tuple[Probe, Cover, np.ndarray]:
        """One Arnoldi run, what it leaves of a cover, and Ritz vectors for the eigensolver."""
        prober, left = Prober(T, region, self.rng), cover or Cover.nothing()
        while True:
            probe = prober.advance(2 * BASIS if T.shift is None else STEPS_BETWEEN_LOOKS)
            last = prober.ended or prober.steps >= MAX_PRODUCTS or wanted.have_converged(probe)
            if cover is not None:
                left = left.without(probe) if last or left.seems_cleared(probe) else left
                self._tell(left, region)
            if (cleared := cover is not None and left.done) or last:
                break
        log.debug("shift %s: %d steps, %d boxes", T.shift, prober.steps, len(left.boxes))
        self.probes.append(probe)
        batch = wanted.batch(probe)
        if T.shift is None and not (cleared or len(batch)):
            raise Stalled(f"{prober.steps} products did not cover the region")
        return probe, left, prober.vectors(batch)

    def _lock(self, T: Transform, probe: Probe, start: np.ndarray) -> None:
        if T.rightmost:
            # The locked eigenvalues go to the centre, where the eigensolver must not want them.
            centre = complex(probe.values[-1])
            T = replace(T, centre=centre if T.is_complex else complex(centre.real))
        scale = float(probe.scales[start.shape[1] - 1])
        try:
            self._keep(extended(self.pair, T, start, scale, self.backend))
        except SolverError as error:
            value, step = complex(probe.values[start.shape[1] - 1]), NEARER * scale
            raise Unresolved(error, Target(beside(value, step, self.B.is_complex), step)) from None

    def _lock_copies(self, probe: Probe, region: Region, limit: int) -> None:
        """Double the copies of the probe's first eigenvalue, as long as there are many."""
        value = complex(self._locked[abs(self._locked - probe.values[0]).argmin()])
        gap, expected = probe.spacing(0), MANY_COPIES
        while probe.shift is not None and self.backend.linear_solver.exact:
            copies = int(np.sum(abs(self._locked - value) <= NEARER**2 * gap))
            room = (self.B.states - len(self.pair)) // 2
            if copies < expected or not room or self.count(region) > limit:
                return
            step = NEARER * gap
            T = self._transform(Target(beside(value, step, self.B.is_complex), step))
            self._keep(with_copies(self.pair, T, min(copies, room), gap, self.rng) or self.pair)
            expected = 2 * copies

    def _aim_at_outermost(self, probes: list[Probe], cover: Cover | None, region: Region) -> None:
        """Send the next shift to the outermost eigenvalue that shows but was not computed.

        Without a cover, which would rule out most spurious Ritz values, it must show clearly.
        """
        seen: list[tuple[float, Probe, int]] = []
        for probe in probes:
            if probe.shift is None:
                continue  # Its values are too rough to place a shift by.
            indices = self._wanted(region).among(probe, PROMISING if cover else CONVERGED)
            places = probe.values[indices]
            if not self.B.is_complex:
                places = places.real + 1j * abs(places.imag)
            for index in indices if cover is None else indices[cover.distance(places) == 0]:
                seen.append((region.worst(probe.values[[index]]), probe, index))
        if seen:
            _, probe, index = max(seen, key=lambda entry: entry[0])
            self._targets.append(Target.beside(self.B, probe, index))

    def _tell(self, cover: Cover, region: Region) -> None:
        now = time.monotonic()
        if self.B.layout.comm.rank == 0 and now > self._last_message + SECONDS_BETWEEN_MESSAGES:
            self._last_message = now
            whole = self._whole(region, 0.0, self.B.reach).area
            log.info(
                "searching: %.1f%% of the region cleared, %d eigenvalues found",
                np.floor(1000 * max(1 - cover.area / whole, 0)) / 10 if whole else 100,
                len(self.pair),
            )
