"""An answer as one JSON object, in which a complex number is a pair [real, imaginary]."""

import json
from typing import Any

from ..api.result import DENSE_LIMIT, Result
from ..problem.regions import Extremes
from ..results.changes import Change
from ..results.report import Report
from ..results.storage.plain import to_plain
from ..runtime.models import Member, Model

LISTED_CHANGES = 10
# A larger K or p is left to --write-parameters.
LISTED_PARAMETERS = 10_000


def strict(content: dict[str, Any]) -> str:
    return json.dumps(to_plain(content), allow_nan=False)


def as_json(model: Model, content: dict[str, Any]) -> str:
    """With what was read. Where a family's members differ, that is the first one's."""
    given = model.description
    read = {"source": given.source, "shift": given.shift, "mass": model.mass}
    read |= {"second_order": given.letters or None} | _origin(model.first)
    members = {k: _origin(model.members[k]) | own for k, own in content.pop("members", {}).items()}
    return strict(read | content | {"members": members or None})


def of_report(report: Report) -> dict[str, Any]:
    lists = ("eigenvalues", "computed", "neutral")
    return to_plain(report) | {
        **{name: getattr(report, name).astype(complex) for name in lists},
        "main_states": named(report.main_states, "share"),
        "members": {name: of_report(own) for name, own in report.named_members},
        "unstable_members": report.unstable_members,
    }


def of_result(result: Result) -> dict[str, Any]:
    """Collective."""
    names = (
        *("n", "stable", "distance", "lower_bound", "rank", "converged", "finished", "message"),
        *("condition", "robustness", "stability_radius", "growth", "suggested_radius"),
        *("structure", "change", "weights", "parameter_names", "limiting"),
        *("method", "backend", "solver", "ranks", "seconds", "counts", "options", "fingerprint"),
    )
    changes = largest_changes(result, LISTED_CHANGES)
    is_long = result.parameters is not None and result.parameters.size > LISTED_PARAMETERS
    listed = None if changes is None else [{"name": c.name} | c._asdict() for c in changes]
    return {name: getattr(result, name) for name in names} | {
        **_spectra(result),
        "delta": result.after.delta,
        "steps": len(result.history),
        "largest_changes": listed,
        "parameters": None if is_long else result.parameters,
        "active_bounds": [
            {"name": bound.name, "side": bound.side, "value": bound.value}
            for bound in result.active_bounds
        ],
        "members": {
            name: {"n": own.n, "stable": own.after.stable} | _spectra(own)
            for name, own in result.named_members
        },
    }


def named(pairs: Any, key: str) -> list[dict[str, Any]]:
    return [{"name": name, key: value} for name, value in pairs]


def largest_changes(result: Result, count: int) -> list[Change] | None:
    """None for a large dense Δ, where finding them may take a look at all n² entries."""
    is_cheap = result._entries is not None or result.n <= DENSE_LIMIT
    is_one = result.parameters is None or not result.members
    return result.largest_changes(count) if is_cheap and is_one else None


def _spectra(result: Result) -> dict[str, Any]:
    before, after = result.before, result.after
    return {
        "undecided": after.stable is None,
        **{name: getattr(after, name) for name in (*Extremes._fields, "horizon")},
        **{f"{name}_before": getattr(before, name) for name in Extremes._fields},
        "unstable_before": len(before.eigenvalues),
        "eigenvalues": after.eigenvalues.astype(complex),
        "neutral": after.neutral.astype(complex),
    }


def _origin(member: Member) -> dict[str, Any]:
    keys = "form", "variable", "labels", "sample_time"
    return {key: getattr(member.origin, key) or None for key in keys}
