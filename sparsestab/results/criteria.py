"""How summaries, progress lines and pictures speak of the region that the options describe."""

import math
from collections.abc import Mapping
from typing import Any

WORDS = {"abscissa": "abscissa", "radius": "radius", "damping": "damping ratio"}


def limits(options: Mapping[str, Any]) -> dict[str, float]:
    """The attributes of a `Report` or a `Step` that the region bounds, each with its bound."""
    if options.get("region") == "disc":
        return {"radius": 1 - options["delta"]}
    damping = {"damping": options["damping"]} if options.get("damping") else {}
    return {"abscissa": 0.0 - options["delta"]} | damping


def measures(options: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(limits(options))


def inequality(options: Mapping[str, Any]) -> str:
    sides = {"abscissa": "Re λ ≤", "radius": "|λ| ≤", "damping": "−Re λ/|λ| ≥"}
    return " and ".join(f"{sides[name]} {limit:.15g}" for name, limit in limits(options).items())


def in_words(record: Any, options: Mapping[str, Any]) -> str:
    """Such as "abscissa -0.2, damping ratio 0.05", without what is not known."""
    values = {name: getattr(record, name) for name in measures(options)}
    known = {k: value for k, value in values.items() if value is not None and not math.isnan(value)}
    return ", ".join(f"{WORDS[k]} {x:.{digits(k)}g}" for k, x in known.items())


def digits(measure: str) -> int:
    """A radius is near 1, and its distance from 1 is what matters."""
    return 8 if measure == "radius" else 6
