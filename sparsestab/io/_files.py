"""Failures of the file system and of libraries as messages, and files that appear only whole."""

import importlib
import os
import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import IO

from ..errors import InputError, InputWarning


@contextmanager
def blamed_on(name: str | os.PathLike[str]) -> Iterator[None]:
    """Put a file's name before every complaint about it."""
    if "\0" in os.fspath(name):
        raise InputError(f"{name!r} is not a valid path")
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from error


@contextmanager
def naming_warnings(name: str, remark: str = "") -> Iterator[list[str]]:
    """Put a file's name before every warning about it. The list gets them when the block ends."""
    texts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield texts
    for warning in caught:
        if warning.category is InputWarning:
            texts.append(str(warning.message))
            suffix = remark if "--" in texts[-1] else ""
            warnings.warn(f"{name}: {texts[-1]}{suffix}", InputWarning, stacklevel=3)
        else:
            warnings.warn(warning.message, stacklevel=3)


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Report a library's failure on damaged data, which may be an exception of any type."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"the {kind} is truncated, damaged or unsupported ({cause})") from error


def library(module: str, extra: str, package: str, what: str, otherwise: str) -> ModuleType:
    """Import the module of an optional extra, or say how to do with it and without it."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They are for the library's makers.
            return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"reading {what} needs the extra {extra}: pip install {package}; or {otherwise} "
            f"({error})"
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of ``path`` once it is complete."""
    path = Path(os.path.realpath(path))
    partial = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(partial, "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
