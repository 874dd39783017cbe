"""The search for the fewest elements where they may slide along their surfaces.

From each start: relax, drop the element that is missed least, and repeat while the masks hold. A layout that is one
short is repaired by moving an element to where one is needed most. Starts are even rows, random layouts with random
phases of the main beam, and the nearest miss so far.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from em_sparse._types import IndexArray, RealArray
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import keep_apart
from em_sparse.synthesis.editing import Editor, fitted
from em_sparse.synthesis.exchange import FINE, BeamFitter
from em_sparse.synthesis.moving import COARSE, FINER, exactly_fitted, slider_for
from em_sparse.synthesis.selection import Record, Selection
from em_sparse.synthesis.sliding import State
from em_sparse.synthesis.thinning import NEARLY_EQUAL_DB

_EFFORT = 12.0
_PATIENCE = 6  # attempts in a row that do not lower the count
_PATIENCE_WHEN_CLOSE = 9
_CLOSE = 1.25
_SURE = 0.95  # a worst residual under this will pass the exact fit, and over _HOPELESS it cannot be polished to
_HOPELESS = 1.07
_MOST_SITES = 300
_FRESH_EVERY = 3


class MovingSearch:
    def __init__(self, fitters: tuple[BeamFitter, ...], record: Record, spacing: float) -> None:
        candidates = fitters[0].pattern.array
        assert isinstance(candidates, ModelledArray)
        self.fitters, self.record, self.spacing, self.candidates = fitters, record, spacing, candidates
        self.run, self.random = record.run, record.run.random
        widest_db = fitters[0].limits.dynamic_range_db
        self.amplitudes = (
            np.ones(1)
            if widest_db is not None and widest_db <= NEARLY_EQUAL_DB and all(f.pattern.direction for f in fitters)
            else None
        )
        self.slider, self.fine = (
            slider_for(fitters, spacing, per_lobe, self.amplitudes) for per_lobe in (COARSE, FINER)
        )
        self.wavelength = 2 * np.pi * self.slider.metres

    def search(self, ports: IndexArray, effort: float) -> None:
        """Offer the record ever smaller layouts, starting from these candidates."""
        budget, layout = self.run.effort + _EFFORT * effort, self.candidates.chosen(ports)
        first = fitted(self.slider, layout, layout.positions.mean(axis=0))
        # Ctrl-C has this to fall back on. The time limit waits for the first descent, which finds something better.
        timed, weights = self.run.timed, [beam.weights for beam in first.beams]
        if not self.record.history and (
            rough := exactly_fitted(self.fitters, layout, weights, self.spacing, free=False)
        ):
            self.record.offer(rough)
        self.run.timed = timed
        miss = self._descend(first)
        if not self.record.met and miss is not None:
            self._certified(miss)
        self.run.timed = True
        miss = self._nearer(miss, self._even_rows())
        failures = 0
        while self.run.effort < budget and self._target(first) >= 1:
            count, failures = self._target(first), failures + 1
            patience = _PATIENCE_WHEN_CLOSE if miss is not None and miss.worst < _CLOSE else _PATIENCE
            if failures > effort * patience * (1 if self.record.met else 4):
                break
            fresh = miss is None or failures % _FRESH_EVERY == 0
            trial = self._fresh(count) if miss is None or fresh else self._relocated(miss, boldness=failures / 20)
            miss = self._nearer(miss, self._descend(trial, repairs=3 if fresh else 0))
            if self._target(first) < count:
                failures, miss = 0, self._nearer(miss, self._even_rows())
        if not self.record.met and miss is not None:
            self._certified(self._polished(miss))

    def ever_larger(self, start: Selection) -> Iterator[Selection]:
        """From this layout upwards, each with the widest margin that a short search finds."""
        layout = start.fitters[0].pattern.array
        assert isinstance(layout, ModelledArray)
        state, number = (
            self.slider.state(layout.chosen(start.ports), [fit.weights[start.ports] for fit in start.fits]),
            0,
        )
        while True:
            rivals = [self._settled(each) for each in (state, self._even_row(len(state))) if each is not None]
            state = self._repaired(min(rivals, key=lambda each: each.worst), 2, 0.0)
            if (selection := self._exact(self.fine.relax(self.fine.adopt(state), 200, 20, 5e-4))) is not None:
                yield (
                    selection if self.amplitudes is not None else selection.refitted(selection.ports, FINE) or selection
                )
            count, number = len(state), number + 1
            for _ in range(1 + number * count // 40):
                state = self._with_one_more(state, 0.0) or state
            if len(state) == count:
                return

    def _target(self, default: State | None = None) -> int:
        """The most elements that would set a record."""
        if self.record.met:
            return len(self.record.best) - 1
        return len(self.candidates if default is None else default)

    def _nearer(self, *misses: State | None) -> State | None:
        useful = [miss for miss in misses if miss is not None and len(miss) <= self._target()]
        return min(useful, key=lambda miss: miss.worst, default=None)

    def _descend(self, state: State, repairs: int = 4) -> State | None:
        """Returns the layout that could not be made to meet the masks."""
        passed: list[State] = []
        while len(state) > self._target():
            state = self._dropped(
                self.slider.relax(state, 4, 4, 0.02), min(len(state) - self._target(), len(state) // 8 or 1)
            )
        state = self._settled(state)
        while True:
            if state.worst <= _SURE and len(state) > 1:  # proving it can wait, since a smaller one may follow
                passed.append(state)
            else:
                state = self._repaired(state, repairs if not passed else 4)
                if state.worst > _HOPELESS or not self._certified(self._polished(state)):
                    break
                passed = []
                if len(state) == 1:
                    return None
            state = self._next_smaller(state)
            if passed and (len(passed) > 6 or not self.record.met) and self._certified(passed[-1]):
                passed = []
        for earlier in reversed(passed):
            if self._certified(earlier) or self._certified(self._polished(earlier)):
                break
        return state

    def _next_smaller(self, state: State) -> State:
        batch = int(len(state) * min(0.125, 0.02 + 0.5 * (1 - state.worst)))
        if batch > 1 and (smaller := self._settled(self._dropped(state, batch), lax=True)).worst <= _SURE:
            return smaller
        editor, best = Editor(self.slider, state), None
        for gone in np.argsort(editor.losses(), kind="stable")[:3]:
            trial = self._settled(editor.without(np.array([gone])), 0.0 if best is None else best.worst, lax=True)
            best = trial if best is None or trial.worst < best.worst else best
            if best.worst <= _SURE:
                break
        assert best is not None
        return best

    def _dropped(self, state: State, count: int) -> State:
        editor = Editor(self.slider, state)
        order = np.argsort(editor.losses(), kind="stable")
        # Of two neighbours, each is cheap to lose only while the other stays.
        return editor.without(keep_apart(state.layout.positions, order, 0.9 * self.wavelength)[:count])

    def _settled(self, state: State, rival: float = 0.0, *, lax: bool = False) -> State:
        """Relaxed at rising p. That stops early once it is sure to pass (if `lax`), or far behind its `rival`."""
        for p, steps, behind in ((5, 10, 1.6), (20, 12, 1.2), (80, 12, 1.0)):
            state = self.slider.relax(state, p, steps, 0.01 if p < 10 else 0.003)
            if (lax and state.worst <= _SURE) or (rival and state.worst > behind * rival):
                break
        return state

    def _polished(self, state: State) -> State:
        state = self.fine.adopt(state)
        for p in (150, 800):
            state = self.fine.relax(state, p, 20, 3e-4)
            if state.worst < 0.98 or state.worst > 1.04:
                break
        return state

    def _exact(self, state: State) -> Selection | None:
        weights = [beam.weights for beam in state.beams]
        return exactly_fitted(self.fitters, state.layout, weights, self.spacing, free=self.amplitudes is None)

    def _certified(self, state: State) -> bool:
        if self.record.met and (state.worst > 1.02 or len(state) > self._target()):
            return False
        selection = self._exact(state)
        if selection is not None:
            self.record.offer(selection)
        return selection is not None and selection.ratio <= self.record.passing

    def _repaired(self, state: State, tries: int, enough: float = 1.0) -> State:
        failures = 0
        while failures < tries and state.worst > enough:
            trial = self._settled(self._relocated(state, boldness=failures / 3), state.worst)
            failures = 0 if trial.worst < 0.98 * state.worst else failures + 1
            state = min(state, trial, key=lambda each: each.worst)
        return state

    def _relocated(self, state: State, boldness: float) -> State:
        """With one or two elements added where they help, and as many others taken away. `boldness` adds chance."""
        added, boldness = 0, min(boldness, 1.5)
        for _ in range(1 + int(self.random.random() < boldness / 2)):
            if (larger := self._with_one_more(state, boldness)) is not None:
                state, added = larger, added + 1
        if not added:  # there is no room, so shake it instead
            shaken = state.layout.positions + self.random.normal(size=(len(state), 3)) * 0.15 * self.wavelength
            return fitted(self.slider, state.layout.placed(shaken), self._source(state.layout))
        for kept in range(added, 0, -1):
            editor = Editor(self.slider, state)
            losses = editor.losses() * np.exp(boldness * self.random.normal(size=len(state)))
            state = editor.without(np.argmin(losses[:-added], keepdims=True) if len(state) > added else np.array([0]))
            state = self.slider.relax(state, 5, 4, 0.02) if kept > 1 else state
        return state

    def _with_one_more(self, state: State, boldness: float) -> State | None:
        sites = self._free_sites(state.layout)
        if sites is None or len(state) >= len(self.candidates):
            return None
        editor = Editor(self.slider, state)
        gains = editor.gains(sites) * np.exp(boldness * self.random.normal(size=len(sites)))
        return self.slider.relax(editor.with_site(sites.chosen(np.argmax(gains, keepdims=True))), 5, 5, 0.02)

    def _free_sites(self, layout: ModelledArray) -> ModelledArray | None:
        sites = self._scattered(_MOST_SITES)
        distances = np.linalg.norm(sites.positions[:, None] - layout.positions, axis=2).min(axis=1)
        free = np.flatnonzero(distances > 0.55 * self.spacing)  # neighbours can give way
        return sites.chosen(free) if len(free) else None

    def _scattered(self, most: int) -> ModelledArray:
        """Candidates at random, each a little off its site."""
        sites = self.candidates.chosen(self.random.permutation(len(self.candidates))[:most])
        return sites.placed(sites.positions + self.random.normal(size=(len(sites), 3)) * 0.12 * self.wavelength)

    def _fresh(self, count: int) -> State:
        """A random layout of up to twice `count` elements, around a random point."""
        sites = self._scattered(len(self.candidates))
        source = self._source(self.candidates)
        distances = np.linalg.norm(sites.positions - source, axis=1) * np.exp(
            self.random.uniform(0, 1) * self.random.normal(size=len(sites))
        )
        apart = max(self.spacing, self.random.uniform(0.35, 0.7) * self.wavelength)
        chosen = keep_apart(sites.positions, np.argsort(distances), apart)[
            : int(count * self.random.uniform(1.3, 2.2)) + 1
        ]
        return fitted(self.slider, sites.chosen(chosen), source)

    def _source(self, layout: ModelledArray) -> RealArray:
        """Near the middle of the elements, and for a shaped beam anywhere along its axis."""
        steering, middle = self.slider.terms[0].steering, layout.positions.mean(axis=0)
        size = np.linalg.norm(layout.positions - middle, axis=1).max()
        shaped = any(np.any(terms.gains < 0) for terms in self.slider.terms)
        return middle + size * (0.08 * self.random.normal(size=3) + shaped * self.random.uniform(-1, 1) * steering)

    def _even_rows(self) -> State | None:
        """On a line the optimum is often evenly spaced, and far from where greedy steps lead."""
        miss = None
        while self.record.met and (row := self._even_row(count := self._target())) is not None:
            miss = self._descend(row, repairs=0)
            if self._target() == count and miss is not None and miss.worst < _CLOSE:
                self._at_best_pitch(row)
            if self._target() == count:
                break
        return miss

    def _at_best_pitch(self, row: State) -> None:
        """The best pitch lets a grating lobe just reach its mask: a corner, which smooth steps stop short of."""
        from scipy.optimize import minimize_scalar

        middle = row.layout.positions.mean(axis=0)

        def ratio(stretch: float) -> float:
            layout = row.layout.placed(middle + stretch * (row.layout.positions - middle))
            if (selection := self._exact(fitted(self.slider, layout, middle))) is None:
                return np.inf
            if selection.ratio <= self.record.passing:
                self.record.offer(selection)
            return selection.ratio

        minimize_scalar(ratio, bounds=(0.96, 1.04), method="bounded", options={"xatol": 1e-4, "maxiter": 18})

    def _even_row(self, count: int) -> State | None:
        """That of the best pitch, if the candidates lie on a line."""
        candidates = self.candidates
        if count < 2 or len(candidates.parts) > 1 or not candidates.flat or candidates.tangents.shape[1] != 1:
            return None
        along, middle = candidates.tangents[0, 0], candidates.positions.mean(axis=0)
        widest = min(float(np.ptp(candidates.positions @ along)) / (count - 1), 1.1 * self.wavelength)
        row = replace(candidates.chosen(np.zeros(count, int)), names=candidates.names[:count])
        layouts = (
            row.placed(middle + np.outer((np.arange(count) - (count - 1) / 2) * pitch, along))
            for pitch in np.linspace(min(max(self.spacing, 0.3 * self.wavelength), widest), widest, 24)
        )
        return min((fitted(self.slider, layout, middle) for layout in layouts), key=lambda each: each.shares(8)[1])
