"""What an adapter implements if em-sparse can run its simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from em_sparse import adapters
from em_sparse._types import ComplexArray, RealArray
from em_sparse.antenna.coupling import reterminate
from em_sparse.antenna.sampled import SampledArray
from em_sparse.errors import InputError
from em_sparse.simulation.job import Job

LOADS = "loads"
"""The key of an origin's details under which ports have other terminations than the model's, by port name.

Each is [resistance, reactance] in ohms, or None for an open circuit. A port that is still driven has it as its source
impedance. A simulator's export puts them in place.
"""


class Touching(InputError):
    """Two elements of a layout touch or overlap, so it cannot be built."""


@dataclass(frozen=True, kw_only=True)
class Model:
    """A user's model, whole and in memory.

    `details` are JSON values. With the frequencies they decide the results, which are cached under them.
    """

    details: Mapping[str, Any]
    frequencies_hz: tuple[float, ...]
    path: Path | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Driven:
    """A solution with all ports driven at once.

    `field` is an array of one port, whose pattern is the whole field. `reflected` has the wave that leaves each port of
    the excitation.
    """

    field: SampledArray
    reflected: ComplexArray


class Simulator(adapters.Adapter):
    """An adapter that also runs its simulator. Only `build` is optional."""

    def recognises_model(self, path: Path) -> bool:
        raise NotImplementedError

    def read_model(self, path: Path, impedance: float | None) -> Model:
        """`impedance` terminates every port. None stands for the model's own, or 50 ohms if it has none."""
        raise NotImplementedError

    def solve_ports(self, model: Model, job: Job) -> SampledArray:
        """Every embedded pattern and the S matrix. The origin's details must serve `export` and `solve_driven`."""
        raise NotImplementedError

    def solve_driven(self, excitation: adapters.Excitation, job: Job) -> Driven:
        """Solve the model that `export` writes for this excitation."""
        raise NotImplementedError

    def build(self, element: Model, positions: RealArray, frames: RealArray, job: Job) -> Model:
        """A model with a copy of a one-port element at each position, and a port for each, in that order.

        `frames` is (element, 3, 3): its rows are where each copy's own x, y and z point. Raises `Touching` if two
        copies are in each other's way.
        """
        raise NotImplementedError

    def can(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Simulator, method)


def simulators() -> dict[str, Simulator]:
    return {name: adapter for name, adapter in adapters.installed().items() if isinstance(adapter, Simulator)}


def simulator_for(path: Path) -> str:
    """The name of the simulator whose model this is."""
    if not path.is_file():
        raise InputError("this is a folder, not a model." if path.is_dir() else "there is no such file.", path)
    matches = [name for name, simulator in simulators().items() if simulator.recognises_model(path)]
    if len(matches) != 1:
        raise InputError(f"this is no model for a simulator that em-sparse runs: {', '.join(simulators())}.", path)
    return matches[0]


def port_loads(details: Mapping[str, Any]) -> list[complex | None]:
    """What terminates each port of a model whose details list its `names` and their `ohms`. None is an open circuit."""
    changed = details.get(LOADS, {})
    loads = [changed.get(name, [ohms, 0]) for name, ohms in zip(details["names"], details["ohms"], strict=True)]
    return [None if load is None else complex(*load) for load in loads]


def terminated_waves(
    s: ComplexArray, ohms: ComplexArray, loads: Sequence[complex | None], waves: ComplexArray
) -> ComplexArray:
    """The incident waves on ports of `ohms` that radiate as `waves` do on ports with these other terminations."""
    driven = np.flatnonzero(waves).tolist()
    return reterminate(s, ohms, loads, driven)[0] @ waves[driven]
