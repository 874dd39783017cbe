"""Greedy removal of ports, and swaps that repair a selection which has lost one too many."""

import numpy as np

from em_sparse._types import IndexArray
from em_sparse.synthesis.exchange import ROUGH
from em_sparse.synthesis.forecast import forecast
from em_sparse.synthesis.selection import Record, Selection

_NO_PORTS = np.zeros(0, int)
_REMOVALS_TRIED = 3
_SWAPS_TRIED = 10
_LEAST_GAIN = 0.999


def prune(selection: Selection, record: Record) -> Selection:
    """Remove the ports that are missed least, many at a time while that works, until the masks break.

    Returns the best selection with one port too few, or the last one that there was.
    """
    batch = len(selection) // 8
    while len(selection) > 1 and selection.ratio <= record.passing:
        order = np.argsort(forecast(selection, _NO_PORTS).removing, kind="stable")
        best = None
        for gone in [order[:batch]] if batch > 1 else order[:_REMOVALS_TRIED, None]:
            cutoff = record.passing if batch > 1 else np.inf if best is None else best.ratio
            best = selection.refitted(np.delete(selection.ports, gone), ROUGH, cutoff) or best
            if best is not None and best.ratio <= record.passing:
                best = record.consider(best)
                break
        if best is None and batch <= 1:
            break
        if best is None or best.ratio > 0.7:
            batch //= 2
        selection = best or selection
        batch = min(batch, len(selection) // 8)
    return selection


def repair(selection: Selection, record: Record, tried: dict[bytes, float]) -> Selection:
    """Swap chosen ports for idle ones while that lowers the ratio, and stop once the masks are met.

    `tried` holds a ratio that each selection tried before is known not to beat.
    """
    while (selection := record.consider(selection)).ratio > record.passing:
        cutoff = selection.ratio * _LEAST_GAIN
        for ports in _promising_swaps(selection, tried, cutoff):
            better = selection.refitted(ports, ROUGH, cutoff)
            tried[ports.tobytes()] = cutoff if better is None else np.inf
            if better is not None:
                selection = better
                break
        else:
            break
    return selection


def _promising_swaps(selection: Selection, tried: dict[bytes, float], cutoff: float) -> list[IndexArray]:
    expected, swaps = forecast(selection), []
    for flat in np.argsort(expected.swapping, axis=None, kind="stable")[:_SWAPS_TRIED]:
        gone, new = divmod(int(flat), len(expected.idle))
        ports = np.sort(np.r_[np.delete(selection.ports, gone), expected.idle[new]])
        if tried.get(ports.tobytes(), 0.0) < cutoff:
            swaps.append(ports)
    return swaps
