"""How much an answer can bear, and what a result says about where it came from."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from answer_support import assert_stabilized, dense

from sparsestab import gallery, load_result, stabilize
from sparsestab.cli import main

DELTA = 1e-3


def stability_radius(B):
    """The least singular value of B − zI on the line Re z = −δ, beside every eigenvalue."""
    values = np.linalg.eigvals(B)
    heights = np.concatenate(
        [
            np.linspace(-1, 1, 21) * 3 * (z.real + DELTA) + z.imag
            for z in values[np.argsort(-values.real)[:8]]
        ]
    )
    return min(la.svdvals(B - (1j * height - DELTA) * np.eye(len(B)))[-1] for height in heights)


@pytest.mark.parametrize(
    ("A", "options"),
    [
        (gallery.grcar(6), {}),
        (gallery.grcar(6), {"max_condition": 5}),
        (gallery.smoke(5), {"structure": "pattern"}),
        (gallery.brusselator(8), {"structure": "pattern"}),
        (gallery.brusselator(8), {}),
        (gallery.brusselator(8), {"method": "ode"}),
        (np.diag([1.0, -2]), {"structure": "diagonal"}),
        (np.eye(3), {}),
    ],
)
def test_robustness_is_the_distance_to_the_margin(A, options):
    result = stabilize(A, **options)
    radius = stability_radius(dense(result.to_matrix()))
    assert radius / 3 <= result.robustness <= 3 * radius


def test_robustness_has_the_units_of_the_matrix_and_is_stored(tmp_path):
    A = gallery.grcar(4)
    plain, scaled = stabilize(A), stabilize(1024 * A, delta=1024 * DELTA, out=tmp_path)
    assert load_result(tmp_path).robustness == scaled.robustness == 1024 * plain.robustness
    assert stabilize(-np.eye(2)).robustness is None


def test_the_summary_warns_of_a_fragile_answer_and_its_remedy_works(capsys, tmp_path):
    for flags, fragile in (([], True), (["--stability-radius", "0.001"], False)):
        out = tmp_path / str(fragile)
        assert main(["stabilize", "gallery:example", "-q", "--out", str(out), *flags]) == 0
        text = capsys.readouterr().out
        assert ("8 digits" in text and "--stability-radius" in text) == fragile
        printed = np.vectorize(lambda x: float(f"{x:.8g}"))(load_result(out).to_matrix())
        assert (np.linalg.eigvals(printed).real.max() > -DELTA) == fragile


@pytest.mark.parametrize(
    ("A", "options", "words"),
    [
        (np.eye(4), {}, "merely a shift"),
        (np.diag([1.0, -3, -4]), {"structure": "symmetric"}, "merely a Schur clip"),
        (gallery.brusselator(9), {"max_time": 1e-9}, "merely a Schur clip"),
    ],
)
def test_the_message_names_a_closed_form(A, options, words):
    assert words in stabilize(A, **options).message


def test_the_message_names_none_after_a_descent():
    assert stabilize(gallery.grcar(4)).message == "stable, and converged"


def test_a_budget_never_leaves_worse_than_a_shift():
    """The Laplacian of a star has 0 as an eigenvalue, and 299 copies of −1."""
    n = 301
    links = sp.coo_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), shape=(n, n))
    A = links + links.T - sp.diags(np.append(n - 1.0, np.ones(n - 1)))
    result = stabilize(A, structure="diagonal", max_iterations=1)
    assert_stabilized(A, result)
    assert result.distance <= DELTA * n**0.5 * (1 + 1e-5)
