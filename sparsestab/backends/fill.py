"""How large an LU would be, and whether the machine has room for it."""

import ctypes
import os
import sys
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..linalg.graph import Graph
from ..linalg.rowmatrix import RowMatrix, identity, narrowed

# The larger of two samples has at most this many rows, which even in 3-D factorise at once.
SAMPLE_ROWS = 8000
SAMPLE_RATIO = 4
# Below this many rows, even a dense complex LU is under 300 MB.
ALWAYS_FITS = 4000
# A complex entry with its index, and the workspace that a solver holds beside the factors.
BYTES_PER_ENTRY = 24
# The part of a node's memory that a call may count on, where others run beside it.
node_share = ContextVar("node_share", default=1.0)


@dataclass(frozen=True)
class Fill:
    """The entries of L and U, and the power of n by which they grow."""

    entries: float
    growth: float


def estimate_fill(matrix: RowMatrix) -> Fill:
    """Factorise two nested neighbourhoods in the graph, and extrapolate to the whole.

    The neighbourhoods cross the ranks, so how the rows are split does not matter. On grids the
    estimate is right to a factor of 2 or 3. It is too low where the graph has long-range links
    that no neighbourhood shows, and so errs towards trying the LU.
    """
    layout, graph = matrix.layout, Graph(matrix)
    centre, connected = graph.large_component()
    nodes = graph.neighbourhood(centre, min(SAMPLE_ROWS, connected // 2))
    if len(nodes) < SAMPLE_RATIO:
        return Fill(float(layout.comm.sum(len(matrix.data))), 1.0)
    fill = layout.comm.shared(_extrapolate, graph.on_root(nodes), nodes, connected)
    return Fill(fill.entries * layout.n / connected, fill.growth)


def lu_fits(matrix: RowMatrix, memory: float) -> bool:
    """Whether an LU is expected to fit in `memory` bytes, summed over the ranks."""
    if matrix.layout.n < ALWAYS_FITS:
        return True
    return estimate_fill(matrix).entries * BYTES_PER_ENTRY <= memory


def available_memory() -> float:
    """The bytes that this node can still give, within any limit of a container or a batch job."""
    limits = [np.inf]
    for line in _read(Path("/proc/meminfo")).splitlines():
        if line.startswith("MemAvailable:"):
            limits.append(1024.0 * int(line.split()[1]))
    if len(limits) == 1 and "SC_PHYS_PAGES" in getattr(os, "sysconf_names", {}):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            limit = _read(Path("/sys/fs/cgroup", controllers, folder, name)).strip()
            if limit.isdecimal():
                limits.append(int(limit))
    return float(min(limits)) * node_share.get()


def return_freed_memory() -> None:
    """glibc keeps freed blocks that lie between live ones, unless it is told to give them back."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _extrapolate(sample: sp.csr_array, nodes: np.ndarray, rows: int) -> Fill:
    """The sample's `nodes` are in the order of their distance from its centre."""
    large = len(nodes)
    small = large // SAMPLE_RATIO
    # Minimum degree breaks its ties by the numbering, so that must be the matrix's own.
    orders = np.argsort(nodes[:small]), np.argsort(nodes)
    few, many = (_fill_of(sample[order][:, order]) for order in orders)
    growth = float(np.clip(np.log(many / few) / np.log(large / small), 1, 2))
    return Fill(many * (rows / large) ** growth, growth)


def _fill_of(links: sp.csr_array) -> int:
    n = links.shape[0]
    dominant = narrowed(sp.csc_array(links + (n + 1) * identity(n)))
    return int(splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).nnz)
