"""--second-order and --change, and the same in studies."""

import tarfile

import numpy as np
import pytest
import scipy.io
from command_support import MODULE, answer, assert_refused, command
from mpi_support import mpirun

from sparsestab import InputError, gallery, read_matrix, study, write_matrix

M, C, K = np.diag([1.0, 2]), np.diag([-0.5, 1]), np.array([[4.0, -1], [-1, 3]])


def abscissa(M, C, K):
    n = len(M)
    first_order = np.block(
        [[np.zeros((n, n)), np.eye(n)], [-np.linalg.solve(M, np.hstack([K, C]))]]
    )
    return np.linalg.eigvals(first_order).real.max()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("wing.mat", {"M": M, "C": C, "K": K, "D": 2 * C})
    with tarfile.open("wing.tar", "w") as archive:
        for name, matrix in (("M", M), ("C", C), ("K", K)):
            write_matrix(f"wing_{name}.mtx", matrix)
            archive.add(f"wing_{name}.mtx")


@pytest.mark.parametrize(
    "line, damping",
    [
        ("wing.mat --second-order", C),
        ("--second-order wing.mat", C),
        ("wing.tar --second-order", C),
        ("wing.mat --second-order M D K", 2 * C),
        ("--second-order M D K wing.mat", 2 * C),
        ("wing.mat --second-order M K", 0 * C),
        ("--second-order wing_M.mtx wing.mat:D wing_K.mtx", 2 * C),
        ("wing.mat --second-order M {} K --members C D", 2 * C),
    ],
)
def test_the_spellings(line, damping):
    found = answer(command("check", *line.split(), "--json"), 1)
    assert found["abscissa"] == pytest.approx(abscissa(M, damping, K), abs=1e-12)


def test_all_three_files_are_mirrored():
    full = M + 0.1, C + 0.1, K
    for name, matrix in zip("mck", full, strict=True):
        write_matrix(f"{name}.mtx", np.tril(matrix))
    flags = "--second-order", "m.mtx", "c.mtx", "k.mtx", "--mirror", "symmetric", "--json"
    assert answer(command("check", *flags), 1)["abscissa"] == pytest.approx(abscissa(*full))


def test_the_gallery_model_needs_no_flag():
    found = answer(command("check", "gallery:membrane:6", "--json"), 1)
    matrices = (X.toarray() for X in gallery.membrane(6))
    assert found["abscissa"] == pytest.approx(abscissa(*matrices)) and found["n"] == 36
    assert command("stabilize", "gallery:membrane:6", "--mask", "dampers").returncode == 0


@pytest.mark.parametrize("change, name", [("C", "new.mat:{}"), ("CK", "new_{}.mtx")])
def test_the_written_files_hold_m_c_and_k(change, name):
    path = "new" + name.removesuffix(":{}")[-4:]
    flags = "--second-order", "--change", change, "--write-matrix", path
    done = command("stabilize", "wing.mat", "--structure", "pattern", *flags)
    assert done.returncode == 0 and f"of {' and '.join(change)}: pattern" in done.stdout
    if change == "C":
        new = [read_matrix(path, variable=x).toarray() for x in "MCK"]
    else:
        new = [read_matrix(name.format(x)).toarray() for x in "MCK"]
    assert abscissa(*new) <= -1e-3 and (new[0] == M).all()
    assert (new[2] == K).all() == (change == "C")
    assert command("check", "--second-order", *map(name.format, "MCK")).returncode == 0


@pytest.mark.parametrize(
    "line, cause",
    [
        ("wing.mat --second-order M", "takes M, C and K"),
        ("wing.mat --second-order M G K", "no numeric variable 'G'"),
        ("wing.mat --second-order --mass M", "takes no mass"),
        ("wing.mat --second-order --shift 1", "takes no shift"),
        ("wing_K.mtx --change K", "--second-order"),
        ("--second-order", "SOURCE"),
        ("--second-order wing_M.mtx gallery:grcar:3 wing_K.mtx", "C has shape (3, 3)"),
        ("gallery:membrane:3 --mask springs", "only M, C, K, dampers"),
        ("wing.mat", "--second-order"),
        ("wing.tar", "--second-order"),
        ("wing.tar --second-order --write-matrix wing.mtx", "wing_M.mtx exists"),
    ],
)
def test_refusals(line, cause):
    assert_refused(command("stabilize", *line.split()), cause)


def test_studies():
    files = [f"wing_{x}.mtx" for x in "MCK"]
    matrices = [{"source": "wing.mat", "second_order": True}, {"second_order": files}]
    rows = study.run({"matrices": [*matrices, "gallery:grcar:1"], "change": ["C", "CK"]}, "a.csv")
    flags = "stabilize", "wing.mat", "--second-order", "--json", "--change"
    distances = [answer(command(*flags, change))["distance"] for change in ("C", "CK")]
    assert [row["distance"] for row in rows[:-1]] == 2 * distances
    with pytest.raises(InputError, match="needs a second-order model"):
        study.run({"matrices": "wing_K.mtx", "change": "K"}, "b.csv")


@pytest.mark.petsc
def test_under_mpirun():
    flags = "--second-order", "--structure", "pattern", "--write-matrix", "new.mat", "--json"
    assert answer(mpirun(2, "real", *MODULE, "stabilize", "wing.mat", *flags))["ranks"] == 2
    new = scipy.io.loadmat("new.mat")
    assert abscissa(*(new[x].toarray() for x in "MCK")) <= -1e-3
