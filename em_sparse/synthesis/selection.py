"""A choice of ports that all beams share, and the best such choice found so far."""

from dataclasses import dataclass, field

import numpy as np

from em_sparse._types import IndexArray, RealArray
from em_sparse.synthesis.exchange import FINE, BeamFitter, Fit, Precision
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.run import Iteration, Run
from em_sparse.units import field_db


@dataclass(frozen=True, eq=False)
class Selection:
    """Ports, in rising order, and each beam's fit on them."""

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
    def amplitudes(self) -> RealArray:
        """Of every port: its root sum of squares over the beams, each of which counts alike. The largest is 1."""
        amplitudes = np.linalg.norm([fit.weights / np.linalg.norm(fit.weights) for fit in self.fits], axis=0)
        return amplitudes / amplitudes.max()

    def iteration(self, stage: str, elements: int | None = None) -> Iteration:
        floats = any(bound.floating for fitter in self.fitters for bound in fitter.pattern.bounds)
        level_db = float(field_db(max(fit.level for fit in self.fits))) if floats else None
        return Iteration(stage, elements or len(self), -float(field_db(self.ratio)) if self.ratio else None, level_db)

    def refitted(
        self, ports: IndexArray, precision: Precision, cutoff: float = np.inf, aim: Aim | None = None
    ) -> "Selection | None":
        """Every beam fitted on other ports, starting from here. None unless the ratio gets under `cutoff`."""
        ports, fits = np.sort(ports), list(self.fits)
        if not len(ports):
            return None
        for beam in np.argsort([-fit.ratio for fit in self.fits], kind="stable"):  # the likeliest to fail goes first
            fit = self.fitters[beam].fit(ports, fits[beam], aim or Aim(), precision, cutoff)
            if fit is None or fit.ratio > cutoff:
                return None
            fits[beam] = fit
        return Selection(self.fitters, ports, tuple(fits))


@dataclass
class Record:
    """Each selection that was better than all before it. One that meets the masks has a ratio of at most `passing`."""

    run: Run
    passing: float = 1.0
    history: list[Selection] = field(default_factory=list)

    @property
    def best(self) -> Selection:
        return self.history[-1]

    def rank(self, selection: Selection) -> tuple[float, float]:
        return (len(selection) if selection.ratio <= self.passing else np.inf, selection.ratio)

    def offer(self, selection: Selection) -> None:
        if not self.history or self.rank(selection) < self.rank(self.best):
            self.history.append(selection)
            self.run.timed = True
            self.run.history.append(selection.iteration("best so far"))
            self.announce("Searching")

    def consider(self, selection: Selection) -> Selection:
        """A rough selection that seems to set a record is fitted finely, offered, and returned as it then is."""
        if selection.ratio <= self.passing and self.rank(selection) < (len(self.best), self.best.ratio * 0.98):
            selection = selection.refitted(selection.ports, FINE) or selection
            self.offer(selection)
        return selection

    def announce(self, stage: str) -> None:
        margin_db = -field_db(self.best.ratio)
        state = f"{margin_db:.2f} dB to spare" if margin_db >= 0 else f"{-margin_db:.2f} dB short"
        self.run.progress(f"{stage}: the best so far has {len(self.best)} elements, {state}")
