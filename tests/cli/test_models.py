"""Regions and mass matrices through the command, studies and folders."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pencils
import pytest
import scipy.io
import scipy.linalg as la
from command_support import MODULE, answer, assert_refused, command
from mpi_support import mpirun

from sparsestab import (
    InputWarning,
    check,
    gallery,
    load_result,
    read_matrix,
    stabilize,
    study,
    write_matrix,
)

# Stable in continuous time, and of radius 1.5.
SAMPLED = np.array([[-1.5, 1], [0, -0.2]])
# Its eigenvalues are −0.1 ± i.
SWING = np.array([[-0.1, 1], [-1, -0.1]])
# J is stable, but the pencil is not.
J, MASS = np.array([[-1.0, 0.5], [0.25, -2]]), np.array([[1.0, 3], [2, 1]])
RIGHTMOST = la.eigvals(J, MASS).real.max()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("sampled.mat", {"A": SAMPLED, "Ts": 0.1})
    scipy.io.savemat("swing.mat", {"A": SWING})
    scipy.io.savemat("model.mat", {"A": J, "M": MASS})
    write_matrix("E.mtx", MASS)


def test_a_sample_time_selects_the_disc_unless_a_region_is_given():
    found = answer(command("check", "sampled.mat", "--json"), 1)
    assert (found["options"]["region"], found["sample_time"]) == ("disc", "Ts = 0.1")
    assert found["radius"] == pytest.approx(1.5) and found["horizon"] is None
    assert "1 unstable eigenvalue, radius 1.5\n" in command("check", "sampled.mat").stdout
    done = command("check", "sampled.mat", "--region", "half-plane")
    assert done.returncode == 0 and "Re λ ≤ -0.001, although" in done.stdout
    assert_refused(command("check", "sampled.mat", "--damping", 0.1), "--region half-plane")
    with pytest.warns(InputWarning, match="take the disc"):
        A = read_matrix("sampled.mat")
    assert check(A).stable is False and check(A, region="half-plane").stable


def test_the_summary_and_the_folder_speak_of_the_damping_ratio():
    done = command("stabilize", "swing.mat", "--damping", 0.3, "--out", "run")
    assert "−Re λ/|λ| ≥ 0.3" in done.stdout and "damping ratio 0.0995" in done.stdout
    assert "damping ratio 0.0995" in done.stderr
    result = load_result("run")
    values = np.linalg.eigvals(result.to_matrix())
    assert result.after.damping == pytest.approx(min(-values.real / abs(values)))
    assert result.after.horizon == np.inf and "damping=0.3" in repr(result)
    found = answer(command("stabilize", "swing.mat", "--damping", 0.3, "--json"))
    assert found["damping_before"] < 0.1 and 0.3 <= found["damping"] < 0.301


@pytest.mark.parametrize("flags", [("--region", "disc"), ("--damping", 0.2)])
def test_a_checkpoint_belongs_to_its_region(flags):
    words = "stabilize", "gallery:grcar:3", "--out", "run", "--resume", "--json"
    command(*words, *flags, "--max-iterations", 2)
    earlier = load_result("run")
    assert_refused(command(*words), f"{flags[0][2:]} was {flags[1]!r}")
    assert answer(command(*words, *flags))["finished"]
    assert load_result("run").history[:2] == earlier.history[:2]


def test_a_study_tells_regions_apart():
    (implied,) = study.run({"matrices": "sampled.mat"}, "rows.csv")
    plane, disc = study.run(
        {"matrices": "sampled.mat", "region": ["half-plane", "disc"]}, "rows.csv"
    )
    assert plane["distance"] == 0 < implied["distance"] == disc["distance"]
    low, high = study.run({"matrices": "swing.mat", "damping": [0.05, 0.3]}, "rows.csv")
    assert low["distance"] == 0 < high["distance"] and high["options"] == "damping=0.3"
    assert len(study.read("rows.csv")) == 5


@pytest.mark.parametrize("name", ["M", "E.mtx", "model.mat:M", "model.mat"])
def test_the_mass_matrix_is_a_variable_or_a_file(name):
    write_matrix("A.mtx", J)
    source = "A.mtx" if "." in name else "model.mat"
    done = command("check", source, "--mass", name, "--shift", 2, "--json")
    assert answer(done, 1)["abscissa"] == pytest.approx(RIGHTMOST + 2) and not done.stderr
    assert f"mass       {name}\n" in command("check", source, "--mass", name).stdout


def test_a_mass_matrix_that_is_left_out_or_wrong():
    done = command("check", "model.mat")
    assert done.returncode == 0 and "pass --mass M" in done.stderr
    assert_refused(command("check", "model.mat", "--mass", "A"), "the matrix itself")
    assert_refused(command("check", "model.mat", "--mass", "N"), "no file N")
    assert_refused(command("check", "gallery:grcar", "--mass", "E.mtx"), "has shape (2, 2)")
    words = "--mass", "E.mtx", "--write-matrix", "E.mtx", "--overwrite"
    assert_refused(command("stabilize", "model.mat", *words), "also an input")


def test_a_search_without_a_bound_says_how_far_it_looked():
    A, E = pencils.hidden(33)
    scipy.io.savemat("flow.mat", {"A": A, "E": E})
    done = command("stabilize", "flow.mat", "--mass", "E", "--shift", -1, "--out", "run")
    horizon = load_result("run").after.horizon
    assert f"horizon    only eigenvalues with |λ| ≤ {horizon:.3g} were sought" in done.stdout
    assert horizon < np.inf


def test_a_mass_matrix_follows_the_labels():
    names = ["hare", "fox"]
    A, E = pd.DataFrame(J, names, names), pd.DataFrame(MASS + np.diag([0, 1]), names, names)
    expected = pytest.approx(la.eigvals(A, E).real.max())
    E = E.loc[names[::-1], names[::-1]]
    A.to_csv("A.csv"), E.to_csv("E.csv")
    assert check(A, mass=E).abscissa == expected
    assert stabilize(J, mass=E, labels=iter(names), max_iterations=1).before.abscissa == expected
    assert answer(command("check", "A.csv", "--mass", "E.csv", "--json"), 1)["abscissa"] == expected


def test_a_descriptor_model_brings_its_mass_matrix():
    model = SimpleNamespace(A=J, B=None, C=None, D=None, E=MASS)
    assert check(model).abscissa == pytest.approx(RIGHTMOST)
    assert check(model, mass=np.eye(2)).stable


def test_a_folder_belongs_to_its_mass_matrix():
    words = "stabilize", "model.mat", "--out", "run", "--resume", "--batch", "--mass"
    write_matrix("other.mtx", 2 * MASS)
    assert command(*words, "M", "--max-iterations", 1).returncode == 75
    assert_refused(command(*words, "other.mtx"), "mass was")
    assert command(*words, "M").returncode == 0
    assert "already holds" in command(*words, "E.mtx").stderr
    assert_refused(command(*words, "other.mtx"), "mass matrix")
    assert la.eigvals(load_result("run").to_matrix(), MASS).real.max() <= -1e-3


def test_a_study_tells_mass_matrices_apart():
    Path("inner").mkdir()
    write_matrix("inner/twice.mtx", 2 * MASS)
    masses = (f'{{source = "../model.mat", mass = "{name}"}}' for name in ("M", "twice.mtx"))
    Path("inner/s.toml").write_text(f"matrices = [{', '.join(masses)}]\nmax_iterations = 1")
    first, second = study.run("inner/s.toml")
    assert first["options"].endswith("mass=M") and first["distance"] and second["distance"]
    assert first["case"] != second["case"] and first["fingerprint"] != second["fingerprint"]


DIFFERENT_MASSES = """
import numpy as np, sparsestab
from mpi4py import MPI
try:
    sparsestab.check(-np.eye(3), mass=np.diag([1, 2, 3 + MPI.COMM_WORLD.rank]), comm=MPI.COMM_WORLD)
except sparsestab.InputError as error:
    print(error)
"""


@pytest.mark.petsc
def test_mass_matrices_on_two_ranks():
    A, E = gallery.brusselator_fem(7)
    words = "gallery:brusselator_fem:7", "--structure", "pattern", "--shift", -0.05, "--out", "run"
    found = answer(mpirun(2, "real", *MODULE, "stabilize", *words, "--plot", "run.png", "--json"))
    rightmost = la.eigvals(A.toarray(), E.toarray()).real.max()
    assert found["abscissa_before"] == pytest.approx(rightmost - 0.05)
    result = load_result("run")
    assert (result._mass.local != E).nnz == 0
    assert la.eigvals(result.to_matrix().toarray(), E.toarray()).real.max() <= -1e-3
    found = answer(mpirun(2, "complex", *MODULE, "check", "model.mat", "--mass", "M", "--json"), 1)
    assert found["abscissa"] == pytest.approx(RIGHTMOST)
    assert mpirun(2, "complex", "-c", DIFFERENT_MASSES).stdout.count("mass is") == 2
