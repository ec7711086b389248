"""Bad scaling, penalty rows, operators without entries, and the plants of COMPleib."""

import numpy as np
import pytest
import scipy.sparse as sp
from answer_support import abscissa, assert_stabilized, benchmarks, dense
from random_matrices import badly_scaled, random_matrix
from scipy.sparse.linalg import aslinearoperator

from sparsestab import InputError, gallery, stabilize

pytestmark = pytest.mark.filterwarnings("ignore::sparsestab.InputWarning")


def oscillator(w, growth):
    return np.array([[0, 1], [-w * w, growth * w]])


@pytest.mark.parametrize("w", [1e2, 1e5, 1e7, 1e9])
def test_a_stiff_oscillator_needs_only_its_damping_changed(w):
    result = stabilize(oscillator(w, 1e-4), structure="pattern")
    assert result.converged and abscissa(result.to_matrix()) <= -1e-3
    assert result.distance == pytest.approx(1e-4 * w + 2e-3, rel=1e-3)


@pytest.mark.parametrize("count", [10, 100])
def test_stiff_oscillators_over_four_decades(count):
    frequencies, growth = np.geomspace(1e3, 1e7, count), np.full(count, -1e-2)
    growth[[1, count // 2, -1]] = 1e-4
    A = sp.block_diag([oscillator(*pair) for pair in zip(frequencies, growth, strict=True)])
    result = stabilize(A, structure="pattern")
    assert result.converged and abscissa(result.to_matrix()) <= -1e-3
    exact = np.linalg.norm((growth * frequencies + 2e-3).clip(0))
    assert result.distance == pytest.approx(exact, rel=3e-3)


@pytest.mark.parametrize("structure", ["unstructured", "pattern"])
@pytest.mark.parametrize("decades", [3, 6])
def test_unknowns_in_unlike_units(decades, structure):
    """A change of the entries that the units make small goes a long way."""
    plain = gallery.brusselator(10)
    d = 10.0 ** np.random.default_rng(0).uniform(0, decades, 200)
    A = sp.csr_array(sp.diags(1 / d) @ plain @ sp.diags(d))
    result = stabilize(A, structure=structure)
    assert result.converged and abscissa(result.to_matrix()) <= -1e-3
    assert result.distance <= 10.0 ** (1 - decades)


@pytest.mark.slow
def test_a_descent_passes_from_one_group_of_eigenvalues_to_another():
    """The members change at most steps here. A descent that cannot cross stops at 0.24 to 0.33.

    The valley is long and falls below 0.1, so a run may use up its steps before it converges.
    """
    A = random_matrix(badly_scaled, 100, False, 1, 302)
    results = [stabilize(A, structure="toeplitz", seed=seed) for seed in range(3)]
    for result in results:
        assert_stabilized(A, result)
    assert np.median([result.distance for result in results]) <= 0.16


@pytest.mark.slow
def test_a_crowd_needs_few_steps_if_its_neighbours_are_held_back():
    """Seeds give 0.677 to 0.685 in 8 steps; with m/4 neighbours, 0.695 in 30."""
    A = gallery.brusselator(11, length=3.4)
    result = stabilize(A, structure="pattern")
    assert_stabilized(A, result)
    assert result.converged and result.distance <= 0.69 and len(result.history) <= 15


def test_unlike_units_in_a_reducible_matrix():
    """Some of its rows and columns are empty off the diagonal, and have no balance."""
    A = random_matrix(badly_scaled, 200, False, 2, 134)
    result = stabilize(A, structure="symmetric-pattern")
    assert_stabilized(A, result)
    assert result.converged and "merely" not in result.message


@pytest.mark.parametrize("penalty", [1e18, 1e30, 1e36])
@pytest.mark.parametrize("n", [30, 400])
def test_penalty_rows_change_nothing(n, penalty):
    A = sp.diags([1.0, -2, 1], [-1, 0, 1], shape=(n, n)).toarray() * (n + 1) ** 2 + 12 * np.eye(n)
    A[0, 0] = A[-1, -1] = -penalty
    for structure in ("unstructured", "pattern"):
        result, inner = (stabilize(M, structure=structure) for M in (A, A[1:-1, 1:-1]))
        B = dense(result.to_matrix())
        assert result.converged and abscissa(B[1:-1, 1:-1]) <= -1e-3
        assert result.distance == pytest.approx(np.linalg.norm(B - A))
        assert result.distance == pytest.approx(inner.distance, rel=2e-3)


def network(n, radius):
    rng = np.random.default_rng(1)
    places = np.repeat(np.arange(n), 8), rng.integers(0, n, 8 * n)
    links = sp.csr_array((rng.standard_normal(8 * n), places), shape=(n, n))
    return sp.csr_array(radius / 8**0.5 * links - sp.identity(n))


@pytest.mark.parametrize(
    ("n", "options"),
    [(12, {}), (300, {}), (300, {"structure": "symmetric"}), (300, {"method": "ode"})],
)
def test_an_operator_is_repaired_without_its_entries(n, options):
    A = network(n, 1.5 if n < 100 else 1.06)
    result = stabilize(aslinearoperator(A), **options)
    B = result.operator() @ np.eye(n)
    assert result.stable and result.distance > 0 and abscissa(B) <= -1e-3
    np.testing.assert_allclose(B, dense(A) + result.perturbation(), atol=1e-14)
    assert n < 100 or result.counts["factorisations"] == 0
    for row, column, old, change in result.largest_changes(3):
        assert (old, old + change) == pytest.approx((A[row, column], B[row, column]))


def test_what_needs_the_entries_of_an_operator_is_refused(tmp_path):
    A = aslinearoperator(network(12, 1.5))
    result = stabilize(A)
    for call in (
        lambda: stabilize(A, structure="pattern"),
        lambda: stabilize(A, out=tmp_path / "out"),
        lambda: result.save(tmp_path / "out"),
        result.to_matrix,
    ):
        with pytest.raises(InputError, match="Pass the sparse matrix"):
            call()
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["as given", "transposed and renumbered"])
@pytest.mark.parametrize("structure", ["unstructured", "pattern"])
def test_the_plants_of_compleib(matrices, structure, form):
    """Those of order up to 10, which have most of the local minima; the benchmark has all."""
    with np.load(matrices / "compleib.npz") as plants:
        rows = [row for row in benchmarks.references("compleib") if int(row["n"]) <= 10]
        known = [
            (plants[f"{r['plant']}_A"], r[structure]) for r in rows if r[structure][0].isdigit()
        ]
    ratios = []
    for A, least in known:
        if form != "as given":
            order = np.random.default_rng(0).permutation(len(A))
            A = A.T[order][:, order]
        result = stabilize(A, structure=structure)
        assert_stabilized(A, result)
        ratios.append(result.distance / float(least))
    assert len(ratios) > 25
    assert np.mean(np.array(ratios) <= 1.02) >= 0.95 and max(ratios) <= 1.25


@pytest.mark.slow
@pytest.mark.parametrize("numbering", [0, 1, "transposed"])
def test_the_random_start_does_not_drown_a_badly_scaled_plant(matrices, numbering):
    """AC14 has a second minimum at 0.0189, to which too large a first step leads."""
    with np.load(matrices / "compleib.npz") as plants:
        A = plants["AC14_A"]
    if numbering == "transposed":
        A = A.T
    else:
        order = np.random.default_rng(numbering).permutation(40)
        A = A[order][:, order]
    result = stabilize(A, structure="pattern")
    assert_stabilized(A, result)
    assert result.distance <= 0.0126
