"""Grids of cases, run into a CSV file; ``docs/studies.md`` describes both files."""

from .runner import run
from .table import read

__all__ = ["read", "run"]
