"""The CSV file of a study: one row a case, appended as each ends."""

import csv
import io
import math
import os
import re
import warnings
from pathlib import Path
from typing import Any

from ..errors import InputError, InputWarning
from ..io._csv import as_text
from ..io._files import blamed_on
from .text import check_version, decode

Row = dict[str, Any]

# format_version is last, so that a row which a kill has cut short is known by lacking it.
COLUMNS: dict[str, type] = {
    "case": str,
    "name": str,
    "source": str,
    "shift": float,
    "n": int,
    "nnz": int,
    "delta": float,
    "structure": str,
    "method": str,
    "seed": int,
    "options": str,
    "status": str,
    "converged": bool,
    "finished": bool,
    "distance": float,
    "lower_bound": float,
    "rank": int,
    "abscissa": float,
    "seconds": float,
    "peak_memory_mb": float,
    "steps": int,
    "factorisations": int,
    "solves": int,
    "backend": str,
    "solver": str,
    "ranks": int,
    "message": str,
    "fingerprint": str,
    "versions": str,
    "stability_radius": float,
    "radius_reached": float,
    "format_version": int,
}
STATUSES = ("stable", "unstable", "undecided", "failed")
# A table may lack these columns, and then gets rows without them.
_OPTIONAL = ("stability_radius", "radius_reached")
_HEADER = ",".join(COLUMNS).encode()
_OWN_HEADERS = _HEADER, ",".join(name for name in COLUMNS if name not in _OPTIONAL).encode()
_HEADER_LINE = re.compile(r"^(?=.*\bcase\b)(?=.*format.version).*$", re.MULTILINE | re.IGNORECASE)


def read(path: str | os.PathLike[str]) -> list[Row]:
    """The rows of a study's CSV file, with numbers as numbers and None for an empty cell.

    A case that was run again appears once, with its latest row.
    """
    with blamed_on(path):
        data = Path(os.path.expanduser(path)).read_bytes()
        whole = _without_torn_row(data)
        if whole != data:
            warnings.warn(f"{path}: the last row is cut short, and left out", InputWarning, 2)
        return _parse(decode(whole))


def prepare(path: Path) -> list[Row]:
    """Create the file or make it ready for more rows, and return the rows that it has."""
    with blamed_on(path), open(path, "a+b") as file:
        file.seek(0)
        data = file.read()
        for header in _OWN_HEADERS:
            if header.startswith(data):
                file.write(header[len(data) :] + b"\n")
                return []
        data = _without_torn_row(data)
        rows = _parse(decode(data))
        if not _own_columns(data):
            raise InputError(
                "another program has changed the columns, separators or encoding, so no row can "
                "be added; choose another file"
            )
        file.truncate(len(data))
        if not data.endswith(b"\n"):
            file.write(b"\n")
        return rows


def append(path: Path, row: Row) -> None:
    with blamed_on(path), open(path, "rb") as head:
        cells = [_format(row.get(name)) for name in _own_columns(head.readline()) or COLUMNS]
    with blamed_on(path), open(path, "a", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(cells)
        file.flush()
        os.fsync(file.fileno())


def _format(value: Any) -> str:
    if isinstance(value, str):
        return as_text(" ".join(value.split()))
    if value is None or not math.isfinite(value):
        return ""
    return repr(float(value)) if isinstance(value, float) else str(value).lower()


def _own_columns(data: bytes) -> list[str]:
    """Those of a table that is as sparsestab wrote it, and else none."""
    header = data.removeprefix(b"\xef\xbb\xbf").partition(b"\n")[0].rstrip(b"\r")
    return header.decode().split(",") if header in _OWN_HEADERS else []


def _without_torn_row(data: bytes) -> bytes:
    head, _, tail = data.rpartition(b"\n")
    if not (head and tail.strip() and (columns := _own_columns(data))):
        return data
    cells = next(csv.reader([tail.decode(errors="replace").replace("\r", "")]))
    return data if len(cells) >= len(columns) and cells[-1] else head + b"\n"


def _parse(text: str) -> list[Row]:
    header = _HEADER_LINE.search(text)
    if header is None:
        raise InputError("this is not a study's table: it has no columns case and format_version")
    separator, skipped = max(",;\t|", key=header[0].count), text.count("\n", 0, header.start())
    lines = csv.reader(
        io.StringIO(text[header.start() :]), delimiter=separator, skipinitialspace=True
    )
    rows: dict[str, Row] = {}
    try:
        names = [re.sub(r"[ -]", "_", name.strip().lower()) for name in next(lines)]
        for cells in lines:
            if any(cell.strip() for cell in cells):
                if len(cells) < len(names) - names.count("") or any(cells[len(names) :]):
                    raise InputError(f"there are {len(cells)} cells for {len(names)} columns")
                row = _row(dict(zip(names, cells, strict=False)), separator)
                rows[row["case"]] = row
    except (InputError, csv.Error) as error:
        raise InputError(f"line {skipped + lines.line_num}: {error}") from None
    return list(rows.values())


def _row(cells: dict[str, str], separator: str) -> Row:
    def value(name: str) -> Any:
        if name not in cells:
            raise InputError(f"the column {name} is missing")
        try:
            return _value(cells[name].strip(), COLUMNS[name], separator)
        except (ValueError, KeyError):
            raise InputError(f"{name} cannot be {cells[name]!r}") from None

    check_version(value("format_version"))
    asked = re.search(r"(?:^| )stability_radius=(\S+)", cells.get("options", ""))
    cells = dict.fromkeys(_OPTIONAL, "") | {"stability_radius": asked[1] if asked else ""} | cells
    row = {name: value(name) for name in COLUMNS}
    if row["status"] not in STATUSES:
        raise InputError(f"status must be one of {', '.join(STATUSES)}, not {row['status']!r}")
    return row


def _value(text: str, kind: type, separator: str) -> Any:
    if not text:
        return None
    if kind is str:
        return text.removeprefix("'")
    if kind is bool:
        return {"true": True, "false": False}[text.lower()]
    if kind is int:
        # 1.000 is a thousand in some countries, so only one or two decimal zeros are dropped.
        return int(re.sub(r"[.,]00?$", "", text))
    return float(text if separator == "," else text.replace(",", "."))
