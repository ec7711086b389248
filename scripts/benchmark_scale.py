#!/usr/bin/env python3
"""Time and memory on large Brusselators, each run in a process of its own on one BLAS thread.

A floor is one sparse LU of A − σI, plus a left and a right ARPACK solve for three eigenvalues,
at a shift σ that is known to lie beside the unstable pair. Times include both searches. The parts
"ranks" and "study" need PETSc, SLEPc and mpirun, and "million" about 6 GB and a quarter of an hour.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigs, splu

from sparsestab import gallery
from sparsestab.linalg.rowmatrix import identity, narrowed

KNOWN_SHIFT = 0.2 + 1.9j
STRUCTURES = ("unstructured", "pattern")
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

Run = dict[str, Any]


def floor(m: int) -> Run:
    A = gallery.brusselator(m)
    shifted = narrowed(sp.csc_array(A - KNOWN_SHIFT * identity(A.shape[0])))
    started = time.perf_counter()
    lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    for side in "NH":
        eigs(LinearOperator(A.shape, lambda x, side=side: lu.solve(x, side), dtype=complex), 3)
    return {"seconds": time.perf_counter() - started, "n": A.shape[0]}


def measured(command: Sequence[str]) -> Run:
    """The JSON that the command prints, and the peak memory of its largest process."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    if not printed:
        sys.exit(f"this failed: {' '.join(command)}")
    unit = 1 if sys.platform == "darwin" else 1024
    return json.loads(printed) | {"gigabytes": usage.ru_maxrss * unit / 1e9}


def stabilized(source: str, structure: str, *flags: str, ranks: int = 0) -> Run:
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    command = [sys.executable, "-m", "sparsestab", "stabilize", f"gallery:{source}"]
    return measured([*launcher, *command, "--structure", structure, "--json", "--quiet", *flags])


def median(runs: list[Run]) -> Run:
    return runs[0] | {"seconds": statistics.median(run["seconds"] for run in runs)}


def show(label: str, run: Run, comparison: str) -> None:
    distance = "" if "distance" not in run else f"{run['distance']:.4f}"
    counts = run.get("counts", {})
    cells = [f"{run['n']:,}", label, distance if run.get("stable", True) else "not stable"]
    cells += [f"{run['seconds']:.1f}", comparison, f"{run['gigabytes']:.2f}"]
    cells += [counts.get("factorisations", ""), counts.get("solves", "")]
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def in_floors(m: int, rounds: int) -> None:
    runs: dict[str, list[Run]] = {name: [] for name in ("floor", *STRUCTURES)}
    for _ in range(rounds):
        runs["floor"].append(measured([sys.executable, __file__, "--floor", str(m)]))
        for structure in STRUCTURES:
            runs[structure].append(stabilized(f"brusselator:{m}", structure))
    unit = median(runs["floor"])["seconds"]
    for name, repeats in runs.items():
        run = median(repeats)
        show(name, run, f"{run['seconds'] / unit:.1f} floors")


def on_ranks(m: int, rounds: int) -> None:
    runs: dict[int, list[Run]] = {1: [], 2: []}
    for _ in range(rounds):
        for ranks, repeats in runs.items():
            source = f"brusselator:{m}"
            repeats.append(stabilized(source, "pattern", "--backend", "slepc", ranks=ranks))
    one, two = (median(repeats) for repeats in runs.values())
    show("pattern, slepc, 1 rank", one, "")
    show("pattern, slepc, 2 ranks", two, f"{one['seconds'] / two['seconds']:.2f}× faster")


def study_seconds(m: int, ranks: int) -> float:
    """For eight cases, each on one rank. The time includes starting MPI."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "study.toml")
        keys = {"matrices": [f"gallery:brusselator:{m}"], "structure": STRUCTURES}
        keys["seed"] = [0, 1, 2, 3]
        file.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
        command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "sparsestab", "study", file]
        command += ["--out", file.with_suffix(".csv"), "--ranks-per-case", "1", "--quiet"]
        started = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | ONE_THREAD)
        return time.perf_counter() - started


def study_on_ranks(m: int, rounds: int) -> None:
    times = [[study_seconds(m, ranks) for ranks in (1, 2)] for _ in range(rounds)]
    one, two = (statistics.median(column) for column in zip(*times, strict=True))
    print(f"| {2 * m * m:,} | a study of 8 cases, 1 rank |  | {one:.1f} |  |  |  |  |")
    print(
        f"| {2 * m * m:,} | the same, 2 ranks |  | {two:.1f} | {one / two:.2f}× faster |  |  |  |"
    )


def by_solver(m: int) -> None:
    lu, amg = (
        stabilized(f"brusselator3d:{m}", STRUCTURES[0], "--solver", s) for s in ("lu", "amg")
    )
    show("3-D, unstructured, lu", lu, "")
    show("3-D, unstructured, amg", amg, f"{lu['seconds'] / amg['seconds']:.2f}× faster")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="floors (the default), ranks, study, amg, million")
    parser.add_argument("--rounds", type=int, default=3, help="of floors, ranks and study")
    parser.add_argument("--floor", type=int, metavar="M", help="time one floor on an M×M grid")
    arguments = parser.parse_args()
    if arguments.floor:
        print(json.dumps(floor(arguments.floor)))
        return
    parts = {
        "floors": lambda: in_floors(224, arguments.rounds),
        "ranks": lambda: on_ranks(224, arguments.rounds),
        "study": lambda: study_on_ranks(120, arguments.rounds),
        "amg": lambda: (by_solver(20), by_solver(40)),
        "million": lambda: in_floors(708, 1),
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part is called {unknown.pop()!r}")
    print("| n | Run | Distance | Seconds | Comparison | Peak GB a process | LUs | Solves |")
    print("|---|---|---|---|---|---|---|---|")
    for name in arguments.parts or ["floors"]:
        parts[name]()


if __name__ == "__main__":
    main()
