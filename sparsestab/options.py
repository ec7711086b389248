"""Every setting of a run, with its default, its meaning and its valid range."""

import difflib
import math
import numbers
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .errors import InputError


def _option(default: Any, kind: type, text: str, **rules: Any) -> Any:
    """`rules` may hold `choices`, `least`, `above`, and `ode` for a setting of the flow alone."""
    return field(default=default, metadata={"kind": kind, "help": text, **rules})


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `stabilize`. The command line has a flag for each."""

    delta: float = _option(1e-3, float, "the margin: Re λ ≤ −delta, or |λ| ≤ 1 − delta", least=0)
    method: str = _option(
        "auto", str, "the paper's flow, or the subspace method", choices=("auto", "subspace", "ode")
    )
    backend: str = _option(
        "auto", str, "who computes eigenpairs", choices=("auto", "dense", "scipy", "slepc")
    )
    solver: str = _option(
        "auto", str, "how shifted systems are solved", choices=("auto", "lu", "amg", "krylov")
    )
    seed: int = _option(0, int, "the seed of all random choices", least=0)
    complex_perturbation: bool = _option(False, bool, "let a real matrix change by a complex one")
    keep_signs: bool = _option(
        False, bool, "let no entry cross zero, except on the diagonal in continuous time"
    )
    max_condition: float | None = _option(
        None, float, "a cap on the transient growth of the moved modes", least=1
    )
    restarts: int = _option(
        0,
        int,
        "further starts of the subspace method, "
        "beyond those that it makes unasked on cheap problems",
        least=0,
    )
    max_time: float | None = _option(None, float, "seconds until the run winds up", above=0)
    max_iterations: int | None = _option(None, int, "steps until the run winds up", least=1)
    max_unstable: int | None = _option(
        None, int, "the most unstable eigenvalues to collect (default: by memory)", least=1
    )
    max_discs: int = _option(200, int, "the most shifts that one search may try", least=1)
    block_size: int = _option(1, int, "unknowns per grid point, for multigrid", least=1)
    near_null: np.ndarray | None = _option(None, np.ndarray, "near-null vectors, for multigrid")
    functional: str = _option(
        "F", str, "F, or the Hermite functional Φ", choices=("F", "hermite"), ode=True
    )
    delta1: float | None = _option(
        None, float, "where Φ's weight reaches 1 (default: delta)", least=0, ode=True
    )
    delta2: float | None = _option(
        None, float, "where Φ's weight reaches 0 (default: 2·delta1)", above=0, ode=True
    )
    rank: int | None = _option(
        None, int, "integrate at this fixed rank (default: adapt it)", least=1, ode=True
    )
    rank_tol: float = _option(1e-6, float, "τ, the truncation tolerance", least=0, ode=True)
    inner_tol: float = _option(
        1e-3, float, "the relative fall of the functional that ends a flow", least=0, ode=True
    )
    outer_tol: float = _option(
        1e-3, float, "the relative width of the last bracket around ε", above=0, ode=True
    )
    max_inner: int = _option(300, int, "the most steps at one ε", least=1, ode=True)
    max_outer: int = _option(60, int, "the most values of ε", least=1, ode=True)
    region: str = _option(
        "half-plane",
        str,
        "where stable eigenvalues lie: the disc is for discrete time",
        choices=("half-plane", "disc"),
    )
    damping: float | None = _option(
        None, float, "also ask for a damping ratio −Re λ/|λ| of at least this", least=0
    )
    neutral: int = _option(
        0, int, "exempt this many eigenvalues within delta of 0 (of 1, in the disc)", least=0
    )
    stability_radius: float | None = _option(
        None, float, "also stay stable under any further change of this 2-norm", least=0
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None or option.default is not None:
                object.__setattr__(self, option.name, _checked(option.name, value, option.metadata))
        first = self.delta if self.delta1 is None else self.delta1
        if self.delta2 is not None and self.delta2 <= max(first, self.delta):
            raise InputError(f"delta2 = {self.delta2} must exceed both delta and delta1")
        if self.damping is not None and self.damping >= 1:
            raise InputError(f"damping is a ratio below 1, not {self.damping}; for 5%, give 0.05")
        if self.region == "disc" and self.damping:
            raise InputError("damping is a ratio in continuous time, and does not go with the disc")
        if self.stability_radius and self.method == "ode":
            raise InputError(
                'stability_radius needs the default method: the flow of method="ode" sees '
                "eigenvalues only"
            )

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        known = [option.name for option in fields(cls)]
        for name in keywords:
            if name not in known:
                near = difflib.get_close_matches(name, known, 1)
                hint = f"did you mean {near[0]!r}?" if near else f"the options: {', '.join(known)}"
                raise InputError(f"unknown option {name!r}; {hint}")
        return cls(**keywords)

    @staticmethod
    def positive(name: str, value: Any) -> float:
        """Check a number that is no field by the same rules."""
        return _checked(name, value, {"kind": float, "above": 0})

    def to_json(self) -> dict[str, Any]:
        """The options as plain values, without the near-null vectors."""
        return {o.name: getattr(self, o.name) for o in fields(self) if o.name != "near_null"}


def _checked(name: str, value: Any, rules: Any) -> Any:
    kind = rules["kind"]
    if kind is str:
        if not isinstance(value, str) or value not in rules["choices"]:
            raise InputError(f"{name} must be one of {', '.join(rules['choices'])}, not {value!r}")
        return value
    if kind is np.ndarray:
        try:
            vectors = np.asarray(value)
        except ValueError:
            raise InputError(f"{name} must be a numeric array, but its rows differ") from None
        if vectors.dtype.kind not in "iufc" or vectors.ndim not in (1, 2) or 0 in vectors.shape[1:]:
            raise InputError(f"{name} must be a numeric array with one row for each unknown")
        if not np.isfinite(vectors).all():
            raise InputError(f"{name} contains NaN or Inf")
        return vectors if vectors.ndim == 2 else vectors[:, None]
    if kind is bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}")
        return bool(value)
    family, word = (numbers.Integral, "an integer") if kind is int else (numbers.Real, "a number")
    if isinstance(value, bool) or not isinstance(value, family) or not _is_finite(value):
        raise InputError(f"{name} must be {word}, real and finite, not {value!r}")
    if value < rules.get("least", -math.inf):
        raise InputError(f"{name} must be at least {rules['least']}, not {value}")
    if value <= rules.get("above", -math.inf):
        raise InputError(f"{name} must be greater than {rules['above']}, not {value}")
    return kind(value)


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # An integer beyond the range of a double.
        return False
