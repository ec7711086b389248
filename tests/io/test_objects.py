"""Other packages' objects in the place of a matrix."""

import control
import networkx
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import sympy
from file_samples import J, same

from sparsestab import InputError, InputWarning, check, stabilize
from sparsestab.models.inputs import as_sparse

pytestmark = pytest.mark.usefixtures("no_warning")
MODEL = J, np.ones((4, 1)), np.ones((1, 4)), np.zeros((1, 1))


@pytest.mark.parametrize("labels", [["D", "B", "C", "A"], [3, 1, 2, 0], ["dt", "poles", "x", "a"]])
def test_a_frame_is_aligned_by_its_labels(labels):
    frame = pd.DataFrame(J, labels, labels)
    same(as_sparse(frame.sort_index(axis=1)), J)
    same(as_sparse(frame.sort_index(axis=1).astype("Float64")), J)
    assert check(frame.sort_index()).abscissa == pytest.approx(np.linalg.eigvals(J).real.max())


def test_a_frame_whose_labels_differ():
    same(as_sparse(pd.DataFrame(J, columns=list("wxyz"))), J)
    with pytest.warns(InputWarning, match="paired in the order given"):
        same(as_sparse(pd.DataFrame(J, list("abcd"), list("wxyz"))), J)
    with pytest.raises(InputError, match="different places"):
        check(pd.DataFrame(J, list("abcd"), list("bcde")))


@pytest.mark.parametrize("make", [scipy.signal.StateSpace, control.ss])
def test_state_space_models(make):
    same(as_sparse(make(*MODEL)), J)
    assert check(make(*MODEL)).stable
    for dt in (0.1, True):
        model = make(*MODEL, dt=dt)
        assert check(model).stable is False and check(model, region="half-plane").stable
        with pytest.raises(InputError, match=f"dt = {dt} marks a discrete-time"):
            check(model, damping=0.1)
    assert abs(np.linalg.eigvals(stabilize(model, method="ode").to_matrix())).max() <= 0.999


@pytest.mark.parametrize("make", [sympy.Matrix, sympy.ImmutableSparseMatrix])
def test_sympy(make):
    same(as_sparse(make([[sympy.sqrt(4) / 8, 0], [sympy.pi, -1]])), [[0.25, 0], [np.pi, -1]])
    same(as_sparse(make([[1 + 2 * sympy.I]])), [[1 + 2j]])
    same(as_sparse(make(sympy.zeros(2))), np.zeros((2, 2)))


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (sympy.Matrix([[sympy.Symbol("k")]]), "symbols k.*subs"),
        (sympy.Matrix([[sympy.oo]]), "finite"),
        (sympy.Matrix([[sympy.Function("f")(1)]]), "not a number"),
        (scipy.signal.TransferFunction([1], [1, 1]), "to_ss"),
        (control.tf([1], [1, 1]), "control.ss"),
        (networkx.DiGraph([(0, 1)]), r"graph.*to_scipy_sparse_array\(graph\).T"),
    ],
    ids=range(6),
)
def test_objects_without_a_numeric_matrix(value, cause):
    with pytest.raises(InputError, match=cause):
        check(value)
