"""Starting a command, and turning whatever ends it into one message and an exit status."""

import os
import sys
import threading
import time
import traceback
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack

from ..backends.petsc import launch, startup
from ..errors import InputError, SolverError
from ..linalg.comm import SERIAL, Comm
from . import commands, joining
from .arguments import SHARED_COMMANDS, parse
from .commands import BAD_INPUT, UNDECIDED
from .console import Console

INTERRUPTED, BROKEN_PIPE = 130, 141
# How long a rank waits for the others to meet the same fault, before it reports that by itself.
PATIENCE_SECONDS = 15
# How long a task waits for the others to start. Many load Python slowly from one file system.
MEETING_SECONDS, MEETING_SECONDS_A_TASK = 60, 1


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its status: 0 stable, 1 not stable, 2 bad input, 3 undecided."""
    argv = sys.argv[1:] if argv is None else argv
    alone = joining.is_alone(argv)
    with Console(speaks=alone or launch.rank() == 0) as console, ExitStack() as stack:
        stack.callback(startup.owns_options.reset, startup.owns_options.set(True))
        try:
            arguments, comm = (_start_alone if alone else _start_together)(argv, console)
            if arguments is None:
                return 0
        except InputError as error:
            return _refuse_to_start(error, console, alone)
        except (KeyboardInterrupt, BrokenPipeError) as error:
            return _report(error, SERIAL, console)
        try:
            status = commands.COMMANDS[arguments.command](arguments, comm, console)
        except (Exception, KeyboardInterrupt) as error:
            status = _report(error, comm, console)
        # A launcher ends all ranks when one leaves with a status, so rank 0 must have spoken.
        return comm.bcast(status)


def _parse(argv: Sequence[str], console: Console) -> Namespace | None:
    arguments = parse(argv, console)
    if arguments is not None:
        console.configure(quiet=arguments.quiet, exclusive=arguments.json)
    return arguments


def _start_alone(argv: Sequence[str], console: Console) -> tuple[Namespace | None, Comm]:
    arguments = _parse(argv, console)
    if arguments is None:
        return None, SERIAL
    could_share = arguments.command in SHARED_COMMANDS
    if launch.is_unconnected() and could_share and getattr(arguments, "backend", "auto") == "auto":
        console.warning(
            "srun gave MPI no interface, so this task works alone; "
            "to share one problem between the tasks, pass srun --mpi=pmix or --mpi=pmi2"
        )
    return arguments, commands.start(arguments, alone=True)


def _start_together(argv: Sequence[str], console: Console) -> tuple[Namespace | None, Comm]:
    """The tasks meet even after a mistake, so that one reports it and none is left waiting."""
    arguments, mistake = None, None
    try:
        arguments = _parse(argv, console)
    except InputError as error:
        mistake = error
    try:
        _meet(console, mistake)
        missing = startup.what_is_missing()
        if launch.is_connected() and launch.is_unanimous(missing) and missing:
            console.error(str(mistake or missing))
            launch.is_unanimous(None)  # No rank leaves before rank 0 has spoken.
            raise _Reported
        # PETSc would hang on options that differ. They are refused below, with the other flags.
        petsc_args = arguments.petsc_args if arguments else []
        comm = launch.world(petsc_args if launch.is_unanimous(petsc_args) else ())
    except _Reported:
        raise
    except InputError as error:
        # Under PMIx this may be a lone task after all, which can do without PETSc.
        if launch.announced_ranks() == 1 and arguments is not None and not arguments.petsc_args:
            return arguments, commands.start(arguments, alone=True)
        raise mistake or error from None
    try:
        with comm.together():
            if mistake is not None:
                raise mistake
        if arguments is not None:
            joining.require_same_command(arguments, comm)
    except InputError as error:
        console.error(str(error))
        comm.any(True)  # No rank leaves before rank 0 has spoken.
        raise _Reported from None
    return arguments, comm


def _meet(console: Console, mistake: InputError | None) -> None:
    """Start MPI, which waits for ever if some task of the step runs another program."""
    seconds = MEETING_SECONDS + MEETING_SECONDS_A_TASK * launch.announced_ranks()

    def give_up() -> None:
        cause = f"the launcher's other tasks did not start MPI within {seconds:.0f} s"
        console.error(str(mistake or f"{cause}; {joining.ALONE_ADVICE}"), alone=True)
        os._exit(BAD_INPUT)

    timer = threading.Timer(seconds, give_up)
    timer.start()
    try:
        startup.start_mpi()
    finally:
        timer.cancel()


class _Reported(InputError):
    """A fault that all ranks know of, and that rank 0 has printed."""


def _refuse_to_start(error: InputError, console: Console, alone: bool) -> int:
    """Report a fault before the ranks can talk to each other.

    Open MPI ends all ranks when one leaves, perhaps before rank 0 has printed. So there the others
    wait to be ended, and speak only if that does not happen.
    """
    if isinstance(error, _Reported):
        return BAD_INPUT
    if console.speaks:
        console.error(str(error))
    else:
        if "OMPI_COMM_WORLD_RANK" in os.environ:
            time.sleep(PATIENCE_SECONDS)
        console.error(f"on rank {launch.rank()}: {error}", alone=True)
    # Others may be waiting inside PETSc's start, while leaving MPI would wait for them.
    if not alone:
        launch.abort(BAD_INPUT)
    return BAD_INPUT


def _report(error: BaseException, comm: Comm, console: Console) -> int:
    alone = not (isinstance(error, InputError | SolverError) or hasattr(error, "on_all_ranks"))
    if isinstance(error, InputError | SolverError):
        status = BAD_INPUT if isinstance(error, InputError) else UNDECIDED
        # These are meant to be raised on all ranks, but one that is not must not hang the job.
        alone = comm.size > 1 and not comm.all_arrive("refusal", PATIENCE_SECONDS)
        console.error(f"on rank {comm.rank}: {error}" if alone else str(error), alone=alone)
    elif isinstance(error, KeyboardInterrupt):
        status = INTERRUPTED
        console.error("interrupted")
    elif isinstance(error, BrokenPipeError):
        status = BROKEN_PIPE
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python flushes once more at exit.
    elif isinstance(error, MemoryError):
        status = UNDECIDED
        console.error(f"out of memory; try --solver amg, or more ranks. {error}", alone=alone)
    else:
        status = UNDECIDED  # Python's own status for this, 1, would mean "not stable".
        trace = "".join(traceback.format_exception(error)).rstrip()
        console.error(f"unexpected failure on rank {comm.rank}\n{trace}", alone=alone)
    if alone:
        comm.abort(status)
    return status
