"""Probes at infinity: networks, wide rectangles and matrix-free operators."""

import logging

import numpy as np
import pytest
import scipy.sparse as sp
from mpi_support import BUILDS, aborting_on_failure, mpirun
from random_matrices import KINDS, oscillators, random_matrix
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from spectrum.spectrum_support import (
    DELTA,
    assert_matches,
    brusselator_spectrum,
    eigenvalues,
    shifted,
)

from sparsestab import InputError, check, gallery, read_matrix, stabilize
from sparsestab.backends import cost
from sparsestab.backends.petsc import launch
from sparsestab.linalg.layout import Layout
from sparsestab.linalg.lowrank import LowRank
from sparsestab.linalg.rowmatrix import RowMatrix
from sparsestab.options import Options
from sparsestab.problem.pencil import Pencil
from sparsestab.problem.regions import HalfPlane
from sparsestab.runtime.setup import set_up
from sparsestab.spectrum import search
from sparsestab.spectrum.probe import Prober
from sparsestab.spectrum.transform import Transform


def network(n, radius, is_complex=False):
    """Eight normal entries a row. The eigenvalues fill the disc of this radius around −1."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal(8 * n) * (np.exp(2j * rng.random(8 * n)) if is_complex else 1)
    places = np.repeat(np.arange(n), 8), rng.integers(n, size=8 * n)
    return shifted(sp.csr_array((values * radius / 8**0.5, places), shape=(n, n)), -1)


def with_outliers(n):
    """A network that feeds a block with a double eigenvalue and a pair, and those eigenvalues."""
    block = sp.block_diag([[[0.3]], [[0.3]], [[0.1, 0.7], [-0.7, 0.1]]])
    A = sp.bmat([[network(n, 0.8), None], [sp.eye(4, n), block]], "csr")
    return A, np.array([0.3, 0.3, 0.1 + 0.7j, 0.1 - 0.7j])


def pencil(A):
    return Pencil.of(RowMatrix(Layout.even(A.shape[0]), sp.csr_array(A)).widened())


@pytest.mark.parametrize("is_complex", [False, True])
def test_restarts_keep_the_polynomial_and_clear_no_eigenvalue(is_complex):
    """The threshold must equal log‖p(B)v‖ but for the factor that the miss probability sets."""
    A = network(300, 1.0, is_complex)
    B, values = pencil(A), eigenvalues(A)
    T = Transform(B, None, np.zeros((300, 0)))
    probe = Prober(T, HalfPlane(0.0), np.random.default_rng(1)).advance(110)
    assert len(probe.roots) == 110 and not probe.clears(values, 0.0).any()
    assert probe.clears(np.array([0.4, 0.1 + 1j]), 0.01).all()
    v = B.layout.random(np.random.default_rng(1), 1, is_complex)[:, 0]
    parts, V = np.linalg.eig(A.toarray())
    image = V @ (np.prod(parts[:, None] - probe.roots, axis=1) * np.linalg.solve(V, v))
    factor = np.sqrt(300) / (1e-4 if is_complex else 1e-8)
    expected = np.log(factor * np.linalg.norm(image) / np.linalg.norm(v))
    assert probe.threshold == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("units", [0, 3], ids=["plain", "in units over six decades"])
def test_a_network_is_not_factorised(units):
    A, values = with_outliers(3000)
    scale = 10 ** np.random.default_rng(0).uniform(-units, units, A.shape[0])
    report = check(sp.diags(scale) @ A @ sp.diags(1 / scale))
    assert_matches(report, values, 1e-9)
    assert report.counts["factorisations"] == 0


@pytest.mark.parametrize("radius, is_complex", [(0.9, False), (1.1, False), (1.1, True)])
def test_the_rim_of_a_network(radius, is_complex):
    A = network(500, radius, is_complex)
    report = check(A, solver="krylov")
    assert_matches(report, eigenvalues(A), 1e-9)
    assert report.counts["factorisations"] == 0 and len(report.computed) < 100


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind is not oscillators])
def test_random_matrices_of_each_kind(kind):
    """No polynomial of a modest degree tells lightly damped oscillators from the line."""
    A = random_matrix(kind, 150, False, 3, seed=1)
    report = check(A, solver="krylov")
    assert_matches(report, eigenvalues(A), 1e-8)
    assert report.counts["factorisations"] == 0 and len(report.computed) < 100


def test_a_grossly_unstable_network_is_refused_early():
    """By the circular law, about 260 of its eigenvalues are unstable."""
    report = check(network(3000, 1.4), max_unstable=100)
    assert report.stable is False and not report.complete and len(report.computed) < 60
    assert 150 < int(report.message.split("by estimate ")[1].split(";")[0]) < 520


def test_a_tight_cluster_of_outliers_is_not_taken_for_a_rim():
    A = sp.block_diag([network(2100, 0.8), sp.diags(np.linspace(2, 2.1, 40))], "csr")
    report = check(A, max_unstable=50, solver="krylov")
    assert report.complete and len(report.eigenvalues) == 40


def test_a_network_is_repaired_without_a_factorisation():
    A = network(400, 1.05)
    result = stabilize(A, solver="krylov")
    assert result.stable and result.counts["factorisations"] == 0
    assert eigenvalues(result.to_matrix()).real.max() <= -DELTA
    assert result.distance <= np.linalg.norm((eigenvalues(A).real + DELTA).clip(0)) * 1.01


def test_the_separator_tells_grids_and_trees_from_networks():
    n = 4000
    children = np.arange(1, n)
    tree = sp.csr_array((np.ones(n - 1), (children, (children - 1) // 2)), shape=(n, n))
    grid = gallery.brusselator(45)
    hub = sp.csr_array((np.ones(4050), (np.zeros(4050, int), np.arange(4050))), shape=grid.shape)
    assert cost.separator(pencil(tree + tree.T).sparse) == 0
    assert 45 < cost.separator(pencil(grid + hub + hub.T).sparse) < 400
    assert cost.separator(pencil(network(n, 1.0)).sparse) > n / 4


def test_a_network_that_is_too_stiff_for_products_is_factorised_after_all(monkeypatch):
    monkeypatch.setattr(search, "MAX_PRODUCTS", 96)
    monkeypatch.setattr(cost, "STEPS", 1)
    A = network(500, 1.1) - sp.diags(np.logspace(-3, 3, 500) * (np.arange(500) % 4 == 0))
    report = check(A)
    assert_matches(report, eigenvalues(A), 1e-9)
    assert report.discs


def test_products_clear_the_far_parts_of_a_wide_rectangle(monkeypatch):
    """The spectrum is a wedge whose tip is near 0, and which fills its rectangle badly."""
    heights = np.linspace(0.01, 400, 1100)
    blocks = [[[0.2 - 0.3 * h, h], [-h, 0.2 - 0.3 * h]] for h in heights]
    mix = sp.identity(2200) + sp.diags(np.arange(2199.0) % 2, 1)
    A = mix @ sp.block_diag(blocks) @ (2 * sp.identity(2200) - mix)
    values = 0.2 - 0.3 * heights + 1j * heights
    report = check(A)
    assert_matches(report, np.append(values, values.conj()), 1e-9)
    monkeypatch.setattr(search, "WIDE", np.inf)
    assert report.counts["factorisations"] < check(A).counts["factorisations"]


@pytest.mark.slow
def test_af23560(matrices):

    report = check(shifted(read_matrix(matrices / "af23560.mat"), 0.36))
    assert_matches(report, np.array([0.086940, 0.068839, 0.008715]))
    assert report.counts["factorisations"] <= 6 and report.counts["solves"] <= 400


@pytest.mark.parametrize("factor", [1, 1e-150, 1e150, np.exp(0.01j)])
def test_a_linear_operator(factor):
    A, values = with_outliers(2100)
    report = check(aslinearoperator(factor * A), delta=DELTA * abs(factor))
    assert_matches(report, factor * values, 1e-9 * abs(factor))
    assert report.counts["factorisations"] == 0 and (report.errors < 1e-9 * abs(factor)).all()


@pytest.mark.parametrize("n", [1, 30, 300])
def test_an_operator_that_takes_only_flat_vectors_and_reuses_its_buffer(n):
    diagonal, buffer = np.linspace(0.5, -300, n), np.empty(n)

    def product(x):
        return np.multiply(diagonal, x, out=buffer)

    assert_matches(check(LinearOperator((n, n), product, product, dtype=float)), diagonal, 1e-9)


def test_an_operator_with_a_low_rank_part():
    A, values = with_outliers(2100)
    with set_up(aslinearoperator(A), Options()) as setup:
        # The unit vectors are the right vectors of the double eigenvalue, which moves by −0.32.
        U = np.eye(2104, 2, -2100)
        change = LowRank(setup.A.layout, U, -0.32 / setup.unit * np.eye(2), U)
        found = setup.spectrum.search(Pencil(setup.A, change), vectors=True)
        assert_matches(setup.report(found.report), values[2:], 1e-9)


def test_bad_operators_are_refused_with_their_cause():
    A = network(200, 1.0)
    for cause, operator in {
        "no adjoint": LinearOperator(A.shape, A.dot),
        "not its adjoint": LinearOperator(A.shape, A.dot, A.dot),
        "NaN": aslinearoperator(np.nan * A),
        "square": aslinearoperator(np.ones((3, 4))),
        "complex vectors": LinearOperator(A.shape, (1j * A).dot, (1j * A).dot, dtype=float),
    }.items():
        with pytest.raises(InputError, match=cause):
            check(operator)
    with pytest.raises(InputError, match="needs entries"):
        check(aslinearoperator(A), solver="lu")


def test_a_stiff_operator_is_refused():
    A = sp.diags(0.5 - np.logspace(0, 10, 2100))
    with pytest.raises(InputError, match="too stiff.*sparse matrix"):
        check(aslinearoperator(A))


def test_a_search_tells_its_progress(monkeypatch, caplog):
    monkeypatch.setattr(search, "SECONDS_BETWEEN_MESSAGES", 0.0)
    with caplog.at_level(logging.INFO, "sparsestab"):
        check(gallery.brusselator(12))
    shares, counts = zip(*(record.args for record in caplog.records), strict=True)
    assert sorted(shares) == list(shares) and shares[0] < shares[-1] == 100
    assert (counts[0], counts[-1]) == (0, np.sum(brusselator_spectrum(12).real > -DELTA))


@pytest.mark.petsc
@pytest.mark.parametrize("build", BUILDS)
def test_on_two_ranks(build):
    done = mpirun(2, build, __file__)
    assert done.returncode == 0 and "checks passed" in done.stdout, done.stdout + done.stderr


def on_all_ranks(world):
    from sparsestab.backends.petsc.library import COMPLEX_BUILD, PETSc, destroying
    from sparsestab.backends.petsc.matrices import to_mat

    class Forward:
        def __init__(self, mat):
            self.mat = mat

        def mult(self, _, x, y):
            self.mat.mult(x, y)

    class Both(Forward):
        def multTranspose(self, _, x, y):  # noqa: N802
            self.mat.multTranspose(x, y)

    A, values = with_outliers(3000)
    report = check(A, backend="slepc")
    assert_matches(report, values, 1e-9)
    assert (report.ranks, report.counts["factorisations"], report.counts["solves"]) == (2, 0, 0)
    turn = np.exp(0.01j)
    assert_matches(check(turn * A, backend="slepc"), turn * values, 1e-9)

    layout = Layout.even(A.shape[0], world)
    for factor in (1, turn) if COMPLEX_BUILD else (1,):
        with destroying(to_mat(sp.csr_array(factor * A[layout.start : layout.stop]), world)) as own:
            own += [PETSc.Mat().createPython(own[0].getSizes(), c(own[0])) for c in (Both, Forward)]
            for shell in own[1:]:
                shell.setUp()
            assert_matches(check(own[1]), factor * values, 1e-9)
            with pytest.raises(InputError, match="adjoint"):
                check(own[2])
    with pytest.raises(InputError, match="one process"):
        check(aslinearoperator(A), backend="slepc")

    A = network(300, 1.05)
    result = stabilize(A, backend="slepc", solver="krylov")
    assert result.stable and result.counts["factorisations"] == 0
    assert eigenvalues(np.vstack(world.allgather(result.to_matrix()))).real.max() <= -DELTA


if __name__ == "__main__":
    with aborting_on_failure(launch.world()):
        on_all_ranks(launch.world())
    print("checks passed")
