"""Arnoldi's process, for a vector or a block whose rows are spread over the ranks."""

from collections.abc import Callable

import numpy as np

from ..errors import SolverError
from . import EPS
from .layout import Layout
from .orthogonal import span


class Arnoldi:
    """T V[:size] = V[:count] H[:count, :size], where the rows of V are orthonormal vectors.

    The caller applies T to `newest`, and passes the image to `step`. There is room for `capacity`
    such vectors. `deflate` is a projection that keeps the basis in a subspace.
    """

    def __init__(
        self,
        layout: Layout,
        start: np.ndarray,
        capacity: int,
        deflate: Callable[[np.ndarray], np.ndarray] = lambda X: X,
    ) -> None:
        self.layout, self._deflate, start = layout, deflate, deflate(start)
        start = start / layout.norm(start) if start.shape[1] == 1 else span(layout, start)
        self.size, self.count = 0, start.shape[1]
        self.V = np.empty((capacity + self.count, layout.rows), start.dtype)
        self.H = np.zeros((capacity + self.count, capacity), start.dtype)
        self.V[: self.count] = start.T

    @property
    def newest(self) -> np.ndarray:
        """As columns. There are none once the space is invariant."""
        return self.V[self.size : self.count].T

    def step(self, image: np.ndarray) -> None:
        """Classical Gram–Schmidt, twice. One vector's H[size, size − 1] is always positive."""
        layout, V, H = self.layout, self.V[: self.count].T, self.H[:, self.size : self.count]
        rounding = EPS * layout.norms(image)
        for _ in range(2):
            image = self._deflate(image)
            overlaps = layout.dot(V, image)
            image = image - V @ overlaps
            H[: self.count] += overlaps
        lengths = layout.norms(image)
        if not np.isfinite(lengths).all():
            raise SolverError("a product or a solve gave NaN or Inf")
        new = image[:, lengths > 16 * rounding]
        if len(lengths) == 1:
            H[self.count] = below = max(lengths[0], rounding[0], np.finfo(float).tiny)
            new = new / below
        else:
            new = span(layout, self._deflate(span(layout, new)), V)
            H[self.count : self.count + new.shape[1]] = layout.dot(new, image)
        self.size, self.count = self.count, self.count + new.shape[1]
        self.V[self.size : self.count] = new.T

    def restart(self, S: np.ndarray, Z: np.ndarray) -> None:
        """Stewart's Krylov–Schur restart of one vector's space, to the part with H Z = Z S."""
        m, k = self.size, len(S)
        last = self.H[m, :m] @ Z
        self.V[:k], self.V[k] = Z.T @ self.V[:m], self.V[m]
        self.H[:] = 0
        self.H[:k, :k], self.H[k, :k] = S, last
        self.size, self.count = k, k + 1
