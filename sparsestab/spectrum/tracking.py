"""Choose a group of eigenvalues that a search found, and follow it as the matrix changes."""

import collections
import contextlib
from collections.abc import Iterator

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
from .neighbours import nearest, with_neighbours
from .pair import Pair, Schur, eigentriples, whole_clusters
from .spectrum import DENSE_LIMIT, Finding
from .tracker import Choice, Tracker, beside

# A Schur form of the whole matrix is cheaper than tracking k eigenvalues up to the order
# max(SCHUR_ORDER, SCHUR_RATIO·k).
SCHUR_ORDER, SCHUR_RATIO = 120, 12
# The group has lost a mode when its eigenvalues carry less than this share of it.
CARRIED = 0.5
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
    """It works in balanced coordinates throughout, but callers see pairs of their own pencils."""

    def __init__(
        self, before: Finding, region: Region, backend: Backend, rng: np.random.Generator
    ) -> None:
        """`before` is the search of A."""
        self.backend, self.rng = backend, rng
        self.coordinates = Coordinates(before, region, backend)
        self._tracker = Tracker(backend)
        # The number of eigenvalues that a group keeps, and the largest excess that any had.
        self._size, self._scale = 0, 0.0
        self._crossing: list[complex] = []  # Where eigenvalues last crossed unseen, if they have.
        # The unstable modes of the first selection and of the latest.
        self._watched: list[Pair] = []

    def select(self, finding: Finding, region: Region, extra: int, tolerance: float) -> Pair:
        """The pair of the eigenvalues outside the region and of about `extra` neighbours."""
        return collections.deque(self.selecting(finding, region, extra, tolerance), 1)[0]

    def selecting(
        self, finding: Finding, region: Region, extra: int, tolerance: float
    ) -> Iterator[Pair]:
        """`select` in stages, between which a budget can end it. The last pair is the group."""
        self._tracker.forget()
        B, pair = self.coordinates.pencil(finding.operator), self._found(finding)
        if pair is None:
            pair = self._from_schur(B, lambda values: nearest(values, region, extra))
        else:
            with contextlib.suppress(SolverError):
                tools = self.backend, self.rng, tolerance
                for wider in with_neighbours(B, pair, region, extra, *tools):
                    pair = wider
                    yield pair
            pair = pair.restricted(nearest(pair.values, region, extra))
        self._size, self._scale = len(pair), max(self._scale, region.worst(pair.values))
        if (unstable := region.excess(pair.values) > 0).any():
            with contextlib.suppress(SolverError):
                self._watched = [*self._watched[:1], pair.restricted(unstable)]
        yield self.coordinates.out_of(pair)

    def release(self) -> None:
        """Free the tracker's basis, which is only a head start for the next `follow`."""
        self._tracker.forget()

    def scales(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The factors by which balancing multiplies this rank's `rows` of X and of Y."""
        return self.coordinates.scales(rows)

    def whole(self, B: Pencil) -> Pair:
        """The pair of all finite eigenvalues of a small matrix, but for those of penalty rows."""
        coordinates = self.coordinates
        if not coordinates.is_scaled:
            return Pair(B.layout, *B.finite_part())
        return coordinates.out_of(self._from_schur(coordinates.pencil(B), coordinates.genuine))

    def follow(self, B: Pencil, old: Pair, region: Region, tolerance: float) -> Pair:
        """The pair of B that continues `old`, with any others that are seen outside the region.

        Raises `SolverError` if it is lost.
        """
        B = self.coordinates.pencil(B)
        if B.layout.n <= min(max(SCHUR_ORDER, SCHUR_RATIO * len(old)), DENSE_LIMIT):
            pair = self._from_schur(B, lambda values: _outermost(values, region, self._size))
        else:
            pair = self._tracked(B, self.coordinates.into(old), region, tolerance)
        return self.coordinates.out_of(pair)

    def _tracked(self, B: Pencil, old: Pair, region: Region, tolerance: float) -> Pair:
        """Follow the group, take in what else is seen outside the region, and keep the outermost.

        Δ moves other eigenvalues too, most of all those that it couples to the group. The tracker's
        corrections consist of their eigenvectors, so it sees most of those that cross.
        """
        tracker, layout = self._tracker, B.layout

        def joined(group: Pair, right: np.ndarray, left: np.ndarray) -> Pair:
            if not right.shape[1]:
                return group
            if not B.is_complex:
                right, left = real_columns(right), real_columns(left)
            right = np.hstack([group.Y, span(layout, right, group.Y)])
            return tracker.converge(B, right, span(layout, np.hstack([group.X, left])), tolerance)

        pair = tracker.follow(B, old, tolerance)
        places = list(self._crossing)
        if (others := tracker.others(B, pair, lambda z: region.excess(z) > 0)) is not None:
            resolved, count = others.resolved, len(pair)
            with contextlib.suppress(SolverError):
                pair = joined(pair, others.right[:, resolved], others.left[:, resolved])
            places += list(others.values[~resolved | (len(pair) == count)][:1])
        for modes in self._watched:
            pair = joined(pair, *_released(B, pair, modes, region))
        # A look that displaces the tracker's only LU costs two LUs, and the final search only one.
        # So it waits until a search has refuted an answer, and the group has been selected again.
        store = self.backend.store
        can_look = len(self._watched) > 1 or len(store.live) > 1 or store.has_room()
        for place in places if can_look else []:
            if (cut := self._crossed_near(B, pair, complex(place), region)) is not None:
                count = int(np.sum(region.excess(pair.values) > 0))
                with contextlib.suppress(SolverError):
                    pair = joined(pair, cut.Y, cut.X)
                if np.sum(region.excess(pair.values) > 0) <= count:
                    raise Crossed(self.coordinates.out_of(cut))
        if len(pair) <= self._size:
            return pair
        return pair.restricted(_outermost(pair.values, region, self._size))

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
        outside = np.flatnonzero(
            (region.excess(found.values) > known) & (found.residuals < BELIEVED)
        )
        if not len(outside):
            return None
        self._crossing = [complex(found.values[outside[0]])]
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
        return Pair(layout, X, Y, layout.dot(X, B.apply(Y)))

    def _found(self, finding: Finding) -> Pair | None:
        """The search's pair in the coordinates used here, unless a Schur form is as cheap."""
        small = finding.operator.layout.n <= SCHUR_ORDER
        return None if small else self.coordinates.found(finding)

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


def _outermost(values: np.ndarray, region: Region, count: int) -> np.ndarray:
    """A mask of the `count` values with the largest excess, and of all outside the region."""
    excess = region.excess(values)
    return excess >= min(np.sort(excess)[-count:][0], 0)


def _released(B: Pencil, group: Pair, modes: Pair, region: Region) -> tuple[np.ndarray, np.ndarray]:
    """Right and left vectors among `modes` that B leaves unstable and the group does not carry.

    An unstable eigenvalue that Δ moves among stable ones exchanges its eigenvector with them. When
    Δ shrinks, one of those, which is not in the group, may move back in its place.
    """
    dot = B.layout.dot
    values, W, V = B.layout.comm.shared(eigentriples, dot(modes.X, B.apply(modes.Y)))
    through = dot(modes.X, B.mass(group.Y)) @ dot(group.X, B.mass(modes.Y))
    carried = np.einsum("ij,ij->j", W.conj(), through @ V).real
    lost = (region.excess(values) > 0) & (carried < CARRIED) & (B.is_complex or values.imag >= 0)
    lost = B.layout.comm.bcast(lost)
    return times(modes.Y, V[:, lost]), times(modes.X, W[:, lost])
