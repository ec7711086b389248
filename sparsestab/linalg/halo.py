"""The rows of a tall block that a rank needs from its neighbours."""

import numpy as np

from .layout import Layout


class Halo:
    """Extends this rank's rows by the other rows that a set of column indices names.

    `columns` holds the same indices, renumbered to point into the extended block.
    """

    def __init__(self, layout: Layout, indices: np.ndarray) -> None:
        self.layout = layout
        self.columns = indices
        self.width = layout.rows
        if layout.comm.size == 1:
            return
        foreign = (indices < layout.start) | (indices >= layout.stop)
        ghosts = np.unique(indices[foreign])
        self.columns = indices - indices.dtype.type(layout.start)
        self.columns[foreign] = layout.rows + np.searchsorted(ghosts, indices[foreign])
        # These are out of order, and many SciPy operations would sort them in place, unnoticed.
        self.columns.flags.writeable = False
        self.width += len(ghosts)
        cuts = np.searchsorted(ghosts, layout.offsets)
        wanted = layout.comm.alltoall(np.split(ghosts, cuts[1:-1]))
        self._sent = {rank: rows - layout.start for rank, rows in enumerate(wanted) if len(rows)}
        self._received = {
            rank: slice(layout.rows + low, layout.rows + high)
            for rank, (low, high) in enumerate(zip(cuts, cuts[1:], strict=False))
            if high > low
        }

    def extend(self, X: np.ndarray) -> np.ndarray:
        if self.layout.comm.size == 1:
            return X
        extended = np.empty((self.width, *X.shape[1:]), X.dtype)
        extended[: len(X)] = X
        self.layout.comm.exchange(
            {rank: np.ascontiguousarray(X[rows]) for rank, rows in self._sent.items()},
            {rank: extended[part] for rank, part in self._received.items()},
        )
        return extended

    def fold(self, extended: np.ndarray) -> np.ndarray:
        """The transpose of `extend`: add each foreign row to its owner's."""
        if self.layout.comm.size == 1:
            return extended
        X = extended[: self.layout.rows]
        parts = {
            rank: np.empty((len(rows), *X.shape[1:]), X.dtype) for rank, rows in self._sent.items()
        }
        sends = {
            rank: np.ascontiguousarray(extended[part]) for rank, part in self._received.items()
        }
        self.layout.comm.exchange(sends, parts)
        for rank, rows in self._sent.items():
            X[rows] += parts[rank]
        return X
