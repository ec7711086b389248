"""The answer of `stabilize`."""

import numbers
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.comm import SERIAL
from ..linalg.lowrank import LowRank
from ..linalg.rowmatrix import RowMatrix
from ..models.family import Family, like
from ..models.second_order import SecondOrder
from ..problem.first_order import FirstOrder
from ..problem.regions import Region, region_of
from ..results.changes import Bound, Change
from ..results.criteria import measures
from ..results.history import Step
from ..results.margins import Margins
from ..results.report import Report, keyed
from ..results.storage.results import read_result, save_result
from ..results.terms import DENSE_LIMIT, Term, check_dense_size, require_entries
from ..runtime.agreement import agree
from .questions import CHECK_OPTIONS, margins_of

__all__ = ["DENSE_LIMIT", "Result", "check_dense_size", "load_result"]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A perturbation Δ = Π(U S V*), and what a fresh search found for A + Δ.

    With weights or `Parameters`, Δ is held by its entries alone, and the factors are empty.
    For a `Family` they are those of its first member, and for a `SecondOrder` those of the first
    matrix that `change` names. Under MPI, `U` and `V` hold this rank's rows, and every method is
    collective.

    Attributes
    ----------
    distance, lower_bound
        The norm that was minimised: ‖Δ‖_F, ‖W∘Δ‖_F, ‖K‖_F or ‖p‖₂; and a number that it cannot be
        below for any stabilizing Δ of this structure.
    parameters, parameter_names
        The gain K of `Feedback` or the vector p of `Parameters`, whole on every rank; else None.
        The names are the keys of a dictionary given to `Parameters`.
    active_bounds
        The name, the side and the value of each parameter or gain that lies at a bound.
    weights
        None, "relative" or "matrix".
    abscissa
        The largest real part of an eigenvalue of A + Δ.
    stable
        Whether the search found A + Δ stable, with the stability radius if one was asked for. If
        it could not decide, `after.stable` is None.
    stability_radius
        The radius that was confirmed on the whole matrix, or else the best that was reached. None
        unless one was asked for.
    growth, suggested_radius
        The peak transient growth that the moved modes cause, and where that makes the answer
        fragile, a value for the option `stability_radius`. Else None.
    converged
        Whether the method met its stopping rule. `message` says how the run ended.
    finished
        False if a signal or a budget cut the run short. Such a run can be resumed.
    condition
        cond(T) of the subspace method's certificate, or None.
    robustness
        An estimate of the 2-norm of a further change that the moved eigenvalues can bear and stay
        stable. None if the answer is not stable, or nothing was moved.
    before, after
        The searches of A and of A + Δ.
    history, counts, seconds
        The accepted steps, the numbers of factorisations and solves, and the time taken.
    fingerprint
        A digest of A, and of the mass matrix if there is one.
    labels
        The names of the unknowns, or None.
    members, limiting
        For a `Family`, each member's own result, in a dictionary or a tuple; and the keys of those
        that keep Δ from being smaller, or that are not stable.
    change
        For a `SecondOrder`, the matrices that were free to change: "C", "K" or "CK". Else None.
    """

    distance: float
    abscissa: float
    stable: bool
    converged: bool
    finished: bool
    message: str
    U: np.ndarray
    S: np.ndarray
    V: np.ndarray
    lower_bound: float
    condition: float | None
    before: Report
    after: Report
    history: tuple[Step, ...]
    counts: dict[str, int]
    seconds: float
    structure: str
    method: str
    backend: str
    solver: str
    ranks: int
    options: dict[str, Any]
    fingerprint: str
    # A without stored zeros, and Δ's entries if the structure is sparse. Otherwise Δ = U S V*.
    # `_mass` is E, or None for I.
    _matrix: RowMatrix
    _entries: RowMatrix | None
    robustness: float | None = None
    labels: tuple[str, ...] | None = None
    _mass: RowMatrix | None = None
    parameters: np.ndarray | None = None
    parameter_names: tuple[str, ...] | None = None
    weights: str | None = None
    active_bounds: tuple[Bound, ...] = ()
    stability_radius: float | None = None
    growth: float | None = None
    suggested_radius: float | None = None
    members: "dict[Any, Result] | tuple[Result, ...]" = ()
    limiting: tuple[Any, ...] = ()
    change: str | None = None
    # In a model of second order `_mass` is M, and this is whichever of C and K `_matrix` is not.
    _other: Term | None = None
    # If one SecondOrder was given for all members, the names of its matrices that were families.
    _families: str | None = None
    # The method's own factors, in the unit of `distance`, unless U S V* or `parameters` are them.
    _factors: LowRank | None = None
    # Where the subspace method stopped: X, M and Y of the group, and the state, with μ over ‖Δ‖².
    _group: LowRank | None = None
    _state: dict[str, float] = field(default_factory=dict)

    @property
    def n(self) -> int:
        """The order of A, or of M; for a `Family`, the largest."""
        return max((x.n for _, x in self.named_members), default=self._matrix.layout.n)

    @property
    def named_members(self) -> "list[tuple[Any, Result]]":
        """The key and the result of each member. The keys of a list are 0, 1, …"""
        return keyed(self.members)

    @property
    def rank(self) -> int:
        """The rank of U S V*. Its projection on a sparse structure usually has a higher one."""
        return min(self.S.shape)

    @property
    def eigenvalues_before(self) -> np.ndarray:
        """The eigenvalues of A that were computed, outermost first."""
        return self.before.computed

    @property
    def eigenvalues_after(self) -> np.ndarray:
        """The eigenvalues of A + Δ that were computed, outermost first."""
        return self.after.computed

    def operator(self) -> Any:
        """A + Δ and its adjoint, never formed. Under MPI it maps this rank's rows to themselves.

        It is a ``LinearOperator``, or a `Family` or a `SecondOrder` of them.
        """
        return self._as_given(Term.operator)

    def perturbation(self) -> Any:
        """Δ, in the form of `to_matrix`.

        For a `SecondOrder` it is a dictionary with the keys "C", "K" or both. Where one K or p
        serves the members of a `Family`, it is the `Family` of the changes that they get.
        """
        if self.members and self.parameters is not None:
            return self._family(Result.perturbation)
        changes = {
            name: term.perturbation(self._is_hermitian) for name, term in self._terms.items()
        }
        return changes if self.change else changes["A"]

    def to_matrix(self) -> Any:
        """A + Δ, or a `Family` of these; under MPI, this rank's rows.

        It is sparse if the structure is, or if Δ = 0. Otherwise it is a dense array, and n > 5000
        raises `InputError`; `operator` serves at any n.
        """
        if self.change:
            raise InputError("a model of second order is three matrices; to_model() gives them")
        return self.to_model()

    def to_model(self) -> Any:
        """The changed model, of the kind that was given: a matrix, `Family` or `SecondOrder`.

        Its matrices are as in `to_matrix`.
        """
        return self._as_given(lambda term: term.changed(self._is_hermitian))

    def largest_changes(self, count: int = 10) -> list[Change]:
        """The entries that change most, largest first. No n×n array is formed.

        Where one Δ serves a `Family`, the old values are those of its first member.
        """
        with self._matrix.layout.comm.together():
            if not isinstance(count, numbers.Integral) or count < 1:
                raise InputError(f"count must be a positive integer, not {count!r}")
        if self.members and self.parameters is not None:
            changes = [
                change.named(f"{change.name} in member {key!r}")
                for key, member in self.named_members
                for change in member.largest_changes(count)
            ]
        else:
            changes = [
                change.labelled(self.labels, name)
                for name, term in self._terms.items()
                for change in term.largest_changes(count)
            ]
        return sorted(changes, key=lambda entry: (-abs(entry.change), entry[:2]))[:count]

    def margins(self, **options: Any) -> Margins:
        """The stability radius and the transient growth of the changed model, as by `margins`.

        The region and the search's options are those of the run, unless `options` replace them.
        """
        results = [result for _, result in self.named_members] or [self]
        pencils = [result._first_order() for result in results]
        matrices, changes = zip(*(x._terms["A"].merged() for x in pencils), strict=True)
        masses = [pencil._mass for pencil in pencils]
        A, E = (self._like(each) if self.members else each[0] for each in (matrices, masses))
        kept = {name: self.options[name] for name in CHECK_OPTIONS if name in self.options}
        kept["block_size"] = kept.get("block_size", 1) * (2 if self.change else 1)
        if self._matrix.layout.comm is SERIAL and kept.get("backend") == "slepc":
            kept["backend"] = "auto"  # It was loaded, perhaps where there is no PETSc.
        call = agree("margins", A, E, None, None, kept | options, CHECK_OPTIONS)
        return margins_of(call, changes)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a folder that `load_result`, or NumPy alone, can read.

        Without `overwrite`, nothing is replaced but an unfinished result for the same matrix.
        """
        for _, result in self.named_members or [(None, self)]:
            require_entries(result._matrix, "saving")
        save_result(self, folder, overwrite)

    def __repr__(self) -> str:
        unfinished = "" if self.finished else ", finished=False"
        ends = {
            "abscissa": self.abscissa,
            "radius": self.after.radius,
            "damping": self.after.damping,
        }
        shown = ", ".join(f"{name}={ends[name]:.6g}" for name in measures(self.options))
        return (
            f"Result(stable={self.stable}, distance={self.distance:.6g}, rank={self.rank}, "
            f"{shown}, n={self.n}, structure={self.structure!r}, "
            f"method={self.method!r}, converged={self.converged}{unfinished})"
        )

    def _family(self, part: "Callable[[Result], Any]") -> Family:
        return self._like([part(member) for _, member in self.named_members])

    def _like(self, values: Sequence[Any]) -> Family:
        return like(Family(self.members), values)

    def _as_given(self, form: Callable[[Term], Any]) -> Any:
        if self.members and self._families is None:
            return self._family(lambda member: member._as_given(form))
        if not self.change:
            return form(self._terms["A"])
        differing = self._families or ""
        if self.members and self.parameters is not None:
            differing += self.change

        def matrix(name: str) -> Any:
            if name in differing:
                return self._family(lambda member: form(member._all_terms[name]))
            return form(self._all_terms[name])

        return SecondOrder(matrix("M"), matrix("C"), matrix("K"), self.change)

    def _first_order(self) -> "Result":
        """The same answer for the pencil with the unknowns x₀, x₀′, x₁, x₁′, …"""
        if not self.change:
            return self
        M, C, K = (self._all_terms[name].old for name in "MCK")
        form = FirstOrder(M, C, K, self.change)
        A, E = form.pencil()
        Delta = form.placed({name: term.delta for name, term in self._terms.items()})
        fields: dict[str, Any] = dict.fromkeys(
            ("change", "labels", "_other", "_families", "_factors", "_group")
        )
        fields |= term_fields(Term(A, Delta)) | {"structure": f"{self.structure} in {self.change}"}
        return replace(self, **fields, _mass=E, members=())

    @property
    def _terms(self) -> dict[str, Term]:
        """The matrices that were free to change, by name."""
        terms = self._all_terms
        return {name: terms[name] for name in self.change or "A"}

    @property
    def _all_terms(self) -> dict[str, Term]:
        first = Term(self._matrix, self._delta)
        if self.change is None or self._mass is None or self._other is None:
            return {"A": first}
        C, K = (self._other, first) if self.change == "K" else (first, self._other)
        return {"M": Term.unchanged(self._mass), "C": C, "K": K}

    @property
    def _is_hermitian(self) -> bool:
        return self.structure == "symmetric"

    @property
    def _delta(self) -> RowMatrix | LowRank:
        if self._entries is not None:
            return self._entries
        return LowRank(self._matrix.layout, self.U, self.S, self.V)

    @property
    def _region(self) -> Region:
        options = self.options
        return region_of(
            self.after.delta, options.get("region", "half-plane"), options.get("damping")
        )

    @property
    def _dtype(self) -> np.dtype:
        return np.result_type(*(term.dtype for term in self._all_terms.values()))


def term_fields(term: Term, shown: LowRank | None = None) -> dict[str, Any]:
    """The fields of a `Result` that hold its first matrix. `shown` may go with entries."""
    old, Delta = term
    entries = Delta if isinstance(Delta, RowMatrix) else None
    Z = Delta if isinstance(Delta, LowRank) else shown or LowRank.zero(old.layout, term.dtype)
    return {"_matrix": old, "_entries": entries, "U": Z.U, "S": Z.S, "V": Z.V}


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a folder that `Result.save` or ``--out`` wrote, on any number of ranks.

    The whole result is loaded into this process. A folder that is damaged, or was written in a
    newer format, raises `InputError`.
    """
    return read_result(folder, Result)
