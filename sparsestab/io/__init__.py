"""Reading and writing matrix files; ``docs/files.md`` describes the formats."""

from . import petsc_binary
from ._assemble import DEFAULT_MAX_BYTES
from ._reading import read_matrix
from ._writing import check_writable, write_matrix, write_row_blocks

__all__ = [
    "DEFAULT_MAX_BYTES",
    "check_writable",
    "petsc_binary",
    "read_matrix",
    "write_matrix",
    "write_row_blocks",
]
