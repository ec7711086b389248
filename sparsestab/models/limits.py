"""The bounds that a user gives for gains or parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError

Limits = tuple[np.ndarray, np.ndarray]


def checked_bounds(
    bounds: Any, shape: tuple[int, ...], names: Sequence[str] | None = None
) -> Limits | None:
    """The lower and the upper bounds, which broadcast to `shape`; or None if all are infinite."""
    if bounds is None:
        return None
    is_list = isinstance(bounds, list | tuple) or getattr(bounds, "ndim", 0) > 0
    if not is_list or sp.issparse(bounds) or len(bounds) != 2:
        raise InputError(
            "bounds must be a pair (lower, upper), in which each is a number, an array, or None "
            "for no bound; such as (0, 20) or (0, [20, 5])"
        )
    low = _side(bounds[0], "lower", -np.inf, shape, names)
    high = _side(bounds[1], "upper", np.inf, shape, names)
    if (empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        place = tuple(np.argwhere(np.broadcast_to(empty, shape))[0].tolist())
        name = repr(names[place[0]]) if names else f"{'pK'[len(shape) - 1]}{list(place)}"
        a, b = (np.broadcast_to(side, shape)[place] for side in (low, high))
        raise InputError(
            f"the bounds of {name} are crossed: no number lies from {a:g} up to {b:g}. Give all "
            "lower bounds first, as bounds=(lower, upper)"
        )
    return None if np.isinf(low).all() and np.isinf(high).all() else (low, high)


def _side(
    value: Any, side: str, none: float, shape: tuple[int, ...], names: Sequence[str] | None
) -> np.ndarray:
    what = f"the {side} bounds"
    if isinstance(value, Mapping) or (names and hasattr(value, "iloc") and _is_named(value, names)):
        value = {str(key): bound for key, bound in value.items()}
        if unknown := [key for key in value if key not in (names or ())]:
            raise InputError(f"{what} name {unknown[0]!r}, but no parameter has that name")
        value = [value.get(name) for name in names or ()]
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype == object:
            filled = [none if x is None else x for x in array.flat]
            array = np.array(filled).reshape(array.shape)
    except ValueError:
        raise InputError(f"{what} are no table of numbers: their rows differ in length") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{what} must be real numbers, or None")
    if np.isnan(array).any():
        raise InputError(f"{what} hold NaN; give None or an infinity for no bound")
    if array.size == 1:
        return array.astype(float).reshape(())
    if array.squeeze().shape == tuple(k for k in shape if k > 1):
        return array.astype(float).reshape(shape)
    if array.ndim == len(shape) and all(
        k in (1, m) for k, m in zip(array.shape, shape, strict=True)
    ):
        return array.astype(float)
    unknowns = f"there are {shape[0]} parameters" if len(shape) == 1 else f"K has shape {shape}"
    raise InputError(f"{what} have shape {array.shape}, but {unknowns}")


def _is_named(series: Any, names: Sequence[str]) -> bool:
    return series.ndim == 1 and any(str(key) in names for key in series.index)
