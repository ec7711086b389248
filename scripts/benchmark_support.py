"""The matrices and the clock that the benchmarks share."""

import csv
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsestab

REFERENCES = Path(__file__).parent / "references"


def seconds(function: Callable[[], Any]) -> tuple[float, Any]:
    started = time.process_time()
    outcome = function()
    return time.process_time() - started, outcome


def show(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*names: str) -> None:
    print()
    show(*names)
    print("|---" * len(names) + "|")


def references(name: str) -> list[dict[str, str]]:
    """The rows of a table of the least distances that this project has found."""
    lines = (REFERENCES / f"{name}.tsv").read_text().splitlines()
    return list(csv.DictReader(lines, delimiter="\t"))


def record(name: str, rows: list[dict[str, str]]) -> None:
    lines = ["\t".join(cells) for cells in (rows[0], *(row.values() for row in rows))]
    (REFERENCES / f"{name}.tsv").write_text("\n".join(lines) + "\n")


def posed(folder: Path, row: dict[str, str]) -> sp.csr_array:
    """sign·A + shift·I for a row of the survey."""
    A = sp.csr_array(sparsestab.read_matrix(folder / "survey" / row["file"]))
    return sp.csr_array(int(row["sign"]) * A + float(row["shift"]) * sp.identity(A.shape[0]))


def network(n: int, radius: float = 1.0, outliers: tuple[float, ...] = ()) -> sp.csr_array:
    """Eight normal entries a row, scaled to this spectral radius, minus I."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal(8 * n) * radius / 8**0.5
    places = np.repeat(np.arange(n), 8), rng.integers(n, size=8 * n)
    diagonal = np.append(outliers, np.zeros(n - len(outliers))) - 1
    return sp.csr_array(sp.csr_array((values, places), shape=(n, n)) + sp.diags(diagonal))


def penalised(n: int, growth: float, penalty: float) -> sp.csr_array:
    """u″ + growth·u, with the penalty on the first and last diagonal entries."""
    diagonal = np.full(n, growth - 2.0 * (n + 1) ** 2)
    diagonal[[0, -1]] = -penalty
    return sp.csr_array(sp.diags([(n + 1.0) ** 2, diagonal, (n + 1.0) ** 2], [-1, 0, 1], (n, n)))


def unit_of_time() -> float:
    """The seconds of one dense `eigvals` of order 2000."""
    dense = np.random.default_rng(0).standard_normal((2000, 2000))
    return seconds(partial(np.linalg.eigvals, dense))[0]


def public(folder: Path | None, name: str, shift: float = 0.0) -> sp.csr_array:
    """A matrix such as NEP/rdb800l, from the folder or else from its collection, plus shift·I."""
    if folder is None:
        A = sparsestab.collections.load(name)
    else:
        found = sorted(folder.glob(f"{Path(name).name}.*"))
        A = sparsestab.read_matrix(found[0] if found else folder / f"{Path(name).name}.mtx")
    return sp.csr_array(A + shift * sp.identity(A.shape[0]))


def padded(A: sp.csr_array, drift: float = 0.0, order: int = 2100) -> sp.csr_array:
    """A with a stable tridiagonal block appended, and all unknowns renumbered at random.

    The problem stays as it is, but is too large for dense methods. The block has the rows
    (0.15 + drift, −1, 0.15 − drift)·‖A‖∞/2.
    """
    rows = np.array([0.15 + drift, -1, 0.15 - drift]) * abs(A).sum(axis=1).max() / 2
    block = sp.dia_array((np.outer(rows, np.ones(order)), [-1, 0, 1]), shape=(order, order))
    numbers = np.random.default_rng(0).permutation(A.shape[0] + order)
    return sp.csr_array(sp.block_diag([sp.csr_array(A), block]))[numbers][:, numbers]
