"""Starting a command, and turning whatever ends it into one message and an exit status."""

import os
import sys
import time
import traceback
from collections.abc import Sequence

from ..backends.petsc import launch
from ..errors import InputError, SolverError
from ..linalg.comm import SERIAL, Comm
from . import commands
from .arguments import parse
from .commands import BAD_INPUT, UNDECIDED
from .console import Console

INTERRUPTED, BROKEN_PIPE = 130, 141
# How long a rank waits for the others to meet the same fault, before it reports that by itself.
PATIENCE_SECONDS = 15


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its status: 0 stable, 1 not stable, 2 bad input, 3 undecided."""
    with Console(speaks=launch.rank() == 0) as console:
        try:
            arguments = parse(sys.argv[1:] if argv is None else argv, console)
            if arguments is None:
                return 0
            console.configure(quiet=arguments.quiet, exclusive=arguments.json)
            comm = commands.start(arguments)
        except InputError as error:
            return _refuse_to_start(error, console)
        except (KeyboardInterrupt, BrokenPipeError) as error:
            return _report(error, SERIAL, console)
        try:
            status = commands.COMMANDS[arguments.command](arguments, comm, console)
        except (Exception, KeyboardInterrupt) as error:
            status = _report(error, comm, console)
        # A launcher ends all ranks when one leaves with a status, so rank 0 must have spoken.
        return comm.bcast(status)


def _refuse_to_start(error: InputError, console: Console) -> int:
    """Report a fault before the ranks can talk to each other.

    A rank that left at once could get rank 0 killed before it has printed. So the others wait to
    be ended by the launcher, and speak only if that does not happen.
    """
    if console.speaks:
        console.error(str(error))
    else:
        time.sleep(PATIENCE_SECONDS)
        console.error(f"on rank {launch.rank()}: {error}", alone=True)
    return BAD_INPUT


def _report(error: BaseException, comm: Comm, console: Console) -> int:
    alone = not (isinstance(error, InputError | SolverError) or hasattr(error, "on_all_ranks"))
    if isinstance(error, InputError | SolverError):
        status = BAD_INPUT if isinstance(error, InputError) else UNDECIDED
        # These are meant to be raised on all ranks, but one that is not must not hang the job.
        alone = comm.size > 1 and not launch.all_arrive(PATIENCE_SECONDS)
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
