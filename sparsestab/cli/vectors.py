"""The file of `modes --write-vectors`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from .. import io
from ..errors import InputError
from ..io._csv import write_rectangle
from ..io._files import blamed_on, replacing
from ..linalg.layout import Layout
from ..results.mode import Mode
from ..results.storage.streaming import stream

_VECTORS = ("participation", "right", "left")


def check_path(path: str) -> None:
    if Path(path).suffix.lower() not in (".mat", ".npz", ".csv"):
        raise InputError(f"{path}: the vectors are written as .mat, .npz or .csv")
    io.check_writable(path)


def write(path: str, modes: dict[int, Mode], layout: Layout, labels: Sequence[str] | None) -> None:
    """One column for each of these numbered modes. Collective."""
    own = [
        np.reshape([getattr(mode, name) for mode in modes.values()], (len(modes), layout.rows)).T
        for name in _VECTORS
    ]

    def save(parts: Iterator[list[np.ndarray]]) -> None:
        arrays = dict(zip(_VECTORS, map(np.vstack, zip(*parts, strict=True)), strict=True))
        arrays["eigenvalues"] = np.array([mode.eigenvalue for mode in modes.values()], complex)
        with blamed_on(path), replacing(Path(path).expanduser()) as file:
            _save(file, Path(path).suffix.lower(), arrays, list(modes), labels)

    stream(layout.comm, own, save)


def _save(
    file: IO[bytes],
    suffix: str,
    arrays: dict[str, Any],
    numbers: list[int],
    labels: Sequence[str] | None,
) -> None:
    if labels:  # MATLAB gets a cell array.
        arrays["labels"] = np.array(labels, object if suffix == ".mat" else str)
    if suffix == ".npz":
        np.savez(file, **arrays)
    elif suffix == ".mat":
        if arrays["right"].nbytes >= 2**31:
            raise InputError("a variable in this MATLAB format holds 2 GiB at most; use .npz")
        scipy.io.savemat(file, arrays)
    else:  # Spreadsheets have no complex numbers.
        columns = {}
        for k, (number, value) in enumerate(zip(numbers, arrays["eigenvalues"], strict=True)):
            columns[f"participation {number} ({value:.8g})"] = arrays["participation"][:, k]
            for name in _VECTORS[1:]:
                vector = arrays[name][:, k]
                columns |= {f"Re {name} {number}": vector.real, f"Im {name} {number}": vector.imag}
        rows = labels or [str(k) for k in range(len(arrays["right"]))]
        table = np.reshape(list(columns.values()), (len(columns), len(rows))).T
        write_rectangle(file, table, rows, list(columns))
