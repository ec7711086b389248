"""Files and objects that would pass for another model than the one they hold."""

import csv
import io
import zipfile
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest
import scipy.io
import xlsxwriter
from file_samples import SAMPLES, J, market, matlab, matlab_hdf5, same, saved, table, zipped

from sparsestab import InputError, InputWarning, check
from sparsestab.io import read_matrix, write_matrix
from sparsestab.io._csv import write_rectangle
from sparsestab.io._reading import read_file
from sparsestab.io._records import SPARSE_ARRAYS
from sparsestab.io._request import Request
from sparsestab.io._writing import write_variables

pytestmark = pytest.mark.usefixtures("no_warning")
MASS = np.diag([2.0, 2, 2, 0]) + 0.25 * np.eye(4, k=1)
SYMMETRIC = MASS + MASS.T


def archive(variables):
    return zipped({f"run/{name}.mtx": market(M) for name, M in variables.items()})


def blocks(variables):
    return "".join(f"{name} =\n{table(M)}" for name, M in variables.items()).encode()


def npz(variables):
    return saved(np.savez, **variables)


ANY = pytest.mark.parametrize("save", [matlab, matlab_hdf5, npz, archive, blocks])


@ANY
def test_a_mass_matrix_under_another_name(read, save):
    by_name = dict.fromkeys(["E_red", "E_pod", "Mr", "rom_E", "Ehat", "MassMatrix", "E1"], J)
    by_entries = {"W": MASS, "B": -SYMMETRIC, "capacity": SYMMETRIC}
    for name, E in (by_name | by_entries).items():
        with pytest.warns(InputWarning, match=f"holds {name}.*mass matrix.*--mass {name}"):
            same(read(save({"A": J, name: E})), J)


@ANY
def test_neighbours_that_are_no_mass_matrix(read, save):
    for others in [
        {"B": MASS, "C": SYMMETRIC, "D": MASS},
        {"A2": MASS, "A_closed": MASS, "mask": abs(np.sign(J)), "P": MASS, "Q": SYMMETRIC},
        {
            "W": np.eye(4),
            "X": 0 * J,
            "Y": 2 * J,
            "Z": SYMMETRIC[:3, :3],
            "P": np.diag([1, 0, 0, 0]),
        },
    ]:
        same(read(save({"A": J, **others}), variable="A"), J)
    same(read(save({"P1": J, "P2": MASS}), variable="P1"), J)
    same(read(save({"A": MASS, "E_red": J, "W": MASS}), variable="E_red"), J)


def test_the_mass_matrix_that_goes_with_the_variable_is_advised(read):
    with pytest.warns(InputWarning, match="--mass E_red "):
        read_matrix(SAMPLES / "rom_mass_name.mat")
    with pytest.warns(InputWarning, match="--mass E "):
        read(matlab({"Q": J, "E": MASS}), variable="Q")
    with pytest.warns(InputWarning, match="holds E_1, E_2, .*--mass E_2 "):
        read(matlab({"A_1": J, "A_2": J, "E_1": MASS, "E_2": MASS}), variable="A_2")


@ANY
def test_a_variable_that_has_another_use_is_no_mass_matrix(tmp_path, save):
    path = tmp_path / "model"
    path.write_bytes(save({"A": J, "M1": MASS, "W": MASS}))
    same(read_file(path, Request(asked=("M1", "W"))).matrix, J)
    with pytest.warns(InputWarning, match="holds W"):
        read_file(path, Request(asked=("M1",)))
    same(read_file(path, Request(mass="take")).matrix, MASS)


@ANY
@pytest.mark.parametrize("names", ["M C K", "M K", "Mr Dr Kr", "MAAX BAAX KAAX", "mass stiffness"])
def test_advice_on_a_second_order_model(read, save, names):
    *others, stiffness = names.split()
    content = save(dict.fromkeys(others, SYMMETRIC) | {stiffness: J})
    advice = rf"--second-order {'(.mtx)? '.join(names.split())}.*SecondOrder\(M, (C|None), K\)"
    with pytest.raises(InputError, match=advice):
        read(content)
    with pytest.warns(InputWarning, match=advice) as caught:
        same(read(content, variable=stiffness), J)
    assert not any("--mass" in str(warning.message) for warning in caught)
    for name in others:
        same(read(content, variable=name), SYMMETRIC)


def test_advice_does_not_choose_among_several_stiffness_matrices(read):
    with pytest.raises(InputError, match="M and K0, K2 suggest.*with the names of M, C and K"):
        read(matlab({"M": MASS, "K0": J, "K2": J}))


def with_formulas(**sheets):
    """A cell is a number, or a formula with the value that is stored for it."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    arguments = (cell[0], None, cell[1]) if isinstance(cell, tuple) else (cell,)
                    sheet.write(i, j, *arguments)
    return file.getvalue()


def recalculated(content):
    book = zipfile.ZipFile(io.BytesIO(content))
    return zipped({n: book.read(n).replace(b'fullCalcOnLoad="1"', b"") for n in book.namelist()})


def test_formulas_that_were_never_calculated(read):
    with pytest.raises(InputError, match="Sheet1!B1, Sheet1!A2 were never calculated"):
        read_matrix(SAMPLES / "formulas.xlsx")
    with pytest.raises(InputError, match="Ts!A1 were never"):
        read(with_formulas(A=J, Ts=[[("=1/10", 0)]]))
    same(read(with_formulas(A=J, notes=[[1, ("=1/10", 0)]])), J)

    # Without its last row and column, which hold no values, the table would still be square.
    book = openpyxl.Workbook()
    for row in [[-1, 0, "=9"], [0, -1, "=9"], ["=9", "=9", "=9"]]:
        book.active.append(row)
    with pytest.raises(InputError, match="Sheet!C1.* were never"):
        read(recalculated(saved(book.save)))


def test_formulas_with_values(read):
    same(read(with_formulas(A=[[-1, ("=2+3", 5)], [0, -1]])), [[-1, 5], [0, -1]])
    same(read(with_formulas(jacobian=J, notes=[[('="a"&"b"', "ab"), ('="c"', "c")]])), J)
    mixed = with_formulas(A=[[-1, ("=2+3", 5)], [("=2-2", 0), -1]])
    same(read(recalculated(mixed)), [[-1, 5], [0, -1]])
    for content in (mixed, recalculated(with_formulas(A=[[-1, 5], [("=2+3", 0), -1]]))):
        with pytest.warns(InputWarning, match="A!A2 hold 0"):
            read(content)


def model(**attributes):
    return SimpleNamespace(A=J, B=J[:, :1], C=J[:1], D=J[:1, :1], **attributes)


@pytest.mark.parametrize("name", ["ts", "Ts", "dt", "T_s", "sample_time", "SamplingPeriod"])
def test_the_sample_time_of_an_object(name):
    assert check(model(**{name: 0})).stable
    for period in (0.1, np.array([0.1]), timedelta(seconds=1)):
        assert check(model(**{name: period})).stable is False


@pytest.mark.parametrize("attributes", [{}, {"h": 0.1}, {"ts": np.arange(3.0)}, {"dt": print}])
def test_an_object_without_a_known_sample_time(attributes):
    with pytest.warns(InputWarning, match='no sample time.*region="disc"'):
        assert check(model(**attributes)).stable
    assert check(model(**attributes), region="half-plane").stable


def test_octave_sections_that_are_no_members(read):
    last, lazy = [[5, 0], [1, 5]], (SAMPLES / "octave_lazy_index.txt").read_text()
    same(read(lazy, variable="c{3}"), last)
    same(read(lazy, variable="c{1}"), [[1, 3]])
    same(read_matrix(SAMPLES / "octave_handles.txt", variable="e{3}"), last)
    same(read_matrix(SAMPLES / "octave_struct.txt", variable="t.A"), last)
    # Each minus sign becomes two bytes shorter as it is read.
    signs = "# name: s\n# type: string\n# elements: 1\n# length: 9\n" + "\N{MINUS SIGN}" * 3
    same(read(signs + "\n\n\n" + lazy.partition("\n")[2], variable="c{3}"), last)
    with pytest.raises(InputError, match="line 8 starts no element of the cell"):
        read(lazy.replace("lazy_index", "future_wrapper"), variable="c{3}")


@pytest.mark.parametrize(
    "labels",
    [
        ["=1+1", "+x", "-y", "@SUM(A1)"],
        ["'quoted'", "''=1", "plain", 'say "x"'],
        ["007", "1e5", "3-4", "MARCH1"],
        ["7:1", "7:3", "12", "true"],
    ],
)
def test_written_labels_stay_text(tmp_path, labels):
    write_matrix(tmp_path / "A.csv", J, labels=labels)
    A = read_matrix(tmp_path / "A.csv")
    same(A, J)
    assert A.labels == tuple(labels)
    column = saved(write_rectangle, J[:, :1], labels).decode()
    header, *rows = csv.reader((tmp_path / "A.csv").read_text().splitlines())
    expected = [name if name in ("plain", 'say "x"', "12") else f"'{name}" for name in labels]
    assert header[1:] == expected == [row[0] for row in rows]
    assert [row[0] for row in csv.reader(column.splitlines())] == expected


def test_tables_without_the_mark_keep_their_apostrophes(read, tmp_path):
    assert read('"","\'=a","=b"\n"\'=a",1,2\n"=b",3,4\n').labels == ("'=a", "=b")
    write_matrix(tmp_path / "A.csv", np.eye(2), labels=["u", "101"])
    assert (tmp_path / "A.csv").read_text() == '"","u","101"\n"u",1.0,0.0\n"101",0.0,1.0\n'


def test_writing_several_variables(tmp_path):
    write_variables(tmp_path / "model.mat", {"M": MASS, "K": 1j * J})
    stored = scipy.io.loadmat(tmp_path / "model.mat", **SPARSE_ARRAYS)
    assert (stored["M"] == MASS).all() and (stored["K"] == 1j * J).all()
    with pytest.raises(InputError, match="only a .mat file"):
        write_variables(tmp_path / "model.mtx", {"M": MASS, "K": J})
