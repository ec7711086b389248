"""A small model of the resolvent, from the solves at one shift σ.

With the transfer T and S = E T, the resolvent is R(z) = T(I − (z − σ)S)⁻¹. On an orthonormal basis
U it becomes T U(I − (z − σ)·U*S U)⁻¹U*. U holds Krylov spaces of S and of S*, and so both
eigenvectors of each eigenvalue near σ. A peak is then refined by adding its residuals to U.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..errors import SolverError
from ..linalg import EPS
from ..linalg.layout import Layout, real_columns, times
from ..linalg.orthogonal import span
from .transfer import Transfer, on_free

# The most steps of each Krylov space, and those between two looks at what it resolves.
STEPS, LOOK = 36, 4
# A point is resolved once the Krylov space solves there for its random start, up to this share of
# a typical component. An unseen singular vector would need a component that small.
UNSEEN = 3e-3
# Beyond this multiple of 1/‖S‖ from the shift, the model is mostly rounding.
HORIZON = 1e6


class Response(NamedTuple):
    """R(z)·`forcing` = `gain`·`state` exactly, for unit columns. So `gain` ≤ ‖R(z)‖."""

    gain: float
    forcing: np.ndarray
    state: np.ndarray


class Reduced:
    """z ↦ C(I − (z − σ)S)⁻¹ for small S, where C*C is the Gram matrix of the outputs."""

    def __init__(self, shift: complex, S: np.ndarray, gram: np.ndarray) -> None:
        self.shift = shift
        self._T, self._Z = la.schur(S, output="complex", check_finite=False)
        self._C = gram_root(gram) @ self._Z

    @property
    def poles(self) -> np.ndarray:
        ritz = self._T.diagonal()
        return self.shift + 1 / ritz[abs(ritz) > EPS * abs(ritz).max()]

    def gain(self, z: complex, floor: float = 0.0) -> float:
        """The 2-norm at z, or a cheaper bound on it if that is below `floor`."""
        G = self._at(z)
        bound = float(np.linalg.norm(G))
        return bound if bound < floor else float(la.svdvals(G, check_finite=False)[0])

    def peak(self, z: complex) -> tuple[float, np.ndarray, np.ndarray]:
        """The 2-norm at z, the unit input y that attains it, and (I − (z − σ)S)⁻¹y."""
        _, sizes, inputs = np.linalg.svd(self._at(z))
        y = inputs[:1].conj().T
        return float(sizes[0]), self._Z @ y, self._Z @ la.solve_triangular(self._pencil(z), y)

    def _at(self, z: complex) -> np.ndarray:
        return la.solve_triangular(self._pencil(z), self._C.T, "T", check_finite=False).T

    def _pencil(self, z: complex) -> np.ndarray:
        K = (self.shift - z) * self._T
        diagonal = K.diagonal() + 1
        np.fill_diagonal(K, np.where(diagonal == 0, EPS, diagonal))
        return K


class Window:
    """The basis U, its image T U, and the `model` that they give."""

    model: Reduced

    def __init__(self, T: Transfer) -> None:
        self.T, self._B = T, T.of.B
        self._layout = self._B.layout
        self._U = self._image = np.zeros((self._layout.rows, 0))
        self._S = self._gram = np.zeros((0, 0))
        self._krylov: _Krylov | None = None

    def span_all(self) -> None:
        """Make the model exact, for a small matrix."""
        identity = self._layout.own(np.eye(self._layout.n))
        self._append(identity, self.T(identity))

    def explore(self, points: np.ndarray, rng: np.random.Generator) -> None:
        """Grow both Krylov spaces until they resolve these points, or are full."""
        B, T, images = self._B, self.T, []

        def forward(v: np.ndarray) -> np.ndarray:
            images.append(T(v)[:, 0])
            return B.mass(images[-1][:, None])

        start = on_free(B, self._layout.random(rng, 1, T.resolvent.is_complex), rows=True)
        self._krylov = right = _Krylov(self._layout, forward, start)
        while right.advance(LOOK) and not self.resolves(points).all():
            pass
        left = _Krylov(self._layout, lambda v: T(B.mass(v, True), True), start)
        left.advance(right.steps)
        self._append(right.basis[:, : right.steps], np.array(images).T, reduce=False)
        self.extend(left.basis)

    def resolves(self, points: np.ndarray) -> np.ndarray:
        """A mask of the points at which no large singular value can have escaped the model."""
        if self._krylov is None:
            return np.ones(len(points), bool)
        arguments = self._krylov.hessenberg, points - self.T.shift, UNSEEN / self._layout.n**0.5
        return self._layout.comm.shared(_solved, *arguments)

    def response(self, z: complex) -> tuple[Response, np.ndarray]:
        """The model's largest response at z, and what its forcing has outside the basis."""
        _, y, s = self._layout.comm.shared(self.model.peak, z)
        state = times(self._image, s)
        forcing = times(self._U, s) - (z - self.T.shift) * self._B.mass(state)
        sizes = self._layout.norm(forcing), self._layout.norm(state)
        response = Response(sizes[1] / sizes[0], forcing / sizes[0], state / sizes[1])
        return response, forcing - times(self._U, y)

    def residuals(self, z: complex) -> tuple[Response, np.ndarray]:
        """The response at z, and the relative residuals of R a = γ·x and R*x = γ·a."""
        response, forward = self.response(z)
        a = response.forcing - forward / np.hypot(1, self._layout.norm(forward))
        source = response.state / response.gain + np.conj(z - self.T.shift) * self._B.mass(a, True)
        return response, np.hstack([forward, self.T(source, True) - a])

    def extend(self, vectors: np.ndarray) -> bool:
        """Add to the basis; False if they lie in it already."""
        vectors = vectors if self.T.resolvent.is_complex else real_columns(vectors)
        new = span(self._layout, vectors, self._U)
        self._append(new, self.T(new) if new.shape[1] else new)
        return bool(new.shape[1])

    def _append(self, new: np.ndarray, image: np.ndarray, reduce: bool = True) -> None:
        dot, B, k = self._layout.dot, self._B, self._U.shape[1]
        below = dot(self._image, B.mass(new, True)).conj().T
        self._U, self._image = np.hstack([self._U, new]), np.hstack([self._image, image])
        self._S = bordered(self._S, below, dot(self._U, B.mass(image)))
        beside = dot(self._image, image)
        self._gram = bordered(self._gram, beside[:k].conj().T, beside)
        if reduce:
            self.model = self._layout.comm.shared(Reduced, self.T.shift, self._S, self._gram)


def gram_root(gram: np.ndarray) -> np.ndarray:
    """C with C*C = `gram`, which may be singular."""
    squares, V = np.linalg.eigh(gram)
    return (V * np.sqrt(squares.clip(0))).conj().T


def bordered(old: np.ndarray, below: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """A projection on a longer basis, from its new rows in the old columns and its new columns."""
    return np.hstack([np.vstack([old, below]), beside])


class _Krylov:
    """Arnoldi's method without restarts."""

    def __init__(
        self, layout: Layout, apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray
    ) -> None:
        self._layout, self._apply, self.steps, self._ended = layout, apply, 0, False
        self._V = np.zeros((STEPS + 1, layout.rows), start.dtype)
        self._H = np.zeros((STEPS + 1, STEPS), start.dtype)
        self._V[0] = start[:, 0] / layout.norm(start)

    @property
    def basis(self) -> np.ndarray:
        return self._V[: self.steps + 1].T

    @property
    def hessenberg(self) -> np.ndarray:
        return self._H[: self.steps + 1, : self.steps]

    def advance(self, steps: int) -> bool:
        """Whether it can go on after so many more steps."""
        layout = self._layout
        for j in range(self.steps, self.steps + steps):
            if self._ended:
                break
            w = self._apply(self._V[j][:, None])
            size = length = layout.norm(w)
            if not np.isfinite(size):
                raise SolverError("a solve gave NaN or Inf")
            for _ in range(2):
                overlaps = layout.dot(self.basis, w)
                w, before = w - self.basis @ overlaps, length
                self._H[: j + 1, j] += overlaps[:, 0]
                if (length := layout.norm(w)) > before / 8:
                    break
            is_invariant = length <= 16 * EPS * size
            if not is_invariant:
                self._H[j + 1, j], self._V[j + 1] = length, w[:, 0] / length
            self.steps, self._ended = j + 1, is_invariant or j + 1 == STEPS
        return not self._ended


def _solved(H: np.ndarray, offsets: np.ndarray, tolerance: float) -> np.ndarray:
    """Where Arnoldi solves (I − d·S)x = v, whose residual is Π |d·hⱼ₊₁,ⱼ| / |1 − d·θⱼ|."""
    ritz, distances = np.linalg.eigvals(H[:-1]), offsets[:, None]
    with np.errstate(all="ignore"):
        factors = np.log(abs(distances * H.diagonal(-1))) - np.log(abs(1 - distances * ritz))
    return (factors.sum(axis=1) <= np.log(tolerance)) & (
        abs(offsets) * np.linalg.norm(H) <= HORIZON
    )
