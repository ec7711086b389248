"""Modes against dense LAPACK, and their sensitivities against finite differences."""

import os
from pathlib import Path

import numpy as np
import pencils
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp
from margin_support import dense, oscillator, padded

from sparsestab import Feedback, InputError, Parameters, SecondOrder, check, gallery, modes

LARGE = 2100
RNG = np.random.default_rng(0)
BAND = sp.csr_array(np.triu(np.tril(RNG.standard_normal((7, 7)), 2), -2))


def assert_is_mode(mode, A, E=None):
    E, x, y = sp.identity(A.shape[0]) if E is None else E, mode.left, mode.right
    K, size = A - mode.eigenvalue * E, abs(A).sum(axis=1).max()
    assert la.norm(K @ y) < 1e-8 * size and la.norm(x.conj() @ K) < 1e-8 * size * la.norm(x)
    assert (la.norm(y), np.vdot(x, E @ y)) == pytest.approx((1, 1))


def participations(A, E=None):
    """Of the eigenvalues in the upper half-plane, the rightmost first."""
    with np.errstate(all="ignore"):
        values, X, Y = la.eig(dense(A), None if E is None else dense(E), left=True)
    kept = np.flatnonzero((abs(values) < 1e6) & (values.imag >= 0))
    kept = kept[np.argsort(-values[kept].real)]
    shares = abs(X.conj() * (Y if E is None else E @ Y))[:, kept]
    return values[kept], (shares / shares.sum(axis=0)).T


def brusselator_values(m):
    """In the upper half-plane, the rightmost first."""
    line = -4 * (m + 1) ** 2 * np.sin(np.pi * np.arange(1, m + 1) / (2 * m + 2)) ** 2
    diffusion = np.add.outer(line, line).reshape(-1, 1, 1) * np.diag([0.004, 0.008])
    values = np.linalg.eigvals(np.array([[4.45, 4], [-5.45, -4]]) + diffusion).ravel()
    return values[values.imag >= 0][np.argsort(-values[values.imag >= 0].real)]


@pytest.mark.parametrize("backend", ["dense", "scipy"])
def test_the_participation_factors_of_a_grid(backend):
    if not (folder := os.environ.get("SPARSESTAB_TEST_MATRICES")):
        pytest.skip("SPARSESTAB_TEST_MATRICES names no folder")
    A = scipy.io.loadmat(Path(folder) / "families/grid_16_machines.mat")["A"]
    found, (values, shares) = modes(A, backend=backend), participations(A)
    assert len(found) == np.sum(values.real > -1e-3)
    for mode, value, expected in zip(found, values, shares, strict=False):
        if mode.multiplicity == 1:
            assert mode.eigenvalue == pytest.approx(value, abs=1e-6)
            assert abs(mode.participation - expected).max() < 1e-6
    assert sum(mode.multiplicity == 1 for mode in found) >= len(found) - 2
    assert [index for index, _ in found[0].main_states(2)] == [81, 80]


@pytest.mark.parametrize("m", [4, 9])
@pytest.mark.parametrize("kind", ["graded", "algebraic", "flow"])
def test_with_a_mass_matrix(kind, m):
    A, E = getattr(pencils, kind)(m)
    A, E = 3e5 * A, 700 * E
    (mode,), (values, shares) = modes(A, mass=E, count=1)[:1], participations(A, E)
    assert mode.eigenvalue == pytest.approx(values[0])
    assert abs(mode.participation - shares[0]).max() < 1e-6
    assert_is_mode(mode, A, E)


@pytest.mark.parametrize(("m", "shift"), [(7, 0), (33, 0), (33, 5)])
def test_the_least_stable_come_with_their_copies(m, shift):
    A = gallery.brusselator(m) - shift * sp.identity(2 * m * m)
    found, expected = modes(A, count=6), brusselator_values(m)[:6] - shift
    assert [mode.eigenvalue for mode in found] == pytest.approx(expected)
    copies = abs(expected[:, None] + shift - brusselator_values(m)) < 1e-9
    assert [mode.multiplicity for mode in found] == list(copies.sum(axis=1))
    assert [mode.stable for mode in found] == list(expected.real <= -1e-3)
    assert "2-fold" in found[1].message and not found[0].message
    assert abs(np.vdot(found[1].left, found[2].right)) < 1e-6
    for mode in found:
        assert_is_mode(mode, A)
    # Neither copy has the square's symmetry, but the two together do.
    shares = found[1].participation.reshape(m, m, 2)
    assert np.allclose(shares, shares.transpose(1, 0, 2), atol=1e-9)


def test_none_is_missed_far_from_the_others():
    pairs = (0.01, 1), (0.02, 900), (0.03, 2), (0.04, 70), (0.05, 1.5)
    found = modes(padded(la.block_diag(*(oscillator(*pair) for pair in pairs)), LARGE), count=4)
    assert [mode.frequency for mode in found] == pytest.approx([1, 900, 2, 70])
    assert found[2].damping == pytest.approx(0.03 / np.hypot(0.03, 2))


def test_the_disc_has_angles_and_the_damping_of_the_logarithm():
    block = la.block_diag(la.expm(oscillator(0.1, 2)), -1.2, 0.5)
    first, second, third = modes(padded(block, LARGE, disc=True), region="disc", count=3)
    assert (first.eigenvalue, first.frequency, third.eigenvalue) == pytest.approx(
        (-1.2, np.pi, 0.5)
    )
    assert (second.frequency, second.damping) == pytest.approx((2, 0.1 / np.hypot(0.1, 2)))
    assert first.right.dtype == float


def test_a_count_beyond_the_spectrum_gives_all_of_it():
    assert [mode.eigenvalue for mode in modes(np.diag([-2.0, 1, -1]), count=9)] == [1, -1, -2]
    assert not modes(-np.eye(3))


@pytest.mark.parametrize("n", [4, LARGE])
@pytest.mark.parametrize("split", [0, 1e-10])
def test_a_nearly_defective_eigenvalue_has_its_clusters_figures(split, n):
    Q = la.block_diag(la.qr(np.arange(9.0).reshape(3, 3) ** 2)[0], 1)
    block = Q @ np.array([[1, 1, 0, 0], [split, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, -2.0]]) @ Q.T
    mode = modes(block if n == 4 else padded(block, n))[0]
    projector = Q[:, :2] @ Q[:, :2].T
    assert mode.multiplicity == 2 and "defective" in mode.message
    assert np.sort(mode.participation)[-4:] == pytest.approx(np.sort(projector.diagonal() / 2))
    assert mode.condition == pytest.approx(1)
    if n == 4:
        assert np.allclose(mode.sensitivity("unstructured"), projector / 2)


def test_a_second_order_model_has_vectors_of_its_own_order():
    rng = np.random.default_rng(1)
    M, C, K = np.diag([1e3, 2e3, 5e2]), 50 * rng.standard_normal((3, 3)), 1e6 * np.diag([1.0, 3, 7])
    mode = modes(SecondOrder(M, C, K, change="CK"), count=1, labels=["a", "b", "c"])[0]
    z, x, y = mode.eigenvalue, mode.left, mode.right
    assert la.norm((z * z * M + z * C + K) @ y) < 1e-6 > la.norm(x.conj() @ (z * z * M + z * C + K))
    assert np.vdot(x, (2 * z * M + C) @ y) == pytest.approx(1)
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [-K, -C]])
    shares = participations(A, la.block_diag(np.eye(3), M))[1][0].reshape(2, 3).sum(axis=0)
    assert mode.participation == pytest.approx(shares)
    assert mode.main_states(1)[0][0] == "abc"[shares.argmax()]
    found = mode.sensitivity("unstructured")
    assert np.allclose(found["C"], -(z * np.outer(x.conj(), y)).real, atol=0)
    assert np.allclose(found["K"], -np.outer(x.conj(), y).real, atol=0)


B, C = RNG.standard_normal((7, 2)), RNG.standard_normal((3, 7))
TERMS = [sp.random(7, 7, 0.4, random_state=k) for k in range(3)]
# Each structure, with the map from its unknowns to Δ if they are not Δ itself.
STRUCTURES = {
    **{name: (name, None) for name in ("unstructured", "pattern", "diagonal", "toeplitz")},
    **{name: (name, None) for name in ("symmetric", "symmetric-pattern", "pattern+diagonal")},
    "mask": (TERMS[0], None),
    "projection": (np.triu, None),
    "feedback": (Feedback(B, C), lambda K: B @ K @ C),
    "parameters": (
        Parameters(TERMS),
        lambda p: sum(x * dense(P) for x, P in zip(p, TERMS, strict=True)),
    ),
}
REGIONS = {
    "half-plane": ({}, lambda z: z.real),
    "disc": ({"region": "disc"}, abs),
    "damping": (
        {"damping": 0.6},
        lambda z: np.maximum(z.real + 1e-3, 0.8 * z.real + 0.6 * abs(z.imag)),
    ),
}


@pytest.mark.parametrize("change", ["C", "K", "CK"])
def test_the_sensitivity_to_the_gains_of_a_second_order_model(change):
    matrices = {"C": dense(BAND) / 5, "K": np.diag(np.arange(1.0, 8))}
    model = SecondOrder(np.eye(7), **matrices, change=change)
    G = modes(model, count=1)[0].sensitivity(Feedback(B, C))

    def abscissa(gain):
        parts = dict(zip(change, np.hsplit(gain, len(change)), strict=True))
        D, K = (matrices[name] + B @ parts.get(name, np.zeros((2, 3))) @ C for name in "CK")
        return la.eigvals(np.block([[np.zeros((7, 7)), np.eye(7)], [-K, -D]])).real.max()

    steps = 1e-6 * np.eye(G.size).reshape(-1, *G.shape)
    slopes = [(abscissa(step) - abscissa(-step)) / 2e-6 for step in steps]
    assert G.ravel() == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize(
    ("region", "phase", "has_mass"),
    [("half-plane", 1, False), ("disc", 1, True), ("damping", 1, False), ("disc", 1 + 1j, True)],
)
def test_the_sensitivity_is_the_gradient(name, region, phase, has_mass):
    (structure, change), (options, instability) = STRUCTURES[name], REGIONS[region]
    A, E = 40 * phase * BAND, np.diag(np.arange(3.0, 10)) if has_mass else None
    G = dense(modes(A, mass=E, count=1, **options)[0].sensitivity(structure))
    step = 1e-5 * G / la.norm(G)
    Delta = step if change is None else change(step)
    up, down = (instability(la.eigvals(dense(A) + x * Delta, E)).max() for x in (1, -1))
    # Along the gradient, and along no other direction of the structure, the slope is its norm.
    assert (up - down) / 2e-5 == pytest.approx(la.norm(G), rel=1e-5)


@pytest.mark.parametrize("n", [3, LARGE])
def test_check_names_the_main_states(n):
    A = la.block_diag(-1, [[0.5, 0.1], [0.1, -3]])
    A = A if n == 3 else padded(A, n)
    row = int(np.flatnonzero(A.diagonal() == 0.5)[0])
    assert check(A).main_states[0] == (f"row {row}", pytest.approx(0.9992, abs=1e-4))


def test_main_states_needs_a_count():
    with pytest.raises(InputError, match="positive integer"):
        modes(np.eye(2))[0].main_states(0)
