"""Bounds, masks on gains, families and second-order models, as the structures see them."""

import numpy as np
import pytest
import scipy.sparse as sp
from answer_support import abscissa
from backends.backend_checks import spread
from mpi_support import mpirun
from scipy.optimize import minimize
from structures import combined_checks
from structures.combined_checks import GIVEN, PLACED, dense, placed, second_order
from structures.structure_checks import NAMES, assert_close, build, member, reference, sample

from sparsestab import Family, Feedback, InputError, Parameters, SecondOrder, stabilize
from sparsestab.linalg.comm import SERIAL
from sparsestab.linalg.lowrank import LowRank
from sparsestab.models.structures import build_all
from sparsestab.options import Options

SMALL = np.array([[1.0, 2, 0], [-1, 1, 1], [0, 1, -3]])
UNITS = [np.diag(row) for row in np.eye(3)]


@pytest.mark.parametrize("kind", GIVEN)
def test_bounds_clip_and_hold(kind):
    combined_checks.check_bounds(kind, SERIAL)


@pytest.mark.parametrize("kind", [*GIVEN, "pattern", "symmetric"])
def test_members_share_their_unknowns(kind):
    combined_checks.check_family(kind, SERIAL)


@pytest.mark.parametrize("change", ["C", "K", "CK"])
@pytest.mark.parametrize("name", PLACED)
def test_a_structure_of_order_n_in_a_second_order_model(name, change):
    combined_checks.check_second_order(name, change, SERIAL)


@pytest.mark.parametrize("n", [5, 2100])
def test_shifts_and_scalings_at_any_order(n):
    combined_checks.check_shift(n, SERIAL)


@pytest.mark.petsc
def test_on_three_ranks():
    done = mpirun(3, "real", "-m", "structures.combined_checks")
    assert done.returncode == 0 and "checks passed" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize("name", NAMES)
def test_a_gradient_is_shaped_like_the_change(name):
    A, G = sample(9, True), sample(10, True)[:9, :9]
    choice, projection = reference(name, A)
    space = build(choice, spread(A, SERIAL))
    assert_close(dense(space.gradient(LowRank.from_dense(space.layout, G))), projection(G))


def test_weights_and_signs_are_those_of_c_and_k():
    terms = {"C": sample(6, False), "K": 100 * sample(7, False)[:6, :6]}
    G, W = np.random.default_rng(0).normal(size=(12, 12)), np.arange(1.0, 37).reshape(6, 6)
    for weights in (W, "relative", None):
        _, space = second_order("pattern", terms, "CK", 8.0, SERIAL, weights, keep_signs=True)
        change = space.project(1e6 * space.pulled(LowRank.from_dense(space.layout, G)))
        Delta = change.to_dense()
        changes, square = {"K": -Delta[1::2, ::2], "C": -Delta[1::2, 1::2] / 8}, 0
        assert np.array_equal(placed(changes, 8), Delta)
        for name, old in terms.items():
            signs = (old * (old + changes[name]))[(old != 0) & (np.eye(6) == 0)]
            assert signs.min() == 0
            own = 1 if weights is None else W if weights is W else 1 / np.where(old, old, 1)
            square += np.linalg.norm(own * changes[name]) ** 2
        assert change.norm * space.unit == pytest.approx(square**0.5)


def test_kept_signs_take_the_tightest_bounds_of_a_family():
    As = [[0, 3], [-1, 2]], [[0, 1], [-4, 0]]
    members = [member(spread(np.array(A, float), SERIAL), key) for key, A in enumerate(As)]
    space = build_all("pattern", None, members, 1.0, Options(keep_signs=True, region="disc"))[0][1]
    change = space.project(LowRank.from_dense(space.layout, np.array([[9.0, -9], [9, 9]])))
    assert change.to_dense().tolist() == [[0, -1], [1, 0]]


@pytest.mark.parametrize("order", [3, 2100])
@pytest.mark.parametrize("bounds", [(None, [0.7, 20, 5]), (0.3, [0.7, 20, 5])])
def test_bounds_against_a_general_optimiser(bounds, order):
    low, high = bounds
    stable = {"type": "ineq", "fun": lambda p: -1e-3 - abscissa(SMALL - np.diag(p))}
    box = [(low, x) for x in high]
    best = minimize(lambda p: p @ p, [0.7, 3, 1], bounds=box, constraints=stable, tol=1e-12)
    A = sp.block_diag([SMALL, sp.diags(-np.linspace(5, 9, order - 3))] if order > 3 else [SMALL])
    B = sp.csr_array(np.eye(order, 3))
    for structure in (
        Parameters([-B @ sp.csr_array(M) @ B.T for M in UNITS], bounds=bounds),
        Feedback(-B, B.T, mask=np.eye(3), bounds=(low, np.diag(high) + 1 - np.eye(3))),
    ):
        result = stabilize(A, structure=structure)
        p = result.parameters if result.parameters.ndim == 1 else result.parameters.diagonal()
        assert result.stable and abscissa(SMALL - np.diag(p)) <= -1e-3
        assert p[0] == 0.7 and (low is None or p[2] == low)
        assert result.distance == pytest.approx(best.fun**0.5, rel=5e-3)
        assert result.distance == pytest.approx(np.linalg.norm(p))


def test_the_forms_of_bounds():
    named = dict(zip("abc", UNITS, strict=True))
    low, high = Parameters(named, bounds=([0, None, -np.inf], {"b": 2})).bounds
    assert low.tolist() == [0, -np.inf, -np.inf] and high.tolist() == [np.inf, 2, np.inf]
    assert Parameters(named, bounds=(None, None)).bounds is None
    assert Feedback([1, 0, 0], bounds=([1, 2, 3], None)).bounds[0].shape == (1, 3)
    choices = [{}, {"bounds": (0, 1)}, {"bounds": (0, 2)}, {"mask": [1, 0, 1]}, {"mask": [1, 1, 0]}]
    assert len({Feedback([1, 0, 0], **given)._checksum() for given in choices}) == len(choices)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: Parameters(UNITS, bounds=(1, [2, 0, 2])), r"p\[1\] are crossed.*from 1 up to 0"),
        (lambda: Parameters({"x": SMALL}, bounds=(np.inf, None)), "'x' are crossed"),
        (lambda: Parameters(UNITS, bounds=[(0, 1)] * 3), r"a pair \(lower, upper\)"),
        (lambda: Parameters(UNITS, bounds=5), "a pair"),
        (lambda: Parameters(UNITS, bounds=(0, [1, 2])), "shape .2,., but there are 3 parameters"),
        (lambda: Parameters(UNITS, bounds=(0, 1j)), "upper bounds must be real"),
        (lambda: Parameters(UNITS, bounds=("0", 1)), "lower bounds must be real"),
        (lambda: Parameters(UNITS, bounds=(np.nan, 1)), "NaN"),
        (lambda: Parameters({"x": SMALL}, bounds=({"y": 0}, 1)), "name 'y'"),
        (lambda: Feedback(SMALL, bounds=(np.ones((3, 2)), 9)), r"K has shape \(3, 3\)"),
        (lambda: Feedback(SMALL, bounds=(SMALL, 1)), r"K\[0, 1\] are crossed"),
        (lambda: Feedback(SMALL, SMALL[:2], mask=np.eye(3)), r"mask of K has shape.*\(3, 2\)"),
        (lambda: Feedback(SMALL, mask=0 * SMALL), "mask of K is zero"),
        (lambda: Feedback(Family({"a": SMALL}), Family({"b": SMALL})), "B has the member 'a'"),
        (lambda: Feedback(Family([SMALL, SMALL[:, :2]])), r"member 1 needs a gain.*\(2, 3\)"),
        (lambda: Feedback(Family({"hot": [1, np.nan]})), "member 'hot': B must be finite"),
        (
            lambda: Parameters([Family([SMALL] * 2), Family([SMALL])]),
            "parameter 0 has the member 1",
        ),
        (lambda: Parameters([SMALL, Family([SMALL, np.eye(2)])]), "member 1: .*parameter 1 has"),
        (lambda: Parameters(Family([UNITS, UNITS[:2]])), "member 1 has 2 parameters"),
        (lambda: Family(SMALL), "a list or a dictionary"),
        (lambda: Family([]), "at least one"),
        (lambda: SecondOrder(SMALL, None, SMALL, change="M"), "change must be"),
    ],
)
def test_what_cannot_be_meant_is_refused_at_once(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize(
    "model, structure, cause",
    [
        (SMALL + 1j, Feedback(SMALL, bounds=(0, 1)), "bounds need real gains"),
        (Family([SMALL, np.eye(2)]), "pattern", "member 1 has order 2"),
        (Family([SMALL, np.eye(2)]), Parameters(UNITS), "member 1: .*order 3, but A has order 2"),
        (SMALL, Family(["pattern", "diagonal"]), "structure cannot be a Family"),
        (SecondOrder(np.eye(3), None, SMALL), "pattern", "no entry of C"),
        (SecondOrder(np.eye(3), None, SMALL), "modal", "first-order form"),
    ],
)
def test_what_does_not_fit_the_model_is_refused(model, structure, cause):
    with pytest.raises(InputError, match=cause):
        stabilize(model, structure=structure)


@pytest.mark.parametrize("structure", ["symmetric", "symmetric-pattern"])
def test_a_symmetric_damping_matrix_stays_so(structure):
    M, K = np.diag([1.0, 2]), 100 * np.array([[2.0, -1], [-0.5, 3]])
    C = np.array([[-0.2, 0.1], [0.1, 0.05]])
    result = stabilize(SecondOrder(M, C, K), structure=structure)
    new = sp.csr_array(result.to_model().C).toarray()
    assert_close(new, new.T)
    assert result.distance == pytest.approx(np.linalg.norm(new - C))
    lower = -np.linalg.solve(M, np.hstack([K, new]))
    assert -1.1e-3 < abscissa(np.vstack([np.eye(2, 4, 2), lower])) <= -1e-3
