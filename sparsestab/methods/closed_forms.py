"""Answers and lower bounds that need no iteration."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from ..linalg import EPS
from ..linalg.lowrank import LowRank
from ..linalg.orthogonal import qr
from ..problem.problem import Problem
from ..problem.regions import Region
from ..problem.structures.base import Change
from ..problem.structures.pattern import identity
from ..spectrum.bounds import is_triangular
from ..spectrum.pair import Pair, Schur, eigentriples
from .context import Context, Iterate, Members, Start

SHIFT = "a shift of the whole spectrum"
SCALING = "a scaling of the whole spectrum"
SCHUR_CLIP = "a Schur clip, which moves each unstable eigenvalue straight to the margin"
DIAGONAL_CLIP = "a clip of the diagonal"
MIRROR = "the state feedback that mirrors the unstable eigenvalues in the boundary"
# A formula is exact, so it needs only this share of the usual margin.
MARGIN_SHARE = 1e-2


def trace_bound(problem: Problem) -> float:
    """The region is convex, so it must hold the mean eigenvalue; and |tr Δ| ≤ ‖Π(I)‖·‖Δ‖."""
    if problem.pencil.is_matrix_free or problem.pencil.E is not None:
        return 0.0
    structure, layout = problem.structure, problem.layout
    trace = layout.comm.sum(np.array([structure.A.diagonal().sum()]))
    excess = layout.n * problem.region.worst(trace / layout.n)
    share = structure.identity_share() if excess > 0 else 0.0
    return excess / float(np.sqrt(share)) if share else 0.0


def hermitian_bound(context: Context, Z: LowRank) -> float:
    """The dual bound if A and the structure are Hermitian, which makes the problem convex; or 0.

    Let P = Σ wᵢqᵢqᵢ*. Each qᵢ*(A + Δ)qᵢ must lie in the region's real interval, whose upper end
    counts where wᵢ > 0 and whose lower end where wᵢ < 0; and |⟨P, Δ⟩| ≤ ‖Π(P)‖·‖Δ‖. P is the part
    of −Z whose end is finite: at the optimum, Δ = −Π(P).
    """
    problem, layout, structure = context.problem, Z.layout, context.problem.structure
    if not (Z.rank and context.before.hermitian and structure.hermitian):
        return 0.0
    Q = qr(layout, np.hstack([Z.U, Z.V]))[0]
    core = Z.between(Q, Q)
    values, vectors = layout.comm.shared(np.linalg.eigh, -(core + core.conj().T))
    ends = np.array(problem.region.interval)[(values > 0).astype(int)]
    Q, weights, ends = (part[..., np.isfinite(ends)] for part in (Q @ vectors, values, ends))
    size = structure.project(LowRank(layout, Q, np.diag(weights).astype(core.dtype), Q)).norm
    quotients = layout.dot(Q, problem.pencil.apply(Q)).diagonal()
    return float(weights @ (quotients.real - ends) / size) if size else 0.0


def diagonal_clip(context: Context) -> Iterator[Iterate]:
    """The optimum if A is triangular and only its diagonal, which is its spectrum, may change."""
    problem, layout = context.problem, context.problem.layout
    if not (problem.structure.diagonal and is_triangular(problem.pencil)):
        return
    values = problem.structure.A.diagonal()
    excess = problem.region.excess(values).clip(0)
    rows = layout.gather(layout.start + np.flatnonzero(excess))
    steps = layout.gather((_exact_target(context).clipped(values) - values)[excess > 0])
    U = (np.arange(layout.start, layout.stop)[:, None] == rows).astype(values.dtype)
    change = problem.structure.project(LowRank(layout, U, np.diag(steps), U))
    yield Iterate(None, change, (), True, formula=DIAGONAL_CLIP, bound=layout.norm(excess))


def shift(members: Members, start: Start, beyond: float, limit: float) -> Iterator[Iterate]:
    """The Δ′ with A + Δ′ = a(A + Δ) − bE that takes the spectrum this far `beyond` the boundary.

    There is none if the structure does not hold it, or the step is not shorter than `limit`.
    """
    first, change = members[0], start.changes[0]
    structure, B = first.problem.structure, start.findings[0].operator
    values = np.concatenate([finding.report.computed for finding in start.findings])
    a, b = _exact_target(first).grown(-beyond).contraction(values)
    others = [member.problem for member in members[1:]]
    if (a, b) == (1, 0) or (a != 1 and (others or B.lowrank.rank or B.is_matrix_free)):
        return
    if any(other.pencil.E is not B.E or other.layout != B.layout for other in others):
        return
    term = B.sparse if a != 1 else B.E or identity(B.layout)
    step = structure.member(term.with_data(term.data * (a - 1 - b)), limit)
    if step is None or not (step.is_factored or not change.norm):
        return
    if change.norm:
        yield Iterate(None, structure.project(change.factors + step.factors), (), True)
    else:
        yield Iterate(None, step, (), True, formula=SHIFT if a == 1 else SCALING)


def left_pair(problem: Problem, pair: Pair) -> Pair:
    """A basis W of the pair's left invariant subspace, and the Y in the span of E*W with W*EY = I.

    W is orthonormal in the rows that are no constraints. A change U C W*E leaves W*B = M·W*E an
    invariant relation, so it adds W*U C to M exactly, and moves no other eigenvalue at all.
    """
    layout, shared, free = pair.layout, pair.layout.comm.shared, _free_rows(problem)
    W, R = qr(layout, pair.X * free)
    # W*BW itself would err by W's residual times cond(R), and M errs by a product of two residuals.
    M = shared(lambda: np.linalg.lstsq(R.conj().T, pair.M @ R.conj().T, 0)[0])
    if problem.pencil.E is None:
        return Pair(layout, W, W, M)
    W = np.where(free, W, pair.X @ shared(np.linalg.pinv, R))
    Y, R = qr(layout, problem.pencil.mass(W, adjoint=True))
    return Pair(layout, W, Y @ shared(np.linalg.pinv, R).conj().T, M)


def _free_rows(problem: Problem) -> np.ndarray | bool:
    return problem.pencil.E is None or problem.pencil.E.free[0][:, None]


def schur_change(problem: Problem, pair: Pair, region: Region) -> LowRank:
    """Move the eigenvalues outside the region to its boundary in a Schur form, and no others."""
    layout, left, pencil = problem.layout, left_pair(problem, pair), problem.pencil
    C, Z = layout.comm.shared(_clip_of_schur_form, left.M, region)
    W = left.X @ Z
    return LowRank(layout, W * _free_rows(problem), C, pencil.mass(W, adjoint=True))


def _clip_of_schur_form(M: np.ndarray, region: Region) -> tuple[np.ndarray, np.ndarray]:
    """C and Schur vectors Z such that M + Z C Z* has the clipped eigenvalues.

    A real block [a, s + k; s − k, a] has the eigenvalues a ± i√(k² − s²). Changing k moves them
    up or down at least as far as k moves.
    """
    schur = Schur(M)
    T, moved = schur.T, region.clipped(schur.values)
    steps = moved - schur.values
    C = np.diag(steps if np.iscomplexobj(T) else steps.real)
    for i in np.flatnonzero((T.diagonal(-1) != 0) & (steps.imag[:-1] != 0)):
        s, k = (T[i, i + 1] + T[i + 1, i]) / 2, (T[i, i + 1] - T[i + 1, i]) / 2
        C[i, i + 1] = np.copysign(np.hypot(moved[i].imag, s), k) - k
        C[i + 1, i] = -C[i, i + 1]
    outside = steps != 0
    return C[np.ix_(outside, outside)], schur.Z[:, outside]


def schur_clip(context: Context) -> Iterator[Iterate]:
    """`schur_change` as an answer, where the structure allows it."""
    if context.problem.keeps_subspaces:
        pair = _unstable(context)
        Z = schur_change(context.problem, pair, _exact_target(context))
        if _is_whole(change := context.problem.structure.project(Z), Z):
            bound = hermitian_bound(context, change.factors)
            moved = (pair.changed(change.between(pair.X, pair.Y)),)
            yield Iterate(None, change, moved, True, formula=SCHUR_CLIP, bound=bound, exact=True)


def modal_clip(context: Context, depth: float) -> Iterate:
    """Δ = E Y (M′ − M) X*E, where M′ has the eigenvectors of M and its clipped eigenvalues.

    They go `depth` inside the boundary. Δ vanishes on every other right eigenvector.
    """
    pair, pencil = _unstable(context), context.problem.pencil
    C = pair.layout.comm.shared(_modal_core, pair.M, _exact_target(context).grown(-depth))
    Z = LowRank(pair.layout, pencil.mass(pair.Y), C, pencil.mass(pair.X, adjoint=True))
    change = context.problem.structure.project(Z)
    return Iterate(None, change, (pair.changed(C),), True, exact=True)


def _modal_core(M: np.ndarray, region: Region) -> np.ndarray:
    """Σ sᵢPᵢ, for the spectral projector Pᵢ of each cluster and the step sᵢ of its outermost.

    Eigenvalues within each other's rounding error are one cluster, as those of a Jordan block are.
    """
    values, W, V = eigentriples(M)
    steps, size = region.clipped(values) - values, np.linalg.norm(M)
    errors = size * np.minimum(64 * EPS * np.linalg.norm(W, axis=0), EPS**0.125)
    linked = abs(values[:, None] - values) <= np.minimum(errors[:, None], errors)
    clusters = connected_components(linked, directed=False)[1]
    alone, schur = linked.sum(axis=1) == 1, Schur(M.astype(complex))
    C = (V * steps)[:, alone].astype(complex) @ W[:, alone].conj().T
    for cluster in np.unique(clusters[~alone]):
        X, Y, _ = schur.split(values, clusters == cluster)
        C += max(steps[clusters == cluster], key=abs) * Y @ X.conj().T
    return C if np.iscomplexobj(M) else C.real


def mirror(context: Context, depth: float) -> Iterator[Iterate]:
    """The state feedback of least input energy, for a boundary that is moved inwards by `depth`.

    With the pair (W, Y, M) of `left_pair`, L L*(W C Y*) adds G C to M, where G = W*B B*W. Let
    N = M − sI for the line Re λ = s, and N P + P N* = G. Then N − G P⁻¹ = −P N* P⁻¹. For the circle
    of radius ρ, let N = M/ρ and N P N* − P = G. Then N − G (P + G)⁻¹N is similar to N⁻*.
    """
    structure, layout = context.problem.structure, context.problem.layout
    if not structure.keeps_right_factor:
        return
    pair, region = left_pair(context.problem, _unstable(context)), context.target.grown(-depth)

    def change(C: np.ndarray) -> Change:
        return structure.project(structure.pulled(LowRank(layout, pair.X, C, pair.Y)))

    def core(G: np.ndarray) -> np.ndarray | None:
        try:
            if region.inradius < np.inf:
                P = la.solve_discrete_lyapunov(pair.M / region.inradius, -G)
                return -np.linalg.solve(P + G, pair.M)
            s = -region.contraction(1j * pair.values.imag)[1]
            return -np.linalg.inv(la.solve_continuous_lyapunov(pair.M - s * np.eye(len(G)), G))
        except np.linalg.LinAlgError:
            return None

    if region.inradius > 0 and len(pair):
        inverse = layout.comm.shared(np.linalg.pinv, layout.dot(pair.Y, pair.Y))
        C = layout.comm.shared(core, change(inverse).between(pair.X, pair.Y))
        if C is not None and np.isfinite(C).all():
            yield Iterate(None, change(C @ inverse), (), True, formula=MIRROR, exact=True)


def _unstable(context: Context) -> Pair:
    return context.without_neutral(context.tracking.select(context.before, context.target, 0, 0.0))


def _is_whole(change: Change, Z: LowRank) -> bool:
    """Whether the projection of Z has lost nothing."""
    return change.norm**2 >= (1 - 1e-9) * Z.inner(Z)


def _exact_target(context: Context) -> Region:
    return context.problem.region.grown(-MARGIN_SHARE * context.margin)
