"""The state of a run in progress, from which another run can continue on any number of ranks."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...linalg.layout import Layout
from ...linalg.lowrank import LowRank
from ...options import Options
from .bundle import Bundle, Rows, factor_arrays
from .plain import to_plain


def checkpoint_bundle(folder: str | os.PathLike[str]) -> Bundle:
    return Bundle(Path(folder) / "checkpoint", "checkpoint")


class Checkpoints:
    """The latest checkpoint, in the subfolder ``checkpoint``. Every method is collective.

    `identity` holds whatever must be equal for a run to continue another: the fingerprint of the
    matrix, the structure and the options that shape the answer.
    """

    def __init__(
        self, folder: str | os.PathLike[str], layout: Layout, identity: dict[str, Any]
    ) -> None:
        self._bundle = checkpoint_bundle(folder)
        self._layout = layout
        self._identity = to_plain(identity)

    def write(self, factors: dict[str, LowRank], state: dict[str, Any]) -> None:
        arrays: dict[str, np.ndarray | Rows] = {}
        for name, Z in factors.items():
            arrays |= factor_arrays(f"{name}_", Z)
        # Unlike a result, the state keeps NaN and infinity: an open bracket must stay open.
        state = json.loads(json.dumps(state, default=lambda number: number.tolist()))
        content = {"identity": self._identity, "factors": list(factors), "state": state}
        self._bundle.write(self._layout.comm, content, arrays)

    def read(self) -> tuple[dict[str, LowRank], dict[str, Any]] | None:
        manifest = self._layout.comm.shared(self._verified_manifest)
        if manifest is None:
            return None
        with self._layout.comm.together(), self._bundle.reading():
            factors = {name: self._read_factor(manifest, name) for name in manifest["factors"]}
            return factors, dict(manifest["state"])

    def clear(self) -> None:
        self._layout.comm.shared(self._remove)

    def _verified_manifest(self) -> dict[str, Any] | None:
        if not self._bundle.exists():
            return None
        with self._bundle.reading():
            manifest = self._bundle.manifest()
            # An option that the writing release did not yet have counts as left at its default.
            defaults = {k: v for k, v in Options().to_json().items() if k in self._identity}
            differences = _differences(defaults | manifest["identity"], self._identity)
            if differences:
                raise InputError(
                    f"the checkpoint belongs to a different run: {', '.join(differences)}; "
                    "to start afresh, use --overwrite without --resume"
                )
            self._bundle.verify(manifest)
        return manifest

    def _read_factor(self, manifest: dict[str, Any], name: str) -> LowRank:
        layout = self._layout
        own = slice(layout.start, layout.stop)
        U, V = (self._bundle.array(manifest, f"{name}_{side}", own) for side in "UV")
        S = self._bundle.array(manifest, f"{name}_S")
        if [U.shape, V.shape] != [(layout.rows, columns) for columns in S.shape]:
            raise ValueError(f"the factors of {name} do not fit a matrix of order {layout.n}")
        return LowRank(layout, U, S, V)

    def _remove(self) -> None:
        self._bundle.remove()
        with suppress(OSError):  # It may hold files of the user's, or not exist.
            self._bundle.folder.rmdir()


def _differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    found = []
    for key in sorted(stored.keys() | wanted.keys()):
        old, new = stored.get(key), wanted.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            found += _differences(old, new)
        elif old != new:
            found.append(f"{key} was {old!r} and is now {new!r}")
    return found
