"""The pictures of a study."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..study.table import Row, read
from .canvas import PicturePath, as_text, new_figure, save, say, series_style

_PANELS = {"seconds": "Time (s)", "peak_memory_mb": "Peak memory (MB)", "distance": "Distance"}
# Cases that agree in these columns lie on one curve.
_SERIES = ("name", "shift", "structure", "method", "delta", "options", "seed", "ranks")
_RADIUS = re.compile(r"(?:^| )stability_radius=\S+")
_LETTERS_PER_INCH = 11.4

Study = str | os.PathLike[str] | Sequence[Row]


def scaling(study: Study, path: PicturePath = None) -> Any:
    """Time, peak memory and distance against n, from a study's CSV file or from its rows.

    Only the cases that ended stable are drawn. A study over `stability_radius` in which no curve
    would have two sizes gets the picture of `price`.
    """
    rows = _rows(study)
    stable = sorted((r for r in rows if r["status"] == "stable" and r["n"]), key=lambda r: r["n"])
    curves = _curves(stable, _SERIES)
    has_sizes = any(len({row["n"] for row in curve}) > 1 for curve in curves.values())
    if not has_sizes and len({row.get("stability_radius") for row in rows}) > 1:
        return price(rows, path)
    if not stable:
        raise InputError("no case of the study ended stable, so there is nothing to draw")

    figure, grid = new_figure(1, len(_PANELS))
    for axes, (column, title) in zip(grid, _PANELS.items(), strict=True):
        axes.set(title=title)
        if not any(row[column] for row in stable):
            say(axes, "zero, or not measured")
            continue
        for number, curve in enumerate(curves.values()):
            points = [row for row in curve if row[column]]
            sizes, values = ([row[key] for row in points] for key in ("n", column))
            axes.loglog(sizes, values, **series_style(number))
        axes.set(xlabel="n")
        axes.grid(color="0.9")
    _legend(figure, list(curves))
    if len(stable) < len(rows):
        figure.suptitle(f"{len(stable)} of {len(rows)} cases ended stable, and are shown")
    return save(figure, path)


def price(study: Study, path: PicturePath = None) -> Any:
    """Distance against `stability_radius`, from a study's CSV file or from its rows.

    A dotted line is the distance without a radius. A case that fell short of its radius is a
    cross, at the radius that it reached.
    """
    rows = [
        row | {"options": _RADIUS.sub("", row["options"] or "").strip()} for row in _rows(study)
    ]
    rows = [row for row in rows if row["status"] == "stable" or row.get("radius_reached")]
    if not any(row.get("stability_radius") for row in rows):
        raise InputError("no case of the study reached a stability_radius, so there is no price")
    rows.sort(key=lambda row: row.get("stability_radius") or 0)
    curves, (figure, (axes,)) = _curves(rows, (*_SERIES, "n")), new_figure(1, 1)
    figure.set_figwidth(1.5 * figure.get_figwidth())
    for number, curve in enumerate(curves.values()):
        style = series_style(number)
        met = [row for row in curve if row["status"] == "stable" and row["stability_radius"]]
        axes.semilogx(*([row[k] for row in met] for k in ("stability_radius", "distance")), **style)
        for row in curve:
            if not row["stability_radius"]:
                axes.axhline(row["distance"], color=style["color"], linestyle=":", lw=1)
            elif row["status"] != "stable":
                axes.plot(row["radius_reached"], row["distance"], "x", color=style["color"])
    axes.set(title="The price of a stability radius", xlabel="stability radius", ylabel="distance")
    axes.grid(color="0.9")
    _legend(figure, list(curves))
    return save(figure, path)


def _rows(study: Study) -> list[Row]:
    return read(study) if isinstance(study, str | os.PathLike) else list(study)


def _curves(rows: list[Row], keys: tuple[str, ...]) -> dict[str, list[Row]]:
    """The rows that agree in these columns, under a name made of those that vary."""
    varying = [key for key in keys if len({row[key] for row in rows}) > 1] or ["name"]
    curves = defaultdict(list)
    for row in rows:
        curves[", ".join(filter(None, (_label(key, row[key]) for key in varying)))].append(row)
    return curves


def _label(key: str, value: Any) -> str:
    return as_text(value or "") if value is None or isinstance(value, str) else f"{key} {value:g}"


def _legend(figure: Any, labels: list[str]) -> None:
    """Put it in a strip added below the panels, so that it hides nothing however long it is."""
    from matplotlib.lines import Line2D

    width = int(_LETTERS_PER_INCH * figure.get_figwidth())
    columns = max(1, min(len(labels), width // (max(map(len, labels)) + 8)))
    strip = 0.15 + 0.24 * -(-len(labels) // columns)
    height = figure.get_figheight() + strip
    figure.set_figheight(height)
    figure.get_layout_engine().set(rect=(0, strip / height, 1, 1 - strip / height))
    handles = [Line2D([], [], **series_style(number)) for number in range(len(labels))]
    figure.legend(handles, labels, loc="lower center", ncols=columns, frameon=False)
