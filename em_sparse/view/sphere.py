"""A grid of θ by φ to draw a pattern on, and the triangles that join the part of it that the data cover."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from em_sparse._types import BoolArray, IndexArray, RealArray
from em_sparse.antenna.array import Array
from em_sparse.antenna.directions import Directions

_SAMPLES_PER_LOBE = 5
_WIDEST_STEP = np.radians(2)


@dataclass(frozen=True, eq=False)
class Sphere:
    """`theta` runs from pole to pole and `phi` lies within [0, 2π). `covered` is (θ, φ).

    Nodes are numbered with φ running fastest. A pole is a whole row, since a θ or φ component there depends on φ.
    """

    theta: RealArray
    phi: RealArray
    covered: BoolArray

    @cached_property
    def directions(self) -> Directions:
        return Directions.from_angles(self.theta[:, None], self.phi)

    @cached_property
    def cells(self) -> BoolArray:
        """Whether the data cover the cell that begins at each node, as (θ − 1, φ). A row's last closes the seam."""
        pairs = self.covered & np.roll(self.covered, -1, axis=1)
        return pairs[:-1] & pairs[1:]

    @property
    def has_area(self) -> bool:
        return bool(self.cells.any())

    @property
    def step(self) -> float:
        return float(np.diff(self.theta).max())

    def triangles(self) -> IndexArray:
        """(triangle, 3), facing outward. A lone cut becomes a fan round one more node, the last: the centre."""
        here = np.arange(self.covered.size).reshape(self.covered.shape)
        east, cells = np.roll(here, -1, axis=1), self.cells
        halves = [(here[:-1], here[1:], east[1:]), (here[:-1], east[1:], east[:-1])]
        lone_south = self.covered[:-1] & self.covered[1:] & ~cells & ~np.roll(cells, 1, axis=1)
        beside = np.pad(cells, ((1, 1), (0, 0)))
        lone_east = self.covered & np.roll(self.covered, -1, axis=1) & ~beside[:-1] & ~beside[1:]
        lone_east[[0, -1]] = False  # a pole is a point
        fans = [(here[:-1][lone_south], here[1:][lone_south]), (here[lone_east], east[lone_east])]
        return np.concatenate(
            [np.stack(corners, axis=-1)[cells] for corners in halves]
            + [np.column_stack([*ends, np.full(len(ends[0]), here.size)]) for ends in fans]
        )


def even_sphere(step: float) -> Sphere:
    """All directions, no further apart than `step`, with nodes on every axis."""
    count = 2 * int(np.ceil(np.pi / step / 2 - 1e-9))
    theta, phi = np.linspace(0, np.pi, count + 1), np.arange(2 * count) * np.pi / count
    return Sphere(theta, phi, np.ones((len(theta), len(phi)), bool))


def sphere_for(array: Array, lobe: float, most_directions: int, through: Directions | None = None) -> Sphere:
    """A grid that resolves lobes of this width, as far as `most_directions` allow.

    It passes through `through`, and resolves the lobe there in any case. It ends exactly where the data end.
    """
    fine = min(lobe / _SAMPLES_PER_LOBE, _WIDEST_STEP)
    even = even_sphere(max(fine, np.pi * np.sqrt(2 / most_directions)))
    theta, phi = even.theta, even.phi
    if through is not None:
        around = np.arange(-12, 13) * fine if even.step > 1.2 * fine else np.zeros(1)
        theta = _including(theta, np.clip(through.theta + around, 0, np.pi))
        if (sine := np.sin(through.theta[0])) > 1e-9:
            phi = _including(phi, (through.phi + around / max(sine, fine / even.step)) % (2 * np.pi))
    if not array.full_sphere:
        own = array.own_directions
        theta, phi = _including(theta, _ends(own.theta)), _including(phi, _ends(own.phi % (2 * np.pi)))
    phi = phi[phi < 2 * np.pi - 1e-9]
    return Sphere(theta, phi, array.covers(Directions.from_angles(theta[:, None], phi)).reshape(len(theta), -1))


def _ends(angles: RealArray) -> RealArray:
    """Those of the data's angles at which they may stop: all of a few, or those beside a wide gap."""
    distinct = angles[np.unique(np.round(angles, 9), return_index=True)[1]]
    wide = np.diff(distinct, prepend=-np.inf, append=np.inf) > 2 * _WIDEST_STEP
    return distinct[wide[:-1] | wide[1:]]


def _including(angles: RealArray, wanted: RealArray) -> RealArray:
    joined = np.concatenate([wanted, angles])
    return joined[np.unique(np.round(joined, 8), return_index=True)[1]]
