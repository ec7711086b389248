"""Structures that cannot work are refused, with the rows at fault; those that can are not."""

import numpy as np
import pytest
import scipy.sparse as sp
from answer_support import abscissa

from sparsestab import Family, Feedback, InputError, Parameters, SecondOrder, gallery, stabilize

BACKENDS = pytest.mark.parametrize("backend", ["dense", "scipy"])


def refusal(A, structure, **options):
    with pytest.raises(InputError, match="cannot stabilize") as caught:
        stabilize(A, structure=structure, **options)
    return str(caught.value)


def corners(n, sign):
    """Acts on two opposite corners of a Brusselator, whose unstable mode is equal in them."""
    b = np.zeros(n)
    b[0], b[-2] = 1, sign
    return b


def test_a_zero_row_is_named_and_the_remedy_works():
    A = (gallery.brusselator(8) - 5 * sp.identity(128)).tolil()
    A[5] = 0
    message = refusal(A, "pattern")
    assert "row 5 " in message and "Free A[5, 5]" in message and "pattern+diagonal" in message
    result = stabilize(A, structure="pattern+diagonal")
    assert result.stable and abscissa(result.to_matrix()) <= -1e-3
    assert result.distance < 1.01e-3


def test_each_block_with_a_fixed_trace_is_named():
    swing = np.array([[0, 1], [-4, 0]])
    A = sp.block_diag([[[-9]], swing, [[-9]], swing]).tolil()
    A[0, 1:] = 1
    message = refusal(A, "pattern")
    assert "block of rows 1, 2 " in message and "rows 4, 5 " in message
    assert "A[1, 1], A[4, 4]" in message
    assert "u ← u, x ← x" in refusal(A, "pattern", labels=list("tuvwxy"))


def test_a_block_without_a_diagonal_is_no_fault_in_the_disc():
    result = stabilize(
        sp.block_diag([[[0.5]], [[0, 1], [-4, 0]]]), structure="pattern", region="disc"
    )
    assert result.stable and abs(np.linalg.eigvals(result.to_matrix().toarray())).max() <= 0.999
    assert "outside the disc" in refusal([[-2, 1], [1, -2]], [[0, 1], [1, 0]], region="disc")


def test_a_pattern_that_is_always_singular():
    A = np.array([[-1, 1, 1], [1, 0, 0], [1, 0, 0]])
    message = refusal(A, "pattern")
    assert "rows 1, 2 " in message and "only in column 0 " in message
    assert stabilize(3 * A, structure="pattern", region="disc").stable


@BACKENDS
def test_a_mask_that_misses_a_block_between_two_that_it_holds(backend):
    middle = gallery.brusselator(3)
    outer, link = middle - sp.identity(18), 0.1 * sp.identity(18)
    A = sp.bmat([[outer, link, None], [None, middle, link], [None, None, outer]])
    mask = abs(A).tolil()
    mask[18:36, 18:36] = 0
    message = refusal(A, mask, backend=backend)
    assert "block of rows 18, 19, " in message and "10 more" in message
    assert f"eigenvalue {abscissa(middle):.4g} ± " in message
    mask[18:36, 18:36] = np.eye(18)
    mask[:18] = 0
    assert stabilize(A, structure=mask, backend=backend, max_iterations=3).history


@BACKENDS
def test_modes_that_feedback_cannot_reach_or_see(backend):
    A = gallery.brusselator(7)
    even, odd = corners(98, 1), corners(98, -1)
    message = refusal(A, Feedback(odd), backend=backend)
    assert f"B cannot reach the eigenvalue {abscissa(A):.4g} ± " in message
    assert "48" in message.partition("best in")[2]  # The middle of the grid.
    assert "C cannot see" in refusal(A, Feedback(even, odd), backend=backend)
    assert stabilize(A, structure=Feedback(even), backend=backend, max_iterations=1).history


@BACKENDS
def test_one_actuator_cannot_move_a_double_eigenvalue(backend):
    A, B = gallery.brusselator(6, length=1.5), np.random.default_rng(0).normal(size=(72, 2))
    assert "B cannot reach" in refusal(A, Feedback(B[:, 0]), backend=backend)
    assert stabilize(A, structure=Feedback(B), backend=backend, max_iterations=1).history


def test_a_jordan_block_is_reached_from_its_end_only():
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    J = np.diag([1.0, 1, 1, -9]) + np.diag([1.0, 1, 0], 1)
    assert "B cannot reach the eigenvalue 1," in refusal(J, Feedback([0, 1, 0, 1]))
    assert "B cannot reach" in refusal(Q @ J @ Q.T, Feedback(Q @ [0, 1, 0, 1]))
    assert stabilize(Q @ J @ Q.T, structure=Feedback(Q @ [0, 0, 1, 0])).stable


def test_a_weak_actuator_or_a_stable_hidden_mode_is_no_fault():
    A = np.diag([1.0, -1])
    for B, gain in (([[1e-30, 0], [0, 0]], 1e30), ([1, 0], 1)):
        assert stabilize(A, structure=Feedback(B)).distance == pytest.approx(gain, rel=0.01)
    assert stabilize(A, structure=Feedback([1e-9, 1]), max_iterations=1).history


def test_feedback_that_cannot_change_the_trace():
    assert "C B = 0" in refusal([[0, 1], [0, 0]], Feedback([0, 1], [1, 0]))


def test_parameters_that_miss_a_mode_or_the_trace():
    A = np.array([[1.0, 1, 0], [1, 1, 0], [1, 1, -9]])
    shear = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0]])
    assert "no parameter acts on the eigenvalue 2," in refusal(A, Parameters([shear]))
    assert "trace 0" in refusal([[1, 1], [1, 1]], Parameters([np.diag([1, -1])]))


def test_entries_that_keep_signs_fixes_count_as_fixed():
    A, mask = np.diag([2.0, 0.5]), [[0, 1], [1, 1]]
    assert "row 0 " in refusal(A, mask, region="disc", keep_signs=True)


def test_the_trace_and_the_blocks_are_those_of_the_pencil():
    A, off_diagonal = np.array([[1.0, 3], [3, 2]]), [[0, 1], [1, 0]]
    assert "mean of its eigenvalues at 0.5," in refusal(A, off_diagonal, mass=np.diag([2, 4]))
    assert stabilize(A, structure=off_diagonal, mass=np.diag([-2, -4])).stable
    # E alone ties the first row, which holds an eigenvalue of A, to the second.
    A, E = np.array([[0.1, 0], [-1, -1]]), np.array([[1, 1], [0, 1]])
    assert stabilize(A, structure=[[0, 0], [1, 1]], mass=E, max_iterations=1).history


@BACKENDS
def test_modes_of_a_model_with_constraints(backend):
    """The last unknown is algebraic, and equals the difference of two opposite corners."""
    A, odd = gallery.brusselator(7), corners(98, -1)
    A = sp.bmat([[A, None], [odd[None], [[-1]]]])
    E, B, C = sp.diags(np.arange(99) < 98, dtype=float), np.eye(99)[0], np.eye(99)[98]
    assert "C cannot see" in refusal(A, Feedback(B, C), mass=E, backend=backend)
    assert "B cannot reach" in refusal(A, Feedback(C), mass=E, backend=backend)


@pytest.mark.parametrize(
    "values, link, rest",
    [
        *(([0, 0], 1, 0), ([0, 0, 0], 1, 0), ([0, 1e-9], 1, 0), ([1, 0.5], 1, 0)),
        *(([1, 1], 1e-20, 0), ([0, 0], 1, 2100), ([1, 1], 1e-20, 2100)),
    ],
)
def test_a_chain_is_reached_from_its_end_in_any_scaling(values, link, rest):
    chain = np.diag(values) + link * np.eye(len(values), k=1)
    A = sp.block_diag([chain, sp.diags(-np.linspace(1, 2, rest))] if rest else [chain])
    first, last = np.eye(len(values), A.shape[0])[[0, -1]]
    assert stabilize(A, structure=Feedback(last), max_iterations=1).before.stable is False
    if link == 1:
        assert "B cannot reach" in refusal(A, Feedback(first))


def test_the_double_integrator():
    """s² − k₂s − k₁ has its roots left of −δ from k₂ = −2δ and k₁ = −δ² on."""
    A, B = np.array([[0, 1], [0, 0]]), np.array([[0], [1]])
    result = stabilize(A, structure=Feedback(B))
    assert result.stable and abscissa(A + B @ result.parameters) <= -1e-3
    assert result.distance < 2.1e-3


@pytest.mark.parametrize("kind", ["zero row", "singular", "fixed block", "conserved total"])
def test_neutral_eigenvalues_are_no_ground_for_a_refusal(kind):
    exchange = np.array([[-1.0, 1], [1, -1]])
    A, structure = {
        "zero row": ([[1, 1], [0, 0]], "pattern"),
        "singular": ([[1, 1, 1], [1, 0, 0], [1, 0, 0]], "pattern"),
        "fixed block": (sp.block_diag([[[1]], exchange]), np.diag([1, 0, 0])),
        "conserved total": (-exchange, Feedback([1, -1])),
    }[kind]
    assert "neutral=1" in refusal(A, structure)
    assert stabilize(A, structure=structure, neutral=1, max_iterations=1).before.stable is False


def test_neutral_exempts_no_more_and_no_others():
    assert "neutral=2" in refusal(np.diag([0, 0, 1]), Feedback([0, 0, 1]), neutral=1)
    for structure in (Feedback([0, 1]), np.diag([0, 1])):
        assert "neutral" not in refusal(np.diag([0.01, 1]), structure, neutral=1)


def test_the_member_at_fault_is_named():
    B = Family({"driven": [1, 0], "idle": [0, 1]})
    assert "member 'idle'" in refusal(np.diag([1, -1]), Feedback(B))


def test_a_second_order_model_is_refused_in_its_own_rows():
    model = SecondOrder(np.eye(3), np.diag([1, 1, -1]), np.diag([1, 4, 9]))
    assert "such as C[2, 2]" in refusal(model, np.diag([1, 1, 0]))
    assert "best in row 2 " in refusal(model, Feedback([1, 1, 0]))
    loose = SecondOrder(np.eye(2), np.eye(2), np.diag([1, 0]))
    assert "Free K[1, 1]" in refusal(loose, "pattern")
    floating = SecondOrder(np.eye(2), np.eye(2), [[1, -1], [-1, 1]])
    assert "the eigenvalue 0, " in refusal(floating, "unstructured")
