"""A choice of elements that all beams share, and the best such choice found so far."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.analysis.history import Iteration
from em_sparse.analysis.limits import broken_constraints
from em_sparse.analysis.solution import Solution
from em_sparse.problem.steering import tied_beams
from em_sparse.synthesis.engines.base import FINE, LEAST_RATIO, Aim, Engine, Fit, Precision
from em_sparse.synthesis.engines.peaks import measured
from em_sparse.synthesis.layout import Layout
from em_sparse.synthesis.run import Run
from em_sparse.synthesis.statement import Statement
from em_sparse.units import field_db, field_ratio

TOUCHING = field_ratio(0.0025)  # the ratio that a mask may have if the beam's own level touches it


@dataclass(frozen=True, eq=False)
class Selection:
    """Elements in rising order, and each beam's fit on their feeds."""

    statement: Statement
    elements: IndexArray
    fits: tuple[Fit, ...]

    def __len__(self) -> int:
        return len(self.elements)

    @classmethod
    def of(cls, statement: Statement, weights: list[ComplexArray], run: Run, climbs: int = 0) -> "Selection":
        fits = tuple(measured(beam, own, run, climbs) for beam, own in zip(statement.beams, weights, strict=True))
        return cls(statement, np.unique(statement.wiring.elements[np.any(weights, axis=0)]), fits)

    @property
    def feeds(self) -> IndexArray:
        return self.statement.wiring.feeds_of(self.elements)

    @property
    def ratio(self) -> float:
        return max(fit.ratio for fit in self.fits)

    @property
    def level(self) -> float:
        return max(fit.level for fit in self.fits)

    @property
    def weights(self) -> list[ComplexArray]:
        return [fit.weights for fit in self.fits]

    @property
    def amplitudes(self) -> RealArray:
        """Of every element: its root sum of squares over the beams, each of which counts alike. The largest is 1."""
        powers = self.statement.wiring.totals(sum(abs(own / np.linalg.norm(own)) ** 2 for own in self.weights))  # type: ignore[arg-type]
        return np.sqrt(powers / powers.max())

    @property
    def sliding(self) -> tuple[Layout, list[ComplexArray]]:
        """Its elements alone, free to slide, and their weights."""
        feeds = self.feeds[np.argsort(self.statement.wiring.elements[self.feeds], kind="stable")]
        return self.statement.sites.chosen(self.elements), [own[feeds] for own in self.weights]

    @property
    def solution(self) -> Solution:
        statement, faults = self.statement, list[str]()
        for group, beam, fit in zip(tied_beams(statement.problem), statement.beams, self.fits, strict=True):
            if beam.user:
                faults += broken_constraints(
                    beam.user.function, beam.waves(fit.weights), statement.problem.title(group[0])
                )
        return replace(statement.solution(self.weights), faults=tuple(faults))

    def iteration(self, stage: str, elements: int | None = None) -> Iteration:
        floats = any(mask.floating for beam in self.statement.problem.beams for mask in beam.masks)
        margin_db = -float(field_db(self.ratio)) if self.ratio else None
        return Iteration(stage, elements or len(self), margin_db, float(field_db(self.level)) if floats else None)


@dataclass
class Record:
    """Each selection that was better than all before it, by `objective` if it meets the masks or else by its ratio.

    One that meets the masks has a ratio of at most `passing`. `engine` is the plan's choice among the engines.
    """

    statement: Statement
    run: Run
    engine: Engine
    objective: Callable[[Selection], float] = len
    passing: float = 1.0
    enough: float = LEAST_RATIO  # a ratio at which a fit from a given start may stop
    logs: bool = True  # a published method records its own iterations instead
    watch: Callable[[Selection], None] = lambda selection: None
    history: list[Selection] = field(default_factory=list)

    @property
    def best(self) -> Selection:
        return self.history[-1]

    @property
    def met(self) -> bool:
        return bool(self.history) and self.best.ratio <= self.passing

    @property
    def fewest_possible(self) -> int:
        return max(int(self.statement.wiring.kept.sum()), 1)

    @property
    def to_beat(self) -> float:
        """The count that a selection must be under."""
        return len(self.best) if self.met else np.inf

    def rank(self, selection: Selection) -> tuple[float, float]:
        return (self.objective(selection) if selection.ratio <= self.passing else np.inf, selection.ratio)

    def offer(self, selection: Selection, quietly: bool = False) -> None:
        if not self.history or self.rank(selection) < self.rank(self.best):
            self.history = [*self.history[:1], *self.history[1:][-7:], selection]
            self.run.history += [selection.iteration("best so far")] if self.logs else []
            self.watch(selection)
            self.run.timed = True
            if not quietly:
                self.say("Searching")

    def say(self, doing: str) -> None:
        if not self.history:
            return self.run.progress(doing)
        step = self.best.iteration("")
        state = [f"{step.elements} elements"]
        state += [] if step.sidelobe_db is None else [f"side lobes at {step.sidelobe_db:.2f} dB"]
        if step.margin_db is not None:
            state.append(f"{abs(step.margin_db):.2f} dB {'to spare' if step.margin_db >= 0 else 'short'}")
        self.run.progress(f"{doing}: the best so far has {', '.join(state)}" if self.passing else doing)

    def consider(self, selection: Selection) -> Selection:
        """A rough selection that seems to set a record is fitted finely, offered, and returned as it then is."""
        count, ratio = self.rank(self.best) if self.history else (np.inf, np.inf)
        if self.rank(selection) < (count, ratio * 0.98):
            selection = self.refitted(selection, selection.elements, FINE) or selection
            self.offer(selection)
        return selection

    def refitted(
        self,
        start: Selection,
        elements: IndexArray,
        precision: Precision,
        cutoff: float = np.inf,
        aim: Aim | None = None,
    ) -> Selection | None:
        """Every beam fitted on other elements. None unless the ratio gets under `cutoff`."""
        statement, fits = start.statement, list(start.fits)
        if not len(elements := np.union1d(elements, np.flatnonzero(statement.wiring.kept)).astype(int)):
            return None
        feeds = statement.wiring.feeds_of(elements)
        for beam in np.argsort([-fit.ratio for fit in fits], kind="stable"):  # the likeliest to fail goes first
            fit = self.engine(statement.beams[beam], feeds, fits[beam], aim or Aim(), precision, cutoff, self.run)
            if fit is None or fit.ratio > cutoff:
                return None
            fits[beam] = fit
        return Selection(statement, elements, tuple(fits))

    def on_layout(self, layout: Layout, weights: list[ComplexArray], free: bool = True) -> Selection | None:
        """The elements pushed out to their spacing and named, with weights that pass, or else their best if `free`."""
        if (spaced := layout.pushed_apart(self.run.random)) is None:
            return None
        named, order = self.statement.named(spaced)
        start = Selection.of(self.statement.on(named), [own[order] for own in weights], self.run, FINE.climbs)
        start = replace(start, elements=np.arange(len(named)))
        if not free or start.ratio < 0.998:
            return start
        return self.refitted(start, start.elements, replace(FINE, enough=0.998))
