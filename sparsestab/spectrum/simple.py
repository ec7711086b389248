"""Eigenvalues that lie apart from all others, so that each can be treated on its own."""

from dataclasses import dataclass

import numpy as np

from ..linalg.layout import Layout, times
from ..problem.pencil import Pencil
from .pair import CLUSTER, Pair


@dataclass(frozen=True, eq=False)
class SimpleModes:
    """Complex left and right vectors with x*Ey = 1, for one of each conjugate pair if real."""

    X: np.ndarray
    Y: np.ndarray
    values: np.ndarray

    @classmethod
    def none(cls, rows: int) -> "SimpleModes":
        return cls(np.zeros((rows, 0)), np.zeros((rows, 0)), np.zeros(0, complex))

    @classmethod
    def of(cls, pair: Pair, chosen: np.ndarray) -> "SimpleModes":
        values, W, V = pair.eigen
        chosen = chosen & (np.iscomplexobj(pair.M) | (values.imag >= 0))
        return cls(times(pair.X, W[:, chosen]), times(pair.Y, V[:, chosen]), values[chosen])

    def __getitem__(self, chosen: np.ndarray | slice) -> "SimpleModes":
        return SimpleModes(self.X[:, chosen], self.Y[:, chosen], self.values[chosen])

    def __add__(self, other: "SimpleModes") -> "SimpleModes":
        X, Y = np.hstack([self.X, other.X]), np.hstack([self.Y, other.Y])
        return SimpleModes(X, Y, np.append(self.values, other.values))

    def quotients(self, B: Pencil) -> np.ndarray:
        """x*By, which errs by the product of the errors in x and y."""
        if not len(self.values):
            return self.values
        return B.layout.comm.sum(np.einsum("ij,ij->j", self.X.conj(), B.apply(self.Y)))

    def pairs(self, layout: Layout, is_complex: bool, values: np.ndarray) -> list[Pair]:
        """A pair for each, with these values. In real arithmetic α + iβ is [α β; −β α]."""
        pairs = []
        for i, z in enumerate(values):
            x, y = self.X[:, i : i + 1], self.Y[:, i : i + 1]
            if is_complex:
                pairs.append(Pair(layout, x, y, np.full((1, 1), z, complex)))
            elif self.values[i].imag:
                X, Y = (np.hstack([v.real, v.imag]) for v in (2 * x, y))
                pairs.append(Pair(layout, X, Y, np.array([[z.real, z.imag], [-z.imag, z.real]])))
            else:
                pairs.append(Pair(layout, x.real, y.real, np.full((1, 1), z.real)))
        return pairs


def separations(values: np.ndarray) -> np.ndarray:
    """The distance from each to the nearest other one that is no copy of it."""
    distances = abs(values[:, None] - values)
    apart = distances > CLUSTER * abs(values)
    return np.where(apart, distances, np.inf).min(axis=1, initial=np.inf)
