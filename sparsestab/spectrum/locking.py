"""Compute the eigenvalues that a probe has seen, and add them to the locked ones.

With Y locked, the new eigenvalues are those of the deflated matrix (I − YY*)B(I − YY*). Its right
vectors extend Y to a larger Schur basis. Its left vectors are left vectors of B as they stand.
With a mass matrix, the projection on the left is that along E Y.
"""

import logging

import numpy as np

from ..backends.base import Backend, Request
from ..errors import SolverError
from ..linalg import EPS
from ..linalg.layout import real_columns, times
from ..linalg.orthogonal import qr, span
from ..problem.pencil import Pencil
from .pair import Pair
from .projected import is_galerkin
from .tracker import Tracker
from .transform import Transform

log = logging.getLogger("sparsestab")

# The eigensolver is asked for at most this many at a time.
BATCH = 20
# The relative residual asked of the backend's eigensolver.
TOLERANCE = 1e-13
# Residuals relative to ‖B‖: of what can be called an eigenvector, and of a basis that is locked.
PLAUSIBLE, ACCEPTED = 1e-7, 1e-11
# Steps of inverse iteration: to smooth a computed basis, and to make one from random vectors.
SMOOTHING_STEPS, INVERSE_STEPS = 2, 4
# Unit vectors that add less than this to a basis repeat it: computed ones, and a probe's.
REPEATED, REPEATED_ROUGHLY = 1e-7, 1e-2
# Unit vectors are parallel if their product is this near to 1 in modulus.
PARALLEL = 1e-10
# The two sides agree on an eigenvalue, and on the reduced matrix, to this share of its scale.
AGREEMENT = 1e-4
# Left and right bases that overlap less than this may belong to different eigenvalues.
LEAST_OVERLAP = 1e-10
# Left vectors that shrink by more than this, as a split cluster is made whole, have lost digits.
CANCELLATION = 1e3


def extended(pair: Pair, T: Transform, start: np.ndarray, scale: float, backend: Backend) -> Pair:
    """`pair` and the dominant eigenvalues of T, which the columns of `start` point to.

    They come from the backend's eigensolver, and are only checked here. Davidson's method stands
    in if they fail the check, and where solves are iterative: it alone can do with rough ones.
    `scale` is the distance of those eigenvalues from the shift.
    """
    if T.resolvent is None or T.resolvent.exact:
        values, right = _eigenpairs(T, start, False, backend)
        if _holds_first(T.B, span(T.B.layout, right), start):
            if (joined := _with_left(pair, T, values, right, scale, backend)) is not None:
                return joined
            start = right if len(values) >= start.shape[1] else start
        log.debug("the eigensolver's %d vectors fail the check", len(values))
    return _by_davidson(pair, T, start, scale, backend)


def recomputed(tracked: Pair, T: Transform, backend: Backend) -> Pair:
    """The pair that `tracked` approximates, to full accuracy. Nothing is locked in T.

    One batch may go to the backend's eigensolver. More than that would need many shifts, and are
    refined where they stand.
    """
    B, (values, _, V) = T.B, tracked.eigen
    is_preferred = backend.recomputes_tracked or not is_galerkin(B)
    by_library = T.resolvent is None or (T.resolvent.exact and is_preferred)
    if len(tracked) > BATCH or not by_library:
        # If one batch is slow to converge, a probe at T's shift costs less than a new shift.
        is_thrifty = len(tracked) <= BATCH and backend.linear_solver.exact
        return Tracker(backend, is_thrifty).follow(B, tracked, 0.0)
    if T.shift is None:
        scale, chosen = B.norm, np.arange(len(values))
    else:
        distances = abs(values - T.shift)
        # A complex shift sees the upper half of a real matrix's spectrum.
        seen = B.is_complex | (not T.is_complex) | (values.imag >= 0)
        chosen = np.flatnonzero(seen)[np.argsort(distances[seen], kind="stable")]
        scale = float(distances[chosen[-1]])
    return extended(
        Pair.empty(B.layout, B.dtype), T, times(tracked.Y, V[:, chosen]), scale, backend
    )


def _with_left(
    pair: Pair, T: Transform, values: np.ndarray, right: np.ndarray, scale: float, backend: Backend
) -> Pair | None:
    """`pair` and those of the right eigenpairs whose left ones can be had, if they pass."""
    left_values, left = _eigenpairs(T, right, True, backend)
    rows, columns = T.B.layout.comm.shared(_matches, values, left_values, AGREEMENT * scale)
    return _checked(pair, T, right[:, rows], left[:, columns], scale) if rows else None


def _matches(first: np.ndarray, second: np.ndarray, tolerance: float) -> tuple[list, list]:
    """Indices of values that agree, one to one and the closest first."""
    apart, rows, columns = abs(first[:, None] - second), [], []
    while apart.min(initial=np.inf) <= tolerance:
        row, column = np.unravel_index(apart.argmin(), apart.shape)
        apart[row, :] = apart[:, column] = np.inf
        rows.append(row)
        columns.append(column)
    return rows, columns


def with_copies(
    pair: Pair, T: Transform, count: int, scale: float, rng: np.random.Generator
) -> Pair | None:
    """`pair` and up to `count` more copies of the eigenvalue at T's shift, if there are any.

    A Krylov space holds one copy, so a high multiplicity takes block inverse iteration. The shift
    must be far nearer to that eigenvalue than `scale`, the distance to any other.
    """
    layout = T.B.layout

    def iterated(X: np.ndarray, adjoint: bool) -> np.ndarray:
        for _ in range(INVERSE_STEPS):
            X = T.deflate(T.apply(X, adjoint), adjoint)
            X = X / layout.norms(X).max()
        return _range(T.B, X, REPEATED, T.known(adjoint))

    right = iterated(layout.random(rng, count, T.is_complex), False)
    return _checked(pair, T, right, iterated(right, True), scale)


def _checked(
    pair: Pair, T: Transform, right: np.ndarray, left: np.ndarray, scale: float
) -> Pair | None:
    """`pair` and the eigenvalues of these vectors, if both sides are accurate and agree."""
    layout = T.B.layout
    (Q, M), (W, N) = _invariant_basis(T, right, False), _invariant_basis(T, left, True)
    overlap = layout.dot(W, T.B.mass(Q))
    if not (0 < len(M) == len(N) and layout.comm.shared(_agree, M, N, overlap, scale)):
        return None
    joined = _joined(pair, T.B, Q, W)
    return joined if layout.norm(pair.X) <= CANCELLATION * layout.norm(joined.X) else None


def independent(B: Pencil, vectors: np.ndarray, noise: float, known: np.ndarray) -> np.ndarray:
    """An orthonormal basis, real for real B, of approximate eigenvectors that are new.

    A real eigenvector, or both of a conjugate pair, give repeated directions, which differ by
    their errors alone. Those below `noise` are dropped.
    """
    vectors = vectors / B.layout.norms(vectors)
    return _range(
        B, vectors.astype(complex) if B.is_complex else real_columns(vectors), noise, known
    )


def _range(B: Pencil, vectors: np.ndarray, noise: float, known: np.ndarray) -> np.ndarray:
    """An orthonormal basis for the singular values above `noise`, orthogonal to `known`."""
    if not vectors.shape[1]:
        return vectors
    Q, R = qr(B.layout, vectors)
    P, sizes, _ = B.layout.comm.shared(np.linalg.svd, R, full_matrices=False)
    return span(B.layout, Q @ P[:, sizes > noise], known)


def _eigenpairs(
    T: Transform, start: np.ndarray, adjoint: bool, backend: Backend
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues of B and unit vectors, from the backend, without any that are plainly wrong."""
    B, layout, first = T.B, T.B.layout, start.sum(axis=1)
    request = Request(
        apply=lambda x: T.apply(x[:, None], adjoint)[:, 0],
        layout=layout,
        count=start.shape[1],
        start=first.astype(complex) if T.is_complex else first.real + first.imag,
        tolerance=TOLERANCE,
        rightmost=T.rightmost,
        inverted=T.resolvent is not None,
    )
    backend.counts.eigensolves += 1
    X = T.deflate(backend.eigenvectors(request), adjoint)
    lengths = layout.norms(X)
    X = X[:, lengths > 0] / lengths[lengths > 0]
    image, mass = T.products(X, adjoint)
    values = layout.comm.sum(np.einsum("ij,ij->j", mass.conj(), image))
    values = values / np.maximum(layout.norms(mass), EPS) ** 2
    good = layout.norms(image - mass * values) <= PLAUSIBLE * B.norm
    # Two copies of a multiple eigenvalue can come with all but the same vector.
    good &= ~np.tril(abs(layout.dot(X, X)) > 1 - PARALLEL, -1).any(axis=1)
    values = values.conj() if adjoint else values
    if not B.is_complex:
        # Either one of a conjugate pair stands for both.
        values = values.real + 1j * abs(values.imag)
    return values[good], X[:, good]


def _holds_first(B: Pencil, Q: np.ndarray, start: np.ndarray) -> bool:
    """Eigensolvers are known to drop the dominant eigenvalue, to which the first column points."""
    return B.layout.comm.any(np.linalg.norm(B.layout.dot(Q, start[:, :1])) > 0.1)


def _invariant_basis(
    T: Transform, vectors: np.ndarray, adjoint: bool
) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis of the vectors and the reduced matrix, or nothing if not invariant.

    Nearly parallel vectors leave magnified rounding in the basis. Inverse iteration damps it.
    """
    B, layout, known = T.B, T.B.layout, T.known(adjoint)
    for steps in range(1 + (SMOOTHING_STEPS if T.resolvent else 0)):
        if steps:
            vectors = T.apply(_range(B, vectors, REPEATED, known), adjoint)
            vectors = span(layout, T.deflate(vectors, adjoint))
        Q = independent(B, vectors, REPEATED, known)
        image, mass = T.products(Q, adjoint)
        M = B.reduced(Q, image, mass)
        if layout.norms(image - mass @ M).max(initial=0) <= ACCEPTED * B.norm:
            return Q, M
    return Q[:, :0], M[:0, :0]


def _agree(M: np.ndarray, N: np.ndarray, G: np.ndarray, scale: float) -> bool:
    """B Q = E Q M and B*W = E*W N give N*G = G M, for G = W*EQ.

    G is invertible if the eigenvalues match.
    """
    if np.linalg.svd(G, compute_uv=False)[-1] < LEAST_OVERLAP:
        return False
    return bool(abs(np.linalg.solve(G, N.conj().T @ G) - M).max() <= AGREEMENT * scale)


def _joined(pair: Pair, B: Pencil, Q: np.ndarray, W: np.ndarray) -> Pair:
    """The larger pair, from right and left bases Q and W that `pair` has deflated."""
    layout, mass = B.layout, B.mass(Q)
    try:
        X = W @ layout.comm.shared(np.linalg.inv, layout.dot(mass, W))
    except np.linalg.LinAlgError:
        raise SolverError("two eigenvalues are too close to be told apart") from None
    Y = np.hstack([pair.Y, Q])
    M = np.hstack([np.pad(pair.M, ((0, Q.shape[1]), (0, 0))), B.reduced(Y, B.apply(Q), B.mass(Y))])
    return Pair(layout, np.hstack([pair.X - X @ layout.dot(mass, pair.X), X]), Y, M)


def _by_davidson(
    pair: Pair, T: Transform, guess: np.ndarray, scale: float, backend: Backend
) -> Pair:
    """Ill-conditioned locked eigenvalues near the new ones may be of one cluster, and go too."""
    B, layout = T.B, T.B.layout
    Q = independent(B, T.deflate(guess), REPEATED_ROUGHLY, pair.Y)
    if T.resolvent is not None and T.resolvent.exact and Q.shape[1] < guess.shape[1]:
        Q = _with_chains(T, Q, guess.shape[1])
    new = layout.comm.shared(np.linalg.eigvals, B.reduced(Q, *T.products(Q)))
    far = abs(pair.values[:, None] - new).min(axis=1, initial=np.inf) > 2 * scale
    far |= layout.norms(B.mass(times(pair.X, pair.eigen[1]), True)) < CANCELLATION
    kept = pair.restricted(far) if far.any() else Pair.empty(layout, B.dtype)
    # The spectral projector I − YX*E turns Schur vectors into an invariant subspace of their own.
    rest = Transform(B, None, kept.Y)
    right = _range(B, rest.deflate(np.hstack([pair.Y, Q])), REPEATED_ROUGHLY, kept.Y)
    apart = span(layout, right - kept.Y @ layout.dot(kept.X, B.mass(right)))
    found = Tracker(backend).converge(B, apart, span(layout, rest.deflate(pair.X, True)), 0.0)
    if len(kept):
        left = span(layout, found.X)
        Q = _range(B, rest.deflate(found.Y), REPEATED, kept.Y)
        left = left - kept.X @ layout.dot(B.mass(kept.Y), left)
        W = _range(B, left, REPEATED, rest.known(True))
        found = _joined(kept, B, Q, W) if 0 < Q.shape[1] == W.shape[1] else kept
    if len(found) <= len(pair):
        raise SolverError("an eigenvalue shows near a shift but could not be computed")
    return found


def _with_chains(T: Transform, Q: np.ndarray, count: int) -> np.ndarray:
    """Q and the next Schur vectors, by inverse iteration, up to `count` in all.

    The eigenvectors of a nearly defective cluster are parallel, and span only a part of it.
    """
    layout, known = T.B.layout, np.hstack([T.known(False), Q])
    Z = layout.random(np.random.default_rng(0), count - Q.shape[1], T.B.is_complex)
    for _ in range(INVERSE_STEPS):
        Z = T.apply(Z.astype(complex) if T.is_complex else Z, False)
        Z = span(layout, Z if T.B.is_complex else Z.real, known)
    return np.hstack([Q, Z])
