"""What ``scripts/slurm.sh`` needs of `stabilize`, under the internal flag ``--batch``."""

from pathlib import Path
from typing import Any

import numpy as np

from ..api import FREE_ON_RESUME
from ..backends import select
from ..errors import InputError
from ..io._files import blamed_on
from ..linalg.comm import Comm
from ..models.given import Feedback, Parameters
from ..models.inputs import distributed
from ..options import Options
from ..problem.structures.measures import Weights
from ..results import storage
from ..results.storage.bundle import Bundle
from ..runtime.models import Model

# A launcher that fails exits with 1, so "not stable" needs another status on its way through it.
NOT_STABLE, UNFINISHED = 10, 75
# A result does not hold the matrices of its structure, so this file beside it has their digests.
MASK_RECORD = ".mask"


def finished_result(
    folder: str, model: Model, record: str, options: Options
) -> dict[str, Any] | None:
    """The manifest of the folder's finished result, which must be for this problem. Collective."""
    manifest = model.first.A.layout.comm.shared(_finished_manifest, folder)
    if manifest is None:
        return None
    wanted = _defining(options.to_json()) | {
        "the matrix or its mass matrix": _model_fingerprint(model, options)
        or manifest["fingerprint"],
        "the structure": model.description.choice.name,
        "the mask, the weights or the structure's matrices": record,
    }
    stored = _defining(Options().to_json() | manifest["options"]) | {
        "the matrix or its mass matrix": manifest["fingerprint"],
        "the structure": manifest["structure"],
        "the mask, the weights or the structure's matrices": manifest["mask"],
    }
    if differing := [name for name in wanted if wanted[name] != stored[name]]:
        raise InputError(
            f"{folder} holds the finished result of a different run (it differs in "
            f"{', '.join(differing)}); choose another folder"
        )
    return manifest


def fingerprints(model: Model, structure: Any, weights: Weights) -> str:
    """Those of the matrices that define the structure and its norm. Collective.

    Of a family or a second-order model, the record also has the model itself.
    """
    parts: list[Any] = [] if weights is None else [weights]
    if isinstance(structure, Feedback | Parameters):
        parts.append(structure._checksum())
    elif not isinstance(structure, str):
        mask = distributed(structure, model.first.A.layout, None, "the mask")
        parts.append(mask.with_data(np.ones(len(mask.data))))
    if not model.is_plain:
        parts.append(model.description.choice.change or "C")
        parts += [x for name, m in model.members.items() for x in (name, m.A, m.E, m.C)]
    given = (part for part in parts if part is not None)
    return " ".join(x if isinstance(x, str) else storage.fingerprint(x) for x in given)


def write_record(folder: str, comm: Comm, record: str) -> None:
    comm.shared(_write_record, Path(folder).expanduser() / MASK_RECORD, record)


def _write_record(path: Path, record: str) -> None:
    with blamed_on(path):
        if record:
            path.write_text(record)
        else:
            path.unlink(missing_ok=True)


def _model_fingerprint(model: Model, options: Options) -> str | None:
    """As in a result, where a complex E has made A complex."""
    if not model.is_plain:
        return None
    A, E = model.first.A, model.first.E
    A = select.distribute(A, options, A.layout.comm)[0]
    return storage.fingerprint(A.as_complex() if E is not None and E.is_complex else A, E)


def _defining(options: dict[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in options.items() if name not in FREE_ON_RESUME}
    return kept | {"method": options["method"] == "ode"}


def _finished_manifest(folder: str) -> dict[str, Any] | None:
    bundle = Bundle(folder, "result")
    if not bundle.exists() or storage.is_superseded(folder):
        return None
    with bundle.reading():
        manifest, record = bundle.manifest(), bundle.folder / MASK_RECORD
        if not manifest["finished"]:
            return None
        bundle.verify(manifest)
        return manifest | {"mask": record.read_text() if record.exists() else ""}
