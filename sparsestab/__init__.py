"""The nearest stable matrix to a large sparse one, within a structure."""

from .errors import InputError, InputWarning, SolverError

__all__ = ["InputError", "InputWarning", "SolverError"]
