"""What all refusals share: their wording, and the eigenvalues that are no ground for one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...linalg import EPS
from ...problem.structures.base import Structure
from ...spectrum.neutral import Neutral

SHOWN_ROWS = 8
# Rounding changes A by about this share of its norm, and an eigenvector by that over its gap.
ROUNDING = 64 * EPS


@dataclass(frozen=True)
class Refusal:
    """Names rows by their `labels`, if there are any, and eigenvalues in the user's `unit`.

    The rows of a second-order model are named as those of M, C and K.
    """

    structure: Structure
    labels: Sequence[str] | None
    unit: float
    neutral: Neutral = Neutral()

    @property
    def is_second_order(self) -> bool:
        return self.structure.map.period == 2

    def error(self, cause: str) -> InputError:
        subject = "model" if self.is_second_order else "matrix"
        name = self.structure.name
        return InputError(f"the structure {name!r} cannot stabilize this {subject}: {cause}")

    def is_exempt(self, value: complex, count: int) -> bool:
        """Whether so many eigenvalues at this value may all be neutral."""
        return count <= self.neutral.count and bool(self.neutral.among(self._at(value, 1)).all())

    def advice(self, value: complex, count: int) -> str:
        """A remark on the option that would exempt them, if it would."""
        return self.neutral.advice(self._at(value, count), np.full(count, np.inf))

    def rows(self, first: Sequence[int], count: int = 0, kind: str = "row") -> str:
        """`first` holds at least the first `SHOWN_ROWS` of `count` indices, by default of all."""
        period = self.structure.map.period
        own = list(dict.fromkeys(k // period for k in first))
        shown, count = own[:SHOWN_ROWS], max(count // period, len(own))
        text = ", ".join(map(self._name, shown))
        text += f" and {count - len(shown)} more" if count > len(shown) else ""
        return f"{kind}{'s' * (count > 1)} {text}" + ("" if self.labels else " (counting from 0)")

    def diagonal_entry(self, row: int, term: str = "C") -> str:
        """In a second-order model it is that of `term`."""
        name = self._name(row // self.structure.map.period)
        if self.labels:
            return f"{term}: " * self.is_second_order + f"{name} ← {name}"
        return f"{term if self.is_second_order else 'A'}[{name}, {name}]"

    def whole_diagonal(self, term: str = "C") -> str:
        which = f" of {term}, if change names {term}" * self.is_second_order
        return f'the structure "pattern+diagonal" frees the whole diagonal{which}'

    def value(self, z: complex) -> str:
        z = self.unit * complex(z.real if abs(z.real) > ROUNDING else 0, z.imag)
        if abs(z.imag) <= max(1e-9 * abs(z), ROUNDING * self.unit):
            return f"{z.real:.4g}"
        if self.structure.dtype.kind == "c":
            return f"{z.real:.4g}{z.imag:+.4g}i"
        return f"{z.real:.4g} ± {abs(z.imag):.4g}i"

    def _name(self, row: int) -> str:
        name = self.labels[row] if self.labels else str(row)
        return name if name.isprintable() else repr(name)

    def _at(self, value: complex, count: int) -> np.ndarray:
        return np.full(count, self.neutral.centre + abs(value - self.neutral.centre))
