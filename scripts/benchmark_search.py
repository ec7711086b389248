#!/usr/bin/env python3
"""Time `check` on networks, many unstable modes, wide and non-normal spectra, and boundary rows.

Times are processor seconds on one thread. A unit is one dense `eigvals` of order 2000. Networks are
also set against ARPACK's time for the 20 rightmost eigenvalues, and af23560 against a floor: one
LU at a known shift, and a left and a right ARPACK solve. Each case runs in a process of its own,
for its peak memory.
"""

import argparse
import json
import resource
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from benchmark_support import network, penalised, public, seconds, unit_of_time
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigs, splu
from threadpoolctl import threadpool_limits

import sparsestab
from sparsestab import gallery
from sparsestab.linalg.rowmatrix import identity, narrowed


def arnoldi(A: sp.csr_array) -> None:
    eigs(A, 20, which="LR", v0=np.random.default_rng(0).standard_normal(A.shape[0]))


def floor(A: sp.csr_array) -> None:
    shifted = narrowed(sp.csc_array(A - (0.1 + 0.1j) * identity(A.shape[0])))
    lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    for side in "NH":
        eigs(LinearOperator(A.shape, partial(lu.solve, trans=side), dtype=complex), 3)


def cases(folder: Path | None) -> dict[str, tuple[Callable[[], Any], Callable[[Any], None] | None]]:
    """For each name, the maker of the matrix and the yardstick."""
    found: dict[str, tuple[Callable[[], Any], Callable[[Any], None] | None]] = {
        **{f"network({n})": (partial(network, n), arnoldi) for n in (3000, 6000, 12_000)},
        "network(3000), radius 1.04": (partial(network, 3000, 1.04), arnoldi),
        "the same, matrix-free": (lambda: aslinearoperator(network(3000, 1.04)), arnoldi),
        "network(200000), 3 outliers": (partial(network, 200_000, 0.9, (1.2, 1.5, 2.0)), None),
        "brusselator(50, length=6)": (partial(gallery.brusselator, 50, length=6), None),
        "brusselator(100, length=30)": (partial(gallery.brusselator, 100, length=30), None),
        "brusselator(224)": (partial(gallery.brusselator, 224), None),
        "u″ + 5u, penalty 1e30": (partial(penalised, 400, 5, 1e30), None),
    }
    if folder is not None:
        found["af23560 + 0.36·I"] = partial(public, folder, "af23560", 0.36), floor
        found["af23560"] = partial(public, folder, "af23560", 0), floor
        found["pde2961 − 9·I"] = partial(public, folder, "pde2961", -9), None
        found["cryg2500 − 2·I"] = partial(public, folder, "cryg2500", -2), None
    return found


def measure(make: Callable[[], Any], yardstick: Callable[[Any], None] | None) -> dict[str, Any]:
    A = make()
    taken, report = seconds(partial(sparsestab.check, A))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    verdict = {True: "stable", None: "undecided", False: f"{len(report.eigenvalues)} unstable"}
    return report.counts | {
        "verdict": verdict[report.stable] if report.complete else "stopped early",
        "abscissa": report.abscissa,
        "seconds": taken,
        "peak": peak,
        "against": f"{taken / seconds(partial(yardstick, A))[0]:.1f}× {yardstick.__name__}"
        if yardstick
        else "",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrices", type=Path, help="a folder with af23560, pde2961 and cryg2500")
    parser.add_argument("--case", help="measure this one, and print JSON")
    given = parser.parse_args()
    if given.case:
        print(json.dumps(measure(*cases(given.matrices)[given.case])))
        return
    unit = unit_of_time()
    print(f"A unit is {unit:.1f} s.\n")
    print("| Matrix | Verdict | Abscissa | Seconds | Units | Against | LUs | Solves | Peak GB |")
    print("|---|---|---|---|---|---|---|---|---|")
    for name in cases(given.matrices):
        command = [sys.executable, __file__, *sys.argv[1:], "--case", name]
        run = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        print(
            f"| {name} | {run['verdict']} | {run['abscissa']:.5g} | {run['seconds']:.2f} "
            f"| {run['seconds'] / unit:.2f} | {run['against']} | {run['factorisations']} "
            f"| {run['solves']} | {run['peak']:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
