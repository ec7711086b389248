"""A small model of the resolvent, from the solves at one shift σ.

With the transfer T and S = E T, the resolvent is R(z) = T(I − (z − σ)S)⁻¹. On an orthonormal basis
U it becomes T U(I − (z − σ)·U*S U)⁻¹U*. U holds Krylov spaces of S and of S*, and so both
eigenvectors of each eigenvalue near σ. A peak is then refined by adding its residuals to U.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..linalg import EPS
from ..linalg.arnoldi import Arnoldi
from ..linalg.layout import real_columns, times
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
        self._krylov: Arnoldi | None = None

    def span_all(self) -> None:
        """Make the model exact, for a small matrix."""
        identity = self._layout.own(np.eye(self._layout.n))
        self._append(identity, self.T(identity))

    def explore(self, points: np.ndarray, rng: np.random.Generator) -> None:
        """Grow both Krylov spaces until they resolve these points, or are full."""
        B, T, layout, images = self._B, self.T, self._layout, []
        start = on_free(B, layout.random(rng, 1, T.resolvent.is_complex), rows=True)
        self._krylov = right = Arnoldi(layout, start, STEPS)
        while right.size < min(STEPS, right.count):
            images.append(T(right.newest))
            right.step(B.mass(images[-1]))
            if not right.size % LOOK and self.resolves(points).all():
                break
        left = Arnoldi(layout, start, right.size)
        while left.size < min(right.size, left.count):
            left.step(T(B.mass(left.newest, True), True))
        self._append(right.V[: right.size].T, np.hstack(images), reduce=False)
        self.extend(left.V[: left.count].T)

    def resolves(self, points: np.ndarray) -> np.ndarray:
        """A mask of the points at which no large singular value can have escaped the model."""
        if self._krylov is None:
            return np.ones(len(points), bool)
        steps = self._krylov.size
        H = self._krylov.H[: steps + 1, :steps]
        arguments = H, points - self.T.shift, UNSEEN / self._layout.n**0.5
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


def _solved(H: np.ndarray, offsets: np.ndarray, tolerance: float) -> np.ndarray:
    """Where Arnoldi solves (I − d·S)x = v, whose residual is Π |d·hⱼ₊₁,ⱼ| / |1 − d·θⱼ|."""
    ritz, distances = np.linalg.eigvals(H[:-1]), offsets[:, None]
    with np.errstate(all="ignore"):
        factors = np.log(abs(distances * H.diagonal(-1))) - np.log(abs(1 - distances * ritz))
    return (factors.sum(axis=1) <= np.log(tolerance)) & (
        abs(offsets) * np.linalg.norm(H) <= HORIZON
    )
