"""The lengths of the steps inside the region, on a padded matrix that rejects many of them."""

import itertools

import pytest
from answer_support import benchmarks
from random_matrices import badly_scaled, random_matrix

from sparsestab import stabilize
from sparsestab.methods.subspace.points import Points

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def runs():
    """For three seeds, the distance before each step from a stable point, and its solution."""
    taken, reached = [], Points.reached

    def recorded(self, here, changes, problem, solution):
        if here.inside:
            taken[-1].append((here.norm, solution))
        return reached(self, here, changes, problem, solution)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Points, "reached", recorded)
        A = benchmarks.padded(random_matrix(badly_scaled, 90, False, 2, 5))
        for seed in range(3):
            taken.append([])
            assert stabilize(A, structure="pattern", seed=seed).stable
    return taken


def test_steps_grow_back_gradually_after_a_rejection(runs):
    rejections = 0
    for steps in runs:
        longest = float("inf")
        for (norm, step), (next_norm, next_step) in itertools.pairwise(steps):
            is_rejected = next_norm == norm
            longest = 0.4 * step.length if is_rejected else max(longest, step.length)
            rejections += is_rejected
            assert next_step.length < 1.9 * longest
    assert rejections > 3


def test_no_step_leads_away_from_the_matrix_while_mu_is_large(runs):
    early = [step.distance / norm for steps in runs for norm, step in steps if step.share > 0.04]
    assert len(early) > 30 and max(early) <= 1


def test_no_step_is_spent_on_a_barrier_that_dominates_the_merit(runs):
    assert 0.1 < max(step.share for steps in runs for _, step in steps) <= 0.3
