"""Find PETSc, SLEPc and MPI, and initialise them. Importing this loads none of them."""

import ctypes
import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError

BUILDS = ("complex", "real")
DEBIAN_LIBRARIES = Path("/usr/lib")
DEBIAN_MODULES = "lib/python3/dist-packages"
HOW_TO_INSTALL = (
    "On Debian or Ubuntu: apt install python3-slepc4py-complex python3-petsc4py-complex "
    "python3-mpi4py python3-scipy openmpi-bin, and use a venv made by /usr/bin/python3 -m venv "
    "--system-site-packages. With a PETSc and SLEPc of your own: set PETSC_DIR and SLEPC_DIR, "
    "then pip install mpi4py petsc4py slepc4py. On one process, the scipy backend needs neither."
)
# A launcher that MPI can talk to sets one of these: Open MPI, PMIx, PMI, MVAPICH, Cray, Intel MPI.
MPI_INTERFACES = (
    *("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "PMI_FD", "MV2_COMM_WORLD_RANK"),
    *("PMI_PORT", "PMI_CONTROL_PORT", "PALS_APID", "PALS_RANKID"),
    *("ALPS_APP_ID", "I_MPI_PMI_LIBRARY"),
)
# The command owns all of PETSc's options. A library call shares them with its host program.
owns_options = ContextVar("owns_options", default=False)


def is_bare_step() -> bool:
    """Whether srun started this process without an interface through which MPI finds the rest."""
    in_step = "SLURM_STEP_NUM_TASKS" in os.environ
    return in_step and not any(name in os.environ for name in MPI_INTERFACES)


def is_running() -> bool:
    module = sys.modules.get("petsc4py.PETSc")
    return module is not None and bool(module.Sys.isInitialized())


def start_mpi() -> None:
    """Initialise MPI, and let Python's other threads run while it waits for the other ranks."""
    if is_running() or "mpi4py.MPI" in sys.modules or is_bare_step():
        return
    if _origin("mpi4py") is None:
        _find_modules()  # It names all that is missing.
    try:
        importlib.import_module("mpi4py").rc(initialize=False, finalize=True)
        MPI = importlib.import_module("mpi4py.MPI")
        # Unlike mpi4py and petsc4py, ctypes gives up the interpreter's lock during the call.
        ctypes.CDLL(MPI.__file__).MPI_Init(None, None)
    except (ImportError, OSError, AttributeError) as error:
        raise InputError(_explain(error)) from None


def what_is_missing() -> str | None:
    """Why the libraries cannot be found, if they cannot."""
    try:
        _find_modules()
    except InputError as error:
        return str(error)
    return None


def start(petsc_args: Sequence[str] = (), mpi: Any = None) -> None:
    """Load and initialise the libraries, or add the options if that has been done.

    `mpi` becomes PETSC_COMM_WORLD, in place of all ranks.
    """
    _find_modules()
    try:
        if is_running():
            _add_options(sys.modules["petsc4py.PETSc"], petsc_args)
        else:
            # PETSc's handler would turn SIGTERM into an abort, before anything is saved.
            arguments = ["sparsestab", "-no_signal_handler", *petsc_args]
            with _hiding_bare_step():
                importlib.import_module("petsc4py").init(arguments, comm=mpi)
        importlib.import_module("slepc4py.SLEPc")
        importlib.import_module("mpi4py.MPI")
    except (ImportError, ValueError, AttributeError, RuntimeError) as error:
        raise InputError(_explain(error)) from None
    scalar = np.dtype(sys.modules["petsc4py.PETSc"].ScalarType)
    if scalar not in (np.float64, np.complex128):
        raise InputError(f"this PETSc computes in {scalar}; a double-precision build is needed")


@contextmanager
def _hiding_bare_step() -> Iterator[None]:
    """Open MPI aborts in such a step, with the status of "not stable". Outside one it starts."""
    names = [name for name in os.environ if name.startswith("SLURM_")] if is_bare_step() else []
    hidden = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(hidden)


def _add_options(PETSc: Any, petsc_args: Sequence[str]) -> None:
    if petsc_args:
        quoted = (f'"{word}"' if " " in word else word for word in petsc_args)
        PETSc.Options().insertString(" ".join(quoted))
    if "-log_view" in petsc_args:
        PETSc.Log.begin()


def _find_modules() -> None:
    """Put Debian's builds on the path where Python would not find the modules by itself."""
    build = os.environ.get("SPARSESTAB_PETSC", "")
    if build and build not in BUILDS:
        raise InputError(f"SPARSESTAB_PETSC must be real or complex, not {build!r}")
    origin = _origin("petsc4py")
    # Debian's own default, if it has one, gives way to the user's choice.
    is_default = origin is not None and origin.is_relative_to(DEBIAN_LIBRARIES / "petscdir")
    overruled = bool(build) and is_default and "petsc4py" not in sys.modules
    if origin is None or overruled:
        folder = _debian_petsc(build)
        if folder is not None:
            sys.path.insert(0, str(folder / DEBIAN_MODULES))
            origin = _origin("petsc4py")
    if origin is not None and (overruled or _origin("slepc4py") is None):
        twin = Path(re.sub(r"/petscdir/petsc", "/slepcdir/slepc", str(origin.parents[1])))
        if (twin / "slepc4py").is_dir():
            sys.path.insert(0, str(twin))
    missing = [name for name in ("petsc4py", "slepc4py", "mpi4py") if _origin(name) is None]
    if missing:
        names = " and ".join(missing)
        raise InputError(f"the slepc backend needs {names}, not found here. {HOW_TO_INSTALL}")


def _origin(name: str) -> Path | None:
    spec = importlib.util.find_spec(name)
    return Path(spec.origin).resolve() if spec is not None and spec.origin else None


def _debian_petsc(build: str) -> Path | None:
    """The newest build of the wanted kind; with no wish, a complex one before a real one."""
    if not build and os.environ.get("PETSC_DIR"):
        folder = Path(os.environ["PETSC_DIR"]).resolve()
        if (folder / DEBIAN_MODULES / "petsc4py").is_dir():
            return folder
    for kind in [build] if build else BUILDS:
        found = [
            folder
            for folder in DEBIAN_LIBRARIES.glob(f"petscdir/*/*-{kind}")
            if (folder / DEBIAN_MODULES / "petsc4py").is_dir() and "64-" not in folder.parent.name
        ]
        if found:
            return max(found, key=lambda f: [int(part) for part in re.findall(r"\d+", str(f))])
    if build:
        raise InputError(
            f"SPARSESTAB_PETSC asks for Debian's {build} build of PETSc, which is not installed: "
            f"apt install python3-petsc4py-{build} python3-slepc4py-{build}"
        )
    return None


def _explain(error: Exception) -> str:
    cause = str(error).strip().split("\n")[0]
    if hasattr(error, "ierr"):  # A PETSc.Error, so the library itself has loaded.
        return (
            f"PETSc does not start ({cause}), and says why above; check its options, on the "
            "command line and in PETSC_OPTIONS"
        )
    if "numpy" in str(error).lower() and not np.__version__.startswith("1."):
        return (
            f"petsc4py was built for NumPy 1 and cannot load under NumPy {np.__version__} "
            f"({cause}). Install the older one: pip install 'numpy<2'. " + HOW_TO_INSTALL
        )
    return f"PETSc, SLEPc or MPI is installed but does not start ({cause}). {HOW_TO_INSTALL}"
