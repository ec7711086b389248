"""Time read_matrix against scipy.io.mmread on one random matrix in several text formats."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy
import scipy.io
import scipy.sparse as sp

from sparsestab.io import read_matrix, write_matrix


def random_matrix(entries):
    rng = np.random.default_rng(0)
    n = entries // 10
    positions = rng.integers(n, size=(2, entries), dtype=np.int32)
    return sp.csr_array((rng.standard_normal(entries), tuple(positions)), shape=(n, n))


def write_harwell_boeing(path, A):
    """Write fields so narrow that they run together, which is the slower case to read."""
    A = A.tocsc()
    width = len(str(A.shape[0]))
    sections = [
        (A.indptr + 1, 8, "%10d"),
        (A.indices + 1, 10, f"%{width}d"),
        (A.data, 3, "%23.16E"),
    ]
    counts = [-(-numbers.size // repeat) for numbers, repeat, _ in sections]
    with open(path, "w") as file:
        print("Random matrix", file=file)
        print("".join(f"{count:14}" for count in (sum(counts), *counts, 0)), file=file)
        print("RUA".ljust(14) + "".join(f"{size:14}" for size in (*A.shape, A.nnz, 0)), file=file)
        print("(8I10)".ljust(16) + f"(10I{width})".ljust(16) + "(3E23.16)", file=file)
        for numbers, repeat, field in sections:
            for start in range(0, numbers.size, repeat):
                line = tuple(numbers[start : start + repeat].tolist())
                print(field * len(line) % line, file=file)


def best_time(read, path, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        read(path)
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entries", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    A = random_matrix(options.entries)
    print(f"{A.nnz:,} entries, SciPy {scipy.__version__}, best of {options.repeats}")
    with tempfile.TemporaryDirectory() as folder:
        market, boeing = Path(folder, "A.mtx"), Path(folder, "A.rua")
        write_matrix(market, A)
        write_harwell_boeing(boeing, A)
        reference = best_time(scipy.io.mmread, market, options.repeats)
        print(f"{'scipy.io.mmread':16}{reference:6.2f} s")
        for label, path in (("Matrix Market", market), ("Harwell-Boeing", boeing)):
            if (read_matrix(path) != A).nnz:
                raise SystemExit(f"{label} was misread")
            seconds = best_time(read_matrix, path, options.repeats)
            print(f"{label:16}{seconds:6.2f} s {seconds / reference:5.1f} times mmread")


if __name__ == "__main__":
    main()
