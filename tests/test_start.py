"""An earlier result as the start of a run."""

import numpy as np
import pytest
import scipy.sparse as sp
from answer_support import abscissa, assert_stabilized, benchmarks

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
from sparsestab.methods.subspace.points import Points
from sparsestab.spectrum.neighbours import with_neighbours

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
    assert warm.distance <= (1.02 if delta > 1e-3 else 1 + 1e-9) * earlier.distance
    assert len(warm.history) < len(earlier.history) / 2
    assert np.linalg.eigvals(warm.to_matrix()).real.max() <= -delta


def nudged(A, size):
    """With diagonal entries that are larger by up to twice this size."""
    return sp.csr_array(A + sp.diags(size * np.random.default_rng(0).uniform(0, 2, A.shape[0])))


CROWD = gallery.brusselator(8, length=1.6)


@pytest.fixture(scope="module", params=[False, True], ids=["small", "padded"])
def crowd(request, tmp_path_factory):
    """A way to pose it, and a loaded answer in which a dozen eigenvalues have nearly merged."""
    posed, folder = (
        benchmarks.padded if request.param else sp.csr_array,
        tmp_path_factory.mktemp("a"),
    )
    stabilize(posed(CROWD), structure="pattern", out=folder)
    return posed, load_result(folder)


@pytest.mark.parametrize(("delta", "size"), [(2e-3, 0), (5e-4, 0), (1e-3, 1e-3)])
def test_merged_eigenvalues_are_put_back_without_a_new_entry(crowd, delta, size):
    posed, earlier = crowd
    nearby = posed(nudged(CROWD, size))
    warm = stabilize(nearby, structure="pattern", delta=delta, start=earlier)
    assert warm.converged and abscissa(warm.to_matrix()) <= -delta
    assert warm.distance <= 1.02 * earlier.distance
    assert len(warm.history) <= 4 and "restore" not in {step.phase for step in warm.history}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "deltas"),
    [(CROWD, np.linspace(0.01, 0.1, 10)), (gallery.brusselator(14, length=3), [0.1, 0.001])],
    ids=["up", "down"],
)
def test_a_sweep_does_not_drift_from_the_cold_answer(model, deltas):
    warm = None
    for delta in deltas:
        warm = stabilize(model, structure="pattern", delta=delta, start=warm)
    cold = stabilize(model, structure="pattern", delta=deltas[-1])
    assert warm.converged and warm.distance <= 1.05 * cold.distance


@pytest.mark.slow
def test_the_left_subspace_stays_exact_from_the_answer_for_a_nearby_matrix(matrices):
    """Otherwise every iterate is refuted, and the run ends at a shift, 86 times as far."""
    stiff = benchmarks.public(matrices, "olm1000")
    earlier = stabilize(stiff)
    warm = stabilize(nudged(stiff, 0.09), start=earlier)
    assert warm.converged and abscissa(warm.to_matrix()) <= -1e-3
    assert warm.distance <= 1.15 * earlier.distance and len(warm.history) < len(earlier.history)


def test_an_answer_off_the_left_subspace_gives_way_to_a_cold_run():
    """Half of the earlier change went to an unstable pair that the second matrix lacks."""
    pair, rest = np.array([[0.1, 1], [-1, 0.1]]), np.diag(np.arange(-85.0, -5))
    first, second = (sp.block_diag([pair, rest, x]) for x in (2 * pair, pair - 90 * np.eye(2)))
    cold, warm = (stabilize(second, start=start) for start in (None, stabilize(first)))
    assert warm.history[0].distance == 0 and warm.distance == pytest.approx(cold.distance, 1e-3)


def test_an_answer_under_a_cap_is_a_start():
    model, posed = gallery.brusselator(7), {"structure": "pattern", "max_condition": 10}
    earlier = stabilize(model, **posed)
    warm = stabilize(model, delta=2e-3, start=earlier, **posed)
    assert warm.converged and warm.condition <= 10 and warm.distance <= 1.03 * earlier.distance


def test_an_optimal_closed_form_needs_no_descent_from_a_start():
    symmetric = RANDOM[0] + RANDOM[0].T
    earlier = stabilize(symmetric, structure="symmetric")
    warm = stabilize(symmetric, structure="symmetric", delta=0.1, start=earlier)
    beyond = (np.linalg.eigvalsh(symmetric) + 0.1).clip(0)
    assert warm.distance == pytest.approx(np.linalg.norm(beyond), 1e-3) and not warm.history


def test_a_start_that_leads_nowhere_gives_way_to_a_cold_run(monkeypatch):
    earlier = stabilize(A, structure="pattern")

    def stuck(*arguments):
        yield None
        return "it is stuck"

    monkeypatch.setattr(Descent, "resume", stuck)
    warm = stabilize(A, structure="pattern", delta=0.002, start=earlier)
    assert warm.converged and warm.distance <= 1.02 * earlier.distance


def test_an_entry_from_a_start_gives_way_at_its_first_rejection(crowd, monkeypatch):
    (posed, earlier), reached, rejected = crowd, Points.reached, []

    def unrestored(points, here, *arguments):
        yield None
        points.is_warm = True
        return here

    def lost_if_warm(points, *arguments):
        if hasattr(points, "is_warm"):
            rejected.append(arguments)
            return None
        return (yield from reached(points, *arguments))

    monkeypatch.setattr(Points, "restored", unrestored)
    monkeypatch.setattr(Points, "reached", lost_if_warm)
    warm, cold = (
        stabilize(posed(CROWD), structure="pattern", delta=0.004, start=start)
        for start in (earlier, None)
    )
    assert len(rejected) == 1 and warm.converged and warm.distance <= 1.05 * cold.distance


def test_a_start_brings_the_neighbours_of_its_group(crowd, monkeypatch):
    (posed, earlier), asked = crowd, []

    def recorded(B, pair, region, extra, *rest):
        asked.append(extra)
        return with_neighbours(B, pair, region, extra, *rest)

    monkeypatch.setattr("sparsestab.spectrum.tracking.with_neighbours", recorded)
    warm = stabilize(posed(CROWD), structure="pattern", delta=0.002, start=earlier)
    assert warm.converged and asked == [0]


def test_a_start_keeps_a_barrier_that_this_run_would_not_try():
    """That of the adjoint, which is the third descent of a run with two restarts."""
    model = gallery.brusselator(7)
    earlier = stabilize(model, structure="pattern")
    earlier._state.update(start=2, variant=2)
    warm = stabilize(model, structure="pattern", delta=0.002, start=earlier)
    assert warm.converged and warm._state["variant"] == 2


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
