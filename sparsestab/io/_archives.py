"""Compressed files and archives, unpacked in memory and within the size limit."""

import importlib
import io
import re
import tarfile
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePosixPath
from typing import IO

from ..errors import InputError
from . import _roles
from ._assemble import check_size
from ._files import blamed_on, decoding
from ._request import Reading, Request
from ._text import listing

_PIECE_BYTES = 1 << 22
# The signature and the module, which is imported late because Python may be built without it.
_COMPRESSIONS = {
    "gzip": (rb"\x1f\x8b", "gzip"),
    "bzip2": (rb"BZh[1-9]", "bz2"),
    "xz": (rb"\xfd7zXZ\0", "lzma"),
}
# Matrix files shrink by less than this factor, unless they are nearly all zeros.
_USUAL_RATIO = 50
# Unpacking this much takes about half a second, and shows the rate of a very repetitive file.
_SAMPLE_BYTES = 1 << 27
_PACKING = re.compile(r"\.(gz|bz2|xz)$", re.I)
_PROSE = re.compile(r"^(readme|licen[cs]e|copying)|\.(md|pdf|png|jpg|html?|m|py)$", re.I)
_ONE_MATRIX = re.compile(r"\.(mtx|mm|[A-EKM])$")
_MATRIX_EXTENSION = re.compile(r"\.(mtx|mm|rb|hb|[rcpi][suhzr]a|mat|np[yz]|petsc|bin)$", re.I)


@dataclass(frozen=True)
class Member:
    size: int
    open: Callable[[], IO[bytes] | None]


def read_all(file: IO[bytes] | io.BufferedIOBase, max_bytes: int, what: str) -> bytes:
    """Read a stream of unknown length, and stop as soon as it passes the limit."""
    content = io.BytesIO()
    while piece := file.read(min(_PIECE_BYTES, max_bytes + 1)):
        check_size(content.tell() + len(piece), max_bytes, what)
        content.write(piece)
    return content.getvalue()


class _Trickle(io.BytesIO):
    """Gives out little at a time, so that its position tells how much has been unpacked."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self._most = max(16, len(data) // 256)

    def read(self, size: int | None = -1) -> bytes:
        return super().read(min(size, self._most) if size and size > 0 else size)


def compression(data: bytes) -> str | None:
    return next((kind for kind in _COMPRESSIONS if re.match(_COMPRESSIONS[kind][0], data)), None)


def decompress(data: bytes, kind: str, max_bytes: int) -> bytes:
    """A stream that swells beyond the usual is measured first, and none of it kept meanwhile."""
    packed, what = _Trickle(data), f"unpacking the {kind} file"
    # The size modulo 2³² of gzip's last member, or chance in a truncated file.
    stated = int.from_bytes(data[-4:], "little") if kind == "gzip" else 0
    # The rate so far may mislead, so it counts only if the file is tiny or has outgrown that size.
    may_estimate = kind == "gzip" or _USUAL_RATIO * len(data) < max_bytes
    sample = max(_SAMPLE_BYTES, stated if stated <= max_bytes else 0)
    content, size, is_kept = io.BytesIO(), 0, stated <= max_bytes
    with (
        decoding(f"{kind} file"),
        importlib.import_module(_COMPRESSIONS[kind][1]).open(packed) as file,
    ):
        while piece := file.read(min(_PIECE_BYTES, max_bytes + 1)):
            size += len(piece)
            check_size(size, max_bytes, what)
            if may_estimate and size > sample:
                expected = size * len(data) // packed.tell()
                check_size(expected, max_bytes, f"at the rate of its first {size:,} bytes, {what}")
            is_kept &= size <= max(_PIECE_BYTES, _USUAL_RATIO * packed.tell())
            content.write(piece if is_kept else b"")
        if is_kept:
            return content.getvalue()
        file.seek(0)
        return read_all(file, max_bytes, what)


def is_tar(data: bytes) -> bool:
    try:
        tarfile.TarInfo.frombuf(data[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


def tar_members(data: bytes) -> dict[str, Member]:
    with decoding("tar archive"):
        archive = tarfile.TarFile(fileobj=io.BytesIO(data))
        files = [info for info in archive if info.isfile()]
    return {info.name: Member(info.size, partial(archive.extractfile, info)) for info in files}


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\3\4", b"PK\5\6"))


def open_zip(data: bytes) -> zipfile.ZipFile:
    with decoding("zip archive"):
        return zipfile.ZipFile(io.BytesIO(data))


def zip_members(archive: zipfile.ZipFile) -> dict[str, Member]:
    files = [info for info in archive.infolist() if not info.filename.endswith("/")]
    return {info.filename: Member(info.file_size, partial(archive.open, info)) for info in files}


def read_member(
    members: Mapping[str, Member], request: Request, parse: Callable[[bytes, Request], Reading]
) -> Reading:
    """Read the member that the variable names, or else that variable of the default member."""

    def load(name: str, request: Request) -> Reading:
        check_size(members[name].size, request.max_bytes, f"unpacking {listing([name])}")
        with decoding("archive"):
            data = read_all(members[name].open() or io.BytesIO(), request.max_bytes, "unpacking")
        with blamed_on(listing([name])):
            return parse(data, request).inside(listing([name]))

    # Hidden files include the resource forks that macOS adds to an archive.
    names = [name for name in members if not PurePosixPath(name).name.startswith(".")]
    data = [name for name in names if not _PROSE.search(PurePosixPath(name).name)]
    masses = [name for name in data if _last_word(name) in _roles.MASS_NAMES]
    masses = masses or [name for name in data if _role(name) in _roles.MASS_ROLES]
    if len(named := _named(names, request.variable)) == 1:
        name, request = named[0], replace(request, variable=None)
    elif request.mass == "take" and request.variable is None and len(masses) == 1:
        name = masses[0]
    else:
        name = _default(names, data)
    reading = load(name, request)
    if request.mass == "warn":
        asked = {found for variable in request.asked for found in _named(names, variable)}
        plain = Request(max_bytes=request.max_bytes, mass="ignore")
        short = _short_names(names)
        full = {value: key for key, value in short.items()}
        roles = {short[other]: _role(other) for other in [name, *data]}
        rivals = (short[other] for other in data if other not in asked)
        _roles.warn_of_model(
            short[name], roles, rivals, reading.matrix.shape, lambda key: load(full[key], plain)
        )
    return reading


def _short_names(names: list[str]) -> dict[str, str]:
    """Without their folders, if that confuses none: a flag takes a name with a slash for a path."""
    short = {name: PurePosixPath(name).name for name in names}
    return short if len(set(short.values())) == len(short) else {name: name for name in names}


def _named(names: list[str], variable: str | None) -> list[str]:
    named = [name for name in names if variable in (name, PurePosixPath(name).name, _stem(name))]
    # E stands for rail_E.mtx, which has no variables.
    plain = [name for name in names if _ONE_MATRIX.search(_PACKING.sub("", name))]
    return named or [name for name in plain if variable and _last_word(name) == variable.lower()]


def _default(names: list[str], data: list[str]) -> str:
    matrices = [name for name in data if _MATRIX_EXTENSION.search(_PACKING.sub("", name))]
    for candidates in (
        names,
        # SuiteSparse keeps name/name.mtx beside extras such as name/name_b.mtx.
        [name for name in matrices if _stem(name) == PurePosixPath(name).parent.name],
        [name for name in data if _last_word(name) == "a"],
        data,
        matrices,
    ):
        if len(candidates) == 1:
            return candidates[0]
    if not names:
        raise InputError("the archive holds no file")
    short = _short_names(names)
    advice = _roles.second_order_advice({short[name]: _role(name) for name in data})
    raise InputError(
        f"{advice and advice + '. Otherwise '}name the matrix's file with --variable (variable in "
        f"Python); the archive holds {listing(names)}"
    )


def _stem(name: str) -> str:
    return PurePosixPath(_PACKING.sub("", name)).stem


def _title(name: str) -> str:
    """The part of a file's name that tells it from the other files of its model."""
    path = PurePosixPath(_PACKING.sub("", name))
    if re.fullmatch(r"\.[A-EKM]", path.suffix):
        return path.suffix[1]
    return "" if path.stem == path.parent.name else path.stem.removeprefix(f"{path.parent.name}_")


def _last_word(name: str) -> str:
    """This is "e" for E.mtx, rail_E.mtx and rail.E."""
    return re.split("[_.-]", _title(name))[-1].lower()


def _role(name: str) -> str:
    return _roles.role(_title(name).replace(".", "_"))
