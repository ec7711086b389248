"""The public functions, and the `Result` that some of them return."""

from .questions import CHECK_OPTIONS, check, margins, modes
from .run import FREE_ON_RESUME
from .stabilizing import inner_iteration, stabilize

__all__ = [
    "CHECK_OPTIONS",
    "FREE_ON_RESUME",
    "check",
    "inner_iteration",
    "margins",
    "modes",
    "stabilize",
]
