"""M·x″ + C·x′ + K·x = 0, from the entry to the result."""

import warnings

import numpy as np
import pandas
import pencils
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from answer_support import dense
from scipy.sparse.linalg import aslinearoperator

from sparsestab import (
    Family,
    InputError,
    InputWarning,
    Parameters,
    SecondOrder,
    check,
    gallery,
    load_result,
    stabilize,
)


def chain(n=4, stiffness=400.0):
    """Unlike masses on springs, lightly damped. The first is light, and its damper negative."""
    K = stiffness * (3 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    return (
        np.diag([0.3, *np.linspace(1, 2, n - 1)]),
        K / stiffness / 10 - np.diag(np.eye(n)[0] * 2),
        K,
    )


def first_order(M, C, K):
    identity = np.eye(M.shape[0])
    A = np.block([[0 * identity, identity], [-dense(K), -dense(C)]])
    return A, la.block_diag(identity, dense(M))


def abscissa(model):
    return pencils.finite_eigenvalues(*first_order(model.M, model.C, model.K)).real.max()


@pytest.mark.parametrize("massless", [False, True])
@pytest.mark.parametrize("n", [4, 70])
def test_check_finds_the_roots_of_the_quadratic(n, massless):
    M, C, K = chain(n)
    M[2, 2] *= not massless
    C[2] *= not massless
    report = check(SecondOrder(M, C, K))
    assert report.n == n and report.abscissa == pytest.approx(abscissa(SecondOrder(M, C, K)))
    assert report.stable is False
    for z in report.eigenvalues:
        assert la.svdvals(z * z * M + z * C + K)[-1] < 1e-6


def test_a_model_without_damping_gets_some():
    result = stabilize(SecondOrder([[2]], None, [[50]]), delta=0.25)
    assert dense(result.to_model().C) == pytest.approx(2 * 2 * 0.25, rel=1e-2)


@pytest.mark.parametrize("structure", ["pattern", "symmetric", "unstructured", "diagonal"])
@pytest.mark.parametrize("change", ["C", "CK"])
def test_only_the_named_matrices_change(structure, change, tmp_path):
    old = dict(zip("MCK", chain(), strict=True))
    result = stabilize(SecondOrder(*old.values(), change), structure=structure, out=tmp_path)
    new, changes = result.to_model(), result.perturbation()
    assert result.stable and abscissa(new) <= -1e-3 and (result.n, new.change) == (4, change)
    assert result.abscissa == pytest.approx(abscissa(new)) and "".join(changes) == change
    assert result.distance == pytest.approx(np.linalg.norm([dense(x) for x in changes.values()]))
    loaded = load_result(tmp_path).to_model()
    for name, matrix in old.items():
        changed = dense(getattr(new, name))
        assert np.array_equal(changed, matrix + dense(changes.get(name, 0)))
        assert np.array_equal(changed, dense(getattr(loaded, name)))
        assert getattr(result.operator(), name) @ np.eye(4) == pytest.approx(changed)
        assert structure != "symmetric" or np.array_equal(changed, changed.T)
        assert structure != "pattern" or not changed[matrix == 0].any()
    pencil = result._first_order()
    values = pencils.finite_eigenvalues(pencil.to_matrix(), pencil._mass.local)
    assert values.real.max() == pytest.approx(result.abscissa)


def test_a_divergence_is_mended_in_the_stiffness(tmp_path):
    model = SecondOrder(np.eye(2), np.eye(2), np.diag([-300.0, 900]), "K")
    stabilize(model, structure="diagonal", labels=["nose", "tail"], out=tmp_path)
    result = load_result(tmp_path)
    assert dense(result.to_model().K) == pytest.approx(np.diag([0, 900]), abs=1)
    assert np.array_equal(dense(result.to_model().C), np.eye(2))
    (largest,) = result.largest_changes(1)
    assert (largest.name, largest.old) == ("K: nose ← nose", -300) and largest.change > 300
    with pytest.raises(InputError, match="to_model"):
        result.to_matrix()


def test_a_large_model_needs_the_damper_that_a_small_one_does():
    """The light first mass has a mode above the band of the others, which dies away from it."""

    def model(n):
        ones, first = np.ones(n), np.arange(n) == 0
        diagonals = [
            [np.where(first, 0.2, 1)],
            [np.where(first, -0.5, 1)],
            [3 * ones, -ones, -ones],
        ]
        parts = (sp.dia_array((x, [0, 1, -1][: len(x)]), shape=(n, n)) for x in diagonals)
        return SecondOrder(*parts), Parameters([sp.coo_array(([1.0], ([0], [0])), shape=(n, n))])

    (small, _), (large, damper) = model(30), model(1100)
    result = stabilize(large, structure=damper)
    assert result.stable and result.before.abscissa == pytest.approx(abscissa(small))
    small.C = dense(small.C) + np.diag(np.eye(30)[0] * result.parameters)
    assert -3e-3 < abscissa(small) <= -1e-3
    assert (result.to_model().C - large.C).sum() == pytest.approx(result.parameters[0])


@pytest.mark.slow
def test_five_dampers_stabilize_the_membrane_on_a_fine_mesh():
    (M, C, K), n = gallery.membrane(33), 33**2
    places = gallery.membrane_dampers(33)
    dampers = Parameters([sp.coo_array(([1.0], ([k], [k])), shape=(n, n)) for k in places])
    result = stabilize(SecondOrder(M, C, K), structure=dampers)
    assert result.stable and result.converged and (result.parameters > 0).all()
    assert result.to_model().C.diagonal()[places] - C.diagonal()[places] == pytest.approx(
        result.parameters
    )
    A, E = first_order(M, result.to_model().C, K)
    assert -2e-3 < la.eigvals(la.solve(E, A)).real.max() <= -1e-3


def test_a_family_comes_back_the_way_round_that_it_was_given(tmp_path):
    M, C, K = chain()
    stiffnesses = {"soft": K / 100, "stiff": K}
    outside = stabilize(Family({key: SecondOrder(M, C, x) for key, x in stiffnesses.items()}))
    stabilize(SecondOrder(M, C, Family(stiffnesses)), out=tmp_path)
    inside = load_result(tmp_path).to_model()
    for key, model in outside.to_model().items():
        assert abscissa(model) <= -1e-3 and np.array_equal(dense(inside.K[key]), stiffnesses[key])
        assert dense(inside.C) == pytest.approx(dense(model.C))


def test_labelled_matrices_are_put_in_one_order():
    M, C, K = (pandas.DataFrame(x, [*"abcd"], [*"abcd"]) for x in chain())
    turned = C.loc[[*"dcba"], [*"dcba"]]
    result = stabilize(SecondOrder(M, turned, K), structure="diagonal")
    assert result.labels == (*"abcd",) and result.largest_changes(1)[0].name == "C: a ← a"
    assert result.before.abscissa == pytest.approx(abscissa(SecondOrder(*chain())))


def test_a_change_in_the_rows_of_the_velocities_is_warned_of():
    A, E = first_order(*chain())
    with pytest.warns(InputWarning, match=r"\[0 I\].*SecondOrder"):
        stabilize(A, mass=E, structure="pattern")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert stabilize(A, mass=E, structure=la.block_diag(np.zeros((4, 4)), np.eye(4))).stable
        assert stabilize(2 * A, mass=E, structure="pattern").stable


@pytest.mark.parametrize(
    ("model", "keywords", "cause"),
    [
        (SecondOrder(*chain()), {"mass": np.eye(4)}, "mass matrix in M"),
        (SecondOrder(np.eye(3), *chain()[1:]), {}, "M has order 3, but K has order 4"),
        (SecondOrder(np.zeros((4, 4)), *chain()[1:]), {}, "M is zero"),
        (SecondOrder([[1]], [[np.inf]], [[1]]), {}, "C must be finite"),
        (SecondOrder([[1]], None, aslinearoperator(np.eye(1))), {}, "K must have entries"),
        (SecondOrder(*chain()), {"labels": range(8)}, "8 labels, but the matrix has 4"),
    ],
)
def test_a_fault_names_its_matrix(model, keywords, cause):
    with pytest.raises(InputError, match=cause):
        check(model, **keywords)
