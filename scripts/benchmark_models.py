#!/usr/bin/env python3
"""Print distances and times for pencils, discrete time, families and second-order models.

Times are processor seconds on one thread, and a unit is one dense `eigvals` of order 2000. A floor
is one sparse LU of A − σE at a shift beside the unstable pair, and a left and a right ARPACK solve.
"""

import argparse
import multiprocessing
import resource
from functools import partial
from pathlib import Path

import model_cases
import numpy as np
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from benchmark_support import heading, seconds, show, unit_of_time
from model_cases import DELTA, finite_eigenvalues
from scipy.sparse.linalg import LinearOperator, eigs, splu
from threadpoolctl import threadpool_limits

import sparsestab
from sparsestab import gallery

KNOWN_SHIFT = 0.2 + 1.9j
# The structures in which each is repaired.
PENCILS = {
    "bfw398": "pattern",
    "mhd416": "",
    "hf2d5_mass": "pattern",
    "nse_re300": "unstructured pattern",
    "cylinder_re90": "",
    "bips98_606": "unstructured",
    "ww_vref_6405": "",
}


def changed(result):
    """A + Δ as an array, at any n."""
    return result.operator() @ np.eye(result.n)


def pencils(folder, unit):
    heading("Model", "n", "Unstable", "Rightmost", "Units", "Structure", "Distance", "Units")
    for name, structures in PENCILS.items():
        variables = scipy.io.loadmat(folder / "pencils" / f"{name}.mat")
        A, E = (sp.csr_array(variables[key]) for key in ("A", "E" if "E" in variables else "M"))
        A.eliminate_zeros()
        taken, report = seconds(partial(sparsestab.check, A, mass=E))
        value = complex(report.eigenvalues[0])
        rightmost = f"{value.real:.6g}" + f" ± {abs(value.imag):.6g}i" * (abs(value.imag) > 1e-9)
        cells = [name, f"{report.n:,}", len(report.eigenvalues), rightmost, f"{taken / unit:.2f}"]
        if not structures:
            show(*cells, "", "", "")
        for structure in structures.split():
            taken, result = seconds(partial(sparsestab.stabilize, A, mass=E, structure=structure))
            holds = result.stable and finite_eigenvalues(changed(result), E).real.max() <= -DELTA
            distance = f"{result.distance:.4g}" if holds else "not stable"
            show(*cells, structure, distance, f"{taken / unit:.2f}")
            cells = [""] * len(cells)


def disc(folder, unit):
    names = ("whale", "teasel", "video_dmd20", "franka_ls17")
    problems = {name: sparsestab.read_matrix(folder / "discrete" / f"{name}.mat") for name in names}
    problems |= {f"grcar({n})": gallery.grcar(n) for n in (10, 20)}
    problems["2·ones(3, 3)"] = sp.csr_array(np.full((3, 3), 2.0))
    heading("Matrix", "n", "Radius", "Schur clip", "Distance", "Units")
    for name, A in problems.items():
        taken, result = seconds(partial(sparsestab.stabilize, A, region="disc"))
        moduli = abs(la.eigvals(A.toarray()))
        holds = result.stable and abs(la.eigvals(result.to_matrix())).max() <= 1 - DELTA
        clip = np.linalg.norm((moduli - (1 - DELTA)).clip(0))
        distance = f"{result.distance:#.4g}" if holds else "not stable"
        show(name, result.n, f"{moduli.max():.4f}", f"{clip:#.4g}", distance, f"{taken / unit:.1f}")


def identity_like(A):
    return sp.csr_array(sp.dia_array((np.ones(A.shape[0]), 0), shape=A.shape))


def floor(A, E, shift):
    shifted, settings = sp.csc_array(A - shift * E), {"SymmetricMode": True}
    lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=settings)
    for side in "NH":
        eigs(LinearOperator(A.shape, lambda x, side=side: lu.solve(E @ x, side), dtype=complex), 3)


def scale(m):
    A = gallery.brusselator(m)
    identity = identity_like(A)
    h, (K, E) = 1 / abs(A).sum(axis=1).max(), gallery.brusselator_fem(m)
    step = {"region": "disc", "delta": h * DELTA}
    models = {
        "finite differences": (A, identity, KNOWN_SHIFT, {}),
        "finite elements": (K, E, KNOWN_SHIFT, {"mass": E}),
        "explicit step": (identity + h * A, identity, 1 + h * KNOWN_SHIFT, step),
    }
    heading("Model", "Floor, s", "Structure", "Distance", "Seconds", "Floors", "LUs", "Solves")
    for name, (B, mass, shift, options) in models.items():
        least = seconds(partial(floor, B, mass, shift))[0]
        for structure in ("unstructured", "pattern"):
            taken, result = seconds(
                partial(sparsestab.stabilize, B, structure=structure, **options)
            )
            distance = f"{result.distance:#.4g}" if result.stable else "not stable"
            work = result.counts["factorisations"], result.counts["solves"]
            times = f"{taken:.1f}", f"{taken / least:.1f}"
            show(name, f"{least:.1f}", structure, distance, *times, *work)


def table(cases, folder, unit):
    heading("Model", "n", "Members", "Distance", "Goal", "Units")
    for name, case in cases.items():
        model, keywords, limit = case(folder)
        taken, result = seconds(partial(sparsestab.stabilize, model, **keywords))
        distance = (
            f"{result.distance:#.4g}" if model_cases.holds(result, keywords) else "not stable"
        )
        goal = f"{limit:g}" if limit < np.inf else ""
        show(name, result.n, len(result.members) or 1, distance, goal, f"{taken / unit:.2f}")


def brusselators(m, chosen):
    """Some of four that differ in the growth of their unstable pair."""
    A = gallery.brusselator(m)
    members = [A + 0.02 * k * identity_like(A) for k in chosen]
    return sparsestab.Family(members) if len(members) > 1 else members[0], {"structure": "pattern"}


def membrane(m, second_order):
    (M, C, K), places, n = gallery.membrane(m), np.array(gallery.membrane_dampers(m)), m * m
    if second_order:
        return sparsestab.SecondOrder(M, C, K), {"structure": model_cases.dampers(places, n)}
    A, E = model_cases.first_order(M, C, K)
    return A, {"mass": E, "structure": model_cases.dampers(n + places, 2 * n)}


def measured(problem):
    """For a process of its own, whose peak of memory is then the run's."""
    with threadpool_limits(1):
        model, keywords = problem()
        taken, result = seconds(partial(sparsestab.stabilize, model, **keywords))
    distance = f"{result.distance:#.4g}" if result.stable else "not stable"
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return f"{result.n:,}", distance, f"{taken:.1f}", megabytes, result.counts["factorisations"]


def apart(problems):
    heading("Model", "n", "Distance", "Seconds", "Peak MB", "LUs")
    for name, problem in problems.items():
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            show(name, *pool.apply(measured, [problem]))


def four(m):
    alone = {f"member {k} alone": partial(brusselators, m, [k]) for k in range(4)}
    apart(alone | {"the family": partial(brusselators, m, range(4))})


def both_orders(m):
    forms = {"first-order form": False, "SecondOrder": True}
    apart({name: partial(membrane, m, flag) for name, flag in forms.items()})


def main():
    with_data = {"pencils": pencils, "disc": disc}
    with_data["families"] = partial(table, model_cases.FAMILIES)
    with_data["second-order"] = partial(table, model_cases.SECOND_ORDER)
    on_grids = {"scale": scale, "four": four, "membrane": both_orders}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*with_data, *on_grids])
    parser.add_argument("--matrices", type=Path, help="the folder of test matrices")
    parser.add_argument("--grid", type=int, default=224, help="points a side, for generated models")
    arguments = parser.parse_args()
    if arguments.matrices is None and with_data.keys() & arguments.parts:
        parser.error(f"{', '.join(with_data)} need --matrices")
    with threadpool_limits(1):
        for part in arguments.parts:
            if part in on_grids:
                on_grids[part](arguments.grid)
            else:
                with_data[part](arguments.matrices, unit_of_time())


if __name__ == "__main__":
    main()
