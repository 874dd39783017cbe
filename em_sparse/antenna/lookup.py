"""One sampled pattern as a fine table, for searches that ask for it millions of times."""

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.sampled import SampledArray

_ROWS = 120  # from pole to pole: a wavelength-sized element is then followed to about −60 dB


class Lookup:
    """The first port's Cartesian field, bilinear in θ and φ, and zero where the pattern has no samples."""

    def __init__(self, pattern: SampledArray, frequency_hz: float | None) -> None:
        angles = np.arange(2 * _ROWS + 1) * np.pi / _ROWS
        nodes = Directions.from_angles(angles[: _ROWS + 1, None], angles - np.pi)
        covered, field = pattern.covers(nodes), np.zeros((len(nodes), 3), complex)
        inside = nodes[covered]
        field[covered] = np.einsum("dcx,dc->dx", inside.basis(), pattern.fields(inside, frequency_hz)[:, :, 0])
        table = field.reshape(_ROWS + 1, -1, 3)
        down, across = np.diff(table, axis=0), np.diff(table, axis=1)
        terms = table[:-1, :-1], down[:, :-1], across[:-1], np.diff(down, axis=1)
        self._cells = np.stack(terms, axis=2).reshape(-1, 4, 3).view(float)

    def __call__(self, vectors: RealArray) -> ComplexArray:
        """As (direction, 3). The vectors need not have a length of 1."""
        x, y, z = vectors.T
        row = np.arctan2(np.sqrt(x * x + y * y), z) * (_ROWS / np.pi * (1 - 1e-12))
        column = (np.arctan2(y, x) + np.pi) * (_ROWS / np.pi * (1 - 1e-12))
        first, second = row.astype(int), column.astype(int)
        down, across = row - first, column - second
        shares = np.column_stack([np.ones(len(row)), down, across, down * across])
        return (shares[:, None] @ self._cells.take(first * 2 * _ROWS + second, axis=0))[:, 0].view(complex)
