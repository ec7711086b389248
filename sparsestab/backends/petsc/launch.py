"""How the process was started, and the way into PETSc. Importing this loads neither it nor MPI."""

import os
import sys
from collections.abc import Sequence
from typing import Any

from ...errors import InputError
from ...linalg.comm import Comm
from ...linalg.rowmatrix import RowMatrix
from .startup import is_bare_step, is_running, start

# Size and rank as each launcher announces them. Where it has no size, only MPI can tell. Those that
# may run inside a step of Slurm come before it. A batch script has SLURM_NTASKS too, but only a
# step has SLURM_STEP_NUM_TASKS.
LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("", "PMI_ID"),  # MPICH's mpiexec -pmi-port
    ("", "PALS_RANKID"),  # Cray's PALS, also under Flux
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
    ("", "PMIX_RANK"),
)
# Slurm numbers its batch, extern and interactive steps from here up; they run one process.
SLURM_SPECIAL_STEPS = 0xFFFFFFF0

# Whether PETSc was started here on this process alone, because only some ranks were calling.
_started_alone = False


def ranks() -> int:
    """How many processes the launcher started."""
    size, own = _place()
    if size is not None:
        return size
    try:
        start()
    except InputError:
        return own + 1
    return sys.modules["mpi4py.MPI"].COMM_WORLD.size


def rank() -> int:
    """Which of them this is."""
    return _place()[1]


def announced_ranks() -> int:
    """The number of processes as far as it is known without starting MPI."""
    size, own = _place()
    mpi = _connected()
    return size or (own + 1 if mpi is None else mpi.size)


def has_peers() -> bool:
    """Whether the launcher may have started other processes. This never starts MPI."""
    return _place()[0] != 1


def is_unconnected() -> bool:
    """Whether this is one of several tasks that MPI has no way to connect."""
    return has_peers() and is_bare_step() and "mpi4py.MPI" not in sys.modules


def world(petsc_args: Sequence[str] = ()) -> Comm:
    """The ranks of PETSC_COMM_WORLD, with PETSc and SLEPc started under these options."""
    if (mpi := _connected()) is not None:
        _start_on(mpi, petsc_args)
    else:
        start(petsc_args)
    from .comm import MpiComm

    if sys.modules["mpi4py.MPI"].COMM_WORLD.size == 1 and ranks() > 1:
        raise InputError(
            f"the launcher started {ranks()} ranks, but MPI sees one: use the mpirun of the MPI "
            "that PETSc was built with, or tell srun its interface (--mpi=pmix, or --mpi=pmi2)"
        )
    return MpiComm.like(_world())


def is_connected() -> bool:
    """Whether MPI has been started, on several ranks."""
    return (mpi := _connected()) is not None and mpi.size > 1


def is_unanimous(value: object) -> bool:
    """Whether all ranks that MPI has connected hold this value. It needs no PETSc."""
    mpi = _connected()
    return mpi is None or all(other == value for other in mpi.allgather(value))


def abort(status: int) -> None:
    """End all ranks that MPI has connected, if there are several. It needs no PETSc."""
    if (mpi := _connected()) is not None and mpi.size > 1:
        mpi.Abort(status)


def as_mpi(comm: Any) -> Any:
    """The mpi4py communicator that a user's `comm` stands for."""
    if hasattr(comm, "tompi4py") and comm:
        comm = comm.tompi4py()
    MPI = sys.modules.get("mpi4py.MPI")
    if MPI is None or not isinstance(comm, MPI.Comm) or not comm or comm.Is_inter():
        raise InputError(
            "comm must be an intracommunicator of mpi4py or petsc4py that holds this rank and has "
            f"not been freed, not {comm!r}"
        )
    return comm


def group(mpi: Any) -> Comm:
    """The ranks of an mpi4py communicator. No other rank has to take part."""
    _start_on(mpi)
    from .comm import MpiComm

    return MpiComm.like(mpi)


def is_mat(A: object) -> bool:
    """Whether A is a `PETSc.Mat`. There can be none before PETSc is loaded."""
    module = sys.modules.get("petsc4py.PETSc")
    return module is not None and isinstance(A, module.Mat)


def of_mat(A: Any) -> Comm:
    """The ranks of a user's `PETSc.Mat`."""
    from .matrices import ranks_of

    return ranks_of(A)


def from_mat(A: Any) -> RowMatrix:
    """A copy of a user's `PETSc.Mat`, on its ranks and with its ownership of rows."""
    from .matrices import read_users_mat

    return read_users_mat(A)


def _connected() -> Any:
    """MPI_COMM_WORLD, or None if MPI has not been started."""
    MPI = sys.modules.get("mpi4py.MPI")
    return MPI.COMM_WORLD if MPI is not None and MPI.Is_initialized() else None


def _start_on(mpi: Any, petsc_args: Sequence[str] = ()) -> None:
    """Starting PETSc is collective over its world, which must not hold a rank that stays away."""
    global _started_alone
    MPI = sys.modules["mpi4py.MPI"]
    if _started_alone or not is_running():
        _started_alone = mpi.size < MPI.COMM_WORLD.size or any(mpi.allgather(_started_alone))
    start(petsc_args, MPI.COMM_SELF if _started_alone else None)


def _world() -> Any:
    from .library import MPI, PETSc

    return MPI.COMM_WORLD if _started_alone else PETSc.COMM_WORLD.tompi4py()


def _place() -> tuple[int | None, int]:
    for size_name, rank_name in LAUNCHERS:
        size, own = _number(size_name), _number(rank_name)
        if size_name.startswith("SLURM") and (_number("SLURM_STEP_ID") or 0) >= SLURM_SPECIAL_STEPS:
            continue
        if own is not None and (size or not size_name):
            return size, own
    return 1, 0


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None
