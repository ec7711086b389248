"""Whether products with a matrix are a cheaper way to its rightmost eigenvalues than an LU."""

import numpy as np

from ..linalg.rowmatrix import RowMatrix
from ..problem.pencil import Pencil
from .fill import BYTES_PER_ENTRY, lu_fits
from .polynomial import DEGREE

# The steps of a whole search at infinity, if the matrix is not stiff. Random networks take 2000
# to 5000, and stiffness multiplies that by its square root.
STEPS = 3000
# Up to this stiffness, the part of the plane to be cleared is of the size of the spectrum.
MILD = 20.0
# The operations for each row of an Arnoldi step, besides the product.
ORTHOGONALISATION = 150
# With a mass matrix there is no shift at infinity, and iterative solves cost this much more.
INNER_ITERATION = 30
# A search with shifts takes some complex LUs, each about the cube of the separator's size.
LU_OPERATIONS = 4.0
# A repair takes some ten LUs and thousands of solves, many at shifts too near the spectrum for a
# polynomial. At this separator, that of a random network with n = 3200, both ways take about as
# long if few modes are unstable. With a crowd of them, the polynomial fails even at n = 1500.
CHEAP_SEPARATOR = 2000
# The front of a breadth-first search is followed for this many levels, and then extrapolated.
LEVELS = 16


def products_pay(A: Pencil, stiffness: float, bounded: bool) -> bool:
    """For one search. One run of products clears all round a disc, where shifts take many LUs."""
    if bounded and A.E is None and stiffness < MILD:
        return True
    n, entries = A.layout.n, A.layout.comm.sum(len(A.sparse.data))
    products = STEPS * np.sqrt(max(stiffness, 1)) * (entries + ORTHOGONALISATION * n)
    products *= 1 if A.E is None else INNER_ITERATION
    break_even = (products / LU_OPERATIONS) ** (1 / 3)
    return bool(n > break_even and separator(A.sparse) > break_even)


def lu_is_cheap(matrix: RowMatrix, memory: float) -> bool:
    """For a repair. Large factors must also have no more entries than a polynomial's products."""
    if matrix.layout.n > CHEAP_SEPARATOR and separator(matrix) > CHEAP_SEPARATOR:
        return False
    entries = DEGREE * matrix.layout.comm.sum(len(matrix.data))
    return lu_fits(matrix, min(memory, entries * BYTES_PER_ENTRY))


def separator(matrix: RowMatrix) -> float:
    """About how many unknowns the last dense block of an LU has.

    That is the widest front of a breadth-first search: m on an m×m grid, and a fixed share of n in
    a random network. A front counts only as far as its links close cycles, since a tree has no
    fill, and dense rows are left out, since an ordering puts them last.
    """
    layout, comm = matrix.layout, matrix.layout.comm
    links, ones = matrix.with_data(np.ones(len(matrix.data))), np.ones(layout.rows)
    degrees = links @ ones
    ordinary = np.maximum(degrees, links.adjoint_times(ones)) <= 10 * np.sqrt(layout.n)
    # The start is the ordinary row with the most links, and of equals the one nearest the middle.
    merit = degrees * ordinary - abs(np.arange(layout.start, layout.stop) / layout.n - 0.4999)
    front = merit == comm.max(merit.max(initial=-np.inf))
    unseen, widest, seen = ordinary & ~front, 0.0, 1.0
    for _ in range(LEVELS):
        arrivals = (links @ front.astype(float)) * unseen
        front = arrivals > 0
        unseen &= ~front
        width, total = comm.sum(np.array([front.sum(), arrivals.sum()]))
        if not width:
            return widest
        widest, seen = max(widest, min(width, 4 * (total - width))), seen + width
    # In d dimensions, `seen` grows like the level to the power d, and the front like d − 1.
    dimensions = max(LEVELS * width / seen, 1)
    return float(min(widest * (layout.n / seen) ** (1 - 1 / dimensions), layout.n))
