"""The left and right bases of eigenvalues that a search has found, in the pencil's coordinates."""

from collections.abc import Callable

import numpy as np

from ..spectrum.coordinates import Coordinates
from ..spectrum.pair import Pair
from ..spectrum.spectrum import Finding, Spectrum


def group(spectrum: Spectrum, finding: Finding, choose: Callable[[np.ndarray], np.ndarray]) -> Pair:
    """The pair of the eigenvalues that `choose` masks. A large matrix must come with vectors."""
    if (pair := finding.pair) is not None and finding.balancing is None:
        return pair.restricted(choose(pair.values))
    coordinates = Coordinates(finding, spectrum.region, spectrum.backend)
    if (pair := coordinates.found(finding)) is None:
        B = coordinates.pencil(finding.operator)
        pair = Pair(B.layout, *B.finite_part())
    return coordinates.out_of(pair.restricted(choose(pair.values)))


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
