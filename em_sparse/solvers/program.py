"""What a solver is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from em_sparse._types import ComplexArray, RealArray


@dataclass(frozen=True, eq=False)
class Cones:
    """Constraints of one size: ‖tail[i] x + tail_offset[i]‖ ≤ head[i] x + head_offset[i].

    `head` is (cone, variable) and `tail` is (cone, width, variable). Width 0 makes them linear inequalities.
    """

    head: RealArray
    head_offset: RealArray
    tail: RealArray
    tail_offset: RealArray

    @classmethod
    def linear(cls, rows: RealArray, offset: RealArray) -> "Cones":
        """rows x + offset ≥ 0."""
        return cls(rows, offset, np.zeros((len(rows), 0, rows.shape[1])), np.zeros((len(rows), 0)))

    def __len__(self) -> int:
        return len(self.head)

    @property
    def width(self) -> int:
        return self.tail.shape[1]

    def sides(self, x: RealArray) -> tuple[RealArray, RealArray]:
        """The left and the right side of each inequality at x."""
        return np.linalg.norm(self.tail @ x + self.tail_offset, axis=1), self.head @ x + self.head_offset


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise cost·x + Σ l1_weights[j] |x[2j] + i x[2j+1]| subject to `cones` and `equalities` x = `targets`.

    The L1 weights are positive, and belong to the first pairs of variables. An objective above `ceiling` is of no
    use to the caller: a solver that sees that it cannot get under it may stop early, and say that it is infeasible.
    """

    cost: RealArray
    cones: tuple[Cones, ...]
    equalities: RealArray
    targets: RealArray
    l1_weights: RealArray = field(default_factory=lambda: np.zeros(0))
    ceiling: float = np.inf
    guess: RealArray | None = None  # an x near the optimum, as a related program's is
    custom: Callable[[Any], list[Any]] | None = None  # further cvxpy constraints on x, for cvxpy's solvers alone
    watch: Callable[[], None] = lambda: None  # called between the dense solver's iterations; it may raise to end them
    seconds: float = np.inf  # after which the other solvers, which cannot be watched, give up

    def dual_objective(self, result: "Result") -> float:
        """The bound that the result's duals put on the objective."""
        pairs = zip(self.cones, result.duals, strict=True)
        offsets = sum(b.head_offset @ z[:, 0] + np.sum(b.tail_offset * z[:, 1:]) for b, z in pairs)
        return float(self.targets @ result.equality_duals - offsets)

    def objective(self, x: RealArray) -> float:
        pairs = x[: 2 * len(self.l1_weights)].reshape(-1, 2)
        return float(self.cost @ x + self.l1_weights @ np.linalg.norm(pairs, axis=1))


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"  # proved by a certificate
    UNBOUNDED = "unbounded"  # a ray lowers the cost for ever
    STALLED = "stalled"  # nothing is proved


@dataclass(frozen=True, eq=False)
class Result:
    """A solver's answer. Only an optimal one has values.

    `duals[b]` is (cone, 1 + width), head first, for block b. With z these and y the `equality_duals`, the gradient of
    the objective is Σ headᵀz₀ + tailᵀz₁ + equalitiesᵀy.
    """

    status: Status
    x: RealArray = field(default_factory=lambda: np.zeros(0))
    objective: float = np.nan
    duals: tuple[RealArray, ...] = ()
    equality_duals: RealArray = field(default_factory=lambda: np.zeros(0))
    iterations: int = 0


def real_form(rows: ComplexArray, variables: int) -> RealArray:
    """Rows that act on complex unknowns, as pairs of real rows that give the real and the imaginary part.

    (cone, c, k) becomes (cone, 2c, variables); unknown j is x[2j] + i x[2j+1], and later variables get zeros.
    """
    count, components, unknowns = rows.shape
    real = np.zeros((count, components, 2, variables))
    real[:, :, 0, 0 : 2 * unknowns : 2] = real[:, :, 1, 1 : 2 * unknowns : 2] = rows.real
    real[:, :, 1, 0 : 2 * unknowns : 2] = rows.imag
    real[:, :, 0, 1 : 2 * unknowns : 2] = -rows.imag
    return real.reshape(count, 2 * components, variables)
