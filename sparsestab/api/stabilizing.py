"""`stabilize` and `inner_iteration`: validate, set up, search, run a method, and report."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from ..errors import InputError
from ..io._labels import informative
from ..methods.feasibility.blocks import require_movable_blocks
from ..methods.feasibility.modes import require_movable_modes
from ..methods.feasibility.refusal import Refusal
from ..methods.solve import flow
from ..models.family import naming
from ..options import Options
from ..results import storage
from ..results.history import Step
from ..results.terms import require_entries
from ..runtime.agreement import agree
from ..runtime.monitor import Monitor
from ..runtime.setup import set_up_all
from ..spectrum.spectrum import Finding
from .answers import result_of, warn_of_answer
from .result import Result
from .run import Run
from .start import check_start, start_of


def stabilize(
    A: Any,
    *,
    mass: Any = None,
    structure: Any = "unstructured",
    weights: Any = None,
    start: Result | None = None,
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
        with an adjoint; a `SecondOrder` model; or a `Family` of these, all of which one change
        must stabilize. It is not modified.
    mass
        The matrix E of a model E·x′ = A·x, in any form that has entries. It may be singular.
    structure
        "unstructured", "pattern", "pattern+diagonal", "symmetric", "symmetric-pattern", "diagonal"
        or "toeplitz"; a matrix whose nonzeros mark the entries that may change; `Feedback`;
        `Parameters`; or an orthogonal projection, as a function of a dense n×n array. "modal"
        moves each unstable eigenvalue straight to the boundary, and keeps every eigenvector.
    weights
        For a sparse structure, a matrix W that makes the distance ‖W∘Δ‖_F; or "relative", which
        divides each change by its entry.
    start
        An earlier `Result` in the same structure, such as for another delta or a nearby matrix,
        from which the method sets out.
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
    started, keeping = time.monotonic(), {"out": out, "resume": resume, "overwrite": overwrite}
    posed = {"structure": structure, "weights": weights, "start": _summary(start)}
    call = agree("stabilize", A, mass, labels, comm, options, None, **posed, **keeping)
    with call.comm.together():
        if resume and out is None:
            raise InputError("resume needs the folder of the earlier run, as out")
        if progress is not None and not callable(progress):
            raise InputError("progress must be a function that takes a Step")
        if call.options.stability_radius and isinstance(structure, str) and structure == "modal":
            raise InputError(
                'structure="modal" fixes the change by a formula, and so cannot give a '
                "stability_radius; raise delta, or choose another structure"
            )
        check_start(start)
    # Announcing a step is collective, also where only one rank listens.
    if call.comm.any(progress is not None) and progress is None:
        progress = _ignore
    with set_up_all(call.members, call.options, call.comm) as setups, ExitStack() as held:
        run, checkpoints = Run.of(call, setups, structure, weights), None
        earlier = None if start is None else start_of(start, run)
        require_movable = _feasibility(run)
        if out is not None:
            for setup in setups:
                require_entries(setup.A, "saving a run to a folder")
            folder = storage.holding_folder(out, call.comm, resume=resume, overwrite=overwrite)
            overwrite = held.enter_context(folder)
            checkpoints = storage.Checkpoints(out, run.structure.factor_layout, run.identity())
        monitor = Monitor(setups[0], checkpoints, progress, started)
        with monitor.catching_signals():
            saved = monitor.restore() if resume else None
            befores = run.searched()
            require_movable(befores)
            result = result_of(run, befores, run.solved(befores, monitor, saved, earlier), monitor)
            if out is not None and checkpoints is not None:
                result.save(out, overwrite=overwrite)
                if result.finished:
                    checkpoints.clear()
    warn_of_answer(result)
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
    posed = {"structure": structure, "weights": weights, "epsilon": epsilon}
    call = agree("inner_iteration", A, mass, None, None, keywords, None, **posed)
    if call.options.method == "subspace" or call.options.stability_radius:
        raise InputError('the inner iteration belongs to method="ode"')
    if call.family is not None:
        raise InputError("the inner iteration takes one model, and no Family")
    epsilon = Options.positive("epsilon", epsilon)
    with set_up_all(call.members, call.options, call.comm) as (setup,):
        run = Run.of(call, (setup,), structure, weights)
        (problem,), (before,) = run.problems, run.searched()
        size, monitor = epsilon / run.norm_unit, Monitor(setup, None, None, started)
        answer = flow(size, problem, setup.spectrum, before, setup.options, monitor)
        return result_of(run, (before,), answer, monitor)


def _ignore(step: Step) -> None:
    pass


def _summary(start: Any) -> str:
    """What the ranks compare of a start."""
    return f"{start!r} for {start.fingerprint}" if isinstance(start, Result) else str(type(start))


def _feasibility(run: Run) -> Callable[[tuple[Finding, ...]], None]:
    """Refuse what the places of the entries rule out, and return the test that needs the modes."""
    tests = []
    for setup, problem in zip(run.setups, run.problems, strict=True):
        labels = informative(setup.labels)
        refusal = Refusal(problem.structure, labels, setup.rate, setup.spectrum.neutral)
        with naming(setup.key):
            tests.append((setup, problem, require_movable_blocks(problem, refusal), refusal))

    def require_movable(befores: tuple[Finding, ...]) -> None:
        for (setup, problem, fixed, refusal), before in zip(tests, befores, strict=True):
            with naming(setup.key):
                require_movable_modes(problem, before, setup.backend, fixed, refusal)

    return require_movable
