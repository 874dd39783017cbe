"""The search for the fewest ports that meet the masks."""

import numpy as np

from em_sparse.synthesis.leaps import Leaper
from em_sparse.synthesis.pruning import grow, prune, repair
from em_sparse.synthesis.reweighting import reweighted_start
from em_sparse.synthesis.selection import Record, Selection

_EFFORT = 30.0
_LEAPS = 8  # for each landing that is then repaired
_FRESH_EVERY = 4
_PATIENCE = 2.0  # effort without a gain, as a multiple of that of the first two attempts
_PATIENCE_WHEN_CLOSE = 9.0
_CLOSE = 1.06


def fewest_ports(full: Selection, record: Record, effort: float = 1.0) -> None:
    """Offer the record ever smaller selections, given a large one.

    Reweighted L1 and greedy removal each win on some arrays, so both are run. Further attempts leap from the nearest
    miss, or start afresh, until the effort or the patience runs out.
    """
    run, tried = full.run, dict[bytes, float]()
    began = run.effort
    misses = [descend(reweighted_start(full, record, 0.1), record, tried)]
    misses += [descend(full, record, tried)] if record.spacing.allows(full.ports) else []
    failures, leaper, last_gain, first_effort = 0, None, run.effort, run.effort - began
    while run.effort < began + _EFFORT * effort and len(record.best) > max(len(run.units.kept), 1):
        count, failures = len(record.best) if record.met else np.inf, failures + 1
        nearest = min((miss for miss in misses if miss and len(miss) < count), key=lambda m: m.ratio, default=None)
        patience = _PATIENCE_WHEN_CLOSE if nearest is not None and nearest.ratio < _CLOSE else _PATIENCE
        if failures > _FRESH_EVERY and run.effort - last_gain > effort * patience * first_effort:
            break
        if nearest is None or run.units.owners is not None or failures % _FRESH_EVERY == 0:
            start = reweighted_start(full, record, run.random.uniform(0.1, 0.8))
        else:
            if leaper is None or not np.isin(nearest.ports, leaper.pool).all():
                leaper = Leaper(nearest, record.spacing)
            landings = (leaper.leap(nearest) for _ in range(_LEAPS))
            start = min(filter(None, landings), key=lambda each: each.ratio, default=None)
        misses = [nearest, descend(start, record, tried)]
        if record.met and len(record.best) < count:
            failures, last_gain = 0, run.effort


def descend(selection: Selection | None, record: Record, tried: dict[bytes, float]) -> Selection | None:
    """Prune and repair in turn, for as long as that succeeds. Returns the selection that could not be repaired."""
    while selection is not None:
        selection = repair(selection, record, tried)
        if (
            selection.ratio > record.passing
            and (room := len(record.best) - 1 - len(selection) if record.met else 8) > 0
        ):
            selection = grow(selection, record, min(room, 8))
        if selection.ratio > record.passing:
            break
        smaller = prune(selection, record)
        selection = None if smaller is selection else smaller
    return selection
