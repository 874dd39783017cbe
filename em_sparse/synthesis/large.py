"""Arrays too large for a cone program.

Thinning goes in legs. Each prunes the weakest elements a few at a time, lets others grow back where the gradient asks
for them, and then settles. A leg that fails is tried again shorter. The other goals are a price that falls until they
settle.
"""

import numpy as np

from em_sparse._types import BoolArray, ComplexArray, IndexArray
from em_sparse.analysis.margins import measure_levels
from em_sparse.problem.goal import Goal
from em_sparse.synthesis.constraints import Kind
from em_sparse.synthesis.exchange import BeamFitter, Fit
from em_sparse.synthesis.first_order import Penalty
from em_sparse.synthesis.operators import transforms
from em_sparse.synthesis.selection import Record, Selection
from em_sparse.units import field_ratio

_MOST_PORTS = {"elements": 250, "sidelobes": 600, "gain": 600}  # that cone programs take
_MOST_PORTS_WITHOUT_TRANSFORM = {"elements": 250, "sidelobes": 1100, "gain": 1100}
_COARSE, _FINE = 4.0, 8.0  # samples to a lobe
_ON_COARSE, _ON_FINE = 0.9, 0.965  # ratios on the samples that leave room for the peaks between them
_LEGS = (0.3, 0.15, 0.07, 0.04, 0.02, 0.01)  # the share of the elements that a leg drops
_STAGES = 16
_REGROWTH = 3.0  # the worth of the most wanted idle site, in median amplitudes
_MOST_REGROWN = 0.15  # of the elements, in one stage
_EFFORT = 120.0


def is_large(fitters: tuple[BeamFitter, ...], goal: Goal, ports: int) -> bool:
    """Whether this many ports need the first-order method, and the problem is one that it takes."""
    run = fitters[0].run
    plain = all(
        each.kind in (Kind.UPPER, Kind.FLOATING, Kind.LOWER) for fitter in fitters for each in fitter.constraints
    )
    simple = all(len(f.patterns) == 1 and not f.drive_limited and f.pattern.direction is not None for f in fitters)
    own = (
        goal.method in ("auto", "focusing")
        and not goal.then_maximize
        and run.custom is None
        and run.units.owners is None
    )
    most = _MOST_PORTS if transforms(fitters[0].pattern.array) else _MOST_PORTS_WITHOUT_TRANSFORM
    return plain and simple and own and run.solver == "dense" and ports > most.get(goal.aim, np.inf)


class LargeSearch:
    def __init__(self, fitters: tuple[BeamFitter, ...], record: Record, pool: IndexArray) -> None:
        self.fitters, self.record, self.run = fitters, record, record.run
        self.pool = np.isin(np.arange(len(fitters[0].pattern.array)), pool)
        self.coarse, self.fine = ([Penalty(fitter, per_lobe) for fitter in fitters] for per_lobe in (_COARSE, _FINE))
        self.matched = [fitter.pattern.on_axis.conj() * self.pool for fitter in fitters]

    def fewest(self, effort: float) -> None:
        budget, on = self.run.effort + _EFFORT * effort, self.pool
        # The noise breaks the symmetry, which would leave nothing to choose the weakest by.
        noisy = [own * (1 + 0.4 * self.run.random.normal(size=len(own))) for own in self.matched]
        weights, passed = self._settled(noisy, on)
        if not (passed and self._offer(weights, on, polish=False)) and not self._offer(weights, on):
            return
        passes, legs = [], [leg for leg in _LEGS for _ in range(max(round(effort), 1))]
        while legs and self.run.effort < budget and (count := int(on.sum() * (1 - legs[0]))) > len(self.run.units.kept):
            self.run.progress(f"Thinning from {on.sum()} elements to {count}")
            trial, chosen = self._pruned(weights, on, count)
            trial, passed = self._settled(trial, chosen)
            if not passed:
                legs.pop(0)
                continue
            weights, on = trial, chosen
            passes.append((weights, on))
            if on.sum() < 0.55 * len(self.record.best) and np.isfinite(self.run.deadline):
                self._offer(weights, on)
        for weights, on in reversed(passes):
            if on.sum() >= len(self.record.best) or self._offer(weights, on):
                break

    def lowest(self, aim: str) -> None:
        """The lowest side lobes, or the highest gain."""
        weights = []
        for coarse, fine, own in zip(self.coarse, self.fine, self.matched, strict=True):
            coarse(own, 1.0)
            level = coarse.level or 1.0
            for penalty, allowed, rounds in ((coarse, _ON_COARSE, 40), (fine, _ON_FINE, 24)):
                for number in range(rounds):
                    thrift = (1e-3 if penalty is coarse else 1e-4) * 0.9**number * (aim == "gain")
                    own = penalty.descend(own, self.pool, 15, 0.9, allowed, level, thrift)
                    # The floating level is asked to lie a little under what it has reached.
                    level = (
                        np.sqrt(
                            level
                            * penalty.level
                            * (1 - 0.5 * 0.9**number * (1 if penalty is coarse else 0.1))
                            / allowed
                        )
                        or 1.0
                    )
                    self.run.progress(f"Fitting {self.pool.sum()} elements")
            weights.append(own)
        self._offer(
            weights, self.pool, level=max(penalty.level for penalty in self.fine) / _ON_FINE or 1.0, polish=False
        )
        if not self.record.met:
            self._offer(weights, self.pool, level=max(penalty.level for penalty in self.fine) / _ON_FINE or 1.0)

    def _pruned(self, weights: list[ComplexArray], on: BoolArray, count: int) -> tuple[list[ComplexArray], BoolArray]:
        before, kept = int(on.sum()), self.run.units.stay(np.arange(len(on)))
        for stage in range(_STAGES):
            sizes = np.linalg.norm([own / np.linalg.norm(own) for own in weights], axis=0)
            pulls = np.linalg.norm([penalty.pull for penalty in self.coarse], axis=0) * (self.pool & ~on)
            worth = sizes + pulls / (pulls.max() or 1.0) * _REGROWTH * np.median(sizes[on]) * (1 - stage / _STAGES)
            worth[~on & (pulls < np.sort(pulls)[-max(int(_MOST_REGROWN * on.sum()), 1)])] = -1
            worth[~self.pool] = -2
            size = round(count + (before - count) * max(1 - (stage + 1) / (0.7 * _STAGES), 0) ** 2)
            on = np.isin(np.arange(len(on)), np.argsort(np.where(kept, -np.inf, -worth), kind="stable")[:size])
            weights = [
                penalty.descend(own, on, 8, 0.9, 0.93 * _ON_COARSE)
                for penalty, own in zip(self.coarse, weights, strict=True)
            ]
        return weights, on

    def _settled(self, weights: list[ComplexArray], on: BoolArray) -> tuple[list[ComplexArray], bool]:
        settled = [
            _settle(penalty, own, on, _ON_COARSE * 1.02) for penalty, own in zip(self.coarse, weights, strict=True)
        ]
        return settled, all(penalty.ratio <= _ON_COARSE * 1.03 for penalty in self.coarse)

    def _offer(self, weights: list[ComplexArray], on: BoolArray, level: float = 1.0, polish: bool = True) -> bool:
        """Settled on the fine samples, and then by more for as long as the check finds higher peaks between them."""
        fits = []
        for fitter, penalty, own in zip(self.fitters, self.fine, weights, strict=True):
            allowed = _ON_FINE
            for _ in range(3 if polish else 1):
                own = _settle(penalty, own, on, allowed, level) if polish else own
                self.run.progress(f"Checking {on.sum()} elements")
                fit = _measured(fitter, own)
                if fit.ratio <= 1 or penalty.ratio > 1:
                    break
                allowed = penalty.ratio / fit.ratio * 0.995
            fits.append(fit)
        selection = Selection(self.fitters, np.flatnonzero(on), tuple(fits))
        self.record.offer(selection)
        return selection.ratio <= 1


def _settle(penalty: Penalty, weights: ComplexArray, on: BoolArray, wanted: float, level: float = 1.0) -> ComplexArray:
    """Until the ratio is down to `wanted`, or has stopped falling towards it."""
    ratios: list[float] = []
    for _ in range(30):
        weights = penalty.descend(weights, on, 12, 0.9, 0.99 * wanted, level)
        ratios.append(penalty.ratio)
        if ratios[-1] <= wanted or (len(ratios) > 4 and min(ratios[-3:]) - wanted > 0.85 * (min(ratios[:-3]) - wanted)):
            break
    return weights


def _measured(fitter: BeamFitter, weights: ComplexArray) -> Fit:
    """A fit with no working set, since no cone program follows."""
    levels = measure_levels(fitter.pattern, weights)
    ratio, level = (
        float(
            field_ratio(
                max((each.worst_db for each in levels.excesses if each.bound.floating == floats), default=-np.inf)
            )
        )
        for floats in (False, True)
    )
    return Fit(weights / levels.level, levels.axis, ratio, level, ())
