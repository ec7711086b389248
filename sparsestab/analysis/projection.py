"""The solutions of a large pencil, in a rational Krylov space that grows with their residuals.

T = (B − σE)⁻¹E at one real σ is projected on the basis, which gives the generator M = σ + T⁻¹.
That takes no inverse of E, and stiff modes, penalties and constraints all lie near 0 in T.
"""

import numpy as np
import scipy.linalg as la

from ..linalg.layout import real_columns, times
from ..linalg.orthogonal import span
from ..problem.enclosure import osborne_scaling
from ..spectrum.pair import Schur, eigentriples
from ..spectrum.spectrum import Finding, Spectrum
from .boundary import Boundary
from .flow import Curve, Flow
from .states import States
from .transfer import Transfers
from .window import bordered, gram_root

# Krylov steps in a refinement, at the real shift and at one near the solution's frequency.
REAL_STEPS, TUNED_STEPS = 4, 2
# Eigenvalues of T below this share of the largest are those of constraints.
INFINITE = 1e-7
# The residuals are sampled at so many times along a solution.
SNAPSHOTS = 24
# A shift serves a point within this multiple of the point's offset, or this part of its frequency.
SERVES = 8.0
# An initial state counts if this share of it is new.
DISTINCT = 1e-3


class Dynamics:
    """The operators T of a searched pencil, on the states that have no part in a neutral mode.

    `worst` is the largest excess over the boundary, and `point` is where most growth is expected.
    """

    def __init__(self, spectrum: Spectrum, finding: Finding, worst: float, point: complex) -> None:
        self.B, self.boundary = finding.operator, Boundary.of(spectrum.region, spectrum.unit)
        self.states, self.worst = States.of(self.B.E, self.B.layout.rows), worst
        self._transfers = Transfers(spectrum, finding)
        self._neutral = self._transfers.neutral
        reach = self.boundary.radius or abs(point) or 1.0
        wanted = self.boundary.radius + 2 * max(worst, 0) + reach
        suited = [s for s in self._transfers.live if not s.imag and wanted <= s.real <= 4 * wanted]
        self.shift = self._transfers.at([*suited, complex(wanted)][0], reach).shift

    def apply(self, W: np.ndarray, shift: complex, adjoint: bool) -> np.ndarray:
        """T W at any shift, or the product with its adjoint in the norm of the states."""
        solved = self._transfers.at(shift, abs(shift) / 100)(
            self.states.source(W, adjoint), adjoint
        )
        return self.admitted(self.states.solution(solved, adjoint))

    def admitted(self, W: np.ndarray) -> np.ndarray:
        """The nearest states without a neutral part: those orthogonal to the left vectors'."""
        if not len(self._neutral):
            return W * (self.states.scale > 0)
        layout, left = self.B.layout, self.states.solution(self._neutral.X, True)
        W, dual = W * (self.states.scale > 0), self.states.metric(left)
        parts = layout.comm.shared(np.linalg.solve, layout.dot(dual, left), layout.dot(dual, W))
        return W - times(left, parts)

    def serving(self, point: complex) -> complex:
        """A shift that is factorised already, if any serves the point, and else the point."""
        shifts: list[complex] = [self.shift, *self._transfers.live]
        nearest = min(shifts, key=lambda shift: abs(shift - point))
        offset, frequency = self.boundary.offset(point), abs(self.boundary.places(point))
        is_near = abs(nearest - point) <= np.maximum(SERVES * offset, frequency / SERVES)
        is_slower = SERVES * abs(nearest - self.boundary.radius) < offset
        return nearest if is_near and not is_slower else point

    def balance(self) -> np.ndarray:
        """A column of units for the states, in which T is nearer to normal."""
        B, scale = self.B, self.states.scale
        if B.is_matrix_free or (B.E is not None and not self.states.sign):
            return np.ones_like(scale)
        inverse = self.states.unscaled(np.ones_like(scale))[:, 0]
        return osborne_scaling(B.sparse.rescaled(inverse, inverse), moderate=True)[:, None]


class Projection:
    """The solutions from some initial states, or those of the `adjoint` equation.

    The basis U and its image T U hold states divided by `units`, and U is orthonormal in those.
    """

    def __init__(self, dynamics: Dynamics, units: np.ndarray, adjoint: bool) -> None:
        self._dynamics, self._units, self._adjoint = dynamics, units, adjoint
        self._layout, self._rng = dynamics.B.layout, np.random.default_rng(0)
        self._U = self._image = np.zeros((self._layout.rows, 0), dynamics.B.dtype)
        self._gram = self._measure = self._projected = self._starts = self._basis = np.zeros((0, 0))
        self._tuned: list[complex] = []

    @property
    def size(self) -> int:
        return self._U.shape[1]

    def include(self, W: np.ndarray, as_starts: bool = False) -> None:
        """Add states to the basis, and perhaps to the initial ones."""
        W = self._new(self._dynamics.admitted(W) / self._units, None)
        self._append(self._new(W, self._U))
        if as_starts:
            old = np.pad(self._starts, [(0, self.size - len(self._starts)), (0, 0)])
            self._starts = np.hstack([old, self._layout.dot(self._U, W)])

    def flow(self) -> Flow:
        """That of the initial states, in the norm of the growth."""
        starts = np.pad(self._starts, [(0, self.size - len(self._starts)), (0, 0)])
        dynamics, shared = self._dynamics, self._layout.comm.shared
        M, dual, self._basis = shared(_generator, self._projected, self._gram, dynamics)
        root, starts = shared(_measured, self._measure, starts)
        return Flow(M, dynamics.boundary, dual.conj().T @ starts, root @ self._basis)

    def last_states(self, flow: Flow, curve: Curve) -> np.ndarray:
        """Where the two solutions that grow most are, at the peak of the last `flow` and before."""
        shared, moments = self._layout.comm.shared, [_critical(curve), *curve.rivals()]
        last = np.hstack([shared(flow.worst, time, 2)[1] for time in moments])
        return self._units * times(self._U[:, : len(self._basis)], self._basis @ last)

    def refine(self, flow: Flow, curve: Curve) -> bool:
        """Add to the basis for the last `flow`; False if its solutions lie in it already."""
        dynamics, shared, size = self._dynamics, self._layout.comm.shared, self.size
        weights = self._rng.standard_normal(SNAPSHOTS + 1)
        mixtures = shared(_mixtures, flow, curve, dynamics.shift.real, weights)
        self._tuned.append(shared(_frequency, flow, _critical(curve), self._tuned, self._adjoint))
        shifts = [dynamics.shift] * REAL_STEPS + [dynamics.serving(self._tuned[-1])] * TUNED_STEPS
        W, known = times(self._U, self._basis @ mixtures), self._U
        for shift in shifts:
            if not (W := self._new(self._apply(W[:, :2], shift), known)).shape[1]:
                break
            known = np.hstack([known, W])
        self._append(known[:, size:])
        return self.size > size

    def _apply(self, W: np.ndarray, shift: complex) -> np.ndarray:
        return self._dynamics.apply(self._units * W, shift, self._adjoint) / self._units

    def _new(self, W: np.ndarray, known: np.ndarray | None) -> np.ndarray:
        return span(self._layout, W if self._dynamics.B.is_complex else real_columns(W), known)

    def _append(self, new: np.ndarray) -> None:
        if not new.shape[1]:
            return
        k, dot, metric = self.size, self._layout.dot, self._dynamics.states.metric
        image, below = self._apply(new, self._dynamics.shift), dot(metric(new), self._image)
        self._U, self._image = np.hstack([self._U, new]), np.hstack([self._image, image])
        self._projected = bordered(self._projected, below, dot(self._U, metric(image)))
        beside = dot(self._U, metric(new))
        self._gram = bordered(self._gram, beside[:k].conj().T, beside)
        beside = dot(self._U, self._units * metric(self._units * new))
        self._measure = bordered(self._measure, beside[:k].conj().T, beside)


def _critical(curve: Curve) -> float:
    """The time of the peak, or one of the curve's own scale if nothing grows."""
    return curve.peak[1] or float(curve.times[(len(curve.times) + 2) // 4])


def _generator(
    projected: np.ndarray, gram: np.ndarray, dynamics: Dynamics
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """M in Schur form, and the coordinates in U of its left and right bases."""
    schur = Schur(la.solve(gram, projected))
    finite = abs(schur.values) > INFINITE * abs(schur.values).max()
    X, Y, T = (schur.Z, schur.Z, schur.T) if finite.all() else schur.split(schur.values, finite)
    M = dynamics.shift.real * np.eye(len(T)) + np.linalg.inv(T)
    schur = Schur(_mirrored(M, dynamics.boundary, dynamics.worst))
    return schur.T, X @ schur.Z, Y @ schur.Z


def _mirrored(M: np.ndarray, boundary: Boundary, worst: float) -> np.ndarray:
    """M with the eigenvalues that lie further out than the `worst` of the pencil mirrored inside.

    A projection can have such. Mirroring changes little until they would have grown.
    """
    values, left, right = eigentriples(M)
    beyond = boundary.inside.excess(values) > max(1.1 * worst, 0)
    values, left, right, depth = values[beyond], left[:, beyond], right[:, beyond], min(worst, 0)
    if boundary.radius:
        images = (boundary.radius + depth / 2) * boundary.radius / values.conj()
    else:
        images = depth / 2 - values.conj()
    change = right * (images - values) @ left.conj().T
    return M + (change if np.iscomplexobj(M) else change.real)


def _measured(measure: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """L, for which ‖L c‖ is the norm of a state, and initial states that are orthonormal in it."""
    root, starts = gram_root(measure), la.orth(starts, DISTINCT)
    return root, starts @ la.pinv(la.qr(root @ starts, mode="economic")[1])


def _mixtures(flow: Flow, curve: Curve, shift: float, weights: np.ndarray) -> np.ndarray:
    """T⁻¹ times two random sums of states along the worst solutions: for the peak, and other times.

    T's residuals there are samples of the residuals along the way.
    """
    peak, is_discrete = _critical(curve), bool(flow.boundary.radius)
    others = [*curve.times[curve.maxima()[1:2]], peak / 5, np.sqrt(peak * curve.times[-1])]
    sums = np.zeros((len(flow.M), 2), np.result_type(flow.M, flow.right))
    for column, time in [(0, peak), *((1, time) for time in others)]:
        state = flow.worst(max(time, is_discrete))[0][:, 0]
        stride = flow.at(np.ceil(time / SNAPSHOTS) if is_discrete else time / SNAPSHOTS)
        for weight in weights:
            state = state / (np.linalg.norm(state) or 1)
            sums[:, column] += weight * state
            state = stride @ state
    return flow.M @ sums - shift * sums


def _frequency(flow: Flow, time: float, used: list[complex], adjoint: bool) -> complex:
    """A point, 1/`time` or more outside, where the worst solution is strong and no shift was."""
    boundary, (T, Z) = flow.boundary, la.schur(flow.M, output="complex")
    values, start = T.diagonal(), Z.conj().T @ flow.worst(time)[0]
    excess = boundary.inside.excess(values)
    offsets = np.maximum(np.maximum(-excess, 2 * excess), (boundary.radius or 1) / time)
    points = boundary.points(boundary.places(values), offsets)
    sizes = [la.norm(la.solve_triangular(T - z * np.eye(len(T)), start)) for z in points]
    if np.isrealobj(flow.M):
        points = points.real + 1j * abs(points.imag)
    elif adjoint:
        points = points.conj()
    apart = abs(points[:, None] - np.array(used))
    merits = sizes * np.sqrt(offsets) * (apart / (apart + 2 * offsets[:, None])).prod(axis=1)
    return complex(points[merits.argmax()])
