"""A surface of triangles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from em_sparse._types import IndexArray, RealArray
from em_sparse.antenna.surfaces import Mesh, Surface, element_frames

_CLOUD_PER_SITE = 200
_RELAXATIONS = 15


@dataclass(frozen=True, eq=False)
class Faceted(Surface):
    """Normals are blended from those at the vertices, so that a faceted dome is smooth to the elements on it."""

    points: RealArray
    triangles: IndexArray
    vertex_normals: RealArray

    def __post_init__(self) -> None:
        if self.triangles.shape[1:] != (3,) or not 0 <= self.triangles.min() <= self.triangles.max() < len(self.points):
            raise ValueError("its triangles do not fit its points")

    def __reduce__(self) -> tuple[Any, ...]:
        """VTK's locator cannot be sent to another process."""
        return Faceted, (self.points, self.triangles, self.vertex_normals)

    @property
    def dimension(self) -> int:
        return 2

    def project(self, points: RealArray) -> RealArray:
        return self._nearest(points)[0]

    def normals(self, points: RealArray) -> RealArray:
        nearest, cells = self._nearest(points)
        corners = self.points[self.triangles[cells]] - nearest[:, None]
        shares = np.linalg.norm(np.cross(np.roll(corners, 1, axis=1), np.roll(corners, 2, axis=1)), axis=2) + 1e-300
        normals = np.einsum(
            "pc,pcx->px", shares / shares.sum(axis=1)[:, None], self.vertex_normals[self.triangles[cells]]
        )
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def tangents(self, points: RealArray) -> RealArray:
        return element_frames(self.normals(points), np.array([0.0, 0.0, 1.0]))[:, :2]

    def mesh(self) -> Mesh:
        return Mesh(self.points, self.triangles)

    def spread(self, count: int) -> RealArray:
        """Points with about the same area around each, by Lloyd's relaxation on a random cloud over the surface."""
        from scipy.spatial import KDTree

        random, corners = np.random.default_rng(0), self.points[self.triangles]
        areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
        size = min(count * _CLOUD_PER_SITE, 200_000) + 10 * count
        cells = random.choice(len(areas), size, p=areas / areas.sum())
        cloud = np.einsum("pc,pcx->px", random.dirichlet(np.ones(3), size), corners[cells])
        chosen, distances = [0], np.full(10 * count, np.inf)
        while len(chosen) < count:  # each as far as can be from those before
            distances = np.minimum(distances, np.sum((cloud[: 10 * count] - cloud[chosen[-1]]) ** 2, axis=1))
            chosen.append(int(np.argmax(distances)))
        sites = cloud[chosen]
        for _ in range(_RELAXATIONS):
            owner, sums = KDTree(sites).query(cloud)[1], sites.copy()
            np.add.at(sums, owner, cloud)
            sites = self.project(sums / (1 + np.bincount(owner, minlength=count))[:, None])
        return sites

    def _nearest(self, points: RealArray) -> tuple[RealArray, IndexArray]:
        from vtkmodules.vtkCommonCore import reference

        nearest, cells = np.zeros((len(points), 3)), np.zeros(len(points), int)
        cell: Any
        place, cell, part, distance = [0.0] * 3, reference(0), reference(0), reference(0.0)
        for number, point in enumerate(points.tolist()):
            self._locator.FindClosestPoint(point, place, cell, part, distance)
            nearest[number], cells[number] = place, cell.get()
        return nearest, cells

    @cached_property
    def _locator(self) -> Any:
        import pyvista
        from vtkmodules.vtkCommonDataModel import vtkStaticCellLocator

        locator = vtkStaticCellLocator()
        locator.SetDataSet(pyvista.PolyData.from_regular_faces(self.points, self.triangles))
        locator.BuildLocator()
        return locator
