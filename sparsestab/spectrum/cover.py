"""The part of a rectangle that no probe has cleared yet, as a set of boxes."""

from dataclasses import dataclass

import numpy as np

from ..problem.regions import HalfPlane, Rectangle, Region
from .probe import Probe

# A box on the edge of a cleared region is split down to this share of the probe's resolution.
RESOLUTION = 1 / 24
MAX_BOXES = 6000
MAX_SPLITS = 150
_SAMPLES = np.array([(0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)])


@dataclass(frozen=True, eq=False)
class Cover:
    """`boxes` has a row (left, right, bottom, top) for each uncleared box.

    Only their points outside `region` need clearing.
    """

    boxes: np.ndarray
    region: Region

    @classmethod
    def nothing(cls) -> "Cover":
        return cls(np.zeros((0, 4)), HalfPlane(0.0))

    @classmethod
    def of(cls, rectangle: Rectangle, region: Region, upper_half: bool) -> "Cover":
        """What of the rectangle lies outside the region. A real matrix needs the `upper_half`."""
        left, right, bottom, top = rectangle
        whole = np.array([[left, right, 0.0 if upper_half else bottom, top]])
        return cls(region.outside(whole), region)

    def between(self, inner: float, outer: float) -> "Cover":
        """The part in the square of half-side `outer` about 0, and not in that of `inner`."""
        frame = [[-outer, outer, -outer, outer]]
        if inner:
            frame = [[inner, outer, -outer, outer], [-outer, -inner, -outer, outer]]
            frame += [[-inner, inner, inner, outer], [-inner, inner, -outer, -inner]]
        limits = np.array(frame)[:, None]
        boxes = np.where(
            [True, False] * 2, *(f(self.boxes, limits) for f in (np.maximum, np.minimum))
        )
        boxes = boxes.reshape(-1, 4)
        boxes = boxes[(boxes[:, ::2] <= boxes[:, 1::2]).all(axis=1)]
        return Cover(self.region.outside(boxes), self.region)

    @property
    def done(self) -> bool:
        return not len(self.boxes)

    @property
    def hull(self) -> Rectangle | None:
        if self.done:
            return None
        (left, bottom), (right, top) = self.boxes[:, ::2].min(0), self.boxes[:, 1::2].max(0)
        return float(left), float(right), float(bottom), float(top)

    @property
    def extent(self) -> float:
        """The longer side of a rectangle around all boxes that face right, or all that do not."""
        facing = self._faces_right()
        groups = [boxes for boxes in (self.boxes[facing], self.boxes[~facing]) if len(boxes)]
        return float(max((max(np.ptp(b[:, :2]), np.ptp(b[:, 2:])) for b in groups), default=0))

    @property
    def area(self) -> float:
        """The length instead, if all boxes are flat, as for a Hermitian matrix."""
        widths, heights = (self.boxes[:, 1::2] - self.boxes[:, ::2]).T
        return float(widths @ heights or widths.sum() + heights.sum())

    def outside(self, region: Region) -> "Cover":
        return Cover(region.outside(self.boxes), region)

    def seems_cleared(self, probe: Probe) -> bool:
        """A quick test on sample points, which `without` may still contradict."""
        return bool(probe.clears(self._samples(self.boxes).ravel(), 0.0).all())

    def without(self, probe: Probe) -> "Cover":
        """What is left after the probe, splitting boxes where that may clear some more."""
        boxes, kept = self.boxes, []
        for _ in range(MAX_SPLITS):
            centres, radii = _discs(boxes)
            left = ~probe.clears(centres, radii)
            boxes, centres, radii = boxes[left], centres[left], radii[left]
            if not len(boxes) or len(boxes) > MAX_BOXES:
                break
            hopeful = probe.clears(self._samples(boxes).ravel(), 0.0).reshape(len(boxes), -1)
            coarse = radii > RESOLUTION * probe.resolution(centres)
            split = hopeful.all(axis=1) | (hopeful.any(axis=1) & coarse)
            if probe.shift is not None:
                # Near the shift a box can hold cleared ground between all its sample points.
                split |= (abs(centres - probe.shift) < 2 * radii) & coarse
            split &= radii > 1e-14 * abs(centres)
            kept.append(boxes[~split])
            boxes = self.region.outside(_halves(boxes[split]))
        return Cover(np.vstack([*kept, boxes]), self.region)

    def distance(self, points: np.ndarray) -> np.ndarray:
        """From each point to the nearest uncleared box."""
        return abs(self._nearest(points) - points[:, None]).min(axis=1, initial=np.inf)

    def next_shift(self, real: bool) -> tuple[complex, float]:
        """A place in the lowest uncleared band, and that band's size.

        `real` allows a real shift, which is cheaper, for a band that lies flat on the axis.
        """
        facing = self._faces_right()
        # What lies left of the region is treated as its mirror image.
        boxes = self.boxes[facing] if facing.any() else self.boxes[:, [1, 0, 2, 3]] * [-1, -1, 1, 1]
        boxes = boxes[np.argsort(boxes[:, 2], kind="stable")]
        tops = np.maximum.accumulate(boxes[:, 3])
        breaks = np.flatnonzero(boxes[1:, 2] > tops[:-1])
        band = boxes[: breaks[0] + 1] if len(breaks) else boxes
        (left, bottom), (right, top) = band[:, ::2].min(axis=0), band[:, 1::2].max(axis=0)
        width, height = right - left, top - bottom
        flat = real and bottom == 0 and height < width / 4
        # The spectrum lies to the left, so a shift clears much more to its right than to its left.
        inset = width / 16 if height < width / 4 else min(width, height) / 8
        aim = np.array([complex(left + inset, 0 if flat else (bottom + top) / 2)])
        places = Cover(band, self.region)._nearest(aim)[0]
        place = places[[abs(places - aim).argmin()]]
        place = self._pushed_out(place if facing.any() else -place.conj())
        return complex(place[0]), float(max(width, height) / 8)

    def _faces_right(self) -> np.ndarray:
        return self.region.normal(_discs(self.boxes)[0]).real >= 0

    def _samples(self, boxes: np.ndarray) -> np.ndarray:
        return self._pushed_out(_sample_points(boxes))

    def _pushed_out(self, points: np.ndarray) -> np.ndarray:
        """A box on a curved or slanting boundary has points inside, which need no clearing."""
        return np.where(self.region.excess(points) < 0, self.region.nearest(points), points)

    def _nearest(self, points: np.ndarray) -> np.ndarray:
        left, right, bottom, top = self.boxes.T
        column = points[:, None]
        return np.clip(column.real, left, right) + 1j * np.clip(column.imag, bottom, top)


def _discs(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    left, right, bottom, top = boxes.T
    return (left + right + 1j * (bottom + top)) / 2, np.hypot(right - left, top - bottom) / 2


def _sample_points(boxes: np.ndarray) -> np.ndarray:
    left, right, bottom, top = boxes.T[:, :, None]
    across = (right - left) * _SAMPLES[:, 0] + 1j * (top - bottom) * _SAMPLES[:, 1]
    return (left + right + 1j * (bottom + top) + across) / 2


def _halves(boxes: np.ndarray) -> np.ndarray:
    """Each box cut across its longer side."""
    side = 2 * (boxes[:, 3] - boxes[:, 2] > boxes[:, 1] - boxes[:, 0])
    each = np.arange(len(boxes))
    first, second = boxes.copy(), boxes.copy()
    first[each, side + 1] = second[each, side] = (boxes[each, side] + boxes[each, side + 1]) / 2
    return np.vstack([first, second])
