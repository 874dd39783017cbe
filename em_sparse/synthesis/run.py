"""What one synthesis shares among its steps: the solver, the random numbers, the clock and the effort spent."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from em_sparse._types import Progress
from em_sparse.analysis.history import Iteration
from em_sparse.solvers.program import ConeProgram, Result
from em_sparse.solvers.solve import solve
from em_sparse.synthesis.units import Units

# Effort is a count of arithmetic, in units of about a second on one core, so that no result depends on the clock.
_EFFORT_PER_STEP = 1e-4  # of a few dozen NumPy calls
_EFFORT_PER_PRODUCT = 3e-10  # complex
_SLOWNESS = {"dense": 1, "clarabel": 10, "scs": 30}
_MOST_ITERATIONS_COUNTED = 15


class OutOfTime(Exception):
    """The time limit has passed. Whoever holds the best design catches this."""


@dataclass
class Run:
    solver: str = "dense"
    seed: int = 0
    deadline: float = np.inf  # on time.monotonic
    progress: Progress = lambda message: None
    custom: Callable[[Any], list[Any]] | None = None  # the user's cvxpy constraints on each beam's weights
    timed: bool = False  # the deadline counts only once there is a design to fall back on
    units: Units = field(default_factory=Units)
    effort: float = 0.0
    history: list[Iteration] = field(default_factory=list)
    random: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)

    def solve(self, program: ConeProgram, tolerance: float) -> Result:
        self.check_time()
        result = solve(program, self.solver, tolerance)
        entries = sum(block.tail.size for block in program.cones)
        steps = (
            7
            * (4 + min(result.iterations, _MOST_ITERATIONS_COUNTED))
            * _SLOWNESS["clarabel" if self.custom else self.solver]
        )
        self.spend(steps, entries * (3 + len(program.cost) / 50))
        return result

    def spend(self, steps: int, products_each: float) -> None:
        self.effort += steps * (_EFFORT_PER_STEP + _EFFORT_PER_PRODUCT * products_each)

    def check_time(self) -> None:
        if self.timed and time.monotonic() > self.deadline:
            raise OutOfTime
