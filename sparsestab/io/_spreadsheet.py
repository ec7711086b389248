"""Excel workbooks, through openpyxl. Each sheet is read as the CSV file that it would make."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from . import _assemble, _cells, _printed, _text
from ._files import decoding, library
from ._request import Reading, Request, warn
from ._variables import Named, Variable, read_chosen

_FORMULA = re.compile(rb"<(\w+:)?f[\s/>]")
# Writers that cannot calculate ask the spreadsheet program to do so when it opens the file.
_STALE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_REMEDY = "recalculate and save the workbook in a spreadsheet program, or write numbers there"


def read(data: bytes, archive: zipfile.ZipFile, request: Request) -> Reading:
    openpyxl = library("openpyxl", "excel", "openpyxl", "a workbook", "save the table as CSV")
    unpacked = sum(member.file_size for member in archive.infolist())
    _assemble.check_size(unpacked, request.max_bytes, "unpacking the workbook")
    with decoding("Excel workbook"):
        # One book has the values that were stored, and the other the formulas behind them.
        load = partial(openpyxl.load_workbook, read_only=True)
        book = load(io.BytesIO(data), data_only=True)
        parts = (name for name in archive.namelist() if name.endswith(".xml"))
        has_formulas = any(_FORMULA.search(archive.read(name)) for name in parts)
        formulas = load(io.BytesIO(data)) if has_formulas else None
        is_stale = _STALE.search(archive.read("xl/workbook.xml")) is not None
        sheets = list(_sheets(book, formulas, is_stale, request))
    if not sheets:
        raise InputError("no sheet holds numbers")
    reading = read_chosen(sheets, request, "Excel")
    return reading.with_origin(form=f"Excel {reading.origin.form}")


def _sheets(book: Any, formulas: Any, is_stale: bool, request: Request) -> Iterator[Named]:
    size = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some writers state a wrong extent, which would cut the table.
        lines: list[str] = []
        numbers: list[Any] = []
        for row in sheet.iter_rows(values_only=True):
            size += 8 * len(row) + 8
            _assemble.check_size(size, request.max_bytes, "the workbook")
            lines.append(",".join(map(_as_csv, row)))
            if len(numbers) < 2:
                numbers += [cell for cell in row if _cells.is_number(str(cell).strip())]
        text = _text.normalise(("\n".join(lines) + "\n").encode())
        results = [] if formulas is None else _results(sheet, formulas[sheet.title])
        checked = partial(_calculated, results, is_stale)
        if len(numbers) == 1 and isinstance(numbers[0], int | float):
            number = partial(np.full, (1, 1), numbers[0])
            yield sheet.title, Variable((1, 1), 1, partial(checked, number))
        elif numbers or any(value is None for _, value in results):
            table = partial(_printed.read, text, replace(request, variable=None))
            shape = (1, 1) if len(results) == 1 and not numbers else None
            yield sheet.title, Variable(shape, 0, partial(checked, table))


def _results(sheet: Any, formulas: Any) -> list[tuple[str, Any]]:
    """The place and the stored value of each formula."""
    formulas.reset_dimensions()
    return [
        # openpyxl gives None also for a formula whose result is the empty text.
        (f"{sheet.title}!{formula.coordinate}", "" if _is_empty_text(cell) else cell.value)
        for rows in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True)
        for cell, formula in zip(*rows, strict=True)
        if formula.data_type == "f"
    ]


def _is_empty_text(cell: Any) -> bool:
    return cell.value is None and cell.data_type == "str"


def _calculated(results: list[tuple[str, Any]], is_stale: bool, load: Callable[[], Any]) -> Any:
    """A formula that was never calculated holds nothing or 0, as its writer chose."""
    zeros = [place for place, value in results if value == 0 or is_stale and not value]
    all_zero = len(zeros) == len(results)
    missing = [place for place, value in results if value is None]
    if missing := missing or (zeros if is_stale and all_zero else []):
        raise InputError(
            f"the formulas in {_text.listing(missing, 4)} were never calculated; {_REMEDY}"
        )
    if zeros and (is_stale or all_zero):
        warn(
            f"the formulas in {_text.listing(zeros, 4)} hold 0, and may never have been "
            f"calculated; to be sure, {_REMEDY}"
        )
    return load()


def _as_csv(cell: Any) -> str:
    if cell is None or isinstance(cell, int | float):
        return "" if cell is None else repr(cell)
    return '"' + " ".join(str(cell).split()).replace('"', '""') + '"'
