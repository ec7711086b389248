"""Numbers as programs print them: under names, in brackets, scaled, or in groups of columns."""

import re
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..errors import InputError
from . import _assemble, _cells, _rectangle, _sample_time, _table, _text, _triplets
from ._cells import COMMENT, UNSIGNED, Grid, Line, Row
from ._request import ENTRY_FORMS, TABLE_FORMS, Reading, Request, warn
from ._variables import Named, Variable, read_chosen

_NAME = r"(?:matrix )?(?P<name>[A-Za-z][\w.]*(?:\(:,:,\d+\)|\{\d+\})?)(?:[ -]matrix)?"
_SIZE = r"[(\[]?(?P<rows>\d{1,9}) ?(?:x|×|by) ?(?P<columns>\d{1,9})[)\]]?"
_HEADING = re.compile(
    rf"{_NAME} ?(?:[:=]|(?:[:=] ?| ){_SIZE} ?[:=]?|= ?(?P<opened>\[.*)|= ?(?P<factor>\S+ ?\*))",
    re.I,
)
_DECLARATION = re.compile(
    r"(?:double|float) (?P<name>\w+)\((?P<rows>\d{1,9}), ?(?P<columns>\d{1,9})\)"
)
_PHRASE = re.compile(rf"(?:[^\W\d][\w-]* )+\(?(?P<name>[A-Z])\)?(?: matrix)?(?: {_SIZE})? ?[:=]")
_BARE_HEADING = re.compile(r"\[?(?:(?i:matrix) )?(?P<name>[A-Z])(?:[ -](?i:matrix))?\]?[:=]?")
_SETTING = re.compile(rf"(?P<name>[A-Za-z]\w*) ?[:=] ?(?P<value>[-+]?{UNSIGNED})")
_FACTOR = re.compile(rf"({UNSIGNED})[ \t,;\"]*\*")
_TALK_OF_SCALE = re.compile(
    r"(\b(scale[d\w]*|factor|times|multipl\w+|divided?|units of|x)|[*×])\W*(by |of )?"
    r"(10\^|10\*\*|1(\.0*)?e[-+]?\d|0\.0*1\b|100+\b)|\b1(\.0*)?e[-+]?\d+ *([*×]|x\b)"
    r"|\bscal(e|ing)( factor)?\W+\d",
    re.I,
)
_POWER_OF_TEN = re.compile(r"\W*1(\.0*)?e[-+]?\d+\W*", re.I)
_COLUMN_GROUP = re.compile(r"columns? (\d+)(?: (?:through|to|and) (\d+))?:?", re.I)
_SPARSE_ENTRY = re.compile(r"^\s*\((\d+), ?(\d+)\)(?: ->)?\s+(?=[^(\s])")
_EDGES = ' \t,;"'


@dataclass
class _Block:
    name: str
    shape: tuple[int, int] | None = None
    bracketed: bool = False
    lines: list[Line] = field(default_factory=list)


def read(text: bytes, request: Request) -> Reading:
    request.check("a text table", TABLE_FORMS + ENTRY_FORMS, variables=True)
    plain = request.variable is None and request.form not in TABLE_FORMS
    if plain and (reading := _triplets.read_long(text, request)):
        head = _cells.numbered_lines(text[:4096])
        _warn_of_scale(head)
        return reading.with_origin(sample_time=_stated_time(head))
    cells = max(text.count(delimiter) for delimiter in b",;\t|") or len(text) // 32
    _assemble.check_size(8 * cells, request.max_bytes, "the table")
    # A display that was copied from a console comes with its prompts.
    lines = [(k, line) for k, line in _cells.numbered_lines(text) if not line.startswith(">>")]
    blocks, settings = _blocks(lines)
    if len(blocks) == 1 and not blocks[0].name:
        request.check("a plain table", TABLE_FORMS + ENTRY_FORMS)
        reading = _read_lines(blocks[0].lines, request, text)
    else:
        found = [(block.name or "unnamed", _variable(block, request, text)) for block in blocks]
        if len(blocks) == 1 and request.variable is None:
            request = replace(request, variable=blocks[0].name)
        reading = read_chosen(found + settings, request, "text")
    return reading.with_origin(sample_time=reading.origin.sample_time or _stated_time(lines))


def _read_lines(lines: list[Line], request: Request, text: bytes) -> Reading:
    """One table or list of entries, with its titles. ``text`` is the whole file."""
    factors: list[str] = []
    kept: list[Line] = []
    for number, line in lines:
        if "*" in line and (factor := _FACTOR.fullmatch(line.strip(_EDGES))):
            if factors or any(_is_numeric(above) for _, above in kept):
                raise InputError(f"line {number}: a common factor must stand once, above all rows")
            factors.append(factor[1].lower().replace(",", ".").replace("d", "e"))
        else:
            kept.append((number, line))
    _warn_of_scale(kept[:-1])
    if kept and _SPARSE_ENTRY.match(kept[-1][1]):
        start = next(k for k, (_, line) in enumerate(kept) if _SPARSE_ENTRY.match(line))
        entries = [(number, _SPARSE_ENTRY.sub(r"\1 \2 ", line)) for number, line in kept[start:]]
        kept = [(0, "row column value"), *entries]
    grid = _joined_groups(kept)
    is_table = request.form in TABLE_FORMS or (
        request.form not in ENTRY_FORMS and _table.has_matching_labels(grid)
    )
    table = _table.read if request.extent is None else _rectangle.read
    reading = (None if is_table else _triplets.read(grid, request)) or table(grid, request)
    reading = reading.with_origin(labels=_cells.unguarded(grid, reading.origin.labels))
    if not text[-1:].isspace() and grid.rows[-1].line == _text.last_line(text):
        if reading.origin.form.startswith("table"):
            last = [cell for row in grid.rows[-3:] for cell in row.cells]
        else:
            last = [row.cells[-1] for row in grid.rows[-7:]]
        _text.check_ending(text, "\n".join(last).replace(",", ".").encode())
    if factors:
        scaled = Reading(reading.matrix * float(factors[0]), reading.origin)
        return scaled.noting(f"times the common factor {factors[0]}")
    return reading


def _is_numeric(line: str) -> bool:
    words = re.findall(r'[^\s,;|"]+', line)
    return bool(words) and all(word in "+-" or _cells.is_value(word) for word in words)


def _is_text(line: str) -> bool:
    """A quick test that spares long rows of numbers the patterns for titles."""
    return len(line) < 400 and re.search(r"[A-CF-Za-cf-z*×:=]", line) is not None


def _warn_of_scale(lines: list[Line]) -> None:
    for number, line in lines:
        if _POWER_OF_TEN.fullmatch(line) or _is_text(line) and _TALK_OF_SCALE.search(line):
            warn(f"line {number} seems to give a scale factor, which is not applied")


def _stated_time(lines: list[Line]) -> str | None:
    return _sample_time.stated_in("\n".join(line for _, line in lines if _is_text(line)))


def _heading(words: str) -> re.Match[str] | None:
    patterns = (_HEADING, _DECLARATION, _PHRASE) if len(words) < 200 else (_HEADING,)
    return next(filter(None, (pattern.fullmatch(words) for pattern in patterns)), None)


def _holds_numbers(block: _Block) -> bool:
    content = [line.rstrip(_EDGES + "|") for _, line in block.lines if not COMMENT.match(line)]
    last_cells = (re.split(r'[\s,;|"]', line[-80:])[-1] for line in content)
    # A block called A stays in any case, so that no other takes its place.
    return bool(content) and (
        block.bracketed or block.name == "A" or any(map(_cells.is_value, last_cells))
    )


def _blocks(lines: list[Line]) -> tuple[list[_Block], list[Named]]:
    """Cut the text at lines such as "A:", "A: 4 x 4" and "A = [", and collect "nx = 4"."""
    bare = {
        number: match
        for number, line in lines
        if (match := _BARE_HEADING.fullmatch(line[:80].strip(_EDGES + "#%")))
    }
    blocks = [_Block("")]
    settings: list[Named] = []
    for number, line in lines:
        words = " ".join(line.strip(_EDGES).split()) if ":" in line or "=" in line else line[:80]
        # One lone letter may be a title or the name of an index; several of them name blocks.
        heading = _heading(words) or (bare.get(number) if len(bare) > 1 else None)
        if heading:
            parts = heading.groupdict()
            shape = (int(parts["rows"]), int(parts["columns"])) if parts.get("rows") else None
            blocks.append(_Block(parts["name"], shape, bool(parts.get("opened"))))
            if blocks[-1].bracketed:
                blocks[-1].lines.append((number, line[line.index("[") :]))
            if parts.get("factor"):
                blocks[-1].lines.append((number, parts["factor"]))
        elif setting := _SETTING.fullmatch(words):
            value = float(setting["value"].lower().replace(",", ".").replace("d", "e"))
            settings.append((setting["name"], Variable.of(np.full((1, 1), value))))
            blocks[-1].lines.append((number, f"# {line}"))
        else:
            blocks[-1].lines.append((number, line))

    named = [block for block in blocks[1:] if _holds_numbers(block)]
    if named and any(_is_numeric(line) for _, line in blocks[0].lines):
        return [blocks[0], *named], settings
    if len(named) > 1 or named and named[0].bracketed:
        _warn_of_scale(blocks[0].lines)
        return named, settings
    # With one matrix, the other headings are titles, and what is under them bears on it.
    lines = [line for block in blocks for line in block.lines]
    return [replace(named[0] if named else blocks[0], lines=lines)], settings if named else []


def _variable(block: _Block, request: Request, text: bytes) -> Variable:
    content = [line for _, line in block.lines if not COMMENT.match(line)]
    if len(content) == 1 and _cells.is_number(content[0].strip(_EDGES + "[]")):
        block, request = replace(block, shape=(1, 1)), replace(request, form="table")
    return Variable(block.shape, 0, partial(_read_block, block, request, text))


def _read_block(block: _Block, request: Request, text: bytes) -> Reading:
    lines = _unbracketed(block.lines) if block.bracketed else block.lines
    if block.shape and block.shape[0] == block.shape[1] == len(lines):
        request = replace(request, form=request.form or _settled_by_size(lines))
    reading = _read_lines(lines, request, text)
    if block.shape not in (None, reading.matrix.shape):
        raise InputError(
            f"line {lines[-1][0]}: {block.name} is announced with shape {block.shape}, but has "
            f"shape {reading.matrix.shape}"
        )
    return reading


def _settled_by_size(lines: list[Line]) -> str | None:
    """n lines of n numbers under a heading that says n x n leave nothing in doubt."""
    rows = _cells.split(lines).rows
    plain = all(len(row.cells) == len(lines) and _cells.is_value(row.cells[0]) for row in rows)
    return "table" if plain else None


def _unbracketed(lines: list[Line]) -> list[Line]:
    """The rows of [1 2; 3 4] or [[1, 2], [3, 4]]. Code after it could change the matrix."""
    code = [(number, re.split("[%#]", line)[0].strip()) for number, line in lines]
    code = [(number, line) for number, line in code if line]
    if not code[-1][1].rstrip("; ").endswith("]") or any("=" in line for _, line in code):
        raise InputError(
            f"line {code[-1][0]}: the matrix does not end with its bracket; it is truncated, or "
            "followed by code, which is not run"
        )
    rows = [(number, row) for number, line in code for row in re.split(r"[;\[\]]", line)]
    return [(number, row.replace(",", " ")) for number, row in rows if row.strip(_EDGES)]


def _joined_groups(lines: list[Line]) -> Grid:
    """Put the groups of a wide display, "Columns 1 through 6" and so on, side by side."""
    marks = [
        (k, match)
        for k, (_, line) in enumerate(lines)
        if (match := _COLUMN_GROUP.fullmatch(line[:80].strip(_EDGES)))
    ]
    if not marks:
        return _cells.split(lines)
    rows: list[Row] = []
    for (start, mark), stop in zip(marks, [k for k, _ in marks[1:]] + [len(lines)], strict=True):
        grid = _cells.split(lines[start + 1 : stop] or [(lines[start][0], "?")])
        rows = rows or [Row(row.line, []) for row in grid.rows]
        first, last = int(mark[1]), int(mark[2] or mark[1])
        fits = len(grid.rows) == len(rows) and first == len(rows[0].cells) + 1
        if not fits or any(len(row.cells) != last - first + 1 for row in grid.rows):
            raise InputError(f"line {lines[start][0]}: these columns do not continue the table")
        for row, more in zip(rows, grid.rows, strict=True):
            row.cells.extend(more.cells)
    if any(_is_numeric(line) for _, line in lines[: marks[0][0]]):
        raise InputError(f"line {lines[marks[0][0]][0]}: there are numbers above column 1")
    return Grid(rows, [], grid.delimiter)
