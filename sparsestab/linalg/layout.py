"""Which rank owns which rows, and products of tall blocks that are split that way."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .comm import SERIAL, Comm


@dataclass(frozen=True)
class Layout:
    """Rank r owns rows ``offsets[r]`` up to ``offsets[r + 1]``, which may be none."""

    comm: Comm
    offsets: tuple[int, ...]

    @classmethod
    def even(cls, n: int, comm: Comm = SERIAL, block: int = 1) -> "Layout":
        """Equal shares, cut only at multiples of `block`."""
        cuts = [(n // block) * rank // comm.size * block for rank in range(comm.size)]
        return cls(comm, (*cuts, n))

    @classmethod
    def of_rows(cls, rows: int, comm: Comm) -> "Layout":
        """From the number of rows that each rank has."""
        return cls(comm, (0, *np.cumsum(comm.allgather(rows)).tolist()))

    @property
    def n(self) -> int:
        return self.offsets[-1]

    @property
    def start(self) -> int:
        return self.offsets[self.comm.rank]

    @property
    def stop(self) -> int:
        return self.offsets[self.comm.rank + 1]

    @property
    def rows(self) -> int:
        return self.stop - self.start

    def owner(self, indices: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.offsets, indices, side="right") - 1

    def own(self, whole: np.ndarray) -> np.ndarray:
        return whole[self.start : self.stop]

    def gather(self, X: np.ndarray) -> np.ndarray:
        """All rows on every rank; for small problems only."""
        return np.concatenate(self.comm.allgather(X))

    def dot(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """X*Y."""
        if X.dtype.kind != "c":
            return self.comm.sum(times(X.T, Y))
        return self.comm.sum((X.T @ Y.conj()).conj() if X.size > Y.size else X.conj().T @ Y)

    def norms(self, X: np.ndarray) -> np.ndarray:
        """The length of each column."""
        squares = np.einsum("i...,i...->...", X.real, X.real)
        if X.dtype.kind == "c":
            squares = squares + np.einsum("i...,i...->...", X.imag, X.imag)
        return np.sqrt(self.comm.sum(squares))

    def norm(self, X: np.ndarray) -> float:
        return float(np.linalg.norm(self.norms(X)))

    def random(self, rng: np.random.Generator, columns: int, is_complex: bool) -> np.ndarray:
        """Gaussian columns, the same however the rows are split. All ranks advance `rng`."""
        width = columns * (1 + is_complex)
        # A uniform number takes one draw from the stream, so each rank can skip to its own rows.
        stream = np.random.PCG64(int(rng.integers(2**62))).advance(self.start * width)
        X = ndtri(np.random.Generator(stream).random((self.rows, width)).clip(2.0**-54))
        return X.view(complex) if is_complex else X


def times(M: np.ndarray, X: np.ndarray) -> np.ndarray:
    """M X for a dense or sparse M, without making a complex copy of a real M."""
    if M.dtype.kind == "c" or X.dtype.kind != "c":
        return M @ X
    pairs = np.ascontiguousarray(X if X.ndim == 2 else X[:, None]).view(float)
    product = np.ascontiguousarray(M @ pairs).view(complex)
    return product if X.ndim == 2 else product[:, 0]


def real_columns(X: np.ndarray) -> np.ndarray:
    """Real columns that span those of X and their conjugates."""
    return np.ascontiguousarray(X).view(float) if np.iscomplexobj(X) else X
