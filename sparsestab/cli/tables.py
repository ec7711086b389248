"""The tables that the command prints."""

from collections.abc import Sequence
from typing import Any

from ..io._text import listing


def aligned(rows: Sequence[Sequence[Any]]) -> list[str]:
    """The lines of a table whose first row is its heading."""
    cells = [[_cell(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def study_text(rows: list[dict[str, Any]]) -> str:
    columns = ["name", "n", "delta", "structure", "method", "status", "distance", "seconds"]
    if any(row["stability_radius"] for row in rows):
        columns[3:3] = ["stability_radius"]
        columns[-1:-1] = ["radius_reached"]
    rows = [row | {"status": _status(row), "options": _other_options(row)} for row in rows]
    columns += ["options"] * (len({row["options"] for row in rows}) > 1)
    return "\n".join(aligned([columns, *([row[name] for name in columns] for row in rows)]))


def _status(row: dict[str, Any]) -> str:
    if row["finished"] is False:
        return f"{row['status']} (unfinished)"
    return row["status"] + " (not converged)" * (row["status"] == "stable" and not row["converged"])


def _other_options(row: dict[str, Any]) -> str | None:
    words = (row["options"] or "").split()
    return " ".join(word for word in words if not word.startswith("stability_radius=")) or None


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.5g}"
    return "-" if value is None else listing([str(value)])
