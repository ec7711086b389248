import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from file_samples import TEXTS, A, boeing, market, same, table

from sparsestab import InputError, InputWarning
from sparsestab.io import read_matrix

BANNER = "%%MatrixMarket matrix coordinate real general\n"
HABITS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \t\n"),
    "no final break": str.rstrip,
    "upper case": str.upper,
    "lower case": str.lower,
    "fortran exponents": lambda text: text.replace("e+", "D+").replace("E-", "d-"),
    "typographic minus": lambda text: text.replace("-", "\N{MINUS SIGN}"),
    "accents": lambda text: f"% r\xe9action\n{text}".encode("cp1252"),
}


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("name", TEXTS)
def test_habits_of_editors_change_nothing(read, name, habit):
    same(read(HABITS[habit](TEXTS[name])), A)


@pytest.mark.parametrize(
    "body",
    [
        "2 2 2\n1\t1\t1.5D+03\n  +2 2 +2.5  \n",
        "% note\n2 2 2 % sizes\n1 1 1500. % first\n% between\n2 2 .25e1\n",
        "2 2 2\n1.0e+00 1.0e+00 1500\n2.0e+00 2.0e+00 2.5\n",
    ],
)
def test_market_as_typed(read, body):
    same(read(BANNER + body), np.diag([1500, 2.5]))


def test_market_pattern_integer_and_stored_zeros(read):
    same(read(BANNER.replace("real", "pattern") + "2 2 1\n2 1\n"), [[0, 0], [1, 0]])
    same(read(BANNER.replace("real", "integer") + "1 1 1\n1 1 -7\n"), [[-7]])
    assert read(BANNER + "2 2 1\n1 1 0\n").nnz == 1


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("2 2 2\n1 1 1\n", "line 3: .*truncated"),
        ("2 2 1\n1 1 1\n\n2 2 1\n", "line 5: .*promises 1"),
        ("2 2 2\n1 1 1\n% c\n3 1 1\n", "line 5: row index 3 is out of range"),
        ("2 2 1\n1 0 1\n", "line 3: column index 0"),
        ("2 2 1\n1 99999999999999999999 1\n", "line 3: column index"),
        ("2 2 1\n1 1.5 1\n", "line 3: column index 1.5"),
        ("2 2 1\n1 1 1,5\n", "line 3: .*commas"),
        ("2 2 1\n1 1 1 2\n", "line 3: .*banner says real"),
        ("2 2 1\n1 1 nan\n", "line 3: .*finite"),
        ("2 2 1\n1 1 1e999\n", "line 3: .*finite"),
        ("2 2\n", "line 2: .*entries"),
        ("", "truncated"),
        ("9999999999 9999999999 1\n1 1 1\n", "line 2: .*max-bytes"),
        ("2 2 9999999999\n1 1 1\n", "line 2: .*max-bytes"),
    ],
)
def test_market_faults(read, body, message):
    with pytest.raises(InputError, match=message):
        read(BANNER + body)


@pytest.mark.parametrize(
    ("symmetry", "body", "message"),
    [
        ("symmetric", "2 2 2\n2 1 1\n1 2 1\n", "line 4: .*both triangles"),
        ("skew-symmetric", "2 2 1\n1 1 1\n", "line 3: .*diagonal"),
        ("symmetric", "2 3 0\n", "line 2: .*2 x 3"),
        ("symetric", "2 2 0\n", "line 1: .*symetric"),
    ],
)
def test_false_symmetry(read, symmetry, body, message):
    with pytest.raises(InputError, match=message):
        read(BANNER.replace("general", symmetry) + body)


@pytest.mark.parametrize(("body", "line"), [("1\n2\n3\n", 5), ("1\n", 3)])
def test_wrong_length_of_an_array(read, body, line):
    with pytest.raises(InputError, match=f"line {line}: .*promises 2"):
        read(BANNER.replace("coordinate", "array") + "2 1\n" + body)


def test_repeated_entries_are_added_with_a_warning(read):
    with pytest.warns(InputWarning, match="line 4: .*more than once"):
        same(read(BANNER + "1 1 2\n1 1 1\n1 1 2\n"), [[3]])


@pytest.mark.parametrize("write", [market, boeing, table])
def test_cut_inside_the_last_number(read, write):
    with pytest.raises(InputError, match=r"line \d+: .*truncated"):
        read(write(np.arange(1.0, 17).reshape(4, 4))[:-7])


def test_line_numbers_hold_in_a_file_of_many_chunks(read):
    n = 90_000
    text = f"{BANNER}{n} {n} {n}\n" + "".join(f"{k} {k} {k}.25e-01\n" for k in range(1, n + 1))
    np.testing.assert_array_equal(read(text).diagonal(), (np.arange(1, n + 1) + 0.25) / 10)
    with pytest.raises(InputError, match="line 88002: "):
        read(text.replace("88000.25", "88000.2.5"))
    with pytest.raises(InputError, match="line 90003: "):
        read(text + "junk\n")
    with pytest.raises(InputError, match="line 1003: .*promises 1000 "):
        read(text.replace(f"{n} {n} {n}\n", f"{n} {n} 1000\n"))


def two_values(form, line, kind="RUA", counts="3 1 1 1 0"):
    return f"title\n{counts}\n{kind} 2 2 2 0\n(3I2) (2I1) {form}\n 1 2 3\n12\n{line}\n"


@pytest.mark.parametrize(
    ("form", "line", "values"),
    [
        ("(1P,2D8.1)", "-1.5D+03-2.5D-01", [-1500, -0.25]),
        ("(1P2E8.1)", " 1.5E 03 2.5-100", [1500, 2.5e-100]),
        ("(2(1X,ES7.1))", " 1.5E+03 2.5E-01", [1500, 0.25]),
        ("(1P,2F5.1)", "-15.0-25.0", [-1.5, -2.5]),
        ("(2I2)", "-1-2", [-1, -2]),
        ("(2E20.12)", "1.5\t+2.5", [1.5, 2.5]),
        ("(2F4.1)", " 1.5 2.5".ljust(72) + "CARD0007", [1.5, 2.5]),
    ],
)
def test_fortran_fields(read, form, line, values):
    same(read(two_values(form, line)), np.diag(values))


def test_field_without_its_point_is_not_scaled_in_silence(read):
    with pytest.warns(InputWarning, match="line 7: .*taken as written"):
        same(read(two_values("(2F4.1)", "  15 2.5")), np.diag([15, 2.5]))


def test_right_hand_sides_are_skipped(read):
    text = two_values("(2F4.1) (2F4.1)\nF 1 0", " 1.5 2.5\n 7.0 8.0", counts="4 1 1 1 1")
    same(read(text), np.diag([1.5, 2.5]))


def test_scipy_writes_fields_narrower_than_its_format(tmp_path):
    scipy.io.hb_write(str(tmp_path / "A.rua"), sp.csc_array(A))
    same(read_matrix(tmp_path / "A.rua"), A)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RUA", "PUA", "line 7: .*goes on"),
        ("RUA", "CUA", "line 7: .*truncated"),
        ("RUA", "RUE", "line 3: .*elemental"),
        ("RUA", "XUA", "line 3: .*not a Harwell"),
        ("2 2 2 0", "2 2 3 0", "line 5: .*pointers"),
        ("2 2 2 0", "2 2 9999999999 0", "line 3: .*max-bytes"),
        ("\n12\n", "\n13\n", "line 6: row index 3"),
        ("2.5", "2.x", "line 7: .*not a finite number"),
        ("2.5", "2.5 3.5", "line 7: .*does not fit"),
        ("(2F4.1)", "(2Q4)", "line 4: .*Fortran formats"),
    ],
)
def test_boeing_faults(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(two_values("(2F4.1)", " 1.5 2.5").replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -2\n3\t +4\n",
        "1.5, -2,\n3, 4,\n",
        "1,5;-2\n3;4\n",
        "1,5\t-2\n3\t4\n",
        "1,5 -2\n3 4,0\n",
        '"1,5","-2"\n"3","4"\n',
        "sep=;\nJacobian at Re = 100;\n;\nx;y\n1,5;-2\n3;4\n",
        ",,\n,1.5,-2\n,3,4\n",
        ",0,1\n0,1.5,-2\n1,3,4\n",
        "0,1\n1.5,-2\n3,4\n",
        "     0  1\n0  1.5 -2\n1  3    4\n",
        '"","u","v"\n"u",1.5,-2\n"v",3,4\n',
        ",1,2\nu,1.5,-2\nv,3,4\n",
        "2\n1.5 -2\n3 4\n",
        "A =\n\n   0.15D+01  -2\n   3   4\n",
    ],
)
def test_tables(read, text):
    same(read(text), [[1.5, -2], [3, 4]])


@pytest.mark.parametrize("text", ["1+2i,3\n-4i,5\n", "1 + 2i  3 + 0i\n0 - 4i  5 + 0i\n"])
def test_complex_tables(read, text):
    same(read(text), [[1 + 2j, 3], [-4j, 5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5,6\n", "line 2: .*truncated or not square"),
        ("a,b,c\n1,2,3\n2,5,6\n", "line 3: .*truncated or not square"),
        ("1,2\n3\n", "line 2: there are 1 numbers"),
        ("1,2,3\n4,,6\n7,8,9\n", "line 2: a cell is empty"),
        ("1,2\n3,NaN\n", "line 2: 'NaN'"),
        ("1,2x\n3,4\n", "line 1: '2x'"),
        ("#DIV/0!,2\n3,4\n", "line 1: '#DIV/0!'"),
        ("1,2,ok\n3,4,ok\n", "line 2: 'ok'"),
        ("1,2\n3,(4)\n", "line 2: .*plain number"),
        ("1,5;2.5\n3;4\n", "line 1: .*ambiguous"),
        ("1\t2\n3\t1,234\n", "line 2: .*thousands"),
        ("1;2\n3;1.234\n", "line 2: .*thousands"),
        ("3 3 2\n1 1 5\n2 2 7\n", "line 1: .*banner"),
        ("<html>Not found</html>\n", "line 1: .*neither"),
        ("\n\n", "empty"),
    ],
)
def test_table_faults(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
