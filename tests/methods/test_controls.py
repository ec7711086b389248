"""The cap on cond(T), budgets, restarts, and what the default method guarantees."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from answer_support import assert_stabilized, dense
from random_matrices import KINDS, random_matrix

from sparsestab import Family, InputWarning, gallery, read_matrix, stabilize
from sparsestab.methods.subspace.descent import Descent


@pytest.mark.parametrize("structure", ["unstructured", "pattern"])
def test_a_lower_cap_costs_distance(structure):
    A, caps = gallery.brusselator(12), (2, 5, 50)
    results = [stabilize(A, structure=structure, max_condition=cap) for cap in caps]
    for cap, result in zip(caps, results, strict=True):
        assert_stabilized(A, result)
        assert 1 <= result.condition <= cap
    assert results[0].distance > results[1].distance > results[2].distance


@pytest.mark.parametrize("cap", [1, 3, 20])
def test_the_condition_bounds_the_transient_growth(cap):
    A = gallery.grcar(6)
    result = stabilize(A, max_condition=cap)
    assert_stabilized(A, result)
    B = dense(result.to_matrix())
    growth = max(np.linalg.norm(la.expm(t * B), 2) for t in np.geomspace(0.01, 300, 60))
    assert growth <= result.condition * (1 + 1e-9) <= cap * (1 + 1e-6)


@pytest.mark.slow
def test_a_tight_cap_on_a_linearised_model_does_not_stall_far_out():
    """A weight μ that is left as the entry chose it ends at 3.5 or more."""
    A = gallery.brusselator(20)
    result = stabilize(A, structure="pattern", max_condition=2)
    assert_stabilized(A, result)
    assert result.condition <= 2 and result.distance <= 3.0


def test_a_cap_that_cannot_apply_gets_a_warning():
    with pytest.warns(InputWarning, match="max_condition was not applied"):
        result = stabilize(gallery.brusselator(4), method="ode", max_condition=2)
    assert result.condition is None


@pytest.mark.parametrize("budget", [{"max_iterations": 2}, {"max_time": 1e-9}])
def test_a_budget_returns_the_best_stable_matrix_so_far(budget):
    A = gallery.brusselator(12)
    whole, cut = stabilize(A), stabilize(A, **budget)
    assert_stabilized(A, cut)
    assert (whole.finished, whole.converged) == (True, True)
    assert (cut.finished, cut.converged) == (False, False)
    assert cut.message.startswith("unfinished")
    assert len(cut.history) < len(whole.history)
    assert cut.distance > whole.distance


def test_restarts_repeat_and_never_lose():
    A = gallery.pentadiagonal(6)
    single, first, second = (stabilize(A, restarts=count, seed=3) for count in (0, 2, 2))
    assert_stabilized(A, first)
    assert len(first.history) > len(single.history)
    assert first.distance == second.distance <= single.distance


def test_the_answer_is_the_nearest_stable_step():
    result = stabilize(gallery.brusselator(12), structure="pattern")
    stable = [step.distance for step in result.history if step.abscissa <= -1.004e-3]
    assert len(stable) > 1
    assert result.distance <= min(stable) * (1 + 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_unstructured_is_no_worse_than_clipping_a_schur_form(kind):
    A = random_matrix(kind, 60, False, 2, 0)
    result = stabilize(A)
    assert_stabilized(A, result)
    clipping = np.linalg.norm((np.linalg.eigvals(dense(A)).real + 1e-3).clip(0))
    assert 0 < result.distance <= clipping * (1 + 1e-5)


@pytest.mark.parametrize("method", ["subspace", "ode"])
def test_an_eigenvalue_that_the_change_pushes_across_far_away(method):
    """One parameter moves the unstable eigenvalue left, and a pair at ±50i right."""
    n = 200
    A = la.block_diag([[0.3]], [[-0.05, 50], [-50, -0.05]], np.diag(-np.linspace(0.5, 5, n - 3)))
    tied, own = np.zeros((2, n))
    tied[:3], own[1:3] = (1, -1, -1), 1
    basis = np.linalg.qr(np.column_stack([tied, own]))[0]

    def project(Z):
        return np.diag(basis @ (basis.T @ Z.diagonal()))

    result = stabilize(sp.csr_array(A), structure=project, method=method, backend="scipy")
    assert_stabilized(A, result)
    assert result.distance == pytest.approx(0.301, rel=0.01)


def test_a_repair_with_room_for_one_factorisation(monkeypatch):
    A = gallery.brusselator(16, length=1.5)
    roomy = stabilize(A, structure="pattern", backend="scipy")
    monkeypatch.setattr("sparsestab.backends.store.KEPT_BYTES_PER_RANK", 1)
    cramped = stabilize(A, structure="pattern", backend="scipy")
    assert_stabilized(A, cramped)
    assert cramped.distance <= 1.02 * roomy.distance
    assert cramped.counts["factorisations"] < roomy.counts["factorisations"]


def test_members_without_room_precondition_with_each_others_factors(monkeypatch):
    A = gallery.brusselator(33)
    members = [A + 0.02 * k * sp.identity(A.shape[0]) for k in range(3)]
    monkeypatch.setattr("sparsestab.backends.store.KEPT_BYTES_PER_RANK", 1)
    result = stabilize(Family(members), structure="pattern", backend="scipy")
    assert result.stable and result.converged
    assert result.counts["factorisations"] < len(members) * len(result.history)


def test_a_first_order_model_that_finds_no_way_in_sets_out_from_inside(monkeypatch):
    A = sp.block_diag([[[1.0, 300], [0, -100]], sp.diags(-np.linspace(3, 9, 100))])
    run, from_A = Descent.run, stabilize(A)

    def stalling(descent, here, *arguments):
        if here.inside or descent._points.is_exact:
            return (yield from run(descent, here, *arguments))
        return "it stalled"

    monkeypatch.setattr(Descent, "run", stalling)
    result = stabilize(A)
    assert_stabilized(A, result)
    assert result.distance <= 1.02 * from_A.distance < 0.5  # The left subspace alone gives 1.


def test_double_unstable_eigenvalues():
    A = gallery.brusselator(12, length=1.5)
    result = stabilize(A, structure="pattern", backend="scipy")
    assert len(result.before.eigenvalues) == 8
    assert_stabilized(A, result)


@pytest.mark.parametrize(("structure", "limit"), [("unstructured", 0.052), ("pattern", 0.34)])
def test_triple_stable_neighbours_share_the_load(structure, limit):
    """Moving the unstable pair alone costs 0.0709 and 0.379."""
    A = gallery.brusselator3d(8)
    result = stabilize(A, structure=structure, backend="scipy")
    assert_stabilized(A, result)
    assert result.distance <= limit


@pytest.mark.parametrize("structure", ["unstructured", "pattern"])
def test_multigrid_reaches_the_distance_of_the_lu(structure):
    A = gallery.brusselator3d(8)
    lu, amg = (stabilize(A, structure=structure, solver=solver) for solver in ("lu", "amg"))
    assert amg.solver == "amg"
    assert_stabilized(A, amg)
    assert amg.distance == pytest.approx(lu.distance, rel=0.01)


@pytest.mark.slow
def test_a_mostly_unstable_matrix(matrices):
    A = read_matrix(matrices / "e05r0500.mtx")
    result = stabilize(A, max_iterations=1)
    assert_stabilized(A, result)


@pytest.mark.slow
@pytest.mark.parametrize("padding", [0, 300])
def test_a_mode_that_is_pushed_into_a_crowd_stays_in_view(matrices, padding):
    """The padding makes the matrix too large to follow its whole spectrum."""
    cavity = read_matrix(matrices / "e05r0500.mtx") - 12.75 * sp.identity(236)
    A = sp.block_diag([cavity, -100 * sp.identity(padding + 1)])
    result = stabilize(A, structure="pattern", restarts=2)
    assert_stabilized(A, result)
    assert result.distance <= 4.0


@pytest.mark.slow
def test_ill_conditioned_eigenvalues_near_the_margin(matrices):
    """The flow ends at 7.9e-5 here."""
    A = read_matrix(matrices / "formats/utm300.mtx") + 1.162e-3 * sp.identity(300)
    result = stabilize(A, structure="pattern", delta=5e-5, restarts=2)
    assert_stabilized(A, result, delta=5e-5)
    assert len(result.before.eigenvalues) == 3
    assert result.distance <= 6.5e-5


def test_a_mostly_unstable_pattern_without_the_identity():
    """No shift by I is allowed, and the group is too large for a Gram matrix."""
    rng, n = np.random.default_rng(0), 64
    A = rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.15) + 2 * np.eye(n)
    A[0, 0] = 0
    result = stabilize(A, structure="pattern")
    assert len(result.before.eigenvalues) > 50
    assert_stabilized(A, result)
    assert result.distance <= 1.5 * result.lower_bound
