"""Distances between elements."""

from dataclasses import dataclass

import numpy as np

from em_sparse._types import BoolArray, IndexArray, RealArray
from em_sparse.antenna.modelled import ModelledArray

_FEW = 300  # elements, up to which all pairs are tried


def close_pairs(positions: RealArray, distance: float) -> tuple[IndexArray, IndexArray, RealArray]:
    """The first and second of each pair that is nearer than `distance`, and how near."""
    if len(positions) <= _FEW:
        squares = np.sum((positions[:, None] - positions) ** 2, axis=2)
        first, second = np.nonzero(squares < distance**2)
        first, second = first[first < second], second[first < second]
    else:
        from scipy.spatial import KDTree

        first, second = KDTree(positions).query_pairs(distance * (1 - 1e-12), output_type="ndarray").T
    return first, second, np.linalg.norm(positions[first] - positions[second], axis=1)


def nearest_distances(positions: RealArray) -> RealArray:
    """From each element to its nearest neighbour; infinite if it is alone."""
    if len(positions) <= _FEW:
        distances = np.linalg.norm(positions[:, None] - positions, axis=2)
        return np.where(np.eye(len(positions), dtype=bool), np.inf, distances).min(axis=1)
    from scipy.spatial import KDTree

    return np.asarray(KDTree(positions).query(positions, 2)[0])[:, 1]


def keep_apart(positions: RealArray, order: IndexArray, distance: float) -> IndexArray:
    """Those of `order` that are no nearer than `distance` to any that was kept before them."""
    own, free, least = positions[order], np.ones(len(order), bool), distance * (1 - 1e-9)
    for number in range(len(order)):
        if free[number]:
            offsets = own[number + 1 :] - own[number]
            free[number + 1 :] &= np.einsum("ex,ex->e", offsets, offsets) >= least**2
        if not number and len(order) > _FEW and free.all() and nearest_distances(own).min() >= least:
            break
    return np.asarray(order[free], int)


def nearest_sites(layout: ModelledArray, candidates: ModelledArray) -> IndexArray:
    """A different candidate for each element, of its own group while that has any left."""
    distances = np.linalg.norm(layout.positions[:, None] - candidates.positions, axis=2)
    distances += (layout.owners[:, None] != candidates.owners) * (1 + distances.max())
    sites = np.zeros(len(layout), int)
    for element in np.argsort(distances.min(axis=1), kind="stable"):
        sites[element] = np.argmin(distances[element])
        distances[:, sites[element]] = np.inf
    return sites


@dataclass(frozen=True, eq=False)
class Spacing:
    """Which candidates may be chosen together. With `shared_places`, ports at one place are one element."""

    positions: RealArray | None = None
    distance: float = 0.0
    shared_places: bool = False

    def clashes(self, first: IndexArray, second: IndexArray) -> BoolArray:
        """(first, second)."""
        if self.positions is None or not self.distance:
            return np.zeros((len(first), len(second)), bool)
        distances = np.linalg.norm(self.positions[first, None] - self.positions[second], axis=2)
        apart = distances > 1e-9 * self.distance if self.shared_places else first[:, None] != second
        return apart & (distances < self.distance * (1 - 1e-7))

    def allows(self, ports: IndexArray) -> bool:
        return len(self.thinned(ports)) == len(ports)

    def thinned(self, order: IndexArray) -> IndexArray:
        """Those of `order` that clash with none kept before them."""
        if self.positions is None or not self.distance:
            return order
        kept = keep_apart(self.positions, order, self.distance * (1 - 1e-7))
        return order[~self.clashes(order, kept).any(axis=1)] if self.shared_places else kept
