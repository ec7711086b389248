"""Test matrices: those of Guglielmi and Sicilia (arXiv 2402.14657), and a few more."""

import math
import numbers

import numpy as np
import scipy.sparse as sp

from .errors import InputError

__all__ = [
    "brusselator",
    "brusselator3d",
    "brusselator_fem",
    "example",
    "grcar",
    "membrane",
    "membrane_dampers",
    "pentadiagonal",
    "smoke",
    "smoke_like",
]

_DIFFUSION = np.array([0.004, 0.008])
_REACTION = np.array([[4.45, 4.0], [-5.45, -4.0]])
# The stencils of bilinear elements on a grid of unit squares.
_MASS = np.array([1, 4, 1, 4, 16, 4, 1, 4, 1]) / 36
_STIFFNESS = np.array([-1, -1, -1, -1, 8, -1, -1, -1, -1]) / 3
# The membrane's damping for each unit of stiffness, and its negative damping at the centre.
_VISCOSITY, _EXCITATION = 0.01, 0.4


def example() -> sp.csr_array:
    """The paper's 10×10 example, which has six unstable eigenvalues."""
    rows = [
        [0, 1, 1, 1, -1, 0, -1, 0, 0, 0],
        [1, -1, 0, 1, 1, 0, 1, 0, 0, 0],
        [-1, 0, -1, -1, -1, 1, 1, 1, 0, 0],
        [1, 0, 0, -1, 1, -1, -1, 1, 0, 0],
        [0, 0, -1, 1, 0, 1, 1, -1, 0, 0],
        [0, -1, 1, 1, -1, 0, 0, 1, 1, 0],
        [-1, 1, -1, 1, 1, 0, -1, 0, 1, 1],
        [0, 0, 1, -1, -1, 1, 1, 1, -1, 1],
        [0, 0, 0, 0, 0, 0, 0, -1, 1, -1],
        [0, 0, 0, 0, 0, 0, 0, 0, -1, 1],
    ]
    return sp.csr_array(np.array(rows, float))


def grcar(n: int = 20) -> sp.csr_array:
    """Toeplitz, with −1 below the diagonal and 1 on it and on the three diagonals above."""
    return _grcar_rows(n, 0, _size(n))


def pentadiagonal(n: int = 20) -> sp.csr_array:
    """Toeplitz, with 1, −1, −½, 1, 1 at offsets −2 to 2.

    The paper prints +1 at offset −1, but its results are those of this matrix.
    """
    return _pentadiagonal_rows(n, 0, _size(n))


def smoke(n: int = 20) -> sp.csr_array:
    """The n-th roots of unity on the diagonal plus a cyclic shift; the eigenvalues solve λⁿ = 2."""
    return _smoke_rows(n, 0, _size(n))


def smoke_like(n: int = 30, *, seed: int = 1) -> sp.csr_array:
    """Q·smoke(n)·Q* for a random unitary Q. All n² entries are stored."""
    n, rng = _size(n), np.random.default_rng(seed)
    Q, R = np.linalg.qr(rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n)))
    Q = Q * (R.diagonal() / abs(R.diagonal()))  # LAPACK is free to choose these phases.
    return sp.csr_array(Q @ (smoke(n) @ Q.conj().T))


def brusselator(m: int = 20, *, length: float = 1.0) -> sp.csr_array:
    """The Jacobian of the Brusselator reaction–diffusion model on an m×m grid; n = 2m².

    The two species of a grid point are adjacent, and the ends are Dirichlet. The default is the
    NEP matrix rdb800l. A larger `length` of the domain has more unstable eigenvalues.

    Examples
    --------
    >>> brusselator(20).shape
    (800, 800)
    """
    return _brusselator_rows(m, 0, 2 * _size(m) ** 2, length=length)


def brusselator3d(m: int, *, length: float = 1.0) -> sp.csr_array:
    """As `brusselator`, on an m×m×m grid; n = 2m³."""
    return _brusselator_rows(m, 0, 2 * _size(m) ** 3, length=length, dimensions=3)


def brusselator_fem(m: int = 20, *, length: float = 1.0) -> tuple[sp.csr_array, sp.csr_array]:
    """A and E of E·x′ = A·x: `brusselator` by bilinear finite elements, with m×m inner nodes.

    E is the consistent mass matrix. Both are divided by the area of an element, so that an inner
    row of E sums to 1, and A has the scale of `brusselator`.

    Examples
    --------
    >>> A, E = brusselator_fem(20)
    >>> A.shape, E.nnz
    ((800, 800), 6728)
    """
    n = 2 * _size(m) ** 2
    return _brusselator_fem_rows(m, 0, n, length=length), _brusselator_mass_rows(m, 0, n)


def membrane(m: int = 20) -> tuple[sp.csr_array, sp.csr_array, sp.csr_array]:
    """M, C and K of a self-excited membrane on the unit square, held at its edges; n = m².

    The model is u″ − 0.01·∇²u′ − 0.4·sin(πx)·sin(πy)·u′ = ∇²u, by bilinear finite elements with
    m×m inner nodes. The material damps every mode, but the negative damping wins in the first,
    which tends to 0.045 ± 4.44i as the mesh is refined.

    Examples
    --------
    >>> M, C, K = membrane(20)
    >>> K.shape
    (400, 400)
    """
    M, C, K = (_membrane_rows(m, 0, _size(m) ** 2, name) for name in "MCK")
    return M, C, K


def membrane_dampers(m: int = 20) -> list[int]:
    """The unknowns of `membrane` at five points where dampers stabilize it, on any mesh."""
    points = np.array([[3, 3], [3, 7], [5, 5], [7, 3], [7, 7]])
    nodes = points * _size(m) // 10
    return np.unique(nodes @ [int(m), 1]).tolist()


# The functions below assemble rows `start` to `stop - 1` alone, so that no rank holds the whole.


def _grcar_rows(n: int, start: int, stop: int) -> sp.csr_array:
    return _toeplitz_rows({-1: -1, 0: 1, 1: 1, 2: 1, 3: 1}, n, start, stop)


def _pentadiagonal_rows(n: int, start: int, stop: int) -> sp.csr_array:
    return _toeplitz_rows({-2: 1, -1: -1, 0: -0.5, 1: 1, 2: 1}, n, start, stop)


def _toeplitz_rows(diagonals: dict[int, float], n: int, start: int, stop: int) -> sp.csr_array:
    columns = np.arange(start, stop)[:, None] + list(diagonals)
    values = np.array(list(diagonals.values()), float)
    return _compress(n, columns, values, (columns >= 0) & (columns < n))


def _smoke_rows(n: int, start: int, stop: int) -> sp.csr_array:
    rows = np.arange(start, stop)
    following = (rows + 1) % n
    values = np.column_stack([np.exp(2j * np.pi * following / n), np.ones(len(rows))])
    return _compress(n, np.column_stack([rows, following]), values, np.ones(values.shape, bool))


def _brusselator_rows(
    m: int, start: int, stop: int, *, length: float = 1.0, dimensions: int = 2
) -> sp.csr_array:
    m, rows = int(m), np.arange(start, stop)
    point, species = np.divmod(rows, 2)
    coupling = _coupling(m, length)[species]
    everywhere = np.ones(len(rows), bool)
    stencil = [
        (rows, _REACTION[species, species] - 2 * dimensions * coupling, everywhere),
        (rows ^ 1, _REACTION[species, 1 - species], everywhere),
    ]
    for stride in (m**axis for axis in range(dimensions)):
        coordinate = point // stride % m
        stencil.append((rows - 2 * stride, coupling, coordinate > 0))
        stencil.append((rows + 2 * stride, coupling, coordinate < m - 1))
    columns, values, inside = (np.column_stack(part) for part in zip(*stencil, strict=True))
    return _compress(2 * m**dimensions, columns, values, inside)


def _brusselator_fem_rows(m: int, start: int, stop: int, *, length: float = 1.0) -> sp.csr_array:
    """A = mass ⊗ reaction − stiffness ⊗ diffusion."""
    columns, inside = _nine_points(int(m), start, stop)
    species = np.arange(start, stop)[:, None] % 2
    own = _REACTION[species, species] * _MASS - _coupling(int(m), length)[species] * _STIFFNESS
    values = np.hstack([own, _REACTION[species, 1 - species] * _MASS])
    return _compress(2 * int(m) ** 2, np.hstack([columns, columns ^ 1]), values, np.tile(inside, 2))


def _brusselator_mass_rows(m: int, start: int, stop: int) -> sp.csr_array:
    columns, inside = _nine_points(int(m), start, stop)
    return _compress(2 * int(m) ** 2, columns, _MASS, inside)


def _membrane_rows(m: int, start: int, stop: int, which: str) -> sp.csr_array:
    """Of "M", "C" or "K". The negative damping is lumped at the nodes."""
    m, rows = int(m), np.arange(start, stop)[:, None]
    (columns, inside), h = _nine_points(m, start, stop, 1), 1 / (m + 1)
    profile = np.sin(np.pi * h * (rows // m + 1)) * np.sin(np.pi * h * (rows % m + 1))
    damping = _VISCOSITY * _STIFFNESS - _EXCITATION * h**2 * profile * (columns == rows)
    values = {"M": h**2 * _MASS, "C": damping, "K": _STIFFNESS}[which]
    return _compress(m * m, columns, values, inside)


def _nine_points(m: int, start: int, stop: int, species: int = 2) -> tuple[np.ndarray, np.ndarray]:
    """Each row's own species at the 3×3 nodes around its node, and which of those are inner."""
    rows = np.arange(start, stop)[:, None]
    up, across = np.mgrid[-1:2, -1:2].reshape(2, 9)
    y, x = rows // species // m + up, rows // species % m + across
    return rows + species * (m * up + across), (x >= 0) & (x < m) & (y >= 0) & (y < m)


def _coupling(m: int, length: float) -> np.ndarray:
    """Each species' diffusion over the square of the mesh width."""
    if isinstance(length, bool) or not (isinstance(length, numbers.Real) and 0 < length < math.inf):
        raise InputError(f"length must be a positive number, not {length!r}")
    return _DIFFUSION * ((m + 1) / float(length)) ** 2


def _compress(n: int, columns: np.ndarray, values: np.ndarray, kept: np.ndarray) -> sp.csr_array:
    """CSR from tables that have one line for each row of the matrix."""
    index = np.int32 if max(n, kept.size) < 2**31 else np.int64
    pointers = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(index)
    parts = np.broadcast_to(values, kept.shape)[kept], columns[kept].astype(index), pointers
    A = sp.csr_array(parts, shape=(len(kept), n))
    A.sum_duplicates()
    return A


def _size(size: int) -> int:
    if isinstance(size, bool) or not isinstance(size, numbers.Integral) or size < 1:
        raise InputError(f"the size of a gallery matrix must be a positive integer, not {size!r}")
    return int(size)
