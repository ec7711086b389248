"""What can be asked of a model without changing it."""

import numbers
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..analysis import margins as of_margins
from ..analysis import modes as of_modes
from ..errors import InputError, InputWarning
from ..io._labels import informative
from ..linalg.lowrank import LowRank
from ..linalg.rowmatrix import RowMatrix
from ..models.family import common_keys, naming
from ..models.structures import build_all, families_in
from ..problem.pencil import Pencil
from ..problem.regions import Region, region_of
from ..results.margins import Margins
from ..results.mode import Mode
from ..results.report import Report, State, family_report
from ..results.terms import DENSE_LIMIT, Term
from ..runtime.agreement import Call, agree
from ..runtime.setup import Setup, once_each, set_up_all
from ..spectrum.spectrum import Finding

CHECK_OPTIONS = (
    *("delta", "backend", "solver", "seed"),
    *("max_unstable", "max_discs", "block_size", "near_null"),
    *("region", "damping", "neutral"),
)


class Modes(list[Mode]):
    """The list that `modes` returns. Its `report` is that of the search which found them."""

    def __init__(self, found: Iterable[Mode], report: Report) -> None:
        super().__init__(found)
        self.report = report


def check(
    A: Any, *, mass: Any = None, labels: Any = None, comm: Any = None, **options: Any
) -> Report:
    """Decide whether every eigenvalue of A lies in the stable region, and find those that do not.

    Parameters
    ----------
    A
        A SciPy sparse matrix, an array, a nested list, a ``PETSc.Mat``, or a ``LinearOperator``
        with an adjoint; a `SecondOrder` model; or a `Family` of these. It is not modified.
    mass
        The matrix E of a model E·x′ = A·x, in any form that has entries. It may be singular.
    labels
        A name for each unknown. The default is those of A, if it has any.
    comm
        The ranks that share the call, as a communicator of mpi4py or petsc4py.
    **options
        delta, region, damping, neutral, backend, solver, seed, max_unstable, max_discs, block_size
        and near_null, as in `Options`. By default the region is the half-plane Re λ ≤ −delta.

    Examples
    --------
    >>> check([[0, 1], [-2, 1]]).abscissa
    0.5
    """
    call = agree("check", A, mass, labels, comm, options, CHECK_OPTIONS)
    with set_up_all(call.members, call.options, call.comm) as setups:
        findings = once_each(setups, lambda k: _searched(setups[k], vectors=False))
        return _whole(call, list(map(report_of, setups, findings)))


def modes(
    A: Any,
    *,
    mass: Any = None,
    count: int | None = None,
    labels: Any = None,
    comm: Any = None,
    **options: Any,
) -> Modes:
    """The modes outside the stable region, or the `count` least stable if those are more.

    They come furthest out first, one for each conjugate pair, and as in `check` none is missed.
    For a `Family` they are those of all members together. The other arguments are as in `check`.

    Examples
    --------
    >>> (mode,) = modes([[1, 5], [0, -1]], labels=["hare", "fox"])
    >>> mode.eigenvalue, mode.main_states(1)
    ((1+0j), [('hare', 1.0)])
    """
    call = agree("modes", A, mass, labels, comm, options, CHECK_OPTIONS, count=count)
    is_whole = isinstance(count, numbers.Integral) and not isinstance(count, bool)
    if count is not None and not (is_whole and count >= 1):
        raise InputError(f"count must be a positive integer, not {count!r}")
    found: list[Mode] = []
    with set_up_all(call.members, call.options, call.comm) as setups:
        findings = once_each(setups, lambda k: _searched(setups[k], vectors=True))
        for k, (setup, finding) in enumerate(zip(setups, findings, strict=True)):
            gradient, names = partial(_gradient, call, setups, k), informative(setup.labels)
            own = of_modes.modes(
                setup.spectrum, finding, count, setup.unit, gradient, names, _gamma(setup)
            )
            found += [replace(mode, member=setup.key) for mode in own]
        report = _whole(call, list(map(report_of, setups, findings)))
    if not report.complete and call.comm.rank == 0:
        warnings.warn(f"modes may be missing: {report.message}", InputWarning, stacklevel=2)
    excess = _region(call).excess(np.array([mode.eigenvalue for mode in found], complex))
    kept = max(count or 0, sum(not mode.stable for mode in found))
    return Modes([found[k] for k in np.argsort(-excess, kind="stable")[:kept]], report)


def margins(
    A: Any, *, mass: Any = None, labels: Any = None, comm: Any = None, **options: Any
) -> Margins:
    """The stability radius and the peak transient growth of the whole model.

    The arguments are as in `check`. `damping` does not enter the figures, and `delta` only says
    which eigenvalues may be `neutral`. Those of a `SecondOrder` are of its first-order form
    A = [0 I; −K −C], E = [I 0; 0 M].

    Examples
    --------
    >>> round(margins([[-1, 0], [0, -3]]).stability_radius, 3)
    1.0
    """
    return margins_of(agree("margins", A, mass, labels, comm, options, CHECK_OPTIONS))


def margins_of(call: Call, changes: Sequence[LowRank] = ()) -> Margins:
    """Those of the call's members, each with one of the `changes` added if there are any."""
    delta = call.options.delta if call.options.neutral else 0.0
    call = replace(call, options=replace(call.options, delta=delta, damping=None))
    with set_up_all(call.members, call.options, call.comm, norms=True) as setups:

        def measured(k: int) -> Margins:
            setup = setups[k]
            finding = _searched(setup, vectors=True, change=changes[k] if changes else None)
            found = of_margins.margins(setup.spectrum, finding, setup.unit)
            return replace(found, report=report_of(setup, finding))

        each = tuple(map(measured, range(len(setups)))) if changes else once_each(setups, measured)
    if call.family is None:
        return each[0]
    whole = Margins.of_family({setup.key: x for setup, x in zip(setups, each, strict=True)})
    return replace(whole, report=_whole(call, [x.report for x in each if x.report]))


def report_of(setup: Setup, finding: Finding) -> Report:
    """In the user's units, and with the main states of the worst mode if that is unstable."""
    labels, shares = informative(setup.labels), []
    if finding.report.stable is False:
        shares = of_modes.main_states(setup.spectrum, finding, gamma=_gamma(setup))
    states = tuple(State(labels[k] if labels else f"row {k}", share) for k, share in shares)
    return replace(setup.report(finding.report), main_states=states)


def _searched(setup: Setup, vectors: bool, change: LowRank | None = None) -> Finding:
    B = Pencil.of(setup.A.widened(), setup.E)
    if change is not None and change.rank:
        U, S, V = (part.astype(B.dtype) for part in (change.U, change.S / setup.unit, change.V))
        B = replace(B, lowrank=LowRank(B.layout, U, S, V))
    with naming(setup.key):
        return setup.spectrum.search(B, vectors=vectors)


def _gamma(setup: Setup) -> float | None:
    return None if setup.second is None else setup.second.gamma


def _region(call: Call) -> Region:
    return region_of(call.options.delta, call.options.region, call.options.damping)


def _whole(call: Call, reports: list[Report]) -> Report:
    if call.family is None:
        return reports[0]
    return family_report(call.by_member(reports), _region(call))


def _gradient(call: Call, setups: tuple[Setup, ...], k: int, structure: Any, G: LowRank) -> Any:
    """G is with respect to the Δ of member k, and the answer to the structure's unknowns."""
    families, chosen = families_in(structure), setups
    if families and call.family is None:
        raise InputError("the structure has a Family, and the model has none")
    common_keys({"the model": call.family, **families})
    if len({setup.order for setup in setups}) > 1 and not families:
        chosen, k = setups[k : k + 1], 0
    spaces, _ = build_all(structure, None, chosen, setups[0].unit, setups[0].options)
    shown = partial(_shown, hermitian=spaces[k].name == "symmetric")
    gradient = spaces[k].gradient(G)
    if isinstance(gradient, dict):
        return {name: shown(part) for name, part in gradient.items()}
    return shown(gradient)


def _shown(gradient: np.ndarray | RowMatrix | LowRank, hermitian: bool) -> Any:
    """As `Result.perturbation` gives Δ; but an operator where that would be too large to form."""
    if isinstance(gradient, np.ndarray):
        return gradient
    layout = gradient.layout
    term = Term(RowMatrix(layout, sp.csr_array((layout.rows, layout.n))), gradient)
    is_large = isinstance(gradient, LowRank) and layout.n > DENSE_LIMIT
    return term.operator() if is_large else term.perturbation(hermitian)
