"""A quick forecast of the ratio after a port is removed, added or swapped, to choose which few are worth a solve.

At its optimum, a minimax fit is also the least-squares fit whose row weights are the duals. That quadratic gives every
such change in closed form, as in stepwise regression: removing port j costs |w_j|² / (H⁻¹)_jj.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.synthesis.constraints import Kind
from em_sparse.synthesis.exchange import BeamFitter, Fit
from em_sparse.synthesis.selection import Selection
from em_sparse.units import field_ratio

_IDLE_SHARE = 0.4  # of the duals' sum, spread over the working rows: peaks that carry no load yet soon would
_ANCHOR_STIFFNESS = 1e3
_RIDGE = 1e-7
_BEAM_POWER = 8  # beams are combined by this norm, a smooth stand-in for the worst of them


@dataclass(frozen=True, eq=False)
class Forecast:
    """Values after `removing` (chosen,), `adding` (idle,) and `swapping` (chosen, idle)."""

    idle: IndexArray
    removing: RealArray
    adding: RealArray
    swapping: RealArray


@dataclass(frozen=True, eq=False)
class Quadratic:
    """One beam's fit as least squares: the (row, port) `quiet` rows want zero, and the `held` rows their present field.

    A change d of the weights changes the ratio by about ‖quiet d‖² + ‖held d‖² + ridge ‖d‖² − Re slopeᴴd.
    """

    quiet: ComplexArray
    held: ComplexArray
    ridge: float
    slope: ComplexArray


def forecast(selection: Selection, idle: IndexArray | None = None) -> Forecast:
    """Ratios, for the given idle ports or else all of them."""
    units, beams = selection.run.units, []
    idle = np.setdiff1d(np.arange(len(selection.amplitudes)), selection.ports) if idle is None else idle
    ports, spare = units.feeds(selection.ports), units.feeds(idle)
    for fitter, fit in zip(selection.fitters, selection.fits, strict=True):
        model = quadratic(fitter, fit)
        rows = np.vstack([model.quiet, model.held])
        chosen, others = rows[:, ports], rows[:, spare]
        inverse: Any = np.linalg.inv(chosen.conj().T @ chosen + model.ridge * np.eye(len(ports)))
        sizes = np.sum(np.abs(others) ** 2, axis=0) + model.ridge
        removing, adding, swapping = changes(
            inverse, chosen.conj().T @ others, sizes, fit.weights[ports], model.slope[spare] / 2
        )
        if units.owners is not None:  # an element's change is taken as the sum of its feeds', and of their pairs'
            own, new = units.members(selection.ports) * 1.0, units.members(idle) * 1.0
            pairs = own @ (swapping - removing[:, None] - adding) @ new.T
            removing, adding = own @ removing, new @ adding
            swapping = removing[:, None] + adding + pairs
        removing[units.stay(selection.ports)] = swapping[units.stay(selection.ports)] = np.inf
        lowest = 0 if len(selection.fits) > 1 else -np.inf
        beams.append([np.maximum(fit.ratio + step, lowest) for step in (removing, adding, swapping)])
    if len(beams) == 1:
        return Forecast(idle, *beams[0])
    return Forecast(idle, *(np.linalg.norm(part, _BEAM_POWER, axis=0) for part in zip(*beams, strict=True)))


def changes(
    inverse: ComplexArray, overlap: ComplexArray, sizes: RealArray, weights: ComplexArray, pull: ComplexArray
) -> tuple[RealArray, RealArray, RealArray]:
    """How the least value of a quadratic with the matrix H changes on each removal, addition and swap.

    `inverse` is that of H's chosen block, `overlap` is its (chosen, idle) block and `sizes` its idle diagonal.
    `weights` is the optimum on the chosen ports, and `pull` is minus half the gradient there on the idle ones.
    """
    softness = inverse.diagonal().real
    shadow = inverse @ overlap  # the chosen ports' best imitation of each idle one
    novelty = np.maximum(sizes - np.sum(overlap.conj() * shadow, axis=0).real, 1e-12 * sizes)
    entering = pull / novelty
    adding = -(np.abs(entering) ** 2) * novelty
    loss = np.abs(weights[:, None] - shadow * entering) ** 2 / (softness[:, None] + np.abs(shadow) ** 2 / novelty)
    return np.abs(weights) ** 2 / softness, adding, adding + loss


def prices(fitter: BeamFitter, fit: Fit) -> RealArray:
    """How fast the objective of the fit's last program would fall with each port's weight."""
    return fitter.run.units.norms(np.abs(_slope(fitter, fit)))


def _slope(fitter: BeamFitter, fit: Fit) -> ComplexArray:
    assert fit.step is not None
    slope = fit.step.anchor_force * fitter.anchor(fit.axis).conj()
    for rows, force in zip(fit.working, fit.step.forces, strict=True):
        slope = slope + np.einsum("icn,ic->n", rows.values[: len(force)].conj(), force)
    return slope


def quadratic(fitter: BeamFitter, fit: Fit) -> Quadratic:
    step = fit.step
    assert step is not None
    anchor = fitter.anchor(fit.axis)
    level = fit.level if step.lowered_level else max(fit.ratio, 1e-3)
    floor = _IDLE_SHARE * max(sum(map(np.sum, step.pressures)), 1.0) / max(sum(map(len, fit.working)), 1)
    lowest = [
        each.bound.level_db(each.samples.directions).max() for each in fitter.constraints if each.kind is Kind.LOWER
    ]
    ripple = float(np.clip(1 - field_ratio(max(lowest, default=-np.inf)), 0.03, 1))
    # New peaks rise where the working set does not look, so an even sample of the upper masks counts too.
    quiet = [fitter.background / np.sqrt(2 * level)]
    held: list[ComplexArray] = []
    for constraint, rows, pressure in zip(fitter.constraints, fit.working, step.pressures, strict=True):
        load = np.full(len(rows), floor)
        load[: len(pressure)] += pressure
        holds = constraint.kind in (Kind.LOWER, Kind.PEAK)
        weighted = rows.values * np.sqrt(load / (2 * (ripple if holds else level)))[:, None, None]
        (held if holds else quiet).append(weighted.reshape(-1, len(anchor)))
    strength = np.mean(np.abs(anchor) ** 2)
    size = sum(np.sum(np.abs(part) ** 2) for part in quiet + held) / len(anchor) + strength
    ridge = _RIDGE * size + step.norm_pressure / (2 * np.sum(np.abs(fit.weights) ** 2))
    stiff = anchor[None] * np.sqrt(_ANCHOR_STIFFNESS * size / strength)
    # The duals belong to the weights as they were solved, before their field on the axis was made 1.
    turn = np.exp(-1j * np.angle(anchor @ step.weights))
    return Quadratic(np.concatenate(quiet), np.concatenate([*held, stiff]), float(ridge), _slope(fitter, fit) * turn)
