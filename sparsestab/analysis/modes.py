"""The modes of a searched pencil: their vectors, participation factors and sensitivities.

A cluster with the bases X and Y has the spectral projector Y X*E. The participation factors are
the moduli of the diagonal of E Y X*, and the sum of its eigenvalues changes by tr(X*ΔY).
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..errors import SolverError
from ..linalg import EPS
from ..linalg.layout import Layout, real_columns, times
from ..linalg.lowrank import LowRank
from ..problem.regions import damping_ratios
from ..results.mode import Mode, largest_shares
from ..spectrum.pair import CLUSTER, Pair, Schur
from ..spectrum.spectrum import Finding, Spectrum
from .groups import group, is_whole, matching
from .inward import least_stable

# Eigenvalues are nearly defective if this share of their size, and this angle between their
# vectors, is all that tells them apart.
NEARLY_DEFECTIVE = 1e-3
# They are so too if they lie within this multiple of their errors, at the cosine that follows.
ERRORS, ALIGNED = 8.0, 0.9

Gradient = Callable[[Any, LowRank], Any]


class _Eigen(NamedTuple):
    """An eigenvalue with its columns x and y, and the bases X and Y of its cluster."""

    value: complex
    x: np.ndarray
    y: np.ndarray
    X: np.ndarray
    Y: np.ndarray
    is_defective: bool


def modes(
    spectrum: Spectrum,
    finding: Finding,
    count: int | None,
    unit: float,
    gradient: Gradient,
    labels: tuple[str, ...] | None = None,
    gamma: float | None = None,
) -> list[Mode]:
    """Those outside the region, or the `count` least stable, in the user's units.

    `gradient` shapes one with respect to Δ for a structure. A `gamma` says that the pencil is the
    interleaved form of a second-order model.
    """
    finding, values = least_stable(spectrum, finding, count or 0)
    B, region, rate, found = finding.operator, spectrum.region, spectrum.unit, []
    layout, (unknowns, equations) = _user_layout(B.layout, gamma), _user_rows(gamma)
    for value, x, y, X, Y, is_defective in _eigens(spectrum, finding, values):
        k, phase = Y.shape[1], _unit_factor(layout, y[unknowns, 0])
        turned = X * (region.normal(np.array([value]))[0] * rate / unit / k)
        G = [W if B.is_complex else real_columns(W.astype(complex)) for W in (turned, Y)]
        right, left = y[unknowns, 0] * phase, x[equations, 0] * (rate / unit / np.conj(phase))
        is_real = not (B.is_complex or value.imag or is_defective)
        projector = LowRank(layout, Y[unknowns], np.eye(k), X[equations]).orthonormal().S
        exponent = _exponent(value * rate, region.inradius < np.inf)
        mode = Mode(
            eigenvalue=value * rate,
            frequency=abs(exponent.imag),
            damping=float(damping_ratios(np.array([exponent]))[0]),
            stable=region.worst(np.array([value])) <= 0,
            right=right.real if is_real else right,
            left=left.real if is_real else left,
            participation=_participation(finding, X, Y, gamma),
            condition=float(layout.comm.shared(np.linalg.norm, projector, 2)) * rate / unit,
            multiplicity=k,
            message=_cluster_note(k, is_defective),
            _layout=layout,
            _sensitivity=partial(_shaped, gradient, B.layout, *G),
            labels=labels,
        )
        found.append(mode)
    return found


def main_states(
    spectrum: Spectrum, finding: Finding, count: int = 3, gamma: float | None = None
) -> list[tuple[int, float]]:
    """The unknowns that take part most in the worst mode, with their shares, if it has vectors."""
    if finding.pair is not None or is_whole(spectrum, finding):
        with contextlib.suppress(SolverError):
            for worst in _eigens(spectrum, finding, least_stable(spectrum, finding, 0)[1][:1]):
                shares = _participation(finding, worst.X, worst.Y, gamma)
                return largest_shares(_user_layout(finding.operator.layout, gamma), shares, count)
    return []


def _eigens(spectrum: Spectrum, finding: Finding, wanted: np.ndarray) -> Iterator[_Eigen]:
    if not len(wanted):
        return
    report, layout = finding.report, finding.operator.layout

    def errors(values: np.ndarray) -> np.ndarray:
        return report.errors[abs(values[:, None] - report.computed).argmin(axis=1)]

    def with_neighbours(values: np.ndarray) -> np.ndarray:
        near = np.logical_or(*_closeness(values, errors(values)))
        parts = connected_components(near, directed=False)[1]
        return np.isin(parts, parts[matching(values, wanted)])

    pair = group(spectrum, finding, with_neighbours)
    values, W, V = pair.eigen
    gram = layout.dot(pair.Y, pair.Y)
    clusters, defective = layout.comm.shared(_clusters, pair, errors(values), gram)
    schur, taken = None, np.zeros(len(values), bool)
    for value in wanted:
        taken[index := np.where(taken, np.inf, abs(values - value)).argmin()] = True
        members = clusters == clusters[index]
        left, right = W[:, members], V[:, members]
        if is_defective := bool(defective[members].any()):
            schur = schur or layout.comm.shared(Schur, pair.M.astype(complex))
            left, right, _ = layout.comm.shared(schur.split, values, members)
        x, y = times(pair.X, W[:, [index]]), times(pair.Y, V[:, [index]])
        bases = (x, y) if members.sum() == 1 else (times(pair.X, left), times(pair.Y, right))
        own = complex(values[index])
        if own.imag and not (finding.operator.is_complex or value.imag or is_defective):
            part = np.real if own.imag > 0 else np.imag
            own, x, y = complex(own.real), 2 * part(x), part(y)
        yield _Eigen(own, x, y, *bases, is_defective)


def _closeness(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which eigenvalues are close beside their size, and which beside their errors."""
    apart = abs(values[:, None] - values)
    return (
        apart <= NEARLY_DEFECTIVE * abs(values),
        apart <= ERRORS * np.minimum(errors[:, None], errors),
    )


def _clusters(pair: Pair, errors: np.ndarray, gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of each eigenvalue's cluster, and a mask of the nearly defective ones."""
    values, _, V = pair.eigen
    overlaps = abs(V.conj().T @ gram @ V)
    cosines = overlaps / np.sqrt(np.outer(overlaps.diagonal(), overlaps.diagonal()))
    close, uncertain = _closeness(values, errors)
    equal = abs(values[:, None] - values) <= CLUSTER * abs(values) + 64 * EPS * abs(pair.M).max()
    parallel = cosines > np.cos(NEARLY_DEFECTIVE)
    merging = ((close | equal) & parallel) | (uncertain & ~equal & (cosines > ALIGNED))
    np.fill_diagonal(merging, False)
    return connected_components(equal | merging, directed=False)[1], merging.any(axis=1)


def _participation(
    finding: Finding, X: np.ndarray, Y: np.ndarray, gamma: float | None
) -> np.ndarray:
    shares = abs(np.einsum("ij,ij->i", X.conj(), finding.operator.mass(Y)))
    shares = shares if gamma is None else shares[::2] + shares[1::2]
    return shares / finding.operator.layout.comm.sum(float(shares.sum()))


def _user_layout(layout: Layout, gamma: float | None) -> Layout:
    return layout if gamma is None else Layout(layout.comm, tuple(x // 2 for x in layout.offsets))


def _user_rows(gamma: float | None) -> tuple[slice, slice]:
    """Where the user's unknowns are in a right vector, and the user's equations in a left one."""
    return (slice(None),) * 2 if gamma is None else (slice(0, None, 2), slice(1, None, 2))


def _unit_factor(layout: Layout, y: np.ndarray) -> complex:
    """The factor that gives y the length 1, and makes its largest entry positive."""
    own = complex(y[abs(y).argmax()]) if len(y) else 0j
    largest = max(layout.comm.allgather(own), key=abs)
    return abs(largest) / largest / layout.norm(y / abs(largest)) / abs(largest) if largest else 1


def _exponent(value: complex, is_discrete: bool) -> complex:
    """The s for which the mode goes as exp(s·t)."""
    return complex(np.log(value or np.finfo(float).tiny)) if is_discrete else value


def _cluster_note(k: int, is_defective: bool) -> str:
    kind = f"one of {k} nearly defective eigenvalues" if is_defective else f"a {k}-fold eigenvalue"
    return "" if k == 1 else f"{kind}; participation and sensitivity are those of the whole cluster"


def _shaped(
    gradient: Gradient, layout: Layout, U: np.ndarray, V: np.ndarray, structure: Any
) -> Any:
    return gradient(structure, LowRank(layout, U, np.eye(U.shape[1], dtype=U.dtype), V))
