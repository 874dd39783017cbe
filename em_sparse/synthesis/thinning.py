"""Thinning with equal amplitudes: the density of the elements takes the place of a taper."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from em_sparse._types import BoolArray, RealArray
from em_sparse.synthesis.scoring import Score
from em_sparse.synthesis.selection import Record, Selection

NEARLY_EQUAL_DB = 2.0  # a dynamic range up to which a taper is of next to no use
_STARTS = 12
_SWAPS = 60
_SQUARINGS = 4
_MOST_TOGGLES = 200
_EFFORT = 10.0


def equal_selections(tapered: Selection, record: Record, effort: float) -> Iterator[Selection]:
    """Selections whose weights all have one size and steer the beam: those that seem to pass, smallest first, then the
    nearest misses, which free phases may yet save."""
    run, search = tapered.run, _Toggles(tapered, record)
    budget, found = run.effort + _EFFORT * effort, {}
    density = tapered.amplitudes
    for _ in range(max(int(_STARTS * effort), 1)):
        chosen = np.zeros(len(density), bool)
        chosen[record.spacing.thinned(np.flatnonzero((run.random.random(len(density)) < density) | search.kept))] = True
        while chosen.any():
            chosen, ratio = search.swapped(chosen)
            found[chosen.tobytes()] = ratio
            if ratio > 1 or chosen.sum() <= max(search.kept.sum(), 1):
                break
            chosen = search.toggled(chosen, chosen & ~search.kept)
        if run.effort > budget:
            break
    passing = sorted((key for key in found if found[key] <= 1), key=lambda key: (sum(key), found[key]))
    fewest = sum(passing[0]) if passing else np.inf
    misses = sorted((key for key in found if found[key] > 1 and sum(key) < fewest), key=found.__getitem__)
    for key in [*misses[:3], *passing]:
        chosen = np.frombuffer(key, bool)
        fits = (
            fitter.start(own * run.units.spread(chosen * 1.0))
            for fitter, own in zip(tapered.fitters, search.phases, strict=True)
        )
        yield Selection(tapered.fitters, np.flatnonzero(chosen), tuple(fits))


class _Toggles:
    def __init__(self, tapered: Selection, record: Record) -> None:
        self.run, self.spacing, count = tapered.run, record.spacing, len(tapered.amplitudes)
        self.kept = self.run.units.stay(np.arange(count))
        self.scores, self.phases = list[Score](), list[Any]()
        for fitter, fit in zip(tapered.fitters, tapered.fits, strict=True):
            steering = fitter.anchor(fit.axis).conj()
            self.phases.append(
                np.exp(1j * np.angle(steering if fitter.convex else np.where(fit.weights, fit.weights, steering)))
            )
            self.scores.append(Score(fitter, np.arange(len(fit.weights)), fit))
            self.scores[-1].scale[-2] = 0  # the bound on the norm depends on the selection, and equal weights keep it

    def _costs(self, choices: BoolArray, squarings: int) -> RealArray:
        """For (element, column) choices."""
        on = self.run.units.spread(choices * 1.0)
        self.run.spend(
            2 * len(self.scores), on.shape[1] * (self.scores[0].rows.size / 4 + 20 * len(self.scores[0].over))
        )
        return np.max(
            [score.costs(own[:, None] * on, squarings) for score, own in zip(self.scores, self.phases, strict=True)],
            axis=0,
        )

    def toggled(self, chosen: BoolArray, allowed: BoolArray) -> BoolArray:
        """With the best of the allowed elements switched on or off."""
        self.run.check_time()
        options = self.run.random.permutation(np.flatnonzero(allowed))[:_MOST_TOGGLES]
        if not len(options):
            return chosen
        trials = chosen[:, None] ^ (np.arange(len(chosen))[:, None] == options)
        return trials[:, np.argmin(self._costs(trials, _SQUARINGS))]

    def swapped(self, chosen: BoolArray) -> tuple[BoolArray, float]:
        """A tabu search that stops once the masks seem met."""
        best, least, frozen_until = chosen, np.inf, np.zeros(len(chosen))
        everything, size = np.arange(len(chosen)), chosen.sum()
        for step in range(_SWAPS):
            if (ratio := float(self._costs(chosen[:, None], 9)[0])) < least:
                best, least = chosen, ratio
            if least <= 1:
                break
            free = frozen_until <= step
            fewer = self.toggled(chosen, chosen & free & ~self.kept) if chosen.sum() > 1 else chosen
            clear = ~self.spacing.clashes(everything, np.flatnonzero(fewer)).any(axis=1)
            following = self.toggled(fewer, ~chosen & free & clear)
            frozen_until[following != chosen] = step + self.run.random.integers(2, 3 + min(size, 12) // 2)
            chosen = following if following.sum() == size else chosen
        return best, least
