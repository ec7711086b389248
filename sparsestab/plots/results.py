"""Pictures of one result."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..api.result import Result
from ..linalg.comm import SERIAL
from ..results.changes import block_norms
from ..results.criteria import WORDS, inequality, limits, measures
from ..results.report import Report
from .canvas import BLUE, GREEN, GREY, Panel, PicturePath, drawn, say
from .eigenvalues import whole_plane, zoom
from .members import VERDICTS, by_interest, members_panel, report_panel, standing
from .motion import Motion, motion_of
from .profiles import BARS, Profile, by_unknown, is_diagonal

# The spectra of at most so many members are drawn.
MEMBERS = 6
# Δ is drawn on at most this many blocks a side, in shades that span this ratio.
BLOCKS = 100
SHADES = 1e-3


def spectrum(result: Result | Report, path: PicturePath = None) -> Any:
    """The eigenvalues before and after, joined by arrows, and a zoom on the region's boundary.

    Above n = 1000, only those that the run computed are shown. A family gets a row for each of up
    to six members, first those that limit the answer. A `Report` gets one panel for all members.
    """
    if isinstance(result, Report):
        return drawn(SERIAL, path, 1, [partial(report_panel, result)])
    keys = [key for key, _ in by_interest(result)[:MEMBERS]] or [None]
    return _draw(
        result, path, len(keys), [p for key in keys for p in _spectrum_panels(result, key)]
    )


def history(result: Result, path: PicturePath = None) -> Any:
    """The abscissa, the distance and the rank, step by step.

    The radius or the damping ratio replaces the abscissa where the region bounds it, and for the
    flow its functional does.
    """
    return _draw(result, path, 1, _history_panels(result))


def changes(result: Result, path: PicturePath = None) -> Any:
    """Where Δ acts: its entries, or at large n the norms of its blocks; by unknown if diagonal."""
    return _draw(result, path, 1, _changes_panels(result))


def overview(result: Result, path: PicturePath = None) -> Any:
    """`spectrum`, `changes` and `history` in one figure.

    For a family, the standing of all members takes the place of the whole spectrum.
    """
    first, second = _spectrum_panels(result, next((key for key, _ in by_interest(result)), None))
    top = [partial(members_panel, result) if result.members else first, second]
    top += _changes_panels(result)
    bottom = _history_panels(result) + [lambda axes: axes.set_axis_off()] * (len(top) - 3)
    verdict = VERDICTS[result.after.stable]
    verdict += " but short of the radius" * (result.after.stable is True and not result.stable)
    title = (
        f"n = {result.n}, {result.structure}, {inequality(result.options)}: "
        f"{verdict} at distance {result.distance:.5g}"
    )
    return _draw(
        result, path, 2, top + bottom, title + ("" if result.finished else " (unfinished)")
    )


def _draw(
    result: Result, path: PicturePath, rows: int, panels: list[Panel], title: str = ""
) -> Any:
    return drawn(result._matrix.layout.comm, path, rows, panels, title)


def _spectrum_panels(result: Result, key: Any) -> list[Panel]:
    """Of a family's member with this key, or else of the result itself."""
    shown = (dict(result.named_members)[key] if result.members else result)._first_order()
    motion = motion_of(shown)

    def draw(panel: Callable[[Result, Motion, Any], None], axes: Any) -> None:
        panel(shown, motion, axes)
        if result.members:
            axes.set_title(f"{axes.get_title()}\n{standing(result, key)}")

    return [partial(draw, panel) for panel in (whole_plane, zoom)]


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


def _changes_panels(result: Result) -> list[Panel]:
    """One for each matrix that was free to change. Of a family, the most interesting member's."""
    result, panels = by_interest(result)[0][1] if result.members else result, list[Panel]()
    for name, (_, Delta) in result._terms.items():
        symbol, norms = "Δ" + name * (name != "A"), block_norms(Delta, min(result.n, BLOCKS))
        if norms.any() and is_diagonal(Delta):
            values, quantity = by_unknown(Delta)
            profile = Profile(f"Where {symbol} acts", quantity, values, result.labels)
            is_few = np.count_nonzero(values) <= BARS
            panels.append(profile.bars if is_few or result.labels else profile.by_index)
        else:
            panels.append(partial(_blocks, norms, result.n, symbol))
    return panels


def _blocks(norms: np.ndarray, n: int, symbol: str, axes: Any) -> None:
    from matplotlib.colors import LogNorm

    axes.set_title(f"Where {symbol} acts")
    if not norms.any():
        say(axes, f"{symbol} = 0")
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
