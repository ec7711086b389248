"""The matrices that a command reads: SOURCE, and those that go with it."""

from argparse import Namespace
from typing import Any

import numpy as np

from ..errors import InputError
from ..io._request import Request
from ..linalg.comm import Comm
from ..options import Options
from ..runtime.choices import Choice
from ..runtime.companions import Companions
from ..runtime.models import SECOND_ORDER, Description, Model, load_model
from .arguments import option_values

# So many adjacent unknowns may share a row of coordinates, as those of a node of a shell do.
MOST_AT_A_NODE = 6


def description(arguments: Namespace) -> Description:
    source, terms = arguments.source, arguments.second_order
    if source is None and terms:  # The flag has taken the source too, or the files need none.
        source, terms = terms[-1], terms[:-1] if len(terms) in (1, 4) else terms
    if source is None:
        raise InputError("the command needs SOURCE, the matrix's file or name")
    request = Request(arguments.variable, arguments.form, arguments.mirror, arguments.max_bytes)
    given = {name: getattr(arguments, name, None) for name in vars(Choice())}
    choice: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in given.items()
        if value is not None
    }
    return Description(
        source,
        request,
        arguments.mass,
        arguments.shift,
        tuple(arguments.members),
        () if terms is None else tuple(terms) or SECOND_ORDER,
        Choice(**choice),
    )


def load(arguments: Namespace, comm: Comm) -> tuple[Model, dict[str, Any]]:
    """The model and the options. Collective."""
    options = option_values(arguments)
    model = load_model(description(arguments), comm, Options(**options).block_size)
    if "near_null" in arguments:
        reader, layout = model.first.reader, model.first.A.layout
        options["near_null"] = reader.vectors(arguments.near_null, "--near-null", layout)
    return model, model.options(options)


def coordinates(name: str | None, reader: Companions, n: int) -> np.ndarray | None:
    """A table's number of rows tells a heading from numbers, so each likely one is tried."""
    if name is None:
        return None
    failures = []
    for rows in (n // k for k in range(1, MOST_AT_A_NODE + 1) if n % k == 0):
        try:
            points = reader.whole(name, "the coordinates", (0, rows)).toarray()
        except InputError as error:
            failures.append(error)
        else:
            return points.T if len(points) == 1 else points
    raise failures[0]


def input_names(arguments: Namespace) -> dict[str, str]:
    """The names of all that a command reads, by their roles."""
    names = {key: getattr(arguments, key, None) for key in ("near_null", "coordinates", "file")}
    own = description(arguments).inputs() if "members" in arguments else {}
    return own | {key: name for key, name in names.items() if name}
