"""The imaginary axis or the unit circle, with its arc length from the real axis as a place."""

from dataclasses import dataclass

import numpy as np

from ..problem.regions import Disc, HalfPlane, Region


@dataclass(frozen=True)
class Boundary:
    """Where solutions neither grow nor decay. `radius` is the circle's, or 0 for the axis."""

    radius: float

    @classmethod
    def of(cls, region: Region, rate: float) -> "Boundary":
        """For eigenvalues in units of `rate`. The margin and the damping ratio do not enter."""
        return cls(1 / rate if region.inradius < np.inf else 0.0)

    @property
    def inside(self) -> Region:
        return Disc(self.radius) if self.radius else HalfPlane(0.0)

    def points(self, places: np.ndarray | float, offsets: np.ndarray | float = 0.0) -> np.ndarray:
        """The points that lie `offsets` outside these places."""
        if self.radius:
            return (self.radius + offsets) * np.exp(1j * np.asarray(places) / self.radius)
        return offsets + 1j * np.asarray(places)

    def places(self, points: np.ndarray | complex) -> np.ndarray:
        """The place nearest to each point."""
        return self.radius * np.angle(points) if self.radius else np.imag(points)

    def offset(self, point: complex) -> float:
        """How far outside it lies."""
        return self.inside.worst(np.array([point]))
