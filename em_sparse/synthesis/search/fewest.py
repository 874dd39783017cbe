"""The fewest elements, where exact fits are cheap: prune until the masks break, and swap until they hold."""

from typing import Any

import numpy as np

from em_sparse.synthesis.engines.base import ROUGH
from em_sparse.synthesis.search.pruning import grow, prune, repair
from em_sparse.synthesis.search.reweighting import reweighted_start
from em_sparse.synthesis.search.selection import Attempts, Record, Selection
from em_sparse.synthesis.search.tabu import distant_selection
from em_sparse.synthesis.search.thinning import Thinner

EFFORT = 30.0
_TABU_TRIES = 8  # for each selection that is then repaired
_FRESH_EVERY = 4
_ROUNDS = 12
_PATIENCE = 2.0  # effort without a gain, as a multiple of that of the first two attempts
_PATIENCE_WHEN_CLOSE = 9.0
_CLOSE, _VERY_CLOSE = 1.06, 1.02  # ratios of the nearest miss


def fewest_by_swaps(full: Selection, record: Record, effort: float, budget: float, fresh: bool = True) -> None:
    """Offer the record ever smaller selections, given a large one.

    Reweighted L1 and greedy removal each win on some arrays, so both are run. Further attempts set out from the nearest
    miss, or afresh if `fresh`, until the effort or the patience runs out.
    """
    run, wiring = record.run, full.statement.wiring
    if not all(fit.mask_duals for fit in full.fits):
        full = record.refitted(full, full.elements, ROUGH) or full

    def attempt(own: Record, number: int, nearest: Selection | None) -> Any:
        own.say(f"Trying {len(own.best) - 1} elements" if own.met else "Trying other elements")
        start: Selection | None = full
        single = len(wiring) == len(wiring.elements)
        if not fresh and number:  # a leg of thinning lands in a new place each time
            (thinner := Thinner(own.best, own)).resize(max(len(own.best) - 1, own.fewest_possible), _ROUNDS)
            start = own.refitted(thinner.selection(), thinner.elements, ROUGH)
            start = distant_selection(start, own, _TABU_TRIES) if start and single and start.ratio > 1 else start
        elif number > 1 and nearest is not None and single and number % _FRESH_EVERY != 1:
            start = distant_selection(nearest, own, _TABU_TRIES)
        elif number or not full.statement.spacing.allows(full.elements):
            start = reweighted_start(full, own, own.run.random.uniform(0.1, 0.8) if number > 1 else 0.1)
        return own.packed(descend(start, own))

    attempts, began = Attempts(record, attempt), run.effort
    misses, last_gain = list(map(record.unpacked, attempts())), run.effort
    first_effort, failures = run.effort - began, 0
    while not record.met or len(record.best) > record.fewest_possible:
        count = len(record.best) if record.met else np.inf
        nearest = min((miss for miss in misses if miss and len(miss) < count), key=lambda m: m.ratio, default=None)
        patience = _PATIENCE_WHEN_CLOSE if nearest is not None and nearest.ratio < _CLOSE else _PATIENCE
        stretch = 2 if nearest is not None and nearest.ratio < _VERY_CLOSE and not fresh else 1
        impatient = (
            failures >= _FRESH_EVERY * min(effort, 1) and run.effort - last_gain > effort * patience * first_effort
        )
        if impatient or run.effort > began + budget * effort * stretch:
            break
        misses, failures = [*map(record.unpacked, attempts(nearest)), nearest], failures + 2
        if record.met and len(record.best) < count:
            failures, last_gain = 0, run.effort


def descend(selection: Selection | None, record: Record) -> Selection | None:
    """Prune and repair in turn, for as long as that succeeds. Returns the selection that could not be repaired."""
    tried: dict[bytes, float] = {}
    while selection is not None:
        selection = repair(selection, record, tried)
        room = len(record.best) - 1 - len(selection) if record.met else 8
        if selection.ratio > record.passing and room > 0:
            selection = grow(selection, record, min(room, 8))
        if selection.ratio > record.passing:
            break
        smaller = prune(selection, record)
        selection = None if smaller is selection else smaller
    return selection
