#!/usr/bin/env python3
"""Put `check` to random matrices near the margin, and count wrong and undecided verdicts.

Each matrix has order 50 to 200, and is shifted so that its abscissa lies 1e-5 to 0.1 from −delta,
on either side. The truth is LAPACK's spectrum of the matrix before any diagonal similarity.
With --pencils, the models are made from such a spectrum: they have index 0, 1 or 2, penalties of
1e6 to 1e36 and unlike units, and every fourth is padded to an order above 2000.
The exit status is 1 if a verdict, a count or an abscissa is wrong, or a model is refused.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import sparsestab

DELTA = 1e-3
Rng = np.random.Generator


def scattered(rng: Rng, n: int) -> np.ndarray:
    links = rng.random((n, n)) < rng.uniform(2, 8) / n
    return rng.standard_normal((n, n)) * (links | np.eye(n, dtype=bool))


def stiff(rng: Rng, n: int) -> np.ndarray:
    return scattered(rng, n) - np.diag(10 ** rng.uniform(-1, 6, n))


def oscillatory(rng: Rng, n: int) -> np.ndarray:
    """Lightly damped oscillators over three decades of frequency, weakly coupled."""
    frequencies, damping = 10 ** rng.uniform(0, 3, n // 2), 10 ** rng.uniform(-2, 0, n // 2)
    A = np.kron(np.diag(frequencies), [[0, 1], [-1, 0]]) - np.diag(np.repeat(damping, 2))
    return A + 0.1 * scattered(rng, len(A))


def complex_valued(rng: Rng, n: int) -> np.ndarray:
    return scattered(rng, n) * np.exp(2j * np.pi * rng.random((n, n)))


def repeated(rng: Rng, n: int) -> np.ndarray:
    copies = int(rng.integers(2, 6))
    A = np.kron(np.eye(copies), scattered(rng, n // copies))
    order = rng.permutation(len(A))
    return A[order][:, order]


def graded(rng: Rng, n: int) -> np.ndarray:
    """Rows and columns scaled independently, so that the eigenvalues span the decades too."""
    rows, columns = 10 ** rng.uniform(-3, 3, (2, n))
    return rows[:, None] * scattered(rng, n) * columns


def similar(rng: Rng, n: int) -> np.ndarray:
    """`draw` puts this one into units that span six decades."""
    return scattered(rng, n)


KINDS: tuple[Callable[[Rng, int], np.ndarray], ...] = (
    *(scattered, stiff, oscillatory, complex_valued, repeated, graded, similar),
)


def draw(seed: int) -> tuple[str, sp.csr_array, np.ndarray, np.ndarray]:
    """The kind, the matrix, its eigenvalues, and a generous bound on the error of each."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    A = kind(rng, int(rng.integers(50, 201)))
    distance = rng.choice([-1, 1]) * 10 ** rng.uniform(-5, -1)
    A = A - (la.eigvals(A).real.max() + DELTA - distance) * np.eye(len(A))
    balanced = la.matrix_balance(A, permute=False)[0]
    values, left, right = la.eig(balanced, left=True)
    overlaps = np.maximum(abs(np.sum(left.conj() * right, axis=0)), 1e-8)
    errors = 100 * np.finfo(float).eps * la.norm(balanced, 1) / overlaps
    if kind is similar:
        units = 10 ** rng.uniform(-3, 3, len(A))
        A = units[:, None] * A / units
    return kind.__name__, sp.csr_array(A), values, errors


def draw_pencil(seed: int) -> tuple[str, sp.csr_array, sp.csr_array, np.ndarray]:
    """The kind, A and E, and the eigenvalues but for those of the penalties, which are stable."""
    rng, index, k = np.random.default_rng(seed), seed % 3, int(4 * 15 ** (seed * 0.618 % 1))
    J = rng.normal(size=(k, k)) * (rng.random((k, k)) < 5 / k) - np.diag(rng.uniform(0, 6, k))
    distance = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -1)
    J -= (la.eigvals(J).real.max() + DELTA - distance) * np.eye(k)
    values, q, held = la.eigvals(J), k // 4, int(rng.integers(0, 4))
    n = k + q * index
    # With the Schur complement of the penalties added, they move no eigenvalue by over λ/P².
    P, (into, out) = (
        10 ** rng.uniform(6, 36) * rng.uniform(1, 9, held),
        rng.normal(size=(2, held, k)),
    )
    A = la.block_diag(J - into.T / P @ out, np.eye(n - k), -np.diag(P))
    A[:k, n:], A[n:, :k] = into.T, out
    E = la.block_diag(np.eye(k), np.eye(n - k, k=q), np.eye(held))
    is_mixed, decades = rng.random() < 0.3, rng.choice([0, 3, 6])
    sides = []
    for is_empty in (~E.any(axis=1)[:n], ~E.any(axis=0)[:n]):
        # Unless mixed, the combinations leave the empty rows and columns of E empty.
        mix = rng.normal(size=(n, n)) * (rng.random((n, n)) < 2 / n) / 3
        mix *= is_mixed | (is_empty[:, None] <= is_empty)
        units = 10 ** rng.uniform(-decades, decades, (n + held, 1))
        sides.append(
            units * la.block_diag(np.eye(n) + mix / max(1, la.norm(mix, 2) / 0.8), np.eye(held))
        )
    A, E = (sides[0] @ M @ sides[1].T for M in (A, E))
    kind, pad = f"index {index}", 2100 * (seed % 4 == 3)
    rest = sp.dia_array((np.full((3, pad), [[0.3], [-3.0], [0.3]]), [-1, 0, 1]), (pad, pad))
    masses, order = sp.dia_array((np.ones(pad), 0), (pad, pad)), rng.permutation(len(A) + pad)
    A, E = (
        sp.csr_array(sp.block_diag([sp.csr_array(M), N]))[order][:, order]
        for M, N in ((A, rest), (E, masses))
    )
    return kind + ", padded" * bool(pad), A, E, values


def outcome(report: sparsestab.Report, values: np.ndarray, errors: np.ndarray) -> str:
    if report.stable is None:
        return "undecided"
    surely, perhaps = (int(np.sum(values.real + DELTA > sign * errors)) for sign in (1, -1))
    if surely if report.stable else not perhaps:
        return "wrong"
    if report.complete and not surely <= len(report.eigenvalues) <= perhaps:
        return "wrong"
    slack = 1e-6 + errors[values.real.argmax()] + 8 * report.errors[:1].sum()
    is_claimed = report.complete and "may lie further" not in report.message
    return "wrong" if is_claimed and abs(report.abscissa - values.real.max()) > slack else "right"


def sweep(seeds: Iterable[int], pencils: bool = False, **options: Any) -> Counter[tuple[str, str]]:
    """How often each kind had each outcome, and how often it was judged by "probes" alone."""
    counts: Counter[tuple[str, str]] = Counter()
    for seed in seeds:
        if pencils:
            kind, A, E, values = draw_pencil(seed)
            errors = np.full(len(values), 1e-8)
        else:
            (kind, A, values, errors), E = draw(seed), None
        try:
            report = sparsestab.check(A, mass=E, delta=DELTA, **options)
        except sparsestab.InputError as error:
            counts[kind, "refused"] += 1
            print(f"seed {seed}, {kind}, refused: {error}", file=sys.stderr)
            continue
        found = outcome(report, values, errors)
        counts[kind, found] += 1
        counts[kind, "probes"] += bool(report.discs)
        if found != "right":
            print(f"seed {seed}, {kind}, {found}: {report}", file=sys.stderr)
    return counts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000, help="how many matrices")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first")
    parser.add_argument("--backend", default="scipy", help="auto uses LAPACK up to order 120")
    parser.add_argument("--solver", default="auto", help="krylov sweeps the probes at infinity")
    parser.add_argument("--pencils", action="store_true", help="models with a mass matrix")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.count)
    counts = sweep(seeds, given.pencils, backend=given.backend, solver=given.solver)
    print(
        "| Kind | Right | Undecided | Wrong | Refused | Judged without LAPACK |",
        "|---" * 6 + "|",
        sep="\n",
    )
    for kind in sorted({kind for kind, _ in counts}):
        row = (counts[kind, what] for what in ("right", "undecided", "wrong", "refused", "probes"))
        print(f"| {kind} | {' | '.join(map(str, row))} |")
    return int(any(what in ("wrong", "refused") for _, what in counts))


if __name__ == "__main__":
    sys.exit(main())
