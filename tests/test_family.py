"""One change for several models."""

import numpy as np
import pandas
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from answer_support import abscissa, dense
from scipy.signal import StateSpace
from scipy.sparse.linalg import eigs

from sparsestab import (
    Family,
    Feedback,
    InputError,
    Parameters,
    SecondOrder,
    check,
    gallery,
    inner_iteration,
    load_result,
    stabilize,
)


def spiral(growth, frequency=2.0):
    return np.array([[growth, frequency], [-frequency, growth]])


def shifted(A, shift):
    return sp.csr_array(A + shift * sp.dia_array((np.ones(A.shape[0]), 0), shape=A.shape))


def test_check_reports_on_each_member():
    report = check(Family({"calm": spiral(-1), "wild": np.diag([3, 1, -1]), 90: spiral(2)}))
    assert report.stable is False and report.unstable_members == ("wild", 90)
    assert [member.abscissa for member in report.members.values()] == pytest.approx([-1, 3, 2])
    assert report.eigenvalues.real == pytest.approx([3, 2, 2, 1]) and report.n == 3
    assert np.array_equal(report.computed[:4], report.eigenvalues) and len(report.errors) == 7
    assert "'wild'" in report.message and "calm" not in report.message
    assert check(Family([spiral(-1), spiral(-2)])).members[1].abscissa == pytest.approx(-2)


@pytest.mark.parametrize("first", [None, 3 * np.eye(2), np.array([[2, 1], [0, 5]])])
def test_each_member_has_its_own_mass_matrix(first):
    A, masses = spiral(1), [first, 1e3 * np.eye(2), np.diag([1e-2, 7])]
    report = check(A, mass=Family(masses))
    wanted = [la.eigvals(A, E).real.max() for E in masses]
    assert [member.abscissa for member in report.members] == pytest.approx(wanted)


def test_families_are_matched_by_key_and_not_by_place():
    A, E = Family({"a": [[1]], "b": [[6]]}), Family({"b": [[2]], "a": [[4]]})
    assert [x.abscissa for x in check(A, mass=E).members.values()] == pytest.approx([0.25, 3])


def test_equal_members_share_one_search():
    A = gallery.brusselator(12)
    alone, together = check(A), check(Family([A, A.toarray(), A]))
    assert together.counts == alone.counts and any(alone.counts.values())
    assert together.unstable_members == (0, 1, 2)
    assert check(Family([A, shifted(A, 0.01)])).counts != alone.counts


def test_equal_members_share_one_repair():
    A = gallery.brusselator(8)
    alone = stabilize(A, structure="pattern")
    together = stabilize(Family([A, A.toarray()]), structure="pattern")
    assert (together.counts, together.distance) == (alone.counts, alone.distance)
    assert together.limiting == (0, 1) and abscissa(together.to_model()[1]) <= -1e-3


def test_one_diagonal_serves_the_worst_of_each_entry():
    members = {"a": np.diag([2.0, -1]), "b": np.diag([1.0, 3]), "c": np.diag([0.5, 0.5])}
    result = stabilize(Family(members), structure="diagonal", delta=0)
    assert dense(result.perturbation()) == pytest.approx(np.diag([-2, -3]), abs=1e-2)
    assert result.limiting == ("a", "b") and "limited by members 'a', 'b'" in result.message
    for key, A in members.items():
        B = dense(result.to_model()[key])
        assert abscissa(B) <= 0 and np.array_equal(B, A + dense(result.perturbation()))
        assert result.after.members[key].abscissa == pytest.approx(abscissa(B))
        assert result.operator()[key] @ np.eye(2) == pytest.approx(B)
    assert result.largest_changes(1)[0][:2] == (1, 1)


def test_a_gain_margin_is_set_by_the_weakest_actuator():
    actuators = Family([[0.5], [1.0], [2.0]])
    result = stabilize([[1.0]], structure=Feedback(actuators), delta=0)
    assert result.parameters == pytest.approx(-2, rel=1e-2) and result.limiting == (0,)
    changes = [dense(Delta).item() for Delta in result.perturbation()]
    assert changes == pytest.approx([-1, -2, -4], rel=1e-2)
    assert result.largest_changes(1)[0].name == "A[0, 0] in member 2"


def test_a_radius_that_the_bounds_rule_out_is_reported_for_each_member():
    """The stability radius of a normal matrix is its distance from the axis."""
    A, damper = Family([spiral(0.1), spiral(-3)]), Parameters([-np.eye(2)], bounds=(0, 0.3))
    result = stabilize(A, structure=damper, stability_radius=0.5)
    assert not result.stable and result.after.stable and result.limiting == (0,)
    assert result.stability_radius == pytest.approx(0.2, rel=1e-2)
    assert [x.stability_radius for x in result.members] == pytest.approx([0.2, 3.3], rel=1e-2)
    assert [x.stable for x in result.members] == [False, True]
    assert "radius 0.5 was not reached in member 0" in result.message


def test_members_of_unlike_order_share_their_parameters():
    A = Family([spiral(1), la.block_diag(spiral(2), -1)])
    result = stabilize(A, structure=Parameters([Family([np.eye(2), np.eye(3)])]), delta=0)
    assert result.parameters == pytest.approx([-2], rel=1e-2) and result.n == 3
    assert [B.shape for B in result.to_model()] == [(2, 2), (3, 3)]


def test_a_real_member_beside_a_complex_one():
    members = [spiral(1), spiral(1) + np.diag([0.5j, 0.3])]
    result = stabilize(Family(members))
    assert result.stable and max(abscissa(A + result.perturbation()) for A in members) <= -1e-3


def test_large_members_are_each_searched_and_repaired():
    A = gallery.brusselator(33)
    members = [A, shifted(A, 0.03), shifted(A, -1)]
    result = stabilize(Family(members), structure="pattern")
    assert result.stable and result.before.unstable_members == (0, 1) and result.limiting == (1,)
    assert result.distance <= 1.03 * stabilize(members[1], structure="pattern").distance
    for B, report in zip(result.to_model(), result.after.members, strict=True):
        rightmost = eigs(sp.csc_array(B, dtype=complex), 4, sigma=0.1 + 2j)[0].real.max()
        assert rightmost <= -1e-3 and report.abscissa == pytest.approx(rightmost, abs=1e-7)


def test_a_family_resumes_and_comes_back_from_its_folder(tmp_path):
    members = {("light", 1): gallery.grcar(5), 2.5: shifted(gallery.grcar(5).T, 0.2)}
    run = {"structure": "pattern", "out": tmp_path}
    cut = stabilize(Family(members), max_iterations=2, **run)
    assert not cut.finished
    with pytest.raises(InputError, match="matrix of member 2.5 was"):
        stabilize(Family(members | {2.5: gallery.grcar(5)}), resume=True, **run)
    result, loaded = stabilize(Family(members), resume=True, **run), load_result(tmp_path)
    assert result.stable and result.history[: len(cut.history)] == cut.history
    assert (loaded.limiting, loaded.message) == (result.limiting, result.message)
    for key in members:
        assert np.array_equal(dense(loaded.to_model()[key]), dense(result.to_model()[key]))
        assert np.array_equal(
            loaded.before.members[key].computed, result.members[key].before.computed
        )


def labelled(*names):
    return pandas.DataFrame(spiral(1), names, names)


ONE = [[1.0]]


@pytest.mark.parametrize(
    ("A", "keywords", "cause"),
    [
        (Family({"a": ONE}), {"mass": Family({"b": ONE})}, "member 'a', but mass has not"),
        (Family([ONE, ONE]), {"structure": Feedback(Family([[1]]))}, "member 1, but B has not"),
        (Family({"a": ONE, "b": [[np.nan]]}), {}, "member 'b': the matrix must be finite"),
        (Family([ONE, spiral(1)]), {"mass": ONE}, "member 1: the mass matrix has shape"),
        (Family([ONE, spiral(1)]), {"labels": ["x"]}, "member 1: there are 1 labels"),
        (Family([ONE, spiral(1)]), {}, "member 1"),
        (Family([ONE, SecondOrder(ONE, ONE, ONE)]), {}, "member 1 is a SecondOrder"),
        (Family([labelled(*"xy"), labelled(*"yx")]), {}, "'x' in member 0 and 'y' in member 1"),
        ([spiral(1), spiral(2)], {}, r"list of matrices; pass Family\("),
        (Family([StateSpace(*[ONE] * 4, dt=0.1), ONE]), {}, "member 0 has the sample time"),
        (Family({None: ONE}), {}, "None cannot name"),
        (Family([-np.eye(2), np.eye(2)]), {"structure": Feedback([1, 0])}, "member 1: .*B cannot"),
    ],
)
def test_a_fault_names_its_member(A, keywords, cause):
    with pytest.raises(InputError, match=cause):
        stabilize(A, **keywords)


def test_the_inner_iteration_takes_no_family():
    with pytest.raises(InputError, match="no Family"):
        inner_iteration(Family([ONE]), 1.0)
