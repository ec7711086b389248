"""Pictures of results, modes, margins and studies. They need matplotlib, the ``plot`` extra.

Each function returns a matplotlib `Figure`, and saves it if a `path` is given. Under MPI, those
that take a result, a mode or margins are collective, and return None on all ranks but the first.
"""

from .results import changes, history, overview, spectrum
from .states import unknowns
from .studies import price, scaling
from .transients import growth

__all__ = ["changes", "growth", "history", "overview", "price", "scaling", "spectrum", "unknowns"]
