"""An earlier result as the start of a run."""

import numpy as np
import pytest
from answer_support import assert_stabilized

from sparsestab import (
    Family,
    Feedback,
    InputError,
    Parameters,
    SecondOrder,
    gallery,
    load_result,
    stabilize,
)
from sparsestab.methods.subspace.descent import Descent

A = gallery.brusselator(2).toarray()
RANDOM = np.random.default_rng(0).standard_normal((4, 8, 8))
PROBLEMS = {
    "unstructured": (lambda c: c * A, {}),
    "pattern": (lambda c: c * A, {"structure": "pattern"}),
    "signs": (lambda c: c * A, {"structure": "pattern", "keep_signs": True}),
    "relative": (lambda c: c * A, {"structure": "pattern", "weights": "relative"}),
    "weights": (lambda c: c * A, {"structure": "pattern", "weights": 5 + abs(RANDOM[0])}),
    "gains": (lambda c: c * A, {"structure": Feedback(9 * RANDOM[0, :, :2])}),
    "parameters": (lambda c: c * A, {"structure": Parameters([*RANDOM, 9 * np.eye(8)])}),
    "family": (lambda c: Family([c * A, c * A.T]), {"structure": "pattern"}),
    "second order": (
        lambda c: SecondOrder(np.eye(8), -c * A - 9 * np.eye(8), 90 * np.eye(8), "CK"),
        {},
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_run_sets_out_from_a_loaded_answer_in_other_units(name, tmp_path):
    """A's largest entry, 5.45, passes 8 between the two runs, and so changes their unit."""
    model, keywords = PROBLEMS[name]
    stabilize(model(7.99 / 5.45), out=tmp_path, max_iterations=8, **keywords)
    earlier, nearby = load_result(tmp_path), model(8.01 / 5.45)
    warm = stabilize(nearby, start=earlier, max_iterations=1, **keywords)
    assert earlier.distance > 0 and warm.history[0].distance == pytest.approx(
        earlier.distance, 0.05
    )


def test_a_large_run_for_another_margin_takes_fewer_steps():
    large, posed = gallery.brusselator(33), {"structure": "pattern", "delta": 0.002}
    earlier = stabilize(large, structure="pattern")
    cold, warm = (stabilize(large, start=start, **posed) for start in (None, earlier))
    assert warm.stable and warm.abscissa <= -0.002 and warm.distance <= 1.01 * cold.distance
    assert len(warm.history) < len(cold.history)


@pytest.mark.parametrize("delta", [5e-4, 2e-3])
def test_a_nearly_defective_answer_is_a_start_for_another_margin(delta):
    """Its local minima lie between 1.54 and 1.64, and the Schur clip is at 3.44."""
    earlier = stabilize(gallery.example())
    warm = stabilize(gallery.example(), delta=delta, start=earlier)
    assert warm.converged and warm.distance <= 1.65
    if delta < 1e-3:  # Else it lies outside, and rounding decides whether the run starts again.
        assert warm.distance <= earlier.distance and len(warm.history) < len(earlier.history) / 2
    assert np.linalg.eigvals(warm.to_matrix()).real.max() <= -delta


def test_a_start_that_leads_nowhere_gives_way_to_a_cold_run(monkeypatch):
    earlier, run = stabilize(A, structure="pattern"), Descent.run

    def only_from_zero(descent, here, *rest):
        return "it is stuck" if here.norm else (yield from run(descent, here, *rest))

    monkeypatch.setattr(Descent, "run", only_from_zero)
    warm = stabilize(A, structure="pattern", delta=0.002, start=earlier)
    assert warm.converged and warm.distance <= 1.02 * earlier.distance


def test_a_start_that_changed_nothing_is_a_cold_one():
    result = stabilize(A, structure="diagonal", start=stabilize(-np.eye(8), structure="diagonal"))
    assert_stabilized(A, result)


@pytest.mark.parametrize(
    ("earlier", "keywords", "cause"),
    [
        (lambda: "folder", {}, "must be a Result"),
        (lambda: stabilize(np.eye(8)), {"structure": "pattern"}, "structure 'unstructured', but"),
        (lambda: stabilize([[1]]), {}, "order 1, but this run has 8"),
        (lambda: stabilize((1 + 1j) * np.eye(8)), {}, "complex"),
        (
            lambda: stabilize(np.eye(8), structure="pattern"),
            {"structure": "pattern", "weights": "relative"},
            "weights None, but",
        ),
        (
            lambda: stabilize(A, structure=Parameters([np.eye(8)])),
            {"structure": Parameters([np.eye(8), A])},
            r"shape \(1,\), but this run has \(2,\)",
        ),
    ],
)
def test_a_start_of_another_problem_is_refused(earlier, keywords, cause):
    start = earlier()
    with pytest.raises(InputError, match=cause):
        stabilize(A, start=start, **keywords)
