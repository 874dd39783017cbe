"""The design of a layout whose patterns depend on the layout itself.

Design on the cheap model. Solve that layout in full, and fit the excitations again on its embedded patterns. While the
masks are missed, slide the elements, or add one; once they are met, try to drop one. Cheap models only suggest the
changes. Every layout that is kept has been solved in full and checked.
"""

import time
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from em_sparse._types import IndexArray
from em_sparse.analysis.solution import Solution
from em_sparse.antenna.array import Array
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import pushed_apart
from em_sparse.errors import InputError
from em_sparse.problem.goal import Goal
from em_sparse.problem.problem import Problem
from em_sparse.synthesis.builders import Builder, Layout
from em_sparse.synthesis.run import Iteration, OutOfTime, Run
from em_sparse.synthesis.search import Outcome, search
from em_sparse.synthesis.selection import Spacing
from em_sparse.synthesis.surrogates import best_additions, best_removals, slides, uncoupled
from em_sparse.units import LIGHT_SPEED, field_db

_SOLVES = 60  # after which no more are spent on improving a design that is met
_TRIED = 3  # of the best suggestions of each kind
_WORTH_SLIDING_DB = 0.05  # the least gain for which the elements slide once more
_MOST_SLIDES = 6
_FUTILE = 4  # additions in a row that gain next to nothing
_HOPELESS_DB = 3.0  # a layout that is expected to miss by this much is not tried
_SITES_BETWEEN = 300


@dataclass(frozen=True, eq=False)
class _Trial:
    layout: Layout
    outcome: Outcome
    miss_db: float
    objective: float

    @property
    def met(self) -> bool:
        return self.outcome.verdict.met

    @property
    def rank(self) -> tuple[float, float, float]:
        return (0, self.objective, self.miss_db) if self.met else (1, self.miss_db, self.objective)


def search_built(builder: Builder, problem: Problem, run: Run) -> Outcome:
    """As `search`. The time limit and Ctrl-C count only once one layout has been solved."""
    if run.custom is not None:
        raise InputError("constraints of your own need patterns that do not depend on the layout.", key=("array",))
    with threadpool_limits(1):
        has_s = builder.candidates.scattering(problem.beams[0].frequency or problem.frequency) is not None
        cheap = search(builder.candidates, problem if has_s else uncoupled(problem), replace(run, deadline=_half(run)))
        if cheap.ended == "interrupted":
            raise KeyboardInterrupt
        loop, ended = _Loop(builder, problem, run, cheap.solution), cheap.ended
        try:
            loop.explore(Layout.of(cheap.solution, builder.candidates))
        except OutOfTime:
            ended = "time limit"
        except KeyboardInterrupt:
            if loop.best is None:
                raise
            ended = "interrupted"
    assert loop.best is not None
    outcome = loop.best.outcome
    solution = replace(outcome.solution, problem=problem, candidates=builder.candidates)
    text = f"The best of {loop.solves} layouts that were solved in full. Nothing proves that there is no better one."
    return Outcome(
        solution, outcome.verdict, ended, {"status": "best found" if outcome.verdict.met else "not found", "text": text}
    )


def _half(run: Run) -> float:
    """A deadline that leaves half of the time."""
    return (time.monotonic() + run.deadline) / 2


class _Loop:
    def __init__(self, builder: Builder, problem: Problem, run: Run, cheap: Solution) -> None:
        self.builder, self.goal, self.run = builder, problem.goal, run
        self.spacing = problem.limits.min_spacing * cheap.patterns[0].metres_per_unit
        self.best: _Trial | None = None
        self.solves = 0
        # On a solved layout every element is driven and none moves. With no floating mask, the goal "sidelobes" is the
        # widest margin.
        chooses = self.goal.aim in ("elements", "aperture")
        amplitudes = None if self.goal.amplitudes is None else tuple(np.abs(cheap.waves[0]).tolist())
        kept = (
            {"minimize": "sidelobes"} if chooses else {"minimize": self.goal.minimize, "maximize": self.goal.maximize}
        )
        still = Goal(**kept, then_maximize=self.goal.then_maximize, amplitudes=amplitudes)
        self.problem = problem.model_copy(update={"goal": still})

    def explore(self, layout: Layout) -> None:
        trial = self._slid(self._solved(layout))
        if self.goal.aim not in ("elements", "aperture"):
            return
        trial = self._grown(trial)
        while self.goal.aim == "elements" and trial.met and len(trial.layout) > 1 and self.solves < _SOLVES:
            trial = self._shrunk(trial)

    def _solved(self, layout: Layout) -> _Trial:
        if self.best is not None and time.monotonic() > self.run.deadline:
            raise OutOfTime
        self.solves += 1
        best = "" if self.best is None else f"; the best so far has {_state(self.best)}"
        self.run.progress(f"Solving layout {self.solves} in full, of {len(layout)} elements{best}")
        outcome = search(self.builder.solve(layout), self.problem, Run(self.run.solver, self.run.seed))
        if outcome.ended == "interrupted":
            raise KeyboardInterrupt
        if len(driven := outcome.solution.driven) < len(layout):  # an element that is not driven would not be listed
            return self._solved(layout.only(driven))
        verdict, limit_db = outcome.verdict, self.problem.limits.active_reflection_db
        misses = [-mask.margin_db for mask in verdict.masks if mask.side != "floating"]
        if limit_db is not None:
            misses += [db - limit_db for beam in verdict.beams for db in (beam.active_reflection_db or {}).values()]
        objective = verdict.sidelobe_db if self.goal.aim == "sidelobes" else len(layout)
        trial = _Trial(layout, outcome, max(misses, default=0.0), objective or 0.0)
        if self.best is None or trial.rank < self.best.rank:
            self.best = trial
            self.run.history.append(Iteration("solved in full", len(layout), verdict.margin_db, verdict.sidelobe_db))
        return trial

    def _slid(self, trial: _Trial) -> _Trial:
        """Moved for as long as that gains, and is needed."""
        lowering = self.goal.aim == "sidelobes"
        for _ in range(_MOST_SLIDES if self.goal.moves else 0):
            if (trial.met and not lowering) or not trial.outcome.verdict.masks:
                break
            solution, level_db = trial.outcome.solution, trial.outcome.verdict.sidelobe_db or 0.0
            layouts = slides(solution, self._placed(trial.layout), level_db, self.spacing, self.run)
            moved = (self._solved(replace(trial.layout, placed=placed)) for placed in layouts)
            before, trial = trial, next((each for each in moved if each.rank < trial.rank), trial)
            if before.met == trial.met and before.rank[1] - trial.rank[1] < _WORTH_SLIDING_DB:
                break
        return trial

    def _grown(self, trial: _Trial) -> _Trial:
        futile = 0
        while not trial.met and futile < _FUTILE and (larger := self._with_one_more(trial)) is not None:
            futile = futile + 1 if trial.miss_db - larger.miss_db < _WORTH_SLIDING_DB else 0
            trial = self._slid(larger)
        return trial

    def _shrunk(self, trial: _Trial) -> _Trial:
        """The best that was found with one element fewer, which may not be met."""
        nearest = None
        for element, ratio in best_removals(trial.outcome.solution, self.run)[:_TRIED]:
            if nearest is None or (not nearest.met and field_db(ratio) < _HOPELESS_DB and self.solves < _SOLVES):
                smaller = self._slid(self._solved(trial.layout.only(np.delete(np.arange(len(trial.layout)), element))))
                nearest = smaller if nearest is None or smaller.rank < nearest.rank else nearest
        assert nearest is not None
        return nearest

    def _with_one_more(self, trial: _Trial) -> _Trial | None:
        if len(trial.layout) >= len(self.builder.candidates):
            return None
        cheap, sites = self._free_sites(trial.layout)
        if not len(sites):
            return None
        trials: list[_Trial] = []
        tried: list[int] = []
        apart = Spacing(cheap.positions, 0.15 * _shortest(cheap) if self.goal.moves else 0)
        for site in best_additions(trial.outcome.solution, cheap, sites, self.run):
            if len(trials) == (_TRIED if self.solves < _SOLVES else 1) or (trials and trials[-1].met):
                break
            if apart.allows(np.array([*tried, site])) and (layout := self._with(trial.layout, cheap, site)) is not None:
                trials.append(self._solved(layout))
                tried.append(site)
        return min(trials, key=lambda each: each.rank, default=None)

    def _free_sites(self, layout: Layout) -> tuple[Array, IndexArray]:
        """A cheap model, and those of its ports that could be added."""
        cheap = self.builder.candidates
        if not self.goal.moves:
            free = np.delete(np.arange(len(cheap)), layout.sites)
            spacing = Spacing(cheap.positions, self.spacing, shared_places=not isinstance(cheap, ModelledArray))
            return cheap, free[~spacing.clashes(free, layout.sites).any(axis=1)]
        assert isinstance(cheap, ModelledArray)
        sites, wavelength = cheap.chosen(self.run.random.integers(len(cheap), size=_SITES_BETWEEN)), _shortest(cheap)
        sites = sites.placed(sites.positions + self.run.random.normal(size=(len(sites), 3)) * 0.3 * wavelength)
        gaps = np.linalg.norm(sites.positions[:, None] - self._placed(layout).positions, axis=2).min(axis=1)
        return sites, np.flatnonzero(gaps > max(0.7 * self.spacing, 0.1 * wavelength))  # neighbours can give way

    def _with(self, layout: Layout, cheap: Array, site: int) -> Layout | None:
        if not self.goal.moves:
            return Layout(np.sort(np.append(layout.sites, site)))
        assert isinstance(cheap, ModelledArray)
        old = self._placed(layout)
        positions, owners = np.vstack([old.positions, cheap.positions[site]]), np.append(old.owners, cheap.owners[site])
        larger = replace(old, names=(*old.names, ""), positions=positions, owners=owners)
        spaced = pushed_apart(larger, self.spacing, self.run.random)
        return None if spaced is None else Layout.at(spaced, self.builder.candidates)

    def _placed(self, layout: Layout) -> ModelledArray:
        assert isinstance(self.builder.candidates, ModelledArray)
        return self.builder.candidates.chosen(layout.sites) if layout.placed is None else layout.placed


def _shortest(array: Array) -> float:
    """The shortest wavelength."""
    return LIGHT_SPEED / max(array.frequencies_hz)


def _state(trial: _Trial) -> str:
    return f"{len(trial.layout)} elements, {abs(trial.miss_db):.2f} dB {'to spare' if trial.met else 'short'}"
