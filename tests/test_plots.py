import numpy as np
import pytest
from result_support import made_result

from sparsestab import InputError, plots


def test_the_spectrum_shows_both_sets_and_the_margin():
    result = made_result(1001)
    for axes in plots.spectrum(result).axes:
        margin, before, after = axes.lines
        assert margin.get_xdata()[0] == -1e-3
        assert np.array_equal(before.get_ydata(), result.eigenvalues_before.imag)
        assert np.array_equal(after.get_xdata(), result.eigenvalues_after.real)
        for shown in (-1e-3, result.eigenvalues_after[0].real):
            assert axes.get_xlim()[0] < shown < axes.get_xlim()[1]


def test_a_small_matrix_gets_its_whole_spectrum():
    result = made_result()
    _, before, after = plots.spectrum(result).axes[0].lines
    assert len(before.get_xdata()) == 12
    assert np.allclose(after.get_xdata()[::-1], np.sort(np.linalg.eigvals(result.to_matrix()).real))


def test_the_history_shows_functional_distance_and_rank():
    functional, distance, rank = plots.history(made_result()).axes
    assert functional.get_yscale() == "log"
    assert list(distance.lines[0].get_ydata()) == [0, 1]
    assert list(rank.lines[0].get_ydata()) == [0, 3]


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
