"""Dense references for the stability radius and the growth, and models that test them."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import minimize_scalar


def dense(A):
    return A.toarray() if sp.issparse(A) else np.asarray(A)


def least_singular_value(A, E, z):
    """Of the resolvent's inverse, between the rows and columns in which E has entries."""
    A, E = dense(A), np.eye(A.shape[0]) if E is None else dense(E)
    return 1 / np.linalg.norm(np.linalg.inv(A - z * E)[np.ix_(E.any(axis=0), E.any(axis=1))], 2)


def dense_radius(A, E=None, disc=False, count=12):
    """The radius and its frequency, sampled on a grid and beside the weakest eigenvalues."""
    with np.errstate(all="ignore"):
        values, X, Y = la.eig(dense(A), None if E is None else dense(E), left=True)
        overlaps = abs(np.sum(X.conj() * (Y if E is None else E @ Y), axis=0))
    finite = abs(values) < 1e7
    values, overlaps = values[finite], overlaps[finite]
    places, depths = (np.angle(values), 1 - abs(values)) if disc else (values.imag, -values.real)
    weakest = np.argsort(depths * overlaps)[:count]
    grid = np.linspace(-1, 1, 2 * count + 1) * (np.pi if disc else 1.2 * abs(places[weakest]).max())
    grid = np.unique(np.r_[grid, places[weakest], places[depths.argmin()]])
    if not (np.iscomplexobj(dense(A)) or np.iscomplexobj(dense(E))):
        grid = np.unique(abs(grid).round(12))

    def sigma(place):
        return least_singular_value(A, E, np.exp(1j * place) if disc else 1j * place)

    found = np.array([sigma(place) for place in grid])
    i = found.argmin()
    bounds = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
    best = minimize_scalar(sigma, bounds=bounds, method="bounded", options={"maxiter": 14})
    return min((best.fun, best.x), (found[i], grid[i]))


def dense_growth(A, E=None, disc=False, end=50.0, steps=400):
    """The peak of the norm and its time, by equal steps. E is definite or None."""
    A = dense(A)
    if E is not None:
        root = la.cholesky(dense(E))
        A = la.solve(root.conj().T, A) @ la.inv(root)
    step, state, norms = A if disc else la.expm(end / steps * A), np.eye(len(A)), [1.0]
    for _ in range(steps):
        state = step @ state
        norms.append(np.linalg.norm(state, 2))
    return max(norms), np.argmax(norms) * (1 if disc else end / steps)


def oscillator(decay, frequency, skew=1.0):
    """The eigenvalues −decay ± i·frequency. Solutions grow about `skew`-fold."""
    return np.array([[-decay, frequency * skew], [-frequency / skew, -decay]])


def padded(block, n, disc=False):
    """Beside a symmetric chain that is far from the boundary, with the unknowns shuffled."""
    m = n - block.shape[0]
    chain = sp.diags([0.1, 0.0 if disc else -2.0, 0.1], [-1, 0, 1], shape=(m, m))
    order = np.random.default_rng(0).permutation(n)
    return sp.csr_array(sp.block_diag([block, chain], format="csr"))[order][:, order]


def convection(n, drift=0.9):
    """A wave packet grows on its way through, although every eigenvalue is well damped."""
    gain = np.where(abs(np.arange(n) - n / 2) < n / 8, 0.25, -0.3)
    return sp.csr_array(
        sp.diags([np.full(n - 1, 1 + drift), gain - 2, np.full(n - 1, 1 - drift)], [-1, 0, 1])
    )
