"""Making and saving figures without pyplot, so that no screen and no global state is involved."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io._files import blamed_on, replacing
from ..linalg.comm import Comm

Panel = Callable[[Any], None]
PicturePath = str | os.PathLike[str] | None
FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
PANEL_INCHES = 4.4, 3.6
DOTS_PER_INCH = 150
BLUE, GREEN, GREY, ORANGE = "#0072b2", "#009e73", "0.45", "#d55e00"
MARKERS, COLOURS = "os^vD<>p", 10


def check_picture(path: str | os.PathLike[str]) -> None:
    """Raise `InputError` now if a picture could not be saved there after a long computation."""
    _figure_class()
    target = Path(os.path.expanduser(path))
    with blamed_on(path):
        if target.suffix.lower() not in FORMATS:
            raise InputError(f"the extension of a picture must be one of {', '.join(FORMATS)}")
        if target.exists() and not target.is_file():
            raise InputError("this is a folder or a device, not a file")
        if not (target.parent.is_dir() and os.access(target.parent, os.W_OK | os.X_OK)):
            raise InputError(f"the folder {target.parent} does not exist or cannot be written")


def new_figure(rows: int, columns: int) -> tuple[Any, list[Any]]:
    size = PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows
    figure = _figure_class()(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def drawn(comm: Comm, path: PicturePath, rows: int, panels: list[Panel], title: str = "") -> Any:
    """The figure of these panels on the first rank, and None on the others."""
    with comm.together():
        if comm.rank:
            return None
        figure, grid = new_figure(rows, len(panels) // rows)
        for panel, axes in zip(panels, grid, strict=True):
            panel(axes)
        if title:
            figure.suptitle(title)
        return save(figure, path)


def save(figure: Any, path: PicturePath) -> Any:
    if path is not None:
        check_picture(path)
        target = Path(os.path.expanduser(path))
        with blamed_on(path), replacing(target) as file:
            figure.savefig(file, format=target.suffix[1:].lower(), dpi=DOTS_PER_INCH)
    return figure


def say(axes: Any, text: str) -> None:
    """Fill a panel that has nothing to show."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def as_text(name: object) -> str:
    """A user's name, which matplotlib would read as mathematics between dollar signs."""
    return str(name).replace("$", r"\$")


def series_style(number: int) -> dict[str, Any]:
    return {"color": f"C{number % COLOURS}", "marker": MARKERS[number % len(MARKERS)], "ms": 5}


def _figure_class() -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InputError(f"plots need matplotlib: pip install matplotlib ({error})") from None
    return Figure
