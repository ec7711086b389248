"""How a step along the gradients of some blocks of eigenvalues changes each of those blocks."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ...linalg.lowrank import LowRank
from .base import Structure
from .custom import Custom
from .feedback import Gains
from .parameters import Combination
from .pattern import Pattern
from .symmetric import Symmetric
from .symmetric_pattern import SymmetricPattern
from .tables import (
    CALL,
    STREAMED,
    Blocks,
    Gram,
    combined_jacobian,
    over_entries,
    through,
    two_sided,
)
from .toeplitz import Toeplitz
from .unstructured import Unstructured
from .weighted import Weighted

Part = tuple[Structure, np.ndarray, np.ndarray, Sequence[int]]


def gram(parts: Sequence[Part]) -> Gram:
    """The map from all C_b to all X_b*·Lᵢ(Σ_c Lⱼ*(X_c C_c Y_c*))·Y_b. Collective.

    There is one part (structure, X, Y, sizes) for each member of a family, and `sizes` splits the
    columns of X and Y into blocks. Argument and image list the blocks in turn, each row by row.
    """
    first, blocks = parts[0][0], Blocks([k for part in parts for k in part[3]])
    if not blocks.count:
        return lambda c: c
    if isinstance(first, Combination):
        jacobians = [
            combined_jacobian(Blocks(sizes), each.support, each._T, X, Y)  # type: ignore[attr-defined]
            for each, X, Y, sizes in parts
            if len(sizes)
        ]
        return through(np.hstack(jacobians), not first._is_complex)
    sides = [
        (each.inputs.pull(X), each.outputs.pull(Y)) if isinstance(each, Gains) else (X, Y)
        for each, X, Y, _ in parts
    ]
    P, Q = sides[0] if len(sides) == 1 else map(np.hstack, zip(*sides, strict=True))
    layout = first.factor_layout
    if isinstance(first, Unstructured):
        P, Q = first._masked(P, Q)
    if isinstance(first, Unstructured | Gains):
        plain = two_sided(blocks, layout.dot(P, P), layout.dot(Q, Q))
        if not isinstance(first, Symmetric):
            return plain
        overlap = layout.dot(P, Q)
        mirrored = two_sided(blocks, overlap, overlap)
        return lambda c: (plain(c) + mirrored(c[blocks.transposed].conj())) / 2
    pattern = first.plain if isinstance(first, Weighted) else first
    assert isinstance(pattern, Pattern)
    W = pattern.support
    W = W.with_data(first.sizes**2) if isinstance(first, Weighted) else W
    if isinstance(pattern, Toeplitz):
        classes = pattern._diagonal
        values = np.sqrt(W.data / pattern._lengths[classes]), (np.arange(len(classes)), classes)
        T = sp.csr_array(values, shape=(len(classes), len(pattern._lengths)))
        return through(combined_jacobian(blocks, W, T, P, Q), False)
    if isinstance(pattern, Custom) and len(blocks.groups) == 1 and len(blocks.groups[0][0]) == 1:
        whole = pattern.gram(P, Q)
        return lambda c: whole(c.reshape(blocks.order, -1)).ravel()
    entries = layout.comm.sum(len(W.data)) / layout.comm.size
    budget = 2 * layout.n / layout.comm.size * blocks.count + 30 * CALL
    budget += 2 * STREAMED * entries * blocks.order
    mirror = isinstance(pattern, SymmetricPattern)
    if not isinstance(pattern, Custom) and (table := over_entries(blocks, W, P, Q, mirror, budget)):
        return table
    identity, adjoint = np.eye(blocks.order), P.conj().T

    def product(c: np.ndarray) -> np.ndarray:
        values = pattern.mix(pattern.sampled(LowRank(layout, blocks.times(P, c), identity, Q)))
        return layout.comm.sum(blocks.of_product(adjoint, W.with_data(W.data * values) @ Q))

    return product
