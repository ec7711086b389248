"""The families and second-order models of the benchmarks, each confirmed by dense eigenvalues."""

import numpy as np
import pytest
from answer_support import script

from sparsestab import stabilize

cases = script("model_cases.py")
ALL = cases.FAMILIES | cases.SECOND_ORDER
LONG = ("nse_family", "span", "disk_brake100", "panel200")


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * x.startswith(LONG)) for x in ALL]
)
def test_the_distance_is_reached(matrices, name):
    model, keywords, limit = ALL[name](matrices)
    result = stabilize(model, **keywords)
    assert cases.holds(result, keywords), result.message
    assert 0 < result.distance <= limit


def test_gains_that_are_too_small_give_the_best_attempt_and_its_reasons(matrices):
    model, keywords, _ = cases.kundur(2, np.inf, matrices)
    result = stabilize(model, **keywords)
    values = cases.eigenvalues(result, keywords)
    ratios = -values.real / abs(values)
    assert not result.stable and ratios.min() == pytest.approx(0.0441, abs=1e-4)
    assert result.after.damping == pytest.approx(ratios.min())
    assert result.parameters.min() >= 0 and result.parameters.max() == 2
    assert len(result.active_bounds) == np.isin(result.parameters, (0, 2)).sum()
    assert result.limiting == result.after.unstable_members != ()
    blocking = values[ratios.argmin()]
    assert f"± {abs(blocking.imag):.5g}i in member" in result.message
    assert "= 2 (upper)" in result.message and "damping ratio went from 0.0342" in result.message


def test_a_modal_repair_keeps_the_forecast(matrices):
    data = np.load(matrices / "discrete" / "waves_forecast.npz")
    result = stabilize(data["A"], region="disc", delta=1e-7, structure="modal")
    assert result.stable and abs(np.linalg.eigvals(result.to_model())).max() <= 1 - 1e-7
    assert cases.forecast_error(result.to_model(), data) <= 0.02
    assert cases.forecast_error(data["A"], data) > 0.1
