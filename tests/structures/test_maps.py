"""Feedback, parameters, weights and kept signs."""

import numpy as np
import pencils
import pytest
import scipy.io
import scipy.sparse as sp
from answer_support import abscissa, benchmarks, dense
from mpi_support import mpirun, skip_if_mpich_lacks_cores
from pencils import finite_eigenvalues
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator, eigs
from structures import map_checks
from structures.map_checks import KINDS, SPARSE, arguments, assert_answer, metzler
from structures.structure_checks import sample

from sparsestab import (
    Feedback,
    InputError,
    Parameters,
    gallery,
    inner_iteration,
    load_result,
    read_matrix,
    stabilize,
)
from sparsestab.linalg.comm import SERIAL

METHODS = pytest.mark.parametrize("method", ["subspace", "ode"])
FIELDS = pytest.mark.parametrize("is_complex", [False, True])
SMALL = np.array([[1.0, 2, 0], [-1, 1, 1], [0, 1, -3]])


def solved(A, **keywords):
    result = stabilize(A, **keywords)
    assert_answer(A, result.to_matrix(), result, keywords)
    return result


@FIELDS
@pytest.mark.parametrize("inputs, outputs", [(1, 1), (2, 0), (13, 0), (3, 14), (11, 2)])
def test_the_map_of_feedback(inputs, outputs, is_complex):
    for n in (1, 11):
        map_checks.check_feedback(sample(n, is_complex), SERIAL, inputs, outputs)


@pytest.mark.parametrize("count", [1, 3, 200])
def test_the_map_of_parameters(count):
    map_checks.check_parameters(sample(11, False), SERIAL, count)
    for is_complex in (False, True):
        map_checks.check_parameters(sample(11, True), SERIAL, count, is_complex)


@pytest.mark.parametrize("name", SPARSE)
def test_the_maps_of_weights_and_signs(name):
    for n in (1, 2, 11):
        for flag in (False, True):
            map_checks.check_weights(name, sample(n, flag), SERIAL)
            map_checks.check_signs(name, sample(n, False), SERIAL, flag)
            map_checks.check_signs(name, abs(sample(n, False)) + 1, SERIAL, flag)


@pytest.mark.petsc
@pytest.mark.parametrize("ranks, build", [(3, "real"), (2, "complex")])
def test_on_several_ranks(ranks, build, tmp_path):
    skip_if_mpich_lacks_cores(ranks)
    done = mpirun(ranks, build, "-m", "structures.map_checks", tmp_path, timeout=300)
    assert done.returncode == 0 and "checks passed" in done.stdout, done.stdout + done.stderr


@METHODS
def test_answers_that_are_known_exactly(method):
    def distance(A, **keywords):
        result = stabilize(A, delta=0, method=method, **keywords)
        assert result.stable and result.lower_bound <= result.distance
        return pytest.approx(result.distance, rel=3e-3)

    assert distance([[3]], structure=Feedback([[30, 40]], [[2]])) == 3 / 100
    assert distance([[3]], structure=Parameters([[[30]], [[-40]]])) == 3 / 50
    assert distance(np.diag([3, 4, -1]), structure="pattern", weights=np.diag([4, 4, 1])) == 20
    assert distance(np.diag([3e5, 4e5, -1]), structure="pattern", weights="relative") == 2**0.5
    # The trace needs k₁/1000 + k₂ ≤ 0, and the determinant k₂ ≥ 1 + k₁/1000.
    assert distance(np.diag([1, -1]), structure=Feedback([1e-3, 1])) == 500


@METHODS
@pytest.mark.parametrize("kind", KINDS)
def test_on_a_sparse_backend(kind, method):
    A = gallery.brusselator(8)
    assert solved(A, method=method, max_inner=10, **arguments(kind, A)).after.discs


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mass", "disc", "damping", "mass and disc"])
@pytest.mark.parametrize("kind", KINDS)
def test_with_a_mass_matrix_and_in_each_region(kind, model):
    A, E = pencils.definite(6) if "mass" in model else (gallery.brusselator(6), sp.identity(72))
    keywords = {"mass": E} if "mass" in model else {"damping": 0.03} if model != "disc" else {}
    if "disc" in model:
        A, keywords["region"] = E + 0.02 * A, "disc"
    assert solved(A, backend="scipy", **keywords, **arguments(kind, A)).distance


@pytest.mark.parametrize("kind", ["state", "relative", "signs"])
def test_the_constraints_are_left_alone(kind):
    A, E = pencils.algebraic(6)
    A = A - 0.3 * E - (finite_eigenvalues(A - 0.3 * E, E).real.max() - 0.02) * E
    result = solved(A, mass=E, **arguments(kind, A))
    assert result.distance and not dense(result.perturbation())[:, E.diagonal() == 0].any()


@pytest.mark.parametrize("kind", ["state", "parameters"])
def test_an_operator_needs_no_entries(kind):
    A = gallery.brusselator(6)
    keywords = arguments(kind, A)
    result = stabilize(aslinearoperator(A), **keywords)
    assert_answer(A, result.operator() @ np.eye(72), result, keywords)


def test_a_slow_stable_mode_that_no_actuator_reaches_may_stay():
    result = solved(np.diag([100, -0.002]), structure=Feedback([1, 0]))
    assert result.distance == pytest.approx(100, rel=1e-3)


def test_complex_gains_and_real_parameters():
    A = np.array([[1 + 2j, 1], [0, -1]])
    gain = stabilize(A, structure=Feedback([1j, 0], [1, 0])).parameters
    assert gain == pytest.approx(1.001j, abs=1e-3)
    tilted = Parameters([np.diag([1 + 1j, 0])])
    assert stabilize(A, structure=tilted).parameters == pytest.approx([-1.001], abs=1e-3)
    free = stabilize(A, structure=tilted, complex_perturbation=True).parameters
    assert free == pytest.approx([-0.5 + 0.5j], abs=2e-3)


def test_the_units_of_gains_and_weights_only_scale_the_distance():
    B, C, W = np.array([[1.0], [2], [0]]), np.eye(2, 3), np.arange(1.0, 10).reshape(3, 3)
    gain = stabilize(SMALL, structure=Feedback(B, C))
    other = stabilize(SMALL, structure=Feedback(2.0**90 * B, 2.0**-20 * C))
    assert np.array_equal(other.parameters * 2.0**70, gain.parameters)
    assert min(abs(step.distance / other.distance - 1) for step in other.history) < 1e-12
    heavy, light = (stabilize(SMALL, structure="pattern", weights=c * W) for c in (2.0**200, 1))
    assert heavy.distance == 2.0**200 * light.distance


@pytest.mark.parametrize("A", [SMALL, metzler(5), gallery.brusselator(9).toarray()])
def test_relative_weights_do_not_depend_on_the_units_of_the_unknowns(A):
    d = 10 ** np.random.default_rng(0).uniform(-6, 6, len(A))
    ratios = d / d[:, None]
    one, other = (stabilize(M, structure="pattern", weights="relative") for M in (A, A * ratios))
    assert other.distance == pytest.approx(one.distance, rel=1e-3)
    B = dense(other.to_matrix()) / ratios
    assert abscissa(B) <= -1e-3
    assert abs((B - dense(one.to_matrix()))[A != 0] / A[A != 0]).max() < 0.02 * one.distance


@METHODS
@pytest.mark.parametrize("n", [4, 7])
def test_kept_signs_against_a_general_optimiser(n, method):
    """The abscissa of a Metzler matrix is a simple eigenvalue, so SLSQP can bound it."""
    A = metzler(n)
    rows, columns = np.nonzero(A)

    def slack(x):
        return -1e-3 - abscissa(A + sp.coo_array((x, (rows, columns)), A.shape))

    bounds = [(None if i == j else -A[i, j], None) for i, j in zip(rows, columns, strict=True)]
    stable = {"type": "ineq", "fun": slack}
    best = minimize(lambda x: x @ x, 0.0 * rows, bounds=bounds, constraints=stable, tol=1e-10)
    result = solved(A, structure="pattern", keep_signs=True, method=method)
    assert result.distance <= 1.003 * best.fun**0.5
    assert np.count_nonzero(dense(result.to_matrix())) < len(rows)


@METHODS
def test_kept_signs_in_a_large_nonnegative_matrix(method):
    A = (metzler(150) + 2 * np.eye(150) * (np.arange(150) < 3)) / 2
    A = np.abs(A - np.diag(A.diagonal()) * (np.arange(150) >= 3))
    keywords = {"structure": "pattern", "region": "disc", "method": method}
    assert dense(stabilize(A, **keywords).to_matrix()).min() < 0
    assert solved(A, keep_signs=True, **keywords).converged


def test_the_flow_at_a_given_size_of_the_gain():
    result = inner_iteration(SMALL, 0.01, structure=Feedback([10, 20, 0]))
    assert np.linalg.norm(result.parameters) == pytest.approx(0.01)
    assert result.abscissa < result.before.abscissa


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_is_resumed_and_saved(kind, tmp_path):
    A = gallery.brusselator(8)
    keywords = arguments(kind, A)
    assert not stabilize(A, out=tmp_path, max_iterations=2, **keywords).finished
    other = {
        "state": {"structure": Feedback(np.ones(128))},
        "output": arguments("state", A),
        "parameters": {"structure": Parameters([sp.identity(128)])},
        "weights": {"structure": "pattern", "weights": np.ones(A.shape)},
    }.get(kind, {"structure": "pattern"})
    with pytest.raises(InputError, match="different run"):
        stabilize(A, out=tmp_path, resume=True, **other)
    result, loaded = solved(A, out=tmp_path, resume=True, **keywords), load_result(tmp_path)
    assert result.distance == pytest.approx(stabilize(A, **keywords).distance, rel=0.01)
    assert_answer(A, loaded.to_matrix(), loaded, keywords)
    assert (loaded.weights, loaded.options) == (result.weights, result.options)


def test_parameters_keep_their_names_and_a_stable_matrix_gets_zeros(tmp_path):
    named = Parameters({"friction": np.eye(2), "=spring": [[0, 0], [1, 0]]})
    stabilize(-np.eye(2), structure=named, out=tmp_path)
    loaded = load_result(tmp_path)
    assert loaded.parameter_names == ("friction", "=spring") and loaded.parameters.tolist() == [
        0,
        0,
    ]
    assert stabilize(-np.eye(2), structure=Feedback([1, 1])).parameters.tolist() == [[0, 0]]


def test_no_gain_is_found_where_none_exists():
    """The closed loop has the characteristic polynomial s³ + s² − s − k."""
    A = [[0, 1, 0], [0, 0, 1], [0, 1, -1]]
    result = stabilize(A, structure=Feedback([0, 0, 1], [1, 0, 0]))
    assert result.finished and not result.stable and "no stable matrix was found" in result.message


@pytest.mark.parametrize(
    "keywords, cause",
    [
        (lambda: {"structure": Feedback(np.ones((2, 3)))}, r"B has shape \(2, 3\).*transposed"),
        (lambda: {"structure": Feedback(np.ones(3), np.ones((2, 4)))}, "C has.*3 columns"),
        (lambda: {"structure": Feedback(np.zeros(3))}, "B is zero"),
        (lambda: {"structure": Feedback([1, np.nan, 0])}, "B must be finite"),
        (lambda: {"structure": Feedback("B.mtx")}, "B is not numeric"),
        (lambda: {"structure": Feedback(np.ones((3, 1, 1)))}, "B must be a matrix"),
        (lambda: {"structure": Feedback([1j, 0, 1])}, "B is complex and A is real"),
        (lambda: {"structure": Feedback}, "needs its matrices"),
        (lambda: {"structure": "feedback"}, r"Feedback\(B, C\)"),
        (lambda: {"structure": Parameters([])}, "at least one"),
        (lambda: {"structure": Parameters(np.eye(3))}, "list of matrices"),
        (lambda: {"structure": Parameters([np.eye(2)])}, "order 2, but A has order 3"),
        (
            lambda: {"structure": Parameters({"a": SMALL, "b": np.eye(2)})},
            "parameter 'b' has shape",
        ),
        (lambda: {"structure": Parameters([0 * SMALL])}, "are zero"),
        (lambda: {"weights": "relative"}, "weights do not go with.*unstructured"),
        (lambda: {"keep_signs": True, "structure": "symmetric"}, "keep_signs does not go with"),
        (lambda: {"keep_signs": True, "structure": Feedback(SMALL)}, "keep_signs does not go with"),
        (lambda: {"weights": abs(SMALL), "structure": Feedback(SMALL)}, "scale the columns of B"),
        (lambda: {"weights": "relative", "structure": np.triu}, "projection"),
        (lambda: {"weights": "absolute", "structure": "pattern"}, '"relative" or a matrix'),
        (lambda: {"weights": 2, "structure": "pattern"}, '"relative" or a matrix'),
        (lambda: {"weights": np.ones((2, 2)), "structure": "pattern"}, "weights has shape"),
        (lambda: {"weights": SMALL, "structure": "pattern"}, "row 1, column 0.*negative"),
        (lambda: {"weights": np.eye(3), "structure": "pattern"}, "row 0, column 1.*is zero"),
        (lambda: {"weights": 1j + SMALL, "structure": "pattern"}, "must be real"),
        (lambda: {"weights": 1e99 ** np.eye(3), "structure": "pattern"}, "span more than"),
        (lambda: {"weights": "relative", "structure": np.ones((3, 3))}, "no relative change"),
        (
            lambda: {"keep_signs": True, "structure": "pattern", "complex_perturbation": True},
            "real matrix",
        ),
    ],
)
def test_what_makes_no_sense_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        stabilize(SMALL, **keywords())


@pytest.mark.parametrize("plant", ["AC10", "AC5", "HE1", "NN1", "PAS"])
def test_the_gains_of_compleib(plant, matrices):
    plants = np.load(matrices / "compleib.npz")
    known = {row["plant"]: row for row in benchmarks.references("compleib")}
    A, B, C = (plants[f"{plant}_{name}"] for name in "ABC")
    K = stabilize(A, structure=Feedback(B, C)).parameters
    assert abscissa(A + B @ K @ C) <= -1e-3
    assert np.linalg.norm(K) <= 1.02 * float(known[plant]["feedback"])


@pytest.mark.slow
def test_state_feedback_where_the_linearised_steps_fail(matrices):
    A = read_matrix(matrices / "olm1000.mtx")
    solved(A, structure=Feedback(np.random.default_rng(0).normal(size=(1000, 3))))


@pytest.mark.slow
def test_state_feedback_for_a_flow(matrices):
    model = scipy.io.loadmat(matrices / "pencils" / "nse_re300.mat")
    A, E, B = (sp.csc_array(model[name]) for name in "AMB")
    result = stabilize(A, mass=E, structure=Feedback(B))
    assert result.stable and np.linalg.norm(result.parameters) <= 4e-4
    # The input u = K x as further algebraic unknowns keeps the closed loop sparse.
    loop = sp.bmat([[A, B], [result.parameters, -sp.identity(2)]], "csc", complex)
    values = eigs(loop, 6, sp.block_diag([E, np.zeros((2, 2))], "csc", complex), 0.2 + 4.4j)[0]
    assert -2e-3 < values.real.max() <= -1e-3


@pytest.mark.parametrize(
    "file, divisor, limit",
    [("whale.mat", 1, 0.0265), ("teasel.mat", 1, 0.25), ("openflights.mtx.gz", 45, 0.9)],
)
def test_nonnegative_models_stay_so(file, divisor, limit, matrices):
    A = read_matrix(matrices / "discrete" / file) / divisor
    result = stabilize(A, structure="pattern", region="disc", keep_signs=True)
    B = result.to_matrix()
    assert result.stable and result.converged and result.distance <= limit and B.min() == 0
    assert abs(eigs(B, 2)[0]).max() <= 0.999
