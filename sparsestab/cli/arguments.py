"""The flags. Those of a run are generated from `Options`; single-dash words belong to PETSc."""

import argparse
import difflib
import os
import re
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import Field, fields
from io import StringIO
from typing import Any, NoReturn

import numpy as np

from .. import io
from ..api import CHECK_OPTIONS
from ..errors import InputError
from ..io._request import FORMS, MIRRORS
from ..models.second_order import CHANGES
from ..options import Options
from ..problem import structures
from ..runtime.choices import Limit
from ..runtime.sources import GALLERY_NAMES
from ..version import __version__
from .console import Console

# The commands that ranks work on together.
SHARED_COMMANDS = ("stabilize", "check", "margins", "modes", "study")
RESULT_PICTURES = ("overview", "spectrum", "history", "changes", "unknowns", "growth")
STUDY_PICTURES = ("scaling", "price")
_PETSC_NAME = re.compile(r"-[A-Za-z]\w+(-\w+)*")
_NEGATIVE = re.compile(r"-(\.?\d.*|inf(inity)?(,.*)?|nan)", re.IGNORECASE)
_REGION = ("delta", "region", "damping", "neutral", "stability_radius")
# The flags that take several values, which may be negative.
_LISTS = ("--bounds", "--members", "--gain-factors")
_EPILOG = (
    "Exit status: 0 stable, 1 not stable, 2 bad input or set-up, 3 undecided. Single-dash options "
    "after SOURCE, such as -log_view, go to PETSc."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parse(argv: Sequence[str], console: Console) -> argparse.Namespace | None:
    """The arguments, with `petsc_args` among them; None after ``--help`` or ``--version``."""
    parser, commands = _build()
    command = commands.get(argv[0], parser) if argv else parser
    flags = set(re.findall(r"--[\w-]+", command.format_usage())) | {"--help", "--quiet"}
    own, petsc_args = _split(argv, flags)
    try:
        with redirect_stdout(StringIO()) as printed:
            arguments, unknown = parser.parse_known_args(own)
    except SystemExit:
        console.answer(printed.getvalue().rstrip())
        return None
    if petsc_args and arguments.command not in SHARED_COMMANDS:
        unknown += petsc_args
    if unknown:
        near = difflib.get_close_matches(unknown[0].partition("=")[0], flags, 1, 0.7)
        hint = f"; did you mean {near[0]}?" if near else ""
        if "members" in arguments and os.path.isfile(unknown[0]):
            hint = "; for several matrices, see --members and --second-order"
        command.error(f"unknown argument {unknown[0]}{hint}")
    if getattr(arguments, "mask", None) and arguments.structure:
        command.error("argument --mask: not allowed with argument --structure")
    arguments.petsc_args = petsc_args
    return arguments


def option_values(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that were given, but for the one that names a file."""
    names = {option.name for option in fields(Options)} - {"near_null"}
    return {name: value for name, value in vars(arguments).items() if name in names}


def _split(argv: Sequence[str], flags: set[str]) -> tuple[list[str], list[str]]:
    """Our words and PETSc's.

    argparse takes -1e-3 for a flag. So a negative value is joined to its flag, or in a list put
    behind a space.
    """
    own: list[str] = []
    petsc_args: list[str] = []
    words, flag = list(argv), ""
    while words:
        word = words.pop(0)
        if word == "--":
            return [*own, word, *words], petsc_args
        flag = word if word in flags else flag
        if flag in _LISTS and _NEGATIVE.fullmatch(word):
            own.append(f" {word}")
        elif word in flags and flag not in _LISTS and words and _NEGATIVE.fullmatch(words[0]):
            own.append(f"{word}={words.pop(0)}")
        elif not _PETSC_NAME.fullmatch(word):
            own.append(word)
        elif f"-{word}".replace("_", "-") in flags:
            raise InputError(f"{word} needs two dashes: -{word.replace('_', '-')}")
        else:
            petsc_args.append(word)
            if words and (not words[0].startswith("-") or _NEGATIVE.fullmatch(words[0])):
                petsc_args.append(words.pop(0))
    return own, petsc_args


def _build() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(prog="sparsestab", description="The nearest stable matrix to a sparse one.")
    parser.add_argument("--version", action="version", version=f"sparsestab {__version__}")
    parser.set_defaults(quiet=False, json=False, batch=False)
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, text: str, **settings: Any) -> _Parser:
        description = f"{text[0].upper()}{text[1:]}."
        return subparsers.add_parser(name, help=text, description=description, **settings)

    _add_stabilize(command("stabilize", "find the nearest stable matrix", epilog=_EPILOG))
    _add_check(command("check", "decide whether a matrix is stable", epilog=_EPILOG))
    _add_margins(
        command("margins", "give the stability radius and the peak growth", epilog=_EPILOG)
    )
    _add_modes(command("modes", "list the unstable modes and their main states", epilog=_EPILOG))
    _add_study(command("study", "run a grid of cases into a CSV file, or continue it"))
    _add_plot(command("plot", "draw a saved result or a study"))
    listing = command("collections", "list the matrices that can be fetched by name")
    listing.add_argument("text", nargs="?", default="", metavar="TEXT", help="part of a name")
    return parser, subparsers.choices


def _add_stabilize(parser: _Parser) -> None:
    _add_source(parser)
    changes = parser.add_argument_group("what may change")
    _add_structure(changes, " (default: unstructured)")
    changes.add_argument(
        "--bounds",
        nargs=2,
        type=limit,
        metavar=("LOW", "HIGH"),
        help="limits on p or K: each a number, a list such as 20,5, a matrix, or none",
    )
    changes.add_argument(
        "--gain-factors",
        nargs="+",
        type=float,
        metavar="F",
        help="one K must serve for B times each of these, such as 0.5 1 2",
    )
    changes.add_argument(
        "--weights",
        metavar="relative|FILE",
        help="measure each change against its entry, or multiply it by this matrix's",
    )
    group = parser.add_argument_group("output")
    group.add_argument("--out", metavar="FOLDER", help="save checkpoints and the result there")
    group.add_argument("--resume", action="store_true", help="continue the run in --out")
    group.add_argument(
        "--write-matrix",
        metavar="FILE",
        help="write A + Δ, or M, C and K, as .mtx, .mtx.gz, .mat, .npz, .petsc or .csv; "
        "{} stands for a member's name",
    )
    group.add_argument(
        "--write-parameters", metavar="FILE", help="write K, or p as a column, in those formats"
    )
    group.add_argument(
        "--index-bits",
        type=int,
        choices=(32, 64),
        help="the size of the indices in a .petsc file (default: 32 if that suffices)",
    )
    group.add_argument("--batch", action="store_true", help=argparse.SUPPRESS)
    group.add_argument("--plot", metavar="FILE", help="draw the result as .png, .pdf or .svg")
    _add_overwrite(group)
    _add_reporting(group)
    _add_region(parser, _REGION)
    for title, is_flow in (("the run", False), ("options of --method ode", True)):
        group = parser.add_argument_group(title)
        if not is_flow:
            group.add_argument("--start", metavar="FOLDER", help="continue from this saved result")
        for option in fields(Options):
            if option.metadata.get("ode", False) == is_flow and option.name not in _REGION:
                _add_option(changes if option.name == "keep_signs" else group, option)


def _add_structure(group: Any, default: str = "") -> None:
    choice = group.add_mutually_exclusive_group()
    choice.add_argument("--structure", metavar="NAME", help=", ".join(structures.NAMES) + default)
    choice.add_argument(
        "--feedback",
        nargs="+",
        default=[],
        metavar=("B", "C"),
        help="Δ = B·K·C with the least gain K; without C, state feedback",
    )
    choice.add_argument(
        "--parameters",
        nargs="+",
        default=[],
        metavar="FILE",
        help="Δ = p₁A₁ + p₂A₂ + ... with the least p, for these matrices",
    )
    group.add_argument(
        "--mask",
        metavar="FILE",
        help="a matrix whose nonzeros mark what may change; with --feedback, those of K",
    )
    group.add_argument(
        "--change", choices=CHANGES, help="which matrices of a second-order model (default: C)"
    )


def _add_check(parser: _Parser) -> None:
    _add_source(parser)
    _add_reporting(parser.add_argument_group("output"))
    _add_search(parser)


def _add_margins(parser: _Parser) -> None:
    _add_source(parser)
    group = parser.add_argument_group("output")
    group.add_argument("--plot", metavar="FILE", help="draw the growth against time")
    _add_overwrite(group)
    _add_reporting(group)
    _add_search(parser)


def _add_modes(parser: _Parser) -> None:
    _add_source(parser)
    group = parser.add_argument_group("output")
    group.add_argument(
        "--count", type=int, metavar="N", help="list at least the N least stable modes"
    )
    group.add_argument(
        "--write-vectors",
        metavar="FILE",
        help="write the eigenvalues, vectors and participation factors as .mat, .npz or .csv",
    )
    group.add_argument("--plot", metavar="FILE", help="draw a mode's participation or sensitivity")
    group.add_argument("--mode", type=int, metavar="N", help="the mode to draw (default: 1)")
    _add_coordinates(group)
    _add_overwrite(group)
    _add_reporting(group)
    _add_structure(parser.add_argument_group("list what each mode is most sensitive to, in"))
    _add_search(parser)


def _add_coordinates(group: Any) -> None:
    group.add_argument(
        "--coordinates",
        metavar="FILE",
        help="draw on these: a row for each unknown or node, with one to three columns",
    )


def _add_search(parser: _Parser) -> None:
    _add_region(parser, CHECK_OPTIONS)
    group = parser.add_argument_group("the search")
    for option in fields(Options):
        if option.name in CHECK_OPTIONS and option.name not in _REGION:
            _add_option(group, option)


def _add_region(parser: _Parser, offered: Sequence[str]) -> None:
    group = parser.add_argument_group("what is stable")
    for option in fields(Options):
        if option.name in _REGION and option.name in offered:
            _add_option(group, option)


def _add_study(parser: _Parser) -> None:
    parser.add_argument("file", metavar="FILE.toml", help="the study")
    parser.add_argument("--out", metavar="FILE.csv", help="the table (default: beside the study)")
    parser.add_argument("--retry", action="store_true", help="run the failed cases again")
    parser.add_argument(
        "--ranks-per-case",
        type=int,
        metavar="N",
        help="under MPI, run cases side by side on groups of N ranks (default: all ranks)",
    )
    _add_reporting(parser)


def _add_plot(parser: _Parser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a result folder, or a study's CSV file")
    parser.add_argument("picture", metavar="PICTURE", help="a .png, .pdf or .svg file to write")
    parser.add_argument(
        "--kind",
        choices=(*RESULT_PICTURES, *STUDY_PICTURES),
        help="which picture of a result (default: overview, which holds the next three); or of a "
        "study, against n or against the stability radius",
    )
    _add_coordinates(parser)
    _add_overwrite(parser)


def _add_source(parser: _Parser) -> None:
    group = parser.add_argument_group("the matrix")
    group.add_argument(
        "source",
        nargs="?",
        metavar="SOURCE",
        help="a file or FILE:VARIABLE, a name such as NEP/rdb800l, or gallery:NAME[:SIZE] "
        "with NAME one of " + ", ".join(GALLERY_NAMES),
    )
    group.add_argument(
        "--mass",
        metavar="MATRIX",
        help="E of the model E·x′ = A·x: a file, or a variable of SOURCE's file (default: I)",
    )
    group.add_argument(
        "--second-order",
        nargs="*",
        metavar="MATRIX",
        help="the model M·x″ + C·x′ + K·x = 0, from SOURCE's variables M, C and K; or name the "
        "three, or M and K alone, as variables or files. Files need no SOURCE",
    )
    group.add_argument(
        "--members",
        nargs="+",
        default=[],
        type=str.strip,
        metavar="NAME",
        help="several operating points: {} in the name of any file or variable stands for each",
    )
    group.add_argument(
        "--shift",
        type=float,
        default=0.0,
        metavar="S",
        help="work on A + S·E, which adds S to every eigenvalue",
    )
    group.add_argument("--variable", metavar="NAME", help="which variable, sheet, block or member")
    group.add_argument(
        "--form",
        choices=FORMS,
        metavar="FORM",
        help=f"what an ambiguous file holds: {', '.join(FORMS)}",
    )
    group.add_argument(
        "--mirror", choices=MIRRORS, help="fill in the other triangle of a file that holds only one"
    )
    group.add_argument(
        "--max-bytes",
        type=byte_count,
        default=io.DEFAULT_MAX_BYTES,
        metavar="N",
        help="refuse a matrix that needs more, such as 8e9 (default: %(default)s)",
    )


def _add_overwrite(group: Any) -> None:
    group.add_argument("--overwrite", action="store_true", help="replace existing outputs")


def _add_reporting(group: Any) -> None:
    group.add_argument("--json", action="store_true", help="print one JSON object, not a summary")
    group.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def _add_option(group: Any, option: Field) -> None:
    kind, text = option.metadata["kind"], option.metadata["help"].replace("%", "%%")
    settings: dict[str, Any]
    if kind is bool:
        settings = {"action": "store_true"}
    elif kind is np.ndarray:
        settings = {"metavar": "FILE"}
    elif kind is str:
        settings = {"choices": option.metadata["choices"]}
    else:
        settings = {"type": kind, "metavar": "N" if kind is int else "X"}
    if option.name == "region":
        text += " (default: disc if SOURCE has a sample time, else half-plane)"
    elif option.default is not None and kind is not bool:
        text += f" (default: {option.default})"
    flag = "--" + option.name.replace("_", "-")
    group.add_argument(flag, help=text, default=argparse.SUPPRESS, **settings)


def limit(text: str) -> Limit:
    """One side of --bounds. What is no number, and no list of them, names a matrix."""
    parts = [part.strip().lower() for part in text.split(",")]
    try:
        numbers = tuple(None if part == "none" else float(part) for part in parts)
    except ValueError:
        return text
    return numbers[0] if len(numbers) == 1 else numbers


def byte_count(text: str) -> int:
    if not 1 <= float(text) < 2**63:
        raise ValueError(text)
    return int(float(text))
