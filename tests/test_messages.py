"""What `result.message` tells of a run that did not simply succeed."""

from types import SimpleNamespace

import numpy as np
import pytest

from sparsestab import Parameters, gallery, load_result, stabilize
from sparsestab.api.messages import message_of


@pytest.mark.parametrize(
    ("options", "progress"),
    [
        ({}, "the abscissa went from 3 to 2"),
        ({"damping": 0.1}, "the damping ratio went from -0.6 to -0.4472"),
        ({"region": "disc"}, "the radius went from 5 to 4.47214"),
    ],
)
def test_a_failure_gives_the_progress_and_what_blocks(options, progress, tmp_path):
    brake = Parameters({"brake": -np.eye(2)}, bounds=(0, 1))
    stabilize([[3, 4], [-4, 3]], structure=brake, out=tmp_path, **options)
    result = load_result(tmp_path)
    assert result.message.startswith("no stable matrix was found") and progress in result.message
    assert "blocked by 2 ± 4i; active bounds: brake = 1 (upper); " in result.message
    assert result.active_bounds == (("brake", "upper", 1),) and result.active_bounds[0].side


def test_a_search_of_the_matrix_that_could_not_finish_comes_first():
    result = stabilize(gallery.brusselator(33), delta=0.3, max_discs=1)
    assert not result.stable and not result.before.complete and not result.distance
    assert result.message.startswith("the search of A could not finish")
    assert "max_discs" in result.message and "no stable matrix" not in result.message


def test_bounds_may_force_a_change_that_moves_no_mode_near_the_boundary():
    knob = Parameters([np.diag([1.0, 0])], bounds=(0.01, 0.5))
    result = stabilize(np.diag([0.1, 1.0]), region="disc", neutral=1, structure=knob)
    assert result.stable and result.parameters == [0.01] and result.suggested_radius is None


def test_a_stall_under_max_condition_points_to_the_stability_radius():
    result = stabilize([[1.0, 1], [0, -2]], max_condition=2)
    stalled = SimpleNamespace(converged=False, reason="it stalled", interruption=None, formula=None)
    assert "stability_radius" in message_of(result, stalled)
    assert "stability_radius" not in result.message
