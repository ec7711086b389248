"""What a study's two files have in common: their encodings and their format version."""

import numbers

from ..errors import InputError
from ..io._text import line_at, normalise
from ..version import __version__

FORMAT_VERSION = 1


def decode(data: bytes) -> str:
    """UTF-8 or UTF-16, with any line ends. A code page is not guessed: names would change."""
    data = normalise(data)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = line_at(data, error.start)
        raise InputError(f"line {line} is not UTF-8; save the file in that encoding") from None


def check_version(version: object) -> None:
    if not isinstance(version, numbers.Real):
        found = "empty" if version is None else repr(version)
        raise InputError(f"format_version must be a number, but is {found}")
    if version != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}, and sparsestab {__version__} reads version "
            f"{FORMAT_VERSION}; a higher one needs a newer sparsestab"
        )
