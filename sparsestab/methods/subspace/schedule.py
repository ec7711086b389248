"""How the penalty on T falls, and the noise that leaves saddles."""

import numpy as np

from ..problem import Problem
from .certificate import Certificate, hermitian

# The first penalty costs about this share of the squared distance; restarts take these in turn.
# A larger one draws T back to I, which is often a poor local minimum.
FIRST_SHARES = (1e-2, 1e-3, 1e-1)
FALL = 6.0
# Once the penalty is below this share of the squared distance, little is left to gain.
SPENT = 5e-4
# Without a cap from the user, the penalty stops falling at this cond(T), or at this multiple of
# the condition that A's own eigenvectors bring.
SOFT_CAP, SOFT_GROWTH = 2500.0, 30.0
# A stage is solved to this share of what its penalty costs, but to no less than the second figure.
ROUGHNESS, TOLERANCE = 0.03, 1e-4
MAX_STAGES = 16


class Schedule:
    """`mu` weighs ‖T‖² + ‖T⁻¹‖² against the squared distance. `thrift` > 1 stops sooner."""

    def __init__(
        self, start: Certificate, share: float, cost: float, cap: float, thrift: float = 1.0
    ) -> None:
        self.thrift, self.effort = thrift, thrift**-0.25
        self.mu = share * cost / (start.penalty + 2 * len(start.T))
        self._limit = cap * 0.999 if cap < np.inf else max(SOFT_CAP, SOFT_GROWTH * start.condition)
        self._stages = 0
        self.tolerance = ROUGHNESS * share

    def lower(self, current: Certificate, cost: float) -> bool:
        """Go to the next stage; False if this was the last."""
        spent = self.mu * (current.penalty + 2 * len(current.T)) <= SPENT * self.thrift * cost
        if spent or current.condition >= self._limit or self._stages == MAX_STAGES:
            return False
        # cond(T) grows at most in proportion, so a last short fall lands near the limit.
        self.mu /= float(np.clip(self._limit / current.condition, 2, FALL))
        self._stages += 1
        self.tolerance = max(ROUGHNESS * self.mu * current.penalty / (cost or 1), TOLERANCE)
        return True


def noise(problem: Problem, Y: np.ndarray) -> np.ndarray:
    """A random Hermitian matrix of norm 1 on the span of Y, whatever its basis and the ranks.

    All backends then follow the same path, to the same local minimum.
    """
    layout, rng = problem.layout, np.random.default_rng([problem.options.seed, problem.draws])
    problem.draws += 1
    sketch = layout.dot(Y, layout.random(rng, Y.shape[1] + 2, np.iscomplexobj(Y)))
    E = hermitian(sketch @ np.roll(sketch, 1, axis=1).conj().T)
    return E / (np.linalg.norm(E, 2) or 1)
