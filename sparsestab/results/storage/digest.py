"""A fingerprint of a matrix that does not depend on how its rows are split."""

import hashlib
from collections.abc import Iterable

import numpy as np

from ...linalg.matrixfree import MatrixFree
from ...linalg.rowmatrix import RowMatrix

# Entries hashed at a time; the temporaries then stay in the cache.
CHUNK = 2**15


def fingerprint(matrix: RowMatrix, mass: RowMatrix | None = None) -> str:
    """A digest of the order, the field and the nonzero entries, also of a `mass`. Collective.

    It sums a 64-bit hash of each entry, so it detects accidents and not forgeries. A matrix
    without entries has the empty digest.
    """
    if isinstance(matrix, MatrixFree):
        return ""
    if mass is not None:
        return combined([fingerprint(matrix), fingerprint(mass)])
    layout, rows, total = matrix.layout, matrix.row_indices(), 0
    for first in range(0, len(rows), CHUNK):
        part = slice(first, first + CHUNK)
        values = matrix.data[part]
        hashes = _mix(rows[part].astype(np.uint64) + np.uint64(1))
        hashes = _mix(hashes + matrix.local.indices[part].astype(np.uint64))
        for component in (values.real, values.imag) if matrix.is_complex else (values,):
            # Adding zero turns −0 into 0.
            hashes = _mix(hashes ^ (component.astype(float) + 0.0).view(np.uint64))
        total += int(hashes[values != 0].sum(dtype=np.uint64))
    total = sum(layout.comm.allgather(total)) % 2**64
    return combined([layout.n, matrix.is_complex, total])


def combined(parts: Iterable[object]) -> str:
    """One digest of several, or of other short texts."""
    return hashlib.sha256(" ".join(map(str, parts)).encode()).hexdigest()[:16]


def _mix(words: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
