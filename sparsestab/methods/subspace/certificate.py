"""Stable matrices without constraints: M = T (J − R²) T⁻¹, with J skew and R Hermitian."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

# Eigenvalues that differ by less than this share of the instability count as one.
SAME_EIGENVALUE = 1e-5


@dataclass(frozen=True, eq=False)
class Certificate:
    """‖exp(tM)‖ ≤ cond(T) for all t ≥ 0, because the core J − R² is dissipative."""

    T: np.ndarray
    J: np.ndarray
    R: np.ndarray

    @classmethod
    def around(cls, T: np.ndarray, M: np.ndarray) -> "Certificate":
        """The given T, with the dissipative core nearest to T⁻¹MT."""
        core = np.linalg.solve(T, M @ T)
        return cls(T, skew(core), of_hermitian(-hermitian(core), lambda x: np.sqrt(x.clip(0))))

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.inv(self.T)

    @cached_property
    def core(self) -> np.ndarray:
        return self.J - self.R @ self.R

    @cached_property
    def M(self) -> np.ndarray:
        return self.T @ self.core @ self.inverse

    @property
    def penalty(self) -> float:
        """‖T‖² + ‖T⁻¹‖² − 2k, which is 0 for unitary T."""
        return float(np.linalg.norm(self.T - self.inverse.conj().T) ** 2)

    @cached_property
    def condition(self) -> float:
        return float(np.linalg.cond(self.T))

    def scaled(self, factor: float) -> "Certificate":
        """The certificate of factor·M."""
        return Certificate(self.T, factor * self.J, np.sqrt(factor) * self.R)

    def balanced(self, cap: float = np.inf) -> "Certificate":
        """With T scaled to its least penalty, and its singular values clipped to cond ≤ `cap`."""
        P, sigma, Qh = np.linalg.svd(self.T)
        if sigma[0] > cap * sigma[-1]:
            middle, half = np.sqrt(sigma[0] * sigma[-1]), np.sqrt(cap)
            sigma = sigma.clip(middle / half, middle * half)
        sigma = sigma * (np.sum(sigma**-2) / np.sum(sigma**2)) ** 0.25
        return Certificate((P * sigma) @ Qh, self.J, self.R)


def starts(M: np.ndarray, size: float) -> list[Certificate]:
    """Certificates of stable matrices near M, whose instability is of order `size`."""
    identity = np.eye(len(M), dtype=M.dtype)
    found = [Certificate.around(identity, M)]
    values, V = np.linalg.eig(M)
    # The sum of the projectors on the eigenspaces does not depend on the bases that LAPACK picks.
    same = abs(values[:, None] - values) <= SAME_EIGENVALUE * size
    squares = [V @ np.linalg.pinv((V.conj().T @ V) * same, hermitian=True) @ V.conj().T]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for gap in (size, size / 100):
            shifted = M - (max(values.real.max(), 0) + gap) * identity
            squares.append(la.solve_continuous_lyapunov(shifted, -identity))
    for P in squares:
        with contextlib.suppress(np.linalg.LinAlgError):
            T = np.linalg.cholesky(hermitian(P if np.iscomplexobj(M) else P.real))
            if np.linalg.cond(T) < 1e7:
                found.append(Certificate.around(T, M).balanced())
    return found


def hermitian(M: np.ndarray) -> np.ndarray:
    return (M + M.conj().swapaxes(-1, -2)) / 2


def skew(M: np.ndarray) -> np.ndarray:
    return (M - M.conj().swapaxes(-1, -2)) / 2


def of_hermitian(H: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    values, V = np.linalg.eigh(H)
    return (V * function(values)) @ V.conj().T


def flat(M: np.ndarray) -> np.ndarray:
    """The real coordinates of a matrix, or of each in a stack."""
    return np.ascontiguousarray(M).reshape(*M.shape[:-2], -1).view(float)


def unflat(x: np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(x).view(like.dtype).reshape(like.shape)


@dataclass(frozen=True, eq=False)
class Objective:
    """‖whiten·(M − N)‖² + mu·penalty. No `whiten` means the identity; `frozen` keeps T."""

    N: np.ndarray
    whiten: np.ndarray | None
    mu: float
    frozen: bool = False

    def residual(self, M: np.ndarray) -> np.ndarray:
        difference = flat(M - self.N)
        return difference if self.whiten is None else self.whiten @ difference

    def pull(self, residual: np.ndarray) -> np.ndarray:
        """Half the gradient of the first term with respect to M."""
        return unflat(residual if self.whiten is None else residual @ self.whiten, self.N)

    def __call__(self, certificate: Certificate) -> float:
        residual = self.residual(certificate.M)
        return float(residual @ residual + self.mu * certificate.penalty)
