from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
from result_support import made_result
from scipy.sparse.linalg import aslinearoperator

from sparsestab import Family, InputError, Parameters, SecondOrder, gallery, modes, plots, stabilize
from sparsestab.plots.motion import motion_of


def points(line):
    return line.get_xdata() + 1j * line.get_ydata()


def boundary(axes):
    """The points of the dashed contour, which is drawn after the shade."""
    x, y = np.vstack([path.vertices for path in axes.collections[-1].get_paths()]).T
    return x + 1j * y


def test_a_large_spectrum_shows_what_was_computed_and_the_boundary():
    result = made_result(1001)
    for axes in plots.spectrum(result).axes:
        before, after = map(points, axes.lines)
        assert np.array_equal(before, result.eigenvalues_before)
        assert np.array_equal(after, result.eigenvalues_after)
        assert np.allclose(boundary(axes).real, -1e-3)
        for shown in (-1e-3, 1, result.eigenvalues_after[0].real):
            assert axes.get_xlim()[0] < shown < axes.get_xlim()[1]


def test_a_small_matrix_gets_its_whole_spectrum():
    result = made_result()
    before, after = map(points, plots.spectrum(result).axes[0].lines)
    assert len(before) == 12
    assert np.allclose(np.sort(after.real), np.sort(np.linalg.eigvals(result.to_matrix()).real))


def test_an_arrow_follows_an_eigenvalue_past_another():
    result = stabilize(np.diag([3 + 1j, -0.1 + 0.7j, -2]), structure="diagonal", delta=0.05)
    moved = replace(result, _entries=result._entries.with_data(2 * result._entries.data))
    motion = motion_of(moved)
    assert np.allclose(motion.starts, [3 + 1j, -0.1 + 0.7j, -2])
    assert np.allclose(motion.ends, [-3.1 + 1j, -0.1 + 0.7j, -2], atol=1e-3)
    assert len(plots.spectrum(moved).axes[0].patches) == 1


@pytest.mark.parametrize("m", [8, 23])
def test_merged_eigenvalues_are_marked(m):
    zoom = plots.spectrum(stabilize(gallery.brusselator(m), structure="pattern")).axes[1]
    assert [text.get_text() for text in zoom.texts] == ["2 merged"]


def test_a_double_eigenvalue_that_stays_double_has_not_merged():
    assert not motion_of(stabilize(np.diag([1.0, 1, -3]), structure="symmetric")).mergers()


def test_the_disc_is_drawn_with_the_radius_by_step():
    figure = plots.overview(stabilize([[-1.5, 1], [0, 0.2]], region="disc", delta=0.1))
    assert np.allclose(abs(boundary(figure.axes[0])), 0.9, atol=1e-4)
    radius, edge = figure.axes[3].lines
    assert radius.get_ydata()[0] == pytest.approx(1.5) and edge.get_ydata()[0] == 0.9


def test_the_sector_is_drawn_with_the_damping_ratio_by_step():
    figure = plots.overview(stabilize([[-0.1, 1], [-1, -0.1]], damping=0.3, delta=0))
    edge = boundary(figure.axes[0])
    assert np.allclose(-edge.real, 0.3 * abs(edge), atol=2e-3) and np.ptp(edge.imag) > 1.5
    ratio, limit = figure.axes[3].lines
    assert ratio.get_ydata()[0] == pytest.approx(0.1 / 1.01**0.5) and limit.get_ydata()[0] == 0.3


def test_only_the_finite_eigenvalues_of_a_pencil_are_drawn():
    rng = np.random.default_rng(0)
    G, K = rng.standard_normal((6, 2)), rng.standard_normal((6, 6))
    A, E = np.block([[K, G], [G.T, np.zeros((2, 2))]]), np.diag([1.0, 2, 3, 1, 2, 3, 0, 0])
    result = stabilize(A, mass=E, max_condition=5)
    before, after = map(points, plots.spectrum(result).axes[0].lines)
    free = la.null_space(G.T)
    for drawn, matrix in ((before, A), (after, result.to_matrix())):
        exact = la.eigvals(free.T @ matrix[:6, :6] @ free, free.T @ E[:6, :6] @ free)
        assert np.allclose(np.poly(drawn), np.poly(exact))


def test_an_operator_can_be_drawn():
    result = stabilize(aslinearoperator(gallery.brusselator(3)))
    assert plots.overview(result).axes[0].get_title() == "Computed eigenvalues"


def test_the_history_shows_the_functional_only_where_it_was_minimised():
    functional, distance, rank = plots.history(made_result()).axes
    assert functional.get_yscale() == "log"
    assert list(distance.lines[0].get_ydata()) == [0, 1]
    assert list(rank.lines[0].get_ydata()) == [0, 3]
    abscissa, edge = plots.history(made_result(method="subspace")).axes[0].lines
    assert list(abscissa.get_ydata()) == [1, 0] and edge.get_ydata()[0] == -1e-3


def test_the_changes_are_entries_at_small_n_and_blocks_at_large_n():
    small = made_result(structure="pattern")
    shown = plots.changes(small).axes[0].images[0].get_array()
    assert np.allclose(shown.filled(0), abs(small.perturbation().toarray()))
    assert plots.changes(made_result(100_000)).axes[0].images[0].get_array().shape == (100, 100)


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(
    "settings", [{"scale": 1e150}, {"scale": 1e-150}, {"n": 1, "rank": 0, "history": ()}]
)
def test_extreme_results_can_be_drawn(tmp_path, settings):
    plots.overview(made_result(**settings), tmp_path / "picture.PDF")
    assert (tmp_path / "picture.PDF").read_bytes().startswith(b"%PDF")


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="extension"):
        plots.changes(made_result(), tmp_path / "picture")


@pytest.mark.parametrize(("change", "names"), [("C", {"brake"}), ("CK", {"C: brake", "K: brake"})])
def test_the_sensitivity_to_parameters_bears_their_names_and_the_member(change, names):
    model = SecondOrder([[1]], Family({"wet": [[-1]], "dry": [[1]]}), [[4]], change)
    (mode,) = modes(model, damping=0.1)
    (axes,) = plots.unknowns(mode, structure=Parameters({"brake": [[1]]})).axes
    assert {label.get_text() for label in axes.get_yticklabels()} == names
    assert axes.get_title() == "Sensitivity of λ = 0.5 + 1.936i (wet)"


def test_the_unknowns_of_a_node_are_drawn_as_their_norm():
    result = stabilize(np.diag([3.0, 4, -1, -1]), structure="diagonal")
    (axes,) = plots.unknowns(result, coordinates=[0, 1]).axes
    assert axes.lines[0].get_ydata() == pytest.approx([5, 0], abs=0.02)
    assert axes.get_ylabel().startswith("norm")
