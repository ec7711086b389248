"""`check`, `stabilize` and `inner_iteration`: validate, choose a backend, run, verify."""

import logging
import os
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError, InputWarning
from ..io._labels import Labels, informative
from ..io._lock import locked
from ..io._objects import checked_labels, labels_of, mass_of
from ..linalg.rowmatrix import RowMatrix
from ..methods.candidates import Answer
from ..methods.closed_forms import trace_bound
from ..methods.context import Context
from ..methods.feasibility.blocks import require_movable_blocks
from ..methods.feasibility.modes import require_movable_modes
from ..methods.feasibility.refusal import Refusal
from ..methods.ode.fixed import flow_at
from ..methods.ode.outer import newton_bisection
from ..methods.solve import Loop
from ..methods.subspace.method import subspace
from ..options import Options
from ..problem import structures
from ..problem.inputs import in_order
from ..problem.pencil import Pencil
from ..problem.problem import Problem
from ..problem.structures.base import Structure
from ..problem.structures.measures import Weights, checked_weights, measured
from ..results import storage
from ..results.history import Step
from ..results.report import Report
from ..runtime.agreement import agree
from ..runtime.monitor import Monitor
from ..runtime.setup import Setup, set_up
from ..spectrum.robustness import robustness
from ..spectrum.spectrum import DENSE_LIMIT
from ..spectrum.tracking import Tracking
from .result import Result, require_entries

log = logging.getLogger("sparsestab")

CHECK_OPTIONS = (
    *("delta", "backend", "solver", "seed"),
    *("max_unstable", "max_discs", "block_size", "near_null"),
    *("region", "damping", "neutral"),
)
# A resumed run may change these; the others define the problem and its path.
FREE_ON_RESUME = (*CHECK_OPTIONS[1:3], *CHECK_OPTIONS[4:8], "max_time", "max_iterations")


def check(A: Any, *, mass: Any = None, comm: Any = None, **options: Any) -> Report:
    """Decide whether every eigenvalue of A lies in the stable region, and find those that do not.

    Parameters
    ----------
    A
        A SciPy sparse matrix, an array, a nested list, a ``PETSc.Mat``, or a ``LinearOperator``
        with an adjoint. It is not modified.
    mass
        The matrix E of a model E·x′ = A·x, in any form that has entries. It may be singular.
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
    mass = mass_of(A, mass)
    ranks, settings = agree(A, comm, options, CHECK_OPTIONS, mass=mass)
    with set_up(A, settings, ranks, mass) as setup:
        return setup.report(setup.spectrum.search(Pencil.of(setup.A.widened(), setup.E)).report)


def stabilize(
    A: Any,
    *,
    mass: Any = None,
    structure: Any = "unstructured",
    weights: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[Step], object] | None = None,
    labels: Any = None,
    comm: Any = None,
    **options: Any,
) -> Result:
    """Find a small Δ in a structure such that A + Δ has all eigenvalues in the stable region.

    Parameters
    ----------
    A
        A SciPy sparse matrix, an array, a nested list, a ``PETSc.Mat``, or a ``LinearOperator``
        with an adjoint. It is not modified.
    mass
        The matrix E of a model E·x′ = A·x, in any form that has entries. It may be singular.
    structure
        "unstructured", "pattern", "pattern+diagonal", "symmetric", "symmetric-pattern", "diagonal"
        or "toeplitz"; a matrix whose nonzeros mark the entries that may change; `Feedback`;
        `Parameters`; or an orthogonal projection, as a function of a dense n×n array.
    weights
        For a sparse structure, a matrix W that makes the distance ‖W∘Δ‖_F; or "relative", which
        divides each change by its entry.
    out
        A folder for checkpoints and the result. With it, SIGTERM and SIGINT save and return the
        best result so far.
    resume, overwrite
        Continue from the checkpoint in `out`, or replace what `out` holds.
    progress
        Called with each `Step`.
    labels
        A name for each unknown. The default is those of A, if it has any.
    comm
        The ranks that share the call, as a communicator of mpi4py or petsc4py.
    **options
        The fields of `Options`, such as delta, region, damping, method, backend and seed.

    Examples
    --------
    >>> round(stabilize([[2, 0], [0, -1]], delta=0, structure="diagonal").distance, 3)
    2.0
    """
    started, mass = time.monotonic(), mass_of(A, mass)
    keeping = {"out": out, "resume": resume, "overwrite": overwrite}
    ranks, settings = agree(
        A, comm, options, None, mass=mass, structure=structure, weights=weights, **keeping
    )
    with ranks.together():
        if resume and out is None:
            raise InputError("resume needs the folder of the earlier run, as out")
        if progress is not None and not callable(progress):
            raise InputError("progress must be a function that takes a Step")
        if settings.stability_radius and isinstance(structure, str) and structure == "modal":
            raise InputError(
                'structure="modal" fixes the change by a formula, and so cannot give a '
                "stability_radius; raise delta, or choose another structure"
            )
        labels = None if labels is None else checked_labels(labels)
    # Announcing a step is collective, also where only one rank listens.
    if ranks.any(progress is not None) and progress is None:
        progress = _ignore
    with set_up(A, settings, ranks, mass, labels) as setup, ExitStack() as held:
        labels = _labels(A, labels, setup)
        problem, weights = _problem(setup, structure, weights, labels)
        space, bound = problem.structure, trace_bound(problem)
        refusal, checkpoints = Refusal(space, labels, setup.rate), None
        fixed = require_movable_blocks(problem, refusal)
        if out is not None:
            require_entries(setup.A, "saving a run to a folder")
            claim = partial(storage.claim_folder, out, ranks, resume=resume, overwrite=overwrite)
            claim()
            held.enter_context(locked(Path(out).expanduser() / ".lock", out, ranks))
            claim()  # Another run may have ended there in between.
            identity = _identity(setup, space, weights, settings)
            checkpoints = storage.Checkpoints(out, space.factor_layout, identity)
        monitor = Monitor(setup, checkpoints, progress, started)
        with monitor.catching_signals():
            saved = monitor.restore() if resume else None
            context = _context(setup, problem)
            require_movable_modes(problem, context.before, setup.backend, fixed, refusal)
            answer = _unchanged(context, bound)
            if not answer.stable and context.before.report.complete:
                method = newton_bisection if settings.method == "ode" else subspace
                formulas = settings.method != "ode"
                answer = Loop(context, setup.spectrum, monitor).solve(
                    method, bound, saved, formulas
                )
            result = _result(setup, context, settings, monitor, answer, weights, labels)
            if out is not None and checkpoints is not None:
                result.save(out, overwrite=overwrite)
                if result.finished:
                    checkpoints.clear()
        uncapped = result.stable and result.distance and result.condition is None
        if settings.max_condition and uncapped and space.layout.comm.rank == 0:
            message = "max_condition was not applied: this answer comes with no certificate T"
            warnings.warn(message, InputWarning, stacklevel=2)
    return result


def inner_iteration(
    A: Any,
    epsilon: float,
    *,
    mass: Any = None,
    structure: Any = "unstructured",
    weights: Any = None,
    **options: Any,
) -> Result:
    """Integrate the paper's flow at the fixed size ‖Δ‖_F = `epsilon`.

    The result's `history` gives the functional and the rank at each step, and `converged` says
    whether the flow came to rest within `max_inner` steps. The other arguments are as in
    `stabilize`.
    """
    started, keywords = time.monotonic(), {"method": "ode", **options}
    mass = mass_of(A, mass)
    ranks, settings = agree(
        A, None, keywords, mass=mass, structure=structure, weights=weights, epsilon=epsilon
    )
    if settings.method == "subspace":
        raise InputError('the inner iteration belongs to method="ode"')
    epsilon = Options.positive("epsilon", epsilon)
    with set_up(A, settings, ranks, mass) as setup:
        labels = _labels(A, None, setup)
        problem, weights = _problem(setup, structure, weights, labels)
        context = _context(setup, problem)
        answer, monitor = _unchanged(context, 0.0), Monitor(setup, None, None, started)
        if not answer.stable and context.before.report.complete:
            flow = partial(flow_at, epsilon / setup.unit / problem.structure.unit)
            answer = Loop(context, setup.spectrum, monitor).last_iterate(flow)
        return _result(setup, context, settings, monitor, answer, weights, labels)


def _ignore(step: Step) -> None:
    pass


def _method(settings: Options) -> str:
    return "ode" if settings.method == "ode" else "subspace"


def _labels(A: Any, given: Any, setup: Setup) -> Labels | None:
    layout = setup.A.layout
    with layout.comm.together():
        labels = labels_of(A) if given is None else checked_labels(given, layout.n)
    return layout.comm.bcast(labels)


def _problem(
    setup: Setup, structure: Any, weights: Any, labels: Labels | None
) -> tuple[Problem, Weights]:
    with setup.A.layout.comm.together():
        structure = structures.ordered(structure, labels)
        weights = in_order(weights, labels, "the matrix of weights")
    options, weights = setup.options, checked_weights(weights, setup.A)
    free = None if setup.E is None else setup.E.free
    space = structures.build(structure, setup.A, free, options.complex_perturbation)
    space = measured(space, weights, setup.unit, options.keep_signs, options.region == "disc")
    return Problem(Pencil.of(space.A, setup.E), setup.spectrum.region, space), weights


def _context(setup: Setup, problem: Problem) -> Context:
    """Search the spectrum of A."""
    if problem.layout.comm.rank == 0:
        log.info("searching the spectrum of A (n = %d)", problem.layout.n)
    finding = setup.spectrum.search(problem.pencil, vectors=True, pin=False)
    if finding.crowded:
        raise InputError(
            f"too many unstable eigenvalues for a sparse method: {finding.report.message}. The "
            f"limit is max_unstable = {setup.options.max_unstable} where n > {DENSE_LIMIT}. If the "
            "model is −A, or A minus a multiple of I (--shift), pass that; or raise the limit"
        )
    return Context.of(
        problem,
        setup.options,
        finding,
        Tracking(finding, problem.region, setup.backend, setup.spectrum.rng),
    )


def _unchanged(context: Context, bound: float) -> Answer:
    zero, before = context.problem.structure.zero(), context.before
    return Answer(zero, before, converged=before.report.stable is True, lower_bound=bound)


def _identity(
    setup: Setup, space: Structure, weights: Weights, settings: Options
) -> dict[str, Any]:
    """What a checkpoint must share with the run that resumes it."""
    identity = {k: v for k, v in settings.to_json().items() if k not in FREE_ON_RESUME}
    identity |= {"matrix": storage.fingerprint(setup.original), "structure": space.name}
    if setup.mass is not None:
        identity["mass"] = storage.fingerprint(setup.mass)
    if space.definition is not None:
        identity["support"] = storage.fingerprint(space.definition)
    if space.checksum is not None:
        identity["the structure's matrices"] = space.checksum
    if weights is not None:
        identity["weights"] = weights if isinstance(weights, str) else storage.fingerprint(weights)
    return identity | {"method": _method(settings)}


def _result(
    setup: Setup,
    context: Context,
    settings: Options,
    monitor: Monitor,
    answer: Answer,
    weights: Weights,
    labels: Labels | None,
) -> Result:
    space, before, source = context.problem.structure, context.before, answer.source
    unit, after = setup.unit, setup.report(answer.finding.report)
    entries, factors = answer.change.entries, space.shown(answer.change)
    parameters = space.parameters(answer.change)
    if entries is not None:
        entries = entries.with_data(entries.data * unit)
    return Result(
        distance=answer.change.norm * space.unit * unit,
        abscissa=after.abscissa,
        stable=answer.stable,
        converged=answer.converged,
        finished=answer.interruption is None,
        message=_message(answer),
        U=factors.U,
        S=factors.S * unit,
        V=factors.V,
        lower_bound=answer.lower_bound * space.unit * unit,
        condition=source.condition if source else None,
        robustness=_robustness(context, answer, unit),
        before=setup.report(before.report),
        after=after,
        history=tuple(monitor.history),
        counts=asdict(setup.backend.counts),
        seconds=monitor.seconds(),
        structure=space.name,
        method=_method(settings),
        backend=setup.backend.name,
        solver="lu" if setup.backend.solver == "auto" else setup.backend.solver,
        ranks=space.layout.comm.size,
        options=settings.to_json(),
        fingerprint=storage.fingerprint(setup.original, setup.mass),
        labels=informative(labels),
        parameters=None if parameters is None else parameters * space.unit * unit,
        parameter_names=space.names,
        weights="matrix" if isinstance(weights, RowMatrix) else weights,
        _matrix=setup.original,
        _entries=entries,
        _mass=setup.mass,
    )


def _robustness(context: Context, answer: Answer, unit: float) -> float | None:
    if not (answer.stable and answer.source):
        return None
    region, pair = context.problem.region, answer.source.pair
    if pair is None:
        extra = len(context.before.report.eigenvalues) if answer.finding.pair is None else 0
        pair = context.tracking.select(answer.finding, region, extra, 0.0)
    return robustness(pair, region) * unit


def _message(answer: Answer) -> str:
    report = answer.finding.report
    if not answer.stable:
        outcome = "no stable matrix was found" if report.stable is False else "undecided"
        outcome += f"; for the best attempt, {report.message}"
    elif not answer.change.norm:
        outcome = "the matrix is already stable"
    else:
        outcome = "stable, and converged" if answer.converged else "stable, but not converged"
        if answer.source and answer.source.formula:
            outcome += f"; the answer is merely {answer.source.formula}"
    return f"unfinished, as {answer.interruption}: {outcome}" if answer.interruption else outcome
