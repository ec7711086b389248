#!/usr/bin/env python3
"""Print what feedback and kept signs reach, and how soon a hopeless structure is refused.

Times are processor seconds on one thread. Dense LAPACK confirms each gain of COMPleib.
"""

import argparse
import statistics
from functools import partial
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp
from benchmark_support import heading, record, references, seconds, show
from threadpoolctl import threadpool_limits

import sparsestab
from sparsestab import Feedback, gallery

DELTA = 1e-3


def attempt(A, structure):
    """The result, or None if the structure is refused."""
    try:
        return sparsestab.stabilize(A, structure=structure)
    except sparsestab.InputError:
        return None


def compleib(folder, recording):
    plants = np.load(folder / "compleib.npz")
    rows, times = references("compleib"), {}
    for row in rows:
        A, B, C = (plants[f"{row['plant']}_{name}"] for name in "ABC")
        taken, result = seconds(partial(attempt, A, Feedback(B, C)))
        outcome = "refused" if result is None else "no gain found"
        if result is not None and result.stable:
            is_stable = np.linalg.eigvals(A + B @ result.parameters @ C).real.max() <= -DELTA
            outcome = "stabilized" if is_stable else "wrongly called stable"
        known = row["feedback"][0].isdigit()
        if known and outcome == "stabilized":
            ratio = np.linalg.norm(result.parameters) / float(row["feedback"])
            outcome = "within 2% or nearer" if ratio <= 1.02 else f"{row['plant']}: {ratio:.3f}×"
        if result is not None and result.stable and is_stable and (not known or ratio < 1):
            row["feedback"] = f"{result.distance:.5g}"
        times.setdefault(("A gain is known" if known else "None is", outcome), []).append(taken)
        if row["pattern"] == "impossible":
            taken, result = seconds(partial(attempt, A, "pattern"))
            outcome = "refused" if result is None else "not refused"
            times.setdefault(("The pattern cannot work", outcome), []).append(taken)
    heading("Plants", "Outcome", "Count", "Median seconds", "Most seconds")
    for key, taken in sorted(times.items()):
        show(*key, len(taken), f"{statistics.median(taken):.2f}", f"{max(taken):.2f}")
    if recording:
        record("compleib", rows)


def timed(label, kind, A, **keywords):
    taken, result = seconds(partial(sparsestab.stabilize, A, **keywords))
    distance = f"{result.distance:#.4g}" if result.stable and result.converged else result.message
    show(label, f"{result.n:,}", kind, distance, f"{taken:.1f}")


def models(folder):
    heading("Model", "n", "Structure", "Distance", "Seconds")
    flow = scipy.io.loadmat(folder / "pencils" / "nse_re300.mat")
    timed("nse_re300", "state feedback", flow["A"], mass=flow["M"], structure=Feedback(flow["B"]))
    for label, file, divisor in (
        ("whale", "whale.mat", 1),
        ("teasel", "teasel.mat", 1),
        ("openflights/45", "openflights.mtx.gz", 45),
    ):
        A = sparsestab.read_matrix(folder / "discrete" / file) / divisor
        timed(label, "pattern, signs kept", A, structure="pattern", region="disc", keep_signs=True)


def scale(m):
    """Each of four actuators feeds the first species on a patch of a sixteenth of the square."""
    A, bands = gallery.brusselator(m), np.arange(m)[:, None] * 8 // m
    strips = sp.csr_array(1.0 * ((bands == [1, 5]) | (bands == [2, 6])))
    B = sp.kron(sp.kron(strips, strips), [[1], [0]])
    heading("Model", "n", "Structure", "Distance", "Seconds")
    timed(f"brusselator({m})", "unstructured", A)
    timed(f"brusselator({m})", "state feedback, 4 actuators", A, structure=Feedback(B))
    timed(f"brusselator({m})", "the same with 4 sensors", A, structure=Feedback(B, B.T))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["compleib", "models", "scale"])
    parser.add_argument("--matrices", type=Path, help="holds compleib.npz, pencils and discrete")
    parser.add_argument("--grid", type=int, default=224, help="points a side, for scale")
    parser.add_argument("--record", action="store_true", help="keep COMPleib's new least gains")
    arguments = parser.parse_args()
    if set(arguments.parts) != {"scale"} and arguments.matrices is None:
        parser.error("compleib and models need --matrices")
    with threadpool_limits(1):
        for part in arguments.parts:
            if part == "scale":
                scale(arguments.grid)
            elif part == "models":
                models(arguments.matrices)
            else:
                compleib(arguments.matrices, arguments.record)


if __name__ == "__main__":
    main()
