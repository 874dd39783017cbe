"""Distances between elements."""

import numpy as np

from em_sparse._types import IndexArray, RealArray
from em_sparse.antenna.modelled import ModelledArray

_PUSHES = 400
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
    if len(order) > _FEW and nearest_distances(positions[order]).min() >= distance * (1 - 1e-9):
        return order
    free, kept = np.ones(len(positions), bool), []
    for port in order:
        if free[port]:
            kept.append(port)
            free &= np.sum((positions - positions[port]) ** 2, axis=1) >= (distance * (1 - 1e-9)) ** 2
    return np.array(kept, int)


def pushed_apart(array: ModelledArray, distance: float, random: np.random.Generator) -> ModelledArray | None:
    """The elements moved a little along their surfaces, until none are nearer than `distance`. None if that fails."""
    positions = array.positions
    for push in range(_PUSHES):
        first, second, gaps = close_pairs(positions, distance * (1 - 1e-7))
        if not len(gaps):
            return array.placed(positions) if push else array
        away = positions[first] - positions[second] + random.normal(size=(len(gaps), 3)) * 1e-6 * distance
        # Overshooting ends it in a few rounds where there is room; where there is none, it must die away.
        lengths = (distance - gaps) * 0.7 + distance * 1e-4 * 0.97**push
        away *= (lengths / np.linalg.norm(away, axis=1))[:, None]
        positions = positions.copy()
        np.add.at(positions, first, away)
        np.add.at(positions, second, -away)
        positions = array.projected(positions)
    return None


def nearest_sites(layout: ModelledArray, candidates: ModelledArray) -> IndexArray:
    """A different candidate for each element, of its own group while that has any left."""
    distances = np.linalg.norm(layout.positions[:, None] - candidates.positions, axis=2)
    distances += (layout.owners[:, None] != candidates.owners) * (1 + distances.max())
    sites = np.zeros(len(layout), int)
    for element in np.argsort(distances.min(axis=1), kind="stable"):
        sites[element] = np.argmin(distances[element])
        distances[:, sites[element]] = np.inf
    return sites
