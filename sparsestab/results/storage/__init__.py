"""Results and checkpoints on disk; ``docs/results.md`` describes the formats."""

from .checkpoints import Checkpoints
from .claim import claim_folder, holding_folder, is_superseded
from .digest import combined, fingerprint

__all__ = [
    "Checkpoints",
    "claim_folder",
    "combined",
    "fingerprint",
    "holding_folder",
    "is_superseded",
]
