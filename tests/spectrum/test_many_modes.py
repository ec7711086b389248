"""Hundreds of unstable eigenvalues, the limit on their number, and a sweep near the margin."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
from spectrum.spectrum_support import (
    DELTA,
    assert_found_by_shifts,
    brusselator_spectrum,
    shifted,
)

from sparsestab import check, gallery, read_matrix
from sparsestab.linalg.lowrank import LowRank
from sparsestab.options import Options
from sparsestab.problem.pencil import Pencil
from sparsestab.runtime import setup as runtime
from sparsestab.spectrum import locking


def test_all_modes_come_from_the_eigensolver_and_form_one_pair(monkeypatch):
    monkeypatch.delattr(locking, "Tracker")
    A, values = gallery.brusselator(33, length=4), brusselator_spectrum(33, 4)
    with runtime.set_up(A, Options()) as setup:
        found = setup.spectrum.search(B := Pencil.of(setup.A), vectors=True)
        assert_found_by_shifts(setup.report(found.report), values, 1e-9)
    X, Y, M = found.pair.X, found.pair.Y, found.pair.M
    assert len(M) >= 80
    for error in (B.apply(Y) - Y @ M, B.apply(X, True) - X @ M.T, X.T @ Y - np.eye(len(M))):
        assert abs(error).max() < 1e-9


@pytest.mark.slow
def test_196_modes_with_the_default_limit():
    report = check(gallery.brusselator(50, length=6))
    assert_found_by_shifts(report, brusselator_spectrum(50, 6), 1e-9)
    assert len(report.eigenvalues) == 196


def test_far_too_many_modes_are_refused_early():
    count = np.sum(brusselator_spectrum(40, 12).real > -DELTA)
    report = check(gallery.brusselator(40, length=12), max_unstable=300)
    assert report.stable is False and not report.complete and len(report.computed) < 100
    assert count / 3 < int(report.message.split("by estimate ")[1].split(";")[0]) < 2 * count


@pytest.mark.parametrize("memory, limit", [(1e12, 1000), (2048e3 * 32 * 4, 500), (1, 20)])
def test_the_default_limit_follows_the_memory(monkeypatch, memory, limit):
    monkeypatch.setattr(runtime, "available_memory", lambda: memory)
    with runtime.set_up(gallery.brusselator(32), Options()) as setup:
        assert setup.options.max_unstable == limit


@pytest.mark.parametrize("name, shift", [("pde2961.mtx.gz", -9), ("cryg2500.mtx.gz", -2)])
def test_a_clip_of_a_strongly_non_normal_matrix_is_verified(matrices, name, shift):
    """On a left invariant subspace, the change moves those eigenvalues alone, to known places."""
    with runtime.set_up(shifted(read_matrix(matrices / name), shift), Options()) as setup:
        B, edge = Pencil.of(setup.A.widened()), -setup.options.delta
        found = setup.spectrum.search(B, vectors=True)
        assert len(found.report.eigenvalues) == 12
        pair = found.pair.restricted(found.pair.values.real > edge)
        pair = found.balancing.out_of(pair) if found.balancing else pair
        W = la.orth(pair.X)
        N = B.apply(W, adjoint=True).T @ W
        values, Q = la.eigh((N + N.T) / 2)
        change = LowRank(B.layout, W, -(Q * (values - 2 * edge).clip(0)) @ Q.T, W)
        after = setup.spectrum.search(Pencil(B.sparse, change)).report
        assert after.stable is True and after.abscissa >= la.eigvals(N + change.S).real.max() - 1e-9


def test_a_sweep_near_the_margin():
    sweep = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "sweep_verdicts.py"))[
        "sweep"
    ]
    counts = sweep(range(20_000, 20_105), backend="scipy")
    total = dict.fromkeys(("right", "undecided", "wrong", "probes"), 0)
    for (_, what), count in counts.items():
        total[what] += count
    assert total["wrong"] == 0 and total["undecided"] <= 1 and total["probes"] >= 100
