"""What the places of the entries rule out.

Take the graph of A, E and the entries that may change. Ordered by its strongly connected
components, every A + Δ − λE is block triangular, so each diagonal block has eigenvalues of its own.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ...linalg import EPS
from ...linalg.matching import matched_columns
from ...linalg.rowmatrix import RowMatrix
from ...problem.problem import Problem
from ...problem.regions import Region
from ...problem.structures.pattern import identity
from ...spectrum.neutral import Neutral
from .refusal import SHOWN_ROWS, Refusal

# Rank 0 analyses the graph alone. It does not collect one of more entries from other ranks.
MOST_GATHERED = 20_000_000


def require_movable_blocks(problem: Problem, refusal: Refusal) -> np.ndarray | None:
    """Refuse a fixed trace outside the region, and an eigenvalue that is pinned at 0 there.

    If some blocks have no entry that may change, returns their numbers for this rank's rows, with
    −1 for the other rows.
    """
    if problem.pencil.is_matrix_free:
        return None
    structure, layout, comm = problem.structure, problem.layout, problem.layout.comm
    A, E, free, numbers = (
        structure.A,
        problem.pencil.E,
        structure.map.changeable(structure.norm.sizes),
        None,
    )
    states = slice(None) if E is None else E.free[0] & E.free[1]
    fits = comm.size == 1 or comm.sum(len(A.data)) <= MOST_GATHERED
    if fits and free is not None and comm.any(not free.diagonal()[states].all()):
        whole = map(_on_rank_0, (A, E or identity(layout), free))
        numbers = comm.shared(_fixed_blocks, *whole, problem.region, refusal)
    mean, size = (
        comm.sum(np.array([A.diagonal().sum(), abs(A.diagonal()).sum()]))[:, None] / layout.n
    )
    if (
        E is None
        and _is_outside(mean, size.real, layout.n, problem.region, refusal.neutral)
        and not structure.identity_share()
    ):
        raise refusal.error(
            f"the trace puts the mean eigenvalue at {refusal.value(mean[0])}, "
            f"{problem.region.beyond}, and {structure.map.faults.trace}"
        )
    return None if numbers is None else layout.own(numbers)


def _on_rank_0(M: RowMatrix) -> sp.csr_array | None:
    parts = list(M.layout.comm.to_root(M.local))
    return sp.csr_array(sp.vstack(parts, format="csr")) if parts else None


def _is_outside(
    means: np.ndarray, sizes: np.ndarray, counts: np.ndarray | int, region: Region, neutral: Neutral
) -> np.ndarray:
    """The excess is convex, so that of a mean is at most what the neutral eigenvalues add to it."""
    most = max(region.worst(np.array([neutral.centre])) + neutral.delta, 0)
    return region.excess(means) > 4 * EPS * sizes + most * np.minimum(neutral.count / counts, 1)


def _fixed_blocks(
    A: sp.csr_array, E: sp.csr_array, free: sp.csr_array, region: Region, refusal: Refusal
) -> np.ndarray | None:
    """The mean of a block's eigenvalues is that of aᵢᵢ/eᵢᵢ, if E is diagonal and regular there."""
    graph = sp.csr_array((A != 0) + (free != 0))
    count, block = connected_components(graph + (E != 0), connection="strong")

    def entries_within(M: sp.csr_array) -> np.ndarray:
        rows, columns = (block[index] for index in M.nonzero())
        return np.bincount(rows[rows == columns], minlength=count)

    sizes, masses = np.bincount(block), E.diagonal()
    mean = sp.csr_array((1 / sizes[block], (block, np.arange(len(block)))))
    diagonal = A.diagonal() / np.where(masses != 0, masses, 1)
    means = mean @ diagonal
    has_fixed_trace = (entries_within(E) == sizes) & (mean @ (free.diagonal() + (masses == 0)) == 0)
    stuck = has_fixed_trace & _is_outside(
        means, mean @ abs(diagonal), sizes, region, refusal.neutral
    )
    if stuck.any():
        raise refusal.error(_stuck_trace(block, stuck, means, region, refusal))
    if region.worst(np.zeros(1)) > 0 and not graph.diagonal().all():
        _require_full_rank(graph, region, refusal)
    is_fixed = entries_within(free) == 0
    return np.where(is_fixed[block], block, -1) if is_fixed.any() else None


def _stuck_trace(
    block: np.ndarray, stuck: np.ndarray, means: np.ndarray, region: Region, refusal: Refusal
) -> str:
    at_fault = np.flatnonzero(stuck[block])
    own = block[at_fault] == block[at_fault[0]]
    rows, others = at_fault[own].tolist(), at_fault[~own].tolist()
    value = refusal.value(means[block[rows[0]]])
    if len(rows) == 1:
        cause = (
            f"{refusal.rows(rows)} lies on no cycle through other rows, so it has the eigenvalue "
            f"{value}, {region.beyond}, for as long as its diagonal entry may not change"
        )
    else:
        cause = (
            f"no diagonal entry may change in the block of {refusal.rows(rows)}, so its trace "
            f"keeps the mean of its eigenvalues at {value}, {region.beyond}"
        )
    if others:
        cause += f". The same kind of fault lies in {refusal.rows(others)}"
    firsts = np.sort(at_fault[np.unique(block[at_fault], return_index=True)[1]]).tolist()
    term = "K" if len(rows) == 1 and rows[0] % 2 == 0 else "C"  # A position that no force heeds.
    entry = ", ".join(refusal.diagonal_entry(row, term) for row in firsts[:SHOWN_ROWS])
    if len(firsts) < len(at_fault) or len(firsts) > SHOWN_ROWS:
        entry = f"a diagonal entry in {'each' if others else 'that'} block, such as {entry}"
    alone = means[stuck] if len(firsts) == len(at_fault) else np.array([np.inf])
    furthest = alone[abs(alone - refusal.neutral.centre).argmax()]
    advice = refusal.advice(furthest, len(alone))
    return f"{cause}{advice}. Free {entry}; {refusal.whole_diagonal(term)}"


def _require_full_rank(graph: sp.csr_array, region: Region, refusal: Refusal) -> None:
    """By Hall's theorem, the matrix is always singular if some rows have too few columns.

    Such rows are those that alternating paths reach from one that a largest matching leaves out.
    """
    n, indices, pointers = graph.shape[0], graph.indices, graph.indptr
    row_of = matched_columns(graph.T)
    if not (zeros := int(np.sum(row_of < 0))) or refusal.is_exempt(0, zeros):
        return
    left_out = int(np.setdiff1d(np.arange(n), row_of)[0])
    # No such path meets an unmatched column, or the matching would not be the largest.
    links = row_of.clip(0).astype(np.int32)[indices], pointers.astype(np.int32)
    paths = sp.csr_array((np.ones(len(indices)), *links), graph.shape)
    rows = np.sort(breadth_first_order(paths, left_out, return_predecessors=False))
    columns = np.unique(graph[rows].indices)
    row = int(np.setdiff1d(rows, columns)[0])
    where = f"entries only in {refusal.rows(columns.tolist(), kind='column')}"
    cause = f"can have {where if len(columns) else 'no entry'}, so the matrix stays singular"
    if refusal.is_second_order:
        cause = "can have too few entries for K to be regular"
    raise refusal.error(
        f"{refusal.rows(rows.tolist())} {cause}, with an eigenvalue 0 {region.beyond}"
        f"{refusal.advice(0, zeros)}. Free {refusal.diagonal_entry(row, 'K')}; "
        f"{refusal.whole_diagonal('K')}"
    )
