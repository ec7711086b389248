"""A JSON manifest and its .npy files in one folder, replaced all at once.

New files are written into the subfolder ``.partial``. Renaming that to ``.complete`` commits them.
They are then moved up, the manifest last. A reader looks in ``.complete`` first, so after a kill at
any moment it finds either the old bundle or the new one.
"""

import json
import math
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...errors import InputError
from ...io._files import blamed_on
from ...linalg.comm import Comm
from ...linalg.lowrank import LowRank
from ...version import __version__
from .streaming import stream

# The version that is written. Every earlier one is read.
FORMAT_VERSIONS = {"result": 3, "checkpoint": 3}
CHECKSUM_BYTES = 2**22


@dataclass(frozen=True)
class Rows:
    """This rank's rows of an array. A bare array is taken to be the same on all ranks."""

    local: np.ndarray


def factor_arrays(prefix: str, Z: LowRank) -> dict[str, np.ndarray | Rows]:
    return {f"{prefix}U": Rows(Z.U), f"{prefix}S": Z.S, f"{prefix}V": Rows(Z.V)}


class Bundle:
    """`kind` names the manifest, ``KIND.json``. Only `write` is collective."""

    def __init__(self, folder: str | os.PathLike[str], kind: str) -> None:
        self.folder = Path(os.path.expanduser(folder))
        self.kind = kind
        self._version = FORMAT_VERSIONS[kind]
        self.manifest_name = f"{kind}.json"
        self._partial = self.folder / f".{kind}.partial"
        self._complete = self.folder / f".{kind}.complete"

    def exists(self) -> bool:
        return os.path.lexists(self._locate(self.manifest_name))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Report whatever is wrong with the content as an `InputError`."""
        with blamed_on(self.folder):
            try:
                yield
            except InputError:
                raise
            except (KeyError, FileNotFoundError) as error:
                missing = os.path.basename(getattr(error, "filename", None) or error.args[0])
                raise InputError(f"the {self.kind} is damaged: {missing} is missing") from error
            except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
                raise InputError(f"the {self.kind} is damaged: {error}") from error

    def manifest_bytes(self) -> bytes:
        return self._locate(self.manifest_name).read_bytes()

    def manifest(self) -> dict[str, Any]:
        """Use this and the next two methods inside `reading`."""
        try:
            manifest = json.loads(self.manifest_bytes())
        except ValueError as error:
            raise ValueError(f"{self.manifest_name} is not JSON ({error})") from error
        if not isinstance(manifest, dict) or manifest.get("format") != f"sparsestab {self.kind}":
            raise InputError(f"{self.manifest_name} was not written by sparsestab")
        if manifest["format_version"] not in range(1, self._version + 1):
            raise InputError(
                f"the {self.kind} has format version {manifest['format_version']!r}, and "
                f"sparsestab {__version__} reads up to version {self._version}; upgrade sparsestab"
            )
        for name in manifest["files"]:
            if not re.fullmatch(r"[\w -]+\.npy", name):
                raise ValueError(f"{name!r} is not the name of an array")
        return manifest

    def verify(self, manifest: dict[str, Any]) -> None:
        for name, recorded in manifest["files"].items():
            checksum = 0
            with open(self._locate(name), "rb") as file:
                while chunk := file.read(CHECKSUM_BYTES):
                    checksum = zlib.crc32(chunk, checksum)
            if checksum != recorded["crc32"]:
                raise ValueError(f"{name} is truncated or altered")

    def array(self, manifest: dict[str, Any], name: str, rows: slice = slice(None)) -> np.ndarray:
        """Read some rows of ``NAME.npy``, and no others."""
        shape = tuple(manifest["files"][f"{name}.npy"]["shape"])
        mode: Any = "r" if math.prod(shape) else None
        stored = np.load(self._locate(f"{name}.npy"), mmap_mode=mode, allow_pickle=False)
        if stored.shape != shape or stored.dtype.kind not in "ifc":
            raise ValueError(f"{name}.npy is not a numeric array of shape {shape}")
        return np.array(stored[rows], stored.dtype.newbyteorder("="))

    def write(
        self, comm: Comm, content: dict[str, Any], arrays: dict[str, np.ndarray | Rows]
    ) -> None:
        comm.shared(self._begin)
        try:
            files = {
                f"{name}.npy": self._write_array(comm, f"{name}.npy", array)
                for name, array in arrays.items()
            }
            comm.shared(self._commit, content, files)
        finally:
            if comm.rank == 0:
                shutil.rmtree(self._partial, ignore_errors=True)

    def remove(self) -> None:
        """Delete the bundle's own files, and nothing else."""
        with blamed_on(self.folder):
            self._publish()
            shutil.rmtree(self._partial, ignore_errors=True)
            self._withdraw(keep=())

    def _locate(self, name: str) -> Path:
        waiting = self._complete / name
        return waiting if os.path.exists(waiting) else self.folder / name

    def _begin(self) -> None:
        with blamed_on(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            self._publish()
            shutil.rmtree(self._partial, ignore_errors=True)
            self._partial.mkdir()

    def _write_array(self, comm: Comm, name: str, array: np.ndarray | Rows) -> dict[str, Any]:
        if not isinstance(array, Rows):
            return comm.shared(self._write_npy, name, array.shape, array.dtype, iter([array]))
        lengths, dtypes = zip(*comm.allgather((len(array.local), array.local.dtype)), strict=True)
        shape = (sum(lengths), *array.local.shape[1:])
        write = partial(self._write_npy, name, shape, np.result_type(*set(dtypes)))
        return stream(comm, array.local, write)

    def _write_npy(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype, blocks: Iterator[np.ndarray]
    ) -> dict[str, Any]:
        with blamed_on(self.folder / name), open(self._partial / name, "w+b") as file:
            header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            file.seek(0)
            checksum = zlib.crc32(file.read())
            for block in blocks:
                data = np.ascontiguousarray(block, dtype).reshape(-1).view(np.uint8).data
                checksum = zlib.crc32(data, checksum)
                file.write(data)
            _flush(file)
        return {"shape": shape, "crc32": checksum}

    def _commit(self, content: dict[str, Any], files: dict[str, Any]) -> None:
        manifest = {
            "format": f"sparsestab {self.kind}",
            "format_version": self._version,
            "sparsestab_version": __version__,
            **content,
            "files": files,
        }
        with blamed_on(self.folder):
            with open(self._partial / self.manifest_name, "wb") as file:
                file.write(json.dumps(manifest, indent=1).encode() + b"\n")
                _flush(file)
            _flush_folder(self._partial)
            self._partial.rename(self._complete)
            _flush_folder(self.folder)
            self._publish()

    def _publish(self) -> None:
        """Move committed files into place, also those that a killed process left."""
        manifest = self._complete / self.manifest_name
        if manifest.exists():
            arrays = list(self._complete.glob("*.npy"))
            self._withdraw(keep=tuple(path.name for path in arrays))
            for path in [*arrays, manifest]:
                path.replace(self.folder / path.name)
            _flush_folder(self.folder)
        shutil.rmtree(self._complete, ignore_errors=True)

    def _withdraw(self, keep: tuple[str, ...]) -> None:
        """Delete the published manifest, and then its arrays except those in `keep`."""
        manifest, listed = self.folder / self.manifest_name, set()
        with suppress(OSError, ValueError, KeyError, TypeError):
            content = json.loads(manifest.read_bytes())
            if content["format"] == f"sparsestab {self.kind}":
                listed = set(content["files"]) - set(keep)
        manifest.unlink(missing_ok=True)
        for path in self.folder.glob("*.npy"):
            if path.name in listed:
                path.unlink()


def _flush(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def _flush_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot do this.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
