"""From a problem to its fitters: one for each set of weights, on the feeds that the wiring gives."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from em_sparse._types import ComplexArray
from em_sparse.analysis.solution import Solution, one_watt
from em_sparse.antenna.array import Array
from em_sparse.antenna.fed import FedArray
from em_sparse.problem.pattern import BeamPattern
from em_sparse.problem.problem import Problem
from em_sparse.problem.wiring import Wiring, delayed, delays, tied_beams
from em_sparse.synthesis.constraints import constraints_of
from em_sparse.synthesis.exchange import BeamFitter
from em_sparse.synthesis.run import Run
from em_sparse.synthesis.selection import Selection


@dataclass(frozen=True, eq=False)
class Setup:
    candidates: Array
    problem: Problem
    wiring: Wiring
    fitters: tuple[BeamFitter, ...]

    @classmethod
    def of(cls, patterns: tuple[BeamPattern, ...], problem: Problem, run: Run) -> "Setup":
        array = patterns[0].array
        wiring, fitters = Wiring.of(array, problem), []
        for group in tied_beams(problem):
            seconds = delays(array, problem, wiring.feeds, group[0])
            direct = wiring.direct and seconds is None
            fed = array if direct else FedArray(array, partial(delayed, wiring.feeds, seconds))
            first, *others = (patterns[beam] if direct else replace(patterns[beam], array=fed) for beam in group)
            # At the other frequencies the field on the axis is not 1, so their bounds count from their own.
            more = (replace(each, reference=other.on_axis) for other in others for each in constraints_of(other))
            fitters.append(BeamFitter(first, problem.limits, run, (*constraints_of(first), *more)))
        return cls(array, problem, wiring, tuple(fitters))

    def solution(self, selection: Selection) -> Solution:
        waves: dict[int, ComplexArray] = {}
        for group, fitter, fit in zip(tied_beams(self.problem), selection.fitters, selection.fits, strict=True):
            array, weights = fitter.pattern.array, one_watt(fit.weights)
            for beam in group:
                frequency_hz = self.problem.beams[beam].frequency
                waves[beam] = array.feeds(frequency_hz).waves(weights) if isinstance(array, FedArray) else weights
        array = array.physical if isinstance(array, FedArray) else array
        table = np.array([waves[beam] for beam in range(len(waves))])
        return Solution(array, self.problem, table, None if array is self.candidates else self.candidates)
