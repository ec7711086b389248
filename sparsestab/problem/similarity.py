"""A diagonal similarity that takes out non-normality which is only a matter of scale.

Convection, or unknowns in unlike units, can make eigenvalues too ill-conditioned to compute,
although no small relative change of the entries moves them. D⁻¹AD has the same eigenvalues.
D = diag(2^exponents) itself may be far too wide for floating point.
"""

import numpy as np

from ..linalg.rowmatrix import RowMatrix
from .enclosure import osborne_scaling
from .pencil import Pencil
from .regions import Region
from .scaling import links_of

# A similarity is worth having if cond(D) exceeds this power of two.
LEAST_SPREAD = 8
# Exponents are multiples of this, so that their differences are exact.
QUANTUM = 2.0**-10
# Conjugate gradients stop at this relative residual, or after this many products of an entry.
TOLERANCE, WORK = 1e-6, 2e9
# Osborne's D is preferred if it leaves a matrix this many times smaller. Any D may enlarge a
# changed matrix by the second factor.
OSBORNE_GAIN, GROWTH = 4.0, 2.0


def balancing_exponents(B: Pencil, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """The exponents that balance these rows, and log₂ cond(D), which is 0 if no D helps."""
    A, E = B.sparse, B.E
    exponents, spread = _centred(_symmetrising(A, rows), A)
    size, plain = _size(A, exponents), B.layout.norm(A.data)
    # Links that go one way only tell least squares nothing, as in a directed network.
    goal = np.fmin(size, plain) / OSBORNE_GAIN
    if B.layout.norm(A.diagonal()) < goal:
        other = _centred(np.log2(osborne_scaling(A, moderate=True)), A)
        if (smaller := _size(A, other[0])) < goal:
            (exponents, spread), size = other, smaller
    if spread > LEAST_SPREAD and size < plain and (E is None or suits(E, exponents)):
        return exponents, spread
    return np.zeros(len(exponents)), 0.0


def exposed_rows(B: Pencil, region: Region) -> np.ndarray:
    """A mask of the rows whose non-normality may show outside the region.

    The field of values, and with it all that rounding can make of the spectrum, lies in the discs
    about aᵢᵢ of radius Σⱼ(|aᵢⱼ| + |aⱼᵢ|)/2. Balancing could shrink that to Σⱼ√|aᵢⱼ·aⱼᵢ|. A row is
    harmless if its disc is inside the region by more than this gain.
    """
    A, ones = B.sparse, np.ones(B.layout.rows)
    radii = (A.magnitude(ones) + A.with_data(abs(A.data)).adjoint_times(ones)) / 2 - abs(
        A.diagonal()
    )
    gains = radii - links_of(A) @ ones
    masses = ones if B.E is None else B.E.diagonal()
    with np.errstate(all="ignore"):
        return ~(region.excess(A.diagonal() / masses) + (radii + gains) / abs(masses) < 0)


def similar(A: RowMatrix, exponents: np.ndarray) -> RowMatrix:
    """D⁻¹AD."""
    columns = A.halo.extend(exponents)[A.halo.columns]
    powers = columns - exponents[A.row_indices() - A.layout.start]
    return A.with_data(A.data * np.exp2(np.where(A.data != 0, powers, 0)))


def suits(A: RowMatrix, exponents: np.ndarray) -> bool:
    return _size(A, exponents) < GROWTH * A.layout.norm(A.data)


def _size(A: RowMatrix, exponents: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return A.layout.norm(similar(A, exponents).data)


def _centred(exponents: np.ndarray, A: RowMatrix) -> tuple[np.ndarray, float]:
    low = -A.layout.comm.max((-exponents).max(initial=-np.inf))
    high = A.layout.comm.max(exponents.max(initial=-np.inf))
    return np.round((exponents - (low + high) / 2) / QUANTUM) * QUANTUM, high - low


def _symmetrising(A: RowMatrix, rows: np.ndarray) -> np.ndarray:
    """The exponents e that best meet eᵢ − eⱼ = ½·log₂|aᵢⱼ/aⱼᵢ|, weighted by √|aᵢⱼ·aⱼᵢ|.

    On a link between two that are not among `rows`, the difference is to be 0.
    Osborne's sweeps cannot find them: the inner rows of a convection matrix are balanced already.
    """
    layout, mirror = A.layout, A.adjoint()
    both = A.widened(mirror)
    forward, backward = abs(both.data), np.zeros(len(both.data))
    backward[both.positions(mirror)] = abs(mirror.data)
    linked = (both.row_indices() != both.local.indices) & (forward > 0) & (backward > 0)
    logs = [np.log2(np.where(linked, sizes, 1)) for sizes in (forward, backward)]
    weights = both.with_data(np.sqrt(forward) * np.sqrt(backward) * linked)
    ones = np.ones(layout.rows)
    ends = rows[both.row_indices() - layout.start] + both.halo.extend(1.0 * rows)[both.halo.columns]
    differences = (logs[0] - logs[1]) / 2 * (ends > 0)
    if layout.comm.sum(float(abs(differences).sum())) <= 2 * LEAST_SPREAD:
        return np.zeros(layout.rows)
    residual = both.with_data(weights.data * differences) @ ones
    degrees = weights @ ones
    inverse = 1 / np.where(degrees > 0, degrees, np.inf)

    def dot(x: np.ndarray, y: np.ndarray) -> float:
        return float(layout.comm.sum(np.array([x @ y]))[0])

    # Conjugate gradients on the graph Laplacian, with its diagonal as the preconditioner.
    exponents, direction = np.zeros(layout.rows), inverse * residual
    size = dot(residual, direction)
    target = max(TOLERANCE**2 * size, 1e-24 * dot(degrees, ones))
    affordable = max(WORK / layout.comm.sum(len(both.data)), 5 * layout.n**0.5)
    for _ in range(int(min(2 * layout.n, affordable))):
        image = degrees * direction - weights @ direction
        curvature = dot(direction, image)
        if layout.comm.any(not (size > target and curvature > 0)):
            break
        exponents += size / curvature * direction
        residual -= size / curvature * image
        size, before = dot(residual, inverse * residual), size
        direction = inverse * residual + size / before * direction
    return exponents
