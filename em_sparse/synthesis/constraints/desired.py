"""A complex pattern to keep near: |F − desired·F(axis)| ≤ deviation·|F(axis)|, in listed directions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.antenna.directions import Directions
from em_sparse.problem.goal import DEVIATION
from em_sparse.problem.pattern import BeamPattern
from em_sparse.problem.problem import Problem
from em_sparse.synthesis.constraints.base import FeedConstraint, Inequality, Role
from em_sparse.synthesis.operators import Matrix


@dataclass(frozen=True, eq=False)
class DesiredPattern(FeedConstraint):
    """`values` are 1 on the `axis`. That is `on_axis` if it is the beam's own direction."""

    axis: Directions
    directions: Directions
    values: ComplexArray
    deviation: RealArray | float
    on_axis: bool = True

    @property
    def convex(self) -> bool:
        return self.on_axis

    def inequality(self, pattern: BeamPattern, feeds: IndexArray, weights: ComplexArray) -> Inequality:
        unit = pattern.fields(self.axis, feeds)[0, :1].astype(complex)
        rows = pattern.fields(self.directions, feeds)[:, 0] - self.values[:, None] * unit
        return Inequality(Matrix(rows), self.deviation, None if self.on_axis else Matrix(unit))


def stated(pattern: BeamPattern, problem: Problem) -> Iterator[DesiredPattern]:
    if pattern.desired is not None:
        on_axis = pattern.direction is not None and np.allclose(pattern.direction.vectors, pattern.desired[0].vectors)
        yield DesiredPattern(*pattern.desired, problem.goal.parameters.deviation or DEVIATION, on_axis, role=Role.MASK)
