"""A V-cycle for K = matrix − σE and for its transpose."""

from collections.abc import Callable

import numpy as np

from ...linalg.rowmatrix import RowMatrix
from ..resolvent import Factor
from .guide import diffusion_phase
from .transfer import Transfer

# Two Jacobi sweeps with these weights damp the scaled eigenvalues from 0.5 to 2, as Chebyshev's
# polynomial would. More sweeps save steps but no time.
WEIGHTS = (0.6, 1.3)
# No grid with more unknowns than this is factorised: that is what multigrid is here to avoid.
LARGEST_LU = 8000
# Jacobi cannot smooth a row whose diagonal is less than this share of the rest. A grid with a
# quarter of such rows no longer resolves the shift, so going coarser is of no use.
WEAK_DIAGONAL, WEAK_ROWS = 0.5, 0.25


class Level:
    """K on one grid, with its smoother. Diffusion makes the diagonal point along −`phase`."""

    def __init__(self, K: RowMatrix, phase: complex) -> None:
        self.K = K
        self._transpose = K.compact.T
        diagonal = K.diagonal()
        others = K.with_data(abs(K.data)) @ np.ones(K.layout.rows) - abs(diagonal)
        weak = np.count_nonzero(abs(diagonal) < WEAK_DIAGONAL * others)
        self.is_weak = K.layout.comm.sum(int(weak)) > WEAK_ROWS * K.layout.n
        # Inside a row's Gershgorin disc Jacobi amplifies errors. Such a row is smoothed as if the
        # shift had moved out to the rim, on the side away from the spectrum of the diffusion.
        across = (diagonal / phase).imag
        rim = phase * (1j * across - np.sqrt(np.maximum(others**2 - across**2, 0)))
        diagonal = np.where(abs(diagonal) < others, rim if K.is_complex else rim.real, diagonal)
        diagonal[diagonal == 0] = 1
        self.sweeps = [weight / diagonal for weight in WEIGHTS]
        self.nbytes = K.data.nbytes + K.local.indices.nbytes + len(WEIGHTS) * diagonal.nbytes

    def times(self, x: np.ndarray, transpose: bool) -> np.ndarray:
        return self.K.halo.fold(self._transpose @ x) if transpose else self.K @ x

    def residual(self, b: np.ndarray, x: np.ndarray, transpose: bool) -> np.ndarray:
        product = self.times(x, transpose)
        return np.subtract(b, product, out=product)

    def smooth(self, b: np.ndarray, x: np.ndarray, sweep: np.ndarray, transpose: bool) -> None:
        step = self.residual(b, x, transpose)
        step *= sweep
        x += step


class Cycle:
    """An approximate inverse of K. The coarse grids see the true shift, through Pᵀ K P.

    So the LU on the coarsest one takes care of the smooth eigenvectors near the shift.
    """

    is_rough_solve = False
    kind = "multigrid"
    advice = (
        "Multigrid suits diffusion, with shifts outside the bulk of the spectrum; give "
        'block_size or near_null, or use solver="lu" (--solver lu)'
    )

    def __init__(
        self,
        K: RowMatrix,
        transfers: list[Transfer],
        factor: Callable[[RowMatrix], Factor],
    ) -> None:
        phase = diffusion_phase(K)
        self._transfers = transfers
        self.levels = [Level(K, phase)]
        for transfer in transfers:
            K = transfer.galerkin(K)
            self.levels.append(Level(K, phase))
            if self.levels[-1].is_weak and K.layout.n <= LARGEST_LU:
                break
        self._coarsest = factor(K) if K.layout.n <= LARGEST_LU else None
        self.nbytes = K.layout.comm.sum(sum(level.nbytes for level in self.levels))
        self.nbytes += self._coarsest.nbytes if self._coarsest else 0

    def solve(self, b: np.ndarray, adjoint: bool) -> np.ndarray:
        return self._cycle(b.conj(), True).conj() if adjoint else self._cycle(b, False)

    def _cycle(self, b: np.ndarray, transpose: bool, depth: int = 0) -> np.ndarray:
        level, is_last = self.levels[depth], depth == len(self.levels) - 1
        if is_last and self._coarsest:
            x = self._coarsest.solve((b.conj() if transpose else b)[:, None], transpose)[:, 0]
            return x.conj() if transpose else x
        x = level.sweeps[0] * b
        for sweep in level.sweeps[1:]:
            level.smooth(b, x, sweep, transpose)
        if not is_last:
            transfer = self._transfers[depth]
            coarse = transfer.restrict(level.residual(b, x, transpose))
            x += transfer.interpolate(self._cycle(coarse, transpose, depth + 1))
        for sweep in level.sweeps:
            level.smooth(b, x, sweep, transpose)
        return x

    def close(self) -> None:
        if self._coarsest:
            self._coarsest.close()
        self.levels = []
