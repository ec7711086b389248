"""Today's method and structures behind the interfaces that will replace them."""
# mypy: ignore-errors

import importlib
from functools import partial
from types import SimpleNamespace

from ..errors import InputError
from ..methods import solve as methods

Answer = methods.Answer


def _old(run, problem, spectrum, before, options, monitor):
    old = partial(importlib.import_module, package="sparsestab")
    tracking = old(".spectrum.tracking").Tracking(
        before, problem.region, spectrum.backend, spectrum.rng
    )
    context = old(".methods.context").Context.of(problem, options, before, tracking)
    bound = old(".methods.closed_forms").trace_bound(problem)
    stable = before.report.stable is True
    answer = Answer(problem.structure.zero(), before, converged=stable, lower_bound=bound)
    if not answer.stable and before.report.complete:
        answer = run(methods.Loop(context, spectrum, monitor), bound, old)
    source, pair = answer.source, None
    if answer.stable and source and (pair := source.pair) is None:
        extra = len(before.report.eigenvalues) if answer.finding.pair is None else 0
        pair = tracking.select(answer.finding, problem.region, extra, 0.0)
    return SimpleNamespace(
        **{k: getattr(answer, k) for k in ("stable", "converged", "interruption", "lower_bound")},
        changes=(answer.change,),
        findings=(answer.finding,),
        pairs=(pair,),
        condition=source and source.condition,
        formula=source and source.formula,
        reason="",
        limiting=(0,),
        stability_radius=None,
    )


def solve(problems, spectra, befores, options, monitor, saved, start):
    if hasattr(methods, "solve"):
        return methods.solve(problems, spectra, befores, options, monitor, saved, start)
    if len(problems) > 1 or options.stability_radius or options.neutral:
        raise InputError("the method takes no Family, stability_radius or neutral")

    def run(loop, bound, old):
        if options.method == "ode":
            return loop.solve(old(".methods.ode.outer").newton_bisection, bound, saved, False)
        return loop.solve(old(".methods.subspace.method").subspace, bound, saved, True)

    return _old(run, problems[0], spectra[0], befores[0], options, monitor)


def flow(size, *rest):
    if hasattr(methods, "flow"):
        return methods.flow(size, *rest)
    return _old(
        lambda loop, _, old: loop.last_iterate(partial(old(".methods.ode.fixed").flow_at, size)),
        *rest,
    )
