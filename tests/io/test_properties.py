"""Round trips of random matrices, and mutations of sound files."""

import gzip
import re
import warnings
from contextlib import suppress

import file_samples as samples
import numpy as np
import pytest
import scipy.sparse as sp
from file_samples import FILES, TEXTS, A, same, seeded
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sparsestab import InputError, InputWarning
from sparsestab.io import read_matrix, write_matrix
from sparsestab.io._records import BadRecord, read_records

few = settings(seeded, max_examples=20)
symmetries = st.sampled_from(["general", "symmetric", "skew-symmetric", "hermitian"])


@st.composite
def squares(draw):
    n = draw(st.integers(1, 5))
    elements = st.floats(allow_nan=False, allow_infinity=False)
    M = draw(arrays(float, (n, n, 2), elements=elements, fill=st.just(0.0)))
    return M.view(complex)[..., 0] if draw(st.booleans()) else M[..., 0]


def with_symmetry(M, symmetry):
    lower, diagonal = np.tril(M, -1), np.diag(np.diag(M))
    return {
        "general": M,
        "symmetric": lower + lower.T + diagonal,
        "skew-symmetric": lower - lower.T,
        "hermitian": lower + lower.conj().T + diagonal.real,
    }[symmetry]


@seeded
@given(squares(), symmetries, st.sampled_from(["coordinate", "array"]))
def test_market_round_trip(read, M, symmetry, layout):
    M = with_symmetry(M, symmetry)
    same(read(samples.market(M, symmetry, layout)), M)


@seeded
@given(squares(), symmetries, st.integers(1, 5), st.integers(0, 2))
def test_boeing_round_trip(read, M, symmetry, repeat, gap):
    M = with_symmetry(M, symmetry)
    same(read(samples.boeing(M, symmetry, repeat, gap)), M)


@seeded
@given(squares(), st.sampled_from(", ;\t"))
def test_table_round_trip(read, M, delimiter):
    same(read(samples.table(M, delimiter)), M)


@few
@given(squares(), st.booleans(), st.sampled_from([samples.matlab, samples.matlab_hdf5]))
def test_matlab_round_trip(read, M, sparse, save):
    same(read(save({"A": sp.csc_array(M) if sparse else M})), M)


@pytest.mark.parametrize("extension", ["mtx", "MTX.GZ", "mat", "npz", "petsc", "bin"])
@few
@given(M=squares(), sparse=st.booleans())
def test_no_digit_is_lost_in_writing(tmp_path_factory, extension, M, sparse):
    path = tmp_path_factory.getbasetemp() / f"written.{extension}"
    write_matrix(path, sp.coo_array(M) if sparse else M)
    if extension in ("petsc", "bin") and not M.any():
        M = M.real  # Without a value, nothing tells the scalar type.
    same(read_matrix(path, mirror="none"), M)


def test_matcher_agrees_with_a_regular_expression():
    real = r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?"
    grammar = re.compile(rf"[ \t]*({real}[ \t]+{real}[ \t]*)?")
    pieces = ["1", "23", "0" * 130, ".", "-", "+", "e", "D", " ", "\t", " " * 130, ",", "4.5e-6"]
    rng = np.random.default_rng(0)
    for _ in range(1500):
        line = ["-", "1", ".", "5", "e", "+", "2", " ", "7", ""]
        for place in rng.integers(len(line), size=rng.integers(1, 4)):
            line[place] = str(rng.choice(pieces + [""] * 5))
        line = "".join(line)
        text = f"1 2{' ' * rng.integers(64)}\n\n{line}\n3 4\n".encode()
        if grammar.fullmatch(line):
            numbers = np.transpose(read_records(text, indices=0, values=2, expected=3))
            assert numbers.ravel().tolist() == [
                1,
                2,
                *map(float, line.replace("D", "e").split()),
                3,
                4,
            ]
        else:
            with pytest.raises(BadRecord) as caught:
                read_records(text, indices=0, values=2, expected=3)
            assert (caught.value.index, caught.value.line) == (2, line.encode())


MUTABLE = {name: content for name, content in FILES.items() if name != "matlab-7.3"} | {
    "triplets": ("row col value\n" + samples.triplets(A)).encode(),
    "labelled": b",v,u\nu,1.5,2\nv,3,4\n",
    "blocks": b"A: 2 x 2\n1.0e+03 *\n1 2\n3 4\nB = [1; 2];\nnx = 2\n",
    "octave": b"# name: A\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 2 3\n",
    "petsc-text": b"Mat Object: 1 MPI process\nrow 0: (0, -2.)  (1, 1.)\nrow 1: (0, 0.5)\n",
    "gz": gzip.compress(FILES["market"], mtime=0),
    "zip": samples.zipped({"a": FILES["market"]}),
}


@pytest.mark.parametrize("name", MUTABLE)
@seeded
@given(place=st.floats(0, 1), removed=st.integers(0, 4), inserted=st.binary(max_size=4))
def test_mutation_gives_a_matrix_or_a_message(read, name, place, removed, inserted):
    content = MUTABLE[name]
    start = int(place * len(content))
    if name not in TEXTS:
        removed = len(inserted)  # A shifted binary file fails at once, and tries nothing.
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        mutant = read(content[:start] + inserted + content[start + removed :], max_bytes=10**6)
        mutant.check_format(full_check=True)
        assert np.isfinite(mutant.data).all()


@pytest.mark.parametrize("name", FILES)
def test_truncated_file_is_refused(read, name):
    content = FILES[name]
    # The first cell of a table is a whole matrix of order 1.
    first = content.index(b",") + 2 if name == "table" else 0
    for length in range(first, len(content) - 1, len(content) // 60):
        with pytest.raises(InputError):
            read(content[:length])


@pytest.mark.filterwarnings("ignore:.*taken as written")
@pytest.mark.parametrize("name", TEXTS)
def test_lost_or_doubled_line_is_never_misread(read, name):
    lines = TEXTS[name].splitlines(keepends=True)
    for k in range(len(lines)):
        for mutant in (lines[:k] + lines[k + 1 :], lines[: k + 1] + lines[k:]):
            with suppress(InputError):
                same(read("".join(mutant)), A)
