"""The files of R, Julia, FreeFem and HDF5's other users."""

import io
import sys

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from file_samples import SAMPLES, J, same

from sparsestab import InputError, InputWarning
from sparsestab.io import read_matrix
from sparsestab.io._reading import read_file
from sparsestab.io._request import Request

pytestmark = pytest.mark.usefixtures("no_warning")
S = J + J.T
STAGES = ("egg", "larva", "pupa", "Käfer")


def from_r(variable, **options):
    return read_file(SAMPLES / "workspace.rda", Request(variable, mass="ignore", **options))


@pytest.mark.parametrize(
    ("variables", "expected", "labels"),
    [
        ("J general.dgR general.dgT general.dge", J, None),
        ("named shuffled tabled rows frame keyed general.dgC", J, STAGES),
        ("symmetric{1} symmetric{2} symmetric{3}", S, None),
        ("upper{1} upper{2}", np.triu(J), None),
        ("unit", np.triu(J, 1).T + np.eye(4), None),
        ("diagonal", np.diag(np.diag(J)), None),
        ("identity", np.eye(4), None),
        ("pattern", 1.0 * (J != 0), None),
        ("complex", (1 + 2j) * J, None),
        ("counts", [[1, 3], [2, 4]], None),
        ("stack(:,:,2)", 2 * J, None),
        ("inputs", J[:, :2], STAGES),
    ],
)
def test_a_workspace_of_r(variables, expected, labels):
    for variable in variables.split():
        reading = from_r(variable)
        same(reading.matrix, expected)
        assert reading.origin.labels == labels


def test_what_r_holds_besides(monkeypatch):
    assert from_r("inputs", extent=(1, 2)).origin.labels == STAGES[:2]
    for variable, cause in [
        ("missing", "row 2, column 1 is not finite"),
        ("packed", "class dspMatrix"),
        ("kinds", "class factor"),
        ("rate", "cannot be read as a matrix"),
    ]:
        with pytest.raises(InputError, match=cause):
            from_r(variable)
    with pytest.raises(InputError, match="a sequence needs"):
        read_matrix(SAMPLES / "sequence.rds")
    monkeypatch.setitem(sys.modules, "rdata.parser", None)
    with pytest.raises(InputError, match="extra r: pip install rdata"):
        from_r("J")


def test_single_objects_of_r():
    same(read_matrix(SAMPLES / "ascii.rds"), J)
    with pytest.warns(InputWarning, match="dt = 0.5"):
        same(read_matrix(SAMPLES / "model.rds"), J)


def abscissa(A):
    return np.linalg.eigvals(A.toarray()).real.max()


def test_known_abscissas(matrices):
    assert abscissa(read_matrix(SAMPLES / "stages.rds")) == pytest.approx(1.327022, abs=1e-6)
    assert abscissa(read_matrix(SAMPLES / "freefem_coo.txt")) == pytest.approx(-0.005986035)
    tortoise = read_matrix(matrices / "formats/Tort.rda")
    assert abscissa(tortoise) == pytest.approx(0.958059, abs=1e-6) and tortoise.labels[0] == "Yr"
    path = matrices / "formats/kalman.jld2"
    assert abscissa(read_matrix(path, variable="TTT")) == pytest.approx(0.963914, abs=1e-6)
    # Three shocks drive the eight states, and three outputs observe them.
    assert [read_matrix(path, variable=name).shape for name in ("RRR", "ZZ")] == [(8, 3), (3, 8)]


def hdf5(fill, header=b""):
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512 if header else 0) as root:
        fill(root)
    return header + file.getvalue()[len(header) :]


def test_plain_hdf5_does_not_say_how_it_is_stored(read):
    content = hdf5(lambda root: root.update({"run/A": J, "run/B": J[:2], "title": "words"}))
    with pytest.warns(InputWarning, match="taken by rows.*--form column-major"):
        same(read(content), J)
    same(read(content, form="row-major"), J)
    same(read(content, form="column-major"), J.T)
    same(read(content, form="column-major", variable="run.B"), J[:2].T)
    same(read(hdf5(lambda root: root.update(jacobian=1j * S))), 1j * S)
    with pytest.raises(InputError, match="save -v7"):
        read(hdf5(lambda root: root.create_group("A").attrs.update(OCTAVE_NEW_FORMAT=1)))


@pytest.mark.parametrize("owner", ["/", "A"])
def test_a_sample_time_among_the_attributes(read, owner):
    def fill(root):
        root["A"] = S
        root[owner].attrs["dt"] = 0.25

    with pytest.warns(InputWarning, match="dt = 0.25 marks"):
        same(read(hdf5(fill)), S)


@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        (sp.csc_array, {"encoding-type": "csc_matrix", "shape": (4, 3)}),
        (sp.csr_array, {"h5sparse_format": "csr", "h5sparse_shape": (4, 3)}),
    ],
)
def test_sparse_groups(read, kind, attributes):
    def fill(root):
        group, M = root.create_group("X"), kind(J[:, :3])
        group.update(data=M.data, indices=M.indices, indptr=M.indptr)
        group.attrs.update(attributes)

    same(read(hdf5(fill)), J[:, :3])


@pytest.mark.parametrize("header", [b"HDF5-based Julia Data Format", b"Julia data file (HDF5)"])
def test_julia_stores_by_columns(read, header):
    def fill(root):
        C = sp.csc_array(J[:, :3])
        parts = {"colptr": C.indptr + 1, "rowval": C.indices + 1, "nzval": C.data}
        references = [root.create_dataset(f"_refs/{k}", data=v).ref for k, v in parts.items()]
        fields = [("m", "i8"), ("n", "i8"), *((name, h5py.ref_dtype) for name in parts)]
        root["B"] = np.array((4, 3, *references), fields)
        root["A"] = np.ascontiguousarray((1 + 2j) * J.T).view([("re", "f8"), ("im", "f8")])
        root["adjoint"] = np.array((references[0],), [("parent", h5py.ref_dtype)])

    content = hdf5(fill, header)
    same(read(content), (1 + 2j) * J)
    same(read(content, variable="B"), J[:, :3])
    with pytest.raises(InputError, match="adjoint is no Matrix or SparseMatrixCSC"):
        read(content, variable="adjoint")


def freefem(M, morse=False, half=False):
    rows, columns = np.nonzero(np.tril(M) if half else M)
    head = (
        "# Sparse Matrix (Morse)  0x561da57b9460\n# first line: n m (is symmetic) nnz \n"
        f"{len(M)} {M.shape[1]} {half:d}  {len(rows)}\n"
        if morse
        else "#  HashMatrix Matrix (COO) 0x561da57b9460\n#  n  m  nnz  half  fortran  state  \n"
        f"{len(M)} {M.shape[1]} {len(rows)} {half:d} 0 3 3 \n"
    )
    number = "({0.real},{0.imag})".format if np.iscomplexobj(M) else str
    entries = zip(rows, columns, M[rows, columns], strict=True)
    return head + "".join(f"{i + morse:10}{j + morse:10} {number(x)}\n" for i, j, x in entries)


@pytest.mark.parametrize("morse", [False, True])
def test_freefem(read, morse):
    for M in (J, J[:3], 1j * J):
        same(read(freefem(M, morse)), M)
    same(read(freefem(S, morse, half=True)), S)
    H = S + 1j * (J - J.T)
    same(read(freefem(H, morse, half=True), mirror="hermitian"), H)
    with pytest.warns(InputWarning, match="--mirror hermitian"):
        same(read(freefem(1j * S, morse, half=True)), 1j * S)
    with pytest.warns(InputWarning, match="--mass matrix#2"):
        same(read(freefem(J, morse) + "\n" + freefem(-S, morse), variable="matrix#1"), J)
    with pytest.raises(InputError, match="line 13: the file ends after 10 entries"):
        read("".join(freefem(J, morse).splitlines(keepends=True)[:-1]))
