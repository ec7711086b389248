"""A model of second order in time."""

from typing import Any

from ..errors import InputError
from .family import common_keys

CHANGES = ("C", "K", "CK")


class SecondOrder:
    """The model M·x″ + C·x′ + K·x = 0.

    Parameters
    ----------
    M, C, K
        The n×n mass, damping and stiffness matrices. Each may be a `Family`. M may be singular,
        and C may be None.
    change
        The matrices that `stabilize` may change: "C", "K" or "CK". Its structure, of order n,
        describes the change to each of them, and the distance is √(‖ΔC‖² + ‖ΔK‖²).

    Examples
    --------
    >>> from sparsestab import stabilize
    >>> round(stabilize(SecondOrder([[1]], [[-2]], [[9]]), delta=0).distance, 2)
    2.0
    """

    def __init__(self, M: Any, C: Any, K: Any, change: str = "C") -> None:
        if not isinstance(change, str) or "".join(sorted(change)) not in CHANGES:
            raise InputError(f'change must be "C", "K" or "CK", not {change!r}')
        for name, matrix in (("M", M), ("K", K)):
            if matrix is None:
                raise InputError(f"SecondOrder needs the matrix {name}; only C may be None")
        common_keys({"M": M, "C": C, "K": K})
        self.M, self.C, self.K, self.change = M, C, K, "".join(sorted(change))

    def __repr__(self) -> str:
        return f"SecondOrder(M, {'None' if self.C is None else 'C'}, K, change={self.change!r})"
