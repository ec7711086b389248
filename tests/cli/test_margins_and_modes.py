"""The subcommands margins and modes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from command_support import MODULE, answer, assert_refused, command
from mpi_support import mpirun

from sparsestab import write_matrix

A = np.array([[0.5, 2, 0.1], [-3, 0.2, 1], [0.2, 1, -3]])
NAMES = ["=1+1", "hare", "grass"]
SHEAR = np.array([[-1.0, 40], [0, -2]])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(A, NAMES, NAMES).to_csv("a.csv")
    write_matrix("shear.mtx", SHEAR)


def worst_mode():
    values, left, right = scipy.linalg.eig(A, left=True)
    k = max(range(3), key=lambda k: (values[k].real, values[k].imag))
    shares = abs(left[:, k] * right[:, k])
    gradient = np.outer(left[:, k].conj(), right[:, k]) / np.vdot(left[:, k], right[:, k])
    return values[k], shares / shares.sum(), gradient.real


def test_margins_agree_with_dense_references():
    found = answer(command("margins", "shear.mtx", "--json", "--plot", "growth.png"))
    growth = max(np.linalg.norm(scipy.linalg.expm(t * SHEAR), 2) for t in np.linspace(0, 2, 201))
    assert found["stability_radius"] == pytest.approx(scipy.linalg.svdvals(SHEAR)[-1], rel=1e-3)
    assert found["growth"] == pytest.approx(growth, rel=1e-2) and Path("growth.png").exists()
    assert f"{found['growth']:.4g}-fold at the time" in command("margins", "shear.mtx").stdout


def test_margins_of_an_unstable_member():
    family = "margins", "{}", "--members", "shear.mtx", "a.csv"
    found = answer(command(*family, "--json"), 1)
    assert (found["stability_radius"], found["growth"]) == (0, None)
    assert found["members"]["shear.mtx"]["stability_radius"] > 0
    assert "a.csv      radius 0; growth unbounded" in command(*family).stdout


def test_the_table_of_modes_has_their_main_states():
    value, shares, gradient = worst_mode()
    done = command("modes", "a.csv", "--count", "2", "--structure", "pattern")
    first, second = (line for line in done.stdout.splitlines() if line[:1].isdigit())
    assert done.returncode == 1 and first.startswith("1* ") and second.startswith("2  ")
    assert f"{value.real:.6g} ± {value.imag:.6g}i" in first
    assert f"{NAMES[shares.argmax()]} ({shares.max():.0%})" in first and "grass (9" in second
    i, j = np.unravel_index(abs(gradient).argmax(), A.shape)
    assert f"sensitive to {NAMES[i]} ← {NAMES[j]} ({gradient[i, j]:.4g})" in done.stdout
    assert "--count N lists" in command("modes", "shear.mtx").stdout


def test_the_sensitivity_to_a_parameter():
    write_matrix("d.mtx", np.diag([1.0, 0, 0]))
    (mode,) = answer(command("modes", "a.csv", "--parameters", "d.mtx", "--json"), 1)["modes"]
    assert mode["sensitivities"] == [
        {"name": "d.mtx", "value": pytest.approx(worst_mode()[2][0, 0])}
    ]


@pytest.mark.parametrize("name, load", [("v.npz", np.load), ("v.mat", scipy.io.loadmat)])
def test_the_written_vectors_are_eigenvectors(name, load):
    assert command("modes", "a.csv", "--count", "2", "--write-vectors", name).returncode == 1
    saved = dict(load(name))
    values, right, left = saved["eigenvalues"].ravel(), saved["right"], saved["left"]
    assert right.shape == (3, 2) and A @ right == pytest.approx(right * values)
    assert A.T @ left == pytest.approx(left * values.conj())
    assert saved["participation"][:, 0] == pytest.approx(worst_mode()[1])


def test_a_table_of_vectors_keeps_its_labels_as_text():
    command("modes", "a.csv", "--write-vectors", "v.csv")
    table = pd.read_csv("v.csv", index_col=0)
    assert list(table.index) == ["'=1+1", "hare", "grass"]
    right = (table["Re right 1"] + 1j * table["Im right 1"]).to_numpy()
    assert A @ right == pytest.approx(worst_mode()[0] * right)
    for name in ("none.csv", "none.mat"):
        assert command("modes", "shear.mtx", "--write-vectors", name).returncode == 0


def test_the_names_in_a_table_of_parameters_stay_text():
    write_matrix("=1+1.mtx", np.eye(3))
    command("stabilize", "a.csv", "--parameters", "=1+1.mtx", "--write-parameters", "p.csv")
    assert Path("p.csv").read_text().startswith('"\'=1+1.mtx",-0.')


def test_pictures_on_coordinates():
    points = [(x, y) for x in range(3) for y in range(3)]
    pd.DataFrame(points, columns=["x", "y"]).to_csv("nodes.csv", index=False)
    flags = "gallery:brusselator:3", "--coordinates", "nodes.csv"
    assert command("modes", *flags, "--plot", "mode.svg", "--mode", "2").returncode == 1
    assert "Participation in λ = -" in Path("mode.svg").read_text()
    command("stabilize", flags[0], "--structure", "diagonal", "--out", "run")
    assert command("plot", "run", "change.svg", *flags[1:]).returncode == 0
    assert command("plot", "run", "growth.svg", "--kind", "growth").returncode == 0
    assert_refused(command("plot", "run", "price.svg", "--kind", "price"), "a study's table")


@pytest.mark.parametrize(
    "line, cause",
    [
        ("modes a.csv --count 0", "positive integer"),
        ("modes a.csv --coordinates a.csv", "need --plot"),
        ("modes a.csv --variable A{}", "needs --members"),
        ("modes a.csv --plot a.png --mode 0", "counts from 1"),
        ("modes a.csv --plot a.png --mode 9", "no mode 9"),
        ("modes a.csv --plot a.png --coordinates shear.mtx", "coordinates"),
        ("modes a.csv --structure unstructured", "sparse structure"),
        ("modes a.csv --write-vectors v.mtx", ".mat, .npz or .csv"),
        ("modes a.csv --write-vectors a.csv --overwrite", "also an input"),
        ("margins a.csv --plot a.doc", "extension"),
        ("margins a.csv --stability-radius 1", "unknown argument"),
    ],
)
def test_refusals(line, cause):
    assert_refused(command(*line.split()), cause)


@pytest.mark.petsc
def test_under_mpirun_above_the_dense_limit():
    write_matrix("big.mtx", sp.block_diag([sp.csr_array(A), sp.csr_array(-5 * np.eye(2100))]))
    flags = "--structure", "diagonal", "--write-vectors", "v.npz", "--json"
    (mode,) = answer(mpirun(2, "real", *MODULE, "modes", "big.mtx", *flags), 1)["modes"]
    value, shares, gradient = worst_mode()
    assert complex(*mode["eigenvalue"]) == pytest.approx(value)
    assert mode["sensitivities"][0]["value"] == pytest.approx(gradient.diagonal().max())
    assert np.load("v.npz")["participation"][:3, 0] == pytest.approx(shares)
    flags = "margins", "big.mtx", "--shift", "-1", "--json"
    radius = answer(mpirun(2, "real", *MODULE, *flags))["stability_radius"]
    points = 1 + 1j * np.linspace(0, 4, 401)
    least = min(scipy.linalg.svdvals(A - z * np.eye(3))[-1] for z in points)
    assert radius == pytest.approx(least, rel=0.02)
