"""Local polynomial interpolation on a θ-φ grid, across the poles and the φ seam, that never extrapolates."""

from typing import Any

import numpy as np

from em_sparse._types import BoolArray, IndexArray, RealArray
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.grid import Grid

POINTS = 6  # along each axis

_WIDEST_CELL = np.radians(45.01)
_GAP_FACTOR = 2.5  # a cell this much wider than both of its neighbours is a gap in the data
_ON_NODE = 1e-7


class _Axis:
    """Nodes on a line. `source` is the grid row or column of each; a stencil stays within one run of linked nodes."""

    def __init__(self, nodes: RealArray, source: IndexArray, cut: BoolArray | None = None) -> None:
        self.nodes, self.source = nodes, source
        cells = np.diff(nodes)
        beside = np.maximum(np.r_[0, cells][:-1], np.r_[cells, 0][1:])
        self.linked = (cells <= _WIDEST_CELL) & ((cells <= _GAP_FACTOR * beside) | (len(cells) == 1))
        run: IndexArray = np.r_[0, np.cumsum(~self.linked if cut is None else ~self.linked | cut)]
        self._first, self._end = np.searchsorted(run, run), np.searchsorted(run, run, side="right")

    def stencil(self, x: RealArray, points: int) -> tuple[IndexArray, RealArray, BoolArray]:
        """For each x, (x, points) nodes and Lagrange weights, and whether it lies within the data."""
        below = np.searchsorted(self.nodes, x + _ON_NODE) - 1
        cell = np.maximum(below, 0)
        on_node = np.abs(x - self.nodes[cell]) <= _ON_NODE
        covered = on_node | ((below >= 0) & np.r_[self.linked, False][cell])
        first, end = self._first[cell], self._end[cell]
        start = np.maximum(np.minimum(cell - points // 2 + 1, end - points), first)
        index = start[:, None] + np.arange(points)
        used = index < end[:, None]
        index = np.minimum(index, end[:, None] - 1)
        nodes = self.nodes[index]
        offsets = np.where(on_node, self.nodes[cell], x)[:, None] - nodes
        weights = used.astype(float)
        for other in range(points):
            counts = used & used[:, other, None] & (np.arange(points) != other)
            weights *= np.divide(
                offsets[:, other, None], nodes - nodes[:, other, None], np.ones_like(nodes), where=counts
            )
        return index, weights, covered

    def spans(self, low: float, high: float) -> str:
        """The runs between two angles, in degrees."""
        ends = np.column_stack([self.nodes[np.r_[True, ~self.linked]], self.nodes[np.r_[~self.linked, True]]])
        ends = np.degrees(np.clip(ends[(ends[:, 1] >= low) & (ends[:, 0] < high)], low, high))
        spans = [f"{a:.6g}°" if b - a < 1e-6 else f"{a:.6g}° to {b:.6g}°" for a, b in ends]
        return ", ".join(spans if len(spans) <= 8 else [*spans[:7], "…", spans[-1]])


class Interpolator:
    """Weights that give the (θ, φ) components in any covered direction from those at the grid's nodes.

    `silent` marks the θ rows in which nothing radiates, such as those behind an infinite ground plane. The field
    jumps to zero there, and a polynomial laid across the jump would ring.

    A lone component may or may not change sign over a pole. For one, `parity` is the likelier sign, and stencils cross
    a pole only where they must.
    """

    def __init__(self, grid: Grid, silent: BoolArray, parity: int | None = None) -> None:
        self.grid, self._parity = grid, parity
        theta, rows, columns = grid.theta, np.arange(len(grid.theta)), np.arange(len(grid.phi))
        # A lone row of zeros is only a null.
        self._silent = silent & (np.r_[False, silent[:-1]] | np.r_[silent[1:], False])
        before, after = rows[theta > _ON_NODE][::-1], rows[theta < np.pi - _ON_NODE][::-1]
        self._theta = self._theta_axis(theta, rows)
        self._over_poles = self._theta_axis(
            np.r_[-theta[before], theta, 2 * np.pi - theta[after]], np.r_[before, rows, after]
        )
        self._phi = _Axis(np.concatenate([grid.phi + turn * 2 * np.pi for turn in (-1, 0, 1)]), np.tile(columns, 3))
        self._complete = bool(grid.known.all())

    def _theta_axis(self, nodes: RealArray, rows: IndexArray) -> _Axis:
        return _Axis(nodes, rows, self._silent[rows][1:] != self._silent[rows][:-1])

    @property
    def full_sphere(self) -> bool:
        return bool(self._complete and self._over_poles.linked.all() and self._phi.linked.all())

    @property
    def step(self) -> float:
        """The usual width of a cell along the finer axis; infinite if no two nodes are linked."""
        cells = [np.diff(axis.nodes)[axis.linked] for axis in (self._theta, self._phi)]
        return min((float(np.median(widths)) for widths in cells if len(widths)), default=np.inf)

    @property
    def coverage(self) -> str:
        gaps = "" if self._complete else ", with gaps"
        return f"θ = {self._over_poles.spans(0, np.pi + 1e-9)} at φ = {self._phi.spans(0, 2 * np.pi)}{gaps}"

    def matrix(self, directions: Directions, points: int = POINTS) -> tuple[Any, BoolArray]:
        """A sparse (direction, node) matrix, and which directions are covered."""
        from scipy.sparse import csr_array

        theta, phi = directions.theta, directions.phi
        usual, other = (self._over_poles, self._theta)[:: 1 if self._parity is None else -1]
        index, weights, covered = self._stencil(theta, phi, usual, points)
        # Beside the edge of the data, or a gap in them, a narrower stencil may still fit.
        for axis, fewer in ((other, points), (self._over_poles, 2)):
            if len(left := np.flatnonzero(~covered)):
                weights[left] = 0
                index[left, : fewer**2], weights[left, : fewer**2], covered[left] = self._stencil(
                    theta[left], phi[left], axis, fewer
                )
        starts = np.arange(len(directions) + 1) * points**2
        matrix = csr_array((weights.ravel(), index.ravel(), starts), shape=(len(directions), self.grid.known.size))
        return matrix, covered & directions.visible

    def _stencil(
        self, theta: RealArray, phi: RealArray, axis: _Axis, points: int
    ) -> tuple[IndexArray, RealArray, BoolArray]:
        nodes, theta_weights, covered = axis.stencil(theta, points)
        rows = axis.source[nodes]
        behind = self._silent[
            axis.source[np.minimum(np.searchsorted(axis.nodes, theta - _ON_NODE), len(axis.nodes) - 1)]
        ]
        theta_weights[behind] = 0
        near_nodes, near_weights, near_covered = self._phi.stencil(phi % (2 * np.pi), points)
        index = rows[:, :, None] * len(self.grid.phi) + self._phi.source[near_nodes][:, None]
        weights = theta_weights[:, :, None] * near_weights[:, None]
        covered &= near_covered
        # Past a pole the cut goes on at φ + 180°, where both unit vectors point the other way.
        past = (np.abs(axis.nodes[nodes] - np.pi / 2) > np.pi / 2 + _ON_NODE) & (theta_weights != 0)
        if len(some := np.flatnonzero(past.any(axis=1))):
            far_nodes, far_weights, far_covered = self._phi.stencil((phi[some] + np.pi) % (2 * np.pi), points)
            far_index = rows[some, :, None] * len(self.grid.phi) + self._phi.source[far_nodes][:, None]
            index[some] = np.where(past[some, :, None], far_index, index[some])
            beyond = (self._parity or -1) * theta_weights[some, :, None] * far_weights[:, None]
            weights[some] = np.where(past[some, :, None], beyond, weights[some])
            covered[some] &= far_covered
        if not self._complete:
            covered &= (self.grid.known.ravel()[index] | (weights == 0)).all(axis=(1, 2))
        return index.reshape(len(theta), points**2), weights.reshape(len(theta), points**2), covered
