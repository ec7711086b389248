"""Answers with a stated stability radius, each confirmed by dense singular values."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from answer_support import assert_stabilized, benchmarks, dense
from margin_support import dense_radius

from sparsestab import Feedback, InputError, Parameters, gallery, stabilize

JORDAN = np.array([[0.2, 1.0], [0, 0.2]])


def assert_bears(result, radius, A, E=None, disc=False):
    assert result.stable, result.message
    assert 0.99 * radius <= dense_radius(A, E, disc)[0] <= 1.1 * radius


def test_a_symmetric_matrix_is_clipped_at_the_radius():
    result = stabilize(np.diag([1.0, -0.05, -3]), structure="symmetric", stability_radius=0.1)
    assert_bears(result, 0.1, result.to_matrix())
    assert result.distance == pytest.approx(np.hypot(1.1, 0.05), rel=5e-3)


@pytest.mark.parametrize("large", [False, True])
def test_a_jordan_block_is_shifted_as_its_singular_values_demand(large):
    """σ_min([[−d, 1], [0, −d]]) = r at d = √(r² + r), so the shift is 0.2 + d."""
    A = sp.block_diag([JORDAN, -5 * sp.identity(2100 if large else 1)], format="csr")
    shift = sp.diags(1.0 * (np.arange(A.shape[0]) < 2))
    result = stabilize(A, structure=Parameters([shift]), stability_radius=0.01)
    assert result.stable
    assert -result.parameters[0] == pytest.approx(0.2 + np.sqrt(0.0101), rel=5e-3)


@pytest.mark.parametrize("region", ["half-plane", "disc"])
@pytest.mark.parametrize("has_mass", [False, True])
@pytest.mark.parametrize("structure", ["unstructured", "toeplitz", Feedback(np.eye(5)[:, :3])])
def test_each_kind_of_problem(structure, has_mass, region):
    A, E = dense(gallery.grcar(5)), np.diag(np.linspace(1, 2, 5)) if has_mass else None
    result = stabilize(A, mass=E, structure=structure, region=region, stability_radius=0.02)
    assert_bears(result, 0.02, result.to_matrix(), E, region == "disc")


def test_a_stable_matrix_with_too_small_a_radius_is_changed():
    A = JORDAN - 0.25 * np.eye(2)
    result = stabilize(A, structure="pattern", stability_radius=0.01)
    assert result.before.stable and result.distance > 0
    assert_bears(result, 0.01, result.to_matrix())


def test_a_radius_that_the_structure_cannot_give():
    """The second eigenvalue stays at −0.05, and so does the radius."""
    structure = Parameters([np.diag([1.0, 0])])
    result = stabilize(np.diag([1.0, -0.05]), structure=structure, stability_radius=0.1)
    assert not result.stable and "radius" in result.message
    assert result.stability_radius == pytest.approx(0.05, rel=0.05)
    assert dense_radius(result.to_matrix())[0] == pytest.approx(result.stability_radius, rel=0.02)


def test_the_flow_takes_no_radius():
    with pytest.raises(InputError, match="stability_radius"):
        stabilize(JORDAN, method="ode", stability_radius=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "structure", "radius", "limit"),
    [
        ("rdb800l", "pattern", 1e-3, 0.53),
        ("example", "unstructured", 1e-3, 1.97),
        ("grcar", "unstructured", 1e-3, 4.95),
        ("example", "unstructured", 1e-2, 2.23),
        ("pentadiagonal", "pattern", 1e-2, 2.97),
    ],
)
def test_distances(matrices, name, structure, radius, limit):
    A = benchmarks.public(matrices, name) if name == "rdb800l" else getattr(gallery, name)()
    result = stabilize(A, structure=structure, stability_radius=radius)
    assert_stabilized(A, result)
    assert dense_radius(result.to_matrix(), count=4 if name == "rdb800l" else 12)[0] > 0.99 * radius
    assert result.distance <= limit


@pytest.mark.slow
def test_the_recipe_for_a_fit_keeps_the_video(matrices):
    A, X, Y = map(scipy.io.loadmat(matrices / "discrete" / "video_dmd20.mat").get, "AXY")
    Q, sigma, _ = np.linalg.svd(X, full_matrices=False)
    fit = Feedback(np.eye(20), (Q / sigma).T)
    B = stabilize(A, region="disc", structure=fit, max_condition=5).to_matrix()
    rollout = np.transpose([np.linalg.matrix_power(B, k) @ X[:, 0] for k in range(1, 2001)])
    assert np.linalg.norm(rollout[:, : Y.shape[1]] - Y) <= 0.036 * np.linalg.norm(Y)
    assert np.linalg.norm(rollout, axis=0).max() <= 1.2 * np.linalg.norm(Y, axis=0).max()


def test_a_radius_that_is_only_a_bound_is_not_confirmed():
    """Two shifts cannot resolve the axis beside a thousand oscillators. Their damping proves it."""
    spins = sp.kron(sp.diags(np.geomspace(1, 1e4, 1100)), [[0, 1], [-1, 0]])
    A = sp.csr_array(spins - sp.diags(np.repeat(np.linspace(0.5, 1, 1100), 2)))
    result = stabilize(A, stability_radius=0.1, max_discs=2)
    assert result.after.stable and result.margins().radius_is_bound
    assert not result.stable and "could not be confirmed" in result.message
    assert len(result.history) <= 5  # No step can help, since the model finds no fault.
