"""Gains, parameters, weights and signs against dense formulas, on any number of ranks."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from answer_support import dense
from backends.backend_checks import gaussian, spread
from mpi_support import aborting_on_failure
from pencils import definite, finite_eigenvalues
from structures.structure_checks import assert_close, build, one_block, reference, sample

from sparsestab import Feedback, InputError, Parameters, gallery, load_result, stabilize
from sparsestab.backends.petsc import launch
from sparsestab.linalg.lowrank import LowRank
from sparsestab.options import Options

SPARSE = ("pattern", "pattern+diagonal", "symmetric-pattern", "diagonal", "toeplitz", "mask")
KINDS = ("state", "output", "parameters", "relative", "weights", "signs")


def check_map(space, A, adjoint, forward):
    """`forward` is the user's L, from K, p or W∘Δ to Δ, and `adjoint` is L*."""
    rng, layout, n = np.random.default_rng(0), space.layout, len(A)
    X, Y, C, D = (gaussian(rng, shape, np.iscomplexobj(A)) for shape in [(n, 3)] * 2 + [(3, 3)] * 2)
    own = layout.own(X), layout.own(Y)
    first, second = (
        space.project(space.pulled(LowRank(layout, own[0], S, own[1]))) for S in (C, D)
    )
    p, q = (space.unit * adjoint(X @ S @ Y.conj().T) for S in (C, D))
    Delta = space.unit * forward(p)
    assert_close(first.to_dense(), Delta)
    assert_close(first.norm, np.linalg.norm(p))
    assert_close(space.inner(first, second), np.vdot(p, q).real)
    assert_close(first.scaled(-2.0).to_dense(), -2 * Delta)
    assert_close(space.project(first.factors).to_dense(), Delta)
    assert_close(space.perturbed(first).to_dense(), A + Delta)
    assert np.array_equal(space.perturbed(space.zero()).to_dense(), A)
    assert_close(one_block(space, *own, C), X.conj().T @ Delta @ Y)
    if not np.iscomplexobj(A):
        assert_close(space.identity_share(), np.linalg.norm(space.unit * adjoint(np.eye(n))) ** 2)
    if (parameters := space.given_values(first)) is not None:
        assert_close(parameters, space.unit * p)


def check_feedback(A, comm, inputs, outputs):
    rng, n, is_complex = np.random.default_rng(1), len(A), np.iscomplexobj(A)
    B = 300 * gaussian(rng, (n, inputs), is_complex)
    C = gaussian(rng, (outputs, n), is_complex) / 70 if outputs else np.eye(n)
    space = build(Feedback(sp.coo_array(B), C if outputs else None), spread(A, comm))
    check_map(space, A, lambda G: B.conj().T @ G @ C.conj().T, lambda K: B @ K @ C)


def check_parameters(A, comm, count, is_complex=False):
    rng = np.random.default_rng(2)
    T = 50 * gaussian(rng, (count, *A.shape), np.iscomplexobj(A))
    T[1:] *= rng.random(T[1:].shape) < 0.2
    space = build(Parameters(T), spread(A, comm), complex_perturbation=is_complex)
    field = np.asarray if is_complex else np.real
    check_map(space, A, lambda G: field(np.tensordot(T.conj(), G)), lambda p: np.tensordot(p, T, 1))


def check_weights(name, A, comm):
    choice, projection = reference(name, A)
    W, matrix = 10 ** np.random.default_rng(3).uniform(1, 3, A.shape), spread(A, comm)
    space = build(choice, matrix, weights=W)
    tied = np.sqrt(projection(W**2))
    sizes = np.divide(1, tied, out=np.zeros(A.shape), where=tied > 0)
    check_map(space, A, lambda G: sizes * projection(G), lambda p: sizes * p)
    change = space.project(space.pulled(LowRank.from_dense(space.layout, A + 1)))
    assert_close(np.linalg.norm(W * change.to_dense()), change.norm * space.unit)


def check_signs(name, A, comm, on_diagonal):
    region = "disc" if on_diagonal else Options().region
    choice, projection = reference(name, A)
    space = build(choice, spread(A, comm), keep_signs=True, region=region)
    G = 3 * np.random.default_rng(4).standard_normal(A.shape)
    Z = space.pulled(LowRank.from_dense(space.layout, G))
    Delta, bounded = space.project(Z).to_dense(), ~np.eye(len(A), dtype=bool) | on_diagonal
    assert_close(projection(Delta), Delta)
    assert ((A + Delta) * A >= 0)[bounded].all() and not Delta[bounded & (A == 0)].any()
    # Only a bound stops an entry short, and the entries that are tied to one on a bound.
    is_held = projection(1.0 * (bounded & (A + Delta == 0))) > 0
    assert_close(Delta[~is_held], projection(G)[~is_held])
    if norm := np.linalg.norm(Delta):
        t, change = space.sized(Z, norm / 2)
        assert_close(change.norm, norm / 2)
        assert_close(space.project(t * Z).to_dense(), change.to_dense())


def arguments(kind, A):
    """The keywords of `stabilize` for a Brusselator."""
    rng, n = np.random.default_rng(5), A.shape[0]
    species = [sp.kron(sp.identity(n // 2), unit.reshape(2, 2)) for unit in np.eye(4)]
    B = sp.csr_array(rng.random((n, 4)) * (rng.random((n, 4)) < 0.6))
    return {
        "state": {"structure": Feedback(B)},
        "output": {"structure": Feedback(B, rng.random((5, n)))},
        "parameters": {"structure": Parameters(species)},
        "relative": {"structure": "pattern", "weights": "relative"},
        "weights": {"structure": "pattern", "weights": rng.uniform(1, 9, (n, n))},
        "signs": {"structure": "pattern", "keep_signs": True},
    }[kind]


def assert_answer(A, B, result, keywords):
    """B = A + Δ is stable by LAPACK, Δ is what K or p say, and the distance is their norm."""
    A, B, structure = dense(A), dense(B), keywords["structure"]
    assert result.stable, result.message
    values = finite_eigenvalues(B, keywords.get("mass", np.eye(len(A))))
    if keywords.get("region") == "disc":
        assert abs(values).max() <= 1 - 1e-3
    else:
        assert values.real.max() <= -1e-3
        assert (-values.real >= keywords.get("damping", 0) * abs(values)).all()
    measure = result.parameters
    if isinstance(structure, Feedback):
        sensors = np.eye(len(A)) if structure.C is None else structure.C
        assert_close(A + structure.B @ measure @ sensors, B)
    elif isinstance(structure, Parameters):
        assert_close(A + np.kron(np.eye(len(A) // 2), measure.reshape(2, 2)), B)
    else:
        W = keywords.get("weights", 1)
        measure = (B - A) * (1 / np.where(A != 0, A, 1) if isinstance(W, str) else W)
        assert result.parameters is None and not B[A == 0].any()
    assert result.distance == pytest.approx(np.linalg.norm(measure), rel=1e-8)
    if keywords.get("keep_signs"):
        assert ((A * B >= 0) | (np.eye(len(A)) > (keywords.get("region") == "disc"))).all()


def metzler(n):
    """Two compartments grow, and the cheapest repair would make the weak links negative."""
    rng = np.random.default_rng(n)
    links = rng.random((n, n)) ** 6 * (rng.random((n, n)) < 8 / n) + 0.3 * np.roll(np.eye(n), 1, 0)
    A = links - 2 * np.eye(n)
    A[:3, :3] = [[-0.2, 1, 1e-3], [1, -0.2, 0.01], [0.9, 1e-3, -0.3]]
    return A


def _check_runs(world, folder):
    def run(A, **keywords):
        result = stabilize(A, backend="slepc", **keywords)
        if result.finished:
            B = np.vstack(world.allgather(dense(result.to_matrix())))
            assert_answer(A, B, result, keywords)
        return result

    A, (F, E) = gallery.brusselator(8), definite(2)
    for kind in KINDS:
        keywords = arguments(kind, A) | {"out": f"{folder}/{kind}"}
        assert not run(A, max_iterations=2, **keywords).finished
        result = run(A, resume=True, **keywords)
        assert np.array_equal(load_result(keywords["out"]).parameters, result.parameters)
    run(F, mass=E, **arguments("state", F))
    run(metzler(4), structure="pattern", keep_signs=True, weights="relative")
    odd = np.eye(128)[0] - np.eye(128)[-2]
    blocks = sp.block_diag([-sp.identity(3), A])
    for matrix, structure, cause in (
        (A, Feedback(odd), "B cannot reach"),
        (blocks, sp.diags(1.0 * (np.arange(131) < 3)), "block of rows 3, 4"),
        (sp.block_diag([A, [[0]]]), "pattern", "row 128 "),
        (A, Feedback(odd + world.rank), "same call"),
    ):
        with pytest.raises(InputError, match=cause):
            stabilize(matrix, structure=structure, backend="slepc")


if __name__ == "__main__":
    world = launch.world()
    with aborting_on_failure(world):
        for n, is_complex in ((1, False), (2, True), (11, False)):
            A = sample(n, is_complex)
            for inputs, outputs in ((1, 1), (2, 0), (13, 0), (3, 14)):
                check_feedback(A, world, inputs, outputs)
            check_parameters(A, world, 2)
            for name in SPARSE:
                check_weights(name, A, world)
                check_signs(name, A.real, world, True)
        _check_runs(world, sys.argv[1])
    if world.rank == 0:
        print("checks passed")
