"""What each subcommand does. All ranks run it, and it returns the exit status."""

import os
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any

from .. import api, collections, io, plots, study
from ..api.result import Result, check_dense_size, load_result
from ..errors import InputError
from ..io._labels import informative
from ..io._request import Request
from ..io._writing import check_index_bits, check_order
from ..linalg.comm import SERIAL, Comm
from ..options import Options
from ..plots.canvas import check_picture
from ..problem.structures import FACTORED
from ..results import storage
from ..results.storage.results import FILE_NAMES
from ..runtime import sources
from ..runtime.choices import Choice
from ..runtime.companions import Companions
from ..runtime.models import Model
from . import batch, content, findings, matrices, outputs, summary, tables, vectors
from .arguments import STUDY_PICTURES, option_values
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


def margins(arguments: Namespace, comm: Comm, console: Console) -> int:
    model, options = matrices.load(arguments, comm)
    inputs = matrices.input_names(arguments).values()
    comm.shared(outputs.claim, [(arguments.plot, check_picture)], inputs, arguments.overwrite)
    found, used = api.margins(**model.arguments(), **options), _search_options(options)
    if arguments.json:
        console.answer(content.as_json(model, findings.margins_content(found) | {"options": used}))
    else:
        console.answer(findings.margins_text(model, found, used))
    if arguments.plot is not None:
        plots.growth(found, arguments.plot)
    return _STATUS[found.stable]


def modes(arguments: Namespace, comm: Comm, console: Console) -> int:
    if arguments.plot is None and (arguments.coordinates or arguments.mode is not None):
        raise InputError("--coordinates and --mode are for the picture, and need --plot")
    if arguments.structure in FACTORED:
        raise InputError(f"{arguments.structure} has every entry; choose a sparse structure")
    if (drawn := 1 if arguments.mode is None else arguments.mode) < 1:
        raise InputError(f"--mode counts from 1, so it cannot be {drawn}")
    model, options = matrices.load(arguments, comm)
    is_chosen = model.description.choice.name != Choice().name
    structure = model.changes()["structure"] if is_chosen else None
    path, reader = arguments.write_vectors, model.first.reader
    files = {name: outputs.tagged(path, name) for name in model.members if path is not None}
    checks = [*((x, vectors.check_path) for x in files.values()), (arguments.plot, check_picture)]
    inputs = matrices.input_names(arguments).values()
    comm.shared(outputs.claim, checks, inputs, arguments.overwrite)
    points = matrices.coordinates(arguments.coordinates, reader, model.first.A.layout.n)

    count = max(arguments.count or 0, drawn) if arguments.plot else arguments.count
    found, used = api.modes(**model.arguments(), count=count, **options), _search_options(options)
    steepest = [findings.largest_sensitivities(mode, structure) for mode in found if is_chosen]
    if arguments.json:
        listed = findings.modes_content(found, steepest)
        console.answer(content.as_json(model, listed | {"options": used}))
    else:
        console.answer(findings.modes_text(model, found, steepest, used))
    for name, file in files.items():
        own = {k: mode for k, mode in enumerate(found, 1) if (mode.member or "") == name}
        member = model.members[name]
        layout = next((mode._layout for mode in own.values()), member.A.layout)
        vectors.write(file, own, layout, informative(member.origin.labels))
    if arguments.plot is not None:
        if len(found) < drawn:
            raise InputError(f"there is no mode {drawn} to draw, but only {len(found)}")
        plots.unknowns(found[drawn - 1], arguments.plot, structure=structure, coordinates=points)
    return _STATUS[found.report.stable]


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
    comm.shared(_plot, arguments)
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
    "margins": margins,
    "modes": modes,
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
    files = outputs.claim(
        [*checks, (arguments.plot, check_picture)],
        matrices.input_names(arguments).values(),
        arguments.overwrite,
        arguments.out if arguments.resume else None,
        folder,
    )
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


def _plot(arguments: Namespace) -> None:
    source, picture, kind = arguments.source, arguments.picture, arguments.kind
    inputs = [source, *matrices.input_names(arguments).values()]
    outputs.claim([(picture, check_picture)], inputs, arguments.overwrite)
    if os.path.basename(source) == "result.json":
        source = os.path.dirname(source) or "."
    is_folder = os.path.isdir(os.path.expanduser(source))
    if kind is not None and is_folder == (kind in STUDY_PICTURES):
        wanted = "a study's table" if is_folder else "a result folder"
        raise InputError(f"--kind {kind} is for {wanted}, and {source} is none")
    if arguments.coordinates is not None and kind not in (None, "unknowns") * is_folder:
        raise InputError("--coordinates is for a result's picture of the kind unknowns")
    if not is_folder:
        getattr(plots, kind or "scaling")(source, picture)
    elif arguments.coordinates is None:
        getattr(plots, kind or "overview")(load_result(source), picture)
    else:
        result, reader = load_result(source), Companions(arguments.coordinates, Request(), SERIAL)
        coordinates = matrices.coordinates(arguments.coordinates, reader, result.n)
        plots.unknowns(result, picture, coordinates=coordinates)
