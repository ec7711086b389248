#!/usr/bin/env python3
"""Print the distances and times that `stabilize` reaches with its default options.

Times are processor seconds on one thread, and a unit is one dense `eigvals` of order 2000. Up to
n = 3000, dense LAPACK confirms each answer.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from benchmark_support import (
    heading,
    network,
    padded,
    penalised,
    posed,
    public,
    record,
    references,
    seconds,
    show,
    unit_of_time,
)
from threadpoolctl import threadpool_limits

import sparsestab
from sparsestab import gallery

DELTA = 1e-3
BOTH = "pattern unstructured"
# For each label, the maker of the matrix and its structures.
Problems = dict[str, tuple[Callable[[], sp.csr_array], str]]


def paper_problems(folder: Path | None) -> Problems:
    return {
        "rdb800l": (partial(public, folder, "NEP/rdb800l"), BOTH),
        "fidap004 − 1.5·I": (partial(public, folder, "SPARSKIT/fidap004", -1.5), BOTH),
        "bcsstk29 − 51.5·I": (partial(public, folder, "HB/bcsstk29", -51.5), "pattern"),
        "pentadiagonal(20)": (gallery.pentadiagonal, "pattern toeplitz"),
        "example()": (gallery.example, "unstructured"),
        "grcar(20)": (gallery.grcar, "unstructured"),
        "smoke(20)": (gallery.smoke, "unstructured"),
        "smoke(30)": (partial(gallery.smoke, 30), "unstructured"),
    }


def hard_problems(folder: Path | None) -> Problems:
    def brusselator(m: int, length: int, structure: str) -> Problems:
        make = partial(gallery.brusselator, m, length=length)
        return {f"brusselator({m}, length={length})": (make, structure)}

    return {
        **brusselator(14, 3, "pattern"),
        **brusselator(30, 3, "pattern"),
        **brusselator(20, 6, "pattern"),
        **brusselator(50, 6, "unstructured"),
        "olm1000": (partial(public, folder, "NEP/olm1000"), BOTH),
        "pde2961 − 9·I": (partial(public, folder, "NEP/pde2961", -9), BOTH),
        "cryg2500 − 2·I": (partial(public, folder, "Bai/cryg2500", -2), BOTH),
        "network(3000), radius 1.04": (partial(network, 3000, 1.04), BOTH),
        "bwm2000": (partial(public, folder, "NEP/bwm2000"), "unstructured"),
        "[[0, 1], [−1e14, 1e3]]": (lambda: sp.csr_array([[0, 1], [-1e14, 1e3]]), "pattern"),
        "u″ + 12u, penalty 1e30": (partial(penalised, 30, 12, 1e30), "unstructured"),
    }


def crowded_problems(folder: Path | None) -> Problems:
    return {
        "network(1500), radius 1.08": (partial(network, 1500, 1.08), "pattern"),
        "af23560 + 0.36·I": (partial(public, folder, "NEP/af23560", 0.36), "pattern"),
        "brusselator(50, length=6)": (partial(gallery.brusselator, 50, length=6), "pattern"),
    }


def confirmed(result: sparsestab.Result, delta: float = DELTA) -> bool:
    if not result.stable or result.n > 3000:
        return result.stable
    B = result.to_matrix()
    B = B.toarray() if sp.issparse(B) else B
    moderate = abs(B.diagonal()) < 1e17  # A penalty fixes its unknown, and would drown LAPACK.
    return bool(np.linalg.eigvals(B[moderate][:, moderate]).real.max() <= -delta)


def distance_cell(result: sparsestab.Result) -> str:
    if not confirmed(result):
        return "not stable"
    remarks = [
        "not converged" * (not result.converged),
        "a closed form" * ("merely" in result.message),
    ]
    return ", ".join([f"{result.distance:#.4g}".rstrip("."), *filter(None, remarks)])


def table(problems: Problems, unit: float, with_flow: bool, budget: float | None = None) -> None:
    """A run is stopped after `budget` units."""
    names = "Matrix", "n", "Unstable", "Structure", "Distance", "Seconds", "Units"
    limit = budget and budget * unit
    heading(*names, *["The flow", "Seconds"] * with_flow)
    for label, (make, structures) in problems.items():
        A = make()
        for structure in structures.split():
            run = partial(sparsestab.stabilize, A, structure=structure, max_time=limit)
            taken, result = seconds(run)
            cells = [label, f"{result.n:,}", len(result.before.eigenvalues), structure]
            cells += [distance_cell(result), f"{taken:.1f}", f"{taken / unit:.1f}"]
            if with_flow:
                taken, result = seconds(partial(run, method="ode"))
                cells += [distance_cell(result), f"{taken:.1f}"]
            show(*cells)


def radii(folder: Path | None, unit: float) -> None:
    """The price of a stability radius."""
    problems = {
        "rdb800l": (public(folder, "NEP/rdb800l"), "pattern"),
        "example()": (gallery.example(), "unstructured"),
        "grcar(20)": (gallery.grcar(), "unstructured"),
        "pentadiagonal(20)": (gallery.pentadiagonal(), "pattern"),
        "brusselator(224)": (gallery.brusselator(224), "pattern"),
    }
    changes = "stability_radius=1e-3", "stability_radius=1e-2"
    heading("Matrix", "Structure", "Default", *changes)
    for label, (A, structure) in problems.items():
        run = partial(sparsestab.stabilize, A, structure=structure)
        runs = [seconds(run)]
        runs += [seconds(partial(run, stability_radius=r)) for r in (1e-3, 1e-2)]
        cells = (f"{distance_cell(result)} in {taken / unit:.2f}" for taken, result in runs)
        show(label, structure, *cells)


def starts(folder: Path | None) -> None:
    """Distance and time from an earlier answer, over those of the cold run that found it.

    The nearby matrix has up to 4% of the abscissa added to each diagonal entry, at random.
    """
    problems = paper_problems(folder) | hard_problems(folder)
    labels = "rdb800l", "grcar(20)", "brusselator(14, length=3)", "olm1000", "pde2961 − 9·I"
    heading("Matrix", "Structure", "2δ", "δ/2", "A nearby matrix")
    for label in (*labels, "cryg2500 − 2·I"):
        make, structures = problems[label]
        A = sp.csr_array(make())
        for structure in structures.split():
            run, cells = partial(sparsestab.stabilize, structure=structure), []
            first, cold = seconds(partial(run, A))
            added = np.random.default_rng(0).uniform(0, 0.04 * cold.before.abscissa, cold.n)
            for B, delta in ((A, 2 * DELTA), (A, DELTA / 2), (A + sp.diags(added), DELTA)):
                taken, warm = seconds(partial(run, B, delta=delta, start=cold))
                figures = f"{warm.distance / cold.distance:.3f} in {taken / first:.2f}"
                cells.append(figures if warm.stable and warm.converged else "not converged")
            show(label, structure, *cells)


def compleib(folder: Path, recording: bool) -> None:
    """Against the least distances known, for each plant as given and in two other forms."""
    plants, rows = np.load(folder / "compleib.npz"), references("compleib")
    heading("Structure", "Form", "Plants", "Within 2%", "Worst ratio", "Seconds")
    for structure in ("unstructured", "pattern"):
        known = [row for row in rows if row[structure][0].isdigit()]
        runs: dict[str, list[tuple[float, float]]] = {}
        for row in known:
            A = plants[f"{row['plant']}_A"]
            order = np.random.default_rng(0).permutation(len(A))
            forms = {"as given": A, "transposed": A.T, "renumbered": A[order][:, order]}
            for form, B in forms.items():
                taken, result = seconds(partial(sparsestab.stabilize, B, structure=structure))
                distance = result.distance if confirmed(result) else np.inf
                runs.setdefault(form, []).append((taken, distance))
            least = min(float(row[structure]), *(run[-1][1] for run in runs.values()))
            row[structure] = f"{least:.5g}"
        for form, run in runs.items():
            times, distances = np.transpose(run)
            ratios = distances / [float(row[structure]) for row in known]
            worst = f"{ratios.max():.3f}"
            show(structure, form, len(known), sum(ratios <= 1.02), worst, f"{times.sum():.0f}")
    if recording:
        record("compleib", rows)


def survey(folder: Path, unit: float, form: str) -> None:
    """Each run that is unconverged, over 5% too far or over ten units is listed on the way."""
    ratios, units, stable, converged = [], [], 0, 0
    for row in references("survey"):
        A, delta = posed(folder, row), float(row["delta"])
        A = A if form == "as given" else padded(A, 0.05 * (form == "drift"))
        for structure in BOTH.split():
            run = partial(sparsestab.stabilize, A, structure=structure, delta=delta)
            taken, result = seconds(run)
            holds = result.stable and (form != "as given" or confirmed(result, delta))
            known = float(row[structure].replace("unknown", "inf"))
            ratios.append(result.distance / known if holds else np.inf)
            units.append(taken / unit)
            stable, converged = stable + holds, converged + result.converged
            if ratios[-1] > 1.05 or units[-1] > 10 or not result.converged:
                figures = f"{ratios[-1]:.3f} times, {units[-1]:.1f} units"
                print(row["file"], row["sign"], structure, figures, result.message[:70], flush=True)
    counts = "Runs", "Stable", "Converged", "Within 5%", "Over 5% nearer"
    heading("Form", *counts, "Worst ratio", "Median units", "Most units")
    within, nearer = (sum(ratio <= limit for ratio in ratios) for limit in (1.05, 0.95))
    figures = f"{max(ratios):.2f}", f"{np.median(units):.2f}", f"{max(units):.1f}"
    show(form, len(ratios), stable, converged, within, nearer, *figures)


def main() -> None:
    parts = {
        "paper": lambda: table(paper_problems(folder), unit, with_flow=True),
        "hard": lambda: table(hard_problems(folder), unit, with_flow=False),
        "crowded": lambda: table(crowded_problems(folder), unit, with_flow=False, budget=60),
        "radii": lambda: radii(folder, unit),
        "starts": lambda: starts(folder),
        "compleib": lambda: compleib(folder, arguments.record),
        "survey": lambda: survey(folder, unit, "as given"),
        "padded": lambda: survey(folder, unit, "padded"),
        "drift": lambda: survey(folder, unit, "drift"),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(parts)}; default: the first two")
    parser.add_argument("--matrices", type=Path, help="a folder of the matrices; default: download")
    parser.add_argument("--record", action="store_true", help="keep COMPleib's new least distances")
    arguments = parser.parse_args()
    folder, chosen = arguments.matrices, arguments.parts or ["paper", "hard"]
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}")
    if folder is None and set(chosen) - {"paper", "hard", "crowded", "radii", "starts"}:
        parser.error("COMPleib and the survey need --matrices")
    unit = unit_of_time()
    print(f"A unit is {unit:.1f} s.")
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
