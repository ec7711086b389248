"""The small problem: the least ‖Π(X C Y*)‖ that makes N + 𝒢(C) stable."""

from dataclasses import dataclass

import numpy as np

from ...structures.base import real_form
from . import lbfgs, newton
from .certificate import Certificate, Objective, flat, of_hermitian, starts, unflat

# Up to this many unknowns Newton's method wins; a singular Gram matrix makes it win for longer.
NEWTON_UNKNOWNS, NEWTON_UNKNOWNS_STRUCTURED = 400, 1000
NEWTON_ITERATIONS = 60
# An L-BFGS iteration costs about 30·k³, and a stage gets this much work within these limits.
LBFGS_WORK, LBFGS_ITERATIONS = 1e11, (30, 2500)
# Directions that the structure reaches less than this, relative to its best, are constraints.
WEAK = 1e-3
UNREACHABLE = 1e-11
MULTIPLIER_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Solution:
    """C, with ‖Π(X C Y*)‖² as `cost`. N + 𝒢(C) misses the certificate's matrix by `gap`."""

    certificate: Certificate
    C: np.ndarray
    multiplier: np.ndarray
    cost: float
    gap: float


class Gram:
    """𝒢(C) = X*Π(X C Y*)Y, diagonalised against its unstructured form X*X·C.

    Where 𝒢 is singular or nearly so it is raised to `WEAK`, and an augmented Lagrangian removes
    the error that this makes.
    """

    def __init__(self, gram: np.ndarray | None = None, XX: np.ndarray | None = None) -> None:
        self.whiten = None
        self.is_singular = False
        if gram is None or XX is None:
            return
        root = real_form(np.kron(of_hermitian(XX, lambda x: abs(x) ** -0.5), np.eye(len(XX))))
        values, vectors = np.linalg.eigh(root @ gram @ root)
        largest = max(values[-1], np.finfo(float).eps ** 2)
        self._share = np.where(values > UNREACHABLE * largest, values, 0) / largest
        raised = np.maximum(self._share, WEAK)
        self._share /= raised
        self.is_singular = bool(self._share.min() < 1)
        self.whiten = (root @ vectors / np.sqrt(largest * raised)).T
        self._colour = np.linalg.inv(self.whiten)

    def offset(self, multiplier: np.ndarray) -> np.ndarray:
        """What the raised part of 𝒢 makes of a multiplier."""
        whitened = (1 - self._share) * (flat(multiplier) @ self._colour)
        return unflat(self._colour @ whitened, multiplier)

    def solution(self, objective: Objective, found: Certificate, N: np.ndarray) -> Solution:
        residual = objective.residual(found.M)
        multiplier = objective.pull(residual)
        if self.whiten is None:
            return Solution(found, multiplier, multiplier, float(residual @ residual), 0.0)
        C = objective.pull(residual * (self._share > 0))
        gap = np.linalg.norm(self.whiten @ flat(found.M - N) - self._share * residual)
        return Solution(found, C, multiplier, float(self._share @ residual**2), float(gap))


@dataclass(frozen=True, eq=False)
class SmallProblem:
    """`size` is the order of N's instability; `frozen` keeps T; `cap` limits cond(T)."""

    N: np.ndarray
    gram: Gram
    size: float
    frozen: bool
    cap: float

    def uses_newton(self) -> bool:
        limit = NEWTON_UNKNOWNS if self.gram.whiten is None else NEWTON_UNKNOWNS_STRUCTURED
        return newton.unknowns(len(self.N), np.iscomplexobj(self.N)) <= limit

    def cold_start(self, near: np.ndarray, noise: np.ndarray) -> tuple[Certificate, float]:
        """A certificate near the matrix `near`, off any saddle, and a first guess at the cost."""
        objective = Objective(self.N, self.gram.whiten, 0.0)
        options = starts(near, self.size)[: 1 if self.frozen else None]
        costs = [objective(option) for option in options]
        # A well-conditioned start is the better one unless it is far more costly.
        best = int(np.argmin([c * o.condition**0.5 for c, o in zip(costs, options, strict=True)]))
        T = options[best].T if self.frozen else of_hermitian(noise, np.exp) @ options[best].T
        start = Certificate(T, options[best].J, options[best].R).balanced(self.cap)
        return start, min(costs)

    def solve(
        self,
        start: Certificate,
        mu: float,
        multiplier: np.ndarray | None,
        tolerance: float,
        effort: float = 1.0,
    ) -> Solution:
        for _ in range(MULTIPLIER_ROUNDS if self.gram.is_singular else 1):
            N = self.N
            if self.gram.is_singular and multiplier is not None:
                N = N - self.gram.offset(multiplier)
            objective = Objective(N, self.gram.whiten, mu, self.frozen)
            start = self._minimise(objective, start, tolerance, effort)
            if start.condition > self.cap * (1 + 1e-12):
                frozen = Objective(N, self.gram.whiten, mu, True)
                start = self._minimise(frozen, start.balanced(self.cap), tolerance, effort)
            solution = self.gram.solution(objective, start, self.N)
            multiplier = solution.multiplier
            if solution.gap**2 <= tolerance * solution.cost:
                break
        return solution

    def _minimise(
        self, objective: Objective, start: Certificate, tolerance: float, effort: float
    ) -> Certificate:
        """Run an optimiser in units where the data and the weights are of order 1."""
        whiten, k = objective.whiten, len(self.N)
        unit = self.size
        if not self.uses_newton():
            unit = max(unit, float(np.linalg.norm(start.core)) / np.sqrt(k))
        weight = 1.0 if whiten is None else float(np.median(np.linalg.norm(whiten, axis=1)))
        scaled = Objective(
            objective.N / unit,
            None if whiten is None else whiten / weight,
            objective.mu / (unit * weight) ** 2,
            objective.frozen,
        )
        optimiser, iterations = newton.minimise, float(NEWTON_ITERATIONS)
        if not self.uses_newton():
            optimiser = lbfgs.minimise
            work = 30 * k**3 + (0 if whiten is None else 20 * whiten.size)
            iterations = np.clip(LBFGS_WORK / work, *LBFGS_ITERATIONS)
        found = optimiser(scaled, start.scaled(1 / unit), int(iterations * effort), tolerance)
        return found.scaled(unit)
