"""--members, --bounds, --gain-factors, --neutral and a mask on K, and the same in studies."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from command_support import MODULE, abscissa, answer, assert_refused, command
from mpi_support import mpirun

from sparsestab import InputError, load_result, read_matrix, study, write_matrix
from sparsestab.linalg.comm import SERIAL
from sparsestab.runtime.models import Description, load_model

# The first unknown of member k grows at the rate k − 1.5. A parameter lowers it, by 2 in member 3.
A = {k: np.array([[k - 1.5, 1], [0, -1]]) for k in (1, 2, 3)}
P = {k: np.diag([-1.0 - (k == 3), 0]) for k in A}
B = np.array([[1.0], [0]])
FAMILY = "plant.mat:A{}", "--members", "1", "2", "3"
EXACT = "--delta", "0"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = {f"A{k}": A[k] for k in A} | {f"P{k}": P[k] for k in P}
    scipy.io.savemat("plant.mat", variables | {"B": B, "I": np.eye(2), "Q": np.diag([-1.0, 0])})


def test_check_names_the_unstable_members():
    found = answer(command("check", *FAMILY, "--json"), 1)
    assert found["unstable_members"] == ["2", "3"] and found["abscissa"] == 1.5
    assert [own["abscissa"] for own in found["members"].values()] == [-0.5, 0.5, 1.5]
    assert found["members"]["2"]["variable"] == "A2"
    text = command("check", *FAMILY).stdout
    assert "1  stable: no unstable" in text and "3  not stable: 1 unstable" in text


def test_each_file_brings_its_own_variables_and_may_share_others():
    for k in (2, 3):
        scipy.io.savemat(f"re{k}.mat", {"A": A[k], "M": k * np.eye(2)})
    write_matrix("M.mtx", 4 * np.eye(2))
    family = "check", "re{}.mat", "--members", "2", "3", "--json", "--mass"
    for mass, rates in (("M", [0.5 / 2, 1.5 / 3]), ("M.mtx", [0.5 / 4, 1.5 / 4])):
        members = answer(command(*family, mass), 1)["members"].values()
        assert [own["abscissa"] for own in members] == pytest.approx(rates)
    model = load_model(Description("re{}.mat", mass="M.mtx", members=("2", "3")), SERIAL)
    assert model.members["2"].E is model.members["3"].E


def test_one_parameter_serves_all_and_each_member_is_written():
    flags = "--parameters", "P{}", "--write-matrix", "new{}.mtx", "--out", "run"
    done = command("stabilize", *FAMILY, *EXACT, *flags)
    (p,) = load_result("run").parameters
    assert done.returncode == 0 and p == pytest.approx(0.75, rel=1e-2)
    assert "limited by member '3'" in done.stdout
    for k in A:
        assert read_matrix(f"new{k}.mtx").toarray() == pytest.approx(A[k] + p * P[k])
    assert command("check", "new{}.mtx", *FAMILY[1:], *EXACT).returncode == 0
    assert command("plot", "run", "run.png").returncode == 0


def test_bounds_are_kept_and_named():
    run = "stabilize", "plant.mat:A3", *EXACT, "--parameters", "P1", "Q"
    write_matrix("most.mtx", [[0.25], [9]])
    for high in ("0.25,none", "most.mtx"):
        found = answer(command(*run, "--bounds", "-1e-3", high, "--json"))
        assert found["parameters"] == [0.25, pytest.approx(1.25, rel=1e-2)]
        assert [(x["side"], x["value"]) for x in found["active_bounds"]] == [("upper", 0.25)]
    done = command(*run, "--bounds", "-inf", "0.5")
    assert done.returncode == 1 and "Q = 0.5 (upper)" in done.stdout
    assert "blocked by 0.5" in done.stdout and "of the best attempt" in done.stdout


def test_a_gain_margin_and_a_mask_on_the_gain():
    write_matrix("first.mtx", [[1, 0]])
    flags = "--feedback", "B", "--gain-factors", "0.5", "2", "--mask", "first.mtx"
    written = "--write-matrix", "new.mtx", "--json"
    found = answer(command("stabilize", "plant.mat:A3", *EXACT, *flags, *written))
    assert found["parameters"] == [[pytest.approx(-3, rel=1e-2), 0]]
    assert found["limiting"] == ["0.5B"] and -0.02 < abscissa("new_0.5B.mtx") <= 0


def test_a_neutral_eigenvalue_is_listed_and_the_main_states_are_named():
    names = ["angle", "speed", "flux"]
    pd.DataFrame(np.diag([0, -1, 2.0]), names, names).to_csv("grid.csv")
    text = command("check", "grid.csv", "--neutral", "1").stdout
    assert "neutral    0, exempt" in text and "states     flux (100%)" in text
    found = answer(
        command("stabilize", "grid.csv", "--neutral", "1", "--structure", "diagonal", "--json")
    )
    assert found["distance"] == pytest.approx(2, rel=1e-2) and len(found["neutral"]) == 1


def test_a_gallery_matrix_may_be_a_parameter():
    flags = "--parameters", "gallery:grcar:1", "--json"
    assert answer(command("stabilize", "gallery:grcar:1", *flags))["parameters"][0] < -1


@pytest.mark.parametrize(
    "line, cause",
    [
        ("plant.mat:A1 --members 1 2", "no name holds {}"),
        ("plant.mat:A{} --members 1 4", "member '4': plant.mat: there is no numeric variable"),
        ("plant.mat:A{} --members 1 1", "the member 1 is given twice"),
        ("plant.mat:A{} --members 1 2 --variable B", "takes no other"),
        ("plant.mat:A{} --members 1 2 --mask P{}", "same mask"),
        ("plant.mat:A{} --members 1 2 --feedback B{}", "member '1'"),
        ("plant.mat plant.mat", "--members"),
        ("plant.mat:A3 --bounds 0 1", "need feedback or parameters"),
        ("plant.mat:A3 --parameters Q --bounds 2 1", "bound"),
        ("plant.mat:A3 --parameters Q --bounds 0 lots", "no file lots"),
        ("plant.mat:A3 --parameters Q --mask I", "does not go with parameters"),
        ("plant.mat:A3 --gain-factors 1 2", "need feedback"),
        ("plant.mat:A3 --feedback B --gain-factors 1 0", "not zero"),
    ],
)
def test_refusals(line, cause):
    assert_refused(command("stabilize", *line.split()), cause)


def test_no_member_is_written_over():
    for k in A:
        write_matrix(f"a{k}.mtx", A[k])
    flags = "--write-matrix", "a{}.mtx", "--overwrite"
    assert_refused(command("stabilize", "a{}.mtx", *FAMILY[1:], *flags), "also an input")


def test_a_batch_job_knows_its_family():
    job = "--parameters", "Q", "--out", "run", "--batch", "--resume"
    assert command("stabilize", *FAMILY, *job).returncode == 0
    assert "already holds" in command("stabilize", *FAMILY, *job).stderr
    assert_refused(command("stabilize", *FAMILY[:-1], *job), "different run")


def test_studies():
    Path("sub").mkdir()
    for k in A:
        write_matrix(f"sub/p{k}.mtx", P[k])
    Path("sub/a.toml").write_text("""
        delta = 0
        [[matrices]]
        source = "../plant.mat"
        variable = "A{}"
        members = [1, 2, 3]
        parameters = ["p{}.mtx"]
        bounds = [1, inf]
        [[matrices]]
        source = "../plant.mat:A3"
        feedback = ["B"]
        gain_factors = [0.5, 2]
        bounds = [[[-9, 0]], 0]
    """)
    bounded, margin = study.run("sub/a.toml")
    assert bounded["distance"] == 1 and "members=1,2,3" in bounded["options"]
    assert margin["distance"] == pytest.approx(3, rel=1e-2)
    for keys, cause in (
        ({"members": [1, 2]}, "no name holds"),
        ({"members": [[1]]}, "members takes"),
        ({"bounds": [0, 1]}, "need feedback or parameters"),
        ({"parameters": "Q", "bounds": 1}, r"takes \[lower, upper\]"),
        ({"parameters": "Q", "bounds": [0, [True]]}, "a bound must be"),
    ):
        with pytest.raises(InputError, match=cause):
            study.run({"matrices": {"source": "plant.mat"} | keys}, "faulty.csv")


@pytest.mark.petsc
def test_under_mpirun():
    flags = "--parameters", "P{}", "--bounds", "0", "5", "--write-matrix", "new.npz", "--json"
    found = answer(mpirun(2, "real", *MODULE, "stabilize", *FAMILY, *flags, "--out", "run"))
    assert found["ranks"] == 2 and found["distance"] == pytest.approx(0.75, rel=1e-2)
    assert all(abscissa(f"new_{k}.npz") <= -1e-3 for k in A)
