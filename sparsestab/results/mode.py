"""One of the answers of `modes`."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..linalg.layout import Layout


@dataclass(frozen=True, eq=False, repr=False)
class Mode:
    """An eigenvalue with its vectors. For a real model it stands for its conjugate too.

    Under MPI the vectors hold this rank's rows, and both methods are collective.

    Attributes
    ----------
    eigenvalue, frequency, damping
        λ, |Im λ| in radians for each unit of time, and the ratio −Re λ/|λ|. In the disc the last
        two are those of log λ, for each step.
    stable
        Whether it lies in the stable region.
    right, left
        y and x, with ‖y‖ = 1 and x*Ey = 1. For a second-order model they have its n unknowns, and
        x*(2λM + C)y = 1.
    participation
        |x̄ᵢ(Ey)ᵢ|, scaled to the sum 1. An unknown of a second-order model has its velocity's too.
    condition
        ‖x‖·‖y‖, which bounds the change of λ for each unit of ‖Δ‖₂, to first order.
    multiplicity
        The number of eigenvalues in its cluster. Above 1, no single pair of vectors means much, so
        `participation`, `condition` and `sensitivity` are the whole cluster's. `message` says so.
    labels, member
        The names of the unknowns, and the key of its member in a `Family`; or None.
    """

    eigenvalue: complex
    frequency: float
    damping: float
    stable: bool
    right: np.ndarray
    left: np.ndarray
    participation: np.ndarray
    condition: float
    multiplicity: int
    message: str
    _layout: Layout
    _sensitivity: Callable[[Any], Any]
    labels: tuple[str, ...] | None = None
    member: Any = None

    def main_states(self, count: int = 3) -> list[tuple[Any, float]]:
        """The label, or else the index, and the share of the unknowns that take part most."""
        with self._layout.comm.together():
            if not isinstance(count, numbers.Integral) or count < 1:
                raise InputError(f"count must be a positive integer, not {count!r}")
        found = largest_shares(self._layout, self.participation, count)
        return [(self.labels[index] if self.labels else index, share) for index, share in found]

    def sensitivity(self, structure: Any = "pattern") -> Any:
        """The gradient of its instability with respect to a structure's unknowns.

        That is Re λ, or |λ| in the disc, or with `damping` the distance outside the sector; for a
        cluster, that of the mean. It is shaped like Δ, K or p, and a repair moves against it.
        """
        return self._sensitivity(structure)

    def __repr__(self) -> str:
        extras = "" if self.multiplicity == 1 else f", multiplicity={self.multiplicity}"
        extras += "" if self.member is None else f", member={self.member!r}"
        return (
            f"Mode(eigenvalue={self.eigenvalue:.6g}, frequency={self.frequency:.6g}, "
            f"damping={self.damping:.4g}{extras})"
        )


def largest_shares(layout: Layout, shares: np.ndarray, count: int) -> list[tuple[int, float]]:
    """Their global indices and values, the largest first, without zeros."""
    own = np.argsort(-shares, kind="stable")[:count]
    parts = layout.comm.allgather([(layout.start + int(i), float(shares[i])) for i in own])
    entries = [entry for part in parts for entry in part if entry[1]]
    return sorted(entries, key=lambda entry: (-entry[1], entry[0]))[:count]
