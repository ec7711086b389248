"""The residuals of an approximate pair, and the corrections of Davidson's method."""

from collections.abc import Callable, Iterator

import numpy as np

from ..backends.resolvent import Resolvent
from ..linalg.layout import real_columns, times
from ..linalg.orthogonal import qr
from ..problem.pencil import Pencil
from .pair import Pair

# The rounding level of a residual, relative to ‖B‖.
RESIDUAL_FLOOR = 4e-15
# An eigenvalue may use this share of its leeway, which loosens its tolerance by up to the factor.
USED, LOOSER = 0.1, 30.0

# Maps eigenvalues to the errors in them that would do no harm.
Leeway = Callable[[np.ndarray], np.ndarray]


class Residuals:
    """For orthonormal bases of both sides. `each` has the square for each eigenvalue.

    `x` holds the coordinates of the pair's X, if they are in an orthonormal basis.
    """

    def __init__(self, B: Pencil, pair: Pair, x: np.ndarray | None) -> None:
        self._B, layout = B, B.layout
        values, W, V = pair.eigen
        R = qr(layout, pair.X)[1] if x is None else layout.comm.shared(np.linalg.qr, x, mode="r")
        right = B.apply(pair.Y) - B.mass(pair.Y) @ pair.M
        left = B.apply(pair.X, adjoint=True) - B.mass(pair.X, adjoint=True) @ pair.M.conj().T
        left, W = left @ np.linalg.inv(R), R @ W
        self._values, self._conditions = values, np.linalg.norm(W, axis=0)
        self._upper = values if B.is_complex else values.real + 1j * abs(values.imag)
        self._sides, self._weights = ((right, V), (left, W / self._conditions)), np.ones(len(W))
        grams = [layout.dot(block, block) for block in (right, left)]
        self.worst = float(np.sqrt(max(gram.diagonal().real.max() for gram in grams)))
        self.each: np.ndarray = np.add.reduce(
            [
                np.einsum("ij,ij->j", vectors.conj(), gram @ vectors).real
                for gram, (_, vectors) in zip(grams, self._sides, strict=True)
            ]
        )

    @property
    def slowest(self) -> complex:
        return complex(self._upper[np.argmax(self.each)])

    def relax(self, leeway: Leeway, tolerance: float, resolvents: tuple[Resolvent, ...]) -> None:
        """Weigh each residual by `tolerance` over the error e that its vectors may have.

        A Ritz value θ with the condition number κ errs by about κ·e²·|θ − σ|, at the shift σ.
        """
        reach = distance(self._upper, np.array([resolvent.shift for resolvent in resolvents]))
        with np.errstate(all="ignore"):
            allowed = np.sqrt(USED * leeway(self._values) / (self._conditions * reach))
        weights = 1 / np.nan_to_num(allowed / tolerance).clip(1, LOOSER)
        self._weights, largest = self._B.layout.comm.bcast(weights), self.each.max()
        self.each = self.each * self._weights**2
        self.worst *= np.sqrt(self.each.max() / largest) if largest > 0 else 1.0

    def corrections(self, resolvents: tuple[Resolvent, ...]) -> list[np.ndarray]:
        """The right and the left residuals, each solved for at its nearest shift; and the weights.

        Eigenvectors may be nearly parallel, so they are made orthonormal, the weightiest first.
        """
        B, comm, values = self._B, self._B.layout.comm, self._values
        wanted = np.argsort(-self._weights, kind="stable")
        wanted = wanted[B.is_complex | (values[wanted].imag >= 0)]
        blocks = [[np.zeros((B.layout.rows, 0), B.dtype)] for _ in range(2)]
        weights: list[list[float]] = [[], []]
        for resolvent, nearest in by_nearest_shift(resolvents, values[wanted]):
            group = wanted[nearest]
            for adjoint, (residual, vectors) in enumerate(self._sides):
                mix, own = vectors[:, group], self._weights[group]
                if not resolvent.is_complex:
                    parts = np.ravel([own > 0, values[group].imag > 0], order="F")
                    mix, own = real_columns(mix.astype(complex))[:, parts], own.repeat(2)[parts]
                block = times(residual, comm.shared(np.linalg.qr, mix)[0])
                if len(kept := np.flatnonzero(B.layout.norms(block) > RESIDUAL_FLOOR * B.norm / 4)):
                    solved = resolvent.solve(block[:, kept], bool(adjoint), rough=True)
                    blocks[adjoint].append(solved if B.is_complex else real_columns(solved))
                    weights[adjoint] += [
                        *own[kept].repeat(blocks[adjoint][-1].shape[1] // len(kept))
                    ]
        return [*map(np.hstack, blocks), np.array(weights[0] + weights[1])]


def distance(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """From each point to the nearest of the others."""
    return abs(points[:, None] - others).min(axis=1, initial=np.inf)


def by_nearest_shift(
    resolvents: tuple[Resolvent, ...], values: np.ndarray
) -> Iterator[tuple[Resolvent, np.ndarray]]:
    """Each resolvent, with a mask of the values to which its shift is the nearest."""
    nearest = abs(values[:, None] - [resolvent.shift for resolvent in resolvents]).argmin(axis=1)
    for index in np.unique(nearest):
        yield resolvents[index], nearest == index
