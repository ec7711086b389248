"""From a study's description to its list of cases. Every fault is found before the first runs."""

import difflib
import hashlib
import itertools
import json
import math
import numbers
import os
import sys
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from .. import collections, io
from ..errors import InputError
from ..io._files import blamed_on
from ..io._request import Request
from ..options import Options
from ..problem import structures
from ..problem.structures.measures import RELATIVE
from ..runtime import sources
from ..runtime.choices import Choice
from ..runtime.companions import file_of
from .text import FORMAT_VERSION, check_version, decode

_OPTIONS = tuple(option.name for option in fields(Options) if option.name != "near_null")
_AXES = ("structure", "weights", *_OPTIONS)
# The structures whose matrices a key of the same name gives, for each matrix of the study.
_GIVEN = ("feedback", "parameters")
_STUDY_KEYS = ("format_version", "matrices", "sizes", "max_bytes", *_AXES)
# The plan is held in memory, and a million cases already take days.
MAX_CASES = 10**6
_MATRIX_KEYS = ("source", "name", "mass", "shift", "variable", "form", "mirror", "sizes", *_GIVEN)


@dataclass(frozen=True)
class Matrix:
    """`source` is as the study gives it; `location` is the same, seen from the working folder.

    So are `mass` and `mass_location`, for a mass matrix.
    """

    name: str
    source: str
    location: str
    shift: float
    request: Request
    mass: str | None = None
    mass_location: str | None = None

    @property
    def choices(self) -> dict[str, str]:
        """Those of mass, variable, form and mirror that the study gives."""
        given = {key: getattr(self.request, key) for key in ("variable", "form", "mirror")}
        return {key: value for key, value in ({"mass": self.mass} | given).items() if value}


@dataclass(frozen=True)
class Case:
    """`options` holds those that differ from their defaults, and a region that was given.

    `names` holds the weights and the structure's matrices, as far as the study gives any, and
    `choice` has them as seen from the working folder.
    """

    matrix: Matrix
    structure: str
    options: dict[str, Any]
    names: dict[str, str]
    choice: Choice

    @property
    def key(self) -> str:
        """Identifies the case in the table. The letter keeps a spreadsheet from seeing a number."""
        matrix = self.matrix
        request = matrix.request
        parts = [matrix.name, matrix.source, matrix.shift, request.variable, self.structure]
        # Cases without these keep the keys that stored tables have for them.
        reading = [request.form, request.mirror] if request.form or request.mirror else []
        mass = [{"mass": matrix.mass}] if matrix.mass else []
        names = [self.names] if self.names else []
        text = json.dumps([*parts, self.options, *reading, *mass, *names], sort_keys=True)
        return "k" + hashlib.sha256(text.encode()).hexdigest()[:12]


def read_cases(study: str | os.PathLike[str] | Mapping[str, Any]) -> list[Case]:
    if isinstance(study, Mapping):
        with _shallow():
            return _cases(study, Path())
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"a study is a TOML file or a dictionary, not {type(study).__name__}")
    path = Path(os.path.expanduser(study))
    with blamed_on(study), _shallow():
        text = decode(path.read_bytes())
        try:
            content = tomllib.loads(text)
        except ValueError as error:  # Not only TOMLDecodeError: Python limits an integer's digits.
            raise InputError(f"this is not valid TOML: {error}") from None
        return _cases(content, path.parent)


@contextmanager
def _shallow() -> Iterator[None]:
    """Both parsing a value and quoting it in a message recurse into it."""
    try:
        yield
    except RecursionError:
        raise InputError("the study's lists or tables are nested too deeply") from None


def _cases(study: Mapping[str, Any], folder: Path) -> list[Case]:
    check_version(study.get("format_version", FORMAT_VERSION))
    _check_keys(study, _STUDY_KEYS, "a study")
    if "matrices" not in study:
        raise InputError('a study needs matrices, such as matrices = ["gallery:brusselator"]')
    entries = [_entry(item) for item in _values(study, "matrices")]
    if "sizes" in study and not any(_takes_sizes(entry["source"]) for entry in entries):
        raise InputError("sizes needs a gallery matrix without a size, such as gallery:brusselator")
    axes = {name: _values(study, name) for name in _AXES if name in study}
    listed = axes.pop("structure", None)
    grids = [(entry, {"structure": _structures(entry, listed)} | axes) for entry in entries]
    count = sum(len(_sizes(e, study)) * math.prod(map(len, grid.values())) for e, grid in grids)
    if count > MAX_CASES:
        raise InputError(
            f"the study has {count:,} cases, one for each combination of its lists; "
            f"the limit is {MAX_CASES:,}"
        )
    cases = (
        _case(matrix, entry, dict(zip(grid, values, strict=True)), folder)
        for entry, grid in grids
        for matrix in _matrices(entry, study, folder)
        for values in itertools.product(*grid.values())
    )
    return list({case.key: case for case in cases}.values())


def _sizes(entry: dict[str, Any], study: Mapping[str, Any]) -> list[str]:
    """What is appended to the entry's source, for each of its matrices."""
    sized = entry if "sizes" in entry else study
    if "sizes" in sized and _takes_sizes(entry["source"]):
        return [f":{size}" for size in _values(sized, "sizes")]
    return [""]


def _structures(entry: dict[str, Any], listed: list[Any] | None) -> list[str]:
    """Those that the study lists, or else those whose matrices the entry gives."""
    given = [key for key in _GIVEN if key in entry]
    for name in listed or ():
        if not isinstance(name, str) or name not in structures.NAMES + _GIVEN:
            names = ", ".join(structures.NAMES + _GIVEN)
            raise InputError(f"structure must be one of {names}, not {name!r}")
        if name in _GIVEN and name not in given:
            raise InputError(f"the structure {name} needs the key {name} for {entry['source']}")
    if unused := [key for key in given if listed and key not in listed]:
        raise InputError(
            f"{entry['source']} has the key {unused[0]}, but structure does not list it"
        )
    return listed or given or ["unstructured"]


def _entry(item: Any) -> dict[str, Any]:
    entry = dict(item) if isinstance(item, Mapping) else {"source": item}
    _check_keys(entry, _MATRIX_KEYS, "a matrix")
    entry.setdefault("source", None)
    for key in ("source", "mass", "name", "variable"):
        if isinstance(entry.get(key), os.PathLike):
            entry[key] = os.fspath(entry[key])
        if key in entry and not (isinstance(entry[key], str) and entry[key]):
            raise InputError(f"the {key} of a matrix must be text, not {entry[key]!r}")
    if "sizes" in entry and not _takes_sizes(entry["source"]):
        raise InputError(f"{entry['source']} has one size only, so it takes no sizes")
    return entry


def _matrices(entry: dict[str, Any], study: Mapping[str, Any], folder: Path) -> Iterator[Matrix]:
    source, name = entry["source"], entry.get("name", entry["source"])
    shift = _number(entry.get("shift", 0.0), "shift")
    max_bytes = int(_number(study.get("max_bytes", io.DEFAULT_MAX_BYTES), "max_bytes"))
    request = Request(entry.get("variable"), entry.get("form"), entry.get("mirror"), max_bytes)
    mass = entry.get("mass")
    for variant in (source + size for size in _sizes(entry, study)):
        location = _locate(variant, folder)
        yield Matrix(
            name, variant, location, shift, request, mass, mass and _locate_companion(mass, folder)
        )


def _locate_companion(name: str, folder: Path) -> str:
    """A name that is no file in the study's folder may be a variable."""
    path = str(folder / os.path.expanduser(name))
    return path if file_of(path) else name


def _locate(source: str, folder: Path) -> str:
    if source.startswith(sources.GALLERY_PREFIX):
        sources.parse_gallery(source)
        return source
    path = folder / os.path.expanduser(source)
    return source if collections.looks_like_name(source) and not os.path.exists(path) else str(path)


def _takes_sizes(source: str) -> bool:
    if not source.startswith(sources.GALLERY_PREFIX) or source.count(":") > 1:
        return False
    return sources.parse_gallery(source)[0] != "example"


def _case(matrix: Matrix, entry: dict[str, Any], values: dict[str, Any], folder: Path) -> Case:
    structure, weights = values.pop("structure"), values.pop("weights", "none")
    names = {structure: _names(entry, structure)} if structure in _GIVEN else {}
    places: dict[str, Any] = {
        key: tuple(_locate_companion(name, folder) for name in listed)
        for key, listed in names.items()
    }
    if not (isinstance(weights, str) and weights == "none"):
        (weights,) = names["weights"] = _names({"weights": [weights]}, "weights")
        places["weights"] = weights if weights == RELATIVE else _locate_companion(weights, folder)
    shown = {key: ",".join(listed) for key, listed in names.items()}
    return Case(matrix, structure, _changed_options(values), shown, Choice(structure, **places))


def _names(table: Mapping[str, Any], key: str) -> list[str]:
    names = [os.fspath(x) if isinstance(x, os.PathLike) else x for x in _values(table, key)]
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{key} takes the names of files or variables, not {table[key]!r}")
    return names


def _changed_options(values: dict[str, Any]) -> dict[str, Any]:
    defaults, options = Options().to_json(), Options(**values).to_json()
    if "region" in values:  # Even the default overrules a file's sample time.
        defaults["region"] = None
    return {name: value for name, value in options.items() if value != defaults[name]}


def _values(table: Mapping[str, Any], key: str) -> list[Any]:
    """One value stands for a list of one."""
    value = table[key]
    is_list = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0)
    values = list(value[: MAX_CASES + 1]) if is_list else [value]
    if len(values) > MAX_CASES:
        raise InputError(f"{key} has more values than the limit of {MAX_CASES:,} cases")
    if not values:
        raise InputError(f"{key} is an empty list, which leaves no case to run")
    return values


def _number(value: Any, key: str) -> float:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and abs(value) <= sys.float_info.max):
        raise InputError(f"{key} must be a finite number, not {value!r}")
    return float(value)


def _check_keys(table: Mapping[str, Any], known: Collection[str], owner: str) -> None:
    for key in table:
        if key not in known:
            near = difflib.get_close_matches(str(key).lower(), known, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"it has {', '.join(known)}"
            if key in _STUDY_KEYS:
                hint = "that one belongs to the study, above the first [[matrices]]"
            elif key in _MATRIX_KEYS:
                hint = f"that one belongs to a matrix: matrices = [{{source = ..., {key} = ...}}]"
            raise InputError(f"{owner} has no key {key!r}; {hint}")
