"""A model and what may change in it, from the names that a command or a study gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..errors import InputError
from ..io._request import Origin, Request
from ..io._sample_time import with_region
from ..linalg.comm import Comm
from ..linalg.rowmatrix import RowMatrix
from ..models.family import Family, naming
from ..models.second_order import SecondOrder
from . import sources
from .choices import Choice, require_distinct
from .companions import MEMBER, Companions

SECOND_ORDER = ("M", "C", "K")
_NAME_THE_DAMPING = "Name the damping, as in --second-order M D K; or if there is none, M K"


@dataclass(frozen=True)
class Description:
    """Each name is one that `Companions` reads, from `folder`.

    In a family of `members`, {} in a name stands for each of them in turn. `second_order` names
    M, C and K, or M and K.
    """

    source: str
    request: Request = Request()
    mass: str | None = None
    shift: float = 0.0
    members: tuple[str, ...] = ()
    second_order: tuple[str, ...] = ()
    choice: Choice = Choice()
    folder: str = ""

    def __post_init__(self) -> None:
        require_distinct(self.members, "the member")
        if "" in self.members:
            raise InputError("a member needs a name that is not empty")
        names = [*self._names().values(), self.request.variable or ""]
        varying = [name for name in names if MEMBER in name]
        if self.members and not varying:
            raise InputError(
                f"no name holds {MEMBER}, so all members would be equal; put {MEMBER} where a "
                f"member's name belongs, as in flow{MEMBER}.mtx or the variable A{MEMBER}"
            )
        if not self.members and MEMBER in (variable := self.request.variable or ""):
            raise InputError(f"the variable {variable} needs --members (members), to fill {MEMBER}")
        if len(self.second_order) not in (0, 2, 3):
            raise InputError(
                "a second-order model takes M, C and K, or M and K if it has no damping, but not "
                + ", ".join(self.second_order)
            )
        unfit = {"mass": self.mass, "shift": self.shift, "variable": self.request.variable}
        if self.letters and (given := [key for key, value in unfit.items() if value]):
            raise InputError(
                f"a second-order model is given by M, C and K, and takes no {given[0]}"
            )
        if self.choice.change and not self.letters:
            raise InputError(
                "change is for a second-order model; see --second-order (second_order)"
            )

    @property
    def letters(self) -> dict[str, str]:
        """The names of M, C and K, as far as the model has them."""
        names = self.second_order or SECOND_ORDER * sources.is_second_order(self.source)
        return dict(zip("MK" if len(names) == 2 else SECOND_ORDER, names, strict=False))

    def inputs(self) -> dict[str, str]:
        """The name of every matrix that is read, by its role."""
        return {
            f"{role} of {member}" if MEMBER in name else role: name.replace(MEMBER, member)
            for role, name in self._names().items()
            for member in self.members or [MEMBER]
        }

    def variables(self) -> tuple[str, ...]:
        """The names that may be variables of a file."""
        own = [(self.request.variable or "").replace(MEMBER, member) for member in self.members]
        return (*own, *(name.rpartition(":")[2] for name in self.inputs().values()))

    def _names(self) -> dict[str, str]:
        mass = {"mass": self.mass} if self.mass else {}
        return {"source": self.source} | mass | self.letters | self.choice.inputs()


@dataclass(frozen=True, eq=False)
class Member:
    """E·x′ = A·x. Or M·x″ + C·x′ + K·x = 0, with K as `A` and M as `E`."""

    reader: Companions
    A: RowMatrix
    E: RowMatrix | None
    C: RowMatrix | None = None

    @property
    def origin(self) -> Origin:
        """How A was read. A gallery matrix has no form."""
        return self.reader.origin or Origin("")


@dataclass(frozen=True, eq=False)
class Model:
    """A plain model has one member, whose name is empty."""

    description: Description
    members: dict[str, Member]

    @property
    def first(self) -> Member:
        return next(iter(self.members.values()))

    @property
    def is_plain(self) -> bool:
        return "" in self.members and not self.description.letters

    @property
    def mass(self) -> str | None:
        """The name of E."""
        if self.first.E is None or self.description.letters:
            return None
        return self.description.mass or self.first.origin.mass or self.description.source

    def arguments(self) -> dict[str, Any]:
        """A, mass and labels, as `check` and `stabilize` take them."""
        matrices = {name: member.A for name, member in self.members.items()}
        A = self.first.A if "" in matrices else Family(matrices)
        E, labels = self.each(lambda m: m.E), self.each(lambda m: m.origin.labels)
        if not self.description.letters:
            return {"A": A, "mass": E, "labels": labels}
        change = self.description.choice.change or "C"
        return {"A": SecondOrder(E, self.each(lambda m: m.C), A, change=change), "labels": labels}

    def changes(self) -> dict[str, Any]:
        """The structure and the weights of `stabilize`. Collective."""
        members = self.members.items()
        readers = {name: (member.reader, member.A.layout) for name, member in members}
        changes = self.description.choice.load(readers)
        self.first.reader.known.clear()
        return changes

    def options(self, given: dict[str, Any]) -> dict[str, Any]:
        """The given options, with the region that the files' sample time implies."""
        timed = {bool(member.origin.sample_time): name for name, member in self.members.items()}
        if len(timed) > 1 and "region" not in given:
            raise InputError(
                f"the member {timed[True]} has a sample time and {timed[False]} has none; say "
                "which region is meant, with --region (region)"
            )
        return with_region(given, self.first.origin.sample_time)

    def each(self, part: Callable[[Member], Any]) -> Any:
        """A Family, or the one part that all members share."""
        parts = {name: part(member) for name, member in self.members.items()}
        first = part(self.first)
        return first if all(other == first for other in parts.values()) else Family(parts)


def load_model(description: Description, comm: Comm, block_size: int = 1) -> Model:
    """Read each matrix once, however many members have it. Collective."""
    request = replace(description.request, asked=description.variables())
    if description.mass or description.letters:
        request = replace(request, mass="ignore")
    common = Companions(description.source, request, comm, description.folder)
    members = {}
    for name in description.members or [""]:
        reader = replace(common, member=name)
        with naming(name or None):
            members[name] = _member(description, reader, block_size)
    common.known.clear()
    names = description.choice.gain_names(members)
    return Model(description, {name: members[own] for name, own in names.items()})


def _member(description: Description, reader: Companions, block_size: int) -> Member:
    letters = description.letters
    A, reader = reader.main(letters.get("K"), block_size)
    if letters:
        read = partial(reader.square, layout=A.layout, like_source=True)
        M = read(letters["M"], "M")
        try:
            return Member(reader, A, M, read(letters["C"], "C") if "C" in letters else None)
        except InputError as error:
            if letters["C"] == "C" and "variable 'C'" in str(error):
                error.args = (f"{error}. {_NAME_THE_DAMPING}",)
            raise
    E: RowMatrix | None
    if mass := description.mass or reader.origin and reader.origin.mass:
        E = reader.square(mass, "the mass matrix", A.layout, is_mass=True)
    else:
        E = sources.own_mass(reader.source, A.layout)
    return Member(reader, sources.shifted(A, description.shift, E), E)
