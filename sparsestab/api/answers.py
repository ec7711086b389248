"""A method's answer in the user's units and terms."""

import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..analysis.fragility import Fragility, fragility
from ..errors import InputWarning
from ..io._labels import informative
from ..linalg.lowrank import LowRank
from ..linalg.matrixfree import MatrixFree
from ..linalg.rowmatrix import RowMatrix
from ..methods.solve import Answer
from ..problem.mass import Mass
from ..problem.structures.base import Change, Structure
from ..results import storage
from ..results.changes import Bound, block_norms
from ..results.report import family_report
from ..results.terms import Term
from ..runtime.monitor import Monitor
from ..runtime.setup import Setup
from ..spectrum.pair import Pair
from ..spectrum.robustness import robustness
from ..spectrum.spectrum import Finding
from .messages import member_message, message_of
from .result import Result, term_fields
from .run import Run

# A change is said to fall in the rows x′ = v if they hold more than this share of ‖Δ‖².
KINEMATIC_SHARE = 0.01


def result_of(run: Run, befores: tuple[Finding, ...], answer: Answer, monitor: Monitor) -> Result:
    shared = _shared_fields(run, answer, monitor)
    results = [_member(run, k, before, answer, shared) for k, before in enumerate(befores)]
    if run.call.family is None:
        return replace(results[0], message=message_of(results[0], answer))
    results = [replace(result, message=member_message(result)) for result in results]
    return _family(run, results, answer)


def warn_of_answer(result: Result) -> None:
    """Of what makes an answer mean less than it seems to."""
    messages = []
    uncapped = result.stable and result.distance and result.condition is None
    if result.options["max_condition"] and uncapped:
        messages.append("max_condition was not applied: this answer comes with no certificate T")
    if (share := _kinematic_share(result)) > KINEMATIC_SHARE:
        messages.append(
            f"the top rows of the matrix are [0 I], and {share:.0%} of ‖Δ‖² falls in them. If they "
            "say x′ = v, that is no change of damping or stiffness; pass SecondOrder(M, C, K) "
            "(--second-order), or a mask that leaves them out"
        )
    for message in messages if result._matrix.layout.comm.rank == 0 else ():
        warnings.warn(message, InputWarning, stacklevel=3)


def _shared_fields(run: Run, answer: Answer, monitor: Monitor) -> dict[str, Any]:
    """Those that are the same for all members."""
    space, change, first = run.structure, answer.changes[0], run.setups[0]
    parameters = space.given_values(change)
    has_own_coordinates = parameters is None and (run.weights is not None or first.second)
    return {
        "distance": change.norm * run.norm_unit,
        "converged": answer.converged,
        "finished": answer.interruption is None,
        "message": "",
        "lower_bound": answer.lower_bound * run.norm_unit,
        "condition": answer.condition,
        "history": tuple(monitor.history),
        "counts": asdict(first.backend.counts),
        "seconds": monitor.seconds(),
        "structure": space.name,
        "method": run.method,
        "ranks": run.call.comm.size,
        "options": run.call.options.to_json(),
        "parameters": parameters,
        "parameter_names": space.names,
        "active_bounds": tuple(Bound(*bound) for bound in space.active_bounds(change)),
        "weights": run.kind_of_weights,
        "_factors": run.norm_unit * change.factors if has_own_coordinates else None,
    }


def _member(run: Run, k: int, before: Finding, answer: Answer, shared: dict[str, Any]) -> Result:
    setup, problem, pair = run.setups[k], run.problems[k], answer.pairs[k]
    after = setup.report(answer.findings[k].report)
    radius = answer.radii[k][0] if answer.radii else None
    stable = after.stable is True and (radius or 0) >= (setup.options.stability_radius or 0)
    stable &= not answer.is_unconfirmed
    return Result(
        **shared,
        **_matrix_fields(setup, problem.structure, answer.changes[k]),
        abscissa=after.abscissa,
        stable=stable,
        stability_radius=None if radius is None else radius * setup.unit,
        **(_sensitivity(setup, before, pair) if stable and pair else {}),
        **(_stopping_point(setup, answer, pair) if pair and "drift" in answer.state else {}),
        before=setup.report(before.report),
        after=after,
        backend=setup.backend.name,
        solver=setup.backend.linear_solver.name,
        fingerprint=setup.fingerprint(),
        labels=informative(setup.labels),
    )


def _stopping_point(setup: Setup, answer: Answer, pair: Pair) -> dict[str, Any]:
    """What a later run needs to go on from here, in terms that do not depend on its unit."""
    state = answer.state | {"mu": answer.state["mu"] / answer.changes[0].norm ** 2}
    return {"_group": LowRank(pair.layout, pair.X, setup.unit * pair.M, pair.Y), "_state": state}


def _sensitivity(setup: Setup, before: Finding, pair: Pair) -> dict[str, Any]:
    """What the moved modes alone tell of how fragile the answer is."""
    region, second = setup.spectrum.region, setup.second
    violation = float(region.excess(before.report.eigenvalues).max(initial=0))

    def measured(moved: Pair, E: Mass | None) -> Fragility:
        return fragility(moved, region, setup.rate, E, violation)

    if second is None:
        found = measured(pair, setup.E)
    else:
        # Beside x, the x′ of any fast oscillation is large. Only growth beyond that is fragility.
        ratio = second.gamma / setup.rate / abs(pair.values).mean()
        found = measured(_rescaled(pair, (1, 1 / ratio), (1, ratio)), setup.E)
        pair = _rescaled(pair, (second.s, 1), (1, second.gamma))
        if found.is_large:
            _, E = replace(second, gamma=1.0, s=1.0).pencil()
            found = measured(pair, Mass.of(E.scaled(setup.rate / setup.unit)))
    radius = float(f"{found.suggested_radius * setup.unit:.1g}")
    return {
        "robustness": robustness(pair, region) * setup.unit,
        "growth": found.growth,
        "suggested_radius": radius if radius and not setup.options.stability_radius else None,
    }


def _rescaled(pair: Pair, left: tuple[float, float], right: tuple[float, float]) -> Pair:
    """With one factor for the rows of x and one for those of v, on each side."""
    a, b = (np.tile(factors, pair.layout.rows // 2)[:, None] for factors in (left, right))
    return Pair(pair.layout, a * pair.X, b * pair.Y, pair.M)


def _matrix_fields(setup: Setup, space: Structure, change: Change) -> dict[str, Any]:
    shown = setup.unit * space.shown(change)
    Delta = shown if change.entries is None else change.entries.scaled(setup.unit)
    if (second := setup.second) is None:
        return term_fields(Term(setup.original, Delta), shown) | {"_mass": setup.mass}
    C, K = (
        Term(old, second.part(name, Delta)) if name in second.change else Term.unchanged(old)
        for name, old in (("C", second.C), ("K", second.K))
    )
    first, other = (K, C) if second.change == "K" else (C, K)
    return term_fields(first) | {"_mass": second.M, "_other": other, "change": second.change}


def _family(run: Run, results: list[Result], answer: Answer) -> Result:
    call, region, largest = run.call, results[0]._region, max(results, key=lambda x: x.n)
    before, after = (
        family_report(call.by_member([getattr(result, when) for result in results]), region)
        for when in ("before", "after")
    )
    outside = [k for k, result in enumerate(results) if not result.after.stable]
    short = [k for k, result in enumerate(results) if not result.stable]

    def worst(name: str, choose: Any) -> float | None:
        known = [x for result in results if (x := getattr(result, name)) is not None]
        return choose(known, default=None) if answer.stable or name == "stability_radius" else None

    family = replace(
        results[0],
        abscissa=after.abscissa,
        stable=answer.stable,
        stability_radius=worst("stability_radius", min),
        robustness=worst("robustness", min),
        growth=worst("growth", max),
        suggested_radius=worst("suggested_radius", max),
        before=before,
        after=after,
        backend=largest.backend,
        solver=largest.solver,
        fingerprint=storage.combined(result.fingerprint for result in results),
        labels=results[0].labels if results[0].n == largest.n else None,
        members=call.by_member(results),
        limiting=tuple(run.setups[k].key for k in outside or short or answer.limiting),
        _families=call.inside,
        _group=None,
        _state={},
    )
    return replace(family, message=message_of(family, answer))


def _kinematic_share(result: Result) -> float:
    """The share of ‖Δ‖² in the top rows, if these are those of a first-order form; else 0."""
    A, E = result._matrix, result._mass
    is_plain = result.change is None and result.parameters is None
    if not (is_plain and result.distance and result.options["region"] == "half-plane"):
        return 0.0
    half, odd = divmod(A.layout.n, 2)
    if odd or isinstance(A, MatrixFree) or not _has_identity_on_top(A, half):
        return 0.0
    if E is not None and not _has_identity_on_top(E, 0):
        return 0.0
    norms = block_norms(result._delta, 2)
    squares = (norms / norms.max()) ** 2
    return float(squares[0].sum() / squares.sum())


def _has_identity_on_top(B: RowMatrix, offset: int) -> bool:
    """Whether the upper half of B holds I in the columns from `offset` on, and nothing else."""
    layout, rows = B.layout, B.row_indices()
    top, wanted = rows < layout.n // 2, np.arange(layout.start, min(layout.stop, layout.n // 2))
    fits = np.array_equal(rows[top], wanted) and (B.data[top] == 1).all()
    return not layout.comm.any(not (fits and np.array_equal(B.local.indices[top], wanted + offset)))
