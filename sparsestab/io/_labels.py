"""Matching by labels: a table's columns to its rows, and another matrix to A."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ._request import warn
from ._text import listing

Labels = tuple[str, ...]

_DERIVATIVE = re.compile(r"der\((.+)\)|d\(?(.+?)\)?/dt|(.+?)(?:_?dot|')")


def counts(labels: Sequence[str]) -> bool:
    """Whether the labels are 0, 1, 2, ... or 1, 2, 3, ..."""
    keys = list(map(_plain, labels))
    return any(keys == [str(k) for k in range(base, base + len(keys))] for base in (0, 1))


def matching(rows: Sequence[str], columns: Sequence[str]) -> list[int] | None:
    """The column that belongs to each row, if both bear the same distinct labels."""
    for key in (str, _plain, _loose, _state):
        place = {key(label): k for k, label in enumerate(columns)}
        wanted = list(map(key, rows))
        if len(place) == len(columns) == len(rows) and place.keys() == set(wanted):
            return [place[label] for label in wanted]
    return None


def column_order(rows: Sequence[str], columns: Sequence[str]) -> list[int]:
    """Like `matching`, but labels that say nothing about each other leave the order as it is."""
    if order := matching(rows, columns):
        return order
    if list(rows) != list(columns) and not (counts(rows) and counts(columns)):
        row_keys, column_keys = list(map(_loose, rows)), list(map(_loose, columns))
        shared = set(row_keys) & set(column_keys)
        both = f"the rows are labelled {listing(rows, 6)} and the columns {listing(columns, 6)}"
        for row, column, label in zip(row_keys, column_keys, rows, strict=True):
            if row != column and row in shared:
                raise InputError(
                    f"{both}; {label!r} is in different places, and the labels cannot be paired. "
                    "Give rows and columns the same labels, each once"
                )
        if row_keys != column_keys and not (counts(rows) or counts(columns)):
            warn(f"{both}; as these differ, rows and columns are paired in the order given")
    return list(range(len(columns)))


def aligned(
    A: Any, rows: Sequence[str] | None, columns: Sequence[str] | None
) -> tuple[Any, Labels | None]:
    """A square matrix with each column in the place of its row, and the labels of its unknowns."""
    if rows and columns and (order := column_order(rows, columns)) != sorted(order):
        A, columns = A[:, order], [columns[k] for k in order]
    return A, naming(rows, columns)


def naming(rows: Sequence[str] | None, columns: Sequence[str] | None) -> Labels | None:
    """The labels of the unknowns, from those of rows and columns that are in the same order."""
    labels = columns if columns and (not rows or counts(rows)) else rows
    return tuple(labels) if labels else None


def informative(labels: Labels | None) -> Labels | None:
    """None for labels that only repeat the indices, as a data frame's do by default."""
    return None if not labels or labels == tuple(map(str, range(len(labels)))) else labels


def places(wanted: Labels | None, own: Labels | None, what: str) -> list[int] | None:
    """The row of A that each row of another matrix belongs to, or None to go by position.

    `wanted` are the labels of A, and `own` those of the other matrix, which may lack some.
    """
    if not wanted or not own or wanted == own:
        return None
    if len(own) == len(wanted) and (found := matching(own, wanted)):
        return found
    if counts(wanted) or counts(own):
        return None
    place = {_loose(label): k for k, label in enumerate(wanted)}
    known = [place.get(_loose(label)) for label in own]
    found = [k for k in known if k is not None]
    if len(place) == len(wanted) > len(own) == len(set(found)):
        left_out = [wanted[k] for k in sorted(set(place.values()) - set(found))]
        warn(f"{what} lacks {listing(left_out, 6)}, so it is taken to be zero there")
        return found
    both = f"{what} is labelled {listing(own, 6)} and the matrix {listing(wanted, 6)}"
    pairs = zip_longest(map(_loose, own), map(_loose, wanted))
    if any(mine in place and mine != theirs for mine, theirs in pairs):
        raise InputError(f"{both}; give both the same labels, each once")
    warn(f"{both}; as these differ, it is applied by position")
    return None


def moved(matrix: sp.csr_array, to: list[int], n: int) -> sp.csr_array:
    """The n×n matrix that has the entry (i, j) of this one at (to[i], to[j])."""
    entries, index = matrix.tocoo(), np.array(to)
    return sp.csr_array((entries.data, (index[entries.row], index[entries.col])), shape=(n, n))


def _plain(label: str) -> str:
    """One spelling of a number, because a program may write 1 above and 1.0 at the side."""
    try:
        return f"{float(label):.17g}"
    except ValueError:
        return label


def _loose(label: str) -> str:
    """Without what R changes in the names of columns: "red fox" is red.fox, and 101 is X101."""
    return re.sub(r"[\W_]+", "", re.sub(r"^X(?=\d)", "", _plain(label))).casefold() or label


def _state(label: str) -> str:
    """The state x, for a row that is named after its derivative."""
    match = _DERIVATIVE.fullmatch(label)
    return _loose(next(filter(None, match.groups())) if match else label)
