"""Array factors by non-uniform FFT, at a cost that grows with the elements plus the directions, not their product."""

from functools import cached_property
from typing import Any

import numpy as np

from em_sparse._types import ComplexArray, RealArray


class ArrayFactor:
    """The map from weights to Σ w exp(j û·r), and its adjoint. `places` are positions times the wavenumber."""

    def __init__(self, places: RealArray, vectors: RealArray, accuracy: float) -> None:
        # An axis along which the elements, or the directions, do not differ is only a phase.
        wide = (np.ptp(places, axis=0) > 0) & (np.ptp(vectors, axis=0) > 0)
        wide[0] |= not wide.any()
        self.dtype: Any
        real, self.dtype = (np.float32, np.complex64) if accuracy > 1e-5 else (np.float64, np.complex128)
        self._accuracy = accuracy
        self._places, self._vectors = (
            [np.ascontiguousarray(axis, real) for axis in each.T[wide]] for each in (places, vectors)
        )
        narrow_places, narrow_vectors = places[:, ~wide], vectors[:, ~wide]
        self._before = np.exp(1j * (narrow_places - narrow_places[0]) @ narrow_vectors[0]).astype(self.dtype)
        self.after = np.exp(1j * narrow_vectors @ narrow_places[0]).astype(self.dtype)

    def __call__(self, weights: ComplexArray) -> ComplexArray:
        """Less the factor `after`, which the caller folds into its own."""
        return self._forward.execute((weights * self._before).astype(self.dtype))

    def adjoint(self, values: ComplexArray) -> ComplexArray:
        return self._backward.execute(values.astype(self.dtype, copy=False)) * self._before.conj()

    @cached_property
    def _forward(self) -> Any:
        return self._plan(self._places, self._vectors, 1)

    @cached_property
    def _backward(self) -> Any:
        return self._plan(self._vectors, self._places, -1)

    def _plan(self, sources: list[Any], targets: list[Any], sign: int) -> Any:
        import finufft

        # One thread adds up in one order, so that a seed repeats its design.
        plan = finufft.Plan(3, len(sources), eps=self._accuracy, isign=sign, dtype=self.dtype, nthreads=1)
        plan.setpts(**dict(zip("xyz", sources, strict=False)), **dict(zip("stu", targets, strict=False)))
        return plan
