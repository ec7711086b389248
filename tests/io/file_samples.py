"""Small files of every format, written without the package's own writers."""

import io
import struct
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.sparse as sp
from hypothesis import settings

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)

SAMPLES = Path(__file__).parent / "samples"
A = np.array([[1500.0, 0, -2.5], [0, 0.125, 0], [4, 0, -1e-3]])
# No reordering, transposing or mirroring leaves this one as it is.
J = np.array([[-2, 1, 0, 0.25], [0.5, -3, 1.5, 0], [0, 0.75, -4, 2], [0, 0, 1.25, -5]])


def same(matrix, expected):
    expected = expected.toarray() if sp.issparse(expected) else np.asarray(expected)
    assert isinstance(matrix, sp.csr_array)
    assert matrix.dtype == (np.complex128 if np.iscomplexobj(expected) else np.float64)
    np.testing.assert_array_equal(matrix.toarray(), expected)


def saved(save, *args, **options):
    file = io.BytesIO()
    save(file, *args, **options)
    return file.getvalue()


def parts(value):
    return [value.real, value.imag] if np.iscomplexobj(value) else [value]


def stored_part(M, symmetry):
    return M if symmetry == "general" else np.tril(M, -(symmetry == "skew-symmetric"))


def market(M, symmetry="general", layout="coordinate"):
    mask = stored_part(M if layout == "coordinate" else np.ones(M.shape), symmetry)
    columns, rows = np.nonzero(mask.T)
    lines = [
        [i + 1, j + 1] * (layout == "coordinate") + [f"{x:.16e}" for x in parts(M[i, j])]
        for i, j in zip(rows, columns, strict=True)
    ]
    sizes = [*M.shape, len(lines)] if layout == "coordinate" else M.shape
    field = "complex" if np.iscomplexobj(M) else "real"
    body = "".join(" ".join(map(str, line)) + "\n" for line in [sizes, *lines])
    return f"%%MatrixMarket matrix {layout} {field} {symmetry}\n{body}"


def boeing(M, symmetry="general", repeat=3, gap=1):
    """With no gap, the fields run together."""
    C = sp.csc_array(stored_part(M, symmetry))
    sections = [
        [f"{k + 1:{2 + gap}}" for k in C.indptr],
        [f"{k + 1:{1 + gap}}" for k in C.indices],
        [f"{x:{24 + gap}.16E}" for value in C.data for x in parts(value)],
    ]
    lines = [["".join(s[k : k + repeat]) for k in range(0, len(s), repeat)] for s in sections]
    letter = {"general": "U", "symmetric": "S", "skew-symmetric": "Z", "hermitian": "H"}[symmetry]
    header = [
        "A title",
        "".join(f"{n:14}" for n in (sum(map(len, lines)), *map(len, lines), 0)),
        f"{'C' if np.iscomplexobj(M) else 'R'}{letter}A{M.shape[0]:25}{M.shape[1]:14}{C.nnz:14}",
        f"({repeat}I{2 + gap})  ({repeat}I{1 + gap})  ({repeat}E{24 + gap}.16)",
    ]
    return "\n".join(sum(lines, header)) + "\n"


def table(M, delimiter=","):
    return saved(np.savetxt, M, delimiter=delimiter).decode()


def triplets(M, base=1, delimiter=" "):
    entries = zip(*np.nonzero(M), strict=True)
    return "".join(f"{i + base}{delimiter}{j + base}{delimiter}{M[i, j]}\n" for i, j in entries)


def petsc(M, integer=">i4"):
    R = sp.csr_array(M)
    integers = np.concatenate([[1211216, *R.shape, R.nnz], np.diff(R.indptr), R.indices])
    return integers.astype(integer).tobytes() + R.data.astype(R.dtype.newbyteorder(">")).tobytes()


def matlab(variables, **options):
    return saved(scipy.io.savemat, variables, **options)


def matlab_big_endian(M):
    def element(kind, content):
        return struct.pack(">2I", kind, len(content)) + content + bytes(-len(content) % 8)

    array = element(6, struct.pack(">2I", 6, 0)) + element(5, struct.pack(">2i", *M.shape))
    array += element(1, b"A") + element(9, M.T.astype(">f8").tobytes())
    return b"MATLAB 5.0".ljust(124) + b"\1\0MI" + element(14, array)


def matlab_hdf5(variables):
    def numbers(values):
        return values.view([("real", "f8"), ("imag", "f8")]) if values.dtype == complex else values

    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as root:
        for name, M in variables.items():
            if sp.issparse(M):
                C, item = sp.csc_array(M), root.create_group(name)
                item.update(jc=C.indptr.astype("u8"), ir=C.indices.astype("u8"))
                item["data"] = numbers(C.data)
                item.attrs["MATLAB_sparse"] = np.uint64(M.shape[0])
            else:
                item = root.create_dataset(name, data=numbers(M.T.copy()))
            item.attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def tarred(members):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return file.getvalue()


TEXTS = {
    "market": market(A),
    "market-array": market(A, layout="array"),
    "boeing": boeing(A),
    "boeing-tight": boeing(A, gap=0),
    "table": table(A),
}
FILES = {name: text.encode() for name, text in TEXTS.items()} | {
    "petsc": petsc(A),
    "petsc-64": petsc(A, ">i8"),
    "matlab-4": matlab({"A": A}, format="4"),
    "matlab-5": matlab({"Problem": {"name": "a", "A": sp.csc_array(A)}}),
    "matlab-7": matlab({"A": sp.csc_array(A)}, do_compression=True),
    "matlab-big-endian": matlab_big_endian(A),
    "matlab-7.3": matlab_hdf5({"Problem/A": sp.csc_array(A)}),
    "npy": saved(np.save, A.astype(">f8")),
    "npz": saved(sp.save_npz, sp.csr_array(A), compressed=False),
}
