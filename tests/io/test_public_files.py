from functools import partial

import pytest
import scipy.io
from file_samples import same

from sparsestab import InputError, InputWarning
from sparsestab.io import read_matrix
from sparsestab.io._records import SPARSE_ARRAYS

TWINS = [
    "494_bus.mtx 494_bus.mat",
    "arc130.mtx arc130.rua",
    "bcsstk01.rb bcsstk01.rsa",
    "can___24.mtx can_24.psa",
    "full_symmetric.mtx",
    "nh-complex-int32-float64 nh-complex-int64-float64",
    "ns-real-int32-float64 ns-real-int64-float64",
    "plskz362.mtx plskz362.rb",
    "qc324.mtx qc324.cua qc324.rb",
    "utm300.mtx utm300.rua",
    "west0067.mtx west0067.rua west0067.tar.gz",
]


@pytest.mark.parametrize("names", TWINS)
def test_twins(matrices, names):
    paths = [matrices / "formats" / name for name in names.split()]
    mmread = partial(scipy.io.mmread, **SPARSE_ARRAYS)
    expected = (mmread if paths[0].suffix == ".mtx" else read_matrix)(str(paths[0]))
    for path in paths:
        same(read_matrix(path), expected)


def test_twins_that_were_rounded_differently(matrices):
    A, B = (read_matrix(matrices / "formats" / name) for name in ("bfwa62.mtx", "bfw62a.petsc"))
    assert A.toarray() == pytest.approx(B.toarray(), rel=1e-15, abs=0)


@pytest.mark.parametrize("kind", ["complex", "empty", "eye", "logical", "random", "zeros"])
def test_matlab_versions_agree(matrices, kind):
    name = f"sparse_{kind}"
    expected = scipy.io.loadmat(matrices / "formats/sparse_v7.mat", **SPARSE_ARRAYS)[name]
    for file in ("sparse_v7.mat", "sparse_v73.mat"):
        same(read_matrix(matrices / "formats" / file, variable=name), expected)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("formats/young3c.csa", "line 58: .*both triangles"),
        ("formats/Ragusa16.mtx", "line 23: .*says pattern"),
        ("formats/lap_25.pse", "elemental"),
        ("boeing767.mat", "orig_mtx.*opt_mtx"),
    ],
)
def test_odd_files_name_the_cause(matrices, name, cause):
    with pytest.raises(InputError, match=cause):
        read_matrix(matrices / name)


def test_rectangular_file_with_leftovers_in_its_lines(matrices):
    A = read_matrix(matrices / "formats/illc1033.rra")
    assert (A.shape, A.nnz) == ((1033, 320), 4732)
    assert A.power(2).sum(axis=0) == pytest.approx(1)  # Its columns are normalised.


def test_control_benchmarks(matrices):
    path = matrices / "compleib_ac10.mat"
    same(read_matrix(path), scipy.io.loadmat(path, **SPARSE_ARRAYS)["A"])
    with pytest.warns(InputWarning, match="mass matrix"):
        assert read_matrix(matrices / "rail_1357.mat").shape == (1357, 1357)
