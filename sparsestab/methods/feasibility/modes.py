"""Unstable eigenvalues that no change within the structure can move.

An eigenvalue with the left and right vectors x and y stays if x*Δ = 0 for every Δ, or Δy = 0.
For feedback this is the test of Popov, Belevitch and Hautus. It also stays if it belongs to a
diagonal block in which nothing may change.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...backends.base import Backend
from ...errors import SolverError
from ...linalg import EPS
from ...linalg.layout import Layout, times
from ...linalg.orthogonal import qr
from ...problem.problem import Problem
from ...spectrum.pair import CLUSTER, Pair, Schur
from ...spectrum.spectrum import Finding
from ...spectrum.tracking import Tracking
from .refusal import SHOWN_ROWS, Refusal

# Rounding changes A by about this share of its norm, and an eigenvector by that over its gap.
ROUNDING = 64 * EPS
# A coupling counts as zero below that error, which is taken to lie between these two.
LEAST_ERROR, LARGEST_ERROR = 1e-13, 1e-9
# Below this coupling, the search's eigenvectors are refined before they are judged.
SUSPECT = 1e-5


class _Stuck(NamedTuple):
    """An eigenvalue that stays, and the moduli of its vector on the side that is not coupled."""

    value: complex
    vector: np.ndarray
    adjoint: bool


def require_movable_modes(
    problem: Problem, before: Finding, backend: Backend, fixed: np.ndarray | None, refusal: Refusal
) -> None:
    """`before` is the search of A, and `fixed` is from `require_movable_blocks`."""
    structure, layout, region = problem.structure, problem.layout, problem.region
    if before.report.stable is not False or not before.report.complete:
        return
    if fixed is None and not structure.map.misses_directions():
        return
    # A tracking of its own leaves the method's course as it would be without this test.
    tracking = Tracking(before, region, backend, np.random.default_rng(0))
    with suppress(SolverError):
        pair, scales = tracking.select(before, region, 0, 0.0), tracking.scales(layout.rows)
        if fixed is not None:
            for cluster in _clusters(problem, pair):
                _require_free_block(problem, cluster, fixed, refusal)
        if _uncoupled(problem, pair, scales, None) is None:
            return
        pair = tracking.follow(problem.pencil, pair, region, 0.0)
        if (stuck := _uncoupled(problem, pair, scales, before.report.computed)) is None:
            return
        faults, kind = structure.map.faults, "column" if stuck.adjoint else "row"
        cause = (faults.unseen if stuck.adjoint else faults.unreached).format(
            f"the eigenvalue {refusal.value(stuck.value)}, which lies {region.beyond}",
            refusal.rows(_largest(layout, stuck.vector), kind=kind),
        )
        raise refusal.error(f"to working precision, {cause}")


def _clusters(problem: Problem, pair: Pair) -> Iterator[Pair]:
    """The complex pairs of those eigenvalues that rounding cannot tell apart."""
    values, W, _ = pair.eigen

    def split() -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        radii = CLUSTER * abs(values) + ROUNDING * problem.pencil.norm * np.linalg.norm(W, axis=0)
        near = abs(values[:, None] - values) <= np.minimum(radii[:, None], radii)
        count, cluster = connected_components(near, directed=False)
        schur = Schur(pair.M.astype(complex))
        return [schur.split(values, cluster == number) for number in range(count)]

    for x, y, M in pair.layout.comm.shared(split) if len(pair) else ():
        yield Pair(pair.layout, times(pair.X, x), times(pair.Y, y), M)


def _is_unstable(problem: Problem, value: complex) -> bool:
    return problem.region.worst(np.array([value])) > ROUNDING * problem.pencil.norm


def _require_free_block(problem: Problem, pair: Pair, fixed: np.ndarray, refusal: Refusal) -> None:
    """The trace of a diagonal block of the projector Y X*E counts that block's eigenvalues."""
    layout, comm, inside = pair.layout, pair.layout.comm, fixed >= 0
    left = problem.pencil.mass(pair.X, adjoint=True).conj()
    traces = np.zeros((int(comm.max(fixed.max(initial=0))) + 1, 2), complex)
    for column, right in enumerate((pair.Y, pair.Y @ pair.M)):
        np.add.at(traces[:, column], fixed[inside], np.einsum("ij,ij->i", right, left)[inside])
    counts, sums = comm.bcast(comm.sum(traces)).T
    if not abs(counts - counts.real.round()).max() < 1e-6:
        return
    for block in np.flatnonzero(counts.real > 0.5):
        if _is_unstable(problem, value := sums[block] / counts[block]):
            own = layout.start + np.flatnonzero(fixed == block)
            rows = layout.gather(own[:SHOWN_ROWS]).tolist()
            raise refusal.error(
                f"no entry may change in the block of {refusal.rows(rows, comm.sum(len(own)))}, "
                f"which has the eigenvalue {refusal.value(value)}, {problem.region.beyond}. Free "
                f"entries within that block, such as {refusal.diagonal_entry(rows[0])}"
            )


def _uncoupled(
    problem: Problem, pair: Pair, scales: tuple[np.ndarray, np.ndarray], spectrum: np.ndarray | None
) -> _Stuck | None:
    """Judged in the balanced coordinates that `scales` give, in which no row is too small to count.

    The known `spectrum` gives the gaps. Without it, a `SUSPECT` coupling counts as zero.
    """
    layout, norm = pair.layout, problem.pencil.norm
    random = layout.random(np.random.default_rng(0), min(len(pair), layout.n) + 1, False)
    for adjoint, d in zip((False, True), scales, strict=True):
        if (F := problem.structure.map.directions(scales, random, adjoint)) is None:
            continue
        F = F / layout.norms(F).clip(np.finfo(float).tiny)
        for cluster in _clusters(problem, pair):
            basis, M = (cluster.Y, cluster.M.conj().T) if adjoint else (cluster.X, cluster.M)
            W, R = qr(layout, basis * d[:, None])
            error = SUSPECT
            if spectrum is not None:
                gaps = np.sort(abs(spectrum - cluster.values.mean()))[len(M) :]
                gap = gaps.min(initial=norm).clip(EPS * norm)
                error = float(np.clip(ROUNDING * norm / gap, LEAST_ERROR, LARGEST_ERROR))
            found = layout.comm.shared(_staircase, M, R, layout.dot(W, F), error, norm)
            if found is not None and _is_unstable(problem, value := found[0]):
                vector = np.linalg.norm(W @ found[1], axis=1)
                return _Stuck(value.conjugate() if adjoint else value, vector, adjoint)
    return None


def _staircase(
    M: np.ndarray, R: np.ndarray, G: np.ndarray, error: float, norm: float
) -> tuple[complex, np.ndarray] | None:
    """The mean eigenvalue and a basis of what the inputs G cannot reach in N = R⁻*M R*, if any.

    Each step splits off the range of G. What that couples to the rest is the next G.
    """
    if R.shape != M.shape or not np.linalg.cond(R) < 1 / np.sqrt(EPS):
        return None
    N, rest = np.linalg.solve(R.conj().T, M @ R.conj().T), np.eye(len(M))
    floor = error
    while len(N):
        U, sigma, _ = np.linalg.svd(G)
        if not (rank := int(np.sum(sigma > floor))):
            return complex(np.trace(N)) / len(N), rest
        N, rest = U.conj().T @ N @ U, (rest @ U)[:, rank:]
        N, G = N[rank:, rank:], N[rank:, :rank]
        floor = ROUNDING * norm + error * np.linalg.norm(M - np.trace(M) / len(M) * np.eye(len(M)))
    return None


def _largest(layout: Layout, sizes: np.ndarray) -> list[int]:
    """The few rows in which a vector is largest."""
    own = np.argsort(-sizes, kind="stable")[:3]
    rows, values = layout.gather(layout.start + own), layout.gather(sizes[own])
    order = np.argsort(-values, kind="stable")[:3]
    return sorted(rows[order][values[order] > values.max() / 10].tolist())
