import bz2
import gzip
import io
import struct
import tracemalloc
import zlib

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from file_samples import FILES, A, matlab, matlab_hdf5, petsc, same, saved, tarred, zipped

from sparsestab import InputError, InputWarning
from sparsestab.io import petsc_binary, read_matrix

MTX = FILES["market"]
PACKINGS = {
    "plain": bytes,
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "zip": lambda data: zipped({"a": data, "__MACOSX/._a": b"\0"}),
    "tar.gz": lambda data: gzip.compress(tarred({"README": b"words", "data/a": data})),
}
CONTAINERS = [matlab, matlab_hdf5, lambda variables: saved(np.savez, **variables)]


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("name", FILES)
def test_every_format_in_every_packing(read, name, packing):
    same(read(PACKINGS[packing](FILES[name])), A)


@pytest.mark.parametrize("save", CONTAINERS)
def test_choice_of_variable(read, save):
    same(read(save({"B": 2 * A, "A": A})), A)
    same(read(save({"J": 1j * A, "b": A[:, :1], "n": np.ones((1, 1))})), 1j * A)
    same(read(save({"J": A, "K": 2 * A}), variable="K"), 2 * A)
    with pytest.raises(InputError, match=r"--variable.*J \(3 x 3\), K \(3 x 3\)"):
        read(save({"J": A, "K": A}))
    with pytest.raises(InputError, match="no numeric variable 'j'.*J"):
        read(save({"J": A}), variable="j")
    with pytest.raises(InputError, match="two dimensions"):
        read(save({"A": np.ones((2, 2, 2))}))
    with pytest.raises(InputError, match="row 1, column 2 is not finite"):
        read(save({"A": np.array([[0, np.nan], [1, 1]])}))


@pytest.mark.parametrize(
    "content",
    [
        *(save({"A": A, "E": 2 * A}) for save in CONTAINERS),
        matlab({"Problem": {"A": A, "aux": {"E": 2 * A}}}),
        tarred({"x/x_E.mtx": b"", "x/x_B.mtx": b"", "x/x.mtx": MTX}),
        zipped({"rail.E": b"", "rail.A": MTX}),
        petsc(A) + petsc(2 * A),
    ],
    ids=range(7),
)
def test_mass_matrix(read, content):
    with pytest.warns(InputWarning, match="mass matrix"):
        same(read(content), A)


def test_choice_of_member(read):
    archive = zipped({"d/one.mtx": b"", "d/two.mtx": MTX})
    same(read(archive, variable="two.mtx"), A)
    with pytest.raises(InputError, match="--variable.*d/one.mtx, d/two.mtx"):
        read(archive)
    with pytest.raises(InputError, match="d/one.mtx: .*empty"):
        read(archive, variable="one")
    same(read(zipped({"a.mat": matlab({"J": A, "K": -A})}), variable="K"), -A)
    with pytest.raises(InputError, match="no named variables"):
        read(MTX, variable="A")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_scipy_layouts(read, layout):
    same(read(saved(sp.save_npz, sp.csr_array(A).asformat(layout))), A)


def test_indices_of_an_npz_file_are_checked(read):
    arrays = {"format": "csr", "shape": (1, 1), "data": [1.0], "indptr": [0, 1], "indices": [7]}
    with pytest.raises(InputError, match="column index 7"):
        read(saved(np.savez, **arrays))


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_nothing_is_unpickled(read, save):
    with pytest.raises(InputError, match="pickled"):
        read(saved(save, np.array([[{}]], object)))


def test_hdf5_data_in_another_file_is_not_read(read, tmp_path):
    (tmp_path / "other").write_bytes(A.tobytes())
    file = io.BytesIO(matlab_hdf5({}))
    with h5py.File(file, "r+") as root:
        dataset = root.create_dataset("A", (3, 3), "f8", external=str(tmp_path / "other"))
        dataset.attrs["MATLAB_class"] = "double"
    with pytest.raises(InputError, match="other files"):
        read(file.getvalue())


def oversized_files():
    zeros = bytes(8_000_000)
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    npy = saved(np.lib.format.write_array_header_1_0, header)
    packed = zlib.compress(struct.pack("<2I", 14, len(zeros)) + zeros)
    empty = {"format": "coo", "shape": (10**9, 10**9), "data": [], "row": [], "col": []}
    return {
        "file": zeros[:200_000],
        "gz": gzip.compress(zeros),
        "zip": zipped({"a": zeros}),
        "npy": npy,
        "npz": zipped({"A.npy": npy}),
        "sparse npz": saved(np.savez, **empty),
        "matlab": matlab({}) + struct.pack("<2I", 15, len(packed)) + packed,
        "tall matlab": matlab({"A": sp.csc_array((10**9, 1))}),
        "tall matlab 7.3": matlab_hdf5({"A": sp.csc_array((10**9, 1))}),
        "petsc": struct.pack(">5i", 1211216, 1, 2**31 - 1, 0, 0),
    }


def test_limit_comes_before_allocation(read):
    for name, content in oversized_files().items():
        tracemalloc.start()
        try:
            with pytest.raises(InputError, match="limit of 100,000.*--max-bytes"):
                read(content, max_bytes=100_000)
            assert tracemalloc.get_traced_memory()[1] < 2_000_000, name
        finally:
            tracemalloc.stop()


def test_unreadable_files(read, tmp_path):
    for path in (tmp_path / "missing", tmp_path, "a\0b"):
        with pytest.raises(InputError):
            read_matrix(path)
    nested = MTX
    for _ in range(6):
        nested = gzip.compress(nested)
    for content, message in [
        (nested, "layers"),
        (gzip.compress(MTX)[:-9], "truncated"),
        (zipped({}), "no file"),
        (zipped({"xl/workbook.xml": b""}), "save the table as CSV"),
        (bytes(range(256)), "binary"),
        (struct.pack(">2id", 1211214, 1, 1.0), "PETSc vector"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content)


@pytest.mark.parametrize("M", [A, A + 1j * A.T])
def test_petsc_rows(tmp_path, M):
    path = tmp_path / "A"
    vector = struct.pack(">2i", 1211214, 3) + bytes(3 * M.itemsize)
    dense = struct.pack(">4i", 1211216, 3, 3, -1) + M.astype(M.dtype.newbyteorder(">")).tobytes()
    for content in (petsc(M), petsc(M, ">i8"), petsc(M) + vector, dense):
        path.write_bytes(content)
        assert petsc_binary.order(path) == (3, 3)
        for start, stop in [(0, 3), (1, 2), (2, 3), (3, 3)]:
            same(petsc_binary.read_rows(path, start, stop), M[start:stop])
    with pytest.raises(InputError, match="has 3"):
        petsc_binary.read_rows(path, 2, 4)


def test_order_of_other_files(tmp_path):
    (tmp_path / "gz").write_bytes(gzip.compress(petsc(A)))
    assert [petsc_binary.order(tmp_path / name) for name in ("gz", "missing", "")] == [None] * 3
