"""The picture of growth against time."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..api.result import Result, term_fields
from ..errors import InputError
from ..results.margins import Margins
from ..results.terms import Term
from .canvas import GREEN, GREY, PicturePath, as_text, drawn
from .members import member_name, standing

# The picture reaches this multiple of the highest peak, and starts once a norm has moved so far.
HEADROOM, VISIBLE = 100.0, 0.02

Subject = Result | Margins


def growth(subject: Subject | Mapping[str, Subject], path: PicturePath = None) -> Any:
    """‖exp(tA)‖ or ‖Aᵗ‖ against time, with its peak.

    For a `Result` it computes the margins before and after. It also takes `Margins`, and a
    dictionary of either to compare, such as ``{"nearest": first, "robust": second}``.
    """
    named = dict(subject) if isinstance(subject, Mapping) else {"": subject}
    if not named or not all(isinstance(each, Result | Margins) for each in named.values()):
        raise InputError("the picture of growth needs a Result or Margins, or a dictionary of them")
    results = [each for each in named.values() if isinstance(each, Result)]
    models = {result.fingerprint: result for result in results}.values()
    before = [_unchanged(each).margins() for x in models for _, each in x.named_members or [(0, x)]]
    after = dict(curve for name, each in named.items() for curve in _curves(str(name), each))
    comm = results[0]._matrix.layout.comm if results else next(iter(after.values()))._comm
    return drawn(comm, path, 1, [lambda axes: _panel(before, after, axes)])


def _unchanged(result: Result) -> Result:
    other = result._other and Term.unchanged(result._other.old)
    return replace(result, **term_fields(Term.unchanged(result._matrix)), _other=other)


def _curves(name: str, subject: Subject) -> list[tuple[str, Margins]]:
    margins = subject.margins() if isinstance(subject, Result) else subject
    if not margins.members:
        return [(as_text(name) or ("A + Δ" if isinstance(subject, Result) else "A"), margins)]
    prefix = f"{as_text(name)}, " if name else ""
    called = partial(standing, subject) if isinstance(subject, Result) else member_name
    return [(prefix + called(key), each) for key, each in margins.members.items()]


def _panel(before: list[Margins], after: dict[str, Margins], axes: Any) -> None:
    for number, each in enumerate(before):
        label = None if number else "A"
        axes.loglog(each.times[1:], each.curve[1:], color=GREY, linestyle="--", label=label)
    for number, (name, each) in enumerate(after.items()):
        colour, sign = GREEN if len(after) == 1 else f"C{number}", "≥ " * each.growth_is_bound
        peak = "unstable" if each.stable is False else f"peak {sign}{each.growth:.3g}"
        axes.loglog(each.times[1:], each.curve[1:], color=colour, label=f"{name}; {peak}")
        if 0 < each.time < np.inf:
            axes.plot(each.time, each.growth, "o", color=colour, ms=4)
    curves = [*before, *after.values()]
    framed = [each for each in curves if each.stable is not False] or curves
    top = HEADROOM * max((x.growth for x in curves if x.growth < np.inf), default=HEADROOM**2)
    times = np.concatenate(
        [x.times[(abs(x.curve - 1) > VISIBLE) & (x.curve < top)] for x in framed]
    )
    if len(times := times[times > 0]):
        axes.set_xlim(times.min() / 1.5, times.max() * 1.5)
    axes.axhline(1, color="0.85", lw=1, zorder=0)
    axes.set(
        title="Transient growth", xlabel="time", ylabel="largest amplification", ylim=(0.1, top)
    )
    axes.legend(fontsize="small")
