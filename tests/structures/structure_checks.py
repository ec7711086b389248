"""Each structure against its projection written for dense arrays, on any number of ranks."""

from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from backends.backend_checks import gaussian, spread
from mpi_support import aborting_on_failure
from numpy.testing import assert_allclose

from sparsestab.backends.petsc import launch
from sparsestab.linalg.lowrank import LowRank
from sparsestab.models.structures import build_all
from sparsestab.options import Options
from sparsestab.problem import structures
from sparsestab.problem.structures.gram import gram

NAMES = (*structures.NAMES, "mask", "circulant", "real", "persymmetric")


def member(A, key=None, free=None, second=None):
    """What `build_all` needs of a set-up."""
    E = free and SimpleNamespace(free=free)
    return SimpleNamespace(key=key, labels=None, A=A, E=E, second=second)


def build(choice, A, free=None, weights=None, unit=1.0, **options):
    return build_all(choice, weights, [member(A, free=free)], unit, Options(**options))[0][0]


def hermitian_part(Z):
    return (Z + Z.conj().T) / 2


def class_means(Z, labels):
    """Each entry becomes the mean of all with its label."""
    means = np.zeros_like(Z)
    for label in np.unique(labels):
        means[labels == label] = Z[labels == label].mean()
    return means


def reference(name, A):
    """What a user passes as `structure`, and the projection that this stands for."""
    rows, columns = np.indices(A.shape)
    offsets, nonzero = columns - rows, A != 0
    mask = (rows + 2 * columns) % 3 == 0
    projection = {
        "unstructured": lambda Z: Z,
        "modal": lambda Z: Z,
        "pattern": lambda Z: Z * nonzero,
        "pattern+diagonal": lambda Z: Z * (nonzero | (offsets == 0)),
        "symmetric": hermitian_part,
        "symmetric-pattern": lambda Z: hermitian_part(Z) * (nonzero & nonzero.T),
        "diagonal": lambda Z: Z * (offsets == 0),
        "toeplitz": lambda Z: class_means(Z, offsets) * np.isin(offsets, offsets[nonzero]),
        "mask": lambda Z: Z * mask,
        "circulant": lambda Z: class_means(Z, offsets % len(A)),
        "real": np.real,
        "persymmetric": lambda Z: (Z + Z[::-1, ::-1].T) / 2,
    }[name]
    if name == "mask":
        return sp.coo_array(mask), projection
    return name if name in structures.NAMES else projection, projection


def confined_projection(name, A, rows, columns):
    """The projection of a named structure that keeps to some rows and columns."""
    free, projection = np.outer(rows, columns), reference(name, A)[1]
    if name == "toeplitz":
        offsets = np.subtract(*np.indices(A.shape))
        kept = free & np.isin(offsets, offsets[A != 0])
        return lambda Z: class_means(Z, np.where(free, offsets, len(A))) * kept
    return lambda Z: projection(Z) * (free & free.T if "symmetric" in name else free)


def one_block(space, X, Y, C):
    return gram([(space, X, Y, [len(C)])])(C.ravel()).reshape(C.shape)


def assert_close(actual, expected):
    assert_allclose(actual, expected, rtol=0, atol=1e-12 * max(1, np.linalg.norm(expected)))


def check_structure(name, A, comm, seed=0, confine=False):
    rng, n, is_complex = np.random.default_rng(seed), len(A), np.iscomplexobj(A)
    choice, projection = reference(name, A)
    matrix, free = spread(A, comm), None
    layout = matrix.layout
    if confine:
        rows, columns = np.arange(n) % 3 != 0, np.arange(n) % 4 != 1
        projection = confined_projection(name, A, rows, columns)
        free = layout.own(rows), layout.own(columns)
    space = build(choice, matrix, free)

    def draw(*shape):
        return gaussian(rng, shape, is_complex)

    def project(U, S, V):
        return space.project(LowRank(layout, layout.own(U), S, layout.own(V)))

    (U, S, V), N = (draw(n, 3), draw(3, 2), draw(n, 2)), draw(n, n)
    M, identity = U @ S @ V.conj().T, np.eye(n, dtype=A.dtype)
    first, second = project(U, S, V), project(identity, N, identity)
    PM, PN = first.to_dense(), second.to_dense()
    assert PM.dtype == A.dtype
    assert_close(PM, projection(M))
    if confine:
        assert not (PM[~rows].any() or PM[:, ~columns].any())
        assert not space.diagonal
    assert_close(project(identity, PM, identity).to_dense(), PM)
    assert_close(np.vdot(PM, N).real, np.vdot(M, PN).real)

    assert_close(first.norm, np.linalg.norm(PM))
    assert_close(space.inner(first, second), np.vdot(PM, PN).real)
    assert_close(first.scaled(-2.0).to_dense(), -2 * PM)
    assert_close(first.scaled(-2.0).norm, 2 * first.norm)
    assert_close(space.perturbed(first).to_dense(), A + PM)
    assert np.array_equal(space.perturbed(space.zero()).to_dense(), A)
    assert_close(space.identity_share(), np.linalg.norm(projection(identity)) ** 2)
    if space.hermitian:
        assert_close(PN, PN.conj().T)

    X, Y = draw(n, 3), draw(n, 3)
    assert_close(first.between(layout.own(X), layout.own(Y)), X.conj().T @ PM @ Y)
    C, own = draw(3, 3), (layout.own(X), layout.own(Y))
    assert_close(one_block(space, *own, C), X.conj().T @ projection(X @ C @ Y.conj().T) @ Y)


def sample(n, is_complex):
    """Not symmetric in pattern, and with gaps in its diagonal."""
    rng = np.random.default_rng(n)
    return gaussian(rng, (n, n), is_complex) * (rng.random((n, n)) < 0.4)


if __name__ == "__main__":
    world = launch.world()
    with aborting_on_failure(world):
        for name in NAMES:
            for n, is_complex in ((1, False), (2, True), (11, False), (11, True)):
                check_structure(name, sample(n, is_complex), world)
        for name in structures.NAMES:
            check_structure(name, sample(11, True), world, confine=True)
    if world.rank == 0:
        print("checks passed")
