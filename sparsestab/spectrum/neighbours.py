"""The stable eigenvalues nearest to the unstable ones, which a perturbation moves too."""

import contextlib
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..backends.base import Backend
from ..backends.resolvent import Resolvent
from ..errors import SolverError
from ..linalg.orthogonal import span
from ..problem.pencil import Pencil
from ..problem.regions import Region
from .arnoldi import BLOCK, RitzPairs, block_arnoldi
from .pair import Pair
from .tracker import Choice, Tracker, are_cheap, beside

# Neighbours are sought from so many shifts, and computed in batches of about the second number.
MAX_SHIFTS, BATCH = 6, 16
# Up to this many are sought from a shift that is there already.
FEW = 8
# Two pairs hold the same eigenvector if the overlap of their bases has this condition number.
REPEATED = 1e3
# Ritz vectors with a larger relative residual are no use as a start.
USABLE = 0.05
# A gap below this share of the last neighbour's distance does not end a cluster.
SAME_CLUSTER = 0.02
# A stable eigenvalue is close within these multiples of the largest excess: from the boundary, and
# from an unstable one.
CLOSE = 1.5, 4.0


def _outside_or_outermost(values: np.ndarray, region: Region) -> np.ndarray:
    excess = region.excess(values)
    return (excess > 0) | (np.arange(len(values)) == excess.argmax())


def nearest(values: np.ndarray, region: Region, extra: int, most: int = 0) -> np.ndarray:
    """A mask of the values outside the region and about `extra` others, in whole clusters.

    Up to `most` others count if they are close enough to take over some of the load.
    """
    unstable = _outside_or_outermost(values, region)
    distances = abs(values[:, None] - values[unstable]).min(axis=1)
    others = np.sort(distances[~unstable])
    if not extra or not len(others):
        return unstable
    excess = region.excess(values)
    close = (excess > -CLOSE[0] * excess.max()) & (distances < CLOSE[1] * excess.max()) & ~unstable
    close &= distances <= np.sort(distances[close])[:most].max(initial=-1)
    last = abs(distances - others[:extra][-1]) <= SAME_CLUSTER * others[:extra][-1]
    # A cluster of over twice the number asked for, as a multiple of I gives, is left out whole.
    is_kept = last.sum() <= 2 * extra
    return unstable | close | np.where(last, is_kept, distances < others[:extra][-1])


def with_neighbours(
    B: Pencil,
    pair: Pair,
    region: Region,
    extra: int,
    most: int,
    backend: Backend,
    rng: np.random.Generator,
    tolerance: float,
) -> Iterator[Pair]:
    """`pair` with more and more of the eigenvalues around its unstable ones, a batch at a time."""
    choose = partial(nearest, region=region, extra=extra, most=most)
    waiting = pair.values[_outside_or_outermost(pair.values, region)]
    waiting, blurred, front = waiting[B.is_complex | (waiting.imag >= 0)], None, None
    for _ in range(extra and MAX_SHIFTS + max(extra, most) // BATCH):
        if len(pair) + 2 * BLOCK >= B.states:
            return
        if front:
            resolvent = _resolvent_near(B, *front, 0.0, backend)
        elif len(waiting):
            place = complex(region.nearest(waiting[:1])[0])
            # In discrete time it is the distance from 1 that stands for a frequency.
            frequency = min(abs(place - end) for end in region.interval)
            size = max(region.worst(waiting[:1]), 1e-2 * frequency, 1e-7 * B.norm)
            # Stable eigenvalues stand out best from the boundary, but a few show from afar too.
            resolvent = _resolvent_near(B, place, size, 8 * size if extra <= FEW else 0.0, backend)
        elif blurred and are_cheap(backend.store.live):
            resolvent = _resolvent_near(B, *blurred, 0.0, backend)
        else:
            return
        found = block_arnoldi(resolvent, pair.Y, int(np.clip(extra, FEW, BATCH)), rng)
        count, limit = len(pair), BATCH
        # Those that are not close are welcome, but not worth a factorisation of their own.
        seen = found.values[found.resolved | (found.residuals < USABLE)]
        is_deep = region.worst(seen) < -CLOSE[0] * region.worst(pair.values)
        # A batch that ends inside a crowd does not converge, but its more accurate half may.
        while (new := _chosen_vectors(B, found, resolvent.shift, pair, choose, limit)).shape[1]:
            is_paired = bool(resolvent.shift.imag) and not B.is_complex
            limit = min(limit, new.shape[1] // (1 + is_paired)) // 2
            with contextlib.suppress(SolverError):
                batch = Tracker(backend, is_deep).converge(B, new, new, tolerance)
                pair, limit = _joined(B, pair, batch), 0
            yield pair
        # A full batch, or as many copies as a run can show, suggests that there are more.
        stable, added = np.sum(region.excess(pair.values) <= 0), len(pair) - count
        is_crowded = added >= BLOCK * (1 + bool(resolvent.shift.imag)) and stable < most
        is_short = not is_deep and (stable < max(extra, most)) and bool(added or len(waiting))
        blurred = _blurred(found, resolvent.shift, pair, choose) if is_short else None
        front = _front(found, pair, region) if BATCH < extra > stable and not is_deep else None
        if not (is_crowded or (added and BATCH < extra > stable)):
            seen = found.values[found.residuals < USABLE]
            radius = abs(seen - resolvent.shift).max(initial=abs(found.values[0] - resolvent.shift))
            waiting = waiting[1:][abs(waiting[1:] - resolvent.shift) > radius]


def _front(found: RitzPairs, pair: Pair, region: Region) -> tuple[complex, float] | None:
    """Where a crowd goes on beyond `pair`, and the extent of its next few eigenvalues.

    From the boundary, only the first few of a crowd can be told apart.
    """
    values = found.values[found.residuals < USABLE]
    values = values[region.excess(values) < region.excess(pair.values).min()][: FEW // 2]
    if len(values) < 2:
        return None
    return complex(values[-1]), max(float(abs(values - values[-1]).max()), -region.worst(values))


def _blurred(
    found: RitzPairs, shift: complex, pair: Pair, choose: Choice
) -> tuple[complex, float] | None:
    """The nearest estimate that is wanted and not in `pair`, and a length above its error."""
    lengths = np.maximum(4 * found.residuals, SAME_CLUSTER) * abs(found.values - shift)
    for value, length in zip(found.values, lengths, strict=True):
        if (
            abs(pair.values - value).min() > length / 2
            and choose(np.append(pair.values, value))[-1]
        ):
            return complex(value), float(length)
    return None


def vectors_around(
    B: Pencil,
    pair: Pair,
    place: complex,
    size: float,
    count: int,
    backend: Backend,
    rng: np.random.Generator,
) -> np.ndarray:
    """Rough right vectors of about `count` eigenvalues near a place, beside those of `pair`."""

    def choose(values: np.ndarray) -> np.ndarray:
        distances = abs(values - place)
        return distances <= np.sort(distances[len(pair) :])[:count].max(initial=0)

    resolvent = _resolvent_near(B, place, size, size, backend)
    found = block_arnoldi(resolvent, pair.Y, FEW, rng)
    return _chosen_vectors(B, found, resolvent.shift, pair, choose, count)


def _chosen_vectors(
    B: Pencil, found: RitzPairs, shift: complex, pair: Pair, choose: Choice, limit: int
) -> np.ndarray:
    """An orthonormal basis, real for real B, of the `limit` most accurate chosen Ritz vectors.

    `pair`'s values come first in what `choose` is given.
    """
    layout, usable = B.layout, np.flatnonzero((found.residuals < USABLE) & found.resolved)
    # A value that is real for all that is known of it stands for one eigenvalue, not a pair.
    blur = (2 * found.residuals[usable] + 1e-8) * abs(found.values[usable] - shift)
    heights = found.values[usable].imag / blur
    usable, paired = (x[B.is_complex | (heights > -1)][:BATCH] for x in (usable, heights > 1))
    values = found.values[usable]
    known = np.concatenate([pair.values, values, values[paired & (not B.is_complex)].conj()])
    chosen = np.flatnonzero(choose(known)[len(pair) :][: len(values)])
    chosen = np.sort(chosen[np.argsort(found.residuals[usable[chosen]])[:limit]])
    new = found.vectors(usable[chosen])
    if not B.is_complex:
        # The phase that makes Σ yᵢ² positive makes a real eigenvector real.
        new = new * np.exp(-0.5j * np.angle(layout.comm.sum(np.sum(new**2, axis=0))))
        new = np.hstack([new.real, new.imag[:, paired[chosen]]])
    # The oblique projection turns Schur vectors of the deflated matrix into eigenvectors of B.
    return span(layout, new - pair.Y @ layout.dot(pair.X, B.mass(new)))


def _joined(B: Pencil, first: Pair, second: Pair) -> Pair:
    layout, (_, W, V) = B.layout, second.eigen
    # Far from normal, the iteration can drift from a neighbour to an eigenvalue of the first pair.
    through = layout.dot(second.X, B.mass(first.Y)) @ layout.dot(first.X, B.mass(second.Y))
    known = layout.comm.bcast(abs(np.einsum("ij,ij->j", W.conj(), through @ V) - 1) < 1 / REPEATED)
    second = second.restricted(~known) if known.any() and not known.all() else second
    X, Y = np.hstack([first.X, second.X]), np.hstack([first.Y, second.Y])
    overlap = layout.dot(B.mass(Y), X)  # I, but for errors and the copies of a multiple eigenvalue.
    if not layout.comm.shared(np.linalg.cond, overlap) < REPEATED:
        raise SolverError("an eigenvalue was computed twice")
    X = X @ layout.comm.shared(np.linalg.inv, overlap)
    return Pair(layout, X, Y, layout.dot(X, B.apply(Y))).orthonormal()


def _resolvent_near(
    B: Pencil, place: complex, size: float, radius: float, backend: Backend
) -> Resolvent:
    for resolvent in backend.store.live:
        if resolvent.B is B and abs(resolvent.shift - place) <= radius:
            return resolvent
    shift = beside(place, size / 8, B.is_complex, backend.outward(place))
    return backend.store.resolvent(B, shift, size / 8)
