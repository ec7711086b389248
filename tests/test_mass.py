"""Models with a mass matrix, judged by the QZ algorithm."""

import numpy as np
import pencils
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from answer_support import dense, excess
from pencils import KINDS, finite_eigenvalues
from scipy.sparse.linalg import aslinearoperator, eigs

from sparsestab import InputError, check, gallery, stabilize
from sparsestab.linalg.layout import Layout
from sparsestab.linalg.rowmatrix import RowMatrix
from sparsestab.problem.mass import Mass
from sparsestab.problem.pencil import Pencil

every_kind = pytest.mark.parametrize("kind", KINDS)


def assert_found(report, values, **options):
    outside = np.array([z for z in values if excess(np.array([z]), **options) > 0])
    assert report.stable is (not len(outside)) and report.complete, report.message
    assert len(report.eigenvalues) == len(outside)
    assert all(abs(report.eigenvalues - z).min() <= 1e-7 * abs(z) for z in outside)


def assert_repaired(A, E, result, **options):
    B, E = dense(result.to_matrix()), dense(E)
    assert result.stable and result.converged, result.message
    before, after = (excess(finite_eigenvalues(M, E), **options) for M in (A, B))
    assert -0.1 * before < after <= 0
    change = B - dense(A)
    assert result.distance == pytest.approx(np.linalg.norm(change))
    assert not change[~E.any(axis=1)].any() and not change[:, ~E.any(axis=0)].any()


@every_kind
@pytest.mark.parametrize("backend", ["dense", "scipy"])
def test_check(kind, backend):
    A, E = kind(10)
    values = finite_eigenvalues(A, E)
    report = check(A, mass=E, backend=backend)
    assert len(report.eigenvalues) and report.abscissa == pytest.approx(values.real.max())
    assert_found(report, values)
    assert_found(report := check(A - 3 * E, mass=E, backend=backend), values - 3)
    assert report.abscissa == pytest.approx(values.real.max() - 3) and report.horizon == np.inf


@pytest.mark.parametrize("decades", [0, 12])
@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("index", [0, 1, 2])
def test_random_pencils_near_the_margin(index, mixed, decades):
    rng = np.random.default_rng([index, mixed, decades])
    for k in (4, 4, 12, 12, 40):
        A, E, values = pencils.weierstrass(rng, k, index, mixed, decades)
        report = check(A, mass=E, backend="scipy")
        assert report.stable is bool(values.real.max() <= -1e-3)
        assert len(report.eigenvalues) == np.sum(values.real > -1e-3)
        assert report.abscissa == pytest.approx(values.real.max(), abs=1e-6)


@every_kind
def test_a_large_model_needs_no_horizon(kind):
    A, E = kind(33)
    report = check(A, mass=E)
    lu = sp.linalg.splu(sp.csc_matrix(A - (1 + 2j) * E))
    inverse = sp.linalg.LinearOperator(A.shape, lambda x: lu.solve(E @ x), dtype=complex)
    nearest = 1 + 2j + 1 / eigs(inverse, 1)[0][0]
    assert report.stable is False and abs(report.eigenvalues - nearest).min() < 1e-8
    assert report.horizon == np.inf and "were sought" not in report.message


@pytest.mark.parametrize("kind", [pencils.definite, pencils.negative, pencils.graded, pencils.flow])
def test_the_field_of_values_holds_the_spectrum(kind):
    A, E = (RowMatrix(Layout.even(M.shape[0]), sp.csr_array(M)) for M in kind(6))
    enclosure = Pencil.of(A.widened(), Mass.of(E)).enclosure
    values, (left, right, bottom, top) = finite_eigenvalues(A.local, E.local), enclosure.rectangle
    assert enclosure.horizon == np.inf and right < 100 and top < 100
    assert left < values.real.min() and values.real.max() < right
    assert bottom < values.imag.min() and values.imag.max() < top


@pytest.mark.parametrize(
    "kind, structure",
    [(kind, "unstructured") for kind in KINDS]
    + [(kind, "pattern") for kind in KINDS if kind is not pencils.graded],
)
def test_repairs(kind, structure):
    A, E = kind(10)
    assert_repaired(A, E, stabilize(A, mass=E, structure=structure))


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pencils.graded, pencils.lopsided, pencils.floating])
def test_repairs_of_small_models(kind):
    A, E = kind(2)
    assert_repaired(A + 0.3 * E, E, stabilize(A + 0.3 * E, mass=E))


@pytest.mark.parametrize("kind", [pencils.definite, pencils.flow])
@pytest.mark.parametrize(
    "options",
    [
        {"structure": "symmetric"},
        {"structure": "diagonal"},
        {"structure": "pattern", "method": "ode"},
        {"method": "ode"},
        {"damping": 0.1},
        {"max_condition": 20},
        {"solver": "krylov"},
    ],
    ids=str,
)
def test_other_ways(kind, options):
    A, E = kind(8)
    assert_repaired(A, E, stabilize(A, mass=E, **options), damping=options.get("damping"))


@pytest.mark.parametrize("kind", [pencils.definite, pencils.algebraic, pencils.flow])
def test_an_explicit_step_in_the_disc(kind):
    A, E = kind(9)
    A, options = 1.001 * E + 0.01 * A, {"region": "disc", "delta": 1e-5}
    assert_found(check(A, mass=E, **options), finite_eigenvalues(A, E), **options)
    assert_repaired(A, E, stabilize(A, mass=E, structure="pattern", **options), **options)


def test_multigrid_and_an_operator_find_what_the_lu_finds():
    A, E = pencils.definite(36)
    assert_found(check(A, mass=E, solver="amg", block_size=2), check(A, mass=E).computed)
    A, E = pencils.definite(9)
    assert_found(check(aslinearoperator(A), mass=E), finite_eigenvalues(A, E))


@pytest.mark.parametrize("m", [4, 12])
def test_penalties_beside_a_mass(m):
    A, E = pencils.definite(m)
    fixed = np.arange(A.shape[0]) < 2 * m
    A = A + 0.2 * E - sp.diags(1e30 * fixed)
    values = finite_eigenvalues(*(dense(M)[~fixed][:, ~fixed] for M in (A, E)))
    assert_found(check(A, mass=E), values)
    B = dense(stabilize(A, mass=E).to_matrix())[~fixed][:, ~fixed]
    assert -0.05 < excess(finite_eigenvalues(B, E[~fixed][:, ~fixed])) <= 0


@pytest.mark.parametrize("structure", ["unstructured", "pattern"])
def test_units(structure):
    A, E = pencils.definite(9)
    base = stabilize(A, mass=E, structure=structure)
    for factor, tolerance in ((2.0**-70, 0), (3e8, 2e-3)):
        other = stabilize(factor * A, mass=factor * E, structure=structure)
        assert other.distance / factor == pytest.approx(base.distance, rel=tolerance, abs=0)
        assert other.before.abscissa == pytest.approx(base.before.abscissa)
    A, identity = gallery.brusselator(9), sp.identity(162)
    plain = stabilize(A, structure=structure)
    same = stabilize(A, mass=identity, structure=structure)
    assert (same.distance, same.lower_bound) == (plain.distance, plain.lower_bound)
    other = stabilize(3 * A, mass=3 * identity, structure=structure)
    assert other.distance == pytest.approx(3 * plain.distance, rel=1e-6)


def test_the_exact_answer_of_a_scalar_model_with_a_constraint():
    """2x′ = 3x + y and 0 = x − y give λ = 2."""
    result = stabilize([[3, 1], [1, -1]], mass=[[2, 0], [0, 0]], delta=0.1)
    assert result.before.computed == pytest.approx([2])
    assert result.perturbation() == pytest.approx(np.diag([-4.2, 0]), rel=1e-4)


def constrained_masses(count):
    """A chain of masses with the first held in place: index 3."""
    K, identity = sp.diags([1, -2, 1], [-1, 0, 1], (count, count), dtype=float), sp.identity(count)
    G = sp.eye(1, count)
    A = sp.bmat([[None, identity, None], [K, -identity, G.T], [G, None, None]])
    return A, sp.diags(np.append(np.ones(2 * count), 0))


@pytest.mark.parametrize("m", [3, 12, 35])
def test_irregular_pencils_are_refused(m):
    A, E = constrained_masses(m * m)
    with pytest.raises(InputError, match="index above 2"):
        check(A, mass=E)
    A, E = map(sp.csr_array, pencils.flow(m))
    again = np.append(np.arange(A.shape[0]), A.shape[0] - 1)
    with pytest.raises(InputError, match="singular for every λ"):
        stabilize((A - 50 * E)[again][:, again], mass=E[again][:, again])


@pytest.mark.parametrize(
    "mass, cause",
    [
        (np.eye(3), r"mass matrix has shape \(3, 3\)"),
        (np.ones(2), "mass matrix has shape"),
        (np.zeros((2, 2)), "is zero"),
        ([[1, 0], [0, np.nan]], "mass matrix must be finite"),
        ("E.mtx", "read_matrix"),
        (aslinearoperator(np.eye(2)), "must have entries"),
    ],
)
def test_bad_mass_matrices(mass, cause):
    with pytest.raises(InputError, match=cause):
        check(np.eye(2), mass=mass)


def public(matrices, name):
    variables = scipy.io.loadmat(matrices / "pencils" / f"{name}.mat")
    return variables["A"], variables["E" if "E" in variables else "M"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, count, rightmost",
    [
        ("bfw398", 2, 2948.321),
        ("hf2d5_mass", 1, 0.224118),
        ("nse_re300", 2, 0.144569 + 4.389687j),
        ("cylinder_re90", 2, 0.014740 + 11.2287j),
        ("bips98_606", 1, 0.00294466),
        ("ww_vref_6405", 2, -2.55457e-5),
    ],
)
def test_public_models(matrices, name, count, rightmost):
    A, E = public(matrices, name)
    report = check(A, mass=E)
    assert report.complete and len(report.eigenvalues) == count and report.horizon == np.inf
    assert report.eigenvalues[0] == pytest.approx(rightmost, rel=3e-6)


@pytest.mark.slow
def test_the_repair_of_a_power_grid_holds_for_its_schur_complement(matrices):
    A, E = public(matrices, "bips98_606")
    result, free = stabilize(A, mass=E), E.diagonal() != 0
    assert result.stable and result.distance <= 4.5e-7
    A = sp.csr_array(A)
    through = sp.linalg.splu(sp.csc_matrix(A[~free][:, ~free])).solve(dense(A[~free][:, free]))
    change = result.U[free] @ result.S @ result.V[free].T
    assert excess(la.eigvals(dense(A[free][:, free]) - A[free][:, ~free] @ through + change)) <= 0
