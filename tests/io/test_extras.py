"""Files and objects whose libraries are only in the extra test-slow, and so imported late."""

import gzip
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from file_samples import J, same

from sparsestab import InputError, InputWarning, check
from sparsestab.io import read_matrix

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_warning")]
S = J + J.T
E = np.diag([-1.0, 1, 1, 2])
B, C, D = np.ones((4, 1)), np.ones((1, 4)), np.zeros((1, 1))
NOTHING = np.zeros((0, 0))


def pencil_abscissa():
    return scipy.linalg.eigvals(J, E).real.max()


def state_data(a=J, e=NOTHING, Ts=0.0, delays=NOTHING):
    from matio.utils.matclass import MatlabOpaque

    delay = np.empty((1, 1), [("Internal", object)])
    delay["Internal"][0, 0] = delays
    names = np.empty((4, 1), object)
    names[:, 0] = [np.array([name]) for name in "wxyz"]
    parts = {"a": a, "b": B, "c": C, "d": D, "e": e, "StateName": names, "Delay": delay}
    return MatlabOpaque(parts | {"Ts": np.full((1, 1), Ts)}, "ltipack.ssdata")


def ss(data):
    from matio.utils.matclass import MatlabOpaque

    return MatlabOpaque({"Data_": data}, "ss")


@pytest.fixture(params=["v7", "v7.3"])
def workspace(request, tmp_path):
    import matio

    def save(**variables):
        matio.save_to_mat(tmp_path / "models.mat", variables, version=request.param)
        return tmp_path / "models.mat"

    return save


def test_a_model_from_simulink(matrices):
    path = matrices / "formats/linsys1.mat"
    A = read_matrix(path)
    assert A.shape == (12, 12) and A[0, 3] == pytest.approx(1) and A.labels[0] == "phi theta psi(1)"
    assert A.mass is None and A.sample_time is None
    assert read_matrix(path, variable="linsys1.B").shape == (12, 4)


def test_ss_objects_with_e_and_ts(workspace):
    path = workspace(plain=ss(state_data()), dae=ss(state_data(e=E)), zoh=ss(state_data(Ts=0.1)))
    with pytest.raises(InputError, match="--variable.*plain.A"):
        read_matrix(path)
    with pytest.warns(InputWarning, match="mass matrix dae.E"):
        A = read_matrix(path, variable="dae")
    same(A, J)
    assert A.labels == tuple("wxyz")
    assert check(A).abscissa == pytest.approx(pencil_abscissa())
    assert check(A, mass=np.eye(4)).stable
    with pytest.warns(InputWarning, match="zoh.Ts = 0.1"):
        assert check(read_matrix(path, variable="zoh.A")).stable is False
    assert check(read_matrix(path, variable="plain")).stable


def test_ss_objects_in_structs_and_arrays(workspace):
    results = np.empty((1, 1), [("model", object)])
    results["model"][0, 0] = ss(state_data())
    same(read_matrix(workspace(results=results)), J)
    batch = np.array([[state_data(), state_data(2 * J)]])
    same(read_matrix(workspace(sys=ss(batch)), variable="sys(2)"), 2 * J)


def test_ss_objects_that_cannot_be_read(workspace, read, monkeypatch):
    with pytest.raises(InputError, match="internal delays"):
        read_matrix(workspace(sys=ss(state_data(delays=np.ones((1, 1))))))
    path = workspace(sys=ss(state_data()), A=2 * J)
    with pytest.raises(InputError, match="unpack the file first"):
        read(gzip.compress(path.read_bytes()), variable="sys")
    monkeypatch.setitem(sys.modules, "matio", None)
    same(read_matrix(path), 2 * J)
    for variable in ("sys", "sys.A"):
        with pytest.raises(InputError, match="extra matlab: pip install mat-io"):
            read_matrix(path, variable=variable)


def test_a_punch_file_from_nastran(matrices, read):
    from pyyeti import nastran

    path = matrices / "formats/test_case.pch"
    with pytest.raises(InputError, match="--second-order MAAX KAAX"):
        read_matrix(path)
    with pytest.warns(InputWarning, match="--second-order"):
        K = read_matrix(path, variable="KAAX")
    assert np.linalg.eigvalsh(K.toarray()).max() == pytest.approx(25242927.66)
    assert K.labels[:3] == ("1:3", "1:4", "2:3")
    same(read_matrix(path, variable="MAAX"), nastran.rddmig(str(path))["maax"].to_numpy())
    with pytest.raises(InputError, match="looks truncated"):
        read(path.read_text().partition("D+06\nDMIG    MAAX")[0])


CARDS = """\
BEGIN BULK
GRID    7               0.      0.      0.
DMIG    G       0       1       1       0
DMIG    G       7       1               7       1       -2.5+1          +A
$ A comment of 1.5 lines

+A      20      0       .5-1
dmig,G,20,,,7,2,3.,,
,20,,-4.
DMIG    Z       0       6       3       0       1
DMIG*   Z                              7               2
*                      7               1 2.000000000D+00 9.000000000D+01
ENDDATA
"""


def test_dmig_cards(read, monkeypatch):
    G = read(CARDS, variable="G")
    same(G, [[-25, 0, 0], [0, 0, 3], [0.05, 0, -4]])
    assert G.labels == ("7:1", "7:2", "20:0")
    Z = read(CARDS, variable="Z").toarray()
    assert pytest.approx(np.array([[0, 2j, 0], [2j, 0, 0], [0, 0, 0]])) == Z
    for wrong, cause in [
        (CARDS.replace("+A      20 ", "*       20 "), "mixes widths"),
        (CARDS.replace("-4.", "-4.x"), "out of its field"),
        (CARDS.replace("dmig,G", "dmig,H"), "H lacks the card"),
        (CARDS.replace(",-4.", ","), "damaged"),
        (CARDS.replace("dmig,G", " dmig,G"), "first column"),
        (CARDS.replace("\n,20,,-4.", "20,,-4"), "only nine fields"),
        (CARDS.replace("dmig,G", "dmig*,G"), r"not after DMIG\*"),
        (CARDS.replace("-4.", "-4.,1."), "says real"),
        (CARDS.replace(",7,2,", ",6,12,"), "one digit"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(wrong, variable="G")
    monkeypatch.setitem(sys.modules, "pyyeti.nastran", None)
    with pytest.raises(InputError, match="extra nastran: pip install pyyeti"):
        read(CARDS)


def test_dmig_cards_as_people_and_scripts_write_them(read, no_warning):
    G = [[-25, 0, 0], [0, 0, 3], [0.05, 0, -4]]
    same(read(CARDS.replace("-4.", "-400e-02"), variable="G"), G)
    same(read(CARDS + "DMIG,G,30,,,30,,1.\n", variable="G"), G)
    same(read("DMIG    STIFFNES0       1       1\nDMIG,STIFFNES,7,1,,7,1,-2.5\n"), [[-2.5]])


def test_dmig_cards_that_end_before_their_last_column(read):
    with pytest.warns(InputWarning, match="gives 2 columns, but the entries use 1"):
        same(read("DMIG,K,0,6,2,0,,,2\nDMIG,K,7,1,,7,1,-2.5\n"), [[-2.5]])


def test_a_large_dmig_matrix_stays_sparse(read):
    n = 20_000
    columns = "".join(f"DMIG,K,{k},1,,{k},1,{k}.5\n" for k in range(1, n + 1))
    K = read("DMIG,K,0,6,2,0\n" + columns)
    assert K.nnz == n and np.array_equal(K.diagonal(), np.arange(n) + 1.5)


@pytest.mark.parametrize("layout", ["dense", "bigmat", "nonbigmat"])
@pytest.mark.parametrize("options", [{"binary": False}, {"endian": "<"}, {"endian": ">"}])
def test_output4(tmp_path, read, layout, options):
    from pyyeti.nastran import op4

    path = tmp_path / "model.op4"
    op4.write(str(path), {"aero": 1j * J, "sym": S[:3, :3]}, sparse=layout, **options)
    same(read_matrix(path, variable="AERO"), 1j * J)
    same(read_matrix(path, variable="SYM"), S[:3, :3])
    content = path.read_bytes()
    for length in range(len(content) // 10, len(content) // 2, 17):
        with pytest.raises(InputError):
            read(content[:length], variable="AERO")


@pytest.mark.parametrize("kind", [np.array, sp.csc_array])
def test_models_of_pymor(kind):
    from pymor.models.iosys import LTIModel

    assert check(LTIModel.from_matrices(kind(J), B, C)).stable
    assert check(LTIModel.from_matrices(kind(J), B, C, sampling_time=0.1)).stable is False
    descriptor = LTIModel.from_matrices(kind(J), B, C, E=kind(E))
    assert check(descriptor).abscissa == pytest.approx(pencil_abscissa())
    assert check(descriptor + descriptor).abscissa == pytest.approx(pencil_abscissa())


def test_models_of_pymor_that_are_told_what_to_pass():
    from pymor.models.iosys import LTIModel, SecondOrderModel
    from pymor.parameters.functionals import ProjectionParameterFunctional

    model = LTIModel.from_matrices(J, B, C)
    model = model.with_(A=model.A * ProjectionParameterFunctional("speed"))
    with pytest.raises(InputError, match="parameters speed.*to_matrices"):
        check(model)
    assert check(model.to_matrices(mu=model.parameters.parse(2))[0]).stable
    vibrating = SecondOrderModel.from_matrices(np.eye(4), -S, -S, B, C)
    with pytest.raises(InputError, match=r"SecondOrder\(model.M, model.E, model.K\)"):
        check(vibrating)
    assert check(vibrating.to_lti()).stable


@pytest.mark.filterwarnings("ignore::UserWarning:pydmd")
def test_the_advice_on_pydmd_gives_the_growth_that_was_fitted():
    from pydmd import BOPDMD, DMD

    times = np.arange(20.0)
    snapshots = np.array([[1, 2], [3, -1], [0, 1]]) @ np.exp(np.outer([0.1, -0.3], times))
    for dmd in (DMD(), DMD(svd_rank=2).fit(snapshots)):
        with pytest.raises(InputError, match='dmd.operator.as_numpy_array, with region="disc"'):
            check(dmd)
    assert check(dmd.operator.as_numpy_array, region="disc").radius == pytest.approx(np.exp(0.1))
    dmd = BOPDMD(svd_rank=2)
    dmd.fit(snapshots, times)
    with pytest.raises(InputError, match="dmd.atilde.*continuous"):
        check(dmd)
    assert check(dmd.atilde).abscissa == pytest.approx(0.1, rel=1e-3)
