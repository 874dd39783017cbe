"""Cheap models of the layouts next to one that has been solved in full, and the changes that they suggest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.analysis.solution import Solution
from em_sparse.antenna.array import Array
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.elements import Element
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import pushed_apart
from em_sparse.problem.pattern import beam_patterns
from em_sparse.problem.problem import Problem
from em_sparse.synthesis.exchange import ROUGH, BeamFitter
from em_sparse.synthesis.moving import FINER, slider_for
from em_sparse.synthesis.run import Run
from em_sparse.synthesis.selection import Selection
from em_sparse.units import field_ratio, wavenumber

_MOST_FITTED = 24  # of the changes of one element


class Patched(Array):
    """The elements of a solved layout with their embedded patterns, followed by free sites with their cheap ones."""

    def __init__(self, solved: Array, cheap: Array, sites: IndexArray) -> None:
        self._solved, self._cheap, self._sites = solved, cheap, sites
        self.names = tuple(map(str, range(len(solved) + len(sites))))
        self.frequencies_hz, self.positions = solved.frequencies_hz, None
        self.calibrated, self.origin = solved.calibrated, solved.origin

    def fields(
        self, directions: Directions, frequency_hz: float | None = None, ports: IndexArray | None = None
    ) -> ComplexArray:
        ports = np.arange(len(self)) if ports is None else ports
        fields, built = np.zeros((len(directions), 2, len(ports)), complex), ports < len(self._solved)
        if built.any():
            fields[..., built] = self._solved.fields(directions, frequency_hz, ports[built])
        if not built.all():
            sites = self._sites[ports[~built] - len(self._solved)]
            fields[..., ~built] = self._cheap.fields(directions, frequency_hz, sites)
        return fields

    def extent(self, frequency_hz: float | None = None) -> float:
        return max(self._solved.extent(frequency_hz), self._cheap.extent(frequency_hz))

    @property
    def polarized(self) -> bool:
        return self._solved.polarized


@dataclass(frozen=True, eq=False)
class _Riding(Element):
    """An embedded pattern that moves and turns with its element. The truth, too, for as long as nothing moves."""

    solved: Array
    port: int
    position: RealArray
    frame: RealArray

    def far(self, vectors: RealArray, probes: Any, frames: RealArray, frequency_hz: float) -> Any:
        back = frames[0].T.astype(float) @ self.frame
        directions = Directions.from_vectors(
            vectors @ back / np.linalg.norm(vectors, axis=1, keepdims=True) / (1 + 1e-6)
        )
        field = self.solved.fields(directions, frequency_hz, np.array([self.port]))[..., 0]
        along = np.einsum("dcx,dx->dc", directions.basis(), probes @ back)
        phases = np.exp(-1j * wavenumber(frequency_hz) * directions.vectors @ self.position)
        return (np.sum(field * along, axis=1) * phases)[:, None]


def uncoupled(problem: Problem) -> Problem:
    """Without the limit that needs an S matrix."""
    return problem.model_copy(update={"limits": problem.limits.model_copy(update={"active_reflection_db": None})})


def best_additions(solution: Solution, cheap: Array, sites: IndexArray, run: Run) -> list[int]:
    """Those of the cheap model's `sites` where one more element would help most, the best first."""
    start = _start(Patched(solution.array, cheap, sites), solution, run)
    free = np.arange(len(start), len(start) + len(sites))
    free = free[np.argsort(-_promise(start, free), kind="stable")[:_MOST_FITTED]]
    ratios = [_ratio(start, np.append(start.ports, port)) for port in free]
    return sites[free[np.argsort(ratios, kind="stable")] - len(start)].tolist()


def best_removals(solution: Solution, run: Run) -> list[tuple[int, float]]:
    """The elements that would be missed least, the least first, each with the mask ratio expected without it."""
    start = _start(solution.array, solution, run)
    weakest = np.argsort(start.amplitudes, kind="stable")[:_MOST_FITTED].tolist()
    return sorted(((port, _ratio(start, np.delete(start.ports, port))) for port in weakest), key=lambda pair: pair[1])


def slides(
    solution: Solution, placed: ModelledArray, level_db: float, spacing: float, run: Run
) -> Iterator[ModelledArray]:
    """The elements moved towards the best places for their embedded patterns: all the way, and then ever less far.

    `level_db` is that of any floating masks.
    """
    parts = tuple(
        replace(placed.parts[owner], element=_Riding(solution.array, port, placed.positions[port], placed.frames[port]))
        for port, owner in enumerate(placed.owners)
    )
    riding, problem = replace(placed, parts=parts, owners=np.arange(len(placed))), uncoupled(solution.problem)
    fitters = tuple(BeamFitter(pattern, problem.limits, run) for pattern in beam_patterns(riding, problem))
    amplitudes = None if problem.goal.amplitudes is None else np.abs(solution.waves[0])
    slider = slider_for(fitters, spacing, FINER, amplitudes).at_level(field_ratio(level_db))
    state = slider.state(riding, _anchored(fitters, solution))
    for p in (20, 80):
        state = slider.relax(state, p, 6, 1e-3)
    for share in (1, 0.4, 0.15):
        moved = placed.placed(placed.positions + share * (state.layout.positions - placed.positions))
        if (spaced := pushed_apart(moved, spacing, run.random)) is not None:
            yield spaced


def _anchored(fitters: tuple[BeamFitter, ...], solution: Solution) -> list[ComplexArray]:
    """Each beam's waves, scaled for a level of 1."""
    pairs = zip(fitters, solution.waves, strict=True)
    return [fitter.start(np.pad(waves, (0, len(fitter.pattern.array) - len(waves)))).weights for fitter, waves in pairs]


def _start(array: Array, solution: Solution, run: Run) -> Selection:
    problem = uncoupled(solution.problem)
    fitters = tuple(BeamFitter(pattern, problem.limits, run) for pattern in beam_patterns(array, problem))
    fits = tuple(map(BeamFitter.start, fitters, _anchored(fitters, solution)))
    start = Selection(fitters, np.arange(len(solution.array)), fits)
    return start.refitted(start.ports, ROUGH) or start


def _ratio(start: Selection, ports: IndexArray) -> float:
    fitted = start.refitted(ports, ROUGH)
    return np.inf if fitted is None else fitted.ratio


def _promise(start: Selection, free: IndexArray) -> RealArray:
    """By what share each free port would lower the least mean square under the upper masks, summed over the beams."""
    promise = np.zeros(len(free))
    for fitter, fit in zip(start.fitters, start.fits, strict=True):
        rows, anchor = fitter.background, fitter.anchor(fit.axis)
        old, new = rows[:, start.ports], rows[:, free]
        ridge = 1e-3 * np.sum(np.abs(old) ** 2) / len(start) + 1e-30
        inverse, overlap = np.linalg.inv(old.conj().T @ old + ridge * np.eye(len(start))), old.conj().T @ new
        novelty = np.sum(np.abs(new) ** 2, axis=0) + ridge - np.sum(overlap.conj() * (inverse @ overlap), axis=0).real
        reach = anchor[start.ports] @ inverse
        promise += np.abs(anchor[free] - reach @ overlap) ** 2 / novelty / abs(reach @ anchor[start.ports].conj())
    return promise
