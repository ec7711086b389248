"""An independent judge of what `stabilize` returns."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp


def script(name):
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "scripts" / name)))


benchmarks = script("benchmark_support.py")


def dense(M):
    return M.toarray() if sp.issparse(M) else np.asarray(M)


def abscissa(M):
    return np.linalg.eigvals(dense(M)).real.max()


def assert_stabilized(A, result, delta=1e-3):
    """A + Δ is stable by LAPACK, Δ has the structure, and the distance is its norm."""
    A, B = dense(A), dense(result.to_matrix())
    change = B - A
    assert result.stable, result.message
    assert abscissa(B) <= -delta
    assert np.iscomplexobj(B) == np.iscomplexobj(A)
    rounding = 1e-14 * np.sqrt(len(A)) * abs(A).max()
    assert result.distance == pytest.approx(np.linalg.norm(change), rel=1e-9, abs=rounding)
    assert result.lower_bound <= result.distance * (1 + 1e-12)
    if result.structure == "pattern":
        assert not change[A == 0].any()
    if result.structure == "toeplitz":
        assert set(np.subtract(*change.nonzero())) <= set(np.subtract(*A.nonzero()))
        Delta = dense(result.perturbation())
        assert np.array_equal(Delta[1:, 1:], Delta[:-1, :-1]) and np.array_equal(A + Delta, B)
    if result.structure == "diagonal":
        assert np.array_equal(change, np.diag(change.diagonal()))
    if result.structure.startswith("symmetric"):
        assert abs(change - change.conj().T).max() <= rounding


def excess(values, delta=1e-3, region="half-plane", damping=None):
    """How far the worst of these eigenvalues is from meeting the options."""
    if region == "disc":
        return abs(values).max() - (1 - delta)
    return max(values.real.max() + delta, (values.real + (damping or 0) * abs(values)).max())
