"""Weights for a large array without a factorisation: an augmented Lagrangian, minimised by L-BFGS."""

from collections.abc import Callable
from typing import Any

import numpy as np

from em_sparse._types import BoolArray, ComplexArray, RealArray
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.problem.samples import Samples
from em_sparse.synthesis.constraints import Kind
from em_sparse.synthesis.exchange import BeamFitter
from em_sparse.synthesis.operators import operator_for
from em_sparse.units import field_ratio

_MEMORY = 8
_NORM_RESERVE = 0.9

Function = Callable[[ComplexArray], tuple[float, ComplexArray]]


class Penalty:
    """The mean square by which one beam's ratios, each shifted by its multiplier, exceed what they are allowed.

    After each use, `ratio` and `level` are the worst of the fixed and of the floating masks on its samples.
    """

    def __init__(self, fitter: BeamFitter, per_lobe: float) -> None:
        pattern = fitter.pattern
        flat, step = isinstance(pattern.array, ModelledArray) and pattern.array.flat, pattern.lobe / per_lobe
        samples = [Samples(region, step, step / 2, flat=flat).directions for region in pattern.regions]
        self.run, self.anchor, self.kinds = fitter.run, pattern.on_axis, [each.kind for each in fitter.constraints]
        self.operators = [operator_for(each, samples[each.bound.number]) for each in fitter.constraints]
        self.count = sum(len(samples[each.bound.number]) for each in fitter.constraints) or 1
        self.norm_limit = field_ratio(fitter.limits.excitation_norm_db) * _NORM_RESERVE
        self.multipliers: list[RealArray | float] = [0.0] * len(self.operators)
        self._excesses = list(self.multipliers)
        self.ratio = self.level = 0.0
        self.pull: ComplexArray = np.zeros(len(self.anchor), complex)

    def __call__(
        self, weights: ComplexArray, allowed: float, level: float = 1.0, thrift: float = 0.0
    ) -> tuple[float, ComplexArray]:
        """The value and its gradient. `level` is that of the floating masks, and `thrift` the price of Σ|w|²."""
        self.run.check_time()
        on_axis = self.anchor @ weights
        unit = weights / on_axis
        # The norm's square over the least that these ports need.
        power = np.vdot(unit, unit).real * (strength := np.sum(np.abs(self.anchor[weights != 0]) ** 2))
        over = max(power / self.norm_limit**2 - 1, 0)
        value, pull = (
            thrift * np.log(power) + over**2 / 100,
            2 * (thrift / power + over / (50 * self.norm_limit**2)) * strength * unit,
        )
        self.ratio = self.level = 0.0
        for number, (operator, kind) in enumerate(zip(self.operators, self.kinds, strict=True)):
            field = operator(unit)
            size = (np.abs(field[:, 0]) if field.shape[1] == 1 else np.linalg.norm(field, axis=1)) + 1e-12
            scale = 1 / float(level) if kind is Kind.FLOATING else -1.0 if kind is Kind.LOWER else 1.0
            if kind is Kind.FLOATING:
                self.level = max(self.level, float(size.max()))
            else:
                self.ratio = max(self.ratio, float(1 / size.min() if kind is Kind.LOWER else size.max()))
            # A lower bound lies near the beam's level, where a few per cent are a large part of the ripple.
            edge = -(allowed**-0.25) if kind is Kind.LOWER else allowed
            excess = self._excesses[number] = np.maximum(size * scale - float(edge) + self.multipliers[number], 0)
            value += float(excess @ excess) / self.count
            pull = pull + operator.adjoint(field * (excess / size)[:, None]) * (2 * scale / self.count)
            self.run.spend(1, 2 * operator.products)
        self.pull = (pull - self.anchor.conj() * np.vdot(unit, pull)) / np.conj(on_axis)
        return value, self.pull

    def descend(self, weights: ComplexArray, on: BoolArray, steps: int, keep: float, *aims: float) -> ComplexArray:
        """A few steps on the ports that are `on`; then the multipliers take the share `keep` of what is left over."""

        def on_support(trial: ComplexArray) -> tuple[float, ComplexArray]:
            value, gradient = self(trial, *aims)
            return value, gradient * on

        weights = lbfgs(on_support, weights * on, steps)
        self.multipliers = [keep * excess for excess in self._excesses]
        return weights / (self.anchor @ weights)


def lbfgs(function: Function, x: ComplexArray, steps: int) -> ComplexArray:
    """Limited-memory BFGS with backtracking, on complex unknowns. Its last call of `function` is at the result.

    SciPy's takes real unknowns in double precision, and spends longer on a step than these transforms do.
    """
    pairs: list[tuple[ComplexArray, ComplexArray, Any]] = []
    value, gradient = function(x)
    for _ in range(steps if gradient.any() else 0):
        direction, shares = gradient.copy(), []
        for move, change, curvature in reversed(pairs):
            shares.append(np.vdot(move, direction).real / curvature)
            direction -= shares[-1] * change
        direction *= (
            pairs[-1][2] / np.vdot(pairs[-1][1], pairs[-1][1]).real
            if pairs
            else 0.01 * np.linalg.norm(x) / np.linalg.norm(gradient)
        )
        for (move, change, curvature), share in zip(pairs, reversed(shares), strict=True):
            direction += move * (share - np.vdot(change, direction).real / curvature)
        for _ in range(7):
            new_value, new_gradient = function(x - direction)
            if new_value < value:
                break
            direction *= 0.25
        else:
            function(x)
            break
        if (curvature := np.vdot(direction, gradient - new_gradient).real) > 0:
            pairs = [*pairs[1 - _MEMORY :], (-direction, new_gradient - gradient, curvature)]
        x, value, gradient = x - direction, new_value, new_gradient
        if not gradient.any():
            break
    return x
