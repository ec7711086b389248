"""What can be asked of a model without changing it."""

from typing import Any

from ..models.family import naming
from ..problem.pencil import Pencil
from ..problem.regions import region_of
from ..results.report import Report, family_report
from ..runtime.agreement import Call, agree
from ..runtime.setup import Setup, once_each, set_up_all
from ..spectrum.spectrum import Finding

CHECK_OPTIONS = (
    *("delta", "backend", "solver", "seed"),
    *("max_unstable", "max_discs", "block_size", "near_null"),
    *("region", "damping", "neutral"),
)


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
        findings = once_each(setups, lambda k: _searched(setups[k]))
        return _report(call, [x.report(f.report) for x, f in zip(setups, findings, strict=True)])


def _searched(setup: Setup, vectors: bool = False) -> Finding:
    with naming(setup.key):
        return setup.spectrum.search(Pencil.of(setup.A.widened(), setup.E), vectors=vectors)


def _report(call: Call, reports: list[Report]) -> Report:
    if call.family is None:
        return reports[0]
    region = region_of(call.options.delta, call.options.region, call.options.damping)
    return family_report(call.by_member(reports), region)
