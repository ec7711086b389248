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

from .. import io
from ..errors import InputError
from ..io._files import blamed_on
from ..io._request import Request
from ..options import Options
from ..problem import structures
from ..runtime import sources
from ..runtime.choices import Choice, Limit
from ..runtime.companions import MEMBER
from ..runtime.models import SECOND_ORDER, Description
from .text import FORMAT_VERSION, check_version, decode

_OPTIONS = tuple(option.name for option in fields(Options) if option.name != "near_null")
_AXES = ("structure", "weights", "change", *_OPTIONS)
# Along these options the answer changes gradually, so that one case is a good start for the next.
_SWEPT = ("delta", "damping", "stability_radius", "max_condition")
# The structures whose matrices a key of the same name gives, for each matrix of the study.
_GIVEN = ("feedback", "parameters", "mask")
# The keys that go with each of them.
_BESIDE = {"feedback": ("mask", "bounds", "gain_factors"), "parameters": ("bounds",)}
_STUDY_KEYS = ("format_version", "matrices", "sizes", "max_bytes", "warm_start", *_AXES)
_MATRIX_KEYS = (
    *("source", "name", "mass", "shift", "variable", "form", "mirror", "sizes"),
    *("members", "second_order", *_GIVEN, "bounds", "gain_factors"),
)
# The plan is held in memory, and a million cases already take days.
MAX_CASES = 10**6


@dataclass(frozen=True)
class Case:
    """`options` holds those that differ from their defaults, and a region that was given.

    With a warm start, `place` numbers the case's matrix and its value of each swept option.
    """

    name: str
    model: Description
    options: dict[str, Any]
    place: tuple[int, ...] = ()

    @property
    def structure(self) -> str:
        return self.model.choice.name

    @property
    def reading(self) -> dict[str, str]:
        """Those of mass, variable, form and mirror that the study gives."""
        given = {key: getattr(self.model.request, key) for key in ("variable", "form", "mirror")}
        return {key: value for key, value in ({"mass": self.model.mass} | given).items() if value}

    @property
    def settings(self) -> dict[str, str]:
        """The other keys that the study gives and that are no options, as text."""
        model, choice = self.model, self.model.choice
        given = {"members": model.members, "second_order": model.second_order} | vars(choice)
        given |= {"structure": None, "warm_start": bool(self.place)}
        return {key: _text(value) for key, value in given.items() if value}

    @property
    def series(self) -> str:
        """Cases may start from each other if they agree in this."""
        fixed = {name: value for name, value in self.options.items() if name not in _SWEPT}
        return repr((self.name, self.model.choice, self.model.members, fixed))

    @property
    def key(self) -> str:
        """Identifies the case in the table. The letter keeps a spreadsheet from seeing a number."""
        model, request = self.model, self.model.request
        parts = [self.name, model.source, model.shift, request.variable, self.structure]
        # Cases without these keep the keys that stored tables have for them.
        reading = [request.form, request.mirror] if request.form or request.mirror else []
        mass = [{"mass": model.mass}] if model.mass else []
        settings = [self.settings] if self.settings else []
        text = json.dumps([*parts, self.options, *reading, *mass, *settings], sort_keys=True)
        return "k" + hashlib.sha256(text.encode()).hexdigest()[:12]


def read_cases(study: str | os.PathLike[str] | Mapping[str, Any]) -> list[Case]:
    if isinstance(study, Mapping):
        with _shallow():
            return _cases(study, "")
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"a study is a TOML file or a dictionary, not {type(study).__name__}")
    path = Path(os.path.expanduser(study))
    with blamed_on(study), _shallow():
        text = decode(path.read_bytes())
        try:
            content = tomllib.loads(text)
        except ValueError as error:  # Not only TOMLDecodeError: Python limits an integer's digits.
            raise InputError(f"this is not valid TOML: {error}") from None
        return _cases(content, os.path.dirname(path))


@contextmanager
def _shallow() -> Iterator[None]:
    """Both parsing a value and quoting it in a message recurse into it."""
    try:
        yield
    except RecursionError:
        raise InputError("the study's lists or tables are nested too deeply") from None


def _cases(study: Mapping[str, Any], folder: str) -> list[Case]:
    check_version(study.get("format_version", FORMAT_VERSION))
    _check_keys(study, _STUDY_KEYS, "a study")
    if "matrices" not in study:
        raise InputError('a study needs matrices, such as matrices = ["gallery:brusselator"]')
    entries = [_entry(item) for item in _values(study, "matrices")]
    if "sizes" in study and not any(_takes_sizes(entry["source"]) for entry in entries):
        raise InputError("sizes needs a gallery matrix without a size, such as gallery:brusselator")
    axes = {name: _values(study, name) for name in _AXES if name in study}
    listed = axes.pop("structure", None)
    if "change" in axes and not any(map(_is_second_order, entries)):
        raise InputError("change needs a second-order model, which has the key second_order")
    grids = [(entry, {"structure": _structures(entry, listed)} | axes) for entry in entries]
    for entry, grid in grids:
        if not _is_second_order(entry):
            grid.pop("change", None)
    count = sum(len(_sizes(e, study)) * math.prod(map(len, grid.values())) for e, grid in grids)
    if count > MAX_CASES:
        raise InputError(
            f"the study has {count:,} cases, one for each combination of its lists; "
            f"the limit is {MAX_CASES:,}"
        )
    warm = study.get("warm_start", False)
    if not isinstance(warm, bool):
        raise InputError(f"warm_start must be true or false, not {warm!r}")
    cases = []
    for number, (entry, grid) in enumerate(grids):
        for size in _sizes(entry, study):
            model = _model(entry, size, study, folder)
            for picks in itertools.product(*map(enumerate, grid.values())):
                values = {key: value for key, (_, value) in zip(grid, picks, strict=True)}
                place = [k for key, (k, _) in zip(grid, picks, strict=True) if key in _SWEPT]
                cases.append(_case(model, entry, values, (number, *place) * warm))
    return list({case.key: case for case in cases}.values())


def _sizes(entry: dict[str, Any], study: Mapping[str, Any]) -> list[str]:
    """What is appended to the entry's source, for each of its matrices."""
    sized = entry if "sizes" in entry else study
    if "sizes" in sized and _takes_sizes(entry["source"]):
        return [f":{size}" for size in _values(sized, "sizes")]
    return [""]


def _structures(entry: dict[str, Any], listed: list[Any] | None) -> list[str]:
    """Those that the study lists, or else those whose matrices the entry gives."""
    given = [key for key in _GIVEN if key in entry and (key != "mask" or "feedback" not in entry)]
    for name in listed or ():
        if not isinstance(name, str) or name not in structures.NAMES + _GIVEN:
            names = ", ".join(structures.NAMES + _GIVEN)
            raise InputError(f"structure must be one of {names}, not {name!r}")
        if name in _GIVEN and name not in entry:
            raise InputError(f"the structure {name} needs the key {name} for {entry['source']}")
    if unused := [key for key in given if listed and key not in listed]:
        raise InputError(
            f"{entry['source']} has the key {unused[0]}, but structure does not list it"
        )
    return listed or given or ["unstructured"]


def _entry(item: Any) -> dict[str, Any]:
    entry = dict(item) if isinstance(item, Mapping) else {"source": item}
    _check_keys(entry, _MATRIX_KEYS, "a matrix")
    second_order = entry.get("second_order", False)
    if isinstance(second_order, bool):
        entry["second_order"] = SECOND_ORDER * second_order
    else:
        entry["second_order"] = _names(entry, "second_order")
        entry.setdefault("source", entry["second_order"][-1])
    entry.setdefault("source", None)
    for key in ("source", "mass", "name", "variable", "mask"):
        if isinstance(entry.get(key), os.PathLike):
            entry[key] = os.fspath(entry[key])
        if key in entry and not (isinstance(entry[key], str) and entry[key]):
            raise InputError(f"the {key} of a matrix must be text, not {entry[key]!r}")
    if "sizes" in entry and not _takes_sizes(entry["source"]):
        raise InputError(f"{entry['source']} has one size only, so it takes no sizes")
    for key, owners in (("bounds", ("feedback", "parameters")), ("gain_factors", ("feedback",))):
        if key in entry and not entry.keys() & owners:
            raise InputError(f"{entry['source']} has {key}, which need {' or '.join(owners)}")
    return entry


def _model(
    entry: dict[str, Any], size: str, study: Mapping[str, Any], folder: str
) -> dict[str, Any]:
    """The arguments of a `Description`, but for its choice."""
    source = entry["source"] + size
    if source.startswith(sources.GALLERY_PREFIX) and MEMBER not in source:
        sources.parse_gallery(source)
    max_bytes = int(_number(study.get("max_bytes", io.DEFAULT_MAX_BYTES), "max_bytes"))
    return {
        "source": source,
        "request": Request(
            entry.get("variable"), entry.get("form"), entry.get("mirror"), max_bytes
        ),
        "mass": entry.get("mass"),
        "shift": _number(entry.get("shift", 0.0), "shift"),
        "members": _members(entry) if "members" in entry else (),
        "second_order": entry["second_order"],
        "folder": folder,
    }


def _members(entry: dict[str, Any]) -> tuple[str, ...]:
    """A number stands for its digits."""
    listed = _values(entry, "members")
    return _names({"members": [str(x) if _is_real(x) else x for x in listed]}, "members")


def _takes_sizes(source: str) -> bool:
    if not source.startswith(sources.GALLERY_PREFIX) or source.count(":") > 1:
        return False
    return sources.parse_gallery(source)[0] != "example"


def _case(
    model: dict[str, Any], entry: dict[str, Any], values: dict[str, Any], place: tuple[int, ...]
) -> Case:
    structure, weights = values.pop("structure"), values.pop("weights", "none")
    keys = entry.keys() & {structure, *_BESIDE.get(structure, ())}
    given: dict[str, Any] = {key: _names(entry, key) for key in keys & {"feedback", "parameters"}}
    if "mask" in keys:
        given["mask"] = entry["mask"]
    if "bounds" in keys:
        given["bounds"] = _bounds(entry["bounds"])
    if "gain_factors" in keys:
        factors = _values(entry, "gain_factors")
        given["gain_factors"] = tuple(_number(factor, "a gain factor") for factor in factors)
    if not (isinstance(weights, str) and weights == "none"):
        (given["weights"],) = _names({"weights": [weights]}, "weights")
    if _is_second_order(entry):
        given["change"] = values.pop("change", None)
    description = Description(**model, choice=Choice(structure, **given))
    name, options = entry.get("name", entry["source"]), _changed_options(values)
    takes_start = options.get("method") != "ode" and structure != "modal"
    return Case(name, description, options, place * takes_start)


def _is_second_order(entry: dict[str, Any]) -> bool:
    return bool(entry["second_order"]) or sources.is_second_order(entry["source"])


def _bounds(pair: Any) -> tuple[Limit, ...]:
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise InputError(f"bounds takes [lower, upper], such as [0, 20] or [0, inf], not {pair!r}")
    return tuple(
        None if x is None or x == "none" else x if isinstance(x, str) else _numbers(x)
        for x in map(_plain, pair)
    )


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _numbers(value: Any) -> Any:
    """A bound, which may be infinite, or nested lists of them."""
    if isinstance(value, list | tuple):
        return tuple(map(_numbers, value))
    return float(value) if value in (math.inf, -math.inf) else _number(value, "a bound")


def _text(value: Any) -> str:
    if not isinstance(value, tuple):
        return str(value)
    return ",".join(f"[{_text(x)}]" if isinstance(x, tuple) else str(x) for x in value)


def _names(table: Mapping[str, Any], key: str) -> tuple[str, ...]:
    names = [os.fspath(x) if isinstance(x, os.PathLike) else x for x in _values(table, key)]
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{key} takes the names of files or variables, not {table[key]!r}")
    return tuple(names)


def _changed_options(values: dict[str, Any]) -> dict[str, Any]:
    defaults, options = Options().to_json(), Options(**values).to_json()
    if "region" in values:  # Even the default overrules a file's sample time.
        defaults["region"] = None
    return {name: value for name, value in options.items() if value != defaults[name]}


def _values(table: Mapping[str, Any], key: str) -> list[Any]:
    """One value stands for a list of one."""
    value = table[key]
    is_list = isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
    values = list(value[: MAX_CASES + 1]) if is_list else [value]
    if len(values) > MAX_CASES:
        raise InputError(f"{key} has more values than the limit of {MAX_CASES:,} cases")
    if not values:
        raise InputError(f"{key} is an empty list, which leaves no case to run")
    return values


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _number(value: Any, key: str) -> float:
    if not (_is_real(value) and abs(value) <= sys.float_info.max):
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
