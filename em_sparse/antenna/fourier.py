"""Array factors by non-uniform FFT, at a cost that grows with the elements plus the directions, not their product."""

import contextlib
import threading
from functools import cached_property
from typing import Any

import numpy as np

from em_sparse._types import ComplexArray, RealArray

_LARGEST_GRID = 3e7  # nodes of the transform's own grid, which grows with the aperture along each axis
_BLOCK_ENTRIES = 1 << 20


class ArrayFactor:
    """The map from weights to Σ w exp(j û·r), and its adjoint. `places` are positions times the wavenumber.

    Where the transform would cost more than the plain sums, or its library fails, the sums are taken instead.
    """

    def __init__(self, places: RealArray, vectors: RealArray, accuracy: float) -> None:
        # An axis along which the elements, or the directions, do not differ is only a phase.
        spans = np.ptp(places, axis=0) * np.ptp(vectors, axis=0)
        wide = spans > 0
        wide[0] |= not wide.any()
        self.dtype: Any
        # Rounding errs by its own size for each radian of phase.
        single = accuracy > 1e-5 + 1e-6 * spans.max()
        real: Any
        real, self.dtype = (np.float32, np.complex64) if single else (np.float64, np.complex128)
        self._accuracy, self._lock = max(accuracy, 1e-15 * spans.max()), threading.Lock()
        self._places, self._vectors = (each.T[wide].astype(real, order="C") for each in (places, vectors))
        nodes, sums = np.prod(2 * spans[wide] / np.pi + 24), len(places) * len(vectors)
        self._worth_it = nodes < min(_LARGEST_GRID, sums + 1e5)
        self.products = 150.0 * (len(places) + len(vectors)) + 20 * nodes if self._worth_it else 50.0 * sums
        narrow_places, narrow_vectors = places[:, ~wide], vectors[:, ~wide]
        self._before = np.exp(1j * (narrow_places - narrow_places[0]) @ narrow_vectors[0]).astype(self.dtype)
        self.after = np.exp(1j * narrow_vectors @ narrow_places[0]).astype(self.dtype)

    def __call__(self, weights: ComplexArray) -> ComplexArray:
        """Less the factor `after`, which the caller folds into its own."""
        return self._summed(self._forward, self._places, self._vectors, weights * self._before, 1)

    def adjoint(self, values: ComplexArray) -> ComplexArray:
        return self._summed(self._backward, self._vectors, self._places, values, -1) * self._before.conj()

    @cached_property
    def _forward(self) -> Any:
        return self._plan(self._places, self._vectors, 1)

    @cached_property
    def _backward(self) -> Any:
        return self._plan(self._vectors, self._places, -1)

    def _plan(self, sources: RealArray, targets: RealArray, sign: int) -> Any:
        import finufft

        if not self._worth_it:
            return None
        try:
            # One thread adds up in one order, so that a seed repeats its design.
            plan = finufft.Plan(3, len(sources), eps=self._accuracy, isign=sign, dtype=self.dtype, nthreads=1)
            plan.setpts(**dict(zip("xyz", sources, strict=False)), **dict(zip("stu", targets, strict=False)))
        except (RuntimeError, MemoryError):
            return None
        return plan

    def _summed(
        self, plan: Any, sources: RealArray, targets: RealArray, strengths: ComplexArray, sign: int
    ) -> ComplexArray:
        strengths = np.ascontiguousarray(strengths, self.dtype)
        if plan is not None:
            with self._lock, contextlib.suppress(RuntimeError, MemoryError):
                return plan.execute(strengths)
        blocks = np.array_split(targets.T, targets.shape[1] * sources.shape[1] // _BLOCK_ENTRIES + 1)
        return np.concatenate([np.exp(sign * 1j * (block @ sources)) @ strengths for block in blocks])
