"""Limits on single unknowns: the ranges of gains and parameters, and signs that are kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .pattern import Pattern


@dataclass(frozen=True, eq=False)
class Bounds:
    """`low` ≤ Θ ≤ `high` on the support. `given` holds both in the user's units, if any are."""

    low: np.ndarray
    high: np.ndarray
    given: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def keeping_signs(cls, space: Pattern, olds: Sequence[np.ndarray], diagonal: bool) -> "Bounds":
        """No entry of any of the `olds` crosses zero, and a zero stays zero.

        The `diagonal` keeps its signs too, or else has no bounds.
        """
        old, bounded = np.array(olds), diagonal | ~space.on_diagonal
        low = np.where(bounded & (old >= 0), -old, -np.inf).max(axis=0)
        high = np.where(bounded & (old <= 0), old, -np.inf).max(axis=0)
        return cls(space.largest(low), -space.largest(high))

    @property
    def pinned(self) -> np.ndarray:
        return self.low == self.high

    def clipped(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest values within the bounds, and −1 or 1 where one is held from below or above.

        A value that lies exactly on a bound is free, so that a method can start from there.
        """
        held = (values > self.high).astype(np.int8) - (values < self.low)
        held[self.pinned] = -1
        return values.clip(self.low, self.high), held

    def in_given_units(self, values: np.ndarray, unit: float) -> np.ndarray:
        """`unit`·values, with no rounding across a bound or away from one."""
        assert self.given is not None
        low, high = self.given
        inside = (unit * values).clip(low, high)
        return np.where(values <= self.low, low, np.where(values >= self.high, high, inside))
