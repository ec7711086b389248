"""Problems whose nearest stable matrix is known."""

import numpy as np
import pytest
import scipy.sparse as sp
from answer_support import assert_stabilized

from sparsestab import gallery, stabilize
from sparsestab.methods import solve

DELTA = 1e-3
RNG = np.random.default_rng(0)
TRIANGULAR = np.triu(RNG.standard_normal((8, 8)))
COMPLEX = RNG.standard_normal((7, 7)) + 1j * RNG.standard_normal((7, 7))
JORDAN = np.eye(6) + np.eye(6, k=1)
WITH_IDENTITY = (
    "unstructured",
    "pattern",
    "symmetric",
    "symmetric-pattern",
    "diagonal",
    "toeplitz",
)

pytestmark = pytest.mark.filterwarnings("ignore::sparsestab.InputWarning")


def clipped(values):
    return np.linalg.norm((values.real + DELTA).clip(0))


CASES = {
    "1x1": ([[2.0]], "unstructured", 2 + DELTA),
    "complex 1x1": ([[2 + 1j]], "pattern", 2 + DELTA),
    "zero": (np.zeros((4, 4)), "unstructured", 2 * DELTA),
    "zero, diagonal": (np.zeros((4, 4)), "diagonal", 2 * DELTA),
    **{f"identity, {name}": (np.eye(5), name, (1 + DELTA) * 5**0.5) for name in WITH_IDENTITY},
    "sparse identity": (sp.identity(150), "pattern", (1 + DELTA) * 150**0.5),
    "Jordan": (JORDAN, "unstructured", (1 + DELTA) * 6**0.5),
    "Jordan, pattern": (JORDAN, "pattern", (1 + DELTA) * 6**0.5),
    "nilpotent": (JORDAN - np.eye(6), "unstructured", DELTA * 6**0.5),
    "triangular": (TRIANGULAR, "diagonal", clipped(TRIANGULAR.diagonal())),
    **{
        name: (H, "symmetric", clipped(np.linalg.eigvalsh(H)))
        for name, H in (
            ("symmetric", TRIANGULAR + TRIANGULAR.T),
            ("Hermitian", COMPLEX + COMPLEX.conj().T),
        )
    },
}


@pytest.mark.parametrize("method", ["subspace", "ode"])
@pytest.mark.parametrize("case", CASES)
def test_the_distance_is_the_known_one(case, method):
    A, structure, exact = CASES[case]
    result = stabilize(A, structure=structure, method=method)
    assert_stabilized(A, result)
    assert exact * (1 - 1e-9) <= result.distance <= exact * 1.001


@pytest.fixture
def no_closed_forms(monkeypatch):
    for name in ("diagonal_clip", "schur_clip", "shift"):
        monkeypatch.setattr(solve, name, lambda *arguments: iter(()))


@pytest.mark.parametrize("case", [case for case in CASES if case != "sparse identity"])
def test_the_barrier_alone_reaches_the_known_distance(no_closed_forms, case):
    A, structure, exact = CASES[case]
    result = stabilize(A, structure=structure)
    assert_stabilized(A, result)
    assert result.converged and "merely" not in result.message and len(result.history) > 2
    # Near its minimum, the nilpotent matrix has a Lyapunov solution that doubles cannot resolve.
    assert exact * (1 - 1e-9) <= result.distance <= exact * (1.02 if case == "nilpotent" else 1.001)


@pytest.mark.parametrize("seed", [1, 4, 8])
def test_a_defective_matrix_is_entered_from_any_random_start(no_closed_forms, seed):
    A, structure, exact = CASES["nilpotent"]
    assert stabilize(A, structure=structure, seed=seed).distance <= 1.02 * exact


@pytest.mark.parametrize("structure", ["symmetric", "diagonal"])
def test_the_barrier_on_a_group_reaches_the_dual_bound(no_closed_forms, structure):
    """The problem is convex. The first structure has an exact model, and the second iterates."""
    A = sp.diags([1.0, -2, 1], [-1, 0, 1], shape=(200, 200)) * 400 + sp.diags(
        np.linspace(0, 1, 200)
    )
    result = stabilize(A, structure=structure)
    assert_stabilized(A, result)
    assert len(result.before.eigenvalues) == 2 and result.backend == "scipy"
    assert result.converged and result.distance <= 1.002 * result.lower_bound


@pytest.mark.parametrize("scale", [1e-150, 1e150])
@pytest.mark.parametrize("case", ["1x1", "Jordan", "triangular", "Hermitian"])
def test_the_known_distance_at_extreme_scales(case, scale):
    A, structure, exact = CASES[case]
    result = stabilize(scale * np.array(A), delta=scale * DELTA, structure=structure)
    assert result.stable
    assert result.distance / scale == pytest.approx(exact, rel=1e-3)


def test_the_saddle_of_clipping_is_left():
    A = np.diag([2.0, -1.0])
    result = stabilize(A, delta=0)
    assert_stabilized(A, result, delta=0)
    assert result.distance == pytest.approx(2.75**0.5, rel=1e-3)


@pytest.mark.parametrize("method", ["subspace", "ode"])
@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_the_distance_scales_with_the_units(scale, method):
    A = gallery.brusselator(9)
    plain = stabilize(A, structure="pattern", method=method)
    scaled = stabilize(scale * A, delta=scale * DELTA, structure="pattern", method=method)
    assert scaled.stable
    # Rounding steers a run to another point of the same flat valley.
    assert scaled.distance / scale == pytest.approx(plain.distance, rel=5e-3)
    assert np.linalg.eigvals(scaled.to_matrix().toarray() / scale).real.max() <= -DELTA


def test_the_trace_gives_the_lower_bound():
    A = gallery.grcar(6)
    assert stabilize(A).lower_bound == pytest.approx((1 + DELTA) * 6**0.5)


@pytest.mark.parametrize("order", [2, 4])
def test_a_modal_repair_shifts_a_jordan_block_whole(order):
    T = np.eye(order + 1) + np.tri(order + 1, k=-1) / 3
    J = np.diag([1.0] * order + [-2]) + np.diag([1.0] * (order - 1) + [0], 1)
    result = stabilize(T @ J @ np.linalg.inv(T), structure="modal")
    change = np.linalg.solve(T, result.perturbation() @ T)
    assert result.stable
    np.testing.assert_allclose(change, np.diag([-1.0] * order + [0]), atol=0.01)
