"""Which of a file's variables is taken, and what its neighbours say about it."""

import io
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.sparse as sp
from file_samples import J, matlab, matlab_hdf5, same, saved

from sparsestab import InputError, InputWarning

pytestmark = pytest.mark.usefixtures("no_warning")
D = -np.eye(2)


def npz(variables):
    return saved(np.savez, **variables)


def section(name, kind, *lines):
    return "\n".join([f"# name: {name}", f"# type: {kind}", *lines, "\n\n"])


def octave_section(name, value):
    if isinstance(value, dict):
        members = "".join(map(octave_section, value, value.values()))
        return section(
            name, "scalar struct", "# ndims: 2", " 1 1", f"# length: {len(value)}", members
        )
    if value.dtype == object:
        members = "".join(octave_section("<cell-element>", member) for member in value.flat)
        return section(name, "cell", "# rows: 1", f"# columns: {value.size}", members)
    if value.ndim > 2:
        shape = " ".join(map(str, value.shape))
        return section(name, "matrix", "# ndims: 3", shape, *map(str, value.ravel("F")))
    rows = (" ".join(map(str, row)) for row in value)
    return section(name, "matrix", f"# rows: {len(value)}", f"# columns: {value.shape[1]}", *rows)


def octave(variables):
    return "# Created by Octave\n" + "".join(map(octave_section, variables, variables.values()))


def scalar(value):
    return np.full((1, 1), float(value))


def cell(*members):
    array = np.empty((1, len(members)), object)
    for k, member in enumerate(members):
        array[0, k] = member
    return array


ANY = pytest.mark.parametrize("save", [matlab, matlab_hdf5, npz, octave])
NESTING = pytest.mark.parametrize("save", [matlab, octave])


@ANY
def test_a_stack_is_not_passed_over(read, save):
    stack = np.dstack([J, 2 * J])
    with pytest.raises(InputError, match=r"two dimensions.*'A\(:,:,1\)'"):
        read(save({"A": stack, "D": D}))
    with pytest.raises(InputError, match=r"--variable.*jac \(4 x 4 x 2\)"):
        read(save({"jac": stack, "D": D}))
    same(read(save({"A": stack, "D": D}), variable="A(:,:,2)"), 2 * J)
    same(read(save({"A": np.stack([J, 2 * J])}), variable="A[1]"), 2 * J)
    with pytest.raises(InputError, match="there is no 'A"):
        read(save({"A": stack}), variable="A(:,:,0)")


@NESTING
def test_cells_and_structs(read, save):
    same(read(save({"A": cell(J), "Q": -J})), J)
    same(read(save({"A": {"jac": J, "n": scalar(4)}, "Q": -J})), J)
    both = save({"A": cell(J, 2 * J), "Q": -J})
    with pytest.raises(InputError, match=r"--variable.*A\{1\} \(4 x 4\), A\{2\}"):
        read(both)
    same(read(both, variable="A{2}"), 2 * J)


def test_struct_arrays(read):
    models = np.array([[(J, 0.0), (2 * J, 0.1)]], [("A", object), ("Ts", object)])
    content = matlab({"sys": models, "Q": -J})
    with pytest.raises(InputError, match=r"--variable.*sys\(2\).A"):
        read(content)
    same(read(content, variable="sys(1).A"), J)
    with pytest.warns(InputWarning, match="discrete-time"):
        same(read(content, variable="sys(2).A"), 2 * J)


def test_what_cannot_be_read_is_not_replaced(read):
    file = io.BytesIO(matlab_hdf5({"Q": J}))
    with h5py.File(file, "r+") as root:
        root.create_dataset("A", data=[[root["Q"].ref]]).attrs["MATLAB_class"] = "cell"
    for content, kind in [
        (file.getvalue(), "cell"),
        (matlab({"A": "words", "Q": J}), "text"),
        (npz({"A": cell(J), "Q": J}), "pickled"),
    ]:
        with pytest.raises(InputError, match=f"A is .*{kind}"):
            read(content)
        same(read(content, variable="Q"), J)


def test_a_parameter_called_a(read):
    with pytest.warns(InputWarning, match="A is taken .* one number .* also J"):
        read(matlab({"A": scalar(2), "J": J}))


def test_an_object_may_hold_the_model(read):
    def element(kind, content):
        return struct.pack("<2I", kind, len(content)) + content + bytes(-len(content) % 8)

    names = b"".join(element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    model = element(14, element(6, struct.pack("<2I", 17, 0)) + names)
    with pytest.warns(InputWarning, match="Q is taken .* sys cannot be read"):
        same(read(matlab({"Q": J}) + model), J)


@ANY
def test_the_state_block_of_abcd(read, save):
    for inputs in (1, 2):
        block = np.pad(J, ((0, 1), (0, inputs)), constant_values=7)
        same(read(save({"nx": scalar(4), "ABCD": block})), J)
    for order in ({}, {"nx": scalar(9)}):
        with pytest.raises(InputError, match="no valid nx"):
            read(save({"ABCD": block, **order}))


@ANY
@pytest.mark.parametrize(("name", "period"), [("Ts", 0.1), ("Ts", -1), ("dt", 1)])
def test_a_sample_time(read, save, name, period):
    content = save({"A": J, name: scalar(period)})
    with pytest.warns(InputWarning, match=f"{name} = {period} marks a discrete-time"):
        assert read(content, variable="A").sample_time == f"{name} = {period}"
    same(read(content, form="continuous"), J)
    assert read(content, form="continuous").sample_time is None
    same(read(save({"A": J, name: scalar(0)})), J)


@NESTING
def test_the_nearest_sample_time_counts(read, save):
    content = save({"c": {"A": J, "Ts": scalar(0)}, "d": {"A": -J}, "Ts": scalar(0.5)})
    same(read(content, variable="c.A"), J)
    with pytest.warns(InputWarning, match="Ts = 0.5"):
        read(content, variable="d.A")
    same(read(save({"A": J, "filter": {"Ts": scalar(0.5)}})), J)


def test_the_list_of_variables_starts_with_the_square_ones(read):
    many = {f"c{k}": np.ones((1, 3)) for k in range(30)}
    with pytest.raises(InputError, match=r"holds gain \(2 x 2\), jacobian \(4 x 4\), c0"):
        read(matlab(many | {"gain": D, "jacobian": J}))
    with pytest.raises(InputError, match="no variable is a square matrix"):
        read(matlab(many))


@pytest.mark.parametrize("prefix", ["", "J_"])
def test_the_parts_of_a_sparse_matrix(read, prefix):
    def parts(M, *names):
        return npz({prefix + name: getattr(M, name) for name in ("data", *names)})

    with pytest.warns(InputWarning, match="CSR or CSC"):
        same(read(parts(sp.csr_array(J), "indices", "indptr", "shape")), J)
    same(read(parts(sp.csr_array(J), "indices", "indptr"), form="csr"), J)
    same(read(parts(sp.csc_array(J), "indices", "indptr", "shape"), form="csc"), J)
    same(read(parts(sp.csc_array(J), "indices", "indptr", "shape", "format")), J)
    same(read(parts(sp.coo_array(J), "row", "col")), J)


SIZE = "# rows: 2", "# columns: 2"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (("complex matrix", *SIZE, " (1,2) (3,-0)", " (0,0) (4,-1)"), [[1 + 2j, 3], [0, 4 - 1j]]),
        (("global float matrix", *SIZE, " 1 2", " 3 4"), [[1, 2], [3, 4]]),
        (("int32 matrix", "# ndims: 2", " 2 2", "1", "3", "2", "4"), [[1, 2], [3, 4]]),
        (("diagonal matrix", *SIZE, "-1", "2"), [[-1, 0], [0, 2]]),
        (("sparse matrix", "# nnz: 3", *SIZE, "2 1 -2", "1 2 1", "2 2 -3"), [[0, 1], [-2, -3]]),
        (("sparse complex matrix", "# nnz: 1", *SIZE, "2 1 (1,-2)"), [[0, 0], [1 - 2j, 0]]),
    ],
)
def test_octave_types(read, lines, expected):
    text = section("s", "string", "# elements: 1", "# length: 3", "1 2") + section("Z", *lines)
    same(read(text), expected)
    with pytest.raises(InputError, match="line 8: Z needs .*truncated"):
        read(
            section("s", "string", "# elements: 1", "# length: 3", "1 2")
            + section("Z", *lines[:-1])
        )


def test_a_text_whose_length_octave_overstates(read):
    text = bytearray(matlab({"s": "abcd"})[128:])
    text[4] += 4
    packed = zlib.compress(text)
    same(read(matlab({"A": J}) + struct.pack("<2I", 15, len(packed)) + packed), J)


def test_octave_binary_has_a_remedy(read):
    with pytest.raises(InputError, match="save -v7"):
        read(b"Octave-1-L\0\1\0\0\0A")
