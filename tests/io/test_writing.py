import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from file_samples import A, petsc, same

from sparsestab import InputError
from sparsestab.io import check_writable, read_matrix, write_matrix, write_row_blocks
from sparsestab.io._records import SPARSE_ARRAYS

EXTENSIONS = ["mtx", "mtx.gz", "mat", "npz", "petsc"]


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("A.mtx.gz", lambda path: scipy.io.mmread(path, **SPARSE_ARRAYS)),
        ("A.mat", lambda path: scipy.io.loadmat(path, **SPARSE_ARRAYS)["A"]),
        ("A.npz", sp.load_npz),
    ],
)
def test_scipy_reads_what_is_written(tmp_path, name, load):
    write_matrix(tmp_path / name, A / 3)
    np.testing.assert_array_equal(load(str(tmp_path / name)).toarray(), A / 3)


def test_petsc_bytes(tmp_path):
    write_matrix(tmp_path / "A.bin", A.astype(">f8"))
    assert (tmp_path / "A.bin").read_bytes() == petsc(A)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_row_blocks(tmp_path, extension):
    path = tmp_path / f"A.{extension}"
    blocks = (sp.csr_array(A[start:stop]) for start, stop in [(0, 1), (1, 1), (1, 3)])
    write_row_blocks(path, A.shape, 5, complex, blocks)
    same(read_matrix(path), A + 0j)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_failure_leaves_the_old_file(tmp_path, extension):
    path = tmp_path / f"A.{extension}"
    path.write_text("old")
    for block, message in [(A[:2], "2 rows"), (1j * A, "does not fit"), (A * np.nan, "finite")]:
        with pytest.raises(InputError, match=message):
            write_row_blocks(path, A.shape, 5, float, [block])
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_argument_is_not_modified(tmp_path):
    M = sp.csr_array(([1.0, 2.0, 3.0], [1, 0, 1], [0, 3, 3]), shape=(2, 2))
    write_matrix(tmp_path / "A.mtx", M)
    same(read_matrix(tmp_path / "A.mtx"), [[2, 4], [0, 0]])
    assert M.indices.tolist() == [1, 0, 1]


def test_bad_targets(tmp_path):
    (tmp_path / "d.mtx").mkdir()
    for name, message in [("A.txt", ".mtx.gz"), ("no/A.mtx", "not exist"), ("d.mtx", "folder")]:
        with pytest.raises(InputError, match=message):
            check_writable(tmp_path / name)
