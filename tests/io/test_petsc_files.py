"""PETSc's viewers, and what its binary files leave unsaid."""

import math
import struct
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from command_support import assert_refused, command
from file_samples import J, petsc, same
from mpi_support import ONLY_BUILD, mpirun

from sparsestab import InputError, InputWarning, gallery
from sparsestab.io import petsc_binary, read_matrix, write_matrix

pytestmark = pytest.mark.usefixtures("no_warning")
S = J + J.T
VIEWS = """
import numpy as np
from sparsestab.backends.petsc import launch
launch.world()
from petsc4py import PETSc
for kind, block in ("aij", 1), ("baij", 2), ("dense", 1), ("sbaij", 1), ("sbaij", 2):
    M = np.load("M.npy")
    M = M + M.T if kind == "sbaij" else M
    A = PETSc.Mat().create()
    A.setSizes(M.shape, block)
    A.setType(kind)
    A.setUp()
    for i, j in zip(*np.nonzero(M)):
        if i in range(*A.getOwnershipRange()) and (kind != "sbaij" or j // block >= i // block):
            A[i, j] = M[i, j]
    A.assemble()
    for style in "DEFAULT", "ASCII_MATLAB", "ASCII_DENSE", "NATIVE":
        make = PETSc.Viewer().createBinary if style == "NATIVE" else PETSc.Viewer().createASCII
        viewer = make(f"{kind}-{block}-{style}", "w")
        viewer.pushFormat(getattr(PETSc.Viewer.Format, style))
        if style != "ASCII_DENSE":
            A.createVecLeft().view(viewer)
        A.view(viewer)
        viewer.destroy()
"""


@pytest.mark.petsc
@pytest.mark.parametrize(("ranks", "build"), [(1, "real"), (1, "complex"), (2, "real")])
def test_what_petsc_writes(tmp_path, ranks, build):
    M = J - 0.5j * J.T if (ONLY_BUILD or build) == "complex" else J
    np.save(tmp_path / "M.npy", M)
    done = mpirun(ranks, build, "-c", VIEWS, cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    paths = [path for path in tmp_path.glob("*-*") if path.suffix != ".info"]
    assert len(paths) == 20
    for path in paths:
        if not path.name.startswith("sbaij"):
            same(read_matrix(path), M)
            continue
        same(read_matrix(path, mirror="symmetric"), M + M.T)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            is_whole = np.array_equal(read_matrix(path).toarray(), M + M.T)
        assert is_whole or "NATIVE" in path.name and "--mirror" in str(caught[0].message)


def ascii_view(M, kind="seqaij", name=""):
    rows = ("".join(f" ({j}, {x:g}) " for j, x in enumerate(row) if x) for row in M)
    body = "".join(f"row {i}:{row}\n" for i, row in enumerate(rows))
    return f"Mat Object: {name}1 MPI process\n  type: {kind}\n{body}"


def test_ascii(read):
    same(read("Step 0\n" + ascii_view(J) + "Converged\n"), J)
    same(read(ascii_view(np.triu(S), "seqsbaij")), S)
    same(read(ascii_view(np.triu(S))), np.triu(S))
    same(read(ascii_view(2 * J, name="P ") + ascii_view(J, name="A ")), J)
    same(read(ascii_view(2 * J) + ascii_view(J), variable="Mat#2"), J)
    for text, message in [
        (ascii_view(J) * 2, "--variable.*Mat#1, Mat#2"),
        (ascii_view(J[:3]), "truncated"),
        (ascii_view(J)[:-5], "line 6: .* is no entry"),
        (ascii_view(J).replace("row 1", "row 2"), "line 4: row 1 is missing"),
        ("Mat Object: 1 MPI process\n  type: seqaij\n  rows=4, cols=4\n", "no entries"),
    ]:
        with pytest.raises(InputError, match=message):
            read(text)


def test_an_upper_triangle_may_be_half_of_the_matrix(read, tmp_path):
    content = petsc(np.triu(S))
    with pytest.warns(InputWarning, match="SBAIJ.*--mirror symmetric"):
        same(read(content), np.triu(S))
    (tmp_path / "A").write_bytes(content)
    with pytest.warns(InputWarning, match="SBAIJ"):
        petsc_binary.read_rows(tmp_path / "A", 0, 1)
    same(read(content, mirror="symmetric"), S)
    same(read(content, mirror="none"), np.triu(S))
    for whole in (np.tril(S), np.diag(np.diag(S)), np.ones((4, 4))):
        same(read(petsc(whole)), whole)


@pytest.mark.parametrize("M", [J, J + 1j * J.T])
def test_vectors_before_and_between(read, M):
    vector = struct.pack(">2i", 1211214, 4) + bytes(4 * M.itemsize)
    same(read(vector * 2 + petsc(M)), M)
    with pytest.warns(InputWarning, match="second matrix"):
        same(read(vector + petsc(M) + vector + petsc(-M)), M)


def binary128(x):
    fraction, exponent = math.frexp(abs(x))
    bits = (x < 0) << 127 | (exponent + 16382) << 112 | int(fraction * 2**113) - 2**112
    return bits.to_bytes(16, "big")


REALS = {
    "short": J,
    "thirds": J / 3,
    "laplacian": 2.0**20 * (np.eye(4, k=1) + np.eye(4, k=-1) - 2 * np.eye(4)),
    "integers": np.array([[-1.0, 3], [3, -1]]),
    "random": np.random.default_rng(0).normal(size=(5, 5)),
    "brusselator": gallery.brusselator(3).toarray(),
}


@pytest.mark.parametrize("name", REALS)
def test_quadruple_precision_is_told_from_complex(read, name):
    M = REALS[name]
    values = sp.csr_array(M).data
    content = petsc(M)[: -values.nbytes] + b"".join(map(binary128, values.tolist()))
    with pytest.raises(InputError, match="--form float128"):
        read(content)
    same(read(content, form="float128"), M)
    assert read(content, form="complex").dtype == complex
    for factor in (1 + 0j, 1 + 2j, 1j):
        same(read(petsc(factor * M)), factor * M)


def test_the_size_of_the_indices_can_be_chosen(tmp_path):
    path, A = tmp_path / "A.petsc", sp.csr_array(J)
    for bits, kind in (None, ">i4"), (32, ">i4"), (64, ">i8"):
        write_matrix(path, A, index_bits=bits)
        assert np.fromfile(path, kind, 4).tolist() == [1211216, *A.shape, A.nnz]
        same(read_matrix(path), J)
    with pytest.raises(InputError, match="need 64-bit"):
        write_matrix(path, sp.csr_array((1, 2**31)), index_bits=32)
    with pytest.raises(InputError, match="32 or 64"):
        write_matrix(path, A, index_bits=16)
    line = "stabilize", "gallery:grcar:3", "--index-bits", 64, "--overwrite", "--write-matrix"
    assert_refused(command(*line, tmp_path / "A.mtx"), "applies only")
    assert command(*line, path).returncode == 0
    assert np.fromfile(path, ">i8", 3).tolist() == [1211216, 3, 3]


def test_a_header_that_leaves_the_entries_uncounted(tmp_path):
    path = tmp_path / "A.petsc"
    write_matrix(path, J)
    data = bytearray(path.read_bytes())
    data[12:16] = struct.pack(">i", 2**31 - 1)
    path.write_bytes(data)
    same(read_matrix(path), J)
    assert np.array_equal(petsc_binary.read_rows(path, 1, 3).toarray(), J[1:3])
    path.write_bytes(data[:-3])
    with pytest.raises(InputError, match="truncated"):
        read_matrix(path)
