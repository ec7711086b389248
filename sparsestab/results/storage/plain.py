"""Dataclasses as strict JSON, and back by their type annotations."""

import dataclasses
import math
import types
import typing
from typing import Any

import numpy as np


def to_plain(value: Any) -> Any:
    """Strict JSON data: NaN and infinity become None, and a complex number [real, imaginary]."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = value.real, value.imag
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def build(kind: type, content: dict[str, Any], **given: Any) -> Any:
    """The dataclass `kind` from `to_plain`'s output, plus fields that were kept elsewhere."""
    hints = typing.get_type_hints(kind)
    for field in dataclasses.fields(kind):
        required = field.default is field.default_factory  # Both are MISSING.
        if field.default == math.inf and content.get(field.name) is None:
            continue  # For such a field, None stands for infinity and not for NaN.
        if field.name not in given and (required or field.name in content):
            given[field.name] = _restore(hints[field.name], content[field.name], field.name)
    return kind(**given)


def _restore(hint: Any, value: Any, name: str) -> Any:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin is types.UnionType:
        return None if value is None else _restore(parts[0], value, name)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return build(hint, value)
    if hint is Any:
        return value
    if hasattr(hint, "_fields"):
        kinds = typing.get_type_hints(hint).values()
        return hint(*(_restore(kind, item, name) for kind, item in zip(kinds, value, strict=True)))
    if origin is tuple:
        return tuple(_restore(parts[0], item, name) for item in value)
    if hint is complex:
        pair = value if isinstance(value, list) else [value]
        return complex(*(_restore(float, part, name) for part in pair))
    if hint is float and (value is None or isinstance(value, int)):
        return math.nan if value is None else float(value)
    if not isinstance(value, origin or hint):
        raise TypeError(f"{name} cannot be {value!r}")
    return value
