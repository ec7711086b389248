"""Lists of entries without a Matrix Market header, and single triangles."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from file_samples import J, market, same, saved, table, triplets

from sparsestab import InputError, InputWarning

pytestmark = pytest.mark.usefixtures("no_warning")
S = J + J.T
SMALL = np.array([[0, 1.0], [-2, -3]])


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";", ", "])
@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("head", ["", "My model\n", "4\n", "4 11\n", "4 4 11\n", "row col value\n"])
def test_triplets(read, head, base, delimiter):
    same(read(head.replace(" ", delimiter) + triplets(J, base, delimiter)), J)


@pytest.mark.parametrize("M", [J, SMALL])
def test_the_header_says_which_column_is_which(read, M):
    i, j = np.nonzero(M)
    frame = pd.DataFrame({"Value": M[i, j], "col": j, "row": i})
    for index in (False, True):
        same(read(frame.to_csv(index=index)), M)
    same(read(saved(np.savetxt, np.c_[j + 1, i + 1, M[i, j]], header="j i a_ij")), M)
    same(read("i,j,J(i,j)\n" + triplets(M, 1, ",")), M)
    parts = pd.DataFrame({"i": i, "j": j, "re": M[i, j], "im": -M[i, j]})
    same(read(parts.to_csv(index=False)), M - 1j * M)


def test_named_rows_and_edges(read):
    same(read("row,col,value\nfox,hare,1\nhare,fox,-2\nhare,hare,-3\n"), SMALL)
    with pytest.warns(InputWarning, match="transpose"):
        same(read("source,target,weight\n" + triplets(SMALL, 0, ",")), SMALL)


def test_three_lines(read):
    text = triplets(SMALL)
    with pytest.warns(InputWarning, match="taken for a 3 x 3 table"):
        assert read(text).shape == (3, 3)
    same(read(text, form="triplets-1"), SMALL)
    same(read(text, form="triplets-0"), np.pad(SMALL, (1, 0)))
    same(read(text, form="table"), [[1, 2, 1], [2, 1, -2], [2, 2, -3]])
    same(read("i,j,k\n" + table(np.eye(3))), np.eye(3))
    same(read("3\n" + table(np.eye(3))), np.eye(3))


def test_an_index_that_never_occurs(read):
    M = np.insert(np.insert(J, 2, 0, axis=0), 2, 0, axis=1)
    with pytest.raises(InputError, match="--form triplets-1"):
        read(triplets(M))
    with pytest.warns(InputWarning, match="1 of the indices from 1 to 5 never occur"):
        same(read("i j v\n" + triplets(M)), M)
    same(read(triplets(M), form="triplets-1"), M)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("4 4 12\n" + triplets(J), {}, "line 1: .*12 entries must follow, but 11 do"),
        ("4 12\n" + triplets(J), {}, "line 1: .*truncated"),
        ("5\n" + triplets(J), {}, "may count from either"),
        (triplets(J, 0), {"form": "triplets-1"}, "line 1: row index 0"),
        (triplets(J) + "4 1 x\n", {}, "line 12: 'x'"),
        ("4 1 n/a\n" + triplets(J), {}, "line 1: 'n/a'"),
        ("row,col\n1,2\n2,1\n2,2\n", {}, "not square"),
        ("row,col,value\n1,2,\n2,1,\n2,2,\n", {}, "three cells, but two"),
        ("i j v\n1 1 1\n1 99999999999 2\n", {}, "max-bytes"),
        (table(J[:2, :2]), {"form": "triplets-1"}, "2 cells are no entry"),
        (market(J), {"form": "table"}, "does not apply to a Matrix Market file"),
        (market(J), {"form": "dense"}, "form must be one of"),
        (market(J), {"mirror": True}, "mirror must be one of"),
        (market(J), {"mirror": "symmetric"}, "both triangles"),
        (market(1j * np.triu(J)), {"mirror": "hermitian"}, "diagonal is not real"),
    ],
)
def test_faults(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize("head", ["", "# made by hand\n", "row,col,value\n", "col,row,value\n"])
def test_a_long_list(read, head):
    n = 4000
    M = sp.dia_array((np.outer([0.5, -2.25, 1], np.ones(n)), [-1, 0, 1]), (n, n)).tocoo()
    first, second = (M.col, M.row) if head.startswith("col") else (M.row, M.col)
    text = head + "".join(map("{},{},{}\n".format, first, second, M.data))
    assert (read(text) != M).nnz == 0
    with pytest.warns(InputWarning, match=f"line {3 * n - 1 + bool(head)}: .*more than once"):
        read(text + "0,0,1\n")


@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_one_triangle(read, half):
    with pytest.warns(InputWarning, match="triangular.*--mirror symmetric"):
        same(read(triplets(half(S))), half(S))
    same(read(triplets(half(S)), mirror="none"), half(S))
    same(read(triplets(half(S)), mirror="symmetric"), S)
    H = S + 1j * (J - J.T)
    same(read(market(half(H)), mirror="hermitian"), H)


def abaqus(M):
    names = ["7,1", "7,3", "12,1", "12,3"]
    entries = zip(*np.nonzero(M), strict=True)
    return "".join(f"{names[i]}, {names[j]}, {M[i, j]:.15e}\n" for i, j in entries)


def test_abaqus(read):
    with pytest.warns(InputWarning, match="Abaqus.*mirrored"):
        same(read(abaqus(np.tril(S))), S)
    same(read(abaqus(np.tril(S)), mirror="symmetric"), S)
    same(read(abaqus(J)), J)
    five = np.diag([1.0, 2, 3, 4]) + np.eye(4, k=-3)
    with pytest.warns(InputWarning, match="--form abaqus"):
        read(abaqus(five))
    same(read(abaqus(five), form="abaqus", mirror="none"), five)
