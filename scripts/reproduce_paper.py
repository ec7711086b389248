#!/usr/bin/env python3
"""Rerun the tables and figures of Guglielmi and Sicilia (arXiv:2402.14657) with method="ode".

Each table is printed as Markdown, with the published figures beside ours and the default method's
distance below. Dense LAPACK recomputes every value of ours from A + Δ. The exit status is 1 if it
does not confirm a distance.
"""

import argparse
import sys
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import sparsestab
from sparsestab import Result, gallery, plots
from sparsestab.plots.canvas import check_picture

PUBLISHED = Path(__file__).resolve().parents[1] / "data/paper/published.toml"
PAPER = tomllib.loads(PUBLISHED.read_text("utf-8"))
DELTA = PAPER["delta"]
SYMBOLS = {"F": "F", "hermite": "Φ"}
GALLERY: dict[str, Callable[[], sp.csr_array]] = {
    "example": gallery.example,
    "grcar": partial(gallery.grcar, 20),
    "smoke": partial(gallery.smoke, 20),
    "smoke-like": partial(gallery.smoke_like, 30),
    "pentadiagonal": partial(gallery.pentadiagonal, 20),
}
# Collection, name, shift.
PUBLIC = {"brusselator": ("NEP", "rdb800l", 0.0), "fidap": ("SPARSKIT", "fidap004", -1.5)}
# The rows of the paper's Figure 4.1.
DRAWN_TOLERANCES = (1e-2, 1e-4, 1e-6)
# Near the least stabilising ε, F falls slowly, and the default limit would hide how far.
FLOW_STEPS = 2000

Table = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Run:
    """A result, and what dense LAPACK makes of its A + Δ."""

    A: sp.csr_array
    result: Result

    @cached_property
    def matrix(self) -> np.ndarray:
        B = self.result.to_matrix()
        return B if isinstance(B, np.ndarray) else B.toarray()

    @cached_property
    def real_parts(self) -> np.ndarray:
        return np.linalg.eigvals(self.matrix).real

    @property
    def mark(self) -> str:
        return "" if self.result.converged else "†"

    @property
    def F(self) -> str:
        return f"{np.sum(np.maximum(self.real_parts + DELTA, 0) ** 2) / 2:.3g}{self.mark}"

    @property
    def confirmed(self) -> bool:
        return bool(self.real_parts.max() <= -DELTA)

    @property
    def distance(self) -> str:
        if not self.confirmed:
            return "not stable"
        return f"{np.linalg.norm(self.matrix - self.A.toarray()):.4f}{self.mark}"


def load(part: str, folder: Path | None) -> sp.csr_array:
    if part in GALLERY:
        return GALLERY[part]()
    collection, name, shift = PUBLIC[part]
    if folder:
        A = sparsestab.read_matrix(folder / f"{name}.mtx")
    else:
        A = sparsestab.collections.load(f"{collection}/{name}")
    return sp.csr_array(A + shift * sp.identity(A.shape[0]))


def stabilized(A: sp.csr_array, table: Table, **options: Any) -> Run:
    return Run(A, sparsestab.stabilize(A, structure=table["structure"], delta=DELTA, **options))


def flowed(A: sp.csr_array, table: Table, epsilon: float, **options: Any) -> Run:
    options |= {"structure": table["structure"], "delta": DELTA, "max_inner": FLOW_STEPS}
    return Run(A, sparsestab.inner_iteration(A, epsilon, **options))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names: str) -> None:
    print_row(*names)
    print("|" + "---|" * len(names))


def flow_table(A: sp.csr_array, table: Table) -> dict[float, Run]:
    """Print the inner iteration at each ε and τ. Returns the runs at the last ε, by τ."""
    print_header("ε", "τ", "F, paper", "F, ours", "Largest rank, paper", "Largest rank, ours")
    runs = {}
    for row in table["flows"]:
        epsilon, tau = row["epsilon"], row["tau"]
        run = runs[tau] = flowed(A, table, epsilon, rank_tol=tau)
        rank = max(step.rank for step in run.result.history)
        print_row(f"{epsilon:g}", f"{tau:.0e}", f"{row['value']:g}", run.F, row["rank"], rank)
    return runs


def rows(table: Table, fixed: bool) -> list[dict[str, Any]]:
    return [row for row in table["runs"] if fixed or "fixed" not in row]


def labels(row: dict[str, Any]) -> tuple[str, str]:
    return SYMBOLS[row["functional"]], f"fixed, {row['fixed']}" if "fixed" in row else "adaptive"


def distance_table(A: sp.csr_array, table: Table, fixed: bool) -> dict[tuple[str, int | None], Run]:
    """Print the outer iteration's distances. Returns the runs by functional and fixed rank."""
    print_header(
        *("Functional", "Integrator", "ε, paper", "ε, ours", "Rank, paper", "Rank, ours"),
        *("Last value, paper", "max Re λ + δ, ours"),
    )
    runs = {}
    for row in rows(table, fixed):
        functional, rank = row["functional"], row.get("fixed")
        run = stabilized(A, table, method="ode", functional=functional, rank=rank)
        runs[functional, rank] = run
        failed = "distance" not in row
        print_row(
            *labels(row),
            "failed" if failed else f"{row['distance']:.4f}",
            run.distance,
            row.get("rank", ""),
            run.result.rank,
            "" if failed else f"{row['value']:.0e}",
            f"{run.real_parts.max() + DELTA:.0e}",
        )
    for row in table.get("quoted", []):
        name, distance = f"{row['method']}, quoted", f"{row['distance']:.4f}"
        print_row(
            "Gillis–Sharma", name, distance, "not run", row["rank"], "", f"{row['value']:.0e}", ""
        )
    return runs


def integrator_table(A: sp.csr_array, table: Table, fixed: bool) -> None:
    """Print the flow at each published ε, for a matrix that `stabilize` solves without a step."""
    print_header("Functional", "Integrator", "ε, paper", "F there, ours", "Rank, ours", "Steps")
    for row in rows(table, fixed):
        run = flowed(A, table, row["distance"], functional=row["functional"], rank=row.get("fixed"))
        steps = sum(step.phase == "flow" for step in run.result.history)
        print_row(*labels(row), f"{row['distance']:.4f}", run.F, run.result.rank, steps)


def draw_flows(runs: dict[float, Run], path: Path) -> None:
    """The paper's Figure 4.1, with its three rows in one."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3), layout="constrained")
    values, ranks = figure.subplots(1, 2)
    for tau, line in zip(DRAWN_TOLERANCES, (":", "--", "-"), strict=True):
        history = runs[tau].result.history
        # A logarithmic axis has no place for the zero that ends a flow.
        values.semilogy([step.functional or np.nan for step in history], line)
        ranks.plot([s.rank for s in history], line, drawstyle="steps-post", label=f"τ = {tau:.0e}")
    values.set(xlabel="step", title="Functional F")
    ranks.set(xlabel="step", title="Rank")
    ranks.locator_params(integer=True)
    ranks.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(path, dpi=100)


def draw_pattern(A: sp.csr_array, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4, 4), layout="constrained")
    figure.subplots().spy(sp.coo_matrix(A != 0), markersize=0.3)
    figure.savefig(path, dpi=100)


def reproduce(part: str, matrices: Path | None, figures: Path | None, fixed: bool) -> bool:
    """Print one table and draw its figures. True if LAPACK confirms all its distances."""
    table, A = PAPER["tables"][part], load(part, matrices)
    print(f"### Table {table['number']}: {table['title']}, {table['structure']}\n")
    if "flows" in table:
        flows = flow_table(A, table)
        if figures and part == "smoke":
            draw_flows(flows, figures / "figure-4.1.png")
        answers = [stabilized(A, table, method="ode")]
        summary = f'Distance with `method="ode"`: {answers[0].distance}. With'
    else:
        runs = distance_table(A, table, fixed)
        if figures:
            for (functional, rank), run in runs.items():
                if rank is None:
                    plots.spectrum(
                        run.result, figures / f"figure-{table['number']}-{functional}.png"
                    )
            if part == "fidap":
                draw_pattern(A, figures / f"figure-{table['number']}-pattern.png")
        answers, summary = list(runs.values()), "Distance with"
    default = stabilized(A, table)
    print(f"\n{summary} the default method: {default.distance}.\n", flush=True)
    if part == "smoke-like":
        integrator_table(A, table, fixed)
        print()
    return all(run.confirmed for run in [*answers, default])


def main() -> int:
    names = list(PAPER["tables"])
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(names)}"
    )
    parser.add_argument("--matrices", type=Path, help="a folder with NAME.mtx; default: download")
    parser.add_argument("--figures", type=Path, help="draw the figures into this folder")
    parser.add_argument("--adaptive", action="store_true", help="leave out the fixed-rank rows")
    arguments = parser.parse_args()
    for part in arguments.parts:
        if part not in names:
            parser.error(f"there is no part {part!r}; choose from {', '.join(names)}")
    try:
        if arguments.figures:
            arguments.figures.mkdir(parents=True, exist_ok=True)
            check_picture(arguments.figures / "figure.png")
        confirmed = [
            reproduce(part, arguments.matrices, arguments.figures, not arguments.adaptive)
            for part in arguments.parts or names
        ]
    except (sparsestab.InputError, OSError) as error:
        parser.exit(2, f"{parser.prog}: {error}\n")
    print("† marks a run that ended without converging.")
    return 0 if all(confirmed) else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
