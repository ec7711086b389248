"""One call's matrices, units and backends, from validation to release."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from ..backends import select
from ..backends.base import Backend
from ..backends.fill import available_memory
from ..errors import InputError, InputWarning
from ..io._labels import Labels
from ..linalg.comm import Comm
from ..linalg.matrixfree import MatrixFree
from ..linalg.rowmatrix import RowMatrix
from ..models.family import naming
from ..options import Options
from ..problem.first_order import FirstOrder
from ..problem.mass import Mass
from ..problem.pencil import Pencil
from ..problem.regions import Region, region_of
from ..problem.scaling import equilibrated, scaling_of
from ..results import storage
from ..results.report import Disc, Report
from ..spectrum.spectrum import Spectrum
from .masses import multiple_of_identity
from .matrices import Matrices
from .members import Member

T = TypeVar("T")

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

    The members of a family have one `unit` and one `rate`, and equal ones have one `spectrum`.
    `original` and `mass` are the pencil of `second`, if the model is of second order.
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
    key: Hashable = None
    labels: Labels | None = None
    second: FirstOrder | None = None

    @property
    def order(self) -> int:
        """That of the user's matrices."""
        return (self.A if self.second is None else self.second.K).layout.n

    def fingerprint(self) -> str:
        """A digest of the user's matrices. Collective."""
        if (second := self.second) is None:
            return storage.fingerprint(self.original, self.mass)
        return storage.combined(map(storage.fingerprint, (second.M, second.C, second.K)))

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
            n=self.order,
            backend=self.backend.name,
            ranks=self.A.layout.comm.size,
            counts=asdict(self.backend.counts),
        )


@contextmanager
def set_up(
    matrix: Any, options: Options, comm: Comm | None = None, mass: Any = None
) -> Iterator[Setup]:
    """For one model."""
    comm = comm or select.communicator(matrix, options.backend)
    with set_up_all([Member(None, matrix, mass, None)], options, comm) as (setup,):
        yield setup


@contextmanager
def set_up_all(
    members: Sequence[Member], options: Options, comm: Comm, norms: bool = False
) -> Iterator[tuple[Setup, ...]]:
    """`norms` says that a stability radius or a growth will be computed, even if none is asked."""
    region = region_of(options.delta, options.region, options.damping)
    if region.inradius <= 0:
        raise InputError(f"delta = {options.delta:g} leaves no disc: its radius is 1 − delta")
    given, twins = _distributed(members, options, comm, norms or bool(options.stability_radius))
    distinct = {k: given[k] for k in twins}
    masses, weight = _unit_masses(list(distinct.values()))
    largest = max(
        _largest(each.A, E, region.scaled(weight))
        for each, E in zip(distinct.values(), masses, strict=True)
    )
    rate = _power_of_two(max(largest / weight, abs(region.interval[1])))
    unit, made = rate * weight, dict[int, Setup]()
    # Threads slow the small dense products here, and would make results depend on the machine.
    is_heavy = all(x.backend == "dense" and x.A.layout.n > select.AUTO_DENSE for x in given)
    with ExitStack() as held:
        for (k, each), E in zip(distinct.items(), masses, strict=True):
            A = each.A.scaled(1 / unit)
            scaled = _scaled(each.options, A, unit, rate)
            beside = made[0].backend if made else None
            backend = select.create(each.backend, scaled, A.layout, beside)
            held.callback(backend.close)
            rng = np.random.default_rng(options.seed)
            spectrum = Spectrum(Pencil.of(A, E), region.scaled(1 / rate), backend, rng, rate)
            made[k] = Setup(each.A, each.E, A, E, unit, rate, scaled, backend, spectrum)
        if region.inradius == np.inf:
            _warn_of_large_delta(list(made.values()), options.delta, largest / weight)
        held.enter_context(_thread_pools().limit(limits=None if is_heavy else 1, user_api="blas"))
        yield tuple(
            replace(made[k], key=member.key, labels=each.labels, second=each.second)
            for k, member, each in zip(twins, members, given, strict=True)
        )


def once_each(setups: Sequence[Setup], work: Callable[[int], T]) -> tuple[T, ...]:
    """`work(k)` for each member k, done only for the first of those that are equal."""
    done: dict[Spectrum, T] = {}
    for k, setup in enumerate(setups):
        if setup.spectrum not in done:
            done[setup.spectrum] = work(k)
    return tuple(done[setup.spectrum] for setup in setups)


def _distributed(
    members: Sequence[Member], options: Options, comm: Comm, norms: bool
) -> tuple[list[Matrices], list[int]]:
    """Each member's matrices, all in one field, and the number of the first that equals it."""
    given: list[Matrices] = []
    twins: list[int] = []
    for member in members:
        same = [k for k in range(len(given)) if member.repeats(members[k])]
        with naming(member.key):
            each = given[same[0]] if same else Matrices.of(member, options, comm, given, norms)
        given.append(each)
        twins.append(next((k for k in twins if each.equals(given[k])), len(twins)))
        given[-1] = replace(each, A=given[twins[-1]].A, E=given[twins[-1]].E)
    if any(each.is_complex for each in given):
        given = [replace(each, A=each.A.as_complex()) for each in given]
    return given, twins


def _scaled(options: Options, A: RowMatrix, unit: float, rate: float) -> Options:
    lengths = {key: getattr(options, key) for key in ("delta", "delta1", "delta2")}
    return replace(
        options,
        max_unstable=options.max_unstable or _affordable_count(A),
        stability_radius=options.stability_radius / unit if options.stability_radius else None,
        **{key: x / rate for key, x in lengths.items() if x is not None},
    )


def _unit_masses(given: list[Matrices]) -> tuple[list[Mass | None], float]:
    """Each E, and one w, such that the mass matrices are w·E."""
    masses, comm = [each.E for each in given], given[0].layout.comm
    multiples = [1.0 if mass is None else multiple_of_identity(mass) for mass in masses]
    if None in masses:
        weight = 1.0
    elif not (weight := min(multiples)):
        sizes = [abs(mass.data).max(initial=0) for mass in masses if mass is not None]
        weight = _power_of_two(comm.max(max(sizes)))
    scaled = [
        None if mass is None or multiple == weight else Mass.of(mass.scaled(1 / weight))
        for mass, multiple in zip(masses, multiples, strict=True)
    ]
    return scaled, weight


def _largest(A: RowMatrix, E: Mass | None, region: Region) -> float:
    """The scale of the eigenvalues, but for those of penalties."""
    if isinstance(A, MatrixFree):
        return A.norm
    largest = A.layout.comm.max(abs(A.data.view(float)).max(initial=0))
    # The moderate entries set the scale, as long as the penalties' squares do not overflow.
    if E is not None:
        return max(equilibrated(A, E, abs(region.worst(np.zeros(1)))).size, largest * 2.0**-400)
    if largest < 2.0**1000 and (scaling := scaling_of(A, None, region)) is not None:
        return max(scaling.size, largest * 2.0**-400)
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


def _warn_of_large_delta(setups: list[Setup], delta: float, over_mass: float) -> None:
    comm, unit = setups[0].A.layout.comm, setups[0].rate
    if any(setup.mass is not None for setup in setups):
        name, norm = "the size of A over that of the mass matrix,", over_mass
    elif any(isinstance(setup.A, MatrixFree) for setup in setups):
        name, norm = "‖A‖₂ ≤", max(setup.A.norm for setup in setups) * unit
    else:
        sums = [x.A.magnitude(np.ones(x.A.layout.rows)).max(initial=0) for x in setups]
        name, norm = "‖A‖∞ =", comm.max(max(sums)) * unit
    if 0 < norm <= 10 * delta and comm.rank == 0:
        warnings.warn(
            f"delta = {delta:g} is large against {name} {norm:.3g}: the margin, more than the "
            "matrix, will decide the answer; choose delta on the scale of the eigenvalues",
            InputWarning,
            stacklevel=5,
        )
