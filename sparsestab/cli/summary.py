"""An answer as a few lines for a person, or as one JSON object."""

import json
import math
from typing import Any

import numpy as np

from ..api.result import DENSE_LIMIT, Result
from ..io._request import Origin
from ..io._text import listing
from ..problem.regions import Extremes
from ..results.changes import Change
from ..results.criteria import in_words, inequality, measures
from ..results.report import Report
from ..results.storage.plain import to_plain
from ..runtime.models import Model

SHOWN_EIGENVALUES = 6
SHOWN_LABELS = 8
SHOWN_CHANGES, LISTED_CHANGES = 3, 10
# A larger K or p is left to --write-parameters.
SHOWN_PARAMETERS, LISTED_PARAMETERS = 5, 10_000
# The largest relative error of a number that is printed to 8 significant digits.
EIGHT_DIGITS = 5e-8
NEXT_LINE = "\n" + 13 * " "
_VERDICTS = {True: "stable", False: "not stable", None: "undecided"}


def as_json(content: dict[str, Any]) -> str:
    return json.dumps(to_plain(content), allow_nan=False)


def model_content(model: Model) -> dict[str, Any]:
    keys = "form", "variable", "labels", "sample_time"
    return {key: model.origin and getattr(model.origin, key) for key in keys} | {"mass": model.mass}


def report_content(report: Report) -> dict[str, Any]:
    """Every field; an eigenvalue is always a pair [real, imaginary]."""
    lists = {name: getattr(report, name).astype(complex) for name in ("eigenvalues", "computed")}
    return to_plain(report) | lists


def result_content(result: Result) -> dict[str, Any]:
    """Collective."""
    names = (
        *("n", "stable", "distance", "lower_bound", "rank", "abscissa", "converged", "finished"),
        *(
            "message",
            "condition",
            "robustness",
            "structure",
            "method",
            "backend",
            "solver",
            "ranks",
            "seconds",
        ),
        *("counts", "options", "fingerprint", "weights", "parameter_names"),
    )
    changes = _largest_changes(result, LISTED_CHANGES)
    is_long = result.parameters is not None and result.parameters.size > LISTED_PARAMETERS
    listed = None if changes is None else [{"name": c.name} | c._asdict() for c in changes]
    return {name: getattr(result, name) for name in names} | {
        "delta": result.after.delta,
        "undecided": result.after.stable is None,
        **{name: getattr(result.after, name) for name in ("radius", "damping", "horizon")},
        **{f"{name}_before": getattr(result.before, name) for name in Extremes._fields},
        "unstable_before": len(result.before.eigenvalues),
        "steps": len(result.history),
        "largest_changes": listed,
        "parameters": None if is_long else result.parameters,
    }


def report_text(source: str, model: Model, report: Report, options: dict[str, Any]) -> str:
    values = [_number(value) for value in report.eigenvalues[:SHOWN_EIGENVALUES]]
    more = ", ..." if len(report.eigenvalues) > SHOWN_EIGENVALUES else ""
    listed = ", ".join(values) + more
    return _table(
        f"{source}: {_VERDICTS[report.stable]}",
        {
            **_problem_lines(model, report, options),
            "spectrum": _spectrum(report, options),
            "rightmost" if measures(options) == ("abscissa",) else "outermost": listed,
            "reason": report.message,
            "run": _where(report.backend, report.ranks),
        },
    )


def result_text(source: str, model: Model, result: Result, written: list[str]) -> str:
    verdict = "stabilized" if result.stable else "no stable matrix found"
    if result.after.stable is None or (result.stable and not result.distance):
        verdict = "already stable" if result.stable else "undecided"
    bound = f" (lower bound {result.lower_bound:.6g})" if result.lower_bound > 0 else ""
    changes = _largest_changes(result, SHOWN_CHANGES) if result.labels else None
    return _table(
        f"{source}: {verdict}" + ("" if result.finished else " (unfinished)"),
        {
            **_problem_lines(model, result.after, result.options),
            "distance": f"{result.distance:.6g}{bound}",
            "change": _change(result),
            "gains" if result.structure == "feedback" else "parameters": _parameters(result),
            "largest": NEXT_LINE.join(listing([str(change)]) for change in changes or ()),
            "before": _spectrum(result.before, result.options),
            "after": _spectrum(result.after, result.options),
            "outcome": result.message,
            "robustness": _robustness(result),
            "run": f"{result.method} method, {_where(result.backend, result.ranks)}, "
            f"{result.seconds:.1f} s",
            "written": ", ".join(written),
        },
    )


def study_text(rows: list[dict[str, Any]]) -> str:
    columns: tuple[str, ...]
    columns = ("name", "n", "delta", "structure", "method", "status", "distance", "seconds")
    if len({row["options"] for row in rows}) > 1:
        columns += ("options",)
    rows = [row | {"status": _status(row)} for row in rows]
    lines = [columns, *(tuple(_cell(row[column]) for column in columns) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _status(row: dict[str, Any]) -> str:
    if row["finished"] is False:
        return f"{row['status']} (unfinished)"
    return row["status"] + " (not converged)" * (row["status"] == "stable" and not row["converged"])


def _change(result: Result) -> str:
    if (values := result.parameters) is not None:
        shape = "×".join(map(str, values.shape))
        if values.ndim == 2:
            return f"feedback with a {shape} gain K; the distance is ‖K‖_F"
        return f"{shape} parameter{'s' * (len(values) > 1)} p; the distance is ‖p‖₂"
    text = result.structure + ", with signs kept" * bool(result.options.get("keep_signs"))
    if result.weights is None:
        return f"{text}, from factors of rank {result.rank}"
    norm = "that of the relative changes" if result.weights == "relative" else "‖W∘Δ‖_F"
    return f"{text}; the distance is {norm}"


def _parameters(result: Result) -> str:
    """The entries of K or p that move most."""
    if (values := result.parameters) is None:
        return ""
    lines = []
    for k in np.argsort(-abs(values), axis=None, kind="stable")[:SHOWN_PARAMETERS]:
        index = ", ".join(map(str, np.unravel_index(k, values.shape)))
        name = listing([result.parameter_names[k]]) if result.parameter_names else f"K[{index}]"
        lines += [f"{name} = {_number(values.flat[k])}"] if values.flat[k] else []
    return NEXT_LINE.join(lines)


def _largest_changes(result: Result, count: int) -> list[Change] | None:
    """None for a large dense Δ, where finding them may take a look at all n² entries."""
    is_cheap = result._entries is not None or result.n <= DENSE_LIMIT
    return result.largest_changes(count) if is_cheap else None


def _robustness(result: Result) -> str:
    """Collective."""
    if result.robustness is None:
        return ""
    text = f"{result.robustness:.1e}, the 2-norm of a further change that it can bear"
    A = result._matrix
    largest = max(A.layout.comm.max(abs(A.data).max(initial=0)), result.distance / result.n)
    if result.robustness < EIGHT_DIGITS * largest:
        remedy = "--max-condition" if result.method == "subspace" else "a larger --delta"
        text += (
            f"{NEXT_LINE}printing the entries to 8 digits may undo this answer; "
            f"{remedy} trades distance for safety"
        )
    return text


def _problem_lines(model: Model, report: Report, options: dict[str, Any]) -> dict[str, str]:
    region = inequality(options)
    if model.origin and (sample_time := model.origin.sample_time):
        region += ", as" if options["region"] == "disc" else ", although"
        region += f" the file has the sample time {sample_time}"
    horizon = f"only eigenvalues with |λ| ≤ {report.horizon:.3g} were sought"
    return _origin_lines(model.origin) | {
        "matrix": f"n = {report.n}, delta = {report.delta:g}",
        "mass": listing([model.mass or ""]),
        "region": region,
        "horizon": horizon * math.isfinite(report.horizon),
    }


def _origin_lines(origin: Origin | None) -> dict[str, str]:
    if origin is None:
        return {}
    return {
        "form": origin.form,
        "variable": listing([origin.variable or ""]),
        "labels": listing(origin.labels or (), SHOWN_LABELS),
    }


def _table(title: str, lines: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:<10} {text}" for name, text in lines.items() if text)])


def _spectrum(report: Report, options: dict[str, Any]) -> str:
    count = len(report.eigenvalues)
    text = f"{count or 'no'} unstable eigenvalue{'' if count == 1 else 's'}"
    text += "" if report.complete else " found"
    return ", ".join(filter(None, [text, in_words(report, options)]))


def _where(backend: str, ranks: int) -> str:
    return f"{backend} backend" + (f" on {ranks} ranks" if ranks > 1 else "")


def _number(value: complex) -> str:
    return f"{value.real:.4g}" + (f"{value.imag:+.4g}i" if value.imag else "")


def _cell(value: Any) -> str:
    return "-" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
