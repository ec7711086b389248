"""Each form of the Gram map of a list of blocks, against the structure's own projection."""

import numpy as np
import pytest
import scipy.linalg as la
from backends.backend_checks import gaussian, spread
from structures.structure_checks import NAMES, assert_close, reference, sample

from sparsestab import Feedback, Parameters
from sparsestab.linalg.comm import SERIAL
from sparsestab.linalg.lowrank import LowRank
from sparsestab.problem import structures
from sparsestab.problem.structures import tables
from sparsestab.problem.structures.gram import gram

SIZES = ([3], [1, 2, 1, 1, 4, 2], [14], [1] * 9 + [13, 2, 2])


def check_gram(members, sizes):
    rng, is_complex = np.random.default_rng(0), members[0].dtype.kind == "c"
    parts, cores, Z = [], [], LowRank.zero(members[0].factor_layout)
    for member in members:
        layout = member.layout
        X, Y = (layout.own(gaussian(rng, (layout.n, sum(sizes)), is_complex)) for _ in "XY")
        own = [gaussian(rng, (k, k), is_complex) for k in sizes]
        Z = Z + member.pulled(LowRank(layout, X, la.block_diag(*own), Y))
        parts.append((member, X, Y, sizes))
        cores += own
    on = la.block_diag(*(np.ones((k, k)) for k in sizes)) > 0
    expected = [member.project(Z).between(X, Y)[on] for member, X, Y, _ in parts]
    assert_close(gram(parts)(np.concatenate(cores, axis=None)), np.concatenate(expected))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", [*NAMES, "state", "output", "parameters"])
@pytest.mark.parametrize("costs", [{}, {"STREAMED": 0}, {"CALL": 0}, {"LARGEST_TABLE": 0}])
def test_every_form(monkeypatch, costs, name, is_complex):
    for key, value in (costs | {"SCRATCH": 64}).items():
        monkeypatch.setattr(tables, key, value)
    A, rng = sample(30, is_complex), np.random.default_rng(1)
    given = {
        "state": Feedback(A[:, :2]),
        "output": Feedback(A[:, :2], A[:3]),
        "parameters": Parameters(gaussian(rng, (5, 30, 30), is_complex) * (A != 0)),
    }
    structure = structures.build(given.get(name) or reference(name, A)[0], spread(A, SERIAL))
    for sizes in SIZES:
        check_gram([structure], sizes)
    check_gram([structure, structure], SIZES[1])
