"""`margins`, `modes` and `check` for each kind of model, and the margins of a result."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from answer_support import dense
from scipy.sparse.linalg import aslinearoperator
from test_family import spiral
from test_second_order import chain, first_order

from sparsestab import (
    Family,
    Feedback,
    InputError,
    Parameters,
    SecondOrder,
    check,
    gallery,
    load_result,
    margins,
    modes,
    stabilize,
)


def assert_radius(found, A, E=None, disc=False):
    """σ_min has the stated value at the stated place, and is no smaller along the boundary."""
    A = dense(A)
    E = np.eye(len(A)) if E is None else dense(E)
    poles = la.eigvals(A, E)
    places = [found.frequency, *(np.angle(poles) if disc else poles.imag), *np.linspace(0, 3, 40)]
    points = np.exp(1j * np.array(places)) if disc else 1j * np.array(places)
    least = [la.svdvals(A - z * E)[-1] for z in points]
    assert found.stability_radius == pytest.approx(least[0], rel=0.02)
    assert found.stability_radius <= 1.02 * min(least)


@pytest.mark.parametrize("structure", ["pattern", "unstructured"])
@pytest.mark.parametrize("region", ["half-plane", "disc"])
def test_a_loaded_result_has_the_margins_of_its_changed_pencil(structure, region, tmp_path):
    A, E = 40 * np.array([[0.8, 2, 0], [-1, 0.5, 3], [0, 0.1, -0.4]]), np.diag([30.0, 20, 50])
    stabilize(A, mass=E, structure=structure, region=region, delta=0.05, out=tmp_path)
    result = load_result(tmp_path)
    assert_radius(result.margins(), result.to_matrix(), E, region == "disc")


def test_the_margins_of_a_large_change_in_factors():
    """A symmetric matrix stays normal, so its radius is its distance from the axis."""
    diagonals = np.array([np.ones(2100), np.full(2100, -5.0), np.ones(2100)])
    diagonals[1, 700] = 1
    A = sp.dia_array((diagonals, [-1, 0, 1]), shape=(2100, 2100))
    result = stabilize(A, structure="symmetric", delta=0.25)
    assert result.rank and result.margins().stability_radius == pytest.approx(0.25, rel=0.02)


def test_the_margins_of_a_changed_operator():
    result = stabilize(aslinearoperator(spiral(1)), structure=Parameters([np.eye(2)]), delta=0.5)
    assert result.margins().stability_radius == pytest.approx(0.5, rel=0.02)


def test_a_second_order_model_has_the_margins_of_the_usual_first_order_form():
    result = stabilize(SecondOrder(*chain(), "CK"), delta=0.02)
    model = result.to_model()
    for found in (result.margins(), margins(model)):
        assert_radius(found, *first_order(model.M, model.C, model.K))


def test_equal_members_that_were_changed_differently_have_margins_of_their_own():
    actuators = Family({"weak": [1.0], "strong": [3.0]})
    found = stabilize([[1.0]], structure=Feedback(actuators), delta=1).margins()
    radii = [member.stability_radius for member in found.members.values()]
    assert radii == pytest.approx([1, 5], rel=0.02) and found.stability_radius == radii[0]


def test_the_modes_of_a_family_are_in_one_order():
    family = Family({"a": la.block_diag(spiral(1), -1), "b": np.diag([3.0, -0.5])})
    found = modes(family, count=3)
    assert [(x.member, x.eigenvalue) for x in found] == [
        ("b", 3),
        ("a", pytest.approx(1 + 2j)),
        ("b", -0.5),
    ]
    assert len(modes(family)) == len(modes(family, count=1)) == 2
    assert found.report.unstable_members == ("a", "b")
    assert dense(found[0].sensitivity("diagonal")) == pytest.approx(np.diag([1, 0]))
    shift = Parameters([Family({"a": 7 * np.eye(3), "b": np.eye(2)})])
    assert found[1].sensitivity(shift) == pytest.approx([7])
    with pytest.raises(InputError, match="member 'a'"):
        found[0].sensitivity(Feedback(Family([[1, 0]])))


@pytest.mark.parametrize("count", [0, 1.5, True, "3"])
def test_a_bad_count_is_refused(count):
    with pytest.raises(InputError, match="count must be a positive integer"):
        modes(spiral(1), count=count)


@pytest.mark.parametrize("n", [4, 1100])
def test_check_names_the_main_states_of_the_worst_mode(n):
    M, C, K = (sp.csr_array(matrix) for matrix in chain(n))
    states = check(SecondOrder(M, C, K), labels=[f"mass {k}" for k in range(n)]).main_states
    values, left, right = la.eig(
        *(pencil := first_order(*(x[:20, :20] for x in chain(n)))), left=True
    )
    worst = values.real.argmax()
    shares = abs(left[:, worst] * (pencil[1] @ right[:, worst])).reshape(2, -1).sum(axis=0)
    assert [state.name for state in states] == ["mass 0", "mass 1", "mass 2"]
    assert [state.share for state in states] == pytest.approx(shares[:3] / shares.sum(), rel=1e-4)
    assert check(spiral(-1)).main_states == ()


def test_a_fragile_answer_says_so_and_suggests_a_radius(tmp_path):
    stabilize(gallery.grcar(6), out=tmp_path)
    result = load_result(tmp_path)
    found = result.margins()
    assert result.growth == pytest.approx(found.growth, rel=0.1) and result.growth > 10
    assert result.suggested_radius > 5 * found.stability_radius
    assert f"stability_radius={result.suggested_radius:g}" in result.message


@pytest.mark.parametrize(
    "keywords, advice",
    [({"structure": "modal"}, "another structure"), ({"method": "ode"}, "the default method")],
)
def test_a_run_that_takes_no_radius_is_told_what_else_to_change(keywords, advice):
    assert stabilize(
        [[0.1, 1e3], [0, -1]], **{"structure": "diagonal"} | keywords
    ).message.endswith(f" with {advice}")


@pytest.mark.parametrize("model", [spiral(1), SecondOrder([[1]], [[-1]], [[1e6]])])
def test_a_damped_oscillation_is_not_called_fragile(model):
    result = stabilize(model)
    assert result.growth < 2 and result.suggested_radius is None and "fragile" not in result.message
