"""Unstable eigenvalues that no change within the structure can move.

An eigenvalue with the left and right vectors x and y stays if x*Δ = 0 for every Δ, or Δy = 0.
For feedback this is the test of Popov, Belevitch and Hautus. It also stays if it belongs to a
diagonal block in which nothing may change.

A small coupling in one scaling of the unknowns proves nothing: another scaling may make it large.
So a refusal also needs vectors that fit A and the structure entry by entry, which holds in all.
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
from ...problem.pencil import Pencil
from ...problem.problem import Problem
from ...problem.structures.maps import Scales
from ...spectrum.pair import CLUSTER, Pair, Schur
from ...spectrum.spectrum import Finding
from ...spectrum.tracking import Tracking
from .refusal import ROUNDING, SHOWN_ROWS, Refusal

# A coupling counts as zero below an eigenvector's error, taken to lie between these two.
LEAST_ERROR, LARGEST_ERROR = 1e-13, 1e-9
# Below this coupling, the search's eigenvectors are refined before they are judged.
SUSPECT = 1e-5


class _Stuck(NamedTuple):
    """The mean and the number of eigenvalues that stay, and the sizes of their vectors' rows."""

    value: complex
    multiplicity: int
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
    tracking = Tracking(before, backend, np.random.default_rng(0), windowed=False)
    with suppress(SolverError):
        pair, scales = tracking.select(before, region, 0, 0.0), tracking.scales(layout.rows)
        if fixed is not None:
            for cluster in _clusters(problem, pair):
                _require_free_block(problem, cluster, fixed, refusal)
        if _uncoupled(problem, pair, scales, refusal, None) is None:
            return
        pair = tracking.follow(problem.pencil, pair, region, 0.0)
        if (stuck := _uncoupled(problem, pair, scales, refusal, before.report.computed)) is None:
            return
        faults, kind = structure.map.faults, "column" if stuck.adjoint else "row"
        fault = faults.unseen if stuck.adjoint else faults.unreached
        if advice := refusal.advice(stuck.value, stuck.multiplicity):
            fault = fault.partition(". ")[0] + advice
        cause = fault.format(
            f"the eigenvalue {refusal.value(stuck.value)}, which lies {region.beyond}",
            refusal.rows(_largest(layout, stuck.vector), kind=kind),
        )
        raise refusal.error(f"to working precision, {cause}")


def _clusters(problem: Problem, pair: Pair) -> Iterator[Pair]:
    """The complex pairs of those eigenvalues that rounding cannot tell apart."""
    (values, W, _), norm = pair.eigen, problem.pencil.norm

    def split() -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        radii = CLUSTER * abs(values) + ROUNDING * norm * np.linalg.norm(W, axis=0)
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
        value, count = sums[block] / counts[block], round(counts[block].real)
        if _is_unstable(problem, value) and not refusal.is_exempt(value, count):
            own = layout.start + np.flatnonzero(fixed == block)
            rows = layout.gather(own[:SHOWN_ROWS]).tolist()
            raise refusal.error(
                f"no entry may change in the block of {refusal.rows(rows, comm.sum(len(own)))}, "
                f"which has the eigenvalue {refusal.value(value)}, {problem.region.beyond}"
                f"{refusal.advice(value, count)}. Free entries within that block, such as "
                f"{refusal.diagonal_entry(rows[0])}"
            )


def _uncoupled(
    problem: Problem, pair: Pair, scales: Scales, refusal: Refusal, spectrum: np.ndarray | None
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
            if found is None:
                continue
            N, V = found[0], W @ found[1]
            value, sizes = complex(np.trace(N)) / len(N), np.linalg.norm(V, axis=1)
            value = value.conjugate() if adjoint else value
            if not _is_unstable(problem, value) or refusal.is_exempt(value, len(N)):
                continue
            V = V * (sizes > error * layout.comm.max(sizes.max(initial=0)))[:, None]
            if spectrum is None or (
                _is_rounding(layout.dot(V, F), layout.dot(abs(V), abs(F)), layout)
                and _is_invariant(problem.pencil, V / d[:, None], N, not adjoint)
            ):
                return _Stuck(value, len(N), sizes, adjoint)
    return None


def _is_rounding(sums: np.ndarray, terms: np.ndarray, layout: Layout) -> bool:
    """Whether each row of `sums` is what cancellation has left of that of `terms`."""
    sums, terms = (abs(part).max(axis=1) for part in (sums, terms))
    return not layout.comm.any((sums > SUSPECT * terms).any())


def _is_invariant(pencil: Pencil, V: np.ndarray, N: np.ndarray, left: bool) -> bool:
    """Whether A V = E V N*, or A*V = E*V N* on the `left`, after a small change to each entry.

    That is the test of Oettli and Prager. An operator has no entries, and is never scaled.
    """
    if pencil.is_matrix_free:
        return True
    N = np.where(abs(N) > ROUNDING * pencil.norm, N, 0).conj().T
    A = pencil.sparse.adjoint() if left else pencil.sparse
    E = pencil.E.adjoint() if left and pencil.E else pencil.E
    terms = A.magnitude(V) + (E.magnitude(V) if E else abs(V)) @ abs(N)
    return _is_rounding(A @ V - (E @ V if E else V) @ N, terms, pencil.layout)


def _staircase(
    M: np.ndarray, R: np.ndarray, G: np.ndarray, error: float, norm: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The matrix and a basis of what the inputs G cannot reach in N = R⁻*M R*, if any.

    Each step splits off the range of G. What that couples to the rest is the next G.
    """
    if R.shape != M.shape or not np.linalg.cond(R) < 1 / np.sqrt(EPS):
        return None
    N, rest = np.linalg.solve(R.conj().T, M @ R.conj().T), np.eye(len(M))
    floor = error
    while len(N):
        U, sigma, _ = np.linalg.svd(G)
        if not (rank := int(np.sum(sigma > floor))):
            return N, rest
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
