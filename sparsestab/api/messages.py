"""How a run ended, in words."""

import math

from ..backends.select import MAX_DENSE
from ..methods.solve import Answer
from ..results.criteria import WORDS, digits, measures
from ..results.report import in_members
from .result import Result

# A message names at most this many eigenvalues, and this many bounds.
SHOWN = 4


def message_of(result: Result, answer: Answer) -> str:
    if not result.before.complete and not result.stable and not result.distance:
        parts = _unsearched(result)
    elif result.stable:
        parts = _success(result, answer)
    else:
        parts = _failure(result, answer)
    outcome = "; ".join(parts)
    return f"unfinished, as {answer.interruption}: {outcome}" if answer.interruption else outcome


def member_message(member: Result) -> str:
    """What holds of one member alone. How the run ended is in the family's message."""
    radius = member.stability_radius
    return member.after.message + (f"; the stability radius is {radius:.3g}" if radius else "")


def _unsearched(result: Result) -> list[str]:
    """The search's own message has the cause, and the remedy that belongs to it."""
    parts = [f"the search of A could not finish, so no change was tried: {result.before.message}"]
    if result.n * (2 if result.change else 1) <= MAX_DENSE and result.ranks == 1:
        parts.append('at this size backend="dense" needs no search')
    return parts


def _success(result: Result, answer: Answer) -> list[str]:
    if not result.distance:
        return [
            "all members are already stable" if result.members else "the matrix is already stable"
        ]
    parts = ["stable, and converged" if answer.converged else "stable, but not converged"]
    if answer.reason and not answer.converged and not answer.interruption:
        parts.append(answer.reason)
        if result.options["max_condition"]:
            parts.append(
                "a tight max_condition can stall a run; stability_radius may serve instead"
            )
    if answer.formula and result.structure != "modal":
        parts.append(f"the answer is merely {answer.formula}")
    if result.limiting:
        parts.append(f"limited by {in_members(result.limiting)}")
    parts += _bounds(result)
    if result.suggested_radius is not None:
        parts.append(
            f"the answer is fragile, as the moved modes first grow {result.growth:.3g}-fold; for "
            f"a safer one try stability_radius={result.suggested_radius:g}{_precondition(result)}"
        )
    return parts


def _precondition(result: Result) -> str:
    """What else a run must change to take a stability radius."""
    if result.structure == "modal":
        return " with another structure"
    return " with the default method" * (result.method == "ode")


def _failure(result: Result, answer: Answer) -> list[str]:
    after = result.after
    if answer.is_unconfirmed:
        parts = [
            f"the stability radius {result.options['stability_radius']:g} could not be confirmed",
            f"the eigenvalues are in the region, but {result.stability_radius:.3g} is only an "
            "upper bound on the radius; margins() says why",
        ]
    elif after.stable:
        where = f" in {in_members(result.limiting)}" if result.limiting else ""
        parts = [
            f"the stability radius {result.options['stability_radius']:g} was not reached{where}",
            f"the best attempt has its eigenvalues in the region, and the radius "
            f"{result.stability_radius:.3g}",
        ]
    else:
        parts = ["no stable matrix was found" if after.stable is False else "undecided"]
        if result.before.stable is None:
            parts.insert(0, f"A itself could not be judged: {result.before.message}")
        parts += [f"for the best attempt, {after.message}", *_progress(result), *_blocking(result)]
    reason = [answer.reason] if answer.reason and not answer.interruption else []
    return parts + _bounds(result) + reason


def _progress(result: Result) -> list[str]:
    """Each figure that the region bounds, before and after."""
    parts = []
    for name in measures(result.options):
        old, new = (getattr(report, name) for report in (result.before, result.after))
        if not (math.isnan(old) or math.isnan(new)):
            places = digits(name) - 2
            parts.append(f"the {WORDS[name]} went from {old:.{places}g} to {new:.{places}g}")
    return [", and ".join(parts)] if parts else []


def _blocking(result: Result) -> list[str]:
    """The outermost eigenvalues that stay outside the region, a conjugate pair as one."""
    found: list[tuple[float, str]] = []
    for key, member in result.named_members or [(None, result)]:
        where = "" if key is None else f" in {in_members([key])}"
        is_real = member._dtype.kind == "f"
        values = member.after.eigenvalues
        values = values[values.imag >= 0] if is_real else values
        texts = [_number(value, is_real) + where for value in values]
        found += zip(result._region.excess(values), texts, strict=True)
    texts = [text for _, text in sorted(found, key=lambda entry: -entry[0])]
    return [f"blocked by {_some(texts)}"] if texts else []


def _bounds(result: Result) -> list[str]:
    active = [str(bound) for bound in result.active_bounds]
    return [f"active bounds: {_some(active)}"] if active else []


def _some(texts: list[str]) -> str:
    return ", ".join(texts[:SHOWN]) + (f" and {len(texts) - SHOWN} more" * (len(texts) > SHOWN))


def _number(z: complex, paired: bool) -> str:
    if not z.imag:
        return f"{z.real:.5g}"
    return f"{z.real:.5g} {'±' if paired else '+' if z.imag > 0 else '−'} {abs(z.imag):.5g}i"
