"""One call's matrix, units and backend, from validation to release."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..backends import select
from ..backends.base import Backend
from ..backends.fill import available_memory
from ..errors import InputError, InputWarning
from ..io._labels import Labels
from ..io._objects import labels_of
from ..linalg.comm import Comm
from ..linalg.matrixfree import MatrixFree
from ..linalg.rowmatrix import RowMatrix
from ..options import Options
from ..problem.mass import Mass
from ..problem.pencil import Pencil
from ..problem.regions import Region, region_of
from ..results.report import Disc, Report
from ..spectrum.equilibration import Equilibration
from ..spectrum.penalty import Penalties
from ..spectrum.spectrum import Spectrum
from .masses import mass_rows, multiple_of_identity

# A repair holds about this many vectors for each unstable eigenvalue.
VECTORS_EACH = 32
# The default limit on their number stays in this range. Beyond it the dense work, k³, takes hours.
DEFAULT_COUNTS = 20, 1000


@dataclass(frozen=True, eq=False)
class Setup:
    """The algorithms see `A` = `original`/`unit` and `E` = `mass`·`rate`/`unit`.

    So `unit` is that of a change to A and of the stability radius, and `rate` that of the
    eigenvalues and of the margins in `options`. Both are powers of two, so that scaling is exact
    and no square overflows. A `mass` that is a multiple of I goes into the unit whole, and leaves
    E = None.
    """

    original: RowMatrix
    mass: RowMatrix | None
    A: RowMatrix
    E: Mass | None
    unit: float
    rate: float
    options: Options
    backend: Backend
    spectrum: Spectrum

    def report(self, report: Report) -> Report:
        """A search's report in the user's units."""
        unit, region = self.rate, report.region
        return replace(
            report,
            abscissa=report.abscissa * unit,
            radius=report.radius * unit,
            horizon=report.horizon * unit,
            eigenvalues=report.eigenvalues * unit,
            computed=report.computed * unit,
            neutral=report.neutral * unit,
            errors=report.errors * unit,
            delta=report.delta * unit,
            region=region
            and (region[0] * unit, region[1] * unit, region[2] * unit, region[3] * unit),
            discs=tuple(Disc(disc.centre * unit, disc.radius * unit) for disc in report.discs),
            backend=self.backend.name,
            ranks=self.A.layout.comm.size,
            counts=asdict(self.backend.counts),
        )


@contextmanager
def set_up(
    matrix: Any,
    options: Options,
    comm: Comm | None = None,
    mass: Any = None,
    labels: Labels | None = None,
) -> Iterator[Setup]:
    """A labelled `mass` follows the matrix's own labels, or else these `labels`."""
    comm = comm or select.communicator(matrix, options.backend)
    original, name = select.distribute(matrix, options, comm)
    layout = original.layout
    region = region_of(options.delta, options.region, options.damping)
    if region.inradius <= 0:
        raise InputError(f"delta = {options.delta:g} leaves no disc: its radius is 1 − delta")
    mass = None if mass is None else mass_rows(mass, labels_of(matrix) or labels, layout)
    if mass is not None and mass.is_complex:
        original = original.as_complex()
    E, weight = _unit_mass(mass)
    largest = _largest(original, E, region.scaled(weight))
    rate = _power_of_two(max(largest / weight, abs(region.interval[1])))
    unit = rate * weight
    A = original.scaled(1 / unit)
    if region.inradius == np.inf:
        _warn_of_large_delta(A, rate, options.delta, None if mass is None else largest / weight)
    lengths = {key: getattr(options, key) for key in ("delta", "delta1", "delta2")}
    scaled = replace(
        options,
        max_unstable=options.max_unstable or _affordable_count(A),
        stability_radius=options.stability_radius / unit if options.stability_radius else None,
        **{key: x / rate for key, x in lengths.items() if x is not None},
    )
    backend = select.create(name, scaled, layout)
    rng = np.random.default_rng(options.seed)
    spectrum = Spectrum(Pencil.of(A, E), region.scaled(1 / rate), backend, rng, rate)
    # Threads slow the small dense products here, and would make results depend on the machine.
    threads = None if name == "dense" and layout.n > select.AUTO_DENSE else 1
    try:
        with _thread_pools().limit(limits=threads, user_api="blas"):
            yield Setup(original, mass, A, E, unit, rate, scaled, backend, spectrum)
    finally:
        backend.close()


def _unit_mass(mass: RowMatrix | None) -> tuple[Mass | None, float]:
    """E and w such that the mass matrix is w·E."""
    if weight := 1.0 if mass is None else multiple_of_identity(mass):
        return None, weight
    assert mass is not None
    weight = _power_of_two(mass.layout.comm.max(abs(mass.data).max(initial=0)))
    return Mass.of(mass.scaled(1 / weight)), weight


def _largest(A: RowMatrix, E: Mass | None, region: Region) -> float:
    """The scale of the eigenvalues, but for those of penalties."""
    if isinstance(A, MatrixFree):
        return A.norm
    largest = A.layout.comm.max(abs(A.data.view(float)).max(initial=0))
    # The moderate entries set the scale, as long as the penalties' squares do not overflow.
    if E is not None:
        return max(Equilibration.of(A, E, region).size, largest * 2.0**-400)
    if largest < 2.0**1000 and (penalties := Penalties.of(A, region)) is not None:
        return max(penalties.moderate, largest * 2.0**-400)
    return largest


def _power_of_two(size: float) -> float:
    return 2.0 ** max(math.frexp(size or 1.0)[1] - 1, -1020)


def _affordable_count(A: RowMatrix) -> int:
    """The default of `max_unstable`: as many as fit in the memory of the rank with least room."""
    layout = A.layout
    share = available_memory() / layout.comm.ranks_on_node
    count = share / (VECTORS_EACH * A.data.itemsize * max(layout.rows, 1))
    return int(np.clip(-layout.comm.max(-count), *DEFAULT_COUNTS))


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _warn_of_large_delta(A: RowMatrix, unit: float, delta: float, over_mass: float | None) -> None:
    if over_mass is not None:
        name, norm = "the size of A over that of the mass matrix,", over_mass
    elif isinstance(A, MatrixFree):
        name, norm = "‖A‖₂ ≤", A.norm * unit
    else:
        sums = A.magnitude(np.ones(A.layout.rows))
        name, norm = "‖A‖∞ =", A.layout.comm.max(sums.max(initial=0)) * unit
    if 0 < norm <= 10 * delta and A.layout.comm.rank == 0:
        warnings.warn(
            f"delta = {delta:g} is large against {name} {norm:.3g}: the margin, more than the "
            "matrix, will decide the answer; choose delta on the scale of the eigenvalues",
            InputWarning,
            stacklevel=5,
        )
