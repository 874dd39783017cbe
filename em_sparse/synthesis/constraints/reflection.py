"""The active reflection at each driven port."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from em_sparse._types import ComplexArray, IndexArray
from em_sparse.problem.pattern import BeamPattern
from em_sparse.problem.problem import Problem
from em_sparse.synthesis.constraints.base import FeedConstraint, Inequality, Role
from em_sparse.synthesis.operators import Matrix, port_waves
from em_sparse.units import field_ratio


@dataclass(frozen=True, eq=False, kw_only=True)
class ActiveReflection(FeedConstraint):
    convex = False
    limit_db: float

    def inequality(self, pattern: BeamPattern, feeds: IndexArray, weights: ComplexArray) -> Inequality:
        """As a lower bound on the incident wave, whose breach stays finite where that wave is zero."""
        (ports, network), s = pattern.network(feeds), pattern.physical.array.scattering(pattern.frequency_hz)
        assert s is not None
        s = s[np.ix_(ports, ports)].astype(complex)
        reflected = Matrix(s if network is None else network.pooled(s * network.ratios))
        owners = feeds if network is None else feeds[network.sources]
        return Inequality(port_waves(pattern, feeds), field_ratio(-self.limit_db), reflected, lower=True, feeds=owners)


def stated(pattern: BeamPattern, problem: Problem) -> Iterator[ActiveReflection]:
    if problem.limits.active_reflection_db is not None:
        yield ActiveReflection(role=Role.LIMIT, limit_db=problem.limits.active_reflection_db)
