"""From ideal weights to those of real hardware: on its steps, and with room for its errors.

A design that sits on its masks has no room for either. So where the goal is fewness, ever larger layouts are tried,
each with its widest margin, until one will do; any other goal is given up a little at a time.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from em_sparse.analysis.margins import measure_levels
from em_sparse.analysis.yields import measure_yield, relative_error, wilson_interval
from em_sparse.problem.problem import Problem
from em_sparse.synthesis.beams import Setup
from em_sparse.synthesis.constraints import Kind
from em_sparse.synthesis.exchange import FINE, STEADY, BeamFitter, Fit
from em_sparse.synthesis.excitations import at_optimum, norm_matrix
from em_sparse.synthesis.fewest_moving import MovingSearch
from em_sparse.synthesis.pruning import grow, repair
from em_sparse.synthesis.selection import Record, Selection
from em_sparse.synthesis.stepping import STARTS, stepped
from em_sparse.synthesis.thinning import NEARLY_EQUAL_DB, equal_selections
from em_sparse.units import field_ratio

_SACRIFICES_DB = (0.05, 0.15, 0.3, 0.6, 1.0, 2.0, 4.0, 8.0)
_CUSHIONS = (1.2, 1.6, 1.9, 2.2, 2.5, 2.9, 3.4, 4.0, 5.0)  # standard deviations of the field's error
_MOST_LAYOUTS = 24


def needs_realising(problem: Problem) -> bool:
    return problem.limits.stepped or bool(problem.errors and problem.errors.wanted_yield)


class Realiser:
    """`best` is the nearest to the spec so far, and always lies on the steps."""

    def __init__(self, setup: Setup, record: Record) -> None:
        self.setup, self.record, self.run = setup, record, record.run
        self.problem, self.errors = setup.problem, setup.problem.errors
        self.wanted = self.errors.wanted_yield if self.errors else None
        self.best: Selection | None = None
        self._rank: tuple[float, ...] = (np.inf,)

    def _workable(self, selection: Selection) -> Selection:
        pairs = zip(selection.fitters, selection.fits, strict=True)
        return (
            selection
            if selection.workable
            else replace(selection, fits=tuple(f.start(fit.weights) for f, fit in pairs))
        )

    def realise(self) -> None:
        self.record.history = [self._workable(self.record.first), self._workable(self.record.best)]
        if self.problem.goal.aim not in ("elements", "aperture"):
            return self._sacrifice(self.record.best)
        for _, selection in zip(range(_MOST_LAYOUTS), self._layouts(), strict=False):
            self.run.progress(f"Trying {len(selection)} elements on the real hardware")
            hopeful = selection.ratio <= 1 or self._equal or self.best is None
            if hopeful and self._accepted(self._on_steps(self._cushioned_most(selection))):
                return

    def at_least_rounded(self) -> Selection:
        """For a search that was stopped early."""
        return self.best or self._on_steps(self._workable(self.record.best), starts=1)

    @property
    def _equal(self) -> bool:
        widest_db = self.problem.limits.dynamic_range_db
        return widest_db is not None and widest_db <= NEARLY_EQUAL_DB

    def _layouts(self) -> Iterator[Selection]:
        selection, goal, spacing = self.record.best, self.problem.goal, self.record.spacing
        if self._equal and not self.problem.moves:
            yield from equal_selections(self.record.first, self.record, goal.effort)
        elif self.problem.moves:
            yield from MovingSearch(self.setup.fitters, self.record, spacing.distance).ever_larger(selection)
        else:
            widest = Record(self.run, spacing=spacing, passing=0.0, logs=False)  # nothing passes, so the margin is all
            for number in range(_MOST_LAYOUTS):
                yield selection.refitted(selection.ports, FINE) or selection
                larger = grow(selection, widest, 1 + number * len(selection) // 40)
                if len(larger) == len(selection):
                    return
                selection = repair(larger, widest, {})

    def _cushioned(self, selection: Selection, deviations: float) -> Selection:
        """Its widest margin, with every bound drawn in by so many standard deviations of the field's error."""
        assert self.errors is not None
        fitters = tuple(
            each.cushioned(deviations * relative_error(self.errors, each.pattern)) for each in selection.fitters
        )
        start = Selection(
            fitters,
            selection.ports,
            tuple(f.start(fit.weights) for f, fit in zip(fitters, selection.fits, strict=True)),
        )
        return start if self._equal else start.refitted(selection.ports, FINE) or start

    def _cushioned_most(self, selection: Selection) -> Selection:
        """The yield is about highest where the cushion takes up all the margin."""
        if not self.wanted:
            return selection
        low, high = 0.0, _CUSHIONS[-1]
        for _ in range(5):
            middle = (low + high) / 2
            low, high = (middle, high) if self._cushioned(selection, middle).ratio <= 1 else (low, middle)
        return self._cushioned(selection, low)

    def _on_steps(self, selection: Selection, sacrifice_db: float | None = None, starts: int = STARTS) -> Selection:
        if not self.problem.limits.stepped:
            return selection
        ports, aim, fits = self.run.units.feeds(selection.ports), self.problem.goal.aim, list(selection.fits)

        def on_steps(fitter: BeamFitter, fit: Fit) -> Fit:
            goal, allowance = None, field_ratio(sacrifice_db or 0.0)
            if aim in ("gain", "directivity") and sacrifice_db is not None:
                goal = norm_matrix(aim, fitter, ports)
                goal /= np.linalg.norm(goal @ fit.weights) * allowance
            return stepped(fitter, ports, fit, selection.level * allowance, goal, starts)

        for beam in np.argsort([-fit.ratio for fit in fits], kind="stable"):
            fits[beam] = on_steps(selection.fitters[beam], fits[beam])
            starts = starts if fits[beam].ratio <= 1 else 1  # the rest need only be rounded
        return replace(selection, fits=tuple(fits))

    def _sacrifice(self, ideal: Selection) -> None:
        aim, fixed = self.problem.goal.aim, self.problem.goal.amplitudes is not None
        bound = any(each.kind is not Kind.FLOATING for fitter in ideal.fitters for each in fitter.constraints)
        for deviations in _CUSHIONS if self.wanted and not fixed else (0.0,):
            selection = at_optimum(self._cushioned(ideal, deviations), aim, STEADY) if deviations else ideal
            for sacrifice_db in _SACRIFICES_DB if self.problem.limits.stepped and bound else (0.0,):
                self.run.progress("Fitting the design to the real hardware")
                found = self._on_steps(selection, sacrifice_db, STARTS // 3)
                if found.ratio <= 1:
                    break
            if self._accepted(found) or selection.ratio > 1.001:
                return

    def _accepted(self, selection: Selection) -> bool:
        solution = self.setup.solution(selection)
        levels = tuple(map(measure_levels, solution.patterns, solution.waves))
        miss_db = max(
            (each.worst_db for own in levels for each in own.excesses if not each.bound.floating), default=-1.0
        )
        limited = any(
            fitter.drive_ratio(fit.weights) > 1.0002
            for fitter, fit in zip(selection.fitters, selection.fits, strict=True)
        )
        lack = 0.0
        if self.errors and self.wanted and miss_db <= 0:
            # Other samples than the check's, and enough to spare that those will agree.
            errors = self.errors.model_copy(
                update={"seed": self.errors.seed + 1 + int(self.run.random.integers(2**30))}
            )
            lack = max(
                self.wanted
                - wilson_interval(measure_yield(solution, levels, errors).share or 0.0, errors.trials, 3.5)[0],
                0,
            )
        if (rank := (max(miss_db - 0.002, 0) + limited, lack)) < self._rank:
            self.best, self._rank = selection, rank
            self.run.history.append(selection.iteration("on real hardware"))
        return not any(rank)
