"""Excitations for an array, and the problem that they answer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from em_sparse._types import ComplexArray, IndexArray
from em_sparse.antenna.array import Array
from em_sparse.problem.pattern import BeamPattern, beam_patterns
from em_sparse.problem.problem import Problem
from em_sparse.problem.wiring import Wiring


@dataclass(frozen=True, eq=False)
class Solution:
    """`waves` is (beam, port): incident waves in √W that add up to 1 W in each beam, and are zero where idle.

    `candidates` is the array that the elements were chosen from, if `array` is not that one because they have moved.
    """

    array: Array
    problem: Problem
    waves: ComplexArray
    candidates: Array | None = None
    faults: tuple[str, ...] = ()  # shortfalls that cannot be measured from the waves alone

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring.of(self.array, self.problem.on_ports(self.array.names))

    @property
    def elements(self) -> int:
        return self.wiring.count(self.waves)

    @property
    def driven(self) -> IndexArray:
        return np.flatnonzero(self.waves.any(axis=0))

    @cached_property
    def patterns(self) -> tuple[BeamPattern, ...]:
        return beam_patterns(self.array, self.problem)


def one_watt(weights: ComplexArray) -> ComplexArray:
    """The same beam with Σ|a|² = 1, and a phase of zero at its strongest port."""
    strongest = int(np.argmax(np.abs(weights)))
    waves = weights * np.exp(-1j * np.angle(weights[strongest])) / np.linalg.norm(weights)
    waves[strongest] = abs(waves[strongest])
    return waves
