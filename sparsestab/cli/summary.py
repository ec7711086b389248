"""An answer as a few lines for a person."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..api.result import Result
from ..io._text import listing
from ..results.criteria import in_words, inequality, measures
from ..results.report import Report
from ..runtime.models import Model
from .content import largest_changes

SHOWN_EIGENVALUES = 6
SHOWN_LABELS = 8
SHOWN_CHANGES = 3
SHOWN_PARAMETERS = 5
# The largest relative error of a number that is printed to 8 significant digits.
EIGHT_DIGITS = 5e-8
LONG_MESSAGE = 100
NEXT_LINE = "\n" + 13 * " "
VERDICTS = {True: "stable", False: "not stable", None: "undecided"}


def report_text(model: Model, report: Report, options: dict[str, Any]) -> str:
    return table(
        model,
        VERDICTS[report.stable],
        {
            **problem_lines(model, report, options),
            "spectrum": spectrum(report, options),
            "members": by_member(
                (name, f"{VERDICTS[own.stable]}: {spectrum(own, options)}")
                for name, own in report.named_members
            ),
            _side(options): _numbers(report.eigenvalues),
            "states": report.main_states and f"{shares(report.main_states)} in the worst mode",
            "neutral": neutral(report),
            "reason": clauses(report.message),
            "run": where(report),
        },
    )


def result_text(model: Model, result: Result, written: list[str]) -> str:
    options, before, after = result.options, result.before, result.after
    bound = f" (lower bound {result.lower_bound:.6g})" if result.lower_bound > 0 else ""
    is_named = result.labels or result.change
    changes = largest_changes(result, SHOWN_CHANGES) if is_named else None
    return table(
        model,
        _verdict(result) + ("" if result.finished else " (unfinished)"),
        {
            **problem_lines(model, after, options),
            "distance": f"{result.distance:.6g}{bound}"
            + ", of the best attempt" * (not result.stable),
            "change": _change(result),
            "gains" if result.structure == "feedback" else "parameters": _parameters(result),
            "largest": NEXT_LINE.join(listing([str(change)]) for change in changes or ()),
            "before": spectrum(before, options),
            "after": spectrum(after, options),
            "members": by_member(
                (name, f"{in_words(own.before, options)} → {spectrum(own.after, options)}")
                for name, own in result.named_members
            ),
            "neutral": neutral(after),
            "outcome": clauses(result.message),
            "radius": _radius(result),
            "robustness": _robustness(result),
            "run": f"{result.method} method, {where(after)}, {result.seconds:.1f} s",
            "written": ", ".join(written),
        },
    )


def table(model: Model, verdict: str, lines: dict[str, Any]) -> str:
    given = model.description
    title = given.source + (f" shifted by {given.shift:g}" if given.shift else "")
    rows = (f"  {name:<10} {text}" for name, text in lines.items() if text)
    return "\n".join([f"{title}: {verdict}", *rows])


def problem_lines(model: Model, report: Report, options: dict[str, Any]) -> dict[str, str]:
    region, origin, given = inequality(options), model.first.origin, model.description
    if origin.sample_time:
        region += ", as" if options["region"] == "disc" else ", although"
        region += f" the file has the sample time {origin.sample_time}"
    members = model.members.values()
    orders = sorted({member.A.layout.n for member in members})
    variables = dict.fromkeys(member.origin.variable or "" for member in members)
    horizon = f"only eigenvalues with |λ| ≤ {report.horizon:.3g} were sought"
    return {
        "form": origin.form,
        "variable": "" if given.letters else listing(filter(None, variables), SHOWN_LABELS),
        "labels": listing(origin.labels or (), SHOWN_LABELS),
        "model": _equation(given.letters),
        "matrix": f"n = {listing(map(str, orders))}, delta = {report.delta:g}",
        "mass": listing([model.mass or ""]),
        "region": region,
        "horizon": horizon * math.isfinite(report.horizon),
    }


def spectrum(report: Report, options: dict[str, Any]) -> str:
    count = len(report.eigenvalues)
    text = f"{count or 'no'} unstable eigenvalue{'' if count == 1 else 's'}"
    text += "" if report.complete else " found"
    return ", ".join(filter(None, [text, in_words(report, options)]))


def clauses(message: str) -> str:
    """A long message with a line for each of its parts, and with a suggested radius as a flag."""
    message = message.replace("try stability_radius=", "try --stability-radius ")
    return message.replace("; ", NEXT_LINE) if len(message) > LONG_MESSAGE else message


def by_member(texts: Iterable[tuple[str, str]]) -> str:
    named = {listing([name]): text for name, text in texts}
    width = max(map(len, named), default=0)
    return NEXT_LINE.join(f"{name:<{width}}  {text}" for name, text in named.items())


def shares(states: Iterable[tuple[Any, float]]) -> str:
    """To two digits, since those of a mode that is spread over a fine mesh are all tiny."""
    places = ((name, share, max(0, -1 - math.floor(math.log10(share)))) for name, share in states)
    return listing(f"{name} ({share:.{k}%})" for name, share, k in places)


def neutral(report: Report) -> str:
    return f"{_numbers(report.neutral)}, exempt" * bool(len(report.neutral))


def where(report: Report) -> str:
    return f"{report.backend} backend" + f" on {report.ranks} ranks" * (report.ranks > 1)


def largest_parameters(
    values: np.ndarray, names: Sequence[str] | None, count: int
) -> list[tuple[str, complex]]:
    """The largest entries of K or p, with their names and without zeros."""
    order = np.argsort(-abs(values), axis=None, kind="stable")[:count]
    indices = (", ".join(map(str, np.unravel_index(k, values.shape))) for k in order)
    named = zip(order, (f"K[{index}]" for index in indices), strict=True)
    return [(names[k] if names else name, values.flat[k]) for k, name in named if values.flat[k]]


def number(value: complex) -> str:
    return f"{value.real:.4g}" + (f"{value.imag:+.4g}i" if value.imag else "")


def _numbers(values: np.ndarray) -> str:
    more = ", ..." * (len(values) > SHOWN_EIGENVALUES)
    return ", ".join(map(number, values[:SHOWN_EIGENVALUES])) + more


def _side(options: dict[str, Any]) -> str:
    return "rightmost" if measures(options) == ("abscissa",) else "outermost"


def _equation(letters: dict[str, str]) -> str:
    equation = "M·x″ + " + "C·x′ + " * ("C" in letters) + "K·x = 0"
    names = listing(f"{letter} = {name}" for letter, name in letters.items() if letter != name)
    return (equation + f", with {names}" * bool(names)) * bool(letters)


def _verdict(result: Result) -> str:
    if result.after.stable is None:
        return "undecided"
    if result.stable:
        return "stabilized" if result.distance else "already stable"
    return (
        "the stability radius was not reached" if result.after.stable else "no stable matrix found"
    )


def _change(result: Result) -> str:
    target = f"of {' and '.join(result.change)}: " if result.change else ""
    if (values := result.parameters) is not None:
        shape = "×".join(map(str, values.shape))
        if values.ndim == 2:
            return f"{target}feedback with a {shape} gain K; the distance is ‖K‖_F"
        return f"{target}{shape} parameter{'s' * (len(values) > 1)} p; the distance is ‖p‖₂"
    text = target + result.structure + ", with signs kept" * bool(result.options.get("keep_signs"))
    if result.weights is None:
        return text + f", from factors of rank {result.rank}" * bool(result.rank)
    norm = "that of the relative changes" if result.weights == "relative" else "‖W∘Δ‖_F"
    return f"{text}; the distance is {norm}"


def _radius(result: Result) -> str:
    asked, reached = result.options.get("stability_radius"), result.stability_radius
    if not asked or reached is None:
        return ""
    if result.stable:
        return f"{reached:.4g}, confirmed on the whole matrix; {asked:g} was asked for"
    return f"{reached:.4g} is the best stability radius reached; {asked:g} was asked for"


def _parameters(result: Result) -> str:
    """The entries of K or p that move most."""
    if result.parameters is None:
        return ""
    largest = largest_parameters(result.parameters, result.parameter_names, SHOWN_PARAMETERS)
    return NEXT_LINE.join(f"{listing([name])} = {number(value)}" for name, value in largest)


def _robustness(result: Result) -> str:
    """Collective."""
    if result.robustness is None or result.stability_radius is not None:
        return ""
    lines = [f"{result.robustness:.1e}, the 2-norm of a further change that it can bear"]
    A = result._matrix
    largest = max(A.layout.comm.max(abs(A.data).max(initial=0)), result.distance / result.n)
    if result.robustness < EIGHT_DIGITS * largest:
        lines += ["printing the entries to 8 digits may undo this answer"]
        if not result.suggested_radius:
            lines[-1] += f"; {_remedy(result)} trades distance for safety"
    return NEXT_LINE.join(lines)


def _remedy(result: Result) -> str:
    """A stability radius is measured from the imaginary axis, and so protects no damping ratio."""
    if result.options.get("damping"):
        return "a larger --damping"
    takes_radius = result.method == "subspace" and result.structure != "modal"
    return "--stability-radius" if takes_radius else "a larger --delta"
