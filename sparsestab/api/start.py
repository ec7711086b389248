"""An earlier result as the start of a run."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.layout import Layout
from ..linalg.lowrank import LowRank
from ..methods.context import Start
from ..problem.structures.base import Change
from ..runtime.setup import Setup
from ..spectrum.pair import Pair
from .result import Result
from .run import Run

# With other values of these the barrier is another, and where a run stopped says little.
BARRIER_OPTIONS = "stability_radius", "max_condition", "neutral"


def check_start(start: Any) -> None:
    if start is not None and not isinstance(start, Result):
        raise InputError(
            f"start must be a Result, from stabilize or load_result, not {type(start).__name__}"
        )


def start_of(start: Result, run: Run) -> Start | None:
    """Its change in the units and on the ranks of this run; None if it has none."""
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
    change = Change(LowRank(Z.layout, U, S, V).truncated(), None, start.distance / run.norm_unit)
    results = [result for _, result in start.named_members] or [start]
    pairs = tuple(pair for pair in map(_group, results, run.setups) if pair is not None)
    options = run.call.options
    is_alike = all(start.options.get(name) == getattr(options, name) for name in BARRIER_OPTIONS)
    if not (
        is_alike and run.method == "subspace" and len(pairs) == len(results) == len(run.setups)
    ):
        return Start((change,), is_earlier=True)
    state = start._state | {"mu": start._state.get("mu", 0.0) * change.norm**2}
    values = tuple(map(_values, results, pairs, run.setups))
    return Start((change,), (), pairs, state, values=values, is_earlier=True)


def _group(start: Result, setup: Setup) -> Pair | None:
    """The eigenvalues that it moved, if it has kept them and their vectors suit this model."""
    B, Z = setup.spectrum.A, start._group
    if Z is None or Z.layout.n != B.layout.n or np.iscomplexobj(Z.S) != B.is_complex:
        return None
    Z = _on(B.layout, Z)
    return Pair(B.layout, Z.U, Z.V, Z.S / setup.unit)


def _values(start: Result, group: Pair, setup: Setup) -> np.ndarray:
    """Each eigenvalue, as far inside this run's region as it was in its own."""
    old, new = start._region.scaled(1 / setup.unit), setup.spectrum.region
    way = old.excess(group.values) - new.excess(group.values)
    return group.values + way * new.normal(group.values)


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
