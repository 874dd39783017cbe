"""Elements slide, and weights change, by damped Newton steps on a p-norm of every beam's residuals.

Beams share only the positions, so each beam's weights are eliminated on their own and the work grows linearly with
them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from em_sparse._types import ComplexArray, RealArray
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import close_pairs
from em_sparse.synthesis.run import Run
from em_sparse.synthesis.smooth import BeamState, Terms, derivatives, evaluate

_LONGEST_STEP = 0.8  # radians of phase
_STIFFNESS = 10.0  # of the spacing, times p
_WALL_STIFFNESS = 1e4
_NORM_RESERVE = 0.9


@dataclass(frozen=True, eq=False)
class State:
    layout: ModelledArray
    beams: tuple[BeamState, ...]

    def __len__(self) -> int:
        return len(self.layout)

    @cached_property
    def worst(self) -> float:
        return float(max(beam.residuals.max() for beam in self.beams))

    def shares(self, p: float) -> tuple[list[RealArray], float]:
        """Each r^p over their sum, and the logarithm of the p-norm."""
        worst = max(self.worst, 1e-12)
        powers = [np.exp(np.maximum(p * np.log(beam.residuals / worst + 1e-30), -60)) for beam in self.beams]
        total = sum(map(np.sum, powers))
        return [power / total for power in powers], float(np.log(worst) + np.log(total) / p)


@dataclass(frozen=True, eq=False)
class Slider:
    """With `amplitudes`, the weights have those and the phases that steer to the beam."""

    run: Run
    terms: tuple[Terms, ...]
    spacing: float
    largest_norms: tuple[float, ...]  # of one element; that of n is this over √n
    amplitudes: RealArray | None = None

    @cached_property
    def metres(self) -> float:
        """Steps are counted in this length, a radian of phase at the highest frequency."""
        return 1 / max(terms.wavenumber for terms in self.terms)

    def state(self, layout: ModelledArray, weights: list[ComplexArray]) -> State:
        beams = []
        for terms, own, norm in zip(self.terms, weights, self.largest_norms, strict=True):
            rows = terms.rows(layout)
            if self.amplitudes is not None:
                own, norm = self.amplitudes * np.exp(-1j * np.angle(rows[0, 0])), np.inf
            beams.append(evaluate(terms, rows, own, _NORM_RESERVE * norm / np.sqrt(len(layout))))
            self.run.spend(3, rows.size * (6 if layout.flat else 12) + 30 * len(rows))
        return State(layout, tuple(beams))

    def adopt(self, state: State) -> State:
        """Another slider's state, on this one's samples."""
        return self.state(state.layout, [beam.weights for beam in state.beams])

    def at_level(self, factor: float) -> "Slider":
        return replace(self, terms=tuple(terms.at_level(factor) for terms in self.terms))

    def relax(self, state: State, p: float, steps: int, tolerance: float) -> State:
        """Until `steps` have been tried, or two in a row lower the p-norm by less than the share `tolerance`."""
        damping, slow, newton = 0.3, 0, None
        cost = self._cost(state, p)
        for _ in range(steps):
            self.run.check_time()
            newton = newton or _Newton(self, state, p)
            for _ in range(12):
                if (trial := newton.step(damping)) is not None:
                    break
                damping *= 4
            if trial is None or not (new_cost := self._cost(trial, p)) < cost:
                damping = max(damping * 5, 0.05)
                continue
            slow = slow + 1 if cost - new_cost < tolerance else 0
            state, cost, damping, newton = trial, new_cost, damping / 3, None
            if slow == 2:
                break
        return state

    def padded_spacing(self, p: float) -> float:
        """The penalty gives way a little, so it begins that much further out."""
        return self.spacing and self.spacing + 0.2 * self.metres / (_STIFFNESS * p)

    def _cost(self, state: State, p: float) -> float:
        spacing = self.padded_spacing(p)
        gaps = close_pairs(state.layout.positions, spacing)[2] if spacing else np.zeros(0)
        return state.shares(p)[1] + _STIFFNESS * p / 2 * float(np.sum(((spacing - gaps) / self.metres) ** 2))


def clearances(layout: ModelledArray, spacing: float, reach: float) -> tuple[RealArray, RealArray, int]:
    """Rows C and gaps g, in metres, for which slides d of up to `reach` must keep g + C d ≥ 0; and how many are pairs.

    The rest are the edges of the surfaces. The distance of a pair is linearised along the line between them.
    """
    count, ways = layout.tangents.shape[:2]
    first, second, distances = close_pairs(layout.positions, spacing and spacing + 2 * reach)
    along = (layout.positions[first] - layout.positions[second]) / np.maximum(distances, 1e-300)[:, None]
    pairs, every = np.zeros((len(first), count, ways)), np.arange(len(first))
    pairs[every, first] = np.einsum("pwx,px->pw", layout.tangents[first], along)
    pairs[every, second] = -np.einsum("pwx,px->pw", layout.tangents[second], along)
    back, forth = (room.ravel() for room in layout.room(reach))
    near_back, near_forth, identity = back < 0.9 * reach, forth < 0.9 * reach, np.eye(count * ways)
    rows = np.concatenate([pairs.reshape(len(first), count * ways), identity[near_back], -identity[near_forth]])
    return rows, np.concatenate([distances - spacing, back[near_back], forth[near_forth]]), len(first)


class _Newton:
    """The quadratic model at one state, and its damped steps."""

    def __init__(self, slider: Slider, state: State, p: float) -> None:
        self.slider, self.state, self.p = slider, state, p
        layout, driven = state.layout, slider.amplitudes is None
        self.split = 2 * len(layout) * driven
        self.models = [
            derivatives(beam, layout, shares, p, slider.metres, driven=driven)
            for beam, shares in zip(state.beams, state.shares(p)[0], strict=True)
        ]
        self.rows, gaps, pairs = clearances(layout, slider.padded_spacing(p), _LONGEST_STEP * slider.metres)
        self.gaps = gaps / slider.metres
        self.stiffness = np.where(np.arange(len(gaps)) < pairs, _STIFFNESS, _WALL_STIFFNESS) * p
        powers = [np.abs(beam.weights) ** 2 for beam in state.beams]
        self.weight_dampings = [1 / power.mean() for power in powers]
        self.slide_damping = (np.mean([power / power.mean() for power in powers], axis=0) + 0.1).repeat(
            layout.tangents.shape[1]
        )
        size = len(self.models[0][0])
        for beam in state.beams:
            slider.run.spend(8, beam.rows.size + (150 + 3 * size) * size * (8 + size / 50))

    def step(self, damping: float) -> State | None:
        """None if the damped model has no minimum."""
        split, eliminated = self.split, []
        gradient: RealArray = np.zeros(len(self.slide_damping))
        hessian, curvature = np.diag(damping * self.slide_damping), 0.0
        for (own_gradient, own), weight_damping in zip(self.models, self.weight_dampings, strict=True):
            gradient, hessian = gradient + own_gradient[split:], hessian + own[split:, split:]
            if split:
                block = own[:split, :split] + damping * weight_damping * np.eye(split)
                _, solved, failure = lapack.dposv(block, np.column_stack([own_gradient[:split], own[:split, split:]]))
                if failure:
                    return None
                gradient, hessian = (
                    gradient - own[split:, :split] @ solved[:, 0],
                    hessian - own[split:, :split] @ solved[:, 1:],
                )
                curvature += own_gradient[:split] @ solved[:, 0]
                eliminated.append(solved)
        # The model is that of Σ r^p. That of its p-th root has the same Newton direction, but a longer step.
        active, stretch = self.gaps < 1e-9, 1.0
        for _ in range(5):
            rows, stiffness = self.rows[active], self.stiffness[active]
            forces = np.column_stack([gradient, (stiffness * self.gaps[active]) @ rows])
            _, solved, failure = lapack.dposv(hessian + (rows.T * stiffness) @ rows, forces)
            if failure:
                return None
            stretch = 1 / max(1 - (self.p - 1) * (curvature + gradient @ solved[:, 0]), 0.05)
            stretch = min(stretch, _LONGEST_STEP / max(np.abs(solved[:, 0]).max(), 1e-12))
            slide = -stretch * solved[:, 0] - solved[:, 1]
            touching = self.gaps + self.rows @ slide < 0
            if np.array_equal(touching, active):
                break
            active = touching
        return self._moved(
            np.clip(slide, -_LONGEST_STEP, _LONGEST_STEP), [-stretch * s[:, 0] - s[:, 1:] @ slide for s in eliminated]
        )

    def _moved(self, slide: RealArray, changes: list[RealArray]) -> State:
        old, count = self.state.layout, len(self.state)
        shifts = np.einsum("nw,nwx->nx", slide.reshape(count, -1) * self.slider.metres, old.tangents)
        layout, weights = old.placed(old.positions + shifts), []
        for number, beam in enumerate(self.state.beams):
            own = beam.weights + changes[number][:count] + 1j * changes[number][count:] if changes else beam.weights
            weights.append(
                own * np.exp(-1j * beam.terms.wavenumber * (layout.positions - old.positions) @ beam.terms.steering)
            )
        return self.slider.state(layout, weights)
