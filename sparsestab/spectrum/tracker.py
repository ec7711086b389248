"""Follow a group of eigenvalues as the matrix changes, by two-sided block Davidson.

One orthonormal basis holds right and left vectors, so Ritz values err by the product of both
residuals, and the two sides cannot be paired wrongly. The backend's live resolvents only
precondition: they may belong to an earlier matrix or to another member of a family, and are
renewed when progress is slow.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends.base import Backend
from ..backends.resolvent import Resolvent
from ..errors import SolverError
from ..linalg.layout import times
from ..linalg.orthogonal import span
from ..problem.pencil import Pencil
from .pair import Pair, Schur, whole_clusters
from .projected import Projected, is_galerkin
from .residuals import RESIDUAL_FLOOR, Leeway, Residuals, by_nearest_shift, distance

# A residual of this size, relative to ‖B‖, is accepted if it stops falling.
RESIDUAL_STALLED = 1e-11
# A new shift is worth its factorisation if `PATIENCE` iterations gain less than `EXPECTED_GAIN`.
PATIENCE = 4
EXPECTED_GAIN = 30.0
# Factors of up to this many bytes cost less than the iterations that they save when fresh.
CHEAP_BYTES = 3e6
MAX_ITERATIONS = 60
# A Ritz pair is ignored if its vector's error seems to be above the first figure; or, where a look
# costs only a cheap LU, above the second, which allows for a stale preconditioner.
SPURIOUS, SURELY_SPURIOUS = 0.4, 2.0
# It stands for one eigenvalue if its Ritz value errs by less than this share of its gap.
RESOLVED = 0.2
# The eigenvalues count as lost when this many iterations do not halve the residual.
HOPELESS = 3 * PATIENCE + 1
# An eigenvalue holds up the others if its squared residual is above this share of the largest.
LAGGING = 0.01
# Of more than a few corrections, those are left out that are below this share of the tolerance,
# and of the largest one.
FEW, NEGLIGIBLE = 24, 0.1
# An iteration costs the cube of the basis. So beside the iterate, it keeps only as many old vectors
# as it adds new ones, and this many more.
HISTORY = 100

# Maps eigenvalues to a mask.
Choice = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Ritz:
    """The chosen part of the projected matrix, in the coordinates of the basis."""

    x: np.ndarray
    y: np.ndarray
    M: np.ndarray
    others: np.ndarray


class Others(NamedTuple):
    """Ritz pairs, the best first. One not `resolved` may stand for many eigenvalues or none."""

    values: np.ndarray
    right: np.ndarray
    left: np.ndarray
    resolved: np.ndarray


class Tracker:
    """Keeps its basis between calls, because successive matrices differ in few directions."""

    def __init__(self, backend: Backend, is_thrifty: bool = False) -> None:
        """If it `is_thrifty`, it gives up before it makes a factorisation that is not cheap."""
        self.backend, self._is_thrifty = backend, is_thrifty
        self.forget()

    def forget(self) -> None:
        self._basis: Projected | None = None
        self._targets: tuple[np.ndarray, ...] = ()
        self._eigen: tuple[np.ndarray, ...] = ()

    def follow(
        self,
        B: Pencil,
        old: Pair,
        tolerance: float,
        leeway: Leeway | None = None,
        spare: Choice | None = None,
    ) -> Pair:
        """The pair of B that continues `old`, with vectors accurate to about `tolerance`.

        Eigenvalues with a `leeway` need less. `spare` ones are let go if they hold up the others.
        """
        left = span(B.layout, old.X)
        return self.converge(B, old.Y, left, tolerance, leeway, spare, match_left=True)

    def others(self, B: Pencil, pair: Pair, wanted: Choice) -> Others | None:
        """The wanted eigenvalues that the basis shows beside those of `pair`, its last result.

        A Ritz pair (θ, y) of a non-normal matrix may stand for nothing. But if y is an eigenvector
        with the error e, the preconditioned residual (B − σE)⁻¹(B − θE)y is about e.
        """
        layout, live, basis = B.layout, self.backend.store.preconditioners(B), self._basis
        if basis is None or not (wanted(self._others).any() and live):
            return None
        values, W, V = layout.comm.shared(self._triples, basis)
        distances = abs(values[:, None] - values) + np.diag(np.full(len(values), np.inf))
        apart = distance(values, self._others) < distance(values, pair.values)
        apart &= abs(values) < B.reach  # Beyond that they are infinite ones.
        chosen = np.flatnonzero(wanted(values) & apart & (B.is_complex or values.imag >= 0))
        values, gaps = values[chosen], distances[chosen].min(axis=1)
        right, left = times(basis.Q, V[:, chosen]), times(basis.W, W[:, chosen])
        residuals, errors = B.apply(right) - B.mass(right) * values, np.zeros(len(values))
        for resolvent, group in by_nearest_shift(live, values):
            errors[group] = layout.norms(resolvent.solve(residuals[:, group], rough=True))
        # The error in θ is about e·|θ − σ|.
        radii = errors * distance(values, np.array([resolvent.shift for resolvent in live]))
        resolved = (radii < RESOLVED * gaps) & (errors < RESOLVED)
        limit = SURELY_SPURIOUS if are_cheap(live) else SPURIOUS
        order = [index for index in np.argsort(radii) if errors[index] < limit]
        return Others(values[order], right[:, order], left[:, order], resolved[order])

    def converge(
        self,
        B: Pencil,
        right: np.ndarray,
        left: np.ndarray,
        tolerance: float,
        leeway: Leeway | None = None,
        spare: Choice | None = None,
        match_left: bool = False,
    ) -> Pair:
        """The pair nearest to the orthonormal `right`; `left` helps to start.

        A tolerance of 0 asks for residuals at the rounding level.
        """
        if not right.shape[1]:
            raise SolverError("there is no eigenvector to start from")
        self.backend.counts.eigensolves += 1
        basis, store = self._begin(B, right, left), self.backend.store
        history: list[float] = []
        renewed, error, previous = 0, np.inf, np.zeros((0, 0))
        for iteration in range(MAX_ITERATIONS):
            ritz = B.layout.comm.shared(self._extract, basis, right.shape[1], match_left)
            self._others = ritz.others
            pair = Pair(B.layout, basis.W @ ritz.x, basis.Q @ ritz.y, ritz.M)
            if leeway and error <= tolerance:
                return pair
            residuals = Residuals(B, pair, ritz.x if basis.anchor is None else None)
            if leeway and tolerance:
                residuals.relax(leeway, tolerance, store.preconditioners(B))
            history.append(residuals.worst / B.norm if B.norm else 0.0)
            # The error is that of the last iterate, and this one may hold a spurious Ritz pair.
            # A lenient caller's next step would reveal that, but an exact model would be ruined.
            if error <= tolerance and history[-1] <= max(tolerance, history[-2]):
                return pair
            stalled = len(history) > 2 and history[-1] > history[-3] / 2
            if history[-1] <= (
                max(RESIDUAL_STALLED, basis.rounding) if stalled else RESIDUAL_FLOOR
            ):
                return pair
            if iteration > HOPELESS and min(history[-HOPELESS:]) > min(history[:-HOPELESS]) / 2:
                break
            due = iteration - renewed >= PATIENCE
            slow = due and history[-1] * EXPECTED_GAIN > history[-1 - PATIENCE]
            is_dear = slow and not are_cheap(store.live)
            if is_dear and self._is_thrifty:
                break
            # A spare eigenvalue is worth one new factorisation, and only a cheap one.
            is_spent = is_dear or (slow and renewed)
            if is_spent and spare and (rest := _unhindered(pair, residuals.each, spare)):
                return self.follow(B, rest, tolerance, leeway, spare)
            if slow or not store.preconditioners(B):
                self._refresh_cheap_resolvents(B, pair.values)
                self._renew_resolvent(B, residuals.slowest, pair.values, ritz.others)
                renewed = iteration
            of_right, of_left, weights = residuals.corrections(store.preconditioners(B))
            corrections = np.hstack([of_right, basis.carrying(of_left)])
            del of_right, of_left, residuals  # These blocks and the LU make a run's peak of memory.
            new = corrections - basis.Q @ B.layout.dot(basis.Q, corrections)
            errors, before, size = weights * B.layout.norms(new), error, basis.size
            error = errors.max(initial=0)
            # A stale preconditioner understates the error, so it must have shown that it works.
            if leeway and iteration and error < min(tolerance / 3, before / 10):
                return pair
            is_choosy = leeway is not None and len(errors) > FEW
            kept = errors > is_choosy * NEGLIGIBLE * min(tolerance, error)
            previous = self._make_room(
                basis, np.hstack([ritz.y, ritz.x]), previous, int(kept.sum())
            )
            new = (new if basis.size == size else corrections)[:, kept]
            del corrections, pair
            self._extend(basis, new)
        raise SolverError(f"the eigenvectors did not converge (residual {history[-1]:.1e}·‖A‖)")

    def _extract(self, basis: Projected, count: int, match_left: bool) -> _Ritz:
        """The Ritz pairs whose vectors lie nearest the targets. Only rank 0 runs this and the next.

        Angles stay meaningful where eigenvalues coalesce; distances between eigenvalues do not.
        """
        schur = Schur(basis.matrix())
        values, W, V = la.eig(schur.T, left=True, check_finite=False)
        self._eigen, cosines = (values, schur.Z, W, V), np.ones(len(values))
        for target, vectors in zip(self._coordinates, (V, W)[: 1 + match_left], strict=False):
            cosines *= np.linalg.norm(times(target.conj().T @ schur.Z, vectors), axis=0)
        chosen = np.isin(np.arange(len(values)), np.argsort(-cosines)[:count])
        chosen = whole_clusters(values, chosen, schur.T)
        x, y, M = schur.split(values, chosen)
        x, M = basis.pair(x, y, M)
        return _Ritz(x, y, M, basis.values(values[~chosen]))

    def _triples(self, basis: Projected) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All Ritz values of the last extraction, with their left and right coordinates."""
        values, Z, W, V = self._eigen
        return basis.values(values), basis.left(times(Z, W)), times(Z, V)

    def _begin(self, B: Pencil, right: np.ndarray, left: np.ndarray) -> Projected:
        k, basis = right.shape[1], self._basis
        anchor = None if is_galerkin(B) else self.backend.store.anchor(B)
        capacity = max(min(8 * k, 4 * k + 120), 40) + 8
        if (
            basis is None
            or basis.anchor is not anchor
            or basis.capacity < max(capacity, basis.size + 2 * k + left.shape[1])
        ):
            self._basis = basis = Projected(B, capacity + left.shape[1], right.dtype, anchor)
        basis.move_to(B)
        left = left if anchor is None else span(B.layout, basis.carrying(left))
        self._targets = right, left
        self._coordinates = [B.layout.dot(basis.Q, target) for target in self._targets]
        vectors = np.hstack([right, left])
        missing = vectors - basis.Q @ np.hstack(self._coordinates)
        self._extend(basis, vectors[:, B.layout.norms(missing) > 8 * RESIDUAL_FLOOR])
        return basis

    def _extend(self, basis: Projected, vectors: np.ndarray) -> None:
        new = basis.extend(vectors)
        self._coordinates = [
            np.vstack([known, basis.B.layout.dot(new, target)])
            for known, target in zip(self._coordinates, self._targets, strict=True)
        ]

    def _make_room(
        self, basis: Projected, current: np.ndarray, previous: np.ndarray, count: int
    ) -> np.ndarray:
        """Restart unless `count` more vectors fit. Returns the iterate in the new coordinates."""
        kept = current.shape[1]
        room = min(basis.capacity - count - kept, count + HISTORY)
        if basis.size <= kept + room:
            return current
        Z = self.backend.comm.shared(_restarted, current, previous, min(room, max(count, FEW)))
        basis.shrink(Z)
        self._coordinates = [Z.conj().T @ target for target in self._coordinates]
        return Z.conj().T @ current

    def _refresh_cheap_resolvents(self, B: Pencil, group: np.ndarray) -> None:
        live = self.backend.store.live
        if not are_cheap(live):
            return
        shifts = np.array([resolvent.shift for resolvent in live])
        wanted = group if B.is_complex else group[group.imag >= 0]
        for shift in shifts[np.unique(abs(wanted[:, None] - shifts).argmin(axis=1))]:
            self.backend.store.resolvent(B, complex(shift), float(abs(group - shift).min()))

    def _renew_resolvent(
        self, B: Pencil, value: complex, group: np.ndarray, others: np.ndarray
    ) -> None:
        gap = float(abs(others - value).min(initial=np.inf))
        if not np.isfinite(gap):
            gap = max(float(abs(group - value).max()), abs(value), 1e-6 * B.norm)
        gap = max(gap, 1e-9 * B.norm)
        if not any(p.B is B and abs(p.shift - value) < gap / 2 for p in self.backend.store.live):
            shift = beside(value, gap, B.is_complex, self.backend.outward(value))
            self.backend.store.resolvent(B, shift, gap, gap)


def are_cheap(live: tuple[Resolvent, ...]) -> bool:
    return bool(live) and max(resolvent.nbytes for resolvent in live) <= CHEAP_BYTES


def _restarted(current: np.ndarray, previous: np.ndarray, count: int) -> np.ndarray:
    """An orthonormal basis of an iterate, and of the `count` directions in which it moved most."""
    previous = np.pad(previous, ((0, len(current) - len(previous)), (0, 0)))
    if count < previous.shape[1]:
        Z, moves = np.linalg.qr(current)[0], np.linalg.qr(previous)[0]
        moves = np.linalg.svd(moves - Z @ (Z.conj().T @ moves), full_matrices=False)[0]
        previous = moves[:, : max(count, 0)]
    return np.linalg.qr(np.hstack([current, previous]))[0]


def _unhindered(pair: Pair, squares: np.ndarray, spare: Choice) -> Pair | None:
    """The pair without the spare eigenvalues that lag, if the slowest is one of them."""
    dropped = spare(pair.values) & (squares > LAGGING * squares.max())
    if dropped.all() or not dropped[squares.argmax()]:
        return None
    kept = pair.restricted(~dropped)
    return kept if len(kept) < len(pair) else None


def beside(value: complex, gap: float, is_complex: bool, way: complex = 1.0) -> complex:
    """A shift that favours `value` over what lies `gap` away, and is real if that will do.

    It lies a quarter of `way`·`gap` from the value.
    """
    shift = value + way * gap / 4
    height = shift.imag if is_complex or abs(value.imag) > gap / 3 else 0.0
    return complex(shift.real, height if is_complex else abs(height))
