"""A structure is a map, a norm and bounds.

The map takes a matrix Θ of unknowns to Δ, and the norm measures Θ. Together they are a linear map L
from a vector p with ‖p‖ = the size of Δ. Methods need only L L*, which takes a gradient with
respect to Δ to the change along which it rises fastest. For most structures L L* is an orthogonal
projection Π, and ‖p‖ = ‖Δ‖_F. With bounds, Θ is clipped at them. That is the form of a minimiser:
the multiplier of each bound takes up what is clipped.

Methods hold a change as low-rank *factors*, which they add, scale and truncate. L L* comes in two
halves, `pulled` and `project`, and the factors lie between them. So a structure can give them
coordinates in which a small tail is a small change.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import SolverError
from ...linalg.layout import Layout
from ...linalg.lowrank import LowRank
from ...linalg.matrixfree import MatrixFree
from ...linalg.rowmatrix import RowMatrix
from ..pencil import Pencil
from .bounds import Bounds
from .change import Change
from .factored import Factored
from .maps import Map
from .norms import Norm
from .pattern import MAX_DENSE, confined

# A distance from a bound, as a share of the largest unknown, that rounding cannot bridge and that
# moves no eigenvalue.
BESIDE = 1e-12
# A matrix belongs to a structure if its projection differs from it by this share.
MEMBERSHIP = 1e-9
# The search in `sized` ends when no further entry is clipped, which takes a few steps.
MAX_NEWTON_STEPS = 200


class Face(NamedTuple):
    """While some entries stay at their bounds, the others form the linear structure `free`.

    `moving` is the part of a change that lies in it. A structure without bounds has one face.
    """

    free: "Structure"
    moving: Change


@dataclass(frozen=True, eq=False)
class Structure:
    """The members of a family differ in the map alone."""

    name: str
    map: Map
    norm: Norm = Norm()
    bounds: Bounds | None = None
    definition: RowMatrix | None = None
    """The entries that may change, if the name alone does not tell."""
    checksum: str | None = None
    """Tells apart the structures of one name that the user defines by matrices."""
    names: tuple[str, ...] | None = None
    """Those of the parameters, if the user gave any."""
    unit_of_A: float = 1.0

    @property
    def A(self) -> RowMatrix:
        """The matrix to be changed, with its diagonal and every changeable entry stored."""
        return self.map.A

    @property
    def layout(self) -> Layout:
        return self.map.layout

    @property
    def factor_layout(self) -> Layout:
        return self.map.space.layout

    @property
    def dtype(self) -> np.dtype:
        return self.A.data.dtype

    @property
    def unit(self) -> float:
        """L is the user's map times this, so that ‖L‖ is about 1. A norm times it is the user's."""
        return self.map.unit * self.norm.unit

    # The operations of a method.

    def pulled(self, G: LowRank) -> LowRank:
        """The gradient with respect to the factors, given that with respect to Δ."""
        return self.norm.pulled(self.map.pulled(G))

    def project(self, Z: LowRank) -> Change:
        """The change that these factors stand for."""
        space = self.map.space
        if isinstance(space, Factored):
            Z = space.project(Z)
            return Change(Z, None, float(np.linalg.norm(Z.S)), self.map.product(Z))
        values = self.norm.values(space, Z)
        return self._change(space.factors(values) if self.map.is_small and Z.rank else Z, values)

    def zero(self) -> Change:
        """The least change, which is 0 unless bounds exclude that. No bound holds it back yet."""
        change = self.project(LowRank.zero(self.factor_layout, self.dtype))
        if change.values is None or not change.norm:
            return change
        return self.project(self.norm.factors(self.map.space, change.values))

    def perturbed(self, change: Change) -> Pencil:
        """A + Δ."""
        return self.map.perturbed(change)

    def inner(self, first: Change, second: Change) -> float:
        """The real inner product that belongs to the norm."""
        if first.values is None or second.values is None:
            return first.factors.inner(second.factors)
        p, q = self.norm.divided(first.values), self.norm.divided(second.values)
        return self.layout.comm.sum(float(np.vdot(p, q).real))

    def sized(self, Z: LowRank, norm: float) -> tuple[float, Change]:
        """The t > 0 for which the projection of t·Z has this norm, and that projection.

        ‖Δ‖² is a rising, piecewise linear function of t². Newton's method is kept in a bracket.
        """
        unbounded = replace(self, bounds=None).project(Z)
        if not unbounded.norm > 0:
            raise SolverError("the structure cannot move the unstable eigenvalues to first order")
        t, low, high = norm / unbounded.norm, 0.0, np.inf
        if self.bounds is None:
            return t, unbounded.scaled(t)
        assert unbounded.values is not None
        for _ in range(MAX_NEWTON_STEPS):
            values, held = self.bounds.clipped(t * unbounded.values)
            size, moving = self._size(values), self._size(values * (held == 0))
            if abs(size - norm) <= 1e-13 * norm:
                return t, self.project(t * Z)
            low, high = (t, high) if size < norm else (low, t)
            t *= float(np.sqrt(max(1 + (norm**2 - size**2) / moving**2, 0))) if moving else 0
            t = t if low < t < high else min(4 * low or np.inf, (low + high) / 2)
        raise SolverError("every entry that the step would change has reached its bound")

    def face(self, change: Change) -> Face:
        if self.bounds is None or change.held is None:
            return Face(self, change)
        free = replace(self, norm=self.norm.without(change.held != 0), bounds=None)
        return Face(free, free._change(change.factors, change.values * (change.held == 0)))

    def settled(self, old: Change, Z: LowRank, wish: LowRank | None) -> tuple[Change, bool]:
        """The change after a step to Z on the face of `old`, and whether that is still its face.

        A held entry is let go if the projection of `wish` keeps within its bound.
        """
        if self.bounds is None or old.values is None or old.held is None:
            return self.project(Z), True
        space, comm, was_held = self.map.space, self.layout.comm, old.held != 0
        values, sides = self.bounds.clipped(self.norm.values(space, Z))
        values, sides = np.where(was_held, old.values, values), np.where(was_held, old.held, sides)
        let_go = np.zeros_like(was_held)
        if wish is not None:
            let_go = (self.norm.values(space, wish) - old.values) * old.held < 0
        # A step says nothing about held entries, so they are put just beside their bounds.
        largest = comm.max(abs(self.norm.divided(values)).max(initial=0))
        sizes = 1 if self.norm.sizes is None else self.norm.sizes
        values = values + BESIDE * sizes * sides * np.where(let_go, -largest, largest or 1.0)
        change = self.project(self.norm.factors(space, values))
        return change, not comm.any(np.any(change.held != old.held))

    def member(self, Delta: RowMatrix, limit: float = np.inf) -> Change | None:
        """The change that equals Δ, if the structure holds one with a norm below `limit`."""
        layout, space = self.layout, self.map.space
        if isinstance(Delta, MatrixFree):
            return None
        Delta = Delta.with_data(Delta.data.astype(self.dtype))
        none, size = LowRank.zero(self.factor_layout, self.dtype), layout.norm(Delta.data)
        if self._is_plain and not size < limit:
            return None
        if self.keeps_subspaces:
            inside = confined(Delta, space.windows[0])
            if space.hermitian:
                inside = RowMatrix(layout, sp.csr_array(inside.local + inside.adjoint().local) / 2)
            change = Change(none, inside, layout.norm(inside.data), is_factored=False)
        elif self.map.places is not None and (values := self.map.preimage(Delta)) is not None:
            change = replace(self._change(none, values), is_factored=False)
        else:
            return None
        assert change.entries is not None
        error = layout.norm((change.entries.local - Delta.local).data)
        if not (error <= MEMBERSHIP * size and change.norm < limit):
            return None
        if layout.n > MAX_DENSE and not self.map.is_small:
            return change
        if change.values is None:
            return self.project(LowRank.from_dense(layout, change.entries.to_dense()))
        return self.project(self.norm.factors(space, change.values))

    def _size(self, values: np.ndarray) -> float:
        return self.layout.norm(self.norm.divided(values))

    def _change(self, Z: LowRank, values: np.ndarray) -> Change:
        values, held = (values, None) if self.bounds is None else self.bounds.clipped(values)
        places = self.map.places
        entries = places and places.with_data(self.map.entries(values))
        product = None if places else self.map.product(self.map.space.factors(values))
        return Change(Z, entries, self._size(values), product, values, held)

    # What closed forms, and the choice of a method, depend on.

    @property
    def _is_plain(self) -> bool:
        """Whether L L* is an orthogonal projection of Δ."""
        return type(self.map) is Map and self.norm.sizes is None and self.bounds is None

    @property
    def hermitian(self) -> bool:
        """Whether L L* is a projection on Hermitian matrices."""
        return self._is_plain and self.map.space.hermitian

    @property
    def diagonal(self) -> bool:
        """Whether it consists of all diagonal matrices, in the Frobenius norm."""
        return self._is_plain and self.name == "diagonal" and not self.map.misses_directions()

    @property
    def keeps_subspaces(self) -> bool:
        """Whether Π(W C W*) has the form W C′ W* again, and is W C W* for Hermitian C."""
        return self._is_plain and isinstance(self.map.space, Factored)

    @property
    def keeps_right_factor(self) -> bool:
        return self.map.keeps_right_factor

    @property
    def relative(self) -> bool:
        """Whether the norm of a change is the same in any units of the unknowns."""
        return self.norm.relative

    @property
    def bounded(self) -> bool:
        return self.bounds is not None

    @property
    def can_settle(self) -> bool:
        """Whether `settled` is affordable. Its factors have a column for each row that changes."""
        if self.bounds is None or self.map.is_small:
            return True
        return len(self.map.space.lines[0]) * self.layout.n <= MAX_DENSE**2

    def identity_share(self) -> float:
        """A bound on ‖L*(I)‖², which is 0 only if the trace cannot change, and n if Π(I) = I."""
        return self.map.identity_share(self.norm.sizes)

    def is_uneven(self) -> bool:
        """Whether some eigenvalues may cost far more to move than others, or not move at all."""
        return self.norm.scales is not None or self.map.misses_directions()

    # The user's terms.

    def shown(self, change: Change) -> LowRank:
        """The U S V* of a result: Δ itself, a matrix whose projection is Δ, or else nothing."""
        if change.entries is None:
            return change.product or change.factors
        if type(self.map) is Map and self.norm.scales is None:
            return change.factors.truncated()
        return LowRank.zero(self.layout, self.dtype)

    def given_values(self, change: Change) -> np.ndarray | None:
        """K or p in the user's units."""
        unit = self.unit * self.unit_of_A
        if not self.map.is_small:
            return None
        if change.values is None:
            return self.map.shaped(change.factors) * unit
        if self.bounds is None:
            return self.map.shaped(change.values) * unit
        return self.map.shaped(self.bounds.in_given_units(change.values, unit))

    def active_bounds(self, change: Change) -> list[tuple[str, str, float]]:
        """The name, "lower" or "upper", and value of each gain or parameter that is at a bound."""
        bounds, values = self.bounds, change.values
        if bounds is None or bounds.given is None or values is None:
            return []
        given = self.given_values(change)
        assert given is not None
        sides = self.map.shaped(np.where(values <= bounds.low, -1.0, values >= bounds.high))
        found = []
        for place in map(tuple, np.argwhere(sides).tolist()):
            name = self.names[place[0]] if self.names else f"{'pK'[len(place) - 1]}{list(place)}"
            found.append((name, "lower" if sides[place] < 0 else "upper", float(given[place])))
        return found

    def gradient(self, G: LowRank) -> Any:
        """The gradient with respect to the user's unknowns, from that for Δ in the user's units."""
        space, Z = self.map.space, (1 / self.map.unit) * self.map.pulled(G)
        return self.map.shaped(
            space.project(Z) if isinstance(space, Factored) else space.mix(space.sampled(Z))
        )
