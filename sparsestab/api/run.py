"""The problems that one call of `stabilize` poses, one for each member."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError
from ..io._labels import informative, matching
from ..linalg.rowmatrix import RowMatrix
from ..methods.context import Start
from ..methods.solve import Answer, solve
from ..models.family import naming
from ..models.structures import build_all, families_in
from ..problem.pencil import Pencil
from ..problem.problem import Problem
from ..problem.structures.base import Structure
from ..problem.structures.measures import Weights
from ..results import storage
from ..runtime.agreement import Call
from ..runtime.monitor import Monitor, Saved
from ..runtime.setup import Setup, once_each
from ..spectrum.spectrum import DENSE_LIMIT, Finding

log = logging.getLogger("sparsestab")

# A resumed run may change these; the others define the problem and its path.
FREE_ON_RESUME = (
    *("backend", "solver", "max_unstable", "max_discs", "block_size", "near_null"),
    *("max_time", "max_iterations"),
)


@dataclass(frozen=True, eq=False)
class Run:
    """`twins` has, for each member, the first one that poses the very same problem."""

    call: Call
    setups: tuple[Setup, ...]
    problems: tuple[Problem, ...]
    weights: Weights
    twins: tuple[int, ...]

    @classmethod
    def of(cls, call: Call, setups: tuple[Setup, ...], structure: Any, weights: Any) -> "Run":
        first = setups[0]
        spaces, weights = build_all(structure, weights, setups, first.unit, first.options)
        if spaces[0].given_values(spaces[0].zero()) is None:
            _require_one_order(setups)
        problems = tuple(
            Problem(Pencil.of(space.A, setup.E), setup.spectrum.region, space)
            for setup, space in zip(setups, spaces, strict=True)
        )
        differs = bool(families_in(structure))
        posed = [(x.spectrum, x.labels, k * differs) for k, x in enumerate(setups)]
        return cls(call, setups, problems, weights, tuple(map(posed.index, posed)))

    @property
    def structure(self) -> Structure:
        """The first member's. All have the same name, factors and norm."""
        return self.problems[0].structure

    @property
    def norm_unit(self) -> float:
        """The user's distance for a change of norm 1."""
        return self.structure.unit * self.setups[0].unit

    @property
    def method(self) -> str:
        return "ode" if self.call.options.method == "ode" else "subspace"

    @property
    def kind_of_weights(self) -> str | None:
        return "matrix" if isinstance(self.weights, RowMatrix) else self.weights

    def searched(self) -> tuple[Finding, ...]:
        """The search of each member's A."""
        return once_each(self.setups, lambda k: _searched(self.setups[k], self.problems[k]))

    def solved(
        self,
        befores: Sequence[Finding],
        monitor: Monitor,
        saved: Saved | None,
        start: Start | None,
    ) -> Answer:
        """The method sees each problem once, and its answer then has an item for every member."""
        distinct = sorted(set(self.twins))
        places = [distinct.index(k) for k in self.twins]
        problems, befores = [self.problems[k] for k in distinct], [befores[k] for k in distinct]
        spectra = [self.setups[k].spectrum for k in distinct]
        if start is not None and start.pairs:
            pairs, values = zip(*((start.pairs[k], start.values[k]) for k in distinct), strict=True)
            start = replace(start, pairs=pairs, values=values)
        answer = solve(problems, spectra, befores, self.setups[0].options, monitor, saved, start)
        spread: dict[str, Any] = {
            name: tuple(items[k] for k in places)
            for name in ("changes", "findings", "pairs", "radii")
            if (items := getattr(answer, name))
        }
        limiting = tuple(k for k, place in enumerate(places) if place in answer.limiting)
        return replace(answer, **spread, limiting=limiting)

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with the run that resumes it."""
        options, weights = self.call.options.to_json(), self.weights
        identity = {name: x for name, x in options.items() if name not in FREE_ON_RESUME}
        identity |= {"structure": self.structure.name, "method": self.method}
        if weights is not None:
            identity["weights"] = (
                weights if isinstance(weights, str) else storage.fingerprint(weights)
            )
        for setup, problem in zip(self.setups, self.problems, strict=True):
            space = problem.structure
            matrices = {"matrix": setup.original, "mass": setup.mass, "support": space.definition}
            own = {k: storage.fingerprint(x) for k, x in matrices.items() if x is not None}
            own |= {"the structure's matrices": space.checksum} if space.checksum else {}
            own |= {} if setup.second is None else {"change": setup.second.change}
            whose = "" if setup.key is None else f" of member {setup.key}"
            identity |= {name + whose: value for name, value in own.items()}
        return identity


def _searched(setup: Setup, problem: Problem) -> Finding:
    if problem.layout.comm.rank == 0:
        name = "A" if setup.key is None else f"member {setup.key!r}"
        log.info("searching the spectrum of %s (n = %d)", name, setup.order)
    with naming(setup.key):
        finding = setup.spectrum.search(problem.pencil, vectors=True, pin=False)
        if finding.crowded:
            raise InputError(
                f"too many unstable eigenvalues for a sparse method: {finding.report.message}. The "
                f"limit is max_unstable = {setup.options.max_unstable} where n > {DENSE_LIMIT}. If "
                "the model is −A, or A minus a multiple of I (--shift), pass that; or raise the "
                "limit"
            )
    return finding


def _require_one_order(setups: tuple[Setup, ...]) -> None:
    """One Δ changes the same entries of all members, so these must mean the same."""
    labelled = [(x.key, labels) for x in setups if (labels := informative(x.labels))]
    for key, labels in labelled[1:]:
        first, wanted = labelled[0]
        if labels != wanted and (order := matching(wanted, labels)) and order != sorted(order):
            k = next(k for k, place in enumerate(order) if place != k)
            raise InputError(
                f"one change serves all members, but unknown {k} is {wanted[k]!r} in member "
                f"{first!r} and {labels[k]!r} in member {key!r}; put them in one order"
            )
