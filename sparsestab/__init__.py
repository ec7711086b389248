"""The nearest stable matrix to a large sparse one, within a structure."""

import importlib
from types import ModuleType

from . import collections, gallery
from .api import check, inner_iteration, margins, modes, stabilize
from .api.result import Result, load_result
from .errors import InputError, InputWarning, SolverError
from .io import read_matrix, write_matrix
from .models.family import Family
from .models.given import Feedback, Parameters
from .models.second_order import SecondOrder
from .options import Options
from .results.history import Step
from .results.margins import Margins
from .results.mode import Mode
from .results.report import Report
from .version import __version__

__all__ = [
    "Family",
    "Feedback",
    "InputError",
    "InputWarning",
    "Margins",
    "Mode",
    "Options",
    "Parameters",
    "Report",
    "Result",
    "SecondOrder",
    "SolverError",
    "Step",
    "__version__",
    "check",
    "collections",
    "gallery",
    "inner_iteration",
    "load_result",
    "margins",
    "modes",
    "read_matrix",
    "stabilize",
    "write_matrix",
]


def __getattr__(name: str) -> ModuleType:
    """Load `plots` and `study` on first use; they sit on top of this module."""
    if name in ("plots", "study"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
