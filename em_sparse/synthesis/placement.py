"""Positions for fixed excitations, by a sequence of cone programs (Fuchs, Skrivervik and Mosig, 2012).

    start from the evenly spaced array
    repeat
        linearise the field in the displacements, and lower the side lobes with none larger than `step`
        move the elements
    until the side lobes fall by less than 0.01 dB

A step that raises the true side lobes is taken back and halved, which the paper leaves to its user.
"""

from collections.abc import Callable

import numpy as np

from em_sparse._types import RealArray
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import pushed_apart
from em_sparse.solvers.program import ConeProgram, Cones, Status
from em_sparse.synthesis.sliding import Slider, State, clearances
from em_sparse.units import field_db

STEP_WAVELENGTHS = 0.16
ITERATIONS = 200
_LEAST_STEP = 1e-4  # wavelengths
_GUARD = 0.99  # fixed masks are held this far in, since the samples miss the very peaks
_PENALTY = 20.0  # a fixed mask's excess, against the floating level


def place(
    slider: Slider,
    state: State,
    step: float = STEP_WAVELENGTHS,
    iterations: int = ITERATIONS,
    least_gain_db: float = 0.01,
    report: Callable[[State], None] = lambda state: None,
) -> State:
    """`state` keeps its spacing already, and so does the result. `step` is in wavelengths."""
    wavelength, longest = 2 * np.pi * slider.metres, step
    for _ in range(iterations):
        slide = _best_slide(slider, state, step * wavelength)
        layout: ModelledArray | None = state.layout
        if slide is not None:
            moved = state.layout.placed(state.layout.positions + np.einsum("nw,nwx->nx", slide, state.layout.tangents))
            layout = pushed_apart(moved, slider.spacing, slider.run.random)
        trial = state if layout is None else slider.state(layout, [beam.weights for beam in state.beams])
        gain_db = merit_db(state) - merit_db(trial)
        if gain_db > 0:
            state = trial
            report(state)
        # Little gain from a long step says only that the step was too long.
        if gain_db < least_gain_db and step < max(_LEAST_STEP, longest / 20 if gain_db > 0 else 0):
            break
        step = step / 2 if gain_db < least_gain_db else min(step * 1.3, longest)
    return state


def levels(state: State) -> tuple[float, float]:
    """The worst residual of the floating masks, and that of the fixed ones."""
    pairs = [(beam.residuals[:-1], beam.terms.floating > 0) for beam in state.beams]
    return max(r[own].max(initial=1e-9) for r, own in pairs), max(r[~own].max(initial=0.0) for r, own in pairs)


def merit_db(state: State) -> float:
    level, ratio = levels(state)
    return float(field_db(level) + _PENALTY * field_db(max(ratio / _GUARD, 1)))


def _best_slide(slider: Slider, state: State, reach: float) -> RealArray | None:
    """(port, way) metres. The variables are the slides over `reach`, the level over its last value, and the excess."""
    layout, level = state.layout, levels(state)[0]
    size = layout.tangents[:, :, 0].size
    cones = []
    for beam in state.beams:
        terms, residuals = beam.terms, beam.residuals[:-1]
        scale = np.where(terms.floating, level, max(levels(state)[1], _GUARD))
        # No sample can rise by more than this within the step.
        rise = 2 * terms.wavenumber * reach * np.abs(beam.rows).sum(axis=1) @ np.abs(beam.weights) * np.abs(terms.gains)
        margin = (scale - residuals) / (rise + 1e-30)
        used = np.r_[
            0, 1 + np.argsort(margin[1:], kind="stable")[: min(int(np.sum(margin[1:] < 0.5)), 400 + 24 * size)]
        ]
        lines = (used[:, None] * terms.components + np.arange(terms.components)).ravel()
        slopes = layout.slopes(terms.vectors[lines], terms.probes[lines], terms.frequency_hz, terms.steering)
        moves = (slopes * beam.weights[:, None] * reach).reshape(len(used), terms.components, size)
        field, moves, used = beam.field[used[1:]], moves[1:] - beam.field[used[1:], :, None] * moves[0, 0], used[1:]
        gains, floating = terms.gains[used], terms.floating[used] > 0
        # r ≤ allowed means |field| ≤ 1 + (allowed − 1)/gain for an upper bound, and ≥ that for a lower one.
        head = np.column_stack([np.zeros((len(used), size)), floating * level / gains, ~floating * _GUARD / gains])
        offset, upper = 1 - 1 / gains, gains > 0
        tail = np.pad(np.concatenate([moves.real, moves.imag], axis=1), ((0, 0), (0, 0), (0, 2)))
        tail_offset = np.concatenate([field.real, field.imag], axis=1)
        cones.append(Cones(head[upper], offset[upper], tail[upper], tail_offset[upper]))
        modulus = np.linalg.norm(field, axis=1) + 1e-30
        along = np.einsum("rc,rcv->rv", tail_offset / modulus[:, None], tail)
        cones.append(Cones.linear((along - head)[~upper], (modulus - offset)[~upper]))
    rows, gaps, _ = clearances(layout, slider.spacing, reach)
    box = np.eye(size, size + 2)
    linear = np.vstack([np.pad(rows, ((0, 0), (0, 2))), box, -box, np.eye(2, size + 2, size)])
    cones.append(Cones.linear(linear, np.r_[gaps / reach + 1e-9, np.ones(2 * size), 0, -1]))
    program = ConeProgram(np.r_[np.zeros(size), 1, _PENALTY], tuple(cones), np.zeros((0, size + 2)), np.zeros(0))
    result = slider.run.solve(program, 1e-6)
    return result.x[:size].reshape(len(layout), -1) * reach if result.status is Status.OPTIMAL else None
