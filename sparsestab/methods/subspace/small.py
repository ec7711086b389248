"""The small problem: the least ‖Π(X C Y*)‖ that makes N + 𝒢(C) stable."""

from dataclasses import dataclass

import numpy as np

from . import lbfgs, newton
from .certificate import Certificate, Objective, flat, of_hermitian, starts
from .gram import Gram, Solution
from .linearised import push_left

# Up to this many unknowns Newton's method wins; a singular Gram matrix makes it win for longer.
NEWTON_UNKNOWNS, NEWTON_UNKNOWNS_STRUCTURED = 400, 1000
NEWTON_ITERATIONS = 60
# An L-BFGS iteration costs about 30·k³, and a stage gets this much work within these limits.
LBFGS_WORK, LBFGS_ITERATIONS = 1e11, (30, 2500)
MULTIPLIER_ROUNDS = 4
# A repair that costs less than this share of the squared distance needs no second opinion.
CHEAP_REPAIR = 1e-3
# Linearised eigenvalues aim this share of the instability beyond the line.
PUSH_MARGIN = 0.01
# This share of noise splits multiple eigenvalues, whose vectors rounding would choose otherwise.
SPLITTING = 1e-3
# Noise in T is halved until it multiplies the cost by no more than this; a stiff N needs that.
NOISE_COST, NOISE_HALVINGS = 100.0, 30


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
        if not self.frozen:
            split = near + SPLITTING * self.size * noise
            pushed = push_left(split, self.gram.apply, PUSH_MARGIN * self.size)[1]
            options += starts(pushed, self.size)[1:]
        costs = [objective(option) for option in options]
        # A well-conditioned start is the better one unless it is far more costly.
        best = int(np.argmin([c * o.condition**0.5 for c, o in zip(costs, options, strict=True)]))
        start = options[best]
        for _ in range(0 if self.frozen else NOISE_HALVINGS):
            shaken = Certificate(of_hermitian(noise, np.exp) @ start.T, start.J, start.R)
            if objective(shaken) <= NOISE_COST * costs[best]:
                start = shaken
                break
            noise = noise / 2
        return start.balanced(self.cap), min(costs)

    def refitted(self, old: Certificate, mu: float) -> Certificate:
        """`old`, unless a certificate made from N itself suits N better."""
        options = [] if self.frozen else starts(self.N, self.size)
        allowed = [option for option in options if option.condition <= self.cap]
        return min([old, *allowed], key=Objective(self.N, self.gram.whiten, mu))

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

    def repair(self, start: Certificate, effort: float, cheap: float) -> Solution:
        """The least step to stability, whatever it does to T. A cost below `cheap` will do."""
        solution = self.solve(start, 0.0, None, 1e-2, effort)
        if solution.cost + solution.gap**2 <= cheap or self.frozen or self.cap < np.inf:
            return solution
        abscissa = np.linalg.eigvals(self.N).real.max()
        C, pushed = push_left(self.N, self.gram.apply, PUSH_MARGIN * max(abscissa, 0))
        cost = float(flat(C) @ flat(pushed - self.N))
        if np.linalg.eigvals(pushed).real.max() > 0 or cost > solution.cost + solution.gap**2:
            return solution
        return Solution(start, C, C, cost, 0.0)

    def _minimise(
        self, objective: Objective, start: Certificate, tolerance: float, effort: float
    ) -> Certificate:
        """Run an optimiser in units where the data and the weights are of order 1."""
        whiten, k = objective.whiten, len(self.N)
        unit = self.size
        if not self.uses_newton():
            unit = max(unit, float(np.linalg.norm(start.core)) / np.sqrt(k))
        weight = self.gram.weight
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
