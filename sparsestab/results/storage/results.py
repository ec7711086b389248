"""The result folder: ``result.json`` and plain .npy files.

A family's manifest lists its members, each of which is written like a result of its own, with
``member0_``, ``member1_``, … before the names of its files.
"""

import dataclasses
import os
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...linalg.layout import Layout
from ...linalg.lowrank import LowRank
from ...linalg.rowmatrix import RowMatrix
from ..report import EVIDENCE, Report
from ..terms import Term
from .bundle import Bundle, Rows, factor_arrays
from .plain import build, to_plain

Arrays = dict[str, np.ndarray | Rows]

_REPORTS = ("before", "after")
_REPORT_ARRAYS = ("eigenvalues", *EVIDENCE, "neutral")
_CSR_PARTS = ("data", "indices", "indptr")
# The fields that a family shares with its first member, and the others that are not in the JSON.
_MATRIX_FIELDS = ("U", "S", "V", "_matrix", "_entries", "_mass", "_other")
_OTHER_FIELDS = ("parameters", "members", "limiting", "_families", *_REPORTS)
_START_FIELDS = ("_factors", "_group", "_state")
_ARRAY_NAMES = (
    "parameters",
    *(f"{owner}{name}" for owner in ("", "factors_", "group_", "DeltaK_") for name in "USV"),
    *(f"{report}_{name}" for report in _REPORTS for name in _REPORT_ARRAYS),
    *(f"{name}_{part}" for name in (*"AEMCK", "Delta", "DeltaC", "DeltaK") for part in _CSR_PARTS),
)
FILE_NAMES = (
    "result.json",
    *(f"{prefix}{name}.npy" for prefix in ("", "member0_") for name in _ARRAY_NAMES),
)
ADVICE = "choose another folder, or replace it with --overwrite (overwrite=True)"


def save_result(result: Any, folder: str | os.PathLike[str], overwrite: bool) -> None:
    comm, bundle = result._matrix.layout.comm, Bundle(folder, "result")
    if not overwrite:
        comm.shared(_check_replaceable, bundle, result.fingerprint)
    content, arrays = _parts(result)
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
        return _result(kind, manifest, arrays)


def _parts(result: Any) -> tuple[dict[str, Any], Arrays]:
    content: dict[str, Any] = {"n": result.n, "rank": result.rank}
    content["sparse"] = result._entries is not None
    content |= _fields(result, without=(*_MATRIX_FIELDS, *_OTHER_FIELDS, *_START_FIELDS))
    content |= {"state": result._state} if result._state else {}
    arrays = {} if result.members else _matrix_arrays(result)
    if result.parameters is not None:
        arrays["parameters"] = result.parameters
    for prefix, Z in (("factors_", result._factors), ("group_", result._group)):
        arrays |= {} if Z is None else factor_arrays(prefix, Z)
    for when in _REPORTS:
        report = getattr(result, when)
        content[when] = _fields(report, without=(*_REPORT_ARRAYS, "members"))
        arrays |= {f"{when}_{name}": np.asarray(getattr(report, name)) for name in _REPORT_ARRAYS}
    if result.members:
        content |= {"named": isinstance(result.members, dict), "families": result._families}
        content["members"] = []
    for k, (key, member) in enumerate(result.named_members):
        own, theirs = _parts(dataclasses.replace(member, _factors=None))
        place = {"key": _plain_key(key), "limiting": key in result.limiting}
        content["members"].append(place | {"result": own})
        arrays |= {f"member{k}_{name}": array for name, array in theirs.items()}
    return content, arrays


def _result(kind: type, content: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
    results, limiting = {}, []
    factors = _low_rank("factors_", arrays) if "factors_S" in arrays else None
    for k, entry in enumerate(content.get("members", ())):
        prefix, key = f"member{k}_", _hashable(entry["key"])
        own = {name[len(prefix) :]: x for name, x in arrays.items() if name.startswith(prefix)}
        results[key] = dataclasses.replace(_result(kind, entry["result"], own), _factors=factors)
        limiting += [key] if entry["limiting"] else []

    def by_member(values: dict[Any, Any]) -> Any:
        return values if content.get("named") else tuple(values.values())

    if first := next(iter(results.values()), None):
        given = {name: getattr(first, name) for name in _MATRIX_FIELDS}
    else:
        given = _matrix_fields(content, arrays)
    for when in _REPORTS:
        stored = {name: arrays[f"{when}_{name}"] for name in ("eigenvalues", *EVIDENCE)}
        stored["neutral"] = arrays.get(f"{when}_neutral", np.zeros(0, complex))
        reports = by_member({key: getattr(member, when) for key, member in results.items()})
        given[when] = build(Report, content[when], **stored, members=reports)
    given |= {"parameters": arrays.get("parameters"), "_factors": factors}
    if "group_S" in arrays:
        state = {name: float(value) for name, value in content["state"].items()}
        given |= {"_group": _low_rank("group_", arrays), "_state": state}
    given |= {"members": by_member(results), "limiting": tuple(limiting)}
    return build(kind, content, **given, _families=content.get("families"))


def _names(change: str | None) -> dict[str, str]:
    """In the files' names: the first matrix, its change, the mass matrix and the other matrix."""
    if change is None:
        return {"first": "A", "delta": "Delta", "mass": "E"}
    first, other = "KC" if change == "K" else "CK"
    return {"first": first, "delta": f"Delta{first}", "mass": "M", "other": other}


def _matrix_arrays(result: Any) -> Arrays:
    names = _names(result.change)
    arrays: Arrays = {"U": Rows(result.U), "S": result.S, "V": Rows(result.V)}
    matrices = {"first": result._matrix, "delta": result._entries, "mass": result._mass}
    for role, matrix in matrices.items():
        arrays |= {} if matrix is None else _csr_arrays(names[role], matrix)
    if result._other is not None:
        old, Delta = result._other
        arrays |= _csr_arrays(names["other"], old)
        if result.change == "CK":
            is_sparse = isinstance(Delta, RowMatrix)
            arrays |= _csr_arrays("DeltaK", Delta) if is_sparse else factor_arrays("DeltaK_", Delta)
    return arrays


def _matrix_fields(content: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    n, change = content["n"], content.get("change")
    if change not in (None, "C", "K", "CK"):
        raise ValueError(f"change cannot be {change!r}")
    if content.get("labels") is not None and len(content["labels"]) != n:
        raise ValueError(f"the labels do not fit n = {n}")
    Z, names = _low_rank("", arrays, n), _names(change)
    fields: dict[str, Any] = {"U": Z.U, "S": Z.S, "V": Z.V}
    fields["_matrix"] = _row_matrix(names["first"], arrays, n)
    fields["_entries"] = _row_matrix(names["delta"], arrays, n) if content["sparse"] else None
    if change or "E_data" in arrays:
        fields["_mass"] = _row_matrix(names["mass"], arrays, n)
    if change:
        fields["_other"] = other = Term.unchanged(_row_matrix(names["other"], arrays, n))
    if change == "CK" and content["sparse"]:
        fields["_other"] = Term(other.old, _row_matrix("DeltaK", arrays, n))
    elif change == "CK":
        fields["_other"] = Term(other.old, _low_rank("DeltaK_", arrays, n))
    return fields


def _plain_key(key: Any) -> Any:
    """Text, numbers and tuples of them come back as they were; anything else as its text."""
    key = key.item() if isinstance(key, np.generic) else key
    if isinstance(key, tuple):
        return [_plain_key(part) for part in key]
    return key if isinstance(key, str | int | float) and to_plain(key) is not None else str(key)


def _hashable(key: Any) -> Any:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key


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


def _low_rank(prefix: str, arrays: dict[str, np.ndarray], n: int | None = None) -> LowRank:
    U, S, V = (arrays[prefix + name] for name in "USV")
    n = len(U) if n is None else n
    if S.ndim != 2 or (U.shape, V.shape) != ((n, S.shape[0]), (n, S.shape[1])):
        raise ValueError(f"{prefix}U, {prefix}S and {prefix}V do not fit each other and n = {n}")
    return LowRank(Layout.even(n), U, S, V)
