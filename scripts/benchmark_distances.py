#!/usr/bin/env python3
"""Print the distance and the time of both methods, with default options, on the test problems.

Up to n = 2000, dense LAPACK confirms each answer. Everything runs on one BLAS thread.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import sparsestab
from sparsestab import gallery

GALLERY = {
    "pentadiagonal(20)": gallery.pentadiagonal(20),
    "example()": gallery.example(),
    "grcar(20)": gallery.grcar(20),
    "smoke(20)": gallery.smoke(20),
    "smoke(30)": gallery.smoke(30),
}
# Name, shift, structures.
PROBLEMS = [
    ("NEP/rdb800l", 0.0, "pattern unstructured"),
    ("SPARSKIT/fidap004", -1.5, "pattern unstructured"),
    ("HB/bcsstk29", -51.5, "pattern"),
    ("NEP/olm1000", 0.0, "unstructured"),
    ("pentadiagonal(20)", 0.0, "pattern toeplitz"),
    *((name, 0.0, "unstructured") for name in list(GALLERY)[1:]),
]


def load(name: str, folder: Path | None) -> sp.csr_array:
    if name in GALLERY:
        return GALLERY[name]
    if folder is None:
        return sparsestab.collections.load(name)
    found = sorted(folder.glob(f"{Path(name).name}.mtx*"))
    return sparsestab.read_matrix(found[0] if found else folder / f"{Path(name).name}.mtx")


def cells(A: sp.csr_array, structure: str, method: str) -> str:
    result = sparsestab.stabilize(A, structure=structure, method=method)
    stable = result.stable
    if stable and A.shape[0] <= 2000:
        B = result.to_matrix()
        values = np.linalg.eigvals(B if isinstance(B, np.ndarray) else B.toarray())
        stable = values.real.max() <= -result.options["delta"]
    distance = f"{result.distance:#.4g}" if stable else "not stable"
    return f"{distance} | {result.seconds:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matrices", type=Path, help="a folder with NAME.mtx; default: download")
    folder = parser.parse_args().matrices
    print("| Matrix | n | Structure | Subspace | Seconds | ODE | Seconds |")
    print("|---|---|---|---|---|---|---|")
    for name, shift, structures in PROBLEMS:
        A = load(name, folder)
        A = sp.csr_array(A + shift * sp.identity(A.shape[0]))
        label = Path(name).name + (f" − {-shift}·I" if shift else "")
        for structure in structures.split():
            both = " | ".join(cells(A, structure, method) for method in ("subspace", "ode"))
            print(f"| {label} | {A.shape[0]:,} | {structure} | {both} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
