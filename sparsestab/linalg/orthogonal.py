"""Orthonormal bases of tall blocks, by local work and small reductions."""

import numpy as np

from .layout import Layout, times

# Cholesky QR, done twice, is as good as Householder QR up to about this condition number.
CHOLESKY_CONDITION = 1e6
# Once is enough if Σ(σ − 1/σ)² is below this, for the singular values σ of the normalised columns.
ONE_PASS = 4.0
# What is left of a unit vector below this length, after orthogonalisation, is rounding.
DEPENDENT = 1e-13


def qr(layout: Layout, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and R with X = Q R and Q*Q = I. R need not be triangular or square."""
    if X.shape[1] == 0:
        return X, np.zeros((0, 0), X.dtype)
    if X.shape[1] > layout.n:
        return layout.own(np.eye(layout.n, dtype=X.dtype)), layout.gather(X)
    Q, R = X, np.eye(X.shape[1])
    for _ in range(2):
        if (found := layout.comm.shared(_gram_root, layout.dot(Q, Q))) is None:
            return _tsqr(layout, X)
        root, inverse, is_enough = found
        Q, R = Q @ inverse, root @ R
        if is_enough:
            break
    return Q, R


def span(layout: Layout, X: np.ndarray, against: np.ndarray | None = None) -> np.ndarray:
    """An orthonormal basis of what the columns of X add to the orthonormal `against`."""
    lengths = layout.norms(X)
    X = X[:, lengths > 0] / lengths[lengths > 0]
    # Normalising a short remainder magnifies its error, so a second pass cleans up.
    for floor in (DEPENDENT, 0.1) if against is not None else (DEPENDENT,):
        if against is not None:
            X = X - times(against, layout.dot(against, X))
        if X.shape[1] == 0:
            break
        X, R = qr(layout, X)
        P, sigma, _ = layout.comm.shared(np.linalg.svd, R, full_matrices=False)
        if sigma[-1] <= floor:
            X = X @ P[:, sigma > floor]
        elif sigma[-1] > 0.1:
            break
    return X


def _gram_root(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool] | None:
    """The Cholesky factor, its inverse and whether one pass will do; None if two would not."""
    lengths = np.sqrt(gram.diagonal().real)
    if not lengths.min() > 0:
        return None
    try:
        R = np.linalg.cholesky(gram / lengths / lengths[:, None]).conj().T
    except np.linalg.LinAlgError:
        return None
    inverse = np.linalg.inv(R)
    if not (size := np.linalg.norm(inverse)) < CHOLESKY_CONDITION:
        return None
    # Σσ² = k, so Σ(σ − 1/σ)² = Σ1/σ² − k, which is small only if every σ is near 1.
    return R * lengths, inverse / lengths[:, None], bool(size**2 - len(R) < ONE_PASS)


def _tsqr(layout: Layout, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    Q, R = np.linalg.qr(X) if len(X) else (X[:, :0], X)
    if layout.comm.size == 1:
        return Q, R
    tops = layout.comm.allgather(R)
    P, R = layout.comm.shared(np.linalg.qr, np.vstack(tops))
    first = sum(len(top) for top in tops[: layout.comm.rank])
    return Q @ P[first : first + Q.shape[1]], R
