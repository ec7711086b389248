"""A number for each unknown: on the user's coordinates, or as bars with labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.lowrank import LowRank
from ..linalg.rowmatrix import RowMatrix
from .canvas import BLUE, ORANGE, Panel, as_text, say

# At most so many bars are drawn, and a label is cut to so many characters.
BARS, LABEL_WIDTH = 20, 28
# Above so many points, markers are drawn as an image even in a vector format.
RASTER = 5000


@dataclass(frozen=True, eq=False)
class Profile:
    """`values` are real, for all unknowns. Their `power`-th powers add up to the whole."""

    title: str
    quantity: str
    values: np.ndarray
    labels: Sequence[str] | None
    power: int = 2

    def panels(self, coordinates: Any = None) -> list[Panel]:
        if coordinates is not None:
            points = _checked(coordinates, len(self.values))
            return [lambda axes: self._on_points(points, axes)]
        return [self.bars] if len(self.values) <= BARS else [self.bars, self.by_index]

    def bars(self, axes: Any) -> None:
        weights = self._weights
        top = np.argsort(-weights, kind="stable")[: min(BARS, np.count_nonzero(weights))]
        rest, share = (
            np.count_nonzero(weights) > len(top),
            weights[top].sum() / (weights.sum() or 1),
        )
        axes.set_title(self.title + f"\nthe {len(top)} largest hold {share:.1%}" * bool(rest))
        if not len(top):
            say(axes, "all zero")
            return
        names = [as_text(self.labels[i][:LABEL_WIDTH]) if self.labels else str(i) for i in top]
        colours = [ORANGE if value < 0 else BLUE for value in self.values[top]]
        axes.barh(range(len(top)), self.values[top], color=colours)
        axes.set_yticks(range(len(top)), names, fontsize="x-small" if len(top) > 12 else "small")
        axes.set(xlabel=self.quantity, ylim=(max(len(top), 5) - 0.4, -0.6))
        axes.set_ylabel("" if self.labels else "unknown")
        axes.locator_params(axis="x", nbins=4)

    def by_index(self, axes: Any) -> None:
        axes.plot(self.values, ".", color=BLUE, ms=3, rasterized=len(self.values) > RASTER)
        axes.set(title=self.title, xlabel="unknown", ylabel=self.quantity)
        axes.locator_params(axis="x", nbins=5, integer=True)

    @property
    def _weights(self) -> np.ndarray:
        return abs(self.values / (abs(self.values).max(initial=0) or 1)) ** self.power

    def _on_points(self, points: np.ndarray, axes: Any) -> None:
        """Unknowns at one point are summed. In space, the largest lie on top of an oblique view."""
        places, which = np.unique(points, axis=0, return_inverse=True)
        if len(places) == len(points):
            places, values, quantity = points, self.values, self.quantity
        else:
            sums = np.bincount(which.ravel(), self._weights) ** (1 / self.power)
            values = sums * abs(self.values).max()
            quantity = self.quantity if self.power == 1 else "norm over a node's unknowns"
        axes.set_title(self.title)
        if places.shape[1] == 1:
            order = np.argsort(places[:, 0])
            axes.plot(
                places[order, 0], values[order], ".-" if len(order) <= 100 else "-", color=BLUE
            )
            axes.set(xlabel="x", ylabel=quantity)
            return
        if places.shape[1] == 3:
            axes = _in_space(axes)
        order, largest, is_signed = (
            np.argsort(abs(values)),
            abs(values).max() or 1,
            values.min() < 0,
        )
        area = np.clip(3e4 / len(values) ** (2 / places.shape[1]), 1, 120)
        shades = {"cmap": "RdBu" if is_signed else "viridis_r", "vmin": -largest * is_signed}
        markers = axes.scatter(
            *places[order].T,
            s=area * (1 if places.shape[1] == 2 else abs(values[order]) / largest),
            c=values[order],
            vmax=largest,
            linewidths=0,
            rasterized=len(values) > RASTER,
            **shades,
        )
        axes.set(xlabel="x", ylabel="y")
        if places.shape[1] == 2:
            axes.set_aspect("equal", adjustable="datalim")
        axes.figure.colorbar(
            markers, ax=axes, label=quantity, pad=0.12 if places.shape[1] == 3 else 0.03
        )


def is_diagonal(Delta: RowMatrix | LowRank) -> bool:
    if isinstance(Delta, LowRank):
        return False
    outside = Delta.data[Delta.row_indices() != Delta.local.indices]
    return not Delta.layout.comm.any(outside.any())


def by_unknown(Delta: RowMatrix | LowRank) -> tuple[np.ndarray, str]:
    """All unknowns' parts of a matrix, whose squares add up to ‖Δ‖², and their name. Collective."""
    layout = Delta.layout
    if isinstance(Delta, RowMatrix) and is_diagonal(Delta):
        diagonal = layout.gather(Delta.diagonal())
        return (abs(diagonal), "modulus") if Delta.is_complex else (diagonal, "diagonal entry")
    if isinstance(Delta, RowMatrix):
        scale = layout.comm.max(abs(Delta.data).max(initial=0))
        sizes, ones = Delta.with_data(abs(Delta.data / scale) ** 2), np.ones(layout.rows)
        squares = sizes @ ones + sizes.adjoint_times(ones)
    else:
        Z = Delta.truncated()
        scale = float(abs(Z.S).max(initial=0)) or 1.0
        squares = (abs(Z.U) ** 2 + abs(Z.V) ** 2) @ abs(Z.S.diagonal() / scale) ** 2
    return scale * np.sqrt(layout.gather(squares) / 2), "norm in its row and column"


def _checked(coordinates: Any, n: int) -> np.ndarray:
    """A row for each unknown. Fewer rows are those of nodes, whose unknowns are adjacent."""
    try:
        points = np.asarray(coordinates, float)
    except (TypeError, ValueError):
        raise InputError("coordinates must be an array of real numbers") from None
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or not len(points) or n % len(points) or not 1 <= points.shape[1] <= 3:
        raise InputError(
            f"coordinates need one to three columns, and a row for each of the {n} unknowns or for "
            f"each node of as many adjacent ones; their shape is {np.shape(coordinates)}"
        )
    if not np.isfinite(points).all():
        raise InputError("coordinates contain NaN or Inf")
    return np.repeat(points, n // len(points), axis=0)


def _in_space(axes: Any) -> Any:
    figure, place, title = axes.figure, axes.get_subplotspec(), axes.get_title()
    axes.remove()
    axes = figure.add_subplot(place, projection="3d", zlabel="z")
    axes.set_title(title, fontsize="medium", loc="left")
    return axes
