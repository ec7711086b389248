"""The flow at one given ε, as in the paper's tables."""

from collections.abc import Generator

from ..context import Members, Point, Run, Start
from .inner import Flow
from .outer import chosen_functional, first_state, resized, starting_point


def flow_at(epsilon: float, members: Members, start: Start) -> Run:
    """The inner iteration."""
    (context,) = members
    flow = Flow(context, chosen_functional(context, 0.0))
    point = _finished(starting_point(context, start))  # Any budget gets a point of this size.
    # The flow can seldom leave a Schur form, whose eigenvalues are too ill-conditioned.
    state = first_state(flow, point, epsilon, schur_early=False)
    while state.epsilon < epsilon * (1 - 1e-12):
        state = resized(flow, state, epsilon)
    yield flow.iterate("start", state)
    _, at_rest = yield from flow.run(state, until_stable=False)
    return "" if at_rest else "the flow did not come to rest within max_inner steps"


def _finished(work: Generator[None, None, Point]) -> Point:
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value
