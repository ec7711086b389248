"""The matrix in another package's object, recognised by its attributes."""

import re
from collections.abc import Iterable, Mapping, Set
from datetime import timedelta
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from . import _sample_time
from ._files import decoding
from ._labels import Labels, aligned, matching, naming
from ._request import warn
from ._text import listing


def matrix_of(value: Any, what: str) -> Any:
    """The entries of a data frame, a state-space model or a SymPy matrix; else the value."""
    if sp.issparse(value) or isinstance(value, np.ndarray):
        return value
    # A data frame comes first, because its columns pass for attributes.
    if _has(value, "columns", "index", "iloc"):
        return _aligned(value, what)
    if _is_model(value):
        return matrix_of(value.A, what)
    if _has(value, "free_symbols", "todok"):
        return _evaluated(value, what)
    if _has(value, "apply", "source", "range", "parametric"):
        return _assembled(value, what)
    if _has(value, "M", "E", "K", "sampling_time"):
        raise InputError(
            f"{what} is of second order; pass SecondOrder(model.M, model.E, model.K), or "
            "model.to_lti()"
        )
    if _has(type(value), "eigs", "modes", "fit"):  # The properties of an unfitted one raise.
        advice = 'dmd.operator.as_numpy_array, with region="disc"'
        if hasattr(type(value), "atilde") and hasattr(type(value), "forecast"):
            advice = "dmd.atilde, which for BOPDMD is in continuous time"
        raise InputError(f"{what} is a {type(value).__name__}; pass its reduced matrix, {advice}")
    if _has(value, "dt", "poles"):
        raise InputError(
            f"{what} is a {type(value).__name__}, which has no state matrix; pass a state-space "
            "model, from its to_ss() or from control.ss()"
        )
    if _has(value, "nodes", "edges") or _has(value, "get_adjacency"):
        raise InputError(
            f"{what} is a graph; pass the matrix A of x' = A x, with each node's own rate on the "
            "diagonal. If an edge from u to v means that u acts on v, that is the transposed "
            "adjacency matrix, such as networkx.to_scipy_sparse_array(graph).T"
        )
    return value


def labels_of(value: Any) -> Labels | None:
    """The names of the unknowns: of a data frame, of a model's states, or from `read_matrix`."""
    if _has(value, "columns", "index", "iloc"):
        rows, columns = _frame_labels(value)
        return naming(rows, [columns[k] for k in matching(rows, columns) or range(len(columns))])
    if _is_model(value):
        names = getattr(value, "state_labels", None)
        return tuple(map(str, names)) if names else labels_of(value.A)
    labels = getattr(value, "labels", None) if sp.issparse(value) else None
    return labels if labels and len(labels) == value.shape[0] else None


def mass_of(value: Any, given: Any) -> Any:
    """The mass matrix that was given, or else the E of a descriptor model."""
    if given is not None or not (sp.issparse(value) or _is_model(value)):
        return given
    E = getattr(value, "mass" if sp.issparse(value) else "E", None)
    return None if type(E).__name__ == "IdentityOperator" else E


def sample_time_of(value: Any, region_given: bool = False) -> str | None:
    """What marks a state-space model, or a matrix from `read_matrix`, as in discrete time."""
    if not _is_model(value):
        return getattr(value, "sample_time", None) if sp.issparse(value) else None
    names = [name for name in dir(value) if re.fullmatch(_sample_time.NAME, name, re.I)]
    # These are found also where only __getattr__ knows them.
    found = {name: getattr(value, name, "") for name in ("dt", "Ts", "sampling_time", *names)}
    # SciPy marks continuous time by dt = None, and python-control by 0. True is an unknown period.
    periods = {name: period for name, period in found.items() if _is_period(period)}
    if not periods and not region_given:
        warn(
            f"the {type(value).__name__} has no sample time under a known name, such as dt or Ts, "
            'so it is taken to be in continuous time. Pass region="half-plane" to confirm that, or '
            'region="disc" for discrete time'
        )
    return next((f"{name} = {period}" for name, period in periods.items() if period), None)


def side_labels(value: Any, axis: int) -> Labels | None:
    """The labels of the rows (0) or the columns (1) of a matrix of any shape, or of a series."""
    if _has(value, "columns", "index", "iloc"):
        return tuple(_frame_labels(value)[axis])
    if _has(value, "index", "iloc"):
        return tuple(_frame_labels(value.to_frame())[0])
    labels = getattr(value, "labels", None) if sp.issparse(value) else None
    return labels if labels and len(labels) == value.shape[axis] else None


def checked_labels(labels: Any, n: int | None = None) -> Labels:
    if isinstance(labels, str | bytes | Set | Mapping) or not isinstance(labels, Iterable):
        raise InputError(f"labels must be a list of names, not {type(labels).__name__}")
    names = tuple(map(str, labels))
    if n is not None and len(names) != n:
        raise InputError(f"there are {len(names)} labels, but the matrix has {n} rows")
    return names


def _frame_labels(frame: Any) -> tuple[list[str], list[str]]:
    """A label of several levels is written "hare:young"."""
    rows, columns = (
        [":".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in axis]
        for axis in (frame.index, frame.columns)
    )
    return rows, columns


def _is_period(value: Any) -> bool:
    """An array of times, or a method, that bears the name of a sample time is none."""
    is_scalar = getattr(value, "size", 1) == 1 and hasattr(value, "__float__")
    return value is None or is_scalar or isinstance(value, timedelta)


def _has(value: Any, *names: str) -> bool:
    return all(hasattr(value, name) for name in names)


def _is_model(value: Any) -> bool:
    """A data frame's columns would pass for the attributes."""
    return not sp.issparse(value) and not _has(value, "iloc") and _has(value, "D", "C", "B", "A")


def _aligned(frame: Any, what: str) -> np.ndarray:
    """The rows keep their order, and each column moves to the place of its row."""
    values = np.asarray(frame)
    if values.shape[0] != values.shape[1] or frame.index.equals(frame.columns):
        return values
    try:
        return aligned(values, *_frame_labels(frame))[0]
    except InputError as error:
        raise InputError(f"in {what}, {error}") from None


def _assembled(operator: Any, what: str) -> Any:
    """An operator of pyMOR, which is installed if there is one."""
    from pymor.algorithms.to_matrix import to_matrix

    if operator.parametric:
        raise InputError(
            f"{what} has the parameters {listing(operator.parameters)}; pass its matrices at one "
            "value mu, from model.to_matrices(mu=model.parameters.parse(mu))"
        )
    with decoding(f"{type(operator).__name__} of {what}"):
        return to_matrix(operator)


def _evaluated(matrix: Any, what: str) -> sp.coo_array:
    if matrix.free_symbols:
        symbols = listing(sorted(map(str, matrix.free_symbols)))
        raise InputError(f"{what} has the symbols {symbols}; give them values with subs()")
    entries = matrix.todok()
    try:
        values = np.array([complex(entry) for entry in entries.values()])
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} has an entry that is not a number ({error})") from None
    rows, columns = np.array(list(entries), int).reshape(-1, 2).T
    values = values if values.imag.any() else values.real
    return sp.coo_array((values, (rows, columns)), shape=matrix.shape)
