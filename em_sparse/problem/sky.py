"""An even lattice of directions over the areas that any beam's masks cover, which all beams can share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from em_sparse._types import IndexArray, RealArray
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.problem.pattern import BeamPattern
from em_sparse.problem.region import Region

_SQUARE_PENALTY = 1.15  # a square lattice leaves wider holes than a spiral of the same density


@dataclass(frozen=True, eq=False)
class UvGrid:
    """`cells` gives each direction's place in the flattened (u, v) table."""

    u: RealArray
    v: RealArray
    cells: IndexArray


@dataclass(frozen=True, eq=False)
class Sky:
    """Over a flat array it is a `grid` in u and v, on both sides; over any other, a golden spiral."""

    directions: Directions
    grid: UvGrid | None

    @classmethod
    def over(cls, pattern: BeamPattern, regions: Sequence[Region], per_lobe: float) -> "Sky":
        array, areas = pattern.physical.array, [each for each in regions if in_sky(each, pattern)]
        if not areas:
            return cls(Directions.joined([]), None)
        if isinstance(array, ModelledArray) and array.flat:
            widths = np.ptp(array.positions[:, :2], axis=0) / array.wavelength(pattern.frequency_hz)
            widths += max(part.element.extent for part in array.parts)
            counts = np.maximum(np.ceil(2 * _SQUARE_PENALTY * per_lobe * widths), 16)
            u, v = ((np.arange(count) + 0.5) * 2 / count - 1 for count in counts)
            directions = Directions.from_uv(u[:, None], v)
            if not all(each.in_uv_plane for each in areas):
                directions = Directions.joined(
                    [directions, Directions(directions.vectors * [1, 1, -1], directions.phi)]
                )
        else:
            directions = Directions.spiral(int(4 * np.pi * (per_lobe / pattern.lobe) ** 2))
        wanted = np.zeros(len(directions), bool)
        for region in dict.fromkeys(areas):
            wanted[~wanted] = region.contains(directions[~wanted])
        kept = np.flatnonzero(wanted)
        kept = kept[array.covers(directions[kept])]
        return cls(directions[kept], UvGrid(u, v, kept % (len(u) * len(v))) if pattern.flat else None)


def in_sky(region: Region, pattern: BeamPattern) -> bool:
    """Whether the lattice serves the inside of this region."""
    return region.has_area and (pattern.flat or not region.invisible)
