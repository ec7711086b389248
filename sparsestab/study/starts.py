"""The results from which the next cases of a sweep start."""

import math

from ..api.result import Result
from .plan import Case


class Starts:
    """Each group of ranks keeps its own, in memory.

    Cases run as an odometer counts, so the neighbour of a case is the last one in which the same
    wheel or a slower one moved. One result for each wheel is therefore enough.
    """

    def __init__(self) -> None:
        self._model: tuple[str, int] | None = None
        self._kept: dict[tuple[str, int], tuple[Case, Result]] = {}

    def nearest(self, case: Case, n: int) -> tuple[str, Result] | tuple[None, None]:
        """The key and the result of the kept case that is fewest steps away."""
        if self._model != (case.name, n):
            self._model, self._kept = (case.name, n), {}
        kept = [pair for (series, _), pair in self._kept.items() if series == case.series]
        if not (kept and case.place):
            return None, None
        other, result = min(kept, key=lambda pair: math.dist(pair[0].place, case.place))
        return other.key, result

    def keep(self, case: Case, result: Result) -> None:
        if case.place and result.stable and result.distance:
            wheel = max((k for k, step in enumerate(case.place) if step), default=0)
            self._kept[case.series, wheel] = case, result
