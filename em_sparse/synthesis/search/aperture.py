"""The smallest aperture that meets the masks: bisection on the radius around a centre, with a convex fit at each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from em_sparse._types import IndexArray
from em_sparse.synthesis.engines.base import FINE, Precision
from em_sparse.synthesis.search.budget import thinned
from em_sparse.synthesis.search.selection import Record, Selection
from em_sparse.synthesis.search.switching import widest_margin


def aperture(selection: Selection) -> float:
    """The greatest distance between two of its elements."""
    positions = selection.statement.spacing.positions
    assert positions is not None
    own = positions[selection.elements]
    return float(np.round(max(np.linalg.norm(own - point, axis=1).max() for point in own), 12))


def smallest_aperture(full: Selection, record: Record, most: int) -> None:
    """The centres are the middle of the candidates, the one nearest to that, and the points between it and its
    neighbours. A disc with more than `most` elements is thinned to that.
    """
    everywhere = full.statement.spacing.positions
    assert everywhere is not None
    positions = everywhere[full.elements]
    middle = (positions.max(axis=0) + positions.min(axis=0)) / 2
    central = positions[np.argmin(np.linalg.norm(positions - middle, axis=1))]
    nearest = positions[np.argsort(np.linalg.norm(positions - central, axis=1), kind="stable")[:6]]
    for centre in np.unique(np.vstack([middle, (central + nearest) / 2]).round(12), axis=0):
        distances = np.round(np.linalg.norm(positions - centre, axis=1), 10)
        radii = np.unique(distances)
        low, high = 0, int(np.searchsorted(radii, aperture(record.best)))
        while low < high:
            middle_index = (low + high) // 2
            disc = full.elements[distances <= radii[middle_index]]
            found = _within(disc, most, record, replace(FINE, enough=0.998), record.passing)
            if found is None or found.ratio > record.passing:
                low = middle_index + 1
            else:
                high = middle_index
                record.offer(found)


def ever_wider(smallest: Selection, record: Record, most: int) -> Iterator[Selection]:
    """Ever larger discs about its middle, each with its widest margin."""
    positions, disc, share = smallest.statement.spacing.positions, smallest.elements, 0.02
    assert positions is not None
    own = positions[smallest.elements]
    distances = np.linalg.norm(positions - (own.max(axis=0) + own.min(axis=0)) / 2, axis=1).round(10)
    while True:
        if (found := _within(disc, most, record, FINE, np.inf)) is not None:
            yield found
            if found.statement.nearly_equal:
                yield widest_margin(found, most, record, np.union1d(disc, found.elements))
        if len(disc) == len(positions):
            return
        count, share = min(int(len(disc) * (1 + share)) + 1, len(positions)), share * 1.3
        disc = np.flatnonzero(distances <= np.sort(distances)[count - 1])


def _within(disc: IndexArray, most: int, record: Record, precision: Precision, cutoff: float) -> Selection | None:
    found = record.refitted(record.best, disc, precision, cutoff)
    if found is not None and (len(found) > most or not found.statement.spacing.allows(disc)):
        return thinned(found, min(most, len(found)), record, aimed=False, pool=disc)
    return found
