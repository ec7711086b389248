"""The answer of `margins`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..linalg.comm import SERIAL, Comm
from .report import Report


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """How large a further change a model bears, and how far its solutions grow before they decay.

    Attributes
    ----------
    stability_radius, frequency
        The least 2-norm of a complex change that puts an eigenvalue on the imaginary axis or the
        unit circle; and where it does, in radians for each unit of time or for each step.
    growth, time
        The peak of ‖exp(tA)‖₂ or ‖Aᵗ‖₂, in the norm of the mass matrix where that is definite; and
        when it is attained. An unstable model has the radius 0 and an infinite growth.
    stable
        Whether all eigenvalues lie strictly inside the axis or the circle, or None if undecided.
    radius_is_bound, growth_is_bound
        Whether the true radius may be smaller, and the true growth larger. `message` says so too.
    times, curve
        The norm against time. Above order 120 it is that of the few solutions which grow most, and
        so may be too low away from its peak.
    report
        The search of the spectrum.
    members
        For a `Family`, each member's margins by its key. The figures above are then the worst.
    """

    stability_radius: float
    frequency: float
    growth: float
    time: float
    stable: bool | None
    radius_is_bound: bool
    growth_is_bound: bool
    message: str
    times: np.ndarray
    curve: np.ndarray
    report: Report | None = None
    members: "dict[Any, Margins] | None" = None
    _comm: Comm = SERIAL

    @classmethod
    def of_family(cls, members: Mapping[Any, "Margins"]) -> "Margins":
        """The least radius and the largest growth, which may be those of different members."""
        weakest = min(members, key=lambda key: members[key].stability_radius)
        largest = max(members, key=lambda key: members[key].growth)
        verdicts, each = [member.stable for member in members.values()], members.values()
        notes = [f"member {key!r}: {x.message}" for key, x in members.items() if x._is_qualified]
        summary = f"member {weakest!r} has the least radius, and {largest!r} the largest growth"
        return replace(
            members[largest],
            stability_radius=members[weakest].stability_radius,
            frequency=members[weakest].frequency,
            stable=False if False in verdicts else None if None in verdicts else True,
            radius_is_bound=any(member.radius_is_bound for member in each),
            growth_is_bound=any(member.growth_is_bound for member in each),
            message="; ".join(notes if False in verdicts else [summary, *notes]),
            members=dict(members),
        )

    def to_json(self) -> dict[str, Any]:
        """The figures as plain values, with None for an infinite one."""
        figures = ("stability_radius", "frequency", "growth", "time")
        plain = {name: x if math.isfinite(x := getattr(self, name)) else None for name in figures}
        for name in ("stable", "radius_is_bound", "growth_is_bound", "message"):
            plain[name] = getattr(self, name)
        members = {str(key): member.to_json() for key, member in (self.members or {}).items()}
        return plain | ({"members": members} if members else {})

    def __repr__(self) -> str:
        return (
            f"Margins(stability_radius{'≤' if self.radius_is_bound else '='}"
            f"{self.stability_radius:.4g}, frequency={self.frequency:.6g}, "
            f"growth{'≥' if self.growth_is_bound else '='}{self.growth:.4g}, time={self.time:.4g})"
        )

    @property
    def _is_qualified(self) -> bool:
        return not self.stable or self.radius_is_bound or self.growth_is_bound
