"""What stands where, in the spec's unit: elements, candidate sites and the surfaces that carry them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from em_sparse._types import BoolArray, RealArray
from em_sparse.analysis.solution import Solution
from em_sparse.antenna.array import Array
from em_sparse.antenna.sampled import SampledArray
from em_sparse.antenna.surfaces import Mesh
from em_sparse.problem.problem import Problem
from em_sparse.units import METRES


@dataclass(frozen=True, eq=False)
class Sites:
    """`positions` is (port, 3), or None if unknown. `present` marks the ports that are there whether driven or not.

    `candidates` (site, 3) are places where an element could have stood.
    """

    unit: str
    positions: RealArray | None
    present: BoolArray
    candidates: RealArray
    surfaces: tuple[Mesh, ...]

    @cached_property
    def points(self) -> RealArray:
        own = np.zeros((1, 3)) if self.positions is None else self.positions
        return np.concatenate([own, self.candidates, *(mesh.points for mesh in self.surfaces)])

    @cached_property
    def bounds(self) -> RealArray:
        """The lowest and the highest corner of it all."""
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0])) or 1.0

    @cached_property
    def pitch(self) -> float:
        """The usual distance from an element to its nearest neighbour."""
        from scipy.spatial import KDTree

        points = np.zeros((0, 3)) if self.positions is None else self.positions
        points = np.unique(points[self.present] if len(points) and self.present.any() else points, axis=0)
        if len(points) < 2:
            return self.size
        return float(np.median(np.asarray(KDTree(points).query(points, 2)[0])[:, 1]))


def sites_of(
    array: Array, problem: Problem | None = None, solution: Solution | None = None, platform: Mesh | None = None
) -> Sites:
    """An imported array's ports are all present. Of a modelled one's, only those that a solution drives are.

    Without a problem the unit is millimetres or metres, whichever suits. `platform` is in metres.
    """
    present = np.full(len(array), isinstance(array, SampledArray))
    present[[] if solution is None else solution.driven] = True
    if array.positions is None:
        return Sites("m", None, present, np.zeros((0, 3)), ())
    if problem is None:
        unit = "mm" if np.abs(array.positions).max() < 1 else "m"
        metres = METRES[unit]
    else:
        frequency_hz = problem.beams[0].frequency or next(iter(array.frequencies_hz), None)
        unit, metres = problem.unit, problem.metres_per_unit(frequency_hz)
    before = None if solution is None else solution.candidates
    candidates = array.positions[~present] if before is None or before.positions is None else before.positions
    surfaces = tuple(
        Mesh(mesh.points / metres, mesh.cells)
        for mesh in (*(before or array).surfaces, platform)
        if mesh and len(mesh.cells)
    )
    return Sites(unit, array.positions / metres, present, candidates / metres, surfaces)
