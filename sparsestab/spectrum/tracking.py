"""Choose a group of eigenvalues that a search found, and follow it as the matrix changes."""

import collections
import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends.base import Backend
from ..errors import SolverError
from ..linalg import EPS
from ..linalg.layout import real_columns, times
from ..linalg.orthogonal import span
from ..problem.pencil import Pencil
from ..problem.regions import Region
from .arnoldi import block_arnoldi
from .coordinates import Coordinates
from .locking import independent
from .neighbours import nearest, vectors_around, with_neighbours
from .pair import Pair, Schur, eigentriples, whole_clusters
from .residuals import Leeway
from .simple import SimpleModes, separations
from .spectrum import DENSE_LIMIT, Finding
from .tracker import Choice, Tracker, beside

# A Schur form of the whole matrix is cheaper than tracking k eigenvalues up to the order
# max(SCHUR_ORDER, SCHUR_RATIO·k).
SCHUR_ORDER, SCHUR_RATIO = 120, 12
# The group has lost a mode when its eigenvalues carry less than this share of it.
CARRIED = 0.5
# So many of the isolated eigenvalues that a search finds outside join the group.
JOINING = 8
# Eigenvalues that cross on the way stay in the group, until it has grown by this many.
GROWTH = 16
# One that crosses from this many times the largest excess inside is no neighbour of the group.
FAR = 10.0
# One that is the first share of the largest excess inside needs less accuracy. Beyond the second it
# may be let go, if it cannot be followed.
DEEP, SUNK = 0.1, 0.25
# Below this ratio of depth to separation, many more such eigenvalues are to be expected.
LIGHT = 0.05
# A look for eigenvalues that have crossed takes so many steps of block Arnoldi, believes Ritz
# values with a relative residual below the second figure, and refines one by inverse iterations.
LOOK_STEPS, BELIEVED, REFINEMENTS = 8, 0.1, 4
CROSSED = "eigenvalues that cannot be followed have left the region"


class Crossed(SolverError):
    """`pair` holds rough eigenvectors of the outermost of them."""

    def __init__(self, pair: Pair) -> None:
        super().__init__(CROSSED)
        self.pair = pair


class Tracking:
    """It works in balanced coordinates throughout, but callers see pairs of their own pencils.

    `watched` has the other eigenvalues of the latest search that are nearer to the boundary than to
    each other, as in a lightly damped structure. They may be hundreds, and are not followed.
    """

    def __init__(
        self, before: Finding, backend: Backend, rng: np.random.Generator, windowed: bool = True
    ) -> None:
        """`before` is the search of A. `Coordinates` explains `windowed`."""
        self.backend, self.rng = backend, rng
        self.coordinates = Coordinates(before, backend, windowed)
        self._tracker = Tracker(backend)
        # The number of eigenvalues that a group keeps, its limit, and the largest excess of any.
        self._size, self._most, self._scale = 0, 0, 0.0
        self._crossing: list[complex] = []  # Where eigenvalues last crossed unseen, if they have.
        # The unstable modes of the first selection and of the latest.
        self._unstable: list[Pair] = []
        self.watched = SimpleModes.none(before.operator.layout.rows)

    def select(self, finding: Finding, region: Region, extra: int, tolerance: float) -> Pair:
        """The pair of the eigenvalues outside the region and of about `extra` neighbours."""
        return collections.deque(self.selecting(finding, region, extra, tolerance), 1)[0]

    def selecting(
        self, finding: Finding, region: Region, extra: int, tolerance: float, most: int = 0
    ) -> Iterator[Pair]:
        """`select` in stages, between which a budget can end it. The last pair is the group.

        It has up to `most` neighbours, if so many are close.
        """
        choose = partial(nearest, region=region, extra=extra, most=most)
        self._tracker.forget()
        B = self.coordinates.pencil(finding.operator)
        pair = known = self._known(finding, B, region, choose)
        if len(known) and self._is_searched(finding):
            pair = known.restricted(~_isolated(known.values, region) | choose(known.values))
            with contextlib.suppress(SolverError):
                tools = self.backend, self.rng, tolerance
                for wider in with_neighbours(B, pair, region, extra, most, *tools):
                    pair = wider
                    yield pair
        pair = pair.restricted(choose(pair.values)) if len(pair) else pair
        self._size, self._unstable = len(pair), []
        if extra and B.layout.n <= DENSE_LIMIT and _is_lightly_damped(pair.values, region):
            known = self._known(replace(finding, pair=None), B, region, choose)
        self._take_stock(known, pair, region)
        yield self.coordinates.out_of(pair) if len(pair) else pair

    def stand_in(self, finding: Finding, region: Region, given: Pair) -> Pair | None:
        """`select` with no neighbours, which a `given` group has. None if others need watching."""
        stable = np.argsort(-region.excess(given.values))[len(finding.report.eigenvalues) :]
        if _is_lightly_damped(given.values[stable], region):
            return None
        pair = self.select(finding, region, 0, 0.0)
        self._size, self._most = len(given), len(given) + GROWTH
        return pair

    def widened(
        self, finding: Finding, group: Pair, region: Region, place: complex | None, tolerance: float
    ) -> Pair:
        """A group of the matrix that was searched, with what the search found outside the region.

        It also takes in the eigenvalues around `place`.
        """
        self._tracker.forget()
        B = self.coordinates.pencil(finding.operator)
        self._size += JOINING * (place is not None)
        if self._is_small(B, len(group)):
            return self.follow(finding.operator, group, region, tolerance)
        outside = partial(nearest, region=region, extra=0)
        known, pair = self._known(finding, B, region, outside), self.coordinates.into(group)
        crossed = newcomers(B, pair, known, region)
        worst = np.isin(np.arange(len(known)), np.flatnonzero(crossed)[:JOINING])
        new = SimpleModes.of(known, crossed & (worst | ~_isolated(known.values, region)))
        pair = self._joined(B, pair, new.Y, new.X, tolerance)
        for z in new.values[:1] if place is None else [place]:
            with contextlib.suppress(SolverError):
                size = max(self._scale, 1e-7 * B.norm)
                Y = vectors_around(B, pair, z, size, JOINING // 2, self.backend, self.rng)
                pair = self._joined(B, pair, Y, Y, tolerance)
        self._size = max(self._size, len(pair))
        self._take_stock(known, pair, region)
        return self.coordinates.out_of(pair)

    def _take_stock(self, known: Pair, group: Pair, region: Region) -> None:
        self._scale = max(self._scale, region.worst(group.values))
        self._most = self._size + GROWTH
        if (unstable := region.excess(group.values) > 0).any():
            with contextlib.suppress(SolverError):
                self._unstable = [*self._unstable[:1], group.restricted(unstable)]
        apart = abs(known.values[:, None] - group.values).min(axis=1, initial=np.inf)
        others = apart > np.maximum(abs(region.excess(known.values)), self._scale / 4)
        modes = SimpleModes.of(known, others & _isolated(known.values, region))
        if len(modes.values):
            left, right = (d[:, None] for d in self.scales(known.layout.rows))
            modes = SimpleModes(modes.X / left, modes.Y / right, modes.values)
        self.watched = modes

    def release(self) -> None:
        """Free the tracker's basis, which is only a head start for the next `follow`."""
        self._tracker.forget()

    def scales(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The factors by which balancing multiplies this rank's `rows` of X and of Y."""
        return self.coordinates.scales(rows)

    def follow(
        self, B: Pencil, old: Pair, region: Region, tolerance: float, is_lenient: bool = False
    ) -> Pair:
        """The pair of B that continues `old`, with any others that are seen outside the region.

        If it `is_lenient`, deep eigenvalues are only as accurate as will show them to be inside.
        Where a group ends in a crowd they converge far more slowly than the rest.
        Raises `SolverError` if it is lost.
        """
        if not len(old):
            return old
        given, B = B, self.coordinates.pencil(B)
        if self._is_small(B, len(old)):
            pair = self._from_schur(B, partial(self._kept, region=region))
            pair = self.coordinates.out_of(pair)
            crossed = int(newcomers(given, old, pair, region).sum())
            self._size = min(self._size + crossed, self._most)
            return pair
        tolerance = self.coordinates.tolerance(tolerance)
        leeway = (lambda z: -region.excess(z) - DEEP * self._scale) if is_lenient else None
        pair = self._tracked(B, self.coordinates.into(old), region, tolerance, leeway)
        self._size = min(max(self._size, len(pair)), self._most)
        kept = self._kept(pair.values, region)
        return self.coordinates.out_of(pair if kept.all() else pair.restricted(kept))

    def _kept(self, values: np.ndarray, region: Region) -> np.ndarray:
        """The outermost. Beyond the group's first size, none that has gone far back inside."""
        is_near = region.excess(values) > -FAR * self._scale
        first = _outermost(values, region, self._most - GROWTH)
        return first | (_outermost(values, region, self._size) & is_near)

    @staticmethod
    def _is_small(B: Pencil, count: int) -> bool:
        return B.layout.n <= min(max(SCHUR_ORDER, SCHUR_RATIO * count), DENSE_LIMIT)

    def _joined(
        self,
        B: Pencil,
        group: Pair,
        right: np.ndarray,
        left: np.ndarray,
        tolerance: float,
        leeway: Leeway | None = None,
        spare: Choice | None = None,
    ) -> Pair:
        if not right.shape[1]:
            return group
        if not B.is_complex:
            right, left = real_columns(right), real_columns(left)
        right = np.hstack([group.Y, span(B.layout, right, group.Y)])
        left = span(B.layout, np.hstack([group.X, left]))
        return self._tracker.converge(B, right, left, tolerance, leeway, spare)

    def _tracked(
        self, B: Pencil, old: Pair, region: Region, tolerance: float, leeway: Leeway | None
    ) -> Pair:
        """Follow the group, and take in what else is seen outside the region.

        Δ moves other eigenvalues too, most of all those that it couples to the group. The tracker's
        corrections consist of their eigenvectors, so it sees most of those that cross.
        """

        def is_sunk(values: np.ndarray) -> np.ndarray:
            return region.excess(values) < -SUNK * self._scale

        joined = partial(self._joined, B, tolerance=tolerance, leeway=leeway, spare=is_sunk)
        pair = self._tracker.follow(B, old, tolerance, leeway, is_sunk)
        places = list(self._crossing)
        if (others := self._tracker.others(B, pair, lambda z: region.excess(z) > 0)) is not None:
            resolved, count = others.resolved, len(pair)
            with contextlib.suppress(SolverError):
                pair = joined(pair, others.right[:, resolved], others.left[:, resolved])
            places += list(others.values[~resolved | (len(pair) == count)][:1])
        for modes in self._unstable:
            pair = joined(pair, *_released(B, pair, modes, region))
        # A look that displaces the tracker's only LU costs two LUs, and the final search only one.
        # So it waits until a search has refuted an answer, and the group has been selected again.
        store = self.backend.store
        can_look = len(self._unstable) > 1 or len(store.live) > 1 or store.has_room()
        for place in places if can_look else []:
            if (cut := self._crossed_near(B, pair, complex(place), region)) is not None:
                count = int(np.sum(region.excess(pair.values) > 0))
                with contextlib.suppress(SolverError):
                    pair = joined(pair, cut.Y, cut.X)
                if np.sum(region.excess(pair.values) > 0) <= count:
                    raise Crossed(self.coordinates.out_of(cut))
        return pair

    def _crossed_near(self, B: Pencil, pair: Pair, place: complex, region: Region) -> Pair | None:
        """Rough vectors of an eigenvalue less stable than `pair`'s, if a shift there finds one."""
        layout, size = B.layout, self._scale
        place = complex(region.grown(size / 4).nearest(np.array(place)))
        shift = beside(place, size, B.is_complex, self.backend.outward(place))
        resolvent = self.backend.store.resolvent(B, shift, size, size / 2)
        known = max(region.worst(pair.values), 0.0)
        try:
            found = block_arnoldi(resolvent, pair.Y, LOOK_STEPS, self.rng)
        except SolverError:
            # An iterative solve that stalls at this shift is no evidence against the step, and
            # would stall after a shorter one too. The final search sees what is missed here.
            return None
        errors = found.residuals * abs(found.values - resolvent.shift)
        outside = np.flatnonzero(
            (region.excess(found.values) - errors > known) & (found.residuals < BELIEVED)
        )
        if not len(outside):
            return None
        y = x = found.vectors(outside[:1])
        left, right = B.mass(pair.X, adjoint=True), B.mass(pair.Y)
        for _ in range(REFINEMENTS):
            x = resolvent.solve(B.mass(x - times(pair.X, layout.dot(right, x)), True), adjoint=True)
            y = resolvent.solve(B.mass(y - times(pair.Y, layout.dot(left, y))))
            x, y = x / layout.norm(x), y / layout.norm(y)
        X, Y = (independent(B, vector, 0.3, pair.Y[:, :0]) for vector in (x, y))
        overlap = layout.dot(B.mass(Y), X)
        if X.shape[1] != Y.shape[1] or not abs(layout.comm.shared(np.linalg.det, overlap)) > EPS:
            raise SolverError(CROSSED)
        X = X @ layout.comm.shared(np.linalg.inv, overlap)
        cut = Pair(layout, X, Y, layout.dot(X, B.apply(Y)))
        # Vectors that have not settled give a quotient far from the estimate, and say nothing.
        estimate = complex(found.values[outside[0]])
        drift = min(abs(cut.values - estimate))
        if region.worst(cut.values) <= 0 or drift > abs(estimate - shift) / 2:
            return None
        self._crossing = [estimate]
        return cut

    def _is_searched(self, finding: Finding) -> bool:
        """Whether the search's own pair serves, since a Schur form would cost more."""
        return finding.pair is not None and finding.operator.layout.n > SCHUR_ORDER

    def _known(self, finding: Finding, B: Pencil, region: Region, choose: Choice) -> Pair:
        """The eigenvalues that the search computed, or those that matter of a whole spectrum."""
        if self._is_searched(finding) and len(finding.pair or ()):
            return self.coordinates.found(finding) or Pair.empty(B.layout, B.dtype)
        if B.layout.n > DENSE_LIMIT and finding.report.stable:
            return Pair.empty(B.layout, B.dtype)
        watching = not self._is_small(B, 0)
        return self._from_schur(B, lambda z: choose(z) | (watching & _isolated(z, region)))

    def _from_schur(self, B: Pencil, choose: Choice) -> Pair:
        def split(H: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            schur = Schur(H)
            values, chosen = schur.values, choose(schur.values)
            try:
                return schur.split(values, whole_clusters(values, chosen, H))
            except SolverError:
                return schur.Z, schur.Z, schur.T

        self.backend.counts.eigensolves += 1
        if B.E is None:
            X, Y, M = B.layout.comm.shared(split, B.to_dense())
            return Pair(B.layout, B.layout.own(X), B.layout.own(Y), M)
        X, Y, whole = B.finite_part()
        x, y, M = B.layout.comm.shared(split, whole)
        return Pair(B.layout, X @ x, Y @ y, M)


def _isolated(values: np.ndarray, region: Region) -> np.ndarray:
    return abs(region.excess(values)) < separations(values) / 2


def _is_lightly_damped(values: np.ndarray, region: Region) -> bool:
    """Whether several of these stable eigenvalues are far nearer the boundary than each other."""
    depths = -region.excess(values)
    return bool(np.sum((depths > 0) & (depths < LIGHT * separations(values))) > 1)


def newcomers(B: Pencil, group: Pair, other: Pair, region: Region) -> np.ndarray:
    """A mask of the eigenvalues of `other` outside the region that continue none of `group`."""
    carried = _carried(B, group, other, *other.eigen[1:])
    return (region.excess(other.values) > 0) & (carried < CARRIED)


def _carried(B: Pencil, group: Pair, modes: Pair, W: np.ndarray, V: np.ndarray) -> np.ndarray:
    """x*E P y for the group's spectral projector P, where x and y combine `modes` by W and V."""
    dot = B.layout.dot
    through = dot(modes.X, B.mass(group.Y)) @ dot(group.X, B.mass(modes.Y))
    return B.layout.comm.bcast(np.einsum("ij,ij->j", W.conj(), through @ V).real)


def _outermost(values: np.ndarray, region: Region, count: int) -> np.ndarray:
    """A mask of the `count` values with the largest excess, and of all outside the region."""
    excess = region.excess(values)
    return excess >= min(np.sort(excess)[-count:][0], 0)


def _released(B: Pencil, group: Pair, modes: Pair, region: Region) -> tuple[np.ndarray, np.ndarray]:
    """Right and left vectors among `modes` that B leaves unstable and the group does not carry.

    An unstable eigenvalue that Δ moves among stable ones exchanges its eigenvector with them. When
    Δ shrinks, one of those, which is not in the group, may move back in its place.
    """
    values, W, V = B.layout.comm.shared(eigentriples, B.layout.dot(modes.X, B.apply(modes.Y)))
    lost = (region.excess(values) > 0) & (_carried(B, group, modes, W, V) < CARRIED)
    lost &= B.is_complex or values.imag >= 0
    return times(modes.Y, V[:, lost]), times(modes.X, W[:, lost])
