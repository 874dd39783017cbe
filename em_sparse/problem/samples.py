"""Samples that cover a region, its edges included, and the peaks of a function between them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from em_sparse._types import BoolArray, IndexArray, RealArray
from em_sparse.antenna.directions import Directions, Points
from em_sparse.problem.region import Edge, Region

Measure = Callable[[Directions], RealArray]

_FEWEST_ACROSS = 8
_LONGEST_SHIFT = 2.0  # steps of a climb, in one round
_LENGTH_TABLE = (1 - np.cos(np.linspace(0, np.pi, 513))) / 2  # dense at the ends, where a curve may meet the horizon


@dataclass(frozen=True, eq=False)
class _Chart:
    """A regular lattice of parameters, in units of its own step, of which the nodes inside the region are samples.

    `locate` takes (point, dimension) parameters, and gives their directions and which of them are in the region.
    """

    locate: Callable[[RealArray], tuple[Directions, BoolArray]]
    shape: tuple[int, ...]

    @property
    def offsets(self) -> IndexArray:
        """A node and its neighbours, as (3^dimension, dimension). The node itself is the middle one."""
        return np.array(list(product((-1, 0, 1), repeat=len(self.shape))))


class Samples:
    """Directions no further apart than `area_step` within a region, and `edge_step` along its edges.

    Without an `area_step`, only the edges are sampled. For a `flat` array, whose pattern depends on u and v alone,
    the steps of a region in u and v are taken in those.
    """

    def __init__(self, region: Region, area_step: float | None, edge_step: float, *, flat: bool = False) -> None:
        self.region = region
        charts = [_edge_chart(region.edges, edge_step)] if region.edges else []
        charts += [_area_chart(region, area_step, flat)] if region.has_area and area_step else []
        self._lay_out(charts if region.points is None else [_list_chart(Points.from_vectors(np.array(region.points)))])

    def _lay_out(self, charts: list[_Chart]) -> None:
        self._charts = charts
        self._nodes: list[IndexArray] = []  # of each chart, the lattice position of each sample
        self._lattices: list[IndexArray] = []  # of each chart, the sample at each position; −1 for none, and all round
        parts, self._starts = [], [0]
        for chart in self._charts:
            nodes = np.indices(chart.shape, np.int32).reshape(len(chart.shape), -1).T
            directions, inside = chart.locate(nodes.astype(float))
            lattice = np.where(inside, self._starts[-1] + np.cumsum(inside) - 1, -1)
            self._nodes.append(nodes[inside])
            self._lattices.append(np.pad(lattice.reshape(chart.shape), 1, constant_values=-1))
            self._starts.append(self._starts[-1] + int(inside.sum()))
            parts.append(directions[inside])
        self.directions = Directions.joined(parts)

    def __len__(self) -> int:
        return len(self.directions)

    def peaks(self, values: RealArray, floor: float, *, ridges: bool = False) -> IndexArray:
        """The samples whose value reaches `floor` and is a local maximum, the highest first.

        The top of a long ridge can lie several samples from the nearest of those, further than a climb goes. With
        `ridges`, a sample that has no such neighbour counts too, if it is a maximum along one axis.
        """
        found, padded = [np.zeros(0, int)], np.append(values, -np.inf)
        for chart, nodes, lattice, start in zip(self._charts, self._nodes, self._lattices, self._starts, strict=False):
            high = np.flatnonzero(values[start : start + len(nodes)] >= floor)
            around = lattice[tuple(np.moveaxis(nodes[high, None] + 1 + chart.offsets, -1, 0))]
            highest = np.argmax(padded[around], axis=1) == len(chart.offsets) // 2
            if ridges and lattice.ndim == 2:
                table = padded[around].reshape(-1, 3, 3)
                crest = (table[:, 1].argmax(axis=1) == 1) | (table[:, :, 1].argmax(axis=1) == 1)
                highest |= crest & ~np.isin(around, start + high[highest]).any(axis=1)
            found.append(start + high[highest])
        peaks = np.concatenate(found)
        return peaks[np.argsort(-values[peaks], kind="stable")]

    def refine(self, peaks: IndexArray, measure: Measure, rounds: int) -> tuple[Directions, RealArray]:
        """Climb from each of these samples to the top of its peak, without leaving the region. The highest comes first.

        Each round gains about a factor of two in position at worst, and far more on a smooth peak.
        """
        tops, heights = [], list[RealArray]([np.zeros(0)])
        for chart, nodes, start in zip(self._charts, self._nodes, self._starts, strict=False):
            own = peaks[(peaks >= start) & (peaks < start + len(nodes))] - start
            if len(own):
                top, height = _climb(chart, nodes[own].astype(float), measure, rounds)
                tops.append(top)
                heights.append(height)
        order = np.argsort(-np.concatenate(heights), kind="stable")
        return Directions.joined(tops)[order], np.concatenate(heights)[order]


def _climb(chart: _Chart, points: RealArray, measure: Measure, rounds: int) -> tuple[Directions, RealArray]:
    """A pattern search that also tries the summit of the quadratic through the last round's values.

    Its step shrinks only once that summit is near, so that it can follow a ridge.
    """
    offsets, every = chart.offsets, np.arange(len(points))
    steps, guesses = np.full((len(points), 1), 0.35), points
    for remaining in range(rounds, -1, -1):
        around = guesses[:, None] + steps[:, None] * (offsets if remaining else offsets[:1] * 0)
        trials = np.concatenate([points[:, None], around], axis=1)
        directions, inside = chart.locate(trials.reshape(-1, trials.shape[2]))
        values: RealArray = np.full(len(inside), -np.inf)
        values[inside] = measure(directions[inside])
        values = values.reshape(trials.shape[:2])
        best = np.argmax(values, axis=1)
        points, heights = trials[every, best], values[every, best]
        if remaining:
            shifts, trusted = _summits(values[:, 1:], offsets)
            guesses = np.where(trusted[:, None], guesses + steps * shifts, points)
            steps = steps * np.where(trusted, np.where(np.abs(shifts).max(axis=1) > 1, 1, 0.35), 0.55)[:, None]
    return chart.locate(points)[0], heights


def _summits(values: RealArray, offsets: IndexArray) -> tuple[RealArray, BoolArray]:
    """The way to the summit of the quadratic through each row of values, in steps; and whether its crest is near."""
    dimension = offsets.shape[1]
    complete = np.asarray(np.isfinite(values).all(axis=1))
    squares = np.einsum("pi,pj->pij", offsets, offsets).reshape(len(offsets), -1)
    terms = (
        np.where(complete[:, None], values, 0)
        @ np.linalg.pinv(np.column_stack([offsets, squares / 2, np.ones(len(offsets))])).T
    )
    slope, curvature = terms[:, :dimension], terms[:, dimension:-1].reshape(-1, dimension, dimension)
    bends, axes = np.linalg.eigh(-curvature)
    # Along a ridge the quadratic is flat, and a little added curvature keeps the summit near.
    bends = np.maximum(bends, 0.005 * bends[:, -1:]) + 1e-12
    along = np.einsum("pij,pi->pj", axes, slope) / np.abs(bends)
    trusted = complete & (bends[:, -1] > 1e-9) & (np.abs(along[:, -1]) <= _LONGEST_SHIFT)
    return np.einsum("pij,pj->pi", axes, np.clip(along, -_LONGEST_SHIFT, _LONGEST_SHIFT)), trusted


def _list_chart(directions: Directions) -> _Chart:
    """Every other node is one of the list, so that none has a neighbour."""

    def locate(points: RealArray) -> tuple[Directions, BoolArray]:
        index = np.clip(np.round(points[:, 0] / 2), 0, len(directions) - 1).astype(int)
        return directions[index], points[:, 0] == 2 * index

    return _Chart(locate, (2 * len(directions),))


def _area_chart(region: Region, step: float, flat: bool) -> _Chart:
    make: Callable[[RealArray, RealArray], Directions]
    if region.invisible or (flat and region.in_uv_plane):
        make, spans = Directions.from_uv, [region.u or (-1.0, 1.0), region.v or (-1.0, 1.0)]
    else:
        low, high = region.theta or (0.0, np.pi)
        high = min(high, np.pi / 2) if region.in_uv_plane else high
        if region.off_beam is not None:
            centre = np.arccos(np.clip(region.axis[2], -1, 1))
            low, high = max(low, centre - region.off_beam[1]), min(high, centre + region.off_beam[1])
        make, spans = Directions.from_angles, [(low, max(low, high)), region.phi or (0.0, 2 * np.pi)]
    starts, widths = np.array(spans)[:, 0], np.ptp(spans, axis=1)
    counts = np.maximum(np.ceil(widths / step), _FEWEST_ACROSS)

    def locate(points: RealArray) -> tuple[Directions, BoolArray]:
        # Nodes lie at the centres of cells, so none falls on a pole or repeats an edge.
        directions = make(*(starts + (points + 0.5) * widths / counts).T)
        return directions, region.contains(directions)

    return _Chart(locate, tuple(counts.astype(int)))


def _edge_chart(edges: tuple[Edge, ...], step: float) -> _Chart:
    """All edges on one axis, each sampled evenly along its length from end to end, with two empty nodes after it."""
    tables, starts = [], [0]
    for edge in edges:
        t = edge.start + (edge.stop - edge.start) * _LENGTH_TABLE
        length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(edge.curve(t).vectors, axis=0), axis=1))]
        cells = max(int(np.ceil(length[-1] / step)), _FEWEST_ACROSS) if length[-1] > 1e-7 else 0
        tables.append((length / length[-1] * cells, t) if cells else (np.zeros(1), t[:1]))
        starts.append(starts[-1] + cells + 3)

    def locate(points: RealArray) -> tuple[Directions, BoolArray]:
        place = points[:, 0]
        owner = np.clip(np.searchsorted(starts, place + 1.5, side="right") - 1, 0, len(edges) - 1)
        vectors, phi, inside = np.zeros((len(place), 3)), np.zeros(len(place)), np.zeros(len(place), bool)
        for number in np.unique(owner):
            own = owner == number
            along = place[own] - starts[number]
            directions = edges[number].curve(np.interp(along, *tables[number]))
            vectors[own], phi[own] = directions.vectors, directions.phi
            inside[own] = (along >= 0) & (along <= tables[number][0][-1])
        return Directions(vectors, phi), inside

    return _Chart(locate, (starts[-1],))
