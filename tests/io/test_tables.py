"""Labels, named blocks, displays and workbooks."""

import io
import sys

import control
import numpy as np
import openpyxl
import pandas as pd
import pytest
from file_samples import J, same, saved, table

from sparsestab import InputError, InputWarning

pytestmark = pytest.mark.usefixtures("no_warning")
SHUFFLE = [2, 0, 3, 1]
LABELS = {
    "words": ["w", "x", "y", "z"],
    "blanks": ["red fox", "Area 1 2", "rye, grass", "owl; barn"],
    "buses": [101, 102, 205, 310],
    "index": [0, 1, 2, 3],
    "mixed": ["1a", "nan", "3", "4"],
    "accents": ["é", "è", "ê", "e"],
}
WRITERS = {
    "csv": lambda frame: frame.to_csv(quoting=2).encode(),
    "named index": lambda frame: frame.to_csv(index_label="species", quoting=2).encode("cp1252"),
    "tabs": lambda frame: frame.to_csv(sep="\t").encode(),
    "german": lambda frame: frame.to_csv(sep=";", decimal=",").encode("utf-16"),
    "r": lambda frame: frame.to_csv(sep=" ", index_label=False, quoting=2).encode(),
    "excel": lambda frame: saved(frame.to_excel, startrow=2, startcol=1, engine="openpyxl"),
}


def frame(labels):
    return pd.DataFrame(J, labels, labels).iloc[:, SHUFFLE]


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("labels", LABELS)
def test_columns_follow_their_labels(read, labels, writer):
    same(read(WRITERS[writer](frame(LABELS[labels]))), J)


@pytest.mark.parametrize(
    "text",
    [
        "   v  u\nnode\nu  2  1\nv  4  3\n",
        ",v,u\n,m/s,m\nu,2,1\nv,4,3\n",
        "# v u\nu 2 1\nv 4 3\n",
        '"","X102","X101"\n"101",2,1\n"102",4,3\n',
        '"brown.hare" "red.fox"\n"red fox" 2 1\n"brown hare" 4 3\n',
        ",v,u\nder(u),2,1\ndv/dt,4,3\n",
        ",2.0,1.0\n1,2,1\n2,4,3\n",
        "     [,1] [,2]\n[1,]    1    2\n[2,]    3    4\n",
        "|   | v | u |\n|---|---|---|\n| u | 2 | 1 |\n| v | 4 | 3 |\n",
        ",u,v\n1,1,2\n2,3,4\n",
        "Area 1 2,1,2\nArea 1 3,3,4\n",
    ],
)
def test_other_ways_to_label(read, text):
    same(read(text), [[1, 2], [3, 4]])


def test_labels_that_cannot_be_paired(read):
    for text in (",v,x\nu,1,2\nv,3,4\n", ",u,v,u\nu,1,2,3\nu,4,5,6\nv,7,8,9\n"):
        with pytest.raises(InputError, match="different places"):
            read(text)
    with pytest.warns(InputWarning, match="paired in the order given"):
        same(read(",u,v\nmass,1,2\nheat,3,4\n"), [[1, 2], [3, 4]])
    with pytest.raises(InputError, match="not square"):
        read(",u,v\n0,1.5,2\n1,3,4\n2,5,6\n")


@pytest.mark.parametrize(
    ("text", "form"),
    [
        (frame([1, 2, 3, 4]).to_csv(index_label="0"), "labelled"),
        (table(np.block([[np.arange(5)], [np.arange(1, 5)[:, None], J]])), "labelled"),
        (frame([1, 2, 3, 4]).to_csv(index_label="nan"), "labelled"),
        (pd.DataFrame(J).to_csv(header=False), "row-labels"),
        (pd.DataFrame(J, columns=LABELS["buses"]).to_csv(index=False), "column-labels"),
        (pd.DataFrame(J, columns=LABELS["words"]).to_csv(index_label="t"), "labelled"),
    ],
    ids=range(6),
)
def test_the_advice_on_an_ambiguous_table_leads_to_the_matrix(read, text, form):
    with pytest.raises(InputError, match=f"--form {form} "):
        read(text)
    same(read(text, form=form), J)


def test_entries_that_look_like_labels(read):
    distances = abs(np.subtract.outer(range(4), range(4))).astype(float)
    same(read(table(distances), form="table"), distances)
    with pytest.warns(InputWarning, match="taken for entries"):
        same(read(table(distances + 1)), distances + 1)
    same(read(table(J + J.T)), J + J.T)
    with pytest.raises(InputError, match="not a square matrix in the form table"):
        read(table(J[:3]), form="table")
    with pytest.raises(InputError, match="not a square matrix in the form table"):
        read(table(J[:, :3]), form="table")


@pytest.mark.parametrize(
    "text",
    [
        "-1.0 + 2.0im\t0.5 + 0.0im\n0.0 + 1.0im\t-3.0 - 1.0e-5im\n",
        "-1.0 + 2.0im,0.5 + 0.0im\n0.0 + 1.0im,-3.0 - 1.0e-5im\n",
        "2×2 Matrix{ComplexF64}:\n -1.0+2.0im   0.5+0.0im\n  0.0+1.0im  -3.0-1.0e-5im\n",
    ],
)
def test_julia(read, text):
    same(read(text), [[-1 + 2j, 0.5], [1j, -3 - 1e-5j]])


def test_the_common_factor_of_a_display(read):
    same(read("A =\n\n   1.0e+03 *\n\n" + table(J, " ")), 1000 * J)
    same(read(f"A = 1.0e+03 *\n{table(J)}>> \n"), 1000 * J)
    groups = f"Columns 1 through 3\n{table(J[:, :3], ' ')}\n Column 4\n{table(J[:, 3:])}"
    same(read(f">> A\nA =\n 1.0e-04 *\n{groups}"), 1e-4 * J)
    same(read("A =\n 1.0e+03 *\n (1,1)  -2.0\n (2,1)  1.5\n (1,2) 1\n"), [[-2e3, 1e3], [1500, 0]])
    with pytest.raises(InputError, match="do not continue"):
        read(groups.replace("Column 4", "Column 5"))
    with pytest.raises(InputError, match="line 2: a common factor"):
        read("1 2\n1.0e+03 *\n3 4\n")


@pytest.mark.parametrize(
    "title", ["Jacobian (x 1e-4)", "# scale = 0.001", "values times 10^3", "1e-4 x"]
)
def test_a_scale_in_words_is_not_passed_over(read, title):
    with pytest.warns(InputWarning, match="line 1 .*scale factor"):
        same(read(f"{title}\n{table(J)}"), J)


@pytest.mark.parametrize(
    "heading",
    [
        "{}: 4 x 4",
        "{} =",
        "{}:,,,",
        "# {}",
        "Matrix {}",
        "[{}]",
        "The matrix {}:",
        "double {}(4,4)",
    ],
)
def test_named_blocks(read, heading):
    text = "A linear model\nSpeed: 12.1\n" + "".join(
        f"{heading.format(name)}\n{table(M)}\n" for name, M in {"B": 2 * J, "A": J, "C": -J}.items()
    )
    same(read(text), J)
    same(read(text, variable="C"), -J)


def test_titles_that_are_no_blocks_or_sample_times(read):
    same(read(f"dx/dt = 2 x\nUnits:\nkg m2\nJacobian:\nRe = 100\n{table(J)}"), J)


def test_blocks_in_brackets(read):
    same(read("B = [1; 2];\nA = [1, 2; % first\n 3, 4];\nn = 2;\n"), [[1, 2], [3, 4]])
    same(read(f"A = {J}\n"), J)
    for code in ("A = [1 2; 3 4]';", "A = [1 2; 3 4];\nA(1,1) = 5;", "A = [1 2; 3 4] * [1 0; 0 2]"):
        with pytest.raises(InputError):
            read(code)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A:\n1 2\n3 4\nA:\n5 6\n7 8\n", "A#1, A#2"),
        ("J:\n1 2\n3 4\nK:\n5 6\n7 8\n", "--variable.*J, K"),
        ("1 2\n3 4\nD:\n5 6\n7 8\n", "--variable.*unnamed, D"),
        ("A(:,:,1) =\n1 2\n3 4\nA(:,:,2) =\n5 6\n7 8\n", "--variable"),
        ("A:\nk 0\n0 k\nD:\n5 6\n7 8\n", "line 2"),
        ("A: 3 x 3\n1 2\n3 4\n", "announced"),
    ],
)
def test_faults_of_blocks(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A =\n1 2\n3 4\nB =\n1\n2\nSample time: 0.1 seconds\n", "discrete-time"),
        ("A =\n1 2\n3 4\nTs =\n  0.1000\n", "Ts = 0.1"),
        ("# dt = 0.5\n1,2\n3,4\n", "dt = 0.5"),
        ("Ts,0.5\n1,2\n3,4\n", "Ts = 0.5"),
    ],
)
def test_a_sample_time_beside_a_table(read, text, message):
    with pytest.warns(InputWarning, match=message):
        same(read(text), [[1, 2], [3, 4]])


def test_a_printed_model(read):
    same(
        read("sys =\n A =\n   x1 x2\n x1 1 2\n x2 3 4\n B =\n   u1\n x1 1\n x2 0\n"),
        [[1, 2], [3, 4]],
    )
    matrices = J, np.ones((4, 1)), np.ones((1, 4)), 0
    same(read(str(control.ss(*matrices))), J)
    with pytest.warns(InputWarning, match="dt = 0.1"):
        read(str(control.ss(*matrices, 0.1)))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def test_workbooks(read, monkeypatch):
    same(read(workbook(Notes=[["no numbers"]], Jacobian=J / 4)), J / 4)
    same(read(workbook(B=2 * J, A=J)), J)
    same(read(workbook(one=J, two=2 * J), variable="two"), 2 * J)
    with pytest.warns(InputWarning, match="discrete-time"):
        read(workbook(A=J, Ts=[[0.1]]))
    for content, message in [
        (workbook(one=J, two=2 * J), "--variable.*one, two"),
        (workbook(A=[[1, "=A1", 2], [3, 4, 5], [6, 7, 8]]), "A!B1 were never calculated"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content)
    with pytest.raises(InputError, match="unpacking the workbook"):
        read(workbook(A=J), max_bytes=10_000)
    content = workbook(A=J)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read(content)
