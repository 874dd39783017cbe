"""Limited-memory BFGS with backtracking, on complex unknowns.

SciPy's takes no preconditioner, forgets its curvature between calls, and spends longer on a step than most of these
functions do.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from em_sparse._types import ComplexArray

T = TypeVar("T")

_BACKTRACKS = 8


@dataclass
class Lbfgs(Generic[T]):
    """`evaluate` gives a value, and whatever `gradient` needs to give its gradient: ∂/∂Re + j ∂/∂Im.

    `precondition` applies about the inverse of the Hessian, at any scale. `scale` is that scale once it is known;
    until then a step is `first_step` times as long as the unknowns.
    """

    evaluate: Callable[[ComplexArray], tuple[float, T]]
    gradient: Callable[[T], ComplexArray]
    precondition: Callable[[ComplexArray], ComplexArray] = lambda gradient: gradient
    memory: int = 10
    first_step: float = 0.02
    scale: float = 0.0
    _pairs: list[tuple[ComplexArray, ComplexArray, Any]] = field(default_factory=list)

    def minimise(self, x: ComplexArray, steps: int, tolerance: float = 0.0) -> tuple[ComplexArray, T]:
        """Until `steps` are taken, or two in a row gain less than `tolerance`."""
        (value, state), slow = self.evaluate(x), 0
        gradient = self.gradient(state)
        for _ in range(steps):
            step = self._step(x, gradient)
            if not (slope := np.vdot(step, gradient).real) > 0:
                break
            for _ in range(_BACKTRACKS):
                new_value, new_state = self.evaluate(x - step)
                if new_value < value:
                    break
                shrink = max(slope / (2 * (new_value - value + slope)), 0.05) if np.isfinite(new_value) else 0.05
                step, slope = step * shrink, slope * shrink
            else:
                self._pairs, self.scale = [], 0.0
                break
            change = (new_gradient := self.gradient(new_state)) - gradient
            if (curvature := -np.vdot(step, change).real) > 1e-12 * slope:
                self._pairs = [*self._pairs[1 - self.memory :], (-step, change, curvature)]
                self.scale = float(curvature / np.vdot(change, self.precondition(change)).real)
            slow = slow + 1 if value - new_value < tolerance else 0
            x, value, state, gradient = x - step, new_value, new_state, new_gradient
            if slow == 2:
                break
        return x, state

    def _step(self, x: ComplexArray, gradient: ComplexArray) -> ComplexArray:
        step, shares = gradient.copy(), []
        for move, change, curvature in reversed(self._pairs):
            shares.append(np.vdot(move, step).real / curvature)
            step -= shares[-1] * change
        step = self.precondition(step)
        step = step * (self.scale or self.first_step * np.linalg.norm(x) / (np.linalg.norm(step) + 1e-300))
        for (move, change, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            step += move * (share - np.vdot(change, step).real / curvature)
        return step
