"""A member's matrices as private copies, split over the ranks and in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends import select
from ..errors import InputError
from ..io._labels import Labels
from ..io._objects import checked_labels, matrix_of
from ..linalg.comm import Comm
from ..linalg.layout import Layout
from ..linalg.matrixfree import MatrixFree
from ..linalg.rowmatrix import RowMatrix
from ..models.inputs import as_sparse, in_order
from ..models.second_order import SecondOrder
from ..options import Options
from ..problem.first_order import FirstOrder
from .masses import mass_rows
from .members import Member


@dataclass(frozen=True, eq=False)
class Matrices:
    """The pencil A − λE of one member, and the name of the backend that takes it.

    For a model of second order it is that of `second`. The `options` then speak of its 2n
    unknowns, and the `labels` still of the user's n.
    """

    A: RowMatrix
    E: RowMatrix | None
    labels: Labels | None
    backend: str
    options: Options
    second: FirstOrder | None = None

    @classmethod
    def of(
        cls,
        member: Member,
        options: Options,
        comm: Comm,
        earlier: Sequence["Matrices"],
        norms: bool,
    ) -> "Matrices":
        """It is split like an `earlier` member of its order, since one Δ may serve both.

        With `norms`, v = x′ in a model of second order, so that radius and growth mean what they
        do in the usual first-order form.
        """
        with comm.together():
            own = member.own_labels
        own = comm.bcast(own)
        layouts = [other.layout for other in earlier]
        if isinstance(member.model, SecondOrder):
            made = _second_order(member.model, own or member.labels, options, comm, layouts, norms)
        else:
            with comm.together():
                entries = matrix_of(member.model, "the matrix")
            A, backend = select.distribute(entries, options, comm)
            A, mass = _split_like(A, layouts), member.mass
            E = None if mass is None else mass_rows(mass, own or member.labels, A.layout)
            made = cls(A, E, None, backend, options)
        with comm.together():
            labels = own if member.labels is None else checked_labels(member.labels, made.layout.n)
        return replace(made, labels=comm.bcast(labels))

    @property
    def layout(self) -> Layout:
        """That of the user's matrices."""
        return (self.A if self.second is None else self.second.K).layout

    @property
    def is_complex(self) -> bool:
        return self.A.is_complex or (self.E is not None and self.E.is_complex)

    def equals(self, other: "Matrices") -> bool:
        return _equal(self.A, other.A) and _equal(self.E, other.E)


def _second_order(
    model: SecondOrder,
    labels: Labels | None,
    options: Options,
    comm: Comm,
    layouts: list[Layout],
    norms: bool,
) -> Matrices:
    K, backend = _term("K", model.K, labels, options, comm)
    K = _split_like(K, layouts)
    terms = {"C": RowMatrix(K.layout, sp.csr_array(K.local.shape))}
    for name, given in (("M", model.M), ("C", model.C)):
        if given is not None:
            terms[name] = _split_like(_term(name, given, labels, options, comm)[0], [K.layout])
        if (n := terms[name].layout.n) != K.layout.n:
            raise InputError(f"{name} has order {n}, but K has order {K.layout.n}")
    if not comm.any(len(terms["M"].data)):
        raise InputError("M is zero, so the model is of first order: pass −K, with mass=C")
    second = (FirstOrder if norms else FirstOrder.scaled)(terms["M"], terms["C"], K, model.change)
    vectors = options.near_null
    options = replace(
        options,
        backend="slepc" if backend == "slepc" else options.backend,
        block_size=2 * options.block_size,
        near_null=None if vectors is None else np.kron(vectors, np.eye(2)),
    )
    A, E = second.pencil()
    A, backend = select.distribute(A, options, comm)
    return Matrices(A, E, None, backend, options, second)


def _term(
    name: str, given: Any, labels: Labels | None, options: Options, comm: Comm
) -> tuple[RowMatrix, str]:
    """M, C or K, in the order of the `labels`."""
    if select.kind(given) == "a matrix" and not isinstance(given, RowMatrix):
        with comm.together():
            given = as_sparse(in_order(given, labels, name), name)
    plain = replace(options, complex_perturbation=False, near_null=None)
    matrix, backend = select.distribute(given, plain, comm)
    if isinstance(matrix, MatrixFree):
        raise InputError(f"{name} must have entries; pass the sparse matrix, not an operator")
    return matrix, backend


def _split_like(A: RowMatrix, layouts: list[Layout]) -> RowMatrix:
    layout = next((other for other in layouts if other.n == A.layout.n), A.layout)
    if layout == A.layout:
        return A
    if isinstance(A, MatrixFree):
        raise InputError("its rows are split over the ranks in another way than the first member's")
    return RowMatrix.from_entries(layout, A.row_indices(), A.local.indices, A.data)


def _equal(A: RowMatrix | None, B: RowMatrix | None) -> bool:
    if A is None or B is None or isinstance(A, MatrixFree) or isinstance(B, MatrixFree):
        return A is B
    return A.layout == B.layout and not A.layout.comm.any((A.local != B.local).nnz)
