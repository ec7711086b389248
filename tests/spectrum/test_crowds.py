"""A group that ends inside a crowd of eigenvalues, above the dense limit."""

import numpy as np
import pytest
import scipy.sparse as sp
from backends.backend_checks import operator

from sparsestab.backends import select
from sparsestab.linalg.comm import SERIAL
from sparsestab.options import Options
from sparsestab.problem.regions import region_of
from sparsestab.spectrum.pair import Pair
from sparsestab.spectrum.spectrum import Spectrum
from sparsestab.spectrum.tracking import Tracking

REGION = region_of(1e-3, "half-plane")


def ray(start, spacing):
    """A real matrix of order 2100, and its eigenvalues above the axis, which lie on a ray."""
    steps = np.arange(1050)
    values = start + 2j - spacing * (1 + 0.8j) * steps * (1 + (steps / 300) ** 2)
    values = values.real + 1j * values.imag.clip(1)
    blocks = [np.array([[z.real, z.imag], [-z.imag, z.real]]) for z in values]
    return sp.csr_array(sp.block_diag(blocks)), values


def tools(A):
    B, rng = operator(A, SERIAL), np.random.default_rng(0)
    backend = select.create("scipy", Options(solver="lu"), B.layout)
    return B, backend, Spectrum(B, REGION, backend, rng, 1.0), rng


def selected(A, extra):
    B, backend, spectrum, rng = tools(A)
    finding = spectrum.search(B, vectors=True)
    tracking = Tracking(finding, backend, rng)
    return tracking, tracking.select(finding, REGION, extra, 1e-7)


def upper(values):
    return np.sort_complex(values[values.imag > 0])[::-1]


def test_a_crowd_gets_all_the_neighbours_asked_for():
    A, values = ray(0.2, 0.002)
    unstable = int(np.sum(values.real > -1e-3))
    found = upper(selected(A, 120)[1].values)
    assert len(found) >= unstable + 60
    np.testing.assert_allclose(found, values[: len(found)], atol=1e-9)


def test_deep_eigenvalues_are_followed_for_less_and_the_others_as_well():
    A, _ = ray(0.1, 0.01)
    n, rng, solves = A.shape[0], np.random.default_rng(1), {}
    head = 0.002 * rng.standard_normal((200, 200))
    changed = sp.csr_array(A + sp.block_diag([head, sp.csr_array((n - 200, n - 200))]))
    exact = upper(np.linalg.eigvals(changed[:200][:, :200].toarray()))
    for is_lenient in (False, True):
        tracking, group = selected(A, 16)
        before = tracking.backend.counts.solves
        pair = tracking.follow(operator(changed, SERIAL), group, REGION, 1e-3, is_lenient)
        solves[is_lenient], found = tracking.backend.counts.solves - before, upper(pair.values)
        errors = abs(found[:, None] - exact).min(axis=1)
        is_deep = found.real < -0.015
        assert len(pair) == len(group) and errors[~is_deep].max() < 1e-6
        assert np.all(errors[is_deep] < 0.01 * -found.real[is_deep])
    assert solves[True] < 0.8 * solves[False], solves


def test_a_search_does_not_refine_a_crowd_of_hinted_eigenvalues():
    A, values = ray(-0.01, 0.001)
    B, _, spectrum, _ = tools(A)
    basis = np.eye(2100, 800)
    report = spectrum.search(B, Pair(B.layout, basis, basis, A[:800][:, :800].toarray())).report
    assert report.stable and report.abscissa == pytest.approx(values[0].real, abs=1e-10)
    assert len(report.computed) < 60
