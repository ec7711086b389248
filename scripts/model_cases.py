"""Families and second-order models from public data, and a judge of their answers by LAPACK."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from sparsestab import Family, Feedback, Parameters, Result, SecondOrder

DELTA = 1e-3
GRID = {"damping": 0.05, "neutral": 1}


class Case(NamedTuple):
    """The arguments of `stabilize`, and the distance that it should not exceed."""

    model: Any
    keywords: dict[str, Any]
    limit: float = np.inf


def kundur(high: float, limit: float, folder: Path) -> Case:
    """Four stabilisers' gains between 0 and `high`, for three loadings."""
    data = scipy.io.loadmat(folder / "families" / "kundur.mat")
    loadings = Family([data[f"A{i}"] for i in "123"])
    gains = [Family([data[f"P{i}_{j}"] for i in "123"]) for j in "1234"]
    return Case(loadings, {"structure": Parameters(gains, bounds=(0, high)), **GRID}, limit)


def two_areas(folder: Path) -> Case:
    data = scipy.io.loadmat(folder / "families" / "grid_two_area.mat")
    A, B, C = (Family([data[name + i] for i in "123"]) for name in "ABC")
    return Case(A, {"structure": Feedback(B, C), **GRID}, 28.5)


def three_machines(folder: Path) -> Case:
    data = scipy.io.loadmat(folder / "families" / "grid3_angle.mat")
    return Case(data["A"], {"structure": data["mask"], **GRID}, 1.44)


def two_flows(folder: Path) -> Case:
    data = scipy.io.loadmat(folder / "families" / "nse_family.mat")
    A, B = (Family({number: data[f"{name}{number}"] for number in (300, 500)}) for name in "AB")
    return Case(A, {"mass": data["M"], "structure": Feedback(B, data["C"])}, 0.0069)


def gain_margin(folder: Path) -> Case:
    data = scipy.io.loadmat(folder / "families" / "nse_family.mat")
    actuators = Family([factor * data["B300"] for factor in (0.5, 1, 2)])
    return Case(data["A300"], {"mass": data["M"], "structure": Feedback(actuators)}, 7.6e-4)


def bicycle(folder: Path) -> Case:
    """The steering torque follows both angles and both rates, at four speeds."""
    data, speeds = scipy.io.loadmat(folder / "second_order" / "bicycle.mat"), (2, 3, 5, 8)
    C = Family({v: v * data["C1"] for v in speeds})
    K = Family({v: 9.81 * data["K0"] + v**2 * data["K2"] for v in speeds})
    return Case(SecondOrder(data["M"], C, K, "CK"), {"structure": Feedback([0, 1])}, 7.1)


def on_pattern(name: str, change: str, limit: float, folder: Path) -> Case:
    data = scipy.io.loadmat(folder / "second_order" / f"{name}.mat")
    if name == "disk_brake100":
        omega = 2 * np.pi
        data["C"] = data["D1"] + data["DR"] / omega + omega * data["DG"]
        data["K"] = data["K1"] + data["KR"]
    model = SecondOrder(data["M"], data["C"], data["K"], change)
    return Case(model, {"structure": "pattern"}, limit)


def dampers(places: Any, n: int) -> Parameters:
    return Parameters([sp.coo_array(([1.0], ([k], [k])), shape=(n, n)) for k in places])


def panel(folder: Path) -> Case:
    data = scipy.io.loadmat(folder / "second_order" / "panel200.mat")
    structure = dampers(data["dampers"].ravel().astype(int), data["M"].shape[0])
    return Case(SecondOrder(data["M"], data["C"], data["K"]), {"structure": structure}, 3.42)


def by_hand(name: str, limit: float, folder: Path) -> Case:
    """In first-order form, with its dampers if it has any, and else on its pattern."""
    data = scipy.io.loadmat(folder / "second_order" / f"{name}.mat")
    (A, E), n = first_order(data["M"], data["C"], data["K"]), data["M"].shape[0]
    places = n + data["dampers"].ravel().astype(int) if "dampers" in data else None
    structure = "pattern" if places is None else dampers(places, 2 * n)
    return Case(A, {"mass": E, "structure": structure}, limit)


FAMILIES: dict[str, Callable[[Path], Case]] = {
    "kundur, gains up to 20": partial(kundur, 20, 6.3),
    "kundur, gains up to 3.5": partial(kundur, 3.5, 6.33),
    "grid_two_area": two_areas,
    "grid3_angle": three_machines,
    "bicycle": bicycle,
    "nse_family, Re = 300 and 500": two_flows,
    "nse_family, B/2, B and 2B": gain_margin,
}
SECOND_ORDER: dict[str, Callable[[Path], Case]] = {
    "wing, C": partial(on_pattern, "wing", "C", 0.72),
    "wing, CK": partial(on_pattern, "wing", "CK", 0.69),
    "span, C": partial(on_pattern, "span", "C", 25.8),
    "span, CK": partial(on_pattern, "span", "CK", 25.8),
    "disk_brake100, C": partial(on_pattern, "disk_brake100", "C", np.inf),
    "disk_brake100, CK": partial(on_pattern, "disk_brake100", "CK", np.inf),
    "panel200, dampers": panel,
    "panel50 in first-order form, dampers": partial(by_hand, "panel50", 3.42),
    "panel200 in first-order form, dampers": partial(by_hand, "panel200", 3.42),
    "span in first-order form, pattern": partial(by_hand, "span", 0.97),
}


def dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def first_order(M: Any, C: Any, K: Any) -> tuple[sp.csr_array, sp.csr_array]:
    """A = [0 I; −K −C] and E = [I 0; 0 M]."""
    n = M.shape[0]
    M, C, K, identity = map(sp.csr_array, (M, C, K, sp.dia_array((np.ones(n), 0), shape=(n, n))))
    zero = sp.csr_array((n, n))
    blocks = [[zero, identity], [-K, -C]], [[identity, zero], [zero, M]]
    A, E = (sp.csr_array(sp.vstack([sp.hstack(row) for row in rows])) for rows in blocks)
    return A, E


def finite_eigenvalues(A: Any, E: Any = None) -> np.ndarray:
    """Constraints, which are E's empty rows, are eliminated first. Their index may be 1 or 2."""
    if E is None:
        return la.eigvals(dense(A))
    A, E = dense(A), dense(E)
    free = E.any(axis=1)
    block, mass, J = A[free][:, free], E[free][:, free], A[~free][:, free]
    if (corner := sp.csc_array(A[~free][:, ~free])).nnz:
        corner.indices, corner.indptr = corner.indices.astype("i"), corner.indptr.astype("i")
        block = block - A[free][:, ~free] @ splu(corner).solve(J)
    elif J.any():
        right, left = la.null_space(J), la.null_space(A[free][:, ~free].T)
        block, mass = left.T @ block @ right, left.T @ mass @ right
    return la.eigvals(la.solve(mass, block))


def eigenvalues(result: Result, keywords: dict[str, Any]) -> np.ndarray:
    """Those of all changed members, without the neutral ones."""
    found = []
    for _, member in result.named_members or [(None, result)]:
        model = member.to_model()
        pencil = first_order(model.M, model.C, model.K) if member.change else None
        values = finite_eigenvalues(*pencil or (model, keywords.get("mass")))
        values = values[np.argsort(abs(values))]
        found.append(values[np.sum(abs(values[: keywords.get("neutral", 0)]) <= DELTA) :])
    return np.concatenate(found)


def holds(result: Result, keywords: dict[str, Any]) -> bool:
    values = eigenvalues(result, keywords)
    is_damped = (-values.real >= keywords.get("damping", 0) * abs(values)).all()
    return bool(result.stable and values.real.max() <= -DELTA and is_damped)


def forecast_error(A: np.ndarray, data: Any) -> float:
    """The relative error of a rollout from the last of the `snapshots` against the `future`."""
    states, future = [data["snapshots"][:, -1]], data["future"]
    for _ in future.T:
        states.append(A @ states[-1])
    return float(np.linalg.norm(np.transpose(states[1:]) - future) / np.linalg.norm(future))
