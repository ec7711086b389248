"""Models E·x′ = A·x of every kind, and their finite eigenvalues by LAPACK's QZ algorithm."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from answer_support import dense

from sparsestab import gallery


def finite_eigenvalues(A, E, largest=1e6):
    with np.errstate(all="ignore"):
        values = la.eigvals(dense(A), dense(E))
    return values[abs(values) < largest]


def definite(m):
    return gallery.brusselator_fem(m)


def negative(m):
    A, E = definite(m)
    return -A, -E


def graded(m):
    """Masses over six orders of magnitude."""
    A, E = definite(m)
    D = sp.diags(np.logspace(0, -3, A.shape[0]))
    return D @ A @ D, D @ E @ D


def shuffled(m):
    """Equations in another order than the unknowns, so that E is nonsingular and nothing more."""
    A, E = definite(m)
    order = np.random.default_rng(0).permutation(A.shape[0])
    return A[order], E[order]


def rotated(m):
    A, E = definite(m)
    return (1 + 0.05j) * A * np.exp(0.5j), E * np.exp(0.5j)


def algebraic(m):
    """Index 1: each tenth grid point follows its neighbours at once."""
    A = gallery.brusselator(m)
    E = sp.diags(1.0 * (np.arange(A.shape[0]) // 2 % 10 != 1))
    return A, E


def flow(m, pressure=1.0):
    """Index 2, as in incompressible flow: some pairs of neighbours must be equal."""
    A, E = definite(m)
    rows = np.flatnonzero(np.arange(A.shape[0] - 2) // 2 % 9 == 0)
    identity = sp.csr_array(sp.identity(A.shape[0]))
    J = identity[rows] - identity[rows + 2]
    G = J.T if pressure == 1 else (identity[rows] - pressure * identity[rows + 2]).T
    return sp.bmat([[A, -G], [J, None]]), sp.block_diag([E, sp.csr_array((len(rows),) * 2)])


def lopsided(m):
    """Index 2 without the symmetry of a flow, so that nothing bounds the spectrum."""
    return flow(m, pressure=0.8)


def floating(m):
    """Index 1 with no empty row in E, as where a capacitor joins two nodes and nothing else."""
    A, E = algebraic(m)
    mix = sp.identity(A.shape[0]) + 0.5 * sp.diags(1.0 - E.diagonal()) @ sp.eye(A.shape[0], k=-1)
    return mix @ A @ mix.T, mix @ E @ mix.T


def hidden(m):
    """Index 2 with no empty row in E, so that rounding makes its infinite eigenvalues finite."""
    A, E = lopsided(m)
    mix = sp.identity(A.shape[0]) + 0.5 * sp.eye(A.shape[0], k=-np.count_nonzero(E.diagonal()))
    return mix @ A @ mix.T, mix @ E @ mix.T


KINDS = [definite, negative, graded, shuffled, rotated, algebraic, flow, lopsided, floating]


def stokes(m, held, penalty):
    """Flow in a box, on a staggered grid of m×m cells, with some velocities held by a penalty.

    It also returns the eigenvalues of the flow in which they are held exactly.
    """
    step, identity = np.diff(np.eye(m), axis=0).T * m, np.eye(m)
    across, along = (
        -step.T @ step,
        -step @ step.T - np.diag(2.0 * m * m * (identity[0] + identity[-1])),
    )
    L = np.kron(across, identity) + np.kron(np.eye(m - 1), along)
    turned = np.arange(m * m).reshape(m, m).T.ravel()
    L, J = (
        la.block_diag(L, L),
        np.hstack([np.kron(step, identity), np.kron(step, identity)[turned]])[1:],
    )
    free = la.null_space(np.vstack([J, np.eye(len(L))[held]]))
    values = la.eigvalsh(free.T @ L @ free)
    L[held, held] = -penalty
    A = np.block([[L, J.T], [J, np.zeros((len(J), len(J)))]])
    return A, np.diag(1.0 * (np.arange(len(A)) < len(L))), values


def padded(A, E, rate=1.0, count=2100):
    """Too large for LAPACK. The new eigenvalues lie left of −2·rate, and one stands apart."""
    rest = sp.diags([0.1, np.eye(1, count)[0] - 3.2, 0.1], [-1, 0, 1], (count, count))
    return sp.block_diag([A, rate * rest], "csr"), sp.block_diag([E, sp.identity(count)], "csr")


def weierstrass(rng, k, index, mixed, decades):
    """A random pencil with k finite eigenvalues, which are returned too.

    Its equations and unknowns are scaled over so many `decades`, and if `mixed`, combined so that E
    has no empty row.
    """
    J = rng.normal(size=(k, k)) * (rng.random((k, k)) < 5 / k) - np.diag(rng.uniform(0, 6, k))
    J += (rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 0) - la.eigvals(J).real.max()) * np.eye(k)
    q = k // 4 if index else 0
    n = k + q * index
    A, E = la.block_diag(J, np.eye(n - k)), la.block_diag(np.eye(k), np.eye(n - k, k=q))
    # A triangular matrix on each side couples the blocks, and leaves E's empty rows and columns.
    rows, columns = (
        np.argsort(~E.any(axis=1), kind="stable"),
        np.argsort(~E.any(axis=0), kind="stable"),
    )
    A, E = A[rows][:, columns], E[rows][:, columns]
    left, right = (rng.normal(size=(n, n)) * (rng.random((n, n)) < 2 / n) / 3 for _ in range(2))
    left, right = (np.eye(n) + (side if mixed else np.triu(side, 1)) for side in (left, right))
    left, right = (
        10 ** rng.uniform(-decades / 2, decades / 2, (n, 1)) * side for side in (left, right)
    )
    return left @ A @ right.T, left @ E @ right.T, la.eigvals(J)
