"""What each subcommand does. All ranks run it, and it returns the exit status."""

import os
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any

from .. import api, collections, io, plots, study
from ..api.result import Result, check_dense_size, load_result
from ..errors import InputError
from ..io._writing import check_index_bits, check_order
from ..linalg.comm import Comm
from ..options import Options
from ..plots.canvas import check_picture
from ..problem.structures import FACTORED
from ..results import storage
from ..results.storage.results import FILE_NAMES
from ..runtime import sources
from ..runtime.models import Model
from . import batch, content, matrices, outputs, summary, tables
from .arguments import option_values
from .console import Console

STABLE, NOT_STABLE, BAD_INPUT, UNDECIDED = range(4)
_STATUS = {True: STABLE, False: NOT_STABLE, None: UNDECIDED}


def start(arguments: Namespace, alone: bool) -> Comm:
    """Check the options, and start PETSc if the command needs it."""
    backend = Options(**option_values(arguments)).backend
    if arguments.command == "study" and arguments.petsc_args:
        backend = "slepc"
    return sources.communicator(backend, arguments.petsc_args, alone=alone)


def check(arguments: Namespace, comm: Comm, console: Console) -> int:
    model, options = matrices.load(arguments, comm)
    report = api.check(**model.arguments(), **options)
    used = _search_options(options)
    if arguments.json:
        console.answer(content.as_json(model, content.of_report(report) | {"options": used}))
    else:
        console.answer(summary.report_text(model, report, used))
    return _STATUS[report.stable]


def stabilize(arguments: Namespace, comm: Comm, console: Console) -> int:
    if arguments.resume and arguments.out is None:
        raise InputError("--resume needs --out, the folder of the run to continue")
    if arguments.write_parameters is not None and not (arguments.feedback or arguments.parameters):
        raise InputError("--write-parameters needs --feedback or --parameters")
    model, options = matrices.load(arguments, comm)
    changes, files = model.changes(), _matrix_files(arguments.write_matrix, model)
    with comm.together():
        start = None if arguments.start is None else load_result(arguments.start)
    if arguments.batch and arguments.out is not None:
        earlier, record = None, batch.fingerprints(model, **changes)
        with suppress(InputError) if arguments.overwrite else nullcontext():
            earlier = batch.finished_result(arguments.out, model, record, Options(**options))
        if earlier is not None:
            console.warning(f"{arguments.out} already holds a finished result")
            return _batch_status(earlier["after"]["stable"] is None, earlier["stable"], True)
    keeping = {"resume": arguments.resume, "overwrite": arguments.overwrite}
    if arguments.out is not None:  # First, because the other outputs may go into this folder.
        storage.claim_folder(arguments.out, comm, **keeping)
    comm.shared(_claim_outputs, arguments, list(files.values()))

    run = {"out": arguments.out, "start": start, "progress": console.step}
    result = api.stabilize(**model.arguments(), **changes, **run, **keeping, **options)
    saved = [] if arguments.out is None else [arguments.out]
    written: list[str] = []
    try:
        if arguments.batch and arguments.out is not None:
            batch.write_record(arguments.out, comm, record)
        _write_outputs(arguments, files, result, written, console)
        if arguments.out is not None:
            comm.shared(outputs.note_drafts, arguments.out, [] if result.finished else written)
    finally:  # A full disk must not cost the answer too.
        if arguments.json:
            console.answer(content.as_json(model, content.of_result(result)))
        else:
            console.answer(summary.result_text(model, result, saved + written))
    if arguments.batch:
        return _batch_status(result.after.stable is None, result.stable, result.finished)
    return UNDECIDED if result.after.stable is None else _STATUS[result.stable]


def run_study(arguments: Namespace, comm: Comm, console: Console) -> int:
    rows = study.run(
        arguments.file,
        arguments.out,
        retry=arguments.retry,
        ranks_per_case=arguments.ranks_per_case,
        progress=console.step,
    )
    console.answer(content.strict({"cases": rows}) if arguments.json else tables.study_text(rows))
    return STABLE if all(row["status"] == "stable" for row in rows) else NOT_STABLE


def plot(arguments: Namespace, comm: Comm, console: Console) -> int:
    comm.shared(_plot, arguments.source, arguments.picture, arguments.kind, arguments.overwrite)
    return 0


def list_collections(arguments: Namespace, comm: Comm, console: Console) -> int:
    names = [name for name in collections.names() if arguments.text.lower() in name.lower()]
    if not names:
        raise InputError(f"no name in the catalogue contains {arguments.text!r}")
    console.answer("\n".join(names))
    return 0


COMMANDS: dict[str, Callable[[Namespace, Comm, Console], int]] = {
    "stabilize": stabilize,
    "check": check,
    "study": run_study,
    "plot": plot,
    "collections": list_collections,
}


def _search_options(options: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in Options(**options).to_json().items() if k in api.CHECK_OPTIONS}


def _batch_status(undecided: bool, stable: bool, finished: bool) -> int:
    if not finished:
        return batch.UNFINISHED
    return UNDECIDED if undecided else STABLE if stable else batch.NOT_STABLE


def _matrix_files(path: str | None, model: Model) -> dict[tuple[str, str], str]:
    if path is None:
        return {}
    n = max(member.A.layout.n for member in model.members.values())
    if model.description.choice.name in (*FACTORED, "feedback"):
        check_dense_size(n)
    check_order(path, n)
    return outputs.matrix_files(path, model)


def _claim_outputs(arguments: Namespace, matrix_files: list[str]) -> None:
    check_index_bits(arguments.write_matrix or "", arguments.index_bits)
    folder = [os.path.join(arguments.out, name) for name in FILE_NAMES] if arguments.out else []
    checks = [(path, io.check_writable) for path in (*matrix_files, arguments.write_parameters)]
    checks = [pair for pair in (*checks, (arguments.plot, check_picture)) if pair[0] is not None]
    files = [path for path, _ in checks]
    outputs.protect(folder + files, matrices.input_names(arguments).values())
    for path, check_path in checks:
        check_path(path)
        is_draft = arguments.resume and outputs.is_draft(arguments.out, path)
        outputs.check_free(path, arguments.overwrite or is_draft)
    if arguments.out is not None and arguments.overwrite:  # The leave to replace outlives a kill.
        outputs.note_drafts(arguments.out, files)


def _write_outputs(
    arguments: Namespace,
    files: dict[tuple[str, str], str],
    result: Result,
    written: list[str],
    console: Console,
) -> None:
    members = dict(result.named_members) or {"": result}
    for (member, letter), path in files.items():
        outputs.write_model(path, members[member], letter, arguments.index_bits)
        written.append(path)
    if files and not result.stable:
        console.warning(f"{arguments.write_matrix} is the best attempt, not a stable matrix")
    if arguments.write_parameters is not None:
        outputs.write_parameters(arguments.write_parameters, result)
        written.append(arguments.write_parameters)
        if not result.stable:
            console.warning(f"{arguments.write_parameters} is the best attempt, and not stable")
    if arguments.plot is not None:
        plots.overview(result, arguments.plot)
        written.append(arguments.plot)


def _plot(source: str, picture: str, kind: str | None, overwrite: bool) -> None:
    outputs.protect([picture], [source])
    check_picture(picture)
    outputs.check_free(picture, overwrite)
    if os.path.basename(source) == "result.json":
        source = os.path.dirname(source) or "."
    if os.path.isdir(os.path.expanduser(source)):
        getattr(plots, kind or "overview")(load_result(source), picture)
    elif kind is not None:
        raise InputError(f"--kind is for a result folder, and {source} is not a folder")
    else:
        plots.scaling(source, picture)
