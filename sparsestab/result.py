"""The answer of `stabilize`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .history import Step
from .linalg.rowmatrix import RowMatrix
from .report import Report


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A perturbation Δ = Π(U S V*), and what a fresh search found for A + Δ.

    Under MPI, `U` and `V` hold this rank's rows, and every method is collective.
    """

    distance: float
    abscissa: float
    stable: bool
    converged: bool
    finished: bool
    message: str
    U: np.ndarray
    S: np.ndarray
    V: np.ndarray
    lower_bound: float
    condition: float | None
    before: Report
    after: Report
    history: tuple[Step, ...]
    counts: dict[str, int]
    seconds: float
    structure: str
    method: str
    backend: str
    solver: str
    ranks: int
    options: dict[str, Any]
    fingerprint: str
    # A without stored zeros, and Δ's entries if the structure is sparse. Otherwise Δ = U S V*.
    _matrix: RowMatrix
    _entries: RowMatrix | None
