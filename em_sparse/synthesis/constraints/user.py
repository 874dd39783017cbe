"""The user's own constraints, which only cvxpy can read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from em_sparse._types import ComplexArray
from em_sparse.antenna.fed import FedArray
from em_sparse.problem.pattern import BeamPattern


@dataclass(frozen=True, eq=False)
class UserConstraints:
    """`function` takes an expression with the wave of every port of the array as it was given."""

    function: Callable[[Any], list[Any]]

    def on(self, pattern: BeamPattern, weights: Any) -> list[Any]:
        """`weights` is an expression with an entry for every feed."""
        import cvxpy as cp

        if isinstance(pattern.array, FedArray):
            network = pattern.array.feeds(pattern.frequency_hz)
            weights = cp.multiply(weights[network.sources], network.ratios)
        return self.function(weights)

    def broken(self, pattern: BeamPattern, weights: ComplexArray) -> list[tuple[int, float]]:
        """The number of each that these weights break, and by how much."""
        import cvxpy as cp

        variable = cp.Variable(len(weights), complex=True)
        variable.value = weights
        violations = enumerate((float(np.max(each.violation())) for each in self.on(pattern, variable)), 1)
        return [pair for pair in violations if pair[1] > 1e-5 * max(1.0, np.abs(weights).max())]
