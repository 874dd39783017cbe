"""Greedy removal of ports, and swaps that repair a selection which has lost one too many."""

import numpy as np

from em_sparse._types import IndexArray, RealArray
from em_sparse.synthesis.exchange import FINE, ROUGH
from em_sparse.synthesis.forecast import forecast
from em_sparse.synthesis.selection import Record, Selection, Spacing

_NO_PORTS = np.zeros(0, int)
_REMOVALS_TRIED = 3
_SWAPS_TRIED = 10
_LEAST_GAIN = 0.999


def prune(selection: Selection, record: Record) -> Selection:
    """Remove the ports that are missed least, many at a time while that works, until the masks break.

    Returns the best selection with one port too few, or the last one that there was.
    """
    batch = len(selection) // 8
    while len(selection) > max(len(selection.run.units.kept), 1) and selection.ratio <= record.passing:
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
        for ports in _promising_swaps(selection, record.spacing, tried, cutoff):
            better = selection.refitted(ports, ROUGH, cutoff)
            tried[ports.tobytes()] = cutoff if better is None else np.inf
            if better is not None:
                selection = better
                break
        else:
            break
    return selection


def _promising_swaps(
    selection: Selection, spacing: Spacing, tried: dict[bytes, float], cutoff: float
) -> list[IndexArray]:
    expected, swaps = forecast(selection), []
    clashes = spacing.clashes(selection.ports, expected.idle)
    ratios = np.where(clashes.sum(axis=0) > clashes, np.inf, expected.swapping)
    for flat in np.argsort(ratios, axis=None, kind="stable")[: min(_SWAPS_TRIED, int(np.isfinite(ratios).sum()))]:
        gone, new = divmod(int(flat), len(expected.idle))
        ports = np.sort(np.r_[np.delete(selection.ports, gone), expected.idle[new]])
        if tried.get(ports.tobytes(), 0.0) < cutoff:
            swaps.append(ports)
    return swaps


def grow(selection: Selection, record: Record, most: int) -> Selection:
    """Add up to `most` ports, each where it helps most, until the masks are met. The record sees the result."""
    for _ in range(most):
        if (selection := record.consider(selection)).ratio <= record.passing:
            return selection
        selection = (
            selection
            if all(fit.step for fit in selection.fits)
            else selection.refitted(selection.ports, ROUGH) or selection
        )
        expected = forecast(selection)
        free = ~record.spacing.clashes(selection.ports, expected.idle).any(axis=0)
        larger = None
        for new in expected.idle[free][np.argsort(expected.adding[free], kind="stable")[:2]]:
            cutoff = np.inf if larger is None else larger.ratio
            larger = selection.refitted(np.r_[selection.ports, new], ROUGH, cutoff) or larger
        if larger is None:
            return selection
        selection = larger
    return record.consider(selection)


def survivors(start: Selection, amplitudes: RealArray, threshold: float, record: Record) -> None:
    """Offer the ports above the threshold, less the weaker of two that clash, and more if that breaks a mask."""
    ports = record.spacing.thinned(np.argsort(-amplitudes, kind="stable")[: int(np.sum(amplitudes > threshold))])
    if (selection := start.refitted(ports, FINE)) is not None:
        if len(ports) < np.sum(amplitudes > threshold):
            selection = repair(selection, record, {})
        record.offer(selection := grow(selection, record, len(ports)))
        record.run.history.append(selection.iteration("final fit"))


def shed(selection: Selection) -> Selection:
    """Leave idle the ports whose own limits hold the ratio up, which no limit then binds, for as long as that helps."""
    best, failures = selection, 0
    while selection.fitters[0].drive_limited and best.ratio > 0.99 and len(selection) > 1 and failures < 5:
        steps = [fit.step for fit in selection.fits if fit.step is not None]
        if any(len(step.drive_pressures) % len(selection) for step in steps) or selection.run.units.owners is not None:
            break
        loads = sum(step.drive_pressures.reshape(-1, len(selection)).sum(axis=0) for step in steps)
        smaller = (
            selection.refitted(np.delete(selection.ports, np.argmax(loads)), ROUGH) if np.max(loads) > 1e-4 else None
        )
        if smaller is None or len(smaller) == len(selection):
            break
        selection, failures = smaller, 0 if smaller.ratio < best.ratio else failures + 1
        best = min(best, selection, key=lambda each: each.ratio)
    return best
