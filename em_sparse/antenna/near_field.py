"""Near fields that a simulator gave at listed points."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.errors import InputError
from em_sparse.units import FREE_SPACE_OHMS

_SAME_POINT = 1e-6  # of the table's size


@dataclass(frozen=True, eq=False)
class NearFieldTable:
    """`fields` is (point, 3, port), in the scale of `Array.near_fields`. They are never interpolated."""

    points: RealArray
    fields: ComplexArray

    @classmethod
    def from_rows(
        cls, rows: Sequence[Sequence[Any]], names: tuple[str, ...], metres_per_unit: float
    ) -> "NearFieldTable":
        """From rows of port, x, y, z and Re, Im of Ex, Ey, Ez: peak volts a metre, with 1 W incident on that port."""
        ports = {name: number for number, name in enumerate(names)}
        if strangers := [row[0] for row in rows if row[0] not in ports]:
            raise InputError(
                f'the near-field table names a port "{strangers[0]}", which the array lacks.', key=("near_field",)
            )
        values = np.array([row[1:] for row in rows], float).reshape(-1, 9)
        points, place = np.unique(values[:, :3], axis=0, return_inverse=True)
        fields = np.full((len(points), 3, len(names)), np.nan, complex)
        fields[place, :, [ports[row[0]] for row in rows]] = values[:, 3::2] + 1j * values[:, 4::2]
        if not len(rows) or np.isnan(fields).any() or len(rows) != len(points) * len(names):
            raise InputError("the near-field table needs one row for every port at every point.", key=("near_field",))
        return cls(points * metres_per_unit, fields * np.sqrt(2 * np.pi / FREE_SPACE_OHMS))

    def near_fields(self, points: RealArray, frequency_hz: float | None = None) -> ComplexArray:
        from scipy.spatial import KDTree

        distances, nearest = KDTree(self.points).query(points)
        if len(absent := points[distances > _SAME_POINT * np.abs(self.points).max()]):
            raise InputError(f"the near-field table holds no point at {np.round(absent[0], 6).tolist()} m.")
        return self.fields[nearest]
