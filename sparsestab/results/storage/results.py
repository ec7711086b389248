"""The result folder: ``result.json`` and plain .npy files."""

import dataclasses
import os
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...linalg.layout import Layout
from ...linalg.rowmatrix import RowMatrix
from ..report import Report
from .bundle import Bundle, Rows
from .plain import build, to_plain

_REPORTS = ("before", "after")
_REPORT_ARRAYS = ("eigenvalues", "computed", "residuals", "conditions", "errors")
_CSR_PARTS = ("data", "indices", "indptr")
_ARRAY_NAMES = (
    *("U", "S", "V", "parameters"),
    *(f"{report}_{name}" for report in _REPORTS for name in _REPORT_ARRAYS),
    *(f"{matrix}_{part}" for matrix in ("A", "E", "Delta") for part in _CSR_PARTS),
)
FILE_NAMES = ("result.json", *(f"{name}.npy" for name in _ARRAY_NAMES))
ADVICE = "choose another folder, or replace it with --overwrite (overwrite=True)"


def save_result(result: Any, folder: str | os.PathLike[str], overwrite: bool) -> None:
    comm, bundle = result._matrix.layout.comm, Bundle(folder, "result")
    if not overwrite:
        comm.shared(_check_replaceable, bundle, result.fingerprint)
    arrays: dict[str, np.ndarray | Rows] = {"U": Rows(result.U), "S": result.S, "V": Rows(result.V)}
    arrays |= _csr_arrays("A", result._matrix)
    if result._entries is not None:
        arrays |= _csr_arrays("Delta", result._entries)
    if result._mass is not None:
        arrays |= _csr_arrays("E", result._mass)
    if result.parameters is not None:
        arrays["parameters"] = result.parameters
    content: dict[str, Any] = {"n": result.n, "rank": result.rank}
    content["sparse"] = result._entries is not None
    stored = ("U", "S", "V", "parameters", "_matrix", "_mass", "_entries")
    content |= _fields(result, without=stored)
    for when in _REPORTS:
        report = getattr(result, when)
        content[when] = _fields(report, without=(*_REPORT_ARRAYS, "neutral", "members"))
        arrays |= {f"{when}_{name}": np.asarray(getattr(report, name)) for name in _REPORT_ARRAYS}
    bundle.write(comm, to_plain(content), arrays)


def read_result(folder: str | os.PathLike[str], kind: type) -> Any:
    """The folder's content, as an instance of the dataclass `kind`."""
    bundle = Bundle(folder, "result")
    if not bundle.exists():
        raise InputError(f"{folder} is not a result folder: it has no result.json")
    with bundle.reading():
        manifest = bundle.manifest()
        bundle.verify(manifest)
        arrays = {name[:-4]: bundle.array(manifest, name[:-4]) for name in manifest["files"]}
        U, S, V, n = arrays["U"], arrays["S"], arrays["V"], manifest["n"]
        if S.ndim != 2 or (U.shape, V.shape) != ((n, S.shape[0]), (n, S.shape[1])):
            raise ValueError(f"U, S and V do not fit each other and n = {n}")
        if manifest.get("labels") is not None and len(manifest["labels"]) != n:
            raise ValueError(f"the labels do not fit n = {n}")
        reports = {
            when: build(
                Report, manifest[when], **{key: arrays[f"{when}_{key}"] for key in _REPORT_ARRAYS}
            )
            for when in _REPORTS
        }
        matrix = _row_matrix("A", arrays, n)
        entries = _row_matrix("Delta", arrays, n) if manifest["sparse"] else None
        mass = _row_matrix("E", arrays, n) if "E_data" in arrays else None
        matrices = {"_matrix": matrix, "_mass": mass, "_entries": entries}
        given = {"U": U, "S": S, "V": V, "parameters": arrays.get("parameters")}
        return build(kind, manifest, **given, **matrices, **reports)


def unfinished_fingerprint(bundle: Bundle) -> str | None:
    """The fingerprint of an unfinished result in the folder, or None if there is no result.

    Anything else that saving would destroy raises `InputError`.
    """
    if not bundle.exists():
        for name in FILE_NAMES:
            if os.path.lexists(bundle.folder / name):
                raise InputError(f"{bundle.folder} holds another program's {name}; {ADVICE}")
        return None
    try:
        with bundle.reading():
            manifest = bundle.manifest()
            if not manifest["finished"]:
                return str(manifest["fingerprint"])
    except InputError as error:
        raise InputError(f"{error}; {ADVICE}") from error
    raise InputError(f"{bundle.folder} holds a finished result; {ADVICE}")


def _check_replaceable(bundle: Bundle, fingerprint: str) -> None:
    if unfinished_fingerprint(bundle) not in (None, fingerprint):
        raise InputError(f"{bundle.folder} holds the result for another matrix; {ADVICE}")


def _fields(record: Any, without: tuple[str, ...]) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(record))
    return {name: getattr(record, name) for name in names if name not in without}


def _csr_arrays(name: str, matrix: RowMatrix) -> dict[str, Rows]:
    comm, local = matrix.layout.comm, matrix.local
    earlier = sum(comm.allgather(len(local.data))[: comm.rank])
    pointers = local.indptr.astype(np.int64)[0 if comm.rank == 0 else 1 :] + earlier
    indices = local.indices.astype(np.int32 if matrix.layout.n < 2**31 else np.int64, copy=False)
    parts = zip(_CSR_PARTS, (local.data, indices, pointers), strict=True)
    return {f"{name}_{part}": Rows(array) for part, array in parts}


def _row_matrix(name: str, arrays: dict[str, np.ndarray], n: int) -> RowMatrix:
    local = sp.csr_array(tuple(arrays[f"{name}_{part}"] for part in _CSR_PARTS), shape=(n, n))
    local.check_format(full_check=True)
    return RowMatrix(Layout.even(n), local)
