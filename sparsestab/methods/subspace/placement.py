"""The second-order correction of a step: the least change that puts the eigenvalues back.

Where m eigenvalues have nearly merged, an error ε of the model moves them by ε^(1/m), so a good
step may end outside. The characteristic polynomial p moves only by ε. To first order it becomes
q(z) = Π(z − tⱼ) if the change dM has, for each eigenvalue λᵢ with the vectors xᵢ*yᵢ = 1,

    xᵢ*·dM·yᵢ = −q(λᵢ)/p′(λᵢ).

These are k conditions, where undoing the error would be k². Newton's method meets those of the
eigenvalues near the boundary with the shortest step, which combines their gradients xᵢyᵢ*.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.linalg as la
from scipy.optimize import linear_sum_assignment

from ...linalg.coordinates import coordinates
from ...problem.regions import Region
from ...spectrum.simple import SimpleModes
from .barrier import Block
from .model import Model

# A step of Newton's method is cut to this share of the longest correction.
DAMPING = 2 / 3
# It ends once the eigenvalues have this share of their predicted gap to the boundary.
GAP = 0.7
# An eigenvalue is left free while it and its prediction lie this share of `reach` inside.
DEEP = 0.1
# The changes of a block [α β; −β α] with α and with β.
TURNS = np.array([[1.0, 0, 0, 1], [0, 1, -1, 0]])


def placed(
    model: Model, predicted: Sequence[np.ndarray], reach: float, longest: float, iterations: int
) -> np.ndarray | None:
    """A step that gives each member's group its `predicted` eigenvalues, if a short one does.

    An eigenvalue with no prediction within `reach` is only kept inside. Collective.
    """
    barrier, comm = model.barrier, model.comm
    blocks = {i: block for i, block in enumerate(barrier.blocks) if block.followed}
    if not blocks:
        return None
    region, wanted = next(iter(blocks.values())).region, dict[int, np.ndarray]()
    for member in sorted({block.member for block in blocks.values()}):
        own = {i: block.pair.values for i, block in blocks.items() if block.member == member}
        found = comm.shared(_matched, _joined(own.values()), predicted[member], region, reach)
        wanted |= zip(own, np.split(found, np.cumsum([*map(len, own.values())])), strict=False)
    depth = GAP * region.worst(_joined(wanted.values()))
    step = np.zeros(1 + len(coordinates(barrier.M)))
    for _ in range(iterations):
        targets = {
            i: comm.shared(_targets, block.pair.values, wanted[i], region, DEEP * reach)
            for i, block in blocks.items()
        }
        if (newton := _newton_step(model, blocks, targets, DAMPING * longest)) is None:
            return None
        step[1:] += newton
        dual = model.dual(step)
        if not comm.bcast(step @ dual < longest**2):
            return None
        moved = barrier.blocks_with(barrier.M + dual[1:].view(model.dtype))
        blocks = {i: moved[i] for i in blocks}
        if all(region.worst(block.pair.values) < depth for block in blocks.values()):
            return step
    return None


def spectra(blocks: Sequence[Block], members: int) -> list[np.ndarray]:
    """The eigenvalues of each member's followed blocks."""
    own = ([b for b in blocks if b.followed and b.member == i] for i in range(members))
    return [_joined(block.pair.values for block in some) for some in own]


def _joined(parts: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0, complex), *parts])


def _matched(values: np.ndarray, predicted: np.ndarray, region: Region, reach: float) -> np.ndarray:
    """Each value's prediction; or else the value, mirrored if it is outside."""
    distances = np.minimum(abs(values[:, None] - predicted), reach)
    rows, columns = linear_sum_assignment(distances**2)
    is_near = distances[rows, columns] < reach
    targets = values - 2 * region.excess(values).clip(0) * region.normal(values)
    targets[rows[is_near]] = predicted[columns[is_near]]
    return targets


def _targets(values: np.ndarray, wanted: np.ndarray, region: Region, deep: float) -> np.ndarray:
    """The wanted value for each; or the value itself, which leaves it free, if both lie `deep`."""
    targets = _matched(values, wanted, region, np.inf)
    is_deep = np.maximum(region.excess(values), region.excess(targets)) < -deep
    return np.where(is_deep, values, targets)


def _newton_step(
    model: Model, blocks: dict[int, Block], targets: dict[int, np.ndarray], longest: float
) -> np.ndarray | None:
    """Its coordinates C. Each eigenvalue is a block of a second model, which gives their Gram."""
    is_complex, simple, chosen = model.dtype.kind == "c", list[Block](), {}
    for i, block in blocks.items():
        values = block.pair.values
        chosen[i] = (is_complex | (values.imag >= 0)) & (targets[i] != values)
        moves = model.comm.shared(_moves, values, targets[i])[chosen[i]]
        pairs = SimpleModes.of(block.pair, chosen[i]).pairs(block.pair.layout, is_complex, moves)
        simple += [Block(block.member, pair, block.region, block.width) for pair in pairs]
    if not (simple and all(np.isfinite(block.pair.M).all() for block in simple)):
        return None
    modal = Model(model.structures, model.changes, simple)
    S = la.block_diag(*(TURNS if len(b.pair) == 2 else np.eye(1 + is_complex) for b in simple))
    gram = S @ np.transpose([modal.dual(np.append(0.0, row))[1:] for row in S])
    c = S.T @ model.comm.shared(_shortest, gram, S @ coordinates(modal.barrier.M), longest)
    weights = iter(modal.barrier.values(c.view(model.dtype)) * [len(b.pair) for b in simple])
    step = np.zeros_like(model.barrier.M)
    cores = model.barrier.matrices(step)
    for i, block in blocks.items():
        W, V = (vectors[:, chosen[i]] for vectors in block.pair.eigen[1:])
        C = (W * np.fromiter(weights, complex, W.shape[1])) @ V.conj().T
        cores[i][:] = C if is_complex else C.real
    return model.comm.bcast(coordinates(step))


def _moves(values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """−q(λᵢ)/p′(λᵢ), as a product of ratios. An exact copy of λᵢ is left out of it."""
    apart = values[:, None] - values
    ratios = np.divide(values[:, None] - targets, apart, np.ones_like(apart), where=apart != 0)
    with np.errstate(all="ignore"):
        return (targets - values) * ratios.prod(axis=1)


def _shortest(gram: np.ndarray, wanted: np.ndarray, longest: float) -> np.ndarray:
    """The least-squares solution c of gram·c = wanted, cut to cᵀ·gram·c ≤ longest²."""
    scale = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    c = scale * np.linalg.lstsq(scale[:, None] * gram * scale, scale * wanted, rcond=1e-14)[0]
    return c * longest / max(np.sqrt(abs(c @ gram @ c)), longest)
