"""What the other matrices in a file say about the model: a mass matrix, or M, C and K."""

import difflib
import re
import warnings
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ..errors import InputError
from ._assemble import Shape
from ._request import Reading, warn
from ._text import listing

#: The roles of E in E x' = A x, and its plainest names in lower case.
MASS_ROLES, MASS_NAMES = ("E", "M"), ("e", "m", "mass")
# Marks of reduced and discrete models, and Nastran's sets, as in Er, Mhat and KAAX.
_MARK = r"(?:[cdhnrs]|hat|bar|tilde|red|rom|pod|mat|matrix|aax?|gg|hh|xx)?"
_WORDS = {
    "A": rf"[aj]+{_MARK}|jac.*",
    "E": rf"e+{_MARK}|descriptor|lhs",
    "M": rf"m+{_MARK}|.*mass.*|inertia",
    "K": rf"k+{_MARK}|stif.*",
    **{letter: f"{letter}+{_MARK}" for letter in "BCD"},
    "damping": "damp.*|dmp[sv]",
    # These weigh a regulator's cost, or are covariances or Gramians.
    **{letter: f"{letter}+" for letter in "PQR"},
    "mask": "mask|pattern|weights?",
}

_Loader = Callable[[str], Reading]


def role(name: str) -> str:
    """The letter in a model that a name suggests: E for E_red, Er, rom.E{2} and rail_E."""
    words = re.findall(r"[A-Za-z]+", name.rpartition(".")[2])[::-1]
    # A capital is the matrix's own letter, and the rest its subscript or its model's name.
    for word in sorted(words, key=lambda word: word[0].islower()):
        for found, pattern in _WORDS.items():
            if re.fullmatch(pattern, word, re.I):
                return found
    return ""


def second_order_advice(roles: Mapping[str, str]) -> str:
    """What to do with square matrices of these names and roles if they are M and K; else ""."""
    mass, damping, stiffness = (
        next(filter(None, ([name for name in roles if roles[name] == kind] for kind in kinds)), [])
        for kinds in (["M"], ["damping", "C", "D", "B"], ["K"])
    )
    if not mass or not stiffness:
        return ""
    names = " ".join(listing([name]) for name in mass + damping + stiffness)
    if max(map(len, (mass, damping, stiffness))) > 1:
        names = "with the names of M, C and K"
    return (
        f"{listing(mass, 3)} and {listing(stiffness, 3)} suggest the second-order model "
        f"M x'' + C x' + K x = 0; for that, pass --second-order {names} "
        f"(SecondOrder(M, {'C' if damping else 'None'}, K) in Python)"
    )


def warn_of_model(
    used: str, roles: Mapping[str, str], rivals: Iterable[str], shape: Shape, load: _Loader
) -> None:
    """Warn if x' = A x, with `used` for A, leaves out a matrix that seems part of the model.

    `roles` has every name in the file, and `rivals` are those that may have the `shape` of A.
    """
    rivals = [name for name in rivals if name != used]
    only = f"only {listing([used])} is used, so results are about x' = A x"
    advice = second_order_advice({name: roles[name] for name in [used, *rivals]})
    if advice and roles[used] in ("K", ""):
        warn(f"{only}, with no mass matrix. But {advice}")
        return
    # In their usual company, these letters have their usual meanings.
    present, undecided = set(roles.values()), {""}
    undecided |= set() if {"B", "C"} <= present or advice else {"B", "C", "D"}
    undecided |= set() if "Q" in present else {"P"}
    is_accessory = roles[used] not in {"A", "K", *undecided} and ("A" in present or advice)
    if is_accessory or roles[used] in MASS_ROLES:
        return
    rivals = [name for name in rivals if not _are_siblings(name, used)]
    unclear = [name for name in rivals if roles[name] in undecided]
    masses = [name for name in rivals if roles[name] in MASS_ROLES]
    if masses := masses or [name for name in unclear if _may_be_mass(name, shape, load)]:
        best = listing(difflib.get_close_matches(used, masses, 1, cutoff=0))
        warn(
            f"the file also holds {listing(masses, 4)}, which may be a mass matrix; {only}. For "
            f'E x\' = A x, pass --mass {best} (mass=read_matrix(path, variable="{best}"))'
        )


def _are_siblings(first: str, second: str) -> bool:
    """P1 and P2 are of one kind; Sheet1 and Sheet2, which a program named, need not be."""
    stems = {re.sub(r"\d+", "", name) for name in (first, second)}
    return len(stems) == 1 and not re.match(r"sheet|mat(rix)?(\b|_)|unnamed", first, re.I)


def _may_be_mass(name: str, shape: Shape, load: _Loader) -> bool:
    """Whether half the diagonal or more is positive, and the rest zero.

    A projected mass matrix need not be symmetric, and a symmetric one may be negative.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            X = load(name).matrix
    except InputError:
        return False
    diagonal, n = X.diagonal().real, shape[0]
    is_identity = (diagonal == 1).all() and X.count_nonzero() == n
    if not X.shape == shape == (n, n) or is_identity or 2 * np.count_nonzero(diagonal) < n:
        return False
    if (diagonal >= 0).all():
        return True
    return bool((diagonal <= 0).all() and abs(X - X.T.conj()).max() <= -1e-8 * diagonal.min())
