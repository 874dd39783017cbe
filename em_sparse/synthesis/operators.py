"""A constraint's rows as a linear map and its adjoint, with no table of all directions by all ports."""

from typing import Protocol, TypeGuard

import numpy as np

from em_sparse._types import ComplexArray
from em_sparse.antenna.array import Array, chunks
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.fourier import ArrayFactor
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.polarization import co_and_cross
from em_sparse.synthesis.constraints import Constraint
from em_sparse.units import field_ratio

_KEPT_ENTRIES = 40_000_000  # of blocks, for one operator; the rest are computed each time
_ACCURACY = 2e-3  # times the lowest bound


class Operator(Protocol):
    products: float
    """About the work of one use, in complex products."""

    def __call__(self, weights: ComplexArray) -> ComplexArray:
        """(direction, component) fields over their bounds."""
        ...

    def adjoint(self, values: ComplexArray) -> ComplexArray: ...


def transforms(array: Array) -> TypeGuard[ModelledArray]:
    """Whether a Fourier transform gives its far field."""
    return isinstance(array, ModelledArray) and array.alike()


def operator_for(constraint: Constraint, directions: Directions) -> Operator:
    array = constraint.pattern.array
    if transforms(array) and constraint.bound.region.points is None:
        return _Transform(constraint, array, directions)
    return _Blocks(constraint, directions)


class _Transform:
    """Like elements that face one way: one element's pattern times the array factor."""

    def __init__(self, constraint: Constraint, array: ModelledArray, directions: Directions) -> None:
        pattern, levels = constraint.pattern, field_ratio(constraint.bound.level_db(directions))
        places = array.positions * (2 * np.pi / array.wavelength(pattern.frequency_hz))
        self._factor = ArrayFactor(places, directions.vectors, min(_ACCURACY * 10 * levels.min(), 1e-3))
        shape = co_and_cross(array.shape(directions, pattern.frequency_hz), directions.phi, pattern.polarization)
        self._shape = (shape[:, constraint.bound.mask.components] * (self._factor.after / levels)[:, None]).astype(
            self._factor.dtype
        )
        self._conjugate, self.products = self._shape.conj(), 150.0 * (len(directions) + len(array))

    def __call__(self, weights: ComplexArray) -> ComplexArray:
        return self._shape * self._factor(weights)[:, None]

    def adjoint(self, values: ComplexArray) -> ComplexArray:
        weighted = self._conjugate * values
        return self._factor.adjoint(weighted[:, 0] if weighted.shape[1] == 1 else weighted.sum(axis=1))


class _Blocks:
    def __init__(self, constraint: Constraint, directions: Directions) -> None:
        self._constraint, self._directions, ports = constraint, directions, len(constraint.pattern.array)
        self._parts, self._kept = list(chunks(directions, np.arange(ports))), list[ComplexArray]()
        for number in range(len(self._parts)):
            if sum(block.size for block in self._kept) < _KEPT_ENTRIES:
                self._kept.append(self._block(number))
        self.products = len(directions) * ports * (3 + 200 * (1 - len(self._kept) / len(self._parts)))

    def _block(self, number: int) -> ComplexArray:
        if number < len(self._kept):
            return self._kept[number]
        return self._constraint.rows(self._directions[self._parts[number]]).values.astype(np.complex64)

    def __call__(self, weights: ComplexArray) -> ComplexArray:
        single, blocks = weights.astype(np.complex64), map(self._block, range(len(self._parts)))
        return np.concatenate([(block.reshape(-1, len(single)) @ single).reshape(block.shape[:2]) for block in blocks])

    def adjoint(self, values: ComplexArray) -> ComplexArray:
        total = np.zeros(len(self._constraint.pattern.array), complex)
        for number, part in enumerate(self._parts):
            own = values[part].conj().astype(np.complex64)
            if not (loaded := own.any(axis=1)).any():
                continue
            if number < len(self._kept):
                total += own.ravel() @ self._kept[number].reshape(own.size, -1)
            else:
                rows = self._constraint.rows(self._directions[part][loaded]).values
                total += own[loaded].ravel() @ rows.reshape(-1, len(total))
        return total.conj()
