"""The two panels of the complex plane: the whole spectrum, and the part that moved."""

from typing import Any

import numpy as np

from ..api.result import Result
from .canvas import BLUE, GREEN, GREY, ORANGE
from .motion import Motion

# The zoom holds the unstable eigenvalues, and those that end within this share of A's instability
# of the boundary.
AT_THE_BOUNDARY = 0.1
# A way that is shorter than this share of the panel would be hidden by its two markers.
VISIBLE = 0.03
# The boundary is found on a grid of this many points a side.
GRID = 400
ARROW: dict[str, Any] = {"arrowstyle": "->", "mutation_scale": 9, "color": BLUE, "lw": 0.8}


def whole_plane(result: Result, motion: Motion, axes: Any) -> None:
    from matplotlib.lines import Line2D

    title = "Eigenvalues" if result._mass is None else "Finite eigenvalues"
    axes.set_title(title if motion.whole else "Computed eigenvalues")
    values, region = np.concatenate([motion.before, motion.after]), result._region
    is_disc = result.options.get("region") == "disc"
    nearest = region.nearest(values[np.argsort(region.excess(values))[-1:]])
    _frame(axes, np.concatenate([values, [1 + 1j, -1 - 1j] if is_disc else nearest]), 0.05)
    if is_disc:
        axes.set_aspect("equal")
    _draw(result, motion, axes)
    handles = [*axes.lines, Line2D([], [], color=GREY, linestyle="--", lw=1, label="boundary")]
    # Inside the axes, its markers would hide eigenvalues or pass for some.
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "frameon": False}
    axes.legend(
        handles=handles, fontsize="small", ncols=4, columnspacing=1, handletextpad=0.3, **below
    )


def zoom(result: Result, motion: Motion, axes: Any) -> None:
    region, starts, ends = result._region, motion.starts, motion.ends
    near = -AT_THE_BOUNDARY * max(region.worst(motion.before), 0)
    chosen = (region.excess(starts) > 0) | (region.excess(ends) > near)
    last = motion.after[np.argsort(region.excess(motion.after))[-1:]]
    unstable = motion.before[region.excess(motion.before) > 0]
    focus = np.concatenate([starts[chosen], ends[chosen], unstable, last, region.nearest(last)])
    focus = focus[~np.isnan(focus)]
    # A real matrix has a symmetric spectrum, whose two halves would shrink each other.
    is_half = _is_real(result) and focus.imag.all() and len(focus) > 0
    axes.set_title("Near the boundary" + ", upper half" * bool(is_half))
    _frame(axes, focus.real + 1j * abs(focus.imag) if is_half else focus, 0.45 if is_half else 0.15)
    _draw(result, motion, axes)
    for group in motion.mergers():
        centre = group.mean()
        if _is_shown(axes, centre) and region.worst(group) > near:
            axes.annotate(
                f"{len(group)} merged",
                (centre.real, centre.imag),
                (-7, 6),
                textcoords="offset points",
                ha="right",
                fontsize="small",
                color=GREEN,
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
            )


def _is_real(result: Result) -> bool:
    return result._dtype.kind == "f" and not (result._mass and result._mass.is_complex)


def _frame(axes: Any, points: np.ndarray, padding: float) -> None:
    points = points if len(points) else np.zeros(1)
    x, y = points.real, points.imag
    width = max(np.ptp(x), 1e-9 * abs(points).max()) or 1.0
    # Eigenvalues that have merged on the real axis would look far apart at their own height.
    height = max(np.ptp(y), width / 10)
    for part, extent, set_limits in ((x, width, axes.set_xlim), (y, height, axes.set_ylim)):
        middle, reach = (part.min() + part.max()) / 2, (0.5 + padding) * extent
        set_limits(middle - reach, middle + reach)


def _draw(result: Result, motion: Motion, axes: Any) -> None:
    _boundary(result, axes)
    before, after = motion.before, motion.after
    axes.plot(before.real, before.imag, "o", color="black", mfc="none", mew=0.7, label="A")
    # The verdict decides, since these eigenvalues may have been computed less carefully.
    outside = (result._region.excess(after) > 0) & (not result.stable)
    for values, marker, colour, label in (
        (after[~outside], ".", GREEN, "A + Δ"),
        (after[outside], "x", ORANGE, "A + Δ, unstable"),
    ):
        if len(values):
            axes.plot(values.real, values.imag, marker, color=colour, label=label)
    _arrows(motion, axes)
    axes.locator_params(axis="x", nbins=5)
    axes.set(xlabel="Re λ", ylabel="Im λ")


def _boundary(result: Result, axes: Any) -> None:
    """The zero contour of the region's excess, and a shade where that is positive."""
    x, y = (np.linspace(low, high, GRID) for low, high in (axes.get_xlim(), axes.get_ylim()))
    excess = result._region.excess(x + 1j * y[:, None])
    excess = excess / (abs(excess).max() or 1)
    if excess.max() > 0:
        axes.contourf(x, y, excess, [0, 2], colors=[ORANGE], alpha=0.08)
    if excess.max() > 0 > excess.min():
        axes.contour(x, y, excess, [0], colors=GREY, linestyles="--", linewidths=1)


def _arrows(motion: Motion, axes: Any) -> None:
    from matplotlib.patches import FancyArrowPatch

    starts, ends = motion.starts, motion.ends
    ways = ends - starts
    lengths = np.hypot(ways.real / np.ptp(axes.get_xlim()), ways.imag / np.ptp(axes.get_ylim()))
    drawn = (lengths > VISIBLE) & (_is_shown(axes, starts) | _is_shown(axes, ends))
    for start, end in zip(starts[drawn], ends[drawn], strict=True):
        axes.add_patch(FancyArrowPatch((start.real, start.imag), (end.real, end.imag), **ARROW))


def _is_shown(axes: Any, points: np.ndarray) -> np.ndarray:
    (left, right), (bottom, top), x, y = axes.get_xlim(), axes.get_ylim(), points.real, points.imag
    return (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
