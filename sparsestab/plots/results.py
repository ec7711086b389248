"""Pictures of one result."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..api.result import Result
from ..results.changes import block_norms
from ..results.criteria import WORDS, inequality, limits, measures
from .canvas import BLUE, GREEN, GREY, PicturePath, new_figure, save, say
from .eigenvalues import whole_plane, zoom
from .motion import motion_of

Panel = Callable[[Any], None]

# Δ is drawn on at most this many blocks a side, in shades that span this ratio.
BLOCKS = 100
SHADES = 1e-3


def spectrum(result: Result, path: PicturePath = None) -> Any:
    """The eigenvalues before and after, joined by arrows, and a zoom on the region's boundary.

    Above n = 1000, only those that the run computed are shown.
    """
    return _draw(result, path, 1, _spectrum_panels(result))


def history(result: Result, path: PicturePath = None) -> Any:
    """The abscissa, the distance and the rank, step by step.

    The radius or the damping ratio replaces the abscissa where the region bounds it, and for the
    flow its functional does.
    """
    return _draw(result, path, 1, _history_panels(result))


def changes(result: Result, path: PicturePath = None) -> Any:
    """Where Δ acts: its entries, or at large n the norms of its blocks."""
    return _draw(result, path, 1, [_changes_panel(result)])


def overview(result: Result, path: PicturePath = None) -> Any:
    """`spectrum`, `changes` and `history` in one figure."""
    panels = [*_spectrum_panels(result), _changes_panel(result), *_history_panels(result)]
    verdict = {True: "stable", False: "not stable", None: "undecided"}[result.after.stable]
    title = (
        f"n = {result.n}, {result.structure}, {inequality(result.options)}: "
        f"{verdict} at distance {result.distance:.5g}"
    )
    return _draw(result, path, 2, panels, title + ("" if result.finished else " (unfinished)"))


def _draw(
    result: Result, path: PicturePath, rows: int, panels: list[Panel], title: str = ""
) -> Any:
    comm = result._matrix.layout.comm
    with comm.together():
        if comm.rank:
            return None
        figure, grid = new_figure(rows, len(panels) // rows)
        for panel, axes in zip(panels, grid, strict=True):
            panel(axes)
        if title:
            figure.suptitle(title)
        return save(figure, path)


def _spectrum_panels(result: Result) -> list[Panel]:
    motion = motion_of(result)
    return [partial(panel, result, motion) for panel in (whole_plane, zoom)]


def _history_panels(result: Result) -> list[Panel]:
    """Only the flow minimises the functional."""
    first = "functional" if result.method == "ode" else measures(result.options)[-1]
    names = first, "distance", "rank"
    return [partial(_series, result, name) for name in names]


def _series(result: Result, name: str, axes: Any) -> None:
    axes.set_title(WORDS.get(name, name).capitalize())
    if not result.history:
        say(axes, "no steps were taken")
        return
    steps = np.array([step.iteration for step in result.history])
    values = np.array([getattr(step, name) for step in result.history], float)
    style = {"color": BLUE, "marker": "." if len(steps) <= 100 else "", "linewidth": 1.2}
    if name == "functional" and (values > 0).any():
        axes.semilogy(steps, np.where(values > 0, values, np.nan), **style)
        if (zero := values == 0).any():  # A logarithmic axis has no place for these.
            edge = {"transform": axes.get_xaxis_transform(), "color": GREEN}
            axes.plot(steps[zero], np.full(zero.sum(), 0.02), "v", ms=4, label="zero", **edge)
            axes.set_ylim(bottom=values[values > 0].min() / 10)
            axes.legend(fontsize="small")
    else:
        axes.plot(steps, values, drawstyle="steps-post" if name == "rank" else "default", **style)
    if (limit := limits(result.options).get(name)) is not None:
        axes.axhline(limit, color=GREY, linestyle="--", lw=1, label="boundary")
        axes.legend(fontsize="small")
    if name == "rank":
        axes.set_ylim(-0.5, values.max() + 1)
    axes.locator_params(axis="both" if name == "rank" else "x", integer=True, min_n_ticks=1)
    axes.set_xlabel("step")


def _changes_panel(result: Result) -> Panel:
    return partial(_blocks, block_norms(result._delta, min(result.n, BLOCKS)), result.n)


def _blocks(norms: np.ndarray, n: int, axes: Any) -> None:
    from matplotlib.colors import LogNorm

    axes.set_title("Where Δ acts")
    if not norms.any():
        say(axes, "Δ = 0")
        return
    largest = norms.max()
    least = np.clip(norms[norms > 0].min(), SHADES * largest, largest / 10)
    image = axes.imshow(
        np.ma.masked_equal(norms, 0),
        norm=LogNorm(least, largest),
        cmap="viridis_r",
        extent=(-0.5, n - 0.5, n - 0.5, -0.5),
        interpolation="nearest",
    )
    label = "modulus of an entry" if len(norms) == n else "norm of a block"
    axes.figure.colorbar(image, ax=axes, label=label)
    axes.locator_params(integer=True, nbins=4, min_n_ticks=1)
    axes.set(xlabel="column", ylabel="row")
