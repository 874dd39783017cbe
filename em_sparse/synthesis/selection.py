"""A choice of ports that all beams share, and the best such choice found so far."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from em_sparse._types import BoolArray, IndexArray, RealArray
from em_sparse.analysis.history import Iteration
from em_sparse.antenna.spacing import keep_apart
from em_sparse.synthesis.constraints import Kind
from em_sparse.synthesis.exchange import FINE, BeamFitter, Fit, Precision
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.run import Run
from em_sparse.units import field_db


@dataclass(frozen=True, eq=False)
class Selection:
    """Ports, or elements where the run's `Units` say so, in rising order; and each beam's fit on them."""

    fitters: tuple[BeamFitter, ...]
    ports: IndexArray
    fits: tuple[Fit, ...]

    def __len__(self) -> int:
        return len(self.ports)

    @property
    def run(self) -> Run:
        return self.fitters[0].run

    @property
    def ratio(self) -> float:
        return max(fit.ratio for fit in self.fits)

    @property
    def workable(self) -> bool:
        """Whether a cone program can go on from here. The fits of a large array have no working set."""
        return all(
            len(fit.working) == len(fitter.constraints) for fitter, fit in zip(self.fitters, self.fits, strict=True)
        )

    @property
    def level(self) -> float:
        return max(fit.level for fit in self.fits)

    @property
    def amplitudes(self) -> RealArray:
        """Of every port: its root sum of squares over the beams, each of which counts alike. The largest is 1."""
        amplitudes = np.linalg.norm([fit.weights / np.linalg.norm(fit.weights) for fit in self.fits], axis=0)
        amplitudes = self.run.units.norms(amplitudes)
        return amplitudes / amplitudes.max()

    def iteration(self, stage: str, elements: int | None = None) -> Iteration:
        floats = any(each.kind is Kind.FLOATING and each.bound.floating for f in self.fitters for each in f.constraints)
        margin_db = -float(field_db(self.ratio)) if self.ratio else None
        return Iteration(stage, elements or len(self), margin_db, float(field_db(self.level)) if floats else None)

    def refitted(
        self, ports: IndexArray, precision: Precision, cutoff: float = np.inf, aim: Aim | None = None
    ) -> "Selection | None":
        """Every beam fitted on other ports, starting from here. None unless the ratio gets under `cutoff`."""
        ports, fits = np.union1d(ports, self.run.units.kept).astype(int), list(self.fits)
        if not len(ports):
            return None
        for beam in np.argsort([-fit.ratio for fit in self.fits], kind="stable"):  # the likeliest to fail goes first
            fit = self.fitters[beam].fit(ports, fits[beam], aim or Aim(), precision, cutoff)
            if fit is None or fit.ratio > cutoff:
                return None
            fits[beam] = fit
        return Selection(self.fitters, ports, tuple(fits))


@dataclass(frozen=True, eq=False)
class Spacing:
    """Which candidates may be chosen together. With `shared_places`, ports at one place are one element."""

    positions: RealArray | None = None
    distance: float = 0.0
    shared_places: bool = False

    def clashes(self, first: IndexArray, second: IndexArray) -> BoolArray:
        """(first, second)."""
        if self.positions is None or not self.distance:
            return np.zeros((len(first), len(second)), bool)
        distances = np.linalg.norm(self.positions[first, None] - self.positions[second], axis=2)
        apart = distances > 1e-9 * self.distance if self.shared_places else first[:, None] != second
        return apart & (distances < self.distance * (1 - 1e-7))

    def allows(self, ports: IndexArray) -> bool:
        return len(self.thinned(ports)) == len(ports)

    def thinned(self, order: IndexArray) -> IndexArray:
        """Those of `order` that clash with none kept before them."""
        if self.positions is None or not self.distance:
            return order
        kept = keep_apart(self.positions, order, self.distance * (1 - 1e-7))
        return order[~self.clashes(order, kept).any(axis=1)] if self.shared_places else kept


@dataclass
class Record:
    """Each selection that was better than all before it, by `objective` if it meets the masks or else by its ratio.

    One that meets the masks has a ratio of at most `passing`.
    """

    run: Run
    objective: Callable[[Selection], float] = len
    spacing: Spacing = field(default_factory=Spacing)
    passing: float = 1.0
    logs: bool = True  # a published method records its own iterations instead
    history: list[Selection] = field(default_factory=list)

    @property
    def best(self) -> Selection:
        return self.history[-1]

    @property
    def first(self) -> Selection:
        return self.history[0]

    @property
    def met(self) -> bool:
        return bool(self.history) and self.best.ratio <= self.passing

    def rank(self, selection: Selection) -> tuple[float, float]:
        return (self.objective(selection) if selection.ratio <= self.passing else np.inf, selection.ratio)

    def offer(self, selection: Selection) -> None:
        if not self.history or self.rank(selection) < self.rank(self.best):
            self.history = [*self.history[:1], *self.history[1:][-7:], selection]
            self.run.timed = True
            step = selection.iteration("best so far")
            self.run.history += [step] if self.logs else []
            state = [f"{step.elements} elements"]
            state += [] if step.sidelobe_db is None else [f"side lobes at {step.sidelobe_db:.2f} dB"]
            if step.margin_db is not None:
                state.append(f"{abs(step.margin_db):.2f} dB {'to spare' if step.margin_db >= 0 else 'short'}")
            if self.passing:
                self.run.progress(f"Searching: the best so far has {', '.join(state)}")

    def consider(self, selection: Selection) -> Selection:
        """A rough selection that seems to set a record is fitted finely, offered, and returned as it then is."""
        count, ratio = self.rank(self.best) if self.history else (np.inf, np.inf)
        if self.rank(selection) < (count, ratio * 0.98):
            selection = selection.refitted(selection.ports, FINE) or selection
            self.offer(selection)
        return selection
