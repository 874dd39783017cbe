"""Arrays whose patterns depend on which elements are chosen, and how a choice gets its true patterns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from em_sparse._types import IndexArray
from em_sparse.analysis.derived import Load, terminate
from em_sparse.analysis.solution import Solution
from em_sparse.antenna.array import Array
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.sampled import SampledArray
from em_sparse.antenna.spacing import nearest_sites
from em_sparse.simulation.contract import Model, Simulator
from em_sparse.simulation.job import Job


@dataclass(frozen=True, eq=False)
class Layout:
    """A different candidate for each element, in rising order. `placed` has them if they have left those sites."""

    sites: IndexArray
    placed: ModelledArray | None = None

    def __len__(self) -> int:
        return len(self.sites)

    @classmethod
    def of(cls, solution: Solution, candidates: Array) -> "Layout":
        """The driven elements of a design on the candidates."""
        array = solution.array
        if array is candidates or not isinstance(array, ModelledArray):
            return cls(solution.driven)
        return cls.at(array.chosen(solution.driven), candidates)

    @classmethod
    def at(cls, placed: ModelledArray, candidates: Array) -> "Layout":
        """Elements anywhere on their surfaces, named after the nearest candidates."""
        assert isinstance(candidates, ModelledArray)
        sites = nearest_sites(placed, candidates)
        order = np.argsort(sites)
        return cls(sites[order], replace(placed.chosen(order), names=tuple(candidates.names[n] for n in sites[order])))

    def only(self, kept: IndexArray) -> "Layout":
        return Layout(self.sites[kept], None if self.placed is None else self.placed.chosen(kept))


class Builder(ABC):
    """`candidates` is the cheap model: every site, with patterns that do not depend on the choice."""

    candidates: Array

    @abstractmethod
    def solve(self, layout: Layout) -> SampledArray:
        """The true embedded patterns of these elements, in their order."""

    @property
    @abstractmethod
    def assumption(self) -> str:
        """A sentence on what becomes of the elements that are not chosen."""


@dataclass(frozen=True, eq=False)
class Simulated(Builder):
    """Only the chosen elements exist, and a simulator solves them together."""

    candidates: ModelledArray
    simulator: Simulator
    element: Model
    job: Job

    def solve(self, layout: Layout) -> SampledArray:
        placed = self.candidates.chosen(layout.sites) if layout.placed is None else layout.placed
        model = self.simulator.build(self.element, placed.positions, placed.frames, self.job)
        array = self.simulator.solve_ports(model, self.job)
        details = {**array.origin.details, "names": list(placed.names), "frames": placed.frames.tolist()}
        origin = replace(array.origin, files=self.candidates.origin.files, details=details)
        return replace(array, names=placed.names, positions=placed.positions, origin=origin)

    @property
    def assumption(self) -> str:
        return "Only the listed elements exist. The figures come from the simulator's solution of exactly that layout."


@dataclass(frozen=True, eq=False)
class Terminated(Builder):
    """The idle elements stay in place, on a load that is not the reference impedance."""

    candidates: SampledArray
    load: Load

    def solve(self, layout: Layout) -> SampledArray:
        idle = np.delete(np.arange(len(self.candidates)), layout.sites)
        return terminate(self.candidates, {self.candidates.names[port]: self.load for port in idle})

    @property
    def assumption(self) -> str:
        load = self.load
        state = f"left {load}-circuited" if isinstance(load, str) else f"on {load.real:g}{load.imag:+g}j ohms"
        return f"Idle ports stay in place, {state}. The figures are for the patterns that this gives the others."
