"""Run under mpirun: the shared checks for the PETSc backend, and those that only it needs."""

import contextlib
import sys

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from linalg import linalg_checks
from mpi_support import aborting_on_failure

from sparsestab import gallery
from sparsestab.backends.condensed import Condensed
from sparsestab.backends.fill import available_memory, estimate_fill
from sparsestab.backends.petsc import launch
from sparsestab.backends.petsc.backend import PetscBackend
from sparsestab.backends.petsc.library import COMPLEX_BUILD, MPI, PETSc, destroying
from sparsestab.backends.petsc.matrices import to_mat
from sparsestab.errors import InputError, SolverError
from sparsestab.linalg.comm import SERIAL
from sparsestab.linalg.layout import Layout
from sparsestab.linalg.matrixfree import MatrixFree
from sparsestab.options import Options
from tests.backends import backend_checks, multigrid_checks, second_order_checks
from tests.backends.backend_checks import assert_solves, operator, random_matrix, spread

WORLD = launch.world()
HAS_MUMPS = PETSc.Sys.hasExternalPackage("mumps")


def make(**given):
    return PetscBackend(Options(**given), WORLD)


@contextlib.contextmanager
def petsc_options(**values):
    database, values = PETSc.Options(), {"sparsestab_unprefixed": True, **values}
    for name, value in values.items():
        database.setValue(name, value)
    before = database.getAll()
    yield
    assert database.getAll() == before
    for name in values:
        database.delValue(name)


def solve_something(backend=None):
    backend = backend or make()
    resolvent = backend.store.resolvent(
        operator(random_matrix(30, False), backend.comm, 2), 0.3 + 1j, 1.0
    )
    assert_solves(resolvent)
    backend.close()


def check_the_launcher_agrees_with_mpi(make):
    assert (launch.ranks(), launch.rank()) == (WORLD.size, WORLD.rank)
    assert launch.world() is WORLD
    assert (sys.argv[1] == "complex") == COMPLEX_BUILD


def check_mats_of_several_types_are_read_and_left_alone(make):
    for is_complex in {False, COMPLEX_BUILD}:
        M = random_matrix(8, is_complex)
        offsets = (0, *range(8 - WORLD.size + 1, 9))
        with destroying(to_mat(spread(M, WORLD, offsets).local, WORLD)) as owned:
            owned += [owned[0].convert(kind, PETSc.Mat()) for kind in ("dense", "baij")]
            for mat in owned:
                kind, A = mat.getType(), launch.from_mat(mat)
                assert launch.is_mat(mat) and A.layout.offsets == offsets
                assert A.layout.comm is WORLD and A.is_complex == is_complex
                assert np.array_equal(A.gathered().local.toarray(), M)
                A.data[:] = 0
                assert mat.getType() == kind and mat.norm() == pytest.approx(np.linalg.norm(M))


def check_a_mat_that_stores_one_triangle(make):
    M = random_matrix(9, False)
    with destroying(to_mat(spread(M + M.T, WORLD).local, WORLD)) as owned:
        owned[0].setOption(PETSc.Mat.Option.SYMMETRIC, True)
        owned.append(owned[0].convert("sbaij", PETSc.Mat()))
        assert np.array_equal(launch.from_mat(owned[1]).gathered().local.toarray(), M + M.T)


def check_one_imaginary_part_makes_all_ranks_complex(make):
    if COMPLEX_BUILD:
        with destroying(to_mat(spread(np.diag([1, 2, 3j]), WORLD).local, WORLD)) as (mat,):
            assert launch.from_mat(mat).is_complex


def check_bad_mats(make):
    oblong, pending = PETSc.Mat().createAIJ((4, 5)), PETSc.Mat().createAIJ((4, 4))
    shell = PETSc.Mat().createPython((4, 4), object())
    with destroying(oblong, pending, shell):
        oblong.setUp()
        oblong.assemble()
        pending.setUp()
        bad = {"square": oblong, "assemble": pending, "entries": shell, "set up": PETSc.Mat()}
        for cause, mat in bad.items():
            with pytest.raises(InputError, match=cause):
                launch.from_mat(mat)


class Forward:
    def __init__(self, mat):
        self.mat = mat

    def mult(self, _, x, y):
        self.mat.mult(x, y)


class Transposing(Forward):
    def multTranspose(self, _, x, y):  # noqa: N802
        self.mat.multTranspose(x, y)


class Hermitian(Forward):
    def multHermitian(self, _, x, y):  # noqa: N802
        self.mat.multHermitian(x, y)


def assert_products(mat, M, is_matrix_free):
    A, X = launch.from_mat(mat), np.random.default_rng(0).standard_normal((len(M), 2))
    assert isinstance(A, MatrixFree) == is_matrix_free
    assert np.allclose(A.to_dense(), M)
    assert np.allclose(A.layout.gather(A.adjoint_times(A.layout.own(X))), M.conj().T @ X)


def check_a_shell_needs_either_backward_product(make):
    M = random_matrix(8, COMPLEX_BUILD)
    with destroying(to_mat(spread(M, WORLD).local, WORLD)) as owned:
        for kind in (Transposing, Hermitian):
            owned.append(PETSc.Mat().createPython(owned[0].getSizes(), kind(owned[0])).setUp())
            assert_products(owned[-1], M, True)


def check_nests_with_shells_and_nests_among_their_blocks(make):
    M = random_matrix(6, COMPLEX_BUILD)
    with destroying(mat := to_mat(spread(M, WORLD).local, WORLD)) as owned:
        owned.append(shell := PETSc.Mat().createPython(mat.getSizes(), Transposing(mat)).setUp())
        # Each rank holds its rows of the first block, and then those of the second.
        halves = np.split(np.arange(12).reshape(2, 6), mat.getOwnershipRanges()[1:-1], axis=1)
        order = np.concatenate([part.ravel() for part in halves])
        whole = np.kron([[1, 1], [0, 1]], M)[np.ix_(order, order)]
        for corner in (mat, shell):
            owned.append(PETSc.Mat().createNest([[mat, corner], [None, mat]]))
            owned.append(PETSc.Mat().createNest([[owned[-1]]]))
            for nest in owned[-2:] * 2:
                assert_products(nest, whole, corner is shell)


def check_an_error_inside_gmres_comes_out_as_itself(make):
    layout, error = Layout.even(40, WORLD), SolverError("the product fails")
    b = layout.own(np.arange(1.0, 41))

    def fail(x):
        raise error

    for K, M in ((fail, np.copy), (lambda x: b * x, fail)):
        with pytest.raises(SolverError) as caught:
            make().gmres(layout, K, M, b, 1e-8, 10)
        assert caught.value is error


def check_a_mat_on_some_of_the_ranks(make):
    seen = set()
    for _ in range(3):
        part = MPI.COMM_WORLD.Split(WORLD.rank % 2)
        with destroying(PETSc.Mat().createAIJ((6, 6), nnz=1, comm=part)) as (mat,):
            for row in range(*mat.getOwnershipRange()):
                mat.setValue(row, row, 1.0)
            mat.assemble()
            comm = launch.from_mat(mat).layout.comm
        assert comm.size == part.size
        part.Free()
        seen.add(comm)
    assert len(seen) == 1
    solve_something(PetscBackend(Options(), comm))


def check_the_backend_on_each_rank_alone(make):
    solve_something(PetscBackend(Options(), SERIAL))


def check_options_reach_the_solver_by_either_name(make):
    hopeless = {"ksp_type": "richardson", "pc_type": "none", "ksp_max_it": 1}
    for prefix in ("st_", "sparsestab_st_"):
        given = {prefix + name: value for name, value in hopeless.items()}
        with petsc_options(**given), pytest.raises(SolverError, match="richardson"):
            solve_something()
    with petsc_options(st_ksp_type="nonsense", sparsestab_st_ksp_type="gmres"):
        solve_something()
    with petsc_options(st_ksp_type="nonsense"), pytest.raises(InputError, match="nonsense"):
        solve_something()


def check_other_lus_work_or_are_refused(make):
    with petsc_options(st_pc_type="redundant"):
        solve_something()
        backend_checks.check_a_shift_on_an_eigenvalue_is_moved(make)
    for package in ("petsc", "superlu_dist", "superlu", "no_such_lu"):
        with petsc_options(st_pc_factor_mat_solver_type=package):
            try:
                solve_something()
            except InputError as error:
                assert package in str(error).lower()
                assert (package, WORLD.size) != ("petsc", 1)


def check_the_fill_estimate_does_not_depend_on_the_ranks(make):
    cube, plane = multigrid_checks.laplacian(20, 3), multigrid_checks.laplacian(70)
    order = np.random.default_rng(0).permutation(plane.shape[0])
    for M in (
        cube,
        sp.triu(plane),
        plane[order][:, order],
        sp.block_diag([plane, sp.identity(3000), cube]),
        sp.identity(5000),
    ):
        n, alone = M.shape[0], estimate_fill(spread(M, SERIAL))
        thin_slabs = (0, *(n // 2 + 300 * np.arange(WORLD.size - 1)).tolist(), n)
        for offsets in (thin_slabs, (0,) * WORLD.size + (n,)):
            assert estimate_fill(spread(M, WORLD, offsets)) == alone


def check_an_lu_that_each_rank_copies_gets_one_ranks_memory(make):
    node = available_memory() / (1 if COMPLEX_BUILD else 2)
    with petsc_options(st_pc_type="redundant"):
        assert make().memory() == pytest.approx(node / WORLD.size, rel=0.2)
    assert make().memory() == pytest.approx(node if HAS_MUMPS else node / WORLD.size, rel=0.2)


def check_mumps_short_of_memory_suggests_multigrid(make):
    if not HAS_MUMPS:
        return
    backend = make(solver="lu")
    B = operator(multigrid_checks.laplacian(15, 3), WORLD)
    with petsc_options(st_mat_mumps_icntl_23=1), pytest.raises(SolverError, match='solver="amg"'):
        backend.store.resolvent(B, 1j, 1.0)


def assert_small_residuals(resolvent):
    """For matrices too large to compare with LAPACK."""
    layout, K = resolvent.B.layout, resolvent.B.sparse.gathered().local
    K = K - resolvent.shift * sp.identity(layout.n)
    for columns, adjoint in ((1, False), (1, True), (3, False), (3, True)):
        b = np.random.default_rng(0).standard_normal((layout.n, columns))
        x = layout.gather(resolvent.solve(layout.own(b), adjoint))
        residual = np.linalg.norm((K.conj().T if adjoint else K) @ x - b)
        assert residual <= 1e-12 * resolvent.B.norm * np.linalg.norm(x)


def check_planar_matrices_are_condensed(make):
    A = gallery.brusselator(60)
    # Links that go one way only, some of them to another rank.
    A = sp.csr_array(A + 0.5 * sp.eye(A.shape[0], k=121))
    for M, shift in ((A, 0.3), (A, 0.2 + 1.9j), ((1 + 0.2j) * A, 0.5)):
        backend = make()
        resolvent = backend.store.resolvent(operator(M, backend.comm), shift, 1.0)
        assert isinstance(resolvent.factor, Condensed)
        assert_small_residuals(resolvent)
        backend.close()


def check_a_membrane_is_halved_and_then_condensed(make):
    K = -multigrid_checks.laplacian(85)
    A, _ = second_order_checks.first_order(sp.identity(85**2), 0.01 * K, K)
    backend = make()
    resolvent = backend.store.resolvent(operator(A, backend.comm), 0.1 + 0.2j, 1.0)
    assert isinstance(resolvent.factor.factor, Condensed) and backend.counts.factorisations == 1
    assert_small_residuals(resolvent)
    backend.close()


def check_a_singular_patch_is_left_to_the_lu(make):
    """A skew-symmetric matrix of odd order is singular, and so are most patches of this one."""
    line = sp.diags([-1.0, 1.0], [-1, 1], shape=(80, 80))
    backend = make()
    resolvent = backend.store.resolvent(
        operator(sp.kronsum(line, 0.37 * line), backend.comm), 0.0, 1.0
    )
    if HAS_MUMPS:
        assert resolvent.shift == 0 and not isinstance(resolvent.factor, Condensed)
        assert backend.counts.factorisations == 2
    else:  # PETSc's own LU does not pivot, so it needs another shift.
        assert resolvent.shift.real > 0
    assert_small_residuals(resolvent)
    backend.close()


def check_a_long_chain_is_factorised(make):
    """Its elimination tree, under a minimum-degree ordering, is too deep for MUMPS's stack."""
    if WORLD.size == 2:
        K = spread(multigrid_checks.laplacian(200_000, 1), WORLD).shifted(1.0)
        factor, x = make().factor(K), np.ones((K.layout.rows, 1))
        assert np.allclose(factor.solve(K @ x, False), x)
        factor.close()


def check_inertia_where_the_build_has_it(make):
    for is_complex in (False, True):
        M = random_matrix(25, is_complex)
        M = M + M.conj().T
        expected = None if COMPLEX_BUILD or not HAS_MUMPS else np.sum(la.eigvalsh(M) > -2)
        assert make().count_above(operator(M, WORLD), -2.0) == expected


OWN = {name: check for name, check in dict(globals()).items() if name.startswith("check_")}

# These send very many messages, which is slow where ranks outnumber cores, and two ranks test
# them as well as three.
TALKATIVE = (
    check_other_lus_work_or_are_refused,
    backend_checks.check_factorisations_are_reused_and_bounded,
    backend_checks.check_the_nearest_eigenvectors_on_both_sides,
    backend_checks.check_what_has_not_converged_is_not_returned,
    multigrid_checks.check_multigrid_takes_a_block_size_and_near_null_vectors,
    multigrid_checks.check_a_solve_that_stalls_is_an_error,
)

if __name__ == "__main__":
    checks = [(check, WORLD) for check in linalg_checks.CHECKS.values()]
    shared = backend_checks.CHECKS | multigrid_checks.CHECKS | second_order_checks.CHECKS
    checks += [(check, make) for check in (OWN | shared).values()]
    if WORLD.size > 2:
        checks = [(check, argument) for check, argument in checks if check not in TALKATIVE]
    with aborting_on_failure(WORLD):
        for check, argument in checks:
            check(argument)
    if WORLD.rank == 0:
        print(f"{len(checks)} checks passed")
