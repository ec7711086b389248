"""The one owner of a run's factorisations: it makes them, reuses them and drops them."""

from collections.abc import Callable

from ..linalg.comm import Comm
from ..problem.pencil import Pencil
from .resolvent import DirectResolvent, Resolvent, SingularShift

# Factorisations are kept for reuse within these limits. The newest stays whatever its size.
KEPT_BYTES_PER_RANK = 600e6
KEPT_RESOLVENTS = 16
# A shift that is an eigenvalue moves right by these shares of the caller's length scale.
NUDGES = (0.0, 0.0137, 0.113, 0.71)
ANCHOR = 2.37

Builder = Callable[[Pencil, complex], Resolvent]


class Store:
    """`live` holds the resolvents, the oldest first.

    Those of an earlier pencil still serve as preconditioners. Stores that are made `beside` each
    other keep to one limit on their bytes, so each may lose its resolvents when another makes one.
    """

    def __init__(self, build: Builder, comm: Comm, beside: "Store | None" = None) -> None:
        self._build, self._limit = build, KEPT_BYTES_PER_RANK * comm.size
        self._live: list[Resolvent] = []
        self._coordinates: object = None
        self._anchor: Resolvent | None = None
        self._sharing: list[Store] = [] if beside is None else beside._sharing
        self._sharing.append(self)

    @property
    def live(self) -> tuple[Resolvent, ...]:
        return tuple(self._live)

    def preconditioners(self, B: Pencil) -> tuple[Resolvent, ...]:
        """The live resolvents, or if there are none, those of another store that fit B."""
        for store in (self, *self._others()):
            if store._live and (store is self or _are_alike(store._live[-1].B, B)):
                return store.live
        return ()

    def resolvent(
        self, B: Pencil, shift: complex, scale: float, replacing: float = 0.0
    ) -> Resolvent:
        """(B − σE)⁻¹ at σ = `shift`, or up to `scale` right of it where that is singular.

        It takes the place of those whose shifts lie within `replacing` of it.
        """
        for old in self.live:
            if 0 < abs(old.shift - shift) < replacing:
                self._drop(old)
        cause = None
        for nudge in NUDGES:
            try:
                self._live.append(self._reused_or_new(B, complex(shift + nudge * scale)))
            except SingularShift as error:
                cause = str(error)
            else:
                return self._live[-1]
        raise SingularShift(f"no shift near the one wanted gave a usable factorisation: {cause}")

    def anchor(self, B: Pencil) -> Resolvent:
        """A resolvent at a real shift beyond ‖B‖. The first one serves all pencils, and is kept."""
        if self._anchor is None:
            size = B.norm or 1.0
            self._anchor = self.resolvent(B, complex(ANCHOR * size), size)
            self._live.remove(self._anchor)
        return self._anchor

    def work_in(self, coordinates: object) -> None:
        """Name the balancing of the pencils to come, or None. Other factors are of no more use."""
        if coordinates is not self._coordinates:
            self._coordinates = coordinates
            self.clear()

    def clear(self) -> None:
        for old in self.live:
            self._drop(old)
        if self._anchor is not None:
            self._drop(self._anchor)

    def has_room(self) -> bool:
        """Whether one more resolvent can be made without dropping another of this store's."""
        return not self._live or (len(self._live) < KEPT_RESOLVENTS and self._fits(self._live))

    def _reused_or_new(self, B: Pencil, shift: complex) -> Resolvent:
        old = next((other for other in self._live if other.shift == shift), None)
        if old is not None and old.B is B:
            self._live.remove(old)
            return old
        if isinstance(old, DirectResolvent) and old.B.sparse is B.sparse:
            self._live.remove(old)
            return DirectResolvent(B, shift, old.factor, old.counts)
        if old is not None:
            self._drop(old)
        while not self.has_room():
            self._drop(self._live[0])
        for store, other in self._of_others():
            if not self._fits([held for sharer in self._sharing for held in sharer._held()]):
                store._drop(other)
        return self._build(B, shift)

    def _others(self) -> list["Store"]:
        """Stores take turns in the order of their making. The one before this is listed first."""
        place = self._sharing.index(self)
        return (self._sharing[place + 1 :] + self._sharing[:place])[::-1]

    def _of_others(self) -> list[tuple["Store", Resolvent]]:
        """What they hold, the least useful first: each one's newest resolvent goes last."""
        others = self._others()
        older = [(store, old) for store in others for old in store._live[:-1]]
        return older + [(s, old) for s in others for old in s._held() if (s, old) not in older]

    def _held(self) -> list[Resolvent]:
        return self._live + ([] if self._anchor is None else [self._anchor])

    def _fits(self, kept: list[Resolvent]) -> bool:
        """Whether there is room for these, and for one more like the largest."""
        sizes = [old.nbytes for old in kept]
        return sum(sizes) + max(sizes) <= self._limit

    def _drop(self, old: Resolvent) -> None:
        if old is self._anchor:
            self._anchor = None
        else:
            self._live.remove(old)
        old.close()


def _are_alike(first: Pencil, second: Pencil) -> bool:
    return (first.layout.n, first.dtype) == (second.layout.n, second.dtype)
