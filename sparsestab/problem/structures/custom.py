"""A structure given by the user's own projection of dense matrices."""

from collections.abc import Callable, Sequence

import numpy as np

from ...errors import InputError
from ...linalg.layout import Layout
from ...linalg.rowmatrix import RowMatrix
from .pattern import MAX_DENSE, Pattern
from .tables import LARGEST_TABLE, Blocks, Gram, once_it_pays

# How exactly, relative to a random argument, the function must behave as a projection.
PROJECTION_TOLERANCE = 1e-10

Projection = Callable[[np.ndarray], np.ndarray]


class Custom(Pattern):
    def __init__(
        self, layout: Layout, dtype: np.dtype, function: Projection, copies: Sequence[slice]
    ) -> None:
        """The function acts on each of the `copies`, which select rows and the same columns."""
        n = len(range(layout.n)[copies[0]])
        if n > MAX_DENSE:
            raise InputError(
                f"a projection function works on dense arrays, so n may be at most {MAX_DENSE}, "
                f"not {n}; use a mask or a named structure"
            )
        self._function, self._copies, self.dtype = function, copies, dtype
        with layout.comm.together():
            image = self._validated_image(n)
        self.hermitian = layout.comm.bcast(bool((image == image.conj().T).all()))
        places = np.zeros((layout.n, layout.n), bool)
        for copy in copies:
            places[copy, copy] = image != 0
        rows, columns = np.nonzero(layout.own(places))
        support = RowMatrix.from_entries(layout, rows + layout.start, columns, np.ones(len(rows)))
        super().__init__(support, dtype)

    def mix(self, values: np.ndarray) -> np.ndarray:
        whole = self.support.with_data(values).to_dense()
        with self.layout.comm.together():
            for copy in self._copies:
                whole[copy, copy] = self._call(whole[copy, copy])
        return whole[self.support.row_indices(), self.support.local.indices]

    def gram(
        self, blocks: Blocks, P: np.ndarray, Q: np.ndarray, weights: np.ndarray | None
    ) -> Gram:
        """By a table, where calling the function on n×n arrays at every use would cost more."""
        product = self._product(blocks, P, Q, self.support)
        size = blocks.count * (1 + np.iscomplexobj(P))

        def table(uses: int) -> Gram | None:
            if size > uses or size**2 > LARGEST_TABLE:
                return None
            images = np.array([product(c) for c in np.eye(size).view(P.dtype)])
            return lambda c: np.ascontiguousarray(c).view(float) @ images

        return once_it_pays(product, table)

    def diagonal_share(self, d: np.ndarray, sizes: np.ndarray | None = None) -> float:
        share = super().diagonal_share(d)
        return share if share > (PROJECTION_TOLERANCE * self.layout.norm(d)) ** 2 else 0.0

    def _call(self, M: np.ndarray) -> np.ndarray:
        try:
            output = self._function(M.copy())
            image = np.asarray(output.toarray() if hasattr(output, "toarray") else output)
        except Exception as error:
            raise InputError(f"the projection raised {type(error).__name__}: {error}") from error
        if image.shape != M.shape or image.dtype.kind not in "iufc":
            raise InputError(f"the projection must return a numeric array of shape {M.shape}")
        if not np.isfinite(image).all():
            raise InputError("the projection returned NaN or Inf")
        if np.iscomplexobj(image) and not np.iscomplexobj(M):
            if image.imag.any():
                raise InputError(
                    "the projection made a real matrix complex; pass complex_perturbation=True"
                )
            image = image.real
        return image.astype(self.dtype)

    def _validated_image(self, n: int) -> np.ndarray:
        """The image of a random matrix, whose nonzeros are all that can ever change."""
        width = 2 * n if self.dtype.kind == "c" else n
        M, N = np.random.default_rng(0).standard_normal((2, n, width)).view(self.dtype)
        PM, PN = self._call(M), self._call(N)
        defects = {
            "linear": np.linalg.norm(self._call(M - 3 * N) - PM + 3 * PN),
            "idempotent": np.linalg.norm(self._call(PM) - PM),
            "self-adjoint": abs((np.vdot(PM, N) - np.vdot(M, PN)).real),
        }
        for quality, defect in defects.items():
            if defect > PROJECTION_TOLERANCE * n:
                raise InputError(f"the function is no orthogonal projection: it is not {quality}")
        return PM
