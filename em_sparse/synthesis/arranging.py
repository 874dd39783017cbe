"""The search for positions where every element is kept: with fixed amplitudes, or for a goal other than fewness."""

from dataclasses import replace

import numpy as np

from em_sparse._types import RealArray
from em_sparse.analysis.history import Iteration
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import pushed_apart
from em_sparse.errors import InputError
from em_sparse.problem.goal import Goal
from em_sparse.synthesis import placement
from em_sparse.synthesis.editing import fitted
from em_sparse.synthesis.exchange import FINE, BeamFitter
from em_sparse.synthesis.excitations import at_optimum, fixed_amplitudes, steered
from em_sparse.synthesis.moving import COARSE, exactly_fitted, on_layout, slider_for
from em_sparse.synthesis.selection import Record
from em_sparse.synthesis.sliding import Slider, State
from em_sparse.units import field_db

_EFFORT = 20.0
_PATIENCE = 25  # starts in a row that gain nothing
_FINALISTS = 2
_FEW = 80  # elements, up to which cone steps finish the search
_FINEST = 40.0  # samples to a lobe, along edges


def spaced_out(candidates: ModelledArray, spacing: float, random: np.random.Generator) -> ModelledArray:
    """Every element, on its site if that keeps the spacing. Raises InputError if they do not fit."""
    for shake in (0.0, 0.1, 0.3, 0.5, 0.5):
        start = (
            candidates.placed(candidates.positions + shake * spacing * random.normal(size=(len(candidates), 3)))
            if shake
            else candidates
        )
        if (layout := pushed_apart(start, spacing, random)) is not None:
            return layout
    cause = f"no way was found to fit {len(candidates)} elements on their surface this far apart."
    raise InputError(
        f"{cause} Use fewer, or a larger surface, or a smaller min_spacing.", key=("limits", "min_spacing")
    )


class Arranger:
    def __init__(self, fitters: tuple[BeamFitter, ...], record: Record, goal: Goal, spacing: float) -> None:
        candidates = fitters[0].pattern.array
        assert isinstance(candidates, ModelledArray)
        self.fitters, self.record, self.goal, self.spacing, self.run = fitters, record, goal, spacing, record.run
        self.amplitudes = fixed_amplitudes(goal, len(candidates))
        self.first = spaced_out(candidates, spacing, self.run.random)

    def _slider(self, per_lobe: float) -> Slider:
        return slider_for(self.fitters, self.spacing, per_lobe, self.amplitudes)

    def _finest(self) -> Slider:
        areas = any(region.has_area for fitter in self.fitters for region in fitter.pattern.regions)
        return self._slider(_FINEST * (1 if not areas else 0.6 if len(self.first) <= _FEW else 0.4))

    def _start(self, slider: Slider, layout: ModelledArray) -> State:
        if self.amplitudes is None:
            return fitted(slider, layout, layout.positions.mean(axis=0))
        return slider.state(layout, [self.amplitudes + 0j] * len(self.fitters))

    def as_published(self) -> None:
        slider, parameters = self._finest(), self.goal.parameters

        def report(state: State) -> None:
            level, ratio = placement.levels(state)
            margin_db = -float(field_db(ratio)) if ratio else None
            self.run.history.append(Iteration("placement", len(state), margin_db, float(field_db(level))))
            self._offer(state)

        state = self._start(slider, self.first)
        self.record.logs = False
        report(state)
        step, iterations = parameters.step or placement.STEP_WAVELENGTHS, parameters.iterations or placement.ITERATIONS
        placement.place(slider, state, step, iterations, report=report)

    def search(self) -> None:
        slider, budget = self._slider(COARSE), self.run.effort + _EFFORT * self.goal.effort
        self._offer(self._start(slider, self.first))
        results: list[tuple[float, State]] = []
        failures, offered = 0, -np.inf
        while not results or (self.run.effort < budget and failures < _PATIENCE * self.goal.effort):
            layout = self._varied(results[0][1].layout, len(results)) if results else self.first
            state, merit = self._relaxed(
                slider, self._start(slider, layout), (3, 10, 30, 100), results[0][0] if results else np.inf
            )
            failures = 0 if not results or merit < results[0][0] - 0.02 else failures + 1
            results = sorted([*results, (merit, state)], key=lambda result: result[0])
            if failures == 0 and self.run.effort > offered + 2:
                offered = self.run.effort
                self._offer(state)
        finest, merits = self._finest(), np.array([merit for merit, _ in results])
        for index in np.flatnonzero((np.diff(merits, prepend=-np.inf) > 0.01) & (merits < merits[0] + 0.3))[
            : _FINALISTS if len(self.first) <= _FEW else 1
        ]:
            state, _ = self._relaxed(finest, finest.adopt(results[index][1]), (200, 1000))
            if (
                self.amplitudes is not None
                and len(state) <= _FEW
                and (spaced := pushed_apart(state.layout, self.spacing, self.run.random))
            ):
                state = placement.place(finest, self._start(finest, spaced), 0.004, 12, 0.002)
            self._offer(state)

    def _relaxed(
        self, slider: Slider, state: State, powers: tuple[float, ...], rival_db: float = np.inf
    ) -> tuple[State, float]:
        """The goal is one more bound, which is moved after each stage until it is as tight as the fixed ones."""
        for p in powers:
            for _ in range(3):
                level, ratio = self._levels(slider.adopt(state))
                bounded = self._bounded(slider, state, level * max(ratio, 1.0) if ratio > 0.9 else level)
                state = bounded.relax(bounded.adopt(state), p, 25, 2e-3 if p < 50 else 3e-4)
                if not ratio or abs(state.worst - 1) < 0.01:
                    break
            state = slider.adopt(state)
            level, ratio = self._levels(state)
            merit_db = float(field_db(level) + 3 * field_db(max(ratio, 1.0)))
            if merit_db > rival_db + 40 / p:
                break
        return state, merit_db

    def _levels(self, state: State) -> tuple[float, float]:
        level, ratio = placement.levels(state)
        if self.goal.aim != "sidelobes":  # directivity is placed for as gain is
            level = max(float(np.linalg.norm(beam.weights)) for beam in state.beams)
        return level, ratio

    def _bounded(self, slider: Slider, state: State, level: float) -> Slider:
        if self.goal.aim == "sidelobes":
            return slider.at_level(level)
        return replace(slider, largest_norms=(level * np.sqrt(len(state)) / 0.9,) * len(state.beams))

    def _varied(self, best: ModelledArray, attempt: int) -> ModelledArray:
        """In turn: the first layout drawn in towards its middle, as a density taper would, and the best one shaken."""
        random, wavelength = self.run.random, self.first.wavelength(self.fitters[0].pattern.frequency_hz)
        noise = random.normal(size=(len(best), 3)) * wavelength
        if attempt % 2 == 0:
            return best.placed(best.positions + noise * random.uniform(0.05, 0.3))
        middle = self.first.positions.mean(axis=0)
        offsets: RealArray = self.first.positions - middle
        radii = np.linalg.norm(offsets, axis=1, keepdims=True)
        taper = random.uniform(0, 0.5)
        offsets = offsets * (1 - taper + taper * (radii / (radii.max() or 1.0)) ** 2) * random.uniform(0.75, 1.05)
        return best.placed(middle + offsets + noise * random.uniform(0, 0.3) ** 2 * 3)

    def _offer(self, state: State) -> None:
        weights = [beam.weights for beam in state.beams]
        if self.amplitudes is None:
            selection = exactly_fitted(self.fitters, state.layout, weights, self.spacing)
            selection = selection and at_optimum(selection, self.goal.aim, FINE)
        else:
            layout = pushed_apart(state.layout, self.spacing, self.run.random)
            selection = layout and steered(on_layout(self.fitters, layout, weights).fitters, self.amplitudes)  # type: ignore[assignment]
        if selection:
            self.record.offer(selection)
