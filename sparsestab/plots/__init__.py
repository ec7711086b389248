"""Pictures of results and studies. They need matplotlib, the ``plot`` extra.

Each function returns a matplotlib `Figure`, and saves it if a `path` is given. Under MPI, those
that take a result are collective, and return None on all ranks but the first.
"""

from .results import changes, history, overview, spectrum
from .studies import scaling

__all__ = ["changes", "history", "overview", "scaling", "spectrum"]
