"""Matrices of the NEP, SPARSKIT and SuiteSparse collections, by name.

A file is downloaded once, into the folder ``SPARSESTAB_CACHE`` or else the user's cache.
``SPARSESTAB_MIRROR``, an address or a folder, takes the place of the public servers.
"""

import difflib
import functools
import gzip
import logging
import os
import re
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import IO
from urllib.parse import unquote, urlsplit

import scipy.sparse as sp

from .errors import InputError
from .io import DEFAULT_MAX_BYTES, read_matrix
from .io._files import decoding, replacing

__all__ = ["fetch", "load", "looks_like_name", "names"]

_log = logging.getLogger(__name__)

_NIST = "https://math.nist.gov/pub/MatrixMarket2"
_NIST_COLLECTIONS = ("NEP", "SPARSKIT")
_SUITESPARSE = "https://sparse.tamu.edu"
_TIMEOUT_SECONDS = 30  # to connect, and then for each silence of the server
_NAME = re.compile(r"[A-Za-z0-9][\w-]{0,63}/[A-Za-z0-9][\w.+-]{0,127}", re.ASCII)
_FILE_EXTENSION = re.compile(r"\.[A-Za-z][A-Za-z0-9]{0,4}$")


@dataclass(frozen=True)
class _Entry:
    name: str
    server: str
    remote: str  # the path on that server
    local: str  # the path in the cache


def names() -> list[str]:
    """The names in the catalogue, sorted. SuiteSparse has many more, which `load` also takes."""
    return sorted(entry.name for entry in _catalogue().values())


def looks_like_name(text: str) -> bool:
    """Whether ``text`` has the form ``Group/name`` and no file extension.

    A relative path can have that form too, so a caller that takes both looks for the file first.
    """
    return bool(_NAME.fullmatch(text)) and not _FILE_EXTENSION.search(text)


def load(name: str, *, max_bytes: int = DEFAULT_MAX_BYTES) -> sp.csr_array:
    """Return a matrix such as ``"NEP/rdb800l"``, ``"SPARSKIT/fidap004"`` or ``"Bai/olm1000"``."""
    return read_matrix(fetch(name), max_bytes=max_bytes)


def fetch(name: str) -> Path:
    """Return the path of a matrix's file, and download it first unless it is there.

    Raises `InputError`, which says what to fetch by hand and where to put it, if that fails.
    """
    entry = _look_up(name)
    cache = _cache_folder()
    if found := _find(cache, entry):
        return found
    target = cache / entry.local
    mirror = os.environ.get("SPARSESTAB_MIRROR", "").strip()
    try:
        if not mirror:
            return _download([f"{entry.server}/{entry.remote}"], target)
        if mirror.lower().startswith(("http://", "https://")):
            return _download([f"{mirror.rstrip('/')}/{path}" for path in _paths(entry)], target)
        folder = Path(unquote(urlsplit(mirror).path) if mirror.startswith("file:") else mirror)
        if found := _find(Path(os.path.expanduser(folder)), entry):
            return found
        raise InputError(f"SPARSESTAB_MIRROR is {mirror}, which is no folder with {entry.local}")
    except (OSError, ValueError) as error:
        listed = entry.name.lower() in _catalogue()
        doubt = "" if listed else f" It is not in the catalogue.{_suggestion(name)}"
        # Messages end up in job logs, and a mirror's address may hold a password.
        cause = re.sub(r"(?<=://)[^/@\s]*@", "", str(error))
        raise InputError(
            f"could not fetch {entry.name}: {cause}.{doubt} To do it by hand, download "
            f"{entry.server}/{entry.remote} and save it as {target}"
        ) from None


@functools.cache
def _catalogue() -> dict[str, _Entry]:
    """The entries under their names in lower case."""
    text = resources.files("sparsestab").joinpath("collections.tsv").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in text.splitlines() if not line.startswith("#"))
    entries = (
        _entry(group, family, matrix)
        for group, family, matrices in rows
        for matrix in matrices.split()
    )
    return {entry.name.lower(): entry for entry in entries}


def _entry(group: str, family: str, matrix: str) -> _Entry:
    name = f"{group}/{matrix}"
    if group in _NIST_COLLECTIONS:
        return _Entry(name, _NIST, f"{group}/{family}/{matrix}.mtx.gz", f"{name}.mtx.gz")
    return _Entry(name, _SUITESPARSE, f"MM/{name}.tar.gz", f"{name}.tar.gz")


def _look_up(name: str) -> _Entry:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r} is not a name of the form Group/name, such as NEP/rdb800l."
            f"{_suggestion(str(name))}"
        )
    if entry := _catalogue().get(name.lower()):
        return entry
    group, matrix = name.split("/")
    if group.upper() in _NIST_COLLECTIONS:
        raise InputError(f"{group.upper()} has no matrix {matrix}.{_suggestion(name)}")
    return _entry(group, "", matrix)


def _suggestion(name: str) -> str:
    catalogue, wanted = _catalogue(), name.lower()
    namesakes = [key for key in catalogue if key.split("/")[1] == wanted.split("/")[-1]]
    near = dict.fromkeys(namesakes + difflib.get_close_matches(wanted, catalogue, cutoff=0.7))
    return f" Did you mean {' or '.join(catalogue[key].name for key in near)}?" if near else ""


def _cache_folder() -> Path:
    if folder := os.environ.get("SPARSESTAB_CACHE"):
        return Path(os.path.expanduser(folder)).absolute()
    import pooch

    return Path(pooch.os_cache("sparsestab"))


def _paths(entry: _Entry) -> list[str]:
    """Where a mirror may keep a file: as a cache does, as the public server does, or at its top."""
    return [entry.local, entry.remote, entry.local.split("/")[1]]


def _find(folder: Path, entry: _Entry) -> Path | None:
    for path in _paths(entry):
        # Browsers and people unpack what they download.
        for variant in (path, path.removesuffix(".gz"), re.sub(r"\.tar\.gz$", ".mtx", path)):
            if os.path.isfile(folder / variant):
                return folder / variant
    return None


def _download(addresses: list[str], target: Path) -> Path:
    """Save the first of the addresses that exists. Only a whole matrix file enters the cache."""
    import pooch

    download = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    target.parent.mkdir(parents=True, exist_ok=True)
    _log.info("downloading %s", target)
    missing = []
    for address in addresses:
        try:
            with replacing(target) as file:
                download(address, file, None)
                _check_download(file)
            return target
        except OSError as error:
            if getattr(getattr(error, "response", None), "status_code", None) != 404:
                raise
            missing.append(error)
    raise missing[0]


def _check_download(file: IO[bytes]) -> None:
    file.seek(0)
    head = file.read(512)
    if head.startswith(b"\x1f\x8b"):
        file.seek(0)
        with decoding("download"), gzip.open(file) as unpacked:
            head = unpacked.read(512)
            while unpacked.read(1 << 20):  # The checksum is at the end.
                pass
    if not head.lower().startswith(b"%%matrixmarket") and head[257:262] != b"ustar":
        raise InputError("the server sent something other than a matrix, perhaps a login page")
