"""The graph of a matrix whose rows are spread over ranks. No answer depends on how they are."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .rowmatrix import RowMatrix, narrowed

# Rows at these shares of n are tried as centres. Being irrational, they avoid the faces of a grid.
CENTRES = (0.5 + 0.0451 * 2**0.5 + np.arange(8) * (5**0.5 - 1) / 2) % 1
# A neighbourhood ends this many links from its centre, as each link costs a round of messages.
RADIUS = 128


class Graph:
    """Unknowns i and j are linked if entry (i, j) or (j, i) is stored. All is collective."""

    def __init__(self, matrix: RowMatrix) -> None:
        self.layout = matrix.layout
        links = matrix.with_data(np.ones(len(matrix.data), bool))
        self._links = RowMatrix(self.layout, sp.csr_array(links.local + links.adjoint().local))

    def large_component(self) -> tuple[int, int]:
        """A node, and the size of its component: the largest among those of a few nodes."""
        layout = self.layout
        own = narrowed(self._links.compact[:, : layout.rows])
        labels = connected_components(own, directed=False)[1] if layout.rows else np.zeros(0, int)
        best = 0, 0
        for node in (CENTRES * layout.n).astype(np.int64).tolist():
            if (size := self._component_size(node, labels)) > best[1]:
                best = node, size
            if 2 * size > layout.n:
                break
        return best

    def neighbourhood(self, centre: int, size: int) -> np.ndarray:
        """Up to `size` nodes, in the order of their distance from `centre`, on every rank."""
        nodes = front = np.array([centre])
        for _ in range(RADIUS):
            if (room := size - len(nodes)) <= 0:
                break
            new = np.setdiff1d(self._rows(front)[1].indices, nodes)[:room]
            front = np.unique(self.layout.gather(new))[:room]
            nodes = np.concatenate([nodes, front])
        return nodes

    def on_root(self, nodes: np.ndarray) -> sp.csr_array | None:
        """The links among `nodes`, in their order, on rank 0."""
        places, rows = self._rows(nodes)
        order = np.argsort(nodes)
        found = order[np.searchsorted(nodes[order], rows.indices).clip(max=len(nodes) - 1)]
        ends = np.stack([np.repeat(places, np.diff(rows.indptr)), found])
        parts = list(self.layout.comm.to_root(ends[:, nodes[found] == rows.indices]))
        if not parts:
            return None
        i, j = np.hstack(parts).astype(np.int32)
        return sp.csr_array((np.ones(len(i)), (i, j)), shape=(len(nodes), len(nodes)))

    def _rows(self, nodes: np.ndarray) -> tuple[np.ndarray, sp.csr_array]:
        """Where in `nodes` this rank's are, and their rows."""
        places = np.flatnonzero((self.layout.start <= nodes) & (nodes < self.layout.stop))
        return places, self._links.local[nodes[places] - self.layout.start]

    def _component_size(self, node: int, labels: np.ndarray) -> int:
        """Flood each rank's own components, which `labels` number, from one rank to the next.

        If that takes too long, as in a randomly numbered mesh, all counts as connected.
        """
        layout, size = self.layout, 0
        reached = np.zeros(layout.rows, bool)
        if layout.start <= node < layout.stop:
            reached[labels[node - layout.start]] = True
        border = np.unique(
            self._links.row_indices()[self._links.halo.columns >= layout.rows] - layout.start
        )
        crossing = self._links.compact[border]
        for _ in range(2 * layout.comm.size + RADIUS):
            inside = reached[labels]
            before, size = size, layout.comm.sum(int(np.count_nonzero(inside)))
            if size in (before, layout.n):
                return size
            reached[labels[border[crossing @ self._links.halo.extend(inside)]]] = True
        return layout.n
