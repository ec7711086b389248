"""The left and right bases of eigenvalues that a search has found, in the pencil's coordinates."""

from collections.abc import Callable

import numpy as np

from ..spectrum.coordinates import Coordinates
from ..spectrum.pair import Pair, Schur, whole_clusters
from ..spectrum.spectrum import DENSE_LIMIT, Finding, Spectrum


def group(spectrum: Spectrum, finding: Finding, choose: Callable[[np.ndarray], np.ndarray]) -> Pair:
    """The pair of the eigenvalues that `choose` masks. A large matrix must come with vectors."""
    if finding.pair is not None and finding.balancing is None:
        return _restricted(finding.pair, choose)
    coordinates = Coordinates(finding, spectrum.backend)
    if (pair := coordinates.found(finding)) is None:
        B = coordinates.pencil(finding.operator)
        pair = Pair(B.layout, *B.finite_part())
    return coordinates.out_of(_restricted(pair, choose))


def is_whole(spectrum: Spectrum, finding: Finding) -> bool:
    """Whether the report lists all eigenvalues, and LAPACK can give any of their vectors."""
    is_small = finding.operator.layout.n <= DENSE_LIMIT or spectrum.backend.name == "dense"
    return finding.pair is None and is_small


def _restricted(pair: Pair, choose: Callable[[np.ndarray], np.ndarray]) -> Pair:
    """As `Pair.restricted`, but from the Schur form alone, since the pair may be a whole matrix."""

    def split() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        schur = Schur(pair.M)
        return schur.split(schur.values, whole_clusters(schur.values, choose(schur.values), pair.M))

    x, y, M = pair.layout.comm.shared(split)
    return Pair(pair.layout, pair.X @ x, pair.Y @ y, M)


def neutral_group(spectrum: Spectrum, finding: Finding) -> Pair:
    """The pair of the eigenvalues that the report exempts."""
    B, neutral = finding.operator, finding.report.neutral
    if not len(neutral):
        return Pair.empty(B.layout, B.dtype)
    return group(spectrum, finding, lambda values: matching(values, neutral))


def matching(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """A mask of one value for each of those wanted: the nearest that is not yet taken."""
    chosen = np.zeros(len(values), bool)
    for value in wanted:
        chosen[np.where(chosen, np.inf, abs(values - value)).argmin()] = True
    return chosen
