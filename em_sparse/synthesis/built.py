"""The design of a layout whose patterns depend on the layout itself.

Fill a small shape with elements, or else design on the cheap model. Solve that layout in full, and fit the excitations
again on its embedded patterns. While the masks are missed, slide the elements, or add one; once they are met, try to
drop some. Cheap models only suggest the changes. Every layout that is kept has been solved in full and checked.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from em_sparse._types import IndexArray
from em_sparse.analysis.history import Iteration
from em_sparse.antenna.array import Array
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import keep_apart, pushed_apart
from em_sparse.builders import Builder, Layout
from em_sparse.errors import InputError, SolverError
from em_sparse.problem.faults import sound_patterns
from em_sparse.problem.goal import Parameters
from em_sparse.problem.problem import Problem
from em_sparse.simulation.contract import Touching
from em_sparse.synthesis.run import OutOfTime, Run
from em_sparse.synthesis.search import Outcome, search
from em_sparse.synthesis.selection import Spacing
from em_sparse.synthesis.surrogates import best_additions, best_removals, slides, uncoupled
from em_sparse.units import LIGHT_SPEED, field_db

_SOLVES = 50  # after which no more are spent on improving a design that is met
_FILLING_PITCHES = (0.25, 0.35, 0.5, 0.6, 0.75)  # wavelengths
_MOST_FILLED = 48
_TRIED = 3  # of the best suggestions of each kind
_WORTH_SLIDING_DB = 0.05  # the least gain for which the elements slide once more
_MOST_SLIDES = 6
_PATIENCE = 3  # tries in a row that drop no element
_FUTILE = 4  # additions in a row that gain next to nothing
_HOPELESS_DB = 3.0  # a layout that is expected to miss by this much is not tried
_SITES_BETWEEN = 300


@dataclass(frozen=True, eq=False)
class _Trial:
    layout: Layout
    outcome: Outcome
    miss_db: float
    objective: float

    def __len__(self) -> int:
        return len(self.layout)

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
        loop = _Loop(builder, problem, run)
        try:
            loop.explore()
        except OutOfTime:
            loop.ended = "time limit"
        except KeyboardInterrupt:
            if loop.best is None:
                raise
            loop.ended = "interrupted"
    assert loop.best is not None
    outcome = loop.best.outcome
    solution = replace(outcome.solution, problem=problem, candidates=builder.candidates)
    text = f"The best of {loop.solves} layouts that were solved in full. Nothing proves that there is no better one."
    return Outcome(
        solution,
        outcome.verdict,
        loop.ended,
        {"status": "best found" if outcome.verdict.met else "not found", "text": text},
    )


def _cheap_problem(builder: Builder, problem: Problem) -> Problem:
    """Coupling changes which sites are best, so the first choice of a few is not worth the cost of moving them."""
    if not isinstance(builder.candidates, ModelledArray):
        return problem
    return uncoupled(_with_goal(problem, move=False) if problem.goal.aim == "elements" else problem)


def _with_goal(problem: Problem, **changes: Any) -> Problem:
    return problem.model_copy(update={"goal": problem.goal.model_copy(update=changes)})


def _uninterrupted(outcome: Outcome) -> Outcome:
    """An inner search ends with its best design at Ctrl-C, which is meant for the whole loop."""
    if outcome.ended == "interrupted":
        raise KeyboardInterrupt
    return outcome


class _Loop:
    def __init__(self, builder: Builder, problem: Problem, run: Run) -> None:
        self.builder, self.goal, self.run = builder, problem.goal, run
        self.cheap = _cheap_problem(builder, problem)
        self.spacing = problem.limits.min_spacing * sound_patterns(builder.candidates, self.cheap)[0].metres_per_unit
        self.best: _Trial | None = None
        self.solves, self.ended = 0, "finished"
        # On a solved layout every element is driven and none moves. With no floating mask, the goal "sidelobes" is the
        # widest margin.
        changes: dict[str, Any] = {"move": False, "method": "auto", "parameters": Parameters()}
        changes |= {"minimize": "sidelobes"} if self.goal.aim in ("elements", "aperture") else {}
        self.problem = _with_goal(problem, **changes)

    def explore(self) -> None:
        trial = self._filled()
        if trial is None or not trial.met:
            trial = self._from_cheap_model()
        if self.goal.aim not in ("elements", "aperture"):
            return
        trial = self._grown(trial, len(self.builder.candidates))
        if self.goal.aim != "elements" or not trial.met:
            return
        while (thinned := self._leapt(trial)).met and len(thinned) < len(trial):
            trial = thinned
        # A layout with one element fewer that misses gets another in a new place, and the next drop starts from there.
        failures = 0
        while self.solves < _SOLVES and failures < _PATIENCE and (smaller := self._shrunk(trial)) is not None:
            failures = 0 if smaller.met else failures + 1
            other = smaller if smaller.met else self._with_one_more(smaller)
            if other is None or (not self.goal.moves and np.array_equal(other.layout.sites, trial.layout.sites)):
                break
            trial = other

    def _filled(self) -> _Trial | None:
        """The whole shape full of elements, if that is cheap to solve: an element alone says little of its patterns
        among close neighbours."""
        cheap = self.builder.candidates
        if self.goal.aim != "elements" or self.goal.method != "auto" or not isinstance(cheap, ModelledArray):
            return None
        for pitch in _FILLING_PITCHES:
            sites = keep_apart(cheap.positions, np.arange(len(cheap)), max(self.spacing, pitch * _shortest(cheap)))
            if len(sites) <= _MOST_FILLED and (trial := self._tried(Layout(sites))) is not None:
                return trial
        return None

    def _from_cheap_model(self) -> _Trial:
        run = replace(self.run, deadline=(time.monotonic() + self.run.deadline) / 2)
        outcome = _uninterrupted(search(self.builder.candidates, self.cheap, run))
        solution, self.ended = outcome.solution, outcome.ended
        layout = Layout.of(solution, self.builder.candidates)
        if (
            self.goal.amplitudes is not None and layout.placed is not None
        ):  # the search has decided which element gets which
            assert solution.array.positions is not None
            distances = np.linalg.norm(self._placed(layout).positions[:, None] - solution.array.positions, axis=2)
            nearest = distances.argmin(axis=1)
            self.problem = _with_goal(self.problem, amplitudes=tuple(np.abs(solution.waves[0, nearest]).tolist()))
        return self._slid(self._solved(layout))

    def _tried(self, layout: Layout) -> _Trial | None:
        try:
            return self._solved(layout)
        except (Touching, SolverError):
            return None

    def _leapt(self, trial: _Trial) -> _Trial:
        """Without all the elements that could be idle if they stayed in place, and then with those that are missed."""
        fewest = _with_goal(self.problem, minimize="elements", then_maximize=None)
        run = Run(self.run.solver, self.run.seed, self.run.deadline)
        outcome = _uninterrupted(search(trial.outcome.solution.array, fewest, run))
        if len(kept := outcome.solution.driven) >= len(trial) - 1:
            return trial
        smaller = self._tried(trial.layout.only(kept))
        return trial if smaller is None else self._grown(self._slid(smaller), len(trial) - 1)

    def _solved(self, layout: Layout) -> _Trial:
        if self.best is not None and time.monotonic() > self.run.deadline:
            raise OutOfTime
        self.solves += 1
        best = "" if self.best is None else f"; the best so far has {_state(self.best)}"
        self.run.progress(f"Solving layout {self.solves} in full, of {len(layout)} elements{best}")
        outcome = _uninterrupted(search(self.builder.solve(layout), self.problem, Run(self.run.solver, self.run.seed)))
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
            moved = filter(None, (self._tried(replace(trial.layout, placed=placed)) for placed in layouts))
            before, trial = trial, next((each for each in moved if each.rank < trial.rank), trial)
            if before.met == trial.met and before.rank[1] - trial.rank[1] < _WORTH_SLIDING_DB:
                break
        return trial

    def _grown(self, trial: _Trial, most: int) -> _Trial:
        futile = 0
        while not trial.met and futile < _FUTILE and len(trial) < most:
            if (larger := self._with_one_more(trial)) is None:
                break
            futile = futile + 1 if trial.miss_db - larger.miss_db < _WORTH_SLIDING_DB else 0
            trial = self._slid(larger)
        return trial

    def _shrunk(self, trial: _Trial) -> _Trial | None:
        """The best that was found with one element fewer, which may not be met."""
        if (self.problem.limits.port_power or 1) * (len(trial) - 1) < 1:
            return None
        trials: list[_Trial] = []
        for element, ratio in best_removals(trial.outcome.solution, self.run)[:_TRIED]:
            if trials and (trials[-1].met or field_db(ratio) > _HOPELESS_DB or self.solves >= _SOLVES):
                break
            if (smaller := self._tried(trial.layout.only(np.delete(np.arange(len(trial)), element)))) is not None:
                trials.append(self._slid(smaller))
        return min(trials, key=lambda each: each.rank, default=None)

    def _with_one_more(self, trial: _Trial) -> _Trial | None:
        if len(trial) >= len(self.builder.candidates):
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
                trials += filter(None, [self._tried(layout)])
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
    return f"{len(trial)} elements, {abs(trial.miss_db):.2f} dB {'to spare' if trial.met else 'short'}"
