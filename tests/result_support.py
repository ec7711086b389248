"""Results made from random factors, for tests that do not depend on a method."""

import numpy as np
import scipy.sparse as sp

from sparsestab import gallery
from sparsestab.api.result import Result
from sparsestab.linalg.comm import SERIAL
from sparsestab.linalg.layout import Layout
from sparsestab.linalg.rowmatrix import RowMatrix
from sparsestab.options import Options
from sparsestab.results.history import Step
from sparsestab.results.report import Disc, Report
from sparsestab.results.storage import fingerprint


def made_result(
    n=12, rank=3, *, structure="unstructured", field=float, scale=1.0, comm=SERIAL, seed=0, **fields
):
    rng, layout = np.random.default_rng(seed), Layout.even(n, comm)

    def random(*shape):
        X = rng.standard_normal(shape)
        return X + 1j * rng.standard_normal(shape) if field is complex else X

    U, S, V = random(n, rank), scale * random(rank, rank), random(n, rank)
    if structure == "symmetric":
        S, V = S + S.conj().T, U
    whole = scale * gallery.grcar(n).astype(field)
    A = RowMatrix(layout, sp.csr_array(whole[layout.start : layout.stop]))
    entries = None
    if structure == "pattern":
        entries = A.with_data((U @ S @ V.conj().T)[A.row_indices(), A.local.indices])
    values = scale * np.array([1 + 2j, 1 - 2j, -3])
    evidence = {
        "message": "Re λ was looked at",
        "complete": True,
        "residuals": np.full(3, 1e-16),
        "conditions": np.array([1, 2, np.inf]),
        "errors": np.zeros(3),
        "delta": 1e-3 * scale,
        "n": n,
    }
    before = Report(
        False, scale, values[:2], computed=values, region=(0, 1, -2, 2), discs=(Disc(1j, 2.0),),
        **evidence,
    )  # fmt: skip
    after = Report(None, np.nan, values[:0], computed=values - 2 * scale, **evidence)
    defaults = {
        "distance": scale,
        "abscissa": -scale,
        "stable": True,
        "converged": True,
        "finished": True,
        "message": "made up",
        "U": layout.own(U),
        "S": S,
        "V": layout.own(V),
        "lower_bound": 0.0,
        "condition": None,
        "before": before,
        "after": after,
        "history": (Step(0, "start", 0.0, 1.0, scale, 0, 0.0), Step(1, "flow", scale, 0, 0, 3, 1)),
        "counts": {"solves": np.int64(7)},
        "seconds": 0.5,
        "structure": structure,
        "method": "ode",
        "backend": "scipy",
        "solver": "lu",
        "ranks": comm.size,
        "options": Options(delta=1e-3 * scale).to_json(),
        "fingerprint": fingerprint(A),
        "_matrix": A,
        "_entries": entries,
    }
    return Result(**defaults | fields)
