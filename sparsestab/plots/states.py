"""The picture of which unknowns matter."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..api.result import Result
from ..errors import InputError
from ..io._objects import checked_labels
from ..linalg.lowrank import LowRank
from ..linalg.orthogonal import span
from ..linalg.rowmatrix import RowMatrix
from ..models.given import Feedback, Parameters
from ..results.mode import Mode
from .canvas import PicturePath, drawn
from .members import by_interest, member_name
from .profiles import Profile, by_unknown


def unknowns(
    subject: Mode | Result,
    path: PicturePath = None,
    *,
    structure: Any = None,
    coordinates: Any = None,
    labels: Any = None,
) -> Any:
    """A mode's participation factors, or its sensitivity in a `structure`, or a result's change.

    An unknown's part of a matrix is its diagonal entry if there are no others, and else the norm
    of half its row and half its column. The sensitivity to gains or parameters has a bar for each.

    Parameters
    ----------
    coordinates
        One to three columns, with a row for each unknown, or for each node if the unknowns of a
        node are adjacent; all rows, also under MPI. Without them the largest are drawn as bars.
    labels
        Names for the bars. The default is those of the model.
    """
    if not isinstance(subject, Mode | Result):
        raise InputError(f"this picture needs one Mode or a Result, not {type(subject).__name__}")
    if isinstance(subject, Result):
        if structure is not None:
            raise InputError("structure is for the sensitivity of a Mode, and a Result has its own")
        subject = by_interest(subject)[0][1] if subject.members else subject
    layout = subject._layout if isinstance(subject, Mode) else subject._matrix.layout
    with layout.comm.together():
        names = subject.labels if labels is None else checked_labels(labels, layout.n)
    if isinstance(subject, Result):
        profiles = [
            _of_matrix(f"Change to {name}", term.delta, names)
            for name, term in subject._terms.items()
        ]
    elif structure is None:
        shares = layout.gather(subject.participation)
        title = f"Participation in {_called(subject)}"
        profiles = [Profile(title, "share", shares, names, power=1)]
    else:
        profiles = _sensitivities(subject, structure, names, coordinates is not None)
    with layout.comm.together():
        panels = [panel for profile in profiles for panel in profile.panels(coordinates)]
    return drawn(layout.comm, path, 1, panels)


def _called(mode: Mode) -> str:
    value = mode.eigenvalue
    imaginary = f" {'−+'[value.imag > 0]} {abs(value.imag):.4g}i" if value.imag else ""
    member = "" if mode.member is None else f" ({member_name(mode.member)})"
    return f"λ = {value.real:.4g}{imaginary}{member}"


def _of_matrix(title: str, Delta: Any, labels: Any) -> Profile:
    values, quantity = by_unknown(Delta)
    return Profile(title, quantity, values, labels)


def _sensitivities(mode: Mode, structure: Any, labels: Any, on_points: bool) -> list[Profile]:
    found, title = mode.sensitivity(structure), f"Sensitivity of {_called(mode)}"
    if not isinstance(structure, Feedback | Parameters):
        parts = (
            {f"{title} to {k}": G for k, G in found.items()}
            if isinstance(found, dict)
            else {title: found}
        )
        return [_of_matrix(name, _distributed(G, mode), labels) for name, G in parts.items()]
    if on_points:
        raise InputError("gains and parameters have no coordinates; leave those out")
    if isinstance(structure, Parameters):
        names = structure._names(found.size)
    else:
        names = tuple(f"K{list(index)}" for index in np.ndindex(found.shape))
    values = abs(found) if np.iscomplexobj(found) else found
    return [Profile(title, "derivative", values.ravel(), names)]


def _distributed(G: Any, mode: Mode) -> RowMatrix | LowRank:
    """An operator has low rank, so its products with a few random vectors span its range."""
    layout = mode._layout
    if not isinstance(G, LinearOperator):
        return RowMatrix(layout, sp.csr_array(G))
    Q = span(layout, G @ layout.random(np.random.default_rng(0), 4 * mode.multiplicity, False))
    return LowRank(layout, Q, np.eye(Q.shape[1]), G.H @ Q)
