"""What pictures say of a family's members: which are unstable, and which limit the answer."""

from typing import Any

import numpy as np

from ..api.result import Result
from ..results.criteria import WORDS, limits, measures
from ..results.report import Report
from .canvas import GREEN, GREY, ORANGE, as_text, series_style

VERDICTS = {True: "stable", False: "not stable", None: "undecided"}


def standing(family: Result, key: Any) -> str:
    """Such as "heavy: not stable before, limits the answer"."""
    member = dict(family.named_members)[key]
    if not member.stable:
        after = "short of the radius" if member.after.stable else VERDICTS[member.after.stable]
    else:
        after = "limits the answer" if key in family.limiting else "stable"
        after = "now stable" if after == "stable" and not member.before.stable else after
    before = "" if member.before.stable or not member.after.stable else "was unstable, "
    return f"{member_name(key)}: {before}{after}"


def by_interest(family: Result) -> list[tuple[Any, Result]]:
    """The members, first those that limit the answer and then those that were unstable."""
    return sorted(
        family.named_members,
        key=lambda entry: (entry[0] not in family.limiting, entry[1].before.stable is True),
    )


def members_panel(family: Result, axes: Any) -> None:
    """Each member's abscissa, radius or damping ratio, before and after."""
    name, (keys, members) = measures(family.options)[-1], zip(*family.named_members, strict=True)
    before, after = (
        [getattr(getattr(x, when), name) for x in members] for when in ("before", "after")
    )
    rows = np.arange(len(keys))
    axes.hlines(rows, before, after, color="0.8")
    axes.plot(before, rows, "o", color="black", mfc="none", label="A")
    axes.scatter(
        after, rows, 20, [GREEN if x.stable else ORANGE for x in members], label="A + Δ", zorder=3
    )
    axes.axvline(limits(family.options)[name], color=GREY, linestyle="--", lw=1)
    for row, key in zip(rows, keys, strict=True):
        weight = "bold" if key in family.limiting else "normal"
        place = {"transform": axes.get_yaxis_transform(), "fontsize": "small", "weight": weight}
        axes.text(0.02, row - 0.2, standing(family, key), **place)
    axes.set(title="Members", xlabel=WORDS[name], yticks=[], ylim=(len(keys) - 0.3, -0.7))
    axes.locator_params(axis="x", nbins=5)
    axes.legend(fontsize="small", loc="lower right", ncols=2)


def report_panel(report: Report, axes: Any) -> None:
    """The eigenvalues that a search computed, with a ring round those outside the region."""
    for number, (key, each) in enumerate(report.named_members or [(None, report)]):
        label = ("" if key is None else f"{member_name(key)}: ") + VERDICTS[each.stable]
        values = each.computed
        axes.plot(values.real, values.imag, linestyle="", label=label, **series_style(number))
    for values, marker, colour, label in (
        (report.eigenvalues, "o", ORANGE, "outside the region"),
        (report.neutral, "s", GREY, "neutral"),
    ):
        if len(values):
            axes.plot(
                values.real, values.imag, marker, color=colour, mfc="none", ms=11, label=label
            )
    axes.set(title="Computed eigenvalues", xlabel="Re λ", ylabel="Im λ")
    axes.legend(
        fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, frameon=False
    )


def member_name(key: Any) -> str:
    return as_text(key if isinstance(key, str) else f"member {key}")
