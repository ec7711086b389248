"""The largest set of entries of a sparse matrix that share no row and no column."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

from .rowmatrix import narrowed


def matched_columns(A: sp.csr_array) -> np.ndarray:
    """The column of each row's entry in such a set, or −1. Stored zeros count as entries.

    It is a maximum flow, by Dinic's method. SciPy's own matching took over ten minutes on a grid
    of 2000 unknowns whose equations were shuffled.
    """
    (m, n), entries = A.shape, A.tocoo()
    source, sink = m + n, m + n + 1
    tails = np.concatenate([entries.row, np.full(m, source), m + np.arange(n)])
    heads = np.concatenate([m + entries.col, np.arange(m), np.full(n, sink)])
    network = sp.csr_array((np.ones(len(tails), np.int32), (tails, heads)), shape=(sink + 1,) * 2)
    flow = maximum_flow(narrowed(network), source, sink, method="dinic").flow.tocoo()
    used = (flow.data > 0) & (flow.row < m)
    columns = np.full(m, -1)
    columns[flow.row[used]] = flow.col[used] - m
    return columns
