"""Running the cases of a study that its table does not yet hold."""

import logging
import math
import numbers
import os
import platform
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import scipy

from .. import api
from ..api.result import Result
from ..backends.fill import node_share
from ..errors import InputError, SolverError
from ..io._files import naming_warnings
from ..io._lock import locked
from ..io._request import Origin
from ..io._text import listing
from ..linalg.comm import SERIAL, Comm
from ..options import Options
from ..results.history import Step
from ..runtime import sources
from ..runtime.models import Model, load_model
from ..version import __version__
from . import table
from .memory import PeakMemory
from .plan import Case, read_cases
from .queue import Queue
from .starts import Starts
from .table import Row
from .text import FORMAT_VERSION

_log = logging.getLogger(__name__)
_VERDICTS = {True: "stable", False: "unstable", None: "undecided"}
# How long a rank that fails waits for the others of its group to fail in the same place.
PATIENCE_SECONDS = 15
ABORTED = 3


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    retry: bool = False,
    ranks_per_case: int | None = None,
    progress: Callable[[Step], object] | None = None,
) -> list[Row]:
    """Run every case that the CSV file lacks, and return the rows of all cases of the study.

    A case that fails gets a row that says why. One that a signal interrupts is left for the next
    run. Under ``mpirun``, all ranks call this.

    Parameters
    ----------
    study
        A TOML file, or a dictionary with the same keys.
    out
        The CSV file. The default is the study's own name with ``.csv``.
    retry
        Run the failed cases again.
    ranks_per_case
        Groups of this many ranks take cases from a queue. By default, all ranks form one group.
    progress
        Called with each step of each case that this rank works on.
    """
    comm = sources.communicator("auto")
    if comm.size > 1:
        names = {"the study": _named(study), "out": _named(out), "retry": bool(retry)}
        names["ranks_per_case"] = ranks_per_case
        comm.require_same(names, "all ranks must run the same study")
    size = _group_size(ranks_per_case, comm.size)
    cases = comm.shared(read_cases, study)
    for case in cases:  # A backend that cannot run is a fault of the set-up, not of one case.
        backend = Options(**case.options).backend
        if size > 1 and backend in sources.SERIAL_BACKENDS:
            raise InputError(
                f"the {backend} backend runs on one process, but {size} share each case; "
                "choose the slepc backend, or --ranks-per-case 1"
            )
        sources.communicator(backend)
    if out is None:
        if isinstance(study, Mapping):
            raise InputError("a study given as a dictionary needs `out`, the name of its CSV file")
        out = Path(study).with_suffix(".csv")
    path = Path(os.path.expanduser(out))
    with locked(path.with_name(f".{path.name}.lock"), path, comm):
        return _run_missing(cases, path, comm, size, retry, progress)


def _group_size(wanted: Any, ranks: int) -> int:
    if wanted is None:
        return ranks
    if isinstance(wanted, bool) or not isinstance(wanted, numbers.Integral) or wanted < 1:
        raise InputError(f"ranks_per_case must be a positive integer, not {wanted!r}")
    if ranks % int(wanted):
        raise InputError(f"ranks_per_case = {wanted} does not divide the number of ranks, {ranks}")
    return int(wanted)


def _named(value: object) -> object:
    return os.path.abspath(value) if isinstance(value, str | os.PathLike) else value


def _run_missing(
    cases: list[Case],
    path: Path,
    world: Comm,
    size: int,
    retry: bool,
    progress: Callable[[Step], object] | None,
) -> list[Row]:
    earlier = world.shared(table.prepare, path)
    done = {row["case"] for row in earlier if not (retry and row["status"] == "failed")}
    queue, group = Queue(path), world.split(size)
    world.shared(queue.open, [c.key for c in cases if c.key not in done], world.size // size)
    with world.together():
        if group.rank == 0:
            queue.require_visible()
    share = node_share.set(group.ranks_on_node / world.ranks_on_node)
    try:
        _work(cases, queue, world, group, progress)
    finally:
        node_share.reset(share)
    world.all_arrive("the end of the study", math.inf)  # Unlike a collective, this sleeps.
    rows = {row["case"]: row for row in world.shared(table.read, path)}
    world.shared(queue.close)
    return [rows[case.key] for case in cases]


def _work(
    cases: list[Case],
    queue: Queue,
    world: Comm,
    group: Comm,
    progress: Callable[[Step], object] | None,
) -> None:
    """Run cases until the queue has no more for this group."""
    by_key, number = {case.key: case for case in cases}, world.rank // group.size
    starts = Starts()
    try:
        while (taken := group.shared(queue.take, number)) is not None:
            case, place = by_key[taken[0]], len(cases) - taken[1]
            if group.rank == 0:
                source = case.model.source
                _log.info("case %d of %d: %s, %s", place, len(cases), source, case.structure)
            try:
                row = _run_case(case, group, starts, progress)
            except _Stranded as stranded:
                _give_up(queue, world, number, stranded.row)
            group.shared(queue.record, row)
        if group.shared(queue.is_deserted):
            world.abort(ABORTED)
    except InputError as error:
        if group.size < world.size:  # The table cannot be written, and the others do not know.
            _log.error("on rank %d: %s", world.rank, error)
            world.abort(2)
        raise


class _Stranded(Exception):
    """This rank has left a case, while others of its group wait for it in a collective."""

    def __init__(self, row: Row) -> None:
        self.row = row


def _give_up(queue: Queue, world: Comm, group: int, row: Row) -> NoReturn:
    """Only an abort frees the group. That is left to the last group that works."""
    _log.error(
        "rank %d failed alone on %s (%s); the job is aborted once no other group works",
        *(world.rank, row["source"], row["message"]),
    )
    try:
        queue.lose(group, row)
        while not queue.is_deserted():
            time.sleep(1)
    finally:
        world.abort(ABORTED)
    raise SystemExit(ABORTED)


def _run_case(
    case: Case, comm: Comm, starts: Starts, progress: Callable[[Step], object] | None
) -> Row:
    source, options, memory = case.model.source, Options(**case.options), PeakMemory()
    row = _description(case, options, case.options) | {"ranks": comm.size}
    if comm is SERIAL:
        comm = sources.communicator(options.backend, alone=True)
    try:
        with naming_warnings(source) as doubts:
            model = load_model(case.model, comm, options.block_size)
            changes = model.changes()
        if model.first.origin.form and comm.rank == 0:
            _log_origin(model.first.origin)
        keywords = model.options(case.options)
        row |= _description(case, options, keywords) | _size(model)
        neighbour, start = starts.nearest(case, row["n"])
        arguments = model.arguments() | changes | keywords
        result = api.stabilize(start=start, progress=progress, **arguments)
    except Exception as error:
        expected = isinstance(error, InputError | SolverError)
        message = str(error) if expected else f"{type(error).__name__}: {error}"
        row |= {"status": "failed", "message": message}
        # An error that is meant for all ranks may come to each by another way.
        is_shared = expected or hasattr(error, "on_all_ranks")
        place = "" if is_shared else "".join(traceback.format_tb(error.__traceback__))
        if not comm.all_arrive(place, PATIENCE_SECONDS):
            raise _Stranded(row | {"versions": _versions()}) from error
        if comm.rank == 0:
            _log.warning("%s, %s, failed: %s", source, case.structure, message)
    else:
        row |= _outcome(result)
        starts.keep(case, result)
        message = result.message + f"; started from the case {neighbour}" * bool(start)
        # The table outlives the log, so it keeps the doubts about the matrix.
        row["message"] = "; warning: ".join([message, *doubts])
    peak = round(comm.max(memory.bytes() or 0) / 1e6, 1) or None
    return row | {"peak_memory_mb": peak, "versions": _versions()}


def _log_origin(origin: Origin) -> None:
    _log.info("read %s as %s", listing([origin.variable or "the file"]), origin.form)


def _description(case: Case, options: Options, keywords: dict[str, Any]) -> Row:
    own_columns = "delta", "method", "seed"
    others = keywords | case.reading | case.settings
    return {
        "case": case.key,
        "name": case.name,
        "source": case.model.source,
        "shift": case.model.shift,
        "structure": case.structure,
        **{name: getattr(options, name) for name in own_columns},
        "stability_radius": keywords.get("stability_radius"),
        "options": " ".join(f"{k}={v}" for k, v in others.items() if k not in own_columns),
        "format_version": FORMAT_VERSION,
    }


def _size(model: Model) -> Row:
    """That of the largest member. A second-order model counts the entries of K."""
    A = max((member.A for member in model.members.values()), key=lambda A: A.layout.n)
    return {"n": A.layout.n, "nnz": A.layout.comm.sum(int(np.count_nonzero(A.data)))}


def _outcome(result: Result) -> Row:
    copied = (
        *("converged", "finished", "distance", "lower_bound", "rank", "abscissa"),
        *("method", "backend", "solver", "message", "fingerprint"),
    )
    return {
        **{name: getattr(result, name) for name in copied},
        **{name: result.counts.get(name) for name in ("factorisations", "solves")},
        "status": _VERDICTS[None if result.after.stable is None else result.stable],
        "seconds": round(result.seconds, 4),
        "radius_reached": result.stability_radius,
        "steps": len(result.history),
    }


def _versions() -> str:
    versions = {
        "sparsestab": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
    for name in ("petsc4py", "slepc4py", "pyamg"):
        if name in sys.modules:
            versions[name] = sys.modules[name].__version__
    return " ".join(f"{name}={version}" for name, version in versions.items())
