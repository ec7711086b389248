"""How a step along the gradients of some blocks of eigenvalues changes each of those blocks."""

from collections.abc import Sequence

import numpy as np

from .base import Structure
from .tables import Gram

Part = tuple[Structure, np.ndarray, np.ndarray, Sequence[int]]


def gram(parts: Sequence[Part]) -> Gram:
    """The map from all C_b to all X_b*·Lᵢ(Σ_c Lⱼ*(X_c C_c Y_c*))·Y_b. Collective.

    There is one part (structure, X, Y, sizes) for each member of a family, and `sizes` splits the
    columns of X and Y into blocks. Argument and image list the blocks in turn, each row by row.
    """
    sides = [(structure.map, X, Y, sizes) for structure, X, Y, sizes in parts if X.shape[1]]
    if not sides:
        return lambda c: c
    first = parts[0][0]
    return first.map.gram(sides, first.norm.squares)
