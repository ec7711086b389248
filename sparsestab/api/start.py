"""An earlier result as the start of a run."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.layout import Layout
from ..linalg.lowrank import LowRank
from .result import Result
from .run import Run


def check_start(start: Any) -> None:
    if start is not None and not isinstance(start, Result):
        raise InputError(
            f"start must be a Result, from stabilize or load_result, not {type(start).__name__}"
        )


def start_factors(start: Result, run: Run) -> LowRank | None:
    """The factors of its change in the units and on the ranks of this run; None if it has none."""
    space, second = run.structure, run.setups[0].second
    for what, theirs, own in (
        ("the structure", start.structure, space.name),
        ("weights", start.weights, run.kind_of_weights),
        ("change", start.change, second and second.change),
    ):
        if theirs != own:
            raise InputError(f"start has {what} {theirs!r}, but this run has {own!r}")
    if (wanted := space.given_values(space.zero())) is not None and start.parameters is not None:
        if start.parameters.shape != wanted.shape:
            shapes = f"{start.parameters.shape}, but this run has {wanted.shape}"
            raise InputError(f"start has parameters of shape {shapes}")
        Z = _padded(start.parameters, space.factor_layout)
    elif start.n != run.setups[0].order:
        raise InputError(f"start has the order {start.n}, but this run has {run.setups[0].order}")
    else:
        Z = _on(space.factor_layout, _factors_of(start))
    if not Z.rank:
        return None
    if space.dtype.kind != "c" and any(np.iscomplexobj(part) for part in (Z.U, Z.S, Z.V)):
        raise InputError("start is a complex change, and this run's is real")
    U, S, V = (part.astype(space.dtype) for part in (Z.U, Z.S / run.norm_unit, Z.V))
    return LowRank(Z.layout, U, S, V).truncated()


def _factors_of(start: Result) -> LowRank:
    if start._factors is not None:
        return start._factors
    if start.weights is not None and start.distance:
        raise InputError(
            "start has weights and was saved by an earlier release, which did not keep what is "
            "needed to go on from it; compute it again"
        )
    return LowRank(start._matrix.layout, start.U, start.S, start.V)


def _on(layout: Layout, Z: LowRank) -> LowRank:
    if not Z.rank:
        return LowRank.zero(layout)
    return Z if Z.layout == layout else Z.gathered().scattered(layout)


def _padded(values: np.ndarray, layout: Layout) -> LowRank:
    """K, or p as a column, continued by zeros to a square."""
    U, sigma, Vh = layout.comm.shared(np.linalg.svd, values.reshape(len(values), -1), False)
    U, V = (np.pad(X, ((0, layout.n - len(X)), (0, 0))) for X in (U, Vh.conj().T))
    kept = sigma > 0
    return LowRank(layout, layout.own(U[:, kept]), np.diag(sigma[kept]), layout.own(V[:, kept]))
