"""Each form of the Gram map of a list of blocks, against the structure's own projection."""

import numpy as np
import pytest
from backends.backend_checks import gaussian, spread
from structures.combined_checks import check_gram
from structures.structure_checks import NAMES, build, reference, sample

from sparsestab import Feedback, Parameters
from sparsestab.linalg.comm import SERIAL
from sparsestab.problem.structures import parameters, tables

SIZES = ([3], [1, 2, 1, 1, 4, 2], [14], [1] * 9 + [13, 2, 2])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", [*NAMES, "state", "output", "parameters"])
@pytest.mark.parametrize("costs", [{}, {"STREAMED": 0}, {"CALL": 0}, {"LARGEST_TABLE": 0}])
def test_every_form(monkeypatch, costs, name, is_complex):
    for key, value in (costs | {"SCRATCH": 64, "USES": 500}).items():
        monkeypatch.setattr(tables, key, value)
    monkeypatch.setattr(parameters, "LARGEST_TABLE", tables.LARGEST_TABLE)
    A, rng = sample(30, is_complex), np.random.default_rng(1)
    given = {
        "state": Feedback(A[:, :2]),
        "output": Feedback(A[:, :2], A[:3]),
        "parameters": Parameters(gaussian(rng, (5, 30, 30), is_complex) * (A != 0)),
    }
    structure = build(given.get(name) or reference(name, A)[0], spread(A, SERIAL))
    for sizes in SIZES:
        check_gram([structure], sizes)
    check_gram([structure, structure], SIZES[1])


def test_a_table_is_made_once_and_only_after_the_uses_that_pay_for_it():
    made = []

    def table(uses):
        made.extend([uses] * (uses >= 100))
        return (lambda c: "table") if made else None

    either = tables.once_it_pays(lambda c: "product", table)
    served = [either(None) for _ in range(1000)]
    assert len(made) == 1 and 50 <= served.count("product") <= 100 and served[-1] == "table"
