"""What `margins` and `modes` print."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..api.questions import Modes
from ..io._text import listing
from ..linalg.rowmatrix import RowMatrix
from ..models.given import Parameters
from ..results.changes import Change, largest_entries
from ..results.margins import Margins
from ..results.mode import Mode
from ..runtime.models import Model
from . import content, summary
from .tables import aligned

SHOWN_STATES, LISTED_STATES = 3, 10
Sensitivities = list[tuple[str, complex]]


def margins_text(model: Model, margins: Margins, options: dict[str, Any]) -> str:
    report, is_disc = margins.report, options["region"] == "disc"
    assert report is not None
    lines = summary.problem_lines(model, report, options)
    lines["matrix"] = lines["matrix"].partition(", delta")[0]
    lines["region"] = "|λ| < 1" if is_disc else "Re λ < 0"
    radius, growth = _radius(margins), _growth(margins, is_disc)
    if margins.stable:
        radius += (
            summary.NEXT_LINE + "the stability radius: the least 2-norm of a destabilizing change"
        )
        growth += summary.NEXT_LINE + "the most that a solution grows before it decays"
    return summary.table(
        model,
        summary.VERDICTS[margins.stable],
        {
            **lines,
            "spectrum": summary.spectrum(report, options | {"damping": None}),
            "neutral": summary.neutral(report),
            "radius": radius,
            "growth": growth,
            "members": summary.by_member(
                (name, f"radius {_radius(own)}; growth {_growth(own, is_disc)}")
                for name, own in (margins.members or {}).items()
            ),
            "note": margins.message * bool(margins.members or margins._is_qualified),
            "run": summary.where(report),
        },
    )


def margins_content(margins: Margins) -> dict[str, Any]:
    report = margins.report
    assert report is not None
    names = "n", "abscissa", "radius", "horizon", "backend", "ranks"
    searched = {name: getattr(report, name) for name in names}
    return searched | {"neutral": report.neutral.astype(complex)} | margins.to_json()


def modes_text(
    model: Model, modes: Modes, sensitivities: list[Sensitivities], options: dict[str, Any]
) -> str:
    """Collective."""
    report = modes.report
    rows = [
        {
            "mode": f"{k}{'*' * (not mode.stable)}",
            "member": mode.member,
            "eigenvalue": _eigenvalue(mode, model),
            "modulus": f"{abs(mode.eigenvalue):.8g}" if options["region"] == "disc" else None,
            "frequency": mode.frequency,
            "damping": f"{mode.damping:.2%}" if np.isfinite(mode.damping) else "-",
            "main states": summary.shares(_states(mode, SHOWN_STATES)),
        }
        for k, mode in enumerate(modes, 1)
    ]
    columns = [name for name, value in rows[0].items() if value is not None] if rows else []
    table = aligned([columns, *([row[name] for name in columns] for row in rows)])
    unit = "step" if options["region"] == "disc" else "unit of time"
    notes = [f"frequencies are in radians for each {unit}"]
    notes += ["* marks an unstable mode"] * any(not mode.stable for mode in modes)
    lines = [*table, "; ".join(notes)] if modes else ["--count N lists the N least stable modes"]
    for message in dict.fromkeys(mode.message for mode in modes if mode.message):
        numbers = [str(k) for k, mode in enumerate(modes, 1) if mode.message == message]
        lines.append(f"mode{'s' * (len(numbers) > 1)} {listing(numbers)}: {message}")
    for k, largest in enumerate(sensitivities, 1):
        shown = listing(f"{name} ({summary.number(x)})" for name, x in largest[:SHOWN_STATES])
        lines.append(f"mode {k} is most sensitive to {shown or 'nothing in this structure'}")
    head = {
        **summary.problem_lines(model, report, options),
        "spectrum": summary.spectrum(report, options),
        "neutral": summary.neutral(report),
        "reason": summary.clauses(report.message),
        "run": summary.where(report),
    }
    return "\n".join([summary.table(model, summary.VERDICTS[report.stable], head), "", *lines])


def modes_content(modes: Modes, sensitivities: list[Sensitivities]) -> dict[str, Any]:
    """Collective."""
    names = "frequency", "damping", "stable", "condition", "multiplicity", "message", "member"
    listed = [
        {
            "eigenvalue": complex(mode.eigenvalue),
            **{name: getattr(mode, name) for name in names},
            "main_states": content.named(_states(mode, LISTED_STATES), "share"),
            "sensitivities": content.named(sensitivities[k], "value") if sensitivities else None,
        }
        for k, mode in enumerate(modes)
    ]
    return content.of_report(modes.report) | {"modes": listed}


def largest_sensitivities(mode: Mode, structure: Any) -> Sensitivities:
    """The structure's unknowns in which the mode's instability is steepest. Collective."""
    gradient, found = mode.sensitivity(structure), []
    if isinstance(gradient, np.ndarray):
        names = structure._names(gradient.size) if isinstance(structure, Parameters) else None
        return summary.largest_parameters(gradient, names, LISTED_STATES)
    for letter, part in (gradient if isinstance(gradient, dict) else {"A": gradient}).items():
        entries = largest_entries(RowMatrix(mode._layout, sp.csr_array(part)), LISTED_STATES)
        for i, j, value in zip(*(x.tolist() for x in entries), strict=True):
            found.append((Change(i, j, 0, value).labelled(mode.labels, letter).name, value))
    found = [pair for own in mode._layout.comm.allgather(found) for pair in own]
    return sorted(found, key=lambda pair: -abs(pair[1]))[:LISTED_STATES]


def _states(mode: Mode, count: int) -> list[tuple[str, float]]:
    return [(x if mode.labels else f"row {x}", share) for x, share in mode.main_states(count)]


def _eigenvalue(mode: Mode, model: Model) -> str:
    member, value = model.members[mode.member or ""], mode.eigenvalue
    is_real = not any(X is not None and X.is_complex for X in (member.A, member.E, member.C))
    sign = "±" if is_real else "-+"[bool(value.imag > 0)]
    return f"{value.real:.6g}" + f" {sign} {abs(value.imag):.6g}i" * bool(value.imag)


def _radius(margins: Margins) -> str:
    text = "at most " * margins.radius_is_bound + f"{margins.stability_radius:.4g}"
    return text + f" at the frequency {margins.frequency:.5g}" * bool(margins.stable)


def _growth(margins: Margins, is_disc: bool) -> str:
    if not np.isfinite(margins.growth):
        return "unbounded" if margins.stable is False else "unknown"
    when = f"step {margins.time:g}" if is_disc else f"the time {margins.time:.4g}"
    return "at least " * margins.growth_is_bound + f"{margins.growth:.4g}-fold at {when}"
