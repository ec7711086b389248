"""Seeded sparse matrices of many kinds, with a chosen number of unstable eigenvalues."""

import numpy as np
import scipy.sparse as sp


def _values(rng, size, is_complex):
    return rng.standard_normal(size) + (1j * rng.standard_normal(size) if is_complex else 0)


def scattered(rng, n, is_complex):
    count = int(rng.integers(2, 6)) * n
    places = rng.integers(n, size=(2, count))
    A = sp.csr_array((_values(rng, count, is_complex), tuple(places)), shape=(n, n))
    return A + sp.diags(rng.standard_normal(n))


def hermitian(rng, n, is_complex):
    A = scattered(rng, n, is_complex)
    return A + A.conj().T


def oscillators(rng, n, is_complex):
    """Normal and lightly damped, so the rightmost eigenvalue may be at any height."""
    heights, damping = 10 ** rng.uniform(-1, 2.5, n), 10 ** rng.uniform(-2, 1, n)
    if is_complex:
        values = -damping + 1j * heights * rng.choice([-1, 1], n)
    else:
        values = np.repeat(-damping[: (n + 1) // 2], 2)[:n]
    above = np.where(np.arange(n - 1) % 2 | is_complex, 0, heights[: n - 1])
    A = sp.diags([-above, values, above], [-1, 0, 1], shape=(n, n))
    cosine, sine = np.cos(0.7), np.sin(0.7)
    turn = sp.block_diag([[[cosine, sine], [-sine, cosine]]] * (n // 2) + [[[1]]] * (n % 2), "csr")
    turn = turn[:, rng.permutation(n)]
    return turn @ A @ turn.T


def convection(rng, n, is_complex):
    """Stiff and not normal."""
    ones, drift = np.ones(n - 1), rng.uniform(0, min(0.5, 4 / n))
    A = sp.diags([ones + drift, -2 * np.ones(n), ones - drift], [-1, 0, 1], shape=(n, n))
    return A.tocsr() * n**2 / 100 + sp.diags(_values(rng, n, is_complex))


def repeated(rng, n, is_complex):
    """Each eigenvalue two to four times."""
    copies = int(rng.integers(2, 5))
    A = sp.csr_array(sp.block_diag([scattered(rng, max(n // copies, 1), is_complex)] * copies))
    order = rng.permutation(A.shape[0])
    return A[order][:, order]


def badly_scaled(rng, n, is_complex):
    scale = 10 ** rng.uniform(-2, 2, n)
    return sp.diags(scale) @ scattered(rng, n, is_complex) @ sp.diags(1 / scale)


def banded(rng, n, is_complex):
    offsets = [k for k in (-2, -1, 0, 1, 2, 3) if abs(k) < n]
    return sp.diags([_values(rng, n - abs(k), is_complex) for k in offsets], offsets, shape=(n, n))


KINDS = (scattered, hermitian, oscillators, convection, repeated, badly_scaled, banded)


def random_matrix(kind, n, is_complex, unstable, seed, delta=1e-3):
    """Shifted so that −delta lies in a gap, with at least `unstable` eigenvalues right of it."""
    A = sp.csr_array(kind(np.random.default_rng(seed), n, is_complex))
    parts = np.sort(np.linalg.eigvals(A.toarray()).real)[::-1]
    parts = np.concatenate([[parts[0] + 0.5], parts, [parts[-1] - 0.5]])
    gaps = np.flatnonzero(parts[:-1] - parts[1:] > 2e-4)
    cut = gaps[min(np.searchsorted(gaps, unstable), len(gaps) - 1)]
    shift = (parts[cut] + parts[cut + 1]) / 2 + delta
    return sp.csr_array(A - shift * sp.identity(A.shape[0]))
