"""What may change, from the names that a command or a study gives."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.layout import Layout
from ..models.family import Family, naming
from ..models.given import Feedback, Parameters
from ..models.second_order import CHANGES
from ..problem.structures.measures import RELATIVE
from .companions import MEMBER, Companions

# No bound, one number for all, a number for each parameter, or the name of a matrix.
Limit = None | float | tuple[Any, ...] | str
_Readers = Mapping[str, tuple[Companions, Layout]]


@dataclass(frozen=True)
class Choice:
    """Each name is one that `Companions` reads.

    `feedback` or `parameters` take the place of `structure`, and else a `mask` does; beside
    feedback, it marks the entries of K. One K must serve for B times each of `gain_factors`.
    """

    structure: str = "unstructured"
    mask: str | None = None
    feedback: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    weights: str | None = None
    bounds: tuple[Limit, ...] = ()
    gain_factors: tuple[float, ...] = ()
    change: str | None = None

    def __post_init__(self) -> None:
        if len(self.feedback) > 2:
            raise InputError(f"feedback takes B, or B and C, but not {', '.join(self.feedback)}")
        require_distinct(self.parameters, "the parameter")
        require_distinct([f"{factor:g}" for factor in self.gain_factors], "the gain factor")
        if self.mask and self.parameters:
            raise InputError("a mask does not go with parameters; leave out those that are fixed")
        if self.bounds and not (self.feedback or self.parameters):
            raise InputError("bounds need feedback or parameters; for entries, see --keep-signs")
        if self.gain_factors and not self.feedback:
            raise InputError("gain factors multiply B, and so need feedback")
        if not all(factor and math.isfinite(factor) for factor in self.gain_factors):
            raise InputError("a gain factor must be finite and not zero")
        if self.change not in (None, *CHANGES):
            raise InputError(f"change must be one of {', '.join(CHANGES)}, not {self.change!r}")
        for role, name in self._shared().items():
            if MEMBER in name:
                raise InputError(
                    f"all members have the same {role}, so {name} cannot hold {MEMBER}"
                )

    @property
    def name(self) -> str:
        """That of the structure, as a result has it."""
        given = [key for key in ("mask", "feedback", "parameters") if getattr(self, key)]
        return [self.structure, *given][-1]

    def inputs(self) -> dict[str, str]:
        """The names of the matrices, by their roles."""
        lists = {"feedback": self.feedback, "parameters": self.parameters}
        own = {f"{key} {k}": x for key, names in lists.items() for k, x in enumerate(names, 1)}
        return own | self._shared()

    def gain_names(self, members: Iterable[str]) -> dict[str, str]:
        """A name for each member with each gain factor, and that member."""
        if not self.gain_factors:
            return {member: member for member in members}
        pairs = ((member, factor) for member in members for factor in self.gain_factors)
        return {f"{x} with " * bool(x) + f"{factor:g}B": x for x, factor in pairs}

    def load(self, readers: _Readers) -> dict[str, Any]:
        """The `structure` and the `weights` of `stabilize`. Collective."""
        reader, layout = next(iter(readers.values()))
        structure: Any = self.structure
        bounds = tuple(self._limit(limit, reader) for limit in self.bounds) or None
        if self.parameters:
            matrices = {name: _each(readers, name, "a parameter") for name in self.parameters}
            structure = Parameters(matrices, bounds=bounds)
        elif self.feedback:
            B, *C = (_each(readers, name, "BC"[k], k) for k, name in enumerate(self.feedback))
            if self.gain_factors:
                factors = zip(readers, self.gain_factors * len(readers), strict=False)
                B = Family({x: _times(B[x] if isinstance(B, Family) else B, f) for x, f in factors})
            mask = reader.whole(self.mask, "the mask") if self.mask else None
            structure = Feedback(B, *C, mask=mask, bounds=bounds)
        elif self.mask is not None:
            structure = reader.square(self.mask, "the mask", layout)
        weights: Any = self.weights
        if weights not in (None, RELATIVE):
            weights = reader.square(weights, "the matrix of weights", layout)
        return {"structure": structure, "weights": weights}

    def _shared(self) -> dict[str, str]:
        names = {"mask": self.mask, "weights": None if self.weights == RELATIVE else self.weights}
        limits = dict(zip(("lower bound", "upper bound"), self.bounds, strict=False))
        return {role: x for role, x in (names | limits).items() if isinstance(x, str)}

    def _limit(self, limit: Limit, reader: Companions) -> Any:
        if not isinstance(limit, str):
            return limit
        values = reader.whole(limit, "a bound").toarray()
        return np.ravel(values) if self.parameters and 1 in values.shape else values


def require_distinct(names: Sequence[str], what: str) -> None:
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{what} {twice} is given twice")


def _each(readers: _Readers, name: str, what: str, axis: int | None = None) -> Any:
    """A Family, or the one matrix that all members share. `axis` is the one that has length n."""
    matrices = {}
    for member, (reader, layout) in readers.items():
        with naming(reader.member or None):
            matrices[member] = reader.whole(name, what, None if axis is None else (axis, layout.n))
    first, *others = matrices.values()
    return first if all(other is first for other in others) else Family(matrices)


def _times(B: Any, factor: float) -> Any:
    scaled = factor * B
    scaled.labels = B.labels
    return scaled
