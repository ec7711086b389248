"""The picture of a study."""

import os
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..study.table import Row, read
from .canvas import PicturePath, new_figure, save, say

_PANELS = {"seconds": "Time (s)", "peak_memory_mb": "Peak memory (MB)", "distance": "Distance"}
# Cases that agree in these columns lie on one curve.
_SERIES = ("name", "shift", "structure", "method", "delta", "options", "seed", "ranks")
_MARKERS = "os^vD<>p"
_COLOURS = 10


def scaling(study: str | os.PathLike[str] | Sequence[Row], path: PicturePath = None) -> Any:
    """Time, peak memory and distance against n, from a study's CSV file or from its rows.

    Only the cases that ended stable are drawn.
    """
    rows = read(study) if isinstance(study, str | os.PathLike) else list(study)
    stable = sorted((r for r in rows if r["status"] == "stable" and r["n"]), key=lambda r: r["n"])
    if not stable:
        raise InputError("no case of the study ended stable, so there is nothing to draw")
    varying = [key for key in _SERIES if len({row[key] for row in stable}) > 1] or ["name"]
    curves = defaultdict(list)
    for row in stable:
        curves[", ".join(filter(None, (_label(key, row[key]) for key in varying)))].append(row)

    figure, grid = new_figure(1, len(_PANELS))
    for axes, (column, title) in zip(grid, _PANELS.items(), strict=True):
        axes.set(title=title)
        if not any(row[column] for row in stable):
            say(axes, "zero, or not measured")
            continue
        for number, curve in enumerate(curves.values()):
            points = [row for row in curve if row[column]]
            sizes, values = ([row[key] for row in points] for key in ("n", column))
            axes.loglog(sizes, values, **_style(number))
        axes.set(xlabel="n")
        axes.grid(color="0.9")
    _legend(figure, list(curves))
    if len(stable) < len(rows):
        figure.suptitle(f"{len(stable)} of {len(rows)} cases ended stable, and are shown")
    return save(figure, path)


def _label(key: str, value: Any) -> str:
    if value is None or isinstance(value, str):
        return (value or "").replace("$", r"\$")  # Or matplotlib reads a name as mathematics.
    return f"{key} {value:g}"


def _style(number: int) -> dict[str, Any]:
    return {"color": f"C{number % _COLOURS}", "marker": _MARKERS[number % len(_MARKERS)], "ms": 5}


def _legend(figure: Any, labels: list[str]) -> None:
    """Put it in a strip added below the panels, so that it hides nothing however long it is."""
    from matplotlib.lines import Line2D

    columns = max(1, min(len(labels), 150 // (max(map(len, labels)) + 8)))
    strip = 0.15 + 0.24 * -(-len(labels) // columns)
    height = figure.get_figheight() + strip
    figure.set_figheight(height)
    figure.get_layout_engine().set(rect=(0, strip / height, 1, 1 - strip / height))
    handles = [Line2D([], [], **_style(number)) for number in range(len(labels))]
    figure.legend(handles, labels, loc="lower center", ncols=columns, frameon=False)
