"""Lyapunov and Sylvester equations for a matrix in Schur form."""

import numpy as np
import scipy.linalg as la

# LAPACK's trsyl works entry by entry, so larger equations are halved and joined by products.
BLOCK = 48


def solve_lyapunov(T: np.ndarray, C: np.ndarray, adjoint: bool = False) -> np.ndarray:
    """X with T X + X T* = C, or T*X + X T = C, for Hermitian C and upper quasi-triangular T."""
    if adjoint:  # Reversing rows and columns makes T* upper triangular again.
        return solve_lyapunov(T.conj().T[::-1, ::-1], C[::-1, ::-1])[::-1, ::-1]
    if len(T) <= BLOCK:
        X = _sylvester(T, T, C)
        return (X + X.conj().T) / 2
    cut = _middle(T)
    first, coupling, last = T[:cut, :cut], T[:cut, cut:], T[cut:, cut:]
    lower = solve_lyapunov(last, C[cut:, cut:])
    side = _sylvester(first, last, C[:cut, cut:] - coupling @ lower)
    half = coupling @ side.conj().T
    upper = solve_lyapunov(first, C[:cut, :cut] - half - half.conj().T)
    return np.block([[upper, side], [side.conj().T, lower]])


def solve_sylvester(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    """X with A X − X B = C, for upper quasi-triangular A and B."""
    return _sylvester(A, -B.conj().T[::-1, ::-1], C[:, ::-1])[:, ::-1]


def _middle(T: np.ndarray) -> int:
    """Where to halve it, so that a 2×2 block stays whole."""
    cut = len(T) // 2
    return cut + bool(T[cut, cut - 1])


def _sylvester(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
    """X with A X + X B* = C, by the recursion of Jonsson and Kågström."""
    if max(C.shape) <= BLOCK:
        is_complex = A.dtype.kind == "c"
        trsyl = la.lapack.ztrsyl if is_complex else la.lapack.dtrsyl
        X, scale, _ = trsyl(A, B, C, tranb="C" if is_complex else "T")
        return X / scale
    if len(A) < len(B):
        return _sylvester(B, A, C.conj().T).conj().T
    cut = _middle(A)
    lower = _sylvester(np.ascontiguousarray(A[cut:, cut:]), B, C[cut:])
    upper = _sylvester(np.ascontiguousarray(A[:cut, :cut]), B, C[:cut] - A[:cut, cut:] @ lower)
    return np.vstack([upper, lower])
